"""`failure_probability` on a small budget, and the parts of its surrogate."""

import math
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import relia
from benchmarks.structures import FAMILIES
from relia.compendium.resources import collection
from relia.probability.surrogate import process
from relia.probability.surrogate.audit import Audits, audit_of
from relia.probability.surrogate.censoring import with_stand_ins
from relia.probability.surrogate.features import Features, blocks_of
from relia.probability.surrogate.pool import Pool
from tests.helpers import black_box, in_normals, margin, published, tallied

N, SF = relia.Normal, stats.norm.sf
CHALLENGE = collection("probabilities")


def holds(estimate, truth):
    return estimate.interval[0] <= truth <= estimate.interval[1]


def assert_close(estimate, truth, error=0.15):
    assert estimate.method == "surrogate" and estimate.pf == pytest.approx(truth, rel=error)
    assert estimate.interval[0] <= estimate.pf <= estimate.interval[1] < 2 * estimate.interval[0]


def data_at(u, g):
    size = u.shape[1]
    (inputs,) = Features(in_normals("u1", size)).of(u, [list(range(size))], np.empty((0, size)))
    return process.Data(inputs, blocks_of(inputs), g, *np.zeros((2, len(g))))


def test_the_likelihood_gradient():
    rng = np.random.default_rng(0)
    u = rng.standard_normal((25, 3))
    data, start = data_at(u, 2 - u[:, 0] * np.exp(u[:, 1])), process.first_parameters(3)
    start += rng.uniform(0, 1, len(start))
    data = with_stand_ins(start, data, np.arange(25) % 5 // 4 * 1.0)
    ahead, behind = (
        np.array([process._objective(start + step, data)[0] for step in h * np.eye(len(start))])
        for h in (1e-4, -1e-4)
    )
    numeric = (ahead - behind) / 2e-4
    assert process._objective(start, data)[1] == pytest.approx(numeric, rel=1e-4, abs=1e-3)


def test_held_out_predictions_are_those_without_the_point():
    u = np.random.default_rng(0).standard_normal((12, 2))
    data, parameters = data_at(u, np.sin(u).sum(axis=1)), process.first_parameters(2)
    whole = process.Process(parameters, data)
    rest = process.Process(parameters, data.rows(np.arange(11)))
    mean, std = rest.predict(data.inputs.rows(slice(11, 12)))
    assert [part[-1] for part in whole.held_out()] == pytest.approx(
        [whole.y[-1] - mean[0], std[0]], rel=1e-5
    )


def test_one_bound_gives_the_truncated_normal():
    data, parameters = data_at(np.zeros((1, 1)), np.zeros(1)), process.first_parameters(1)
    parameters[2] = -9  # no noise
    prior = process.Process(parameters, data).held_out()[1][0]
    mean, std = process.Process(parameters, with_stand_ins(parameters, data, np.ones(1))).predict(
        data.inputs
    )
    assert [mean[0], std[0]] == pytest.approx(
        prior * np.array([stats.halfnorm.mean(), stats.halfnorm.std()]), rel=2e-3
    )


def test_the_audit_corrects_a_surrogate_that_is_wrong():
    rng = np.random.default_rng(0)
    u = stats.norm.isf(SF(1.5) * (np.arange(20_000) + 0.5) / 20_000)
    pool = Pool(u[:, None], np.full(len(u), SF(1.5) / len(u)), (2.1 - u) / 0.2, len(u))
    verdicts = []
    for _ in range(200):
        audit = audit_of(pool, pool.doubts, rng, 200)
        verdicts.append(Audits([(audit, 2.3 - audit.u[:, 0])]).verdict("error"))
    assert pool.pf > 1.7 * SF(2.3)
    assert np.mean([v.pf for v in verdicts]) == pytest.approx(SF(2.3), rel=0.04)
    assert np.mean([v.low < SF(2.3) < v.high for v in verdicts]) > 0.9


def test_it_stops_early_repeats_and_counts_every_call():
    problem, seen = tallied(CHALLENGE["RP22"][0])
    found = relia.failure_probability(problem, max_calls=300)
    assert_close(found, CHALLENGE["RP22"][1])
    assert found.target_reached and found.calls == len(seen) < 150
    assert found.form.beta == pytest.approx(2.5, abs=0.01)
    with ThreadPoolExecutor(2) as pool:
        assert relia.failure_probability(problem.replace(executor=pool), max_calls=300) == found


def test_a_killed_run_resumes(tmp_path):
    seen, most = [], [40]

    def limit_state(u1, u2):
        if len(seen) == most[0]:
            raise KeyboardInterrupt
        seen.append((u1, u2))
        return 3 - u1 * u2

    problem = in_normals(limit_state, cache=tmp_path / "c.db", model_id=1)
    with pytest.raises(KeyboardInterrupt):
        relia.failure_probability(problem, max_calls=100)
    most[0] = -1
    found = relia.failure_probability(problem, max_calls=100)
    assert found.calls == len(seen) == len(set(seen)) and len(found.design_points) == 2
    assert found == relia.failure_probability(problem.replace(), max_calls=100)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "pf"),
    [
        (margin(N(5, 1), N(8, 1)), 0.98305),
        (margin(N(5, 1), N(5, 1)), 0.5),
        (in_normals("6 - u1", 1), SF(6)),
        (in_normals("1e-12*(3 - u1)", 20), SF(3)),
        (in_normals("exp(3*(3 - u1)) - 1"), SF(3)),
        (in_normals("where(u1 + u2 < 4, 1, 0)"), SF(8**0.5)),
        (black_box(in_normals("min(1, max(0, 4 - u1 - u2))")), SF(8**0.5)),
        (
            in_normals("min(1e6*(4 - u1), max(2 - u2, 2.5 - u3), 4 + u4)", 9),
            2 * SF(4) + SF(2) * SF(2.5),
        ),
        (published("on-off-load"), 3.2341e-4),
        (published("sea-state"), 2.3228e-4),
        (published("column"), 9.265e-3),
    ],
    ids=[
        "origin fails",
        "on the surface",
        "rare",
        "idle",
        "steep",
        "pass or fail",
        "clipped",
        "modes",
        "discrete",
        "given",
        "correlated",
    ],
)
def test_kinds_of_problem(problem, pf):
    assert_close(relia.failure_probability(problem, max_calls=300), pf)


