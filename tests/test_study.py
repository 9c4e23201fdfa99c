"""One emulator for every question about a model's named outputs, against closed forms."""

import json
import math
import sqlite3
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import signal, stats

import relia
from relia.probability.surrogate import inquiry
from relia.probability.surrogate.recurrence import Recurrence

LOGNORMAL = relia.Lognormal(mean=1, cov=0.2)
SIGMA = math.sqrt(math.log(1.04))
VARIABLES = dict.fromkeys("abcd", LOGNORMAL) | {"limit": 2.4, "width": 1.0}
LIMIT_STATE = "min(limit - sag, 1e6 * limit - 0.95 * stress)"


class Beam:
    """Two independent lognormal outputs of unlike sizes."""

    def __init__(self, trouble=lambda a, runs: None):
        self.runs, self.trouble = 0, trouble

    def __call__(self, a, b, c, d, width):
        self.runs += 1
        self.trouble(a, self.runs)
        return {"sag": a / b / width**2, "stress": 1e6 * c / d / width}


def betas(limit=2.4, width=1.0):
    return np.log([limit * width**2, limit * width / 0.95]) / (SIGMA * math.sqrt(2))


def exact(**constants):
    return 1 - stats.norm.cdf(betas(**constants)).prod()


def index(**constants):
    return stats.norm.isf(exact(**constants))


def problem_of(model, cache=None, **changes):
    return relia.Problem(VARIABLES | changes, LIMIT_STATE, model=model, cache=cache, model_id="1")


def holds(estimate, truth):
    return estimate.interval[0] < truth < estimate.interval[1]


@pytest.fixture
def stored(tmp_path):
    """A cache after one analysis, and that analysis."""
    path = tmp_path / "beam.db"
    return path, relia.analyse(problem_of(Beam(), path), max_calls=150)


def test_an_analysis_has_the_modes_the_slopes_and_pf():
    beam = Beam()
    analysis = relia.analyse(problem_of(beam), max_calls=150)
    assert analysis.calls == beam.runs < 100
    assert [mode.beta for mode in analysis.modes] == pytest.approx(betas(), abs=0.01)
    assert analysis.modes[0].name == "limit - sag"
    assert holds(analysis.sampling, exact())
    assert analysis.sampling.pf == pytest.approx(exact(), rel=0.1)
    slope = (index(limit=2.401) - index(limit=2.399)) / 0.002
    assert analysis.variables()["limit"]["dbeta_dmean"] == pytest.approx(slope, rel=0.02)
    assert f"{beam.runs} of the model's runs were new" in " ".join(analysis.notes)
    assert analysis.as_json()["new_runs"] == beam.runs


def test_no_slope_is_given_for_a_constant_that_no_run_has_varied(stored):
    assert math.isnan(stored[1].variables()["width"]["dbeta_dmean"])
    assert "No run has varied width" in repr(stored[1])


def test_a_long_sweep_is_checked_at_some_values(stored):
    beam, values = Beam(), np.linspace(0.9, 1.3, 40)
    curve = relia.sweep(problem_of(beam, stored[0]), "width", values, max_calls=100)
    assert curve.beta == pytest.approx([index(width=v) for v in values], abs=0.02)
    assert beam.runs < len(values)


def test_what_an_analysis_returns_runs_the_true_model():
    beam = Beam()
    analysis = relia.analyse(problem_of(beam), max_calls=60, solve_for="limit", target_beta=3.5)
    for problem in (analysis.problem, analysis.solved.problem):
        before = beam.runs
        assert relia.form(problem).calls == beam.runs - before > 0


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"max_calls": 30},
        {"solve_for": "limit", "target_beta": 3.6},
        {"solve_for": "width", "target_beta": 3.6},
        {"sweep": ("limit", [2, 3])},
        {"sweep": ("width", [0.9, 1.2])},
    ],
)
def test_the_same_command_again_costs_no_run(tmp_path, options):
    beam = Beam()
    problem, options = problem_of(beam, tmp_path / "beam.db"), {"max_calls": 100} | options
    first, runs = relia.analyse(problem, **options), beam.runs
    again = relia.analyse(problem, **options)
    assert beam.runs == runs == first.calls <= options["max_calls"]
    assert again.calls == 0
    assert again.sampling.interval == first.sampling.interval
    assert again.form.beta == pytest.approx(first.form.beta, abs=1e-3)


def test_a_raised_budget_goes_on_from_the_last(tmp_path):
    beam, widths = Beam(), []
    for budget in (30, 45, 80):
        found = relia.failure_probability(problem_of(beam, tmp_path / "b.db"), 0.001, budget)
        assert budget - 3 <= beam.runs <= budget
        widths.append(found.cov)
    assert widths == sorted(widths, reverse=True)


