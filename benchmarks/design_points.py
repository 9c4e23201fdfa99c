"""Design points: the default method beside its peers, on unseen problems, and at scale."""

import timeit
from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial

import numpy as np
from scipy import stats

import relia
from benchmarks import peers
from benchmarks.families import HELD_OUT, SHAPES, WARPS, design_case
from relia.analysis.tables import Table, number
from relia.compendium.comparison_plots import FAILED, NEAREST, OTHER, Run, cost_ratio
from relia.compendium.crosschecks import slsqp
from relia.compendium.resources import collection
from relia.compendium.style import label

UNSEEN = 350
PROBLEMS = collection("papers") | collection("design-points")


def _auto(problem: relia.Problem) -> peers.Found:
    found = relia.form(problem)
    return found.beta, found.calls


def _slsqp(problem: relia.Problem) -> peers.Found:
    found = slsqp(problem)
    return found.beta, found.calls


SOLVERS = {
    "auto": _auto,
    "slsqp": _slsqp,
    **{
        f"OpenTURNS {s}": partial(peers.openturns_form, solver=s)
        for s in ("Cobyla", "AbdoRackwitz", "SQP")
    },
    "Pystra": peers.pystra_form,
}


def run_all() -> dict[str, list[Run]]:
    return {
        name: [Run.judged(*solve(problem), truth) for problem, truth in PROBLEMS.values()]
        for name, solve in SOLVERS.items()
    }


def summary(runs: dict[str, list[Run]]) -> Table:
    rows = []
    for name, results in runs.items():
        right = [i for i, run in enumerate(results) if run.outcome == NEAREST]
        both = [i for i in right if runs["slsqp"][i].outcome == NEAREST]
        times = [_seconds(name, i) / _seconds("slsqp", i) for i in both] if name != "slsqp" else [1]
        median = np.median([results[i].calls for i in right])
        ratios = _ratio(results, runs["slsqp"]), f"{stats.gmean(times):.2f}"
        rows.append([label(name), *_counts(results), f"{median:.0f}", *ratios])
    header = [
        "Solver",
        "Right",
        "Elsewhere",
        "Failed",
        "Median calls",
        "Calls / SLSQP",
        "Time / SLSQP",
    ]
    return Table("", header, rows)


def details(runs: dict[str, list[Run]]) -> Table:
    forms = {NEAREST: "{}", OTHER: "({})", FAILED: "failed"}
    rows = [
        [name, *(forms[results[i].outcome].format(results[i].calls) for results in runs.values())]
        for i, name in enumerate(PROBLEMS)
    ]
    return Table("", ["Problem", *map(label, runs)], rows)


def unseen(pool: Executor) -> Table:
    cases = list(pool.map(_unseen_case, range(HELD_OUT, HELD_OUT + UNSEEN)))
    groups = {"**all**": cases}
    groups |= {f"shape: {shape}": [c for c in cases if c[0] == shape] for shape in SHAPES}
    groups |= {f"warp: {warp}": [c for c in cases if c[1] == warp] for warp in WARPS}
    rows = []
    for name, group in groups.items():
        _, _, ours, theirs = zip(*group, strict=True)
        rows.append([name, len(group), *_counts(ours), _counts(theirs)[0], _ratio(ours, theirs)])
    header = ["Family", "Problems", "Right", "Elsewhere", "Failed", "SLSQP right", "Calls / SLSQP"]
    return Table("", header, rows)


def scaling() -> Table:
    rows = []
    for size in (10, 100, 1000):
        problem = _large(size)
        for name in ("auto", "slsqp"):
            beta, calls = SOLVERS[name](problem)
            seconds = min(
                timeit.repeat(partial(SOLVERS[name], problem), number=1, repeat=1 + (size < 1000))
            )
            rows.append([size, label(name), beta, calls, f"{calls / size:.1f}", f"{seconds:.3f}"])
    return Table("", ["Variables", "Solver", "β", "Calls", "Calls per variable", "Seconds"], rows)


def _large(size: int) -> relia.Problem:
    """Curved in every variable, each differently, so that no small subspace holds the gradients."""
    rng = np.random.default_rng(size)
    weights, bends = rng.uniform(0.5, 1.5, size) / size**0.5, rng.uniform(-0.05, 0.1, size)

    def limit_state(**x: np.ndarray) -> np.ndarray:
        z = np.column_stack(list(x.values()))
        return 3 - z @ weights + z**2 @ bends

    return relia.Problem(
        {f"x{i}": relia.Normal(0, 1) for i in range(size)}, limit_state, vectorized=True
    )


def _unseen_case(seed: int) -> tuple[str, str, Run, Run]:
    case = design_case(seed)
    ours, theirs = (Run.judged(*solve(case.problem), case.truth) for solve in (_auto, _slsqp))
    return case.shape, case.warp, ours, theirs


def _counts(runs: Sequence[Run]) -> list[int]:
    return [sum(run.outcome == outcome for run in runs) for outcome in (NEAREST, OTHER, FAILED)]


def _ratio(runs: Sequence[Run], baseline: Sequence[Run]) -> str:
    return number(cost_ratio(runs, baseline), ".2f")


def _seconds(solver: str, index: int) -> float:
    problem, _ = list(PROBLEMS.values())[index]
    return min(timeit.repeat(partial(SOLVERS[solver], problem), number=1, repeat=3))