@pytest.mark.slow
def test_nan_is_never_counted_in_silence():
    problem = margin(N(1, 1), N(0.5, 0.01), "sqrt(R) - S")
    with pytest.raises(relia.ModelError, match="on_nan"):
        relia.failure_probability(problem, max_calls=200)
    for rule, pf in [("fail", 0.22666), ("safe", 0.22666 - 0.158655)]:
        assert holds(relia.failure_probability(problem, max_calls=200, on_nan=rule), pf)
    far = in_normals("2 - u1 + 0*sqrt(u2 + 4.5)")
    assert_close(relia.failure_probability(far, max_calls=200), SF(2))


@pytest.mark.slow
def test_where_it_cannot_learn_it_says_so():
    impossible = relia.failure_probability(in_normals("1 + u1^2"), max_calls=200)
    assert impossible.interval[0] == 0 and impossible.calls <= 200 and not impossible.target_reached
    walk = in_normals(
        lambda **u: 11 - np.abs(np.cumsum([*u.values()], axis=0)).max(axis=0), 20, vectorized=True
    )
    truth = relia.monte_carlo(walk, 200_000).pf
    assert holds(relia.failure_probability(walk, max_calls=200), truth)
    rough = in_normals("3 - u1 + sin(40*u2)*sin(31*u3) + sin(23*u2*u3)", 3)
    truth = relia.monte_carlo(rough, 200_000).pf
    for budget, words in [(200, "fits poorly"), (4_000, "given up")]:
        found = relia.failure_probability(rough, max_calls=budget)
        assert words in found.message and holds(found, truth)


@pytest.mark.slow
def test_the_challenge_problems_in_a_hundred_calls():
    runs = [
        (relia.failure_probability(black_box(p), max_calls=100), pf) for p, pf in CHALLENGE.values()
    ]
    assert sum(abs(found.pf / pf - 1) < 0.1 for found, pf in runs) >= 20
    assert sum(holds(*run) for run in runs) >= 23


@pytest.mark.slow
def test_generated_structures():
    cases = [FAMILIES[name](1) for name in ("Trusses", "Frames", "Fibre bundles", "Rounded output")]
    assert (
        sum(holds(relia.failure_probability(c.problem, max_calls=200), c.truth) for c in cases) >= 3
    )


@pytest.mark.slow
def test_memory_is_bounded():
    tracemalloc.start()
    found = relia.failure_probability(in_normals("3 - u1"), target_cov=1e-4, max_calls=1_500)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.calls > 1_000 and peak < 60e6 and holds(found, SF(3))


@pytest.mark.slow
def test_the_analysis_uses_it_and_confirms_its_design_point():
    analysis = relia.analyse(black_box(published("two-modes-independent")), max_calls=400)
    assert analysis.sampling.method == "surrogate" and analysis.calls <= 400
    assert holds(analysis.sampling, 0.004248)
    # Rounding decides how far the calls go, but the farther point is never given in silence.
    is_dropped = math.isnan(analysis.form.beta) and "was dropped" in repr(analysis)
    is_doubted = is_dropped or "could not confirm" in repr(analysis)
    assert is_doubted or math.isclose(analysis.form.beta, 2.85292, abs_tol=1e-3)