def test_a_raised_budget_replays_a_model_of_one_number(tmp_path):
    runs = []

    def margin(a, b):
        runs.append(a)
        return 2.4 - a / b

    variables = dict.fromkeys("ab", LOGNORMAL)
    problem = relia.Problem(variables, margin, cache=tmp_path / "g.db", model_id="1")
    for budget in (40, 60, 100, 60, 100):
        found = relia.failure_probability(problem, 0.001, budget)
        assert found.calls == budget
        assert holds(found, stats.norm.sf(betas()[0]))
    assert len(runs) == 100


def test_another_threshold_is_trained_by_the_stored_runs_and_audited_by_its_own(stored):
    (path, first), beam = stored, Beam()
    found = relia.failure_probability(problem_of(beam, path, limit=2.7), max_calls=150)
    assert 20 <= beam.runs <= 0.6 * first.calls
    assert holds(found, exact(limit=2.7))
    assert int(found.message.split("corrected by ")[1].split()[0]) <= beam.runs


@pytest.mark.parametrize("name", ["limit", "width"])
def test_solving_after_an_analysis(stored, name):
    beam = Beam()
    solution = relia.solve_for(problem_of(beam, stored[0]), name, 3.8, max_calls=150)
    assert index(**{name: solution.value}) == pytest.approx(3.8, abs=0.02)
    assert solution.calls == beam.runs <= {"limit": 50, "width": 75}[name]


@pytest.mark.parametrize(("name", "low", "high"), [("limit", 2, 3), ("width", 0.9, 1.3)])
def test_a_sweep_after_an_analysis(stored, name, low, high):
    beam, values = Beam(), np.linspace(low, high, 11)
    curve = relia.sweep(problem_of(beam, stored[0]), name, values, max_calls=150)
    assert curve.beta == pytest.approx([index(**{name: v}) for v in values], abs=0.02)
    assert 11 <= curve.calls == beam.runs <= 50
    assert "rests on the surrogate" in repr(curve)


def test_a_killed_analysis_resumes_where_the_arithmetic_differs(tmp_path, monkeypatch):
    def interrupt(a, runs):
        if runs == 35:
            raise KeyboardInterrupt

    path, beam = tmp_path / "beam.db", Beam()
    with pytest.raises(KeyboardInterrupt):
        relia.failure_probability(problem_of(Beam(interrupt), path), 0.001, 60)
    with sqlite3.connect(path) as database:
        for run, inputs in database.execute("SELECT run, inputs FROM stored").fetchall():
            nudged = json.dumps([x * (1 + 4e-16) if x != 1 else x for x in json.loads(inputs)])
            database.execute("UPDATE stored SET inputs = ? WHERE run = ?", (nudged, run))
    database.close()
    monkeypatch.setattr(inquiry, "SMALL_POOL", 2_999)  # every new choice now differs
    found = relia.failure_probability(problem_of(beam, path), 0.001, 60)
    assert 34 + beam.runs <= 60
    assert holds(found, exact())


def test_failed_runs_widen_the_interval_and_are_retried(tmp_path):
    def diverge(a, runs):
        if a > 1.55:  # much of the first mode
            raise RuntimeError("no equilibrium")

    path, beam = tmp_path / "beam.db", Beam()
    found = relia.failure_probability(problem_of(Beam(diverge), path), max_calls=100)
    counted = {
        rule: relia.failure_probability(problem_of(Beam(diverge), path), 0.05, 100, on_nan=rule)
        for rule in ("safe", "fail")
    }
    assert "no equilibrium" in found.message
    assert found.interval[0] < counted["safe"].pf < found.pf < counted["fail"].pf
    diverging = stats.norm.sf(math.log(1.55) / SIGMA + SIGMA / 2)
    assert holds(counted["fail"], diverging + stats.norm.sf(betas()[1]))
    assert diverging / 4 < float(found.message.split("add roughly ")[1].split()[0]) < 4 * diverging
    assert holds(found, exact())
    mended = relia.failure_probability(problem_of(beam, path), max_calls=100)
    assert f"{beam.runs} run(s) of the model failed" in found.message
    assert mended.cov < found.cov
    assert "no value" not in mended.message


def test_a_model_that_always_fails_stops_after_a_few_runs():
    beam = Beam(lambda a, runs: 1 / (runs < 5))
    with pytest.raises(relia.ModelError, match=r"in a row failed.*ZeroDivisionError"):
        relia.analyse(problem_of(beam), max_calls=150)
    assert beam.runs < 25


