"""Pf given evidence, against closed forms and quadrature."""

import json
import math

import numpy as np
import pytest
from scipy import stats

import relia
from benchmarks import evidence_problems as known
from relia import Lognormal, Normal, Problem, RandomArray
from relia.cli import main
from tests.helpers import assert_near, black_box

PHI, MARGIN = stats.norm.cdf, {"R": Normal(10, 1), "S": Normal(5, 1)}
EVERY = known.FILES | known.DEVELOPED | known.HELD_OUT
SLOW = "Fifty inspected years", "A ring", "`fifty-years.toml`"


def read(of, value, std, name="test"):
    return {name: {"of": of, "value": value, "std": std}}


def inspected(limit_state="R - S", **options):
    """R is read as 11 ± 1, which leaves it N(10.5, 0.5)."""
    options = {"measurements": read("R", 11, 1)} | options
    return Problem(MARGIN | {"k": 0.0}, limit_state, **options)


BETA = 5.5 / math.sqrt(1.5)


def written(tmp_path, top="", tables=""):
    path = tmp_path / "p.toml"
    laws = "".join(
        f'{n} = {{dist = "normal", mean = {v.mean}, std = 1}}\n' for n, v in MARGIN.items()
    )
    path.write_text(f'limit_state = "R - S"\n{top}\n[variables]\n{laws}{tables}', "utf-8")
    return path


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in EVERY]
)
def test_each_problem_has_its_true_probability(name):
    problem, pf = EVERY[name]()
    found = relia.failure_probability(problem)
    assert found.target_reached
    assert_near(found, pf, slack=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["`proof-load.toml`", "`measured-frame.toml`", "Linear, 10 readings"]
)
def test_intervals_cover(name):
    problem, pf = EVERY[name]()
    intervals = [relia.failure_probability(problem, seed=seed).interval for seed in range(20, 60)]
    assert sum(low <= pf <= high for low, high in intervals) >= 35


def test_five_precise_sums_are_followed_along_their_curved_ridge():
    readings = {f"m{k}": read(f"x[{k}] + x[{k + 1}]", 2.1, 0.005)["test"] for k in (1, 3, 5, 7, 9)}
    variables = {"x": RandomArray(Lognormal(1, cov=0.3), 10)}
    found = relia.failure_probability(
        Problem(variables, "x[1] + x[3] - 0.9", measurements=readings)
    )
    a = np.linspace(1e-3, 2.099, 2000)
    density = variables["x"].law.pdf(a) * variables["x"].law.pdf(2.1 - a)
    assert found.target_reached
    assert_near(found, known.average(a[:, None] + a < 0.9, np.outer(density, density)), 0.01)


def test_a_rounded_model_whose_governing_mode_is_ruled_out():
    def g(x):
        return np.minimum(3 - x[:, 0], 12 - x[:, 1:].sum(axis=1)).round(1)

    options = {"vectorized": True, "measurements": read("x[1]", 0, 0.2)}
    problem = Problem({"x": RandomArray(Normal(0, 1), 8)}, g, **options)
    assert_near(relia.failure_probability(problem), PHI(-11.95 / math.sqrt(7)))


def test_a_model_that_only_passes_or_fails():
    problem = inspected(lambda R, S, k: 1.0 if R > S else -1.0, measurements=read("R", 8, 1))
    assert_near(relia.failure_probability(problem), PHI(-4 / math.sqrt(1.5)))


def test_a_condition_on_a_discrete_variable_tells_strict_from_not():
    variables = {"n": relia.Discrete([0, 1, 2]), "d": relia.Discrete([0, 1], [0.99, 0.01])}
    for given, pf in (("n >= 1", 0.005), ("n > 1", 0.01)):
        assert_near(relia.failure_probability(Problem(variables, "2.5 - n - d", given=given)), pf)


def test_a_far_tail_loses_no_weight():
    found = relia.failure_probability(inspected("R - S + 7"))
    assert_near(found, PHI(-12.5 / math.sqrt(1.5)))


def test_before_and_after():
    update = relia.failure_probability(inspected()).update
    assert_near(update.before, PHI(-5 / math.sqrt(2)))
    assert update.moments["R"] == pytest.approx((10.5, math.sqrt(0.5)), rel=0.02)
    assert update.moments["S"] == (5, 1) and not update.warnings


def test_repeated_readings_are_one_of_their_mean():
    several = inspected(measurements=read("R", [9, 12, 12, 11], 2))
    assert_near(relia.failure_probability(several), PHI(-BETA))


