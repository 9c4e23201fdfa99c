from pathlib import Path

import relia
from relia.compendium.resources import collection

DESIGN_PROBLEMS = collection("papers") | collection("design-points")


def in_normals(limit_state, count=2, **options):
    """A problem in standard normals u1, u2, …"""
    variables = {f"u{i + 1}": relia.Normal(0, 1) for i in range(count)}
    return relia.Problem(variables, limit_state, **options)


def margin(resistance, load, limit_state="R - S", **options):
    return relia.Problem({"R": resistance, "S": load}, limit_state, **options)


def published(name):
    return relia.load(Path(__file__).with_name("fixtures") / "problems" / f"{name}.toml")


def black_box(problem):
    return problem.replace(limit_state=lambda **x: problem.limit_state(**x), vectorized=True)


def tallied(problem):
    """The same problem as a plain callable, and the list of points at which it gets called."""
    seen = []

    def limit_state(**x):
        seen.append(tuple(x.values()))
        return problem.limit_state(**x)

    return problem.replace(limit_state=limit_state), seen


def assert_near(estimate, truth, slack=1e-4):
    """Within four standard errors; `slack` covers the rounding of the truth."""
    assert abs(estimate.pf - truth) <= 4 * estimate.std_error + slack * truth
    assert estimate.interval[0] <= estimate.pf <= estimate.interval[1]