def test_a_solver_that_diverges_wherever_the_structure_fails():
    def model(a, b):
        if a / b > 2:
            raise RuntimeError("no equilibrium")
        return {"sag": a / b}

    problem = relia.Problem(dict.fromkeys("ab", LOGNORMAL), "2.4 - sag", model=model)
    found = relia.failure_probability(problem, max_calls=60)
    assert found.interval[0] == 0
    assert holds(found, stats.norm.sf(betas()[0]))


def test_a_failure_at_the_first_run_is_survived():
    beam = Beam(lambda a, runs: 1 / (runs > 1))
    analysis = relia.analyse(problem_of(beam), max_calls=100)
    assert holds(analysis.sampling, exact())
    assert analysis.answer()[-1].startswith("Warning: 1 run(s) of the model failed")


@pytest.mark.parametrize("beyond", [math.inf, 1e9])
def test_a_collapse_that_the_other_outputs_do_not_announce(beyond):
    normal = relia.Normal(0, 1)
    problem = relia.Problem(
        {"a": normal, "b": normal}, "3 - y", model=lambda a, b: {"y": beyond if a > 2.5 else b}
    )
    truth = 1 - stats.norm.cdf([2.5, 3]).prod()
    assert holds(relia.failure_probability(problem, max_calls=100), truth)


def test_a_limit_state_that_cannot_fail_is_not_called_safe_in_silence():
    problem = relia.Problem(VARIABLES, "1 + abs(sag)", model=Beam())
    found = relia.failure_probability(problem, max_calls=40)
    assert not found.target_reached
    assert found.interval[0] == 0 < found.interval[1]


def test_a_long_array_and_a_variable_that_the_model_does_not_take():
    angles = np.linspace(0, 1.2, 30)

    def model(x, y):
        return {"response": x * np.cos(angles) + y * np.sin(angles)}

    variables = {"x": relia.Normal(0, 1), "y": relia.Normal(0, 1), "r": relia.Normal(4, 0.75)}
    problem = relia.Problem(variables, "r - max(abs(response))", model=model)
    analysis = relia.analyse(problem, max_calls=80)
    x, y = np.random.default_rng(0).standard_normal((2, 200_000, 1))
    truth = stats.norm.cdf(np.abs(model(x, y)["response"]).max(axis=1), 4, 0.75).mean()
    assert analysis.form.beta == pytest.approx(3.2, abs=0.01)
    assert len(analysis.modes) == 60
    assert holds(analysis.sampling, truth)


def test_a_discrete_variable():
    variables = VARIABLES | {"width": relia.Discrete([0.9, 1.1], [0.3, 0.7])}
    analysis = relia.analyse(problem_of(Beam(), **variables), max_calls=100)
    assert holds(analysis.sampling, 0.3 * exact(width=0.9) + 0.7 * exact(width=1.1))


def test_workers_change_nothing():
    with ThreadPoolExecutor(3) as pool:
        spread = problem_of(Beam()).replace(executor=pool)
        found = [relia.failure_probability(p, max_calls=50) for p in (spread, problem_of(Beam()))]
    assert found[0].interval == found[1].interval


@pytest.mark.parametrize("seed", range(3))
def test_an_output_that_is_flat_and_then_rises_is_found(seed):
    def model(a, b, c, d, e, f):
        return {"load": a + b, "resonance": 1 / math.hypot(1 - math.exp(0.2 * (c - 4.2)), 0.05)}

    variables = dict.fromkeys("abcdef", relia.Normal(0, 1))
    problem = relia.Problem(variables, "min(5 - load, 8 - resonance)", model=model)
    low, high = (4.2 + 5 * math.log(1 + s * math.sqrt(1 / 64 - 0.05**2)) for s in (-1, 1))
    truth = stats.norm.sf(5 / math.sqrt(2)) + stats.norm.sf(low) - stats.norm.sf(high)
    assert holds(relia.failure_probability(problem, max_calls=120, seed=seed), truth)


def test_a_recurrence_follows_a_history_from_fewer_runs_than_it_has_interactions():
    def history(x):
        y = np.zeros((len(x), 22))
        for k in range(20):
            y[:, k + 2] = y[:, k + 1] - (0.5 + 0.05 * x[:, 20]) * y[:, k] + x[:, k]
        return y[:, 2:]

    known, new = np.random.default_rng(0).standard_normal((2, 60, 21))
    assert Recurrence(known, history(known))(2 * new) == pytest.approx(history(2 * new), abs=1e-3)