def test_the_verdict_is_conditional_and_form_is_marked():
    analysis = relia.analyse(inspected(target_beta=4))
    assert analysis.verdict == "met" and analysis.form.beta < 4 and not analysis.contradicted()
    assert analysis.answer()[0].startswith("Target beta 4 met, given the evidence: beta = 4.")
    rows = [line for line in repr(analysis).splitlines() if line.startswith(("FORM (", "SORM ("))]
    assert len(rows) == 4 and all("no evidence" in row for row in rows)
    assert "not conditional" in repr(relia.form(inspected())) and "not conditional" in repr(
        relia.sorm(inspected())
    )
    assert relia.analyse(inspected(target_beta=3), form_only=True).verdict == "cannot be judged"


def test_solving_and_sweeps_are_conditional():
    problem = inspected("R - S - k")
    solved = relia.solve_for(problem, "k", 3.0)
    assert solved.value == pytest.approx(5.5 - 3 * math.sqrt(1.5), abs=0.03)
    curve = relia.sweep(problem, "k", [0, 1, 2])
    assert curve.beta == pytest.approx((5.5 - curve.values) / math.sqrt(1.5), abs=0.04)
    assert curve.pf_before == pytest.approx(PHI((curve.values - 5) / math.sqrt(2)), rel=0.2)
    assert curve.plot().axes[0].lines[0].get_ydata() == pytest.approx(curve.pf)
    with pytest.raises(relia.ProblemError, match="leave out form_only"):
        relia.analyse(problem, form_only=True, sweep=("k", [0, 1]))


def test_a_sweep_keeps_the_values_at_which_the_evidence_is_possible():
    curve = relia.sweep(inspected(given="R > k"), "k", [0, 1000])
    assert curve.beta[0] == pytest.approx(BETA, abs=0.04) and math.isnan(curve.beta[1])
    assert "k = 1000" in curve.error and "'R > k'" in curve.error


def test_the_other_samplers_refuse_evidence():
    for sampler in (relia.monte_carlo, relia.subset_simulation, relia.importance_sampling):
        with pytest.raises(relia.ProblemError, match="cannot take `given`"):
            sampler(inspected())
    assert relia.monte_carlo(inspected().replace(measurements=None)).pf < 1e-3


def test_evidence_that_rules_out_failure_gives_a_bound():
    found = relia.failure_probability(Problem(MARGIN, "R - 8", given="R > 9"))
    assert found.pf == 0 and 0 < found.interval[1] < 2e-3 and not found.target_reached


def test_a_budget_too_small_for_every_mode_widens_the_interval():
    variables = {"R": Normal(5, 0.3), "S": RandomArray(Normal(0, 1), 400)}
    problem = Problem(variables, "R - max(S)", measurements=read("R", 5, 1e-3))
    found = relia.failure_probability(problem, max_calls=1500)
    assert found.calls <= 1500 and "missing region" in found.message
    assert found.interval[0] < 400 * PHI(-5) < found.interval[1]


@pytest.mark.parametrize("budget", [4, 10, 25, 60])
def test_a_tiny_budget_is_kept(budget):
    for problem in (inspected(), black_box(inspected())):
        found = relia.failure_probability(problem, max_calls=budget)
        assert found.calls <= budget and found.interval[1] > PHI(-BETA) / 3


def counted_model():
    def model(R, S):
        model.runs += 1
        return {"margin": R - S, "strain": np.array([R / 10, S])}

    model.runs = 0
    return model


def test_evidence_of_a_models_outputs_is_paid_for_once(tmp_path):
    model, readings = counted_model(), read("strain[1]", 1.1, 0.1)
    options = {"model": model, "cache": tmp_path / "c.db", "model_id": 1, "measurements": readings}
    first = relia.analyse(inspected("margin - k", **options), max_calls=120)
    assert model.runs == first.calls <= 120 and first.sampling.cov < 0.1
    assert_near(first.sampling, PHI(-BETA))
    again = relia.analyse(inspected("margin - k", **options), max_calls=120)
    assert again.calls == 0 and again.sampling.pf == pytest.approx(first.sampling.pf)
    curve = relia.sweep(inspected("margin - k", **options), "k", [1, 2], max_calls=120)
    assert curve.beta == pytest.approx((5.5 - curve.values) / math.sqrt(1.5), abs=0.05)
    solved = relia.solve_for(inspected("margin - k", **options), "k", 4.0, max_calls=120)
    assert solved.value == pytest.approx(5.5 - 4 * math.sqrt(1.5), abs=0.05)
    assert curve.calls + solved.calls <= 60


@pytest.mark.parametrize("budget", [100, 20_000])
def test_a_model_may_serve_the_evidence_alone(tmp_path, budget):
    path = written(tmp_path, tables='[measurements]\na = {of = "strain[1]", value = 1.1, sd = 0.1}')
    problem = relia.load(path, model=(model := counted_model()))
    assert_near(relia.failure_probability(problem, max_calls=budget), PHI(-BETA))
    assert 0 < model.runs <= budget