@pytest.mark.slow
def test_first_passage_under_pulses_of_a_random_intensity():
    def model(**x):
        pulses = x["s"][:, None] * np.column_stack([x[f"w{k}"] for k in range(30)])
        return {"drift": signal.lfilter([1], [1, -1.2, 0.7], pulses)}

    variables = {f"w{k}": relia.Normal(0, 1) for k in range(30)} | {"s": LOGNORMAL}
    problem = relia.Problem(variables, "9 - max(abs(drift))", model=model, vectorized=True)
    found, rng = relia.failure_probability(problem, max_calls=100), np.random.default_rng(0)
    x = {name: law.from_normal(rng.standard_normal(300_000)) for name, law in variables.items()}
    assert holds(found, (np.abs(model(**x)["drift"]).max(axis=1) > 9).mean())
    assert found.cov < 0.08


def margin_with(trouble):
    """The first mode of the beam, as one number, and the list of its runs."""
    runs = []

    def margin(a, b, limit):
        runs.append(a)
        trouble(a, len(runs))
        return limit - a / b

    return margin, runs


ONE_MODE = dict.fromkeys("ab", LOGNORMAL) | {"limit": 2.4}


def test_a_model_of_one_number_goes_on_past_a_crash():
    margin, runs = margin_with(lambda a, runs: 1 / (runs % 11))
    analysis = relia.analyse(relia.Problem(ONE_MODE, margin), max_calls=150)
    assert analysis.error is None
    assert holds(analysis.sampling, stats.norm.sf(betas()[0]))
    assert analysis.form.beta == pytest.approx(betas()[0], abs=0.01)
    assert analysis.answer()[-1].startswith(
        f"Warning: {len(runs) // 11} run(s) of the model failed"
    )
    assert "ZeroDivisionError" in repr(analysis)


def test_a_fault_in_the_code_of_such_a_model_stops_at_its_first_run():
    margin, runs = margin_with(lambda a, runs: a.missing)
    with pytest.raises(relia.ModelError, match="AttributeError"):
        relia.analyse(relia.Problem(ONE_MODE, margin), max_calls=150)
    assert len(runs) == 1


def test_a_check_that_failed_is_tried_again(tmp_path):
    path, beam = tmp_path / "beam.db", Beam()
    count = relia.failure_probability(problem_of(Beam()), max_calls=60).calls
    first = relia.analyse(problem_of(Beam(lambda a, runs: 1 / (runs < count)), path), max_calls=60)
    assert "have not confirmed" in repr(first)
    assert "have not confirmed" not in repr(relia.analyse(problem_of(beam, path), max_calls=60))
    assert beam.runs == 1


def test_the_first_run_of_an_estimate_may_fail():
    beam = Beam(lambda a, runs: 1 / (runs > 1))
    assert holds(relia.failure_probability(problem_of(beam), max_calls=60), exact())


def test_the_tables_mark_what_is_the_surrogates(stored):
    *approximations, sampling = stored[1].probability_table().rows
    assert {row[-1] for row in approximations} == {"surrogate"}
    assert int(sampling[-1]) > 0
    assert stored[1].mode_table().rows[0][1] == f"{betas()[0]:.2f}"


def test_a_model_and_its_expression_each_ask_for_the_other(tmp_path):
    with pytest.raises(relia.ProblemError, match=r"'limit'.*expression of its outputs"):
        relia.Problem(VARIABLES, model=Beam())
    file = tmp_path / "beam.toml"
    file.write_text('g = "2 - drift"\n[variables]\na = {dist = "normal", mean = 1, std = 1}')
    with pytest.raises(relia.ProblemError, match=r"'drift'.*--model"):
        relia.load(file)


def one_number(margin, cache, **changes):
    return relia.Problem(ONE_MODE | changes, margin, cache=cache, model_id="1")


def test_a_smooth_model_of_one_number_inherits_the_runs_of_another_law(tmp_path):
    (margin, runs), cache = margin_with(lambda a, runs: None), tmp_path / "g.db"
    relia.analyse(one_number(margin, cache), max_calls=150)
    first, moved = len(runs), one_number(margin, cache, a=relia.Lognormal(mean=1.04, cov=0.2))
    analysis = relia.analyse(moved, max_calls=150)
    assert 0 < analysis.new_runs == len(runs) - first <= first / 2
    assert holds(analysis.sampling, stats.norm.sf(betas(2.4 / 1.04)[0]))
    assert relia.analyse(moved, max_calls=150).calls == 0


def test_a_pass_or_fail_model_inherits_none(tmp_path):
    def passes(a, b, limit):
        return np.sign(limit - a / b)

    relia.analyse(one_number(passes, tmp_path / "g.db"), max_calls=150)
    moved = one_number(passes, tmp_path / "g.db", a=relia.Lognormal(mean=1.04, cov=0.2))
    assert relia.analyse(moved, max_calls=150).new_runs is None