def test_too_few_calls_are_not_taken_for_impossible_evidence():
    problem = inspected("margin", model=counted_model(), measurements=read("strain[1]", 1.1, 0.1))
    with pytest.raises(relia.ProblemError, match="takes at least 60 calls"):
        relia.failure_probability(problem, max_calls=10)


def test_a_callable_keeps_the_files_definitions_for_its_evidence(tmp_path):
    path = written(tmp_path, 'given = "twice > 22"', '[definitions]\ntwice = "2*R"')
    found = relia.failure_probability(relia.load(path, model=lambda R, S: R - S), max_calls=100)
    u, density = known.grid(4000)
    assert_near(found, known.average(PHI(-5 - u), density * (u > 1)))


def test_the_json_and_the_report(tmp_path, capsys):
    path = written(tmp_path, tables='[measurements]\n"<b>" = {of = "R", value = 11, std = 1}')
    assert main(["run", str(path), "--json", "--report", str(tmp_path / "out")]) == 0
    out = json.loads(capsys.readouterr().out)
    assert out["sampling"]["beta"] == pytest.approx(BETA, abs=0.03)
    assert out["evidence"]["before"]["beta"] == pytest.approx(5 / math.sqrt(2), abs=0.05)
    assert out["evidence"]["variables"]["R"]["mean_after"] == pytest.approx(10.5, abs=0.03)
    page = (tmp_path / "out" / "index.html").read_text("utf-8")
    assert "Std after" in page and "&lt;b&gt;: R was read as 11" in page and "<b>:" not in page


@pytest.mark.parametrize(
    ("evidence", "message"),
    [
        (
            {"measurements": read("R", 1e4, 100)},
            r"measurements.test is all but .* expect [78]\.\d+ to",
        ),
        ({"given": ["S > 0", "R > 1e4"]}, "^given 'R > 1e4' is all but impossible"),
        (
            {"given": ["R > 11", "R < 9"], "measurements": None},
            "'R > 11', given 'R < 9': .* together",
        ),
        ({"given": "k > 1"}, "given 'k > 1' .* misses by 1\\."),
    ],
)
def test_impossible_evidence_is_named(evidence, message):
    with pytest.raises(relia.ProblemError, match=message):
        relia.analyse(inspected(**evidence))


def test_doubtful_evidence_gets_a_warning():
    unlikely = relia.analyse(inspected(measurements=read("R", 5, 0.3)))
    assert "measurements.test has a chance of about 2e-06" in unlikely.answer()[-1]
    undefined = relia.failure_probability(inspected(measurements=read("sqrt(R - 9)", 1, 0.2)))
    assert "undefined for about 1" in undefined.message


READING = "[measurements]\na = "


@pytest.mark.parametrize(
    ("top", "tables", "cause"),
    [
        ('given = "R"', "", "a condition needs <"),
        ('given = "R == 9"', "", "An exact value is a measurement"),
        ('given = "R > 9 and S < 6"', "", "as a list"),
        ('given = "r > 9"', "", "given 'r > 9': unknown variable 'r'; did you mean 'R'"),
        ('given = "R >"', "", "the expression is empty"),
        ('given = "R) + (S > 1"', "", "given 'R\\) \\+ \\(S > 1'"),
        ("given = 3", "", "given must be a condition"),
        ("", 'given = "R > 9"', "variables.given: move this line above"),
        ("", '[definitions]\ngiven = ["R > 9"]', "definitions.given: move this line above"),
        ("", READING + "3", "measurements.a: write a reading as in"),
        ("", READING + '{of = "R", value = 9}', "std is missing"),
        ("", READING + '{of = "R", value = 9, std = 0}', "measurements.a.std must be positive"),
        ("", READING + '{of = "R", value = "9,5", std = 1}', "decimal comma"),
        ("", READING + '{of = "R", value = [], std = 1}', "each need a number"),
        ("", READING + "{of = 3, value = 9, std = 1}", "must be an expression"),
        ("", READING + '{of = "R", valeu = 9, std = 1}', "did you mean 'value'"),
        (
            "",
            READING + '{of = "R*linspace(1, 2, 3)", value = [1, 2], std = 1}',
            "of has 3, value has 2",
        ),
        ("", READING + '{of = "R*linspace(1, 2, 3)", value = 1, std = 1}', "of has 3, value has 1"),
    ],
)
def test_bad_evidence_is_named(tmp_path, top, tables, cause):
    with pytest.raises(relia.ProblemError, match=cause):
        relia.load(written(tmp_path, top, tables))


def test_the_new_words_are_still_free_as_names(tmp_path):
    tables = 'lag = 1\ncount = 2\nlinspace = 3\n[definitions]\ngiven = "where(R < 9, lag, count)"'
    problem = relia.load(written(tmp_path, tables=tables))
    assert not problem.evidence and problem.definitions["given"]
