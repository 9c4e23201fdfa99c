"""Arrays of variables, against closed forms and the same problems typed out."""

import json
import math
import re

import numpy as np
import pytest
from scipy import linalg, stats

import relia
from relia import Lognormal, Normal, Problem, RandomArray
from relia.cli import main
from relia.figures.problem_plots import array_points, densities, importance_bars
from relia.problem.parameters import Parameter
from tests.helpers import assert_near, published


def smooth(count, length):
    return linalg.toeplitz(np.exp(-((np.arange(count) / length) ** 2)))


def averaged(count, **options):
    """The mean of a smooth normal field against a load, with its exact β and α²."""
    field = RandomArray(Normal(10, 2), count, f"exp(-(lag/{count / 3})^2)")
    variance = 4 * smooth(count, count / 3).mean()
    problem = Problem({"E": field, "S": Normal(4, 1)}, f"sum(E)/{count} - S", **options)
    return problem, 6 / math.sqrt(variance + 1), variance / (variance + 1)


def loaded(tmp_path, variables, limit_state="sum(S)"):
    path = tmp_path / "p.toml"
    path.write_text(f'limit_state = "{limit_state}"\n[variables]\n{variables}', "utf-8")
    return relia.load(path)


@pytest.mark.parametrize(
    ("name", "beta", "pf"), [("fifty-years", 2.84797, 5.09354e-3), ("field", 3.20211, 7.1936e-4)]
)
def test_published_arrays(name, beta, pf):
    found = relia.failure_probability(published(name))
    assert found.form.beta == pytest.approx(beta, abs=2e-4)
    assert_near(found, pf)


def test_a_finer_mesh_changes_neither_the_directions_nor_the_importance():
    for count in (50, 500):
        problem, beta, share = averaged(count)
        design = relia.form(problem)
        assert problem.dimension < 15 and design.calls < 50 and not problem.warnings
        assert design.beta == pytest.approx(beta, abs=1e-5)
        assert design.importance["S"] == pytest.approx(1 - share, abs=1e-4)


def test_an_arrays_slopes_are_those_of_moving_all_its_elements():
    field = RandomArray(Lognormal(100, 15), 30, "exp(-(lag/12)^2)")
    problem = Problem({"E": field, "S": Normal(0.3, 0.02)}, "0.14 + S - sum(1/E)*1.1")
    row = relia.analyse(problem, form_only=True).variables()["E"]
    for key, value in (("mean", 100), ("std", 15)):
        ends = [relia.form(Parameter(problem, f"E.{key}").at(value + d)).beta for d in (-0.1, 0.1)]
        assert row[f"dbeta_d{key}"] == pytest.approx((ends[1] - ends[0]) / 0.2, rel=0.01)


def test_a_correlation_length_can_be_swept_and_solved_for():
    def beta(length):
        return 3 / math.sqrt(smooth(40, length).mean())

    problem = Problem({"E": RandomArray(Normal(3, 1), 40, "exp(-(lag/L)^2)"), "L": 15}, "sum(E)")
    assert relia.sweep(problem, "L", [2, 10, 100]).beta == pytest.approx([*map(beta, (2, 10, 100))])
    assert relia.solve_for(problem, "L", beta(6)).value == pytest.approx(6, rel=1e-3)
    slope = relia.analyse(problem, form_only=True).variables()["L"]["dbeta_dmean"]
    assert slope == pytest.approx((beta(15.01) - beta(14.99)) / 0.02, rel=0.01)


@pytest.mark.parametrize("kind", ["pearson", "spearman"])
def test_samples_have_the_correlations_that_were_asked_for(kind):
    field = RandomArray(Lognormal(1, 0.3), 20, "exp(-lag/L)")
    variables = {"c": field, "d": relia.Discrete([0, 1]), "phi": field, "L": 4, "q": Normal(0, 1)}
    pairs = {("c", "phi"): -0.5, ("q", "c"): 0.2}
    problem = Problem(variables, "sum(c + phi) + q + d", pairs, correlation_type=kind)
    x = dict(zip(problem.names, problem.mapping.sample.T, strict=True))
    measure, decay = getattr(stats, f"{kind}r"), math.exp(-3 / 4)
    for one, rho in {"c[8]": decay, "phi[5]": -0.5, "phi[2]": -0.5 * decay, "q": 0.2}.items():
        assert measure(x["c[5]"], x[one]).statistic == pytest.approx(rho, abs=0.03)
    assert x["d"].mean() == pytest.approx(0.5, abs=0.01)
    assert Parameter(problem, "L").at(8).correlation[2, 3] == pytest.approx(math.exp(-1 / 8))


def test_a_full_correlation_is_one_variable():
    problem = Problem({"R": RandomArray(Lognormal(5, 1), 9, 1.0)}, "min(R) - 2")
    alone = Problem({"R": Lognormal(5, 1)}, "R - 2")
    assert problem.dimension == 1
    assert relia.analyse(problem).form.beta == pytest.approx(relia.form(alone).beta, abs=1e-4)


def test_a_law_may_differ_by_element_or_share_a_parent():
    variables = {"m": Normal(1, 0.5), "w": [1, 2, 3], "S": RandomArray(Normal("m*w", 1), 3)}
    variables["T"] = RandomArray(Normal("m", 2), 2)
    design = relia.form(Problem(variables, "25 - sum(S) - sum(T)"))
    assert design.beta == pytest.approx(17 / math.sqrt(4**2 + 3 + 8), abs=1e-4)


def test_linspace_may_have_random_ends():
    problem = Problem({"L": Normal(2, 0.1)}, "sum(linspace(1, L, 5)^2)")
    assert problem.limit_state(L=3.0) == pytest.approx((np.linspace(1, 3, 5) ** 2).sum())


def test_a_sum_within_each_element_is_worked_out_once():
    problem = Problem({"E": RandomArray(Normal(0, 1), 200)}, "4 - max(E - sum(E)/200)")
    x = np.random.default_rng(0).standard_normal(200)
    assert problem.limit_state(**problem.by_name(x)) == pytest.approx(4 - max(x - x.mean()))
    assert sum(map(len, problem.limit_state.programs)) < 2_000


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_model_gets_numpy_arrays(vectorized, tmp_path):
    def g(E, S, w):
        assert E.shape[-1] == 40 and E.ndim == 1 + vectorized and w.tolist() == [1, 3]
        return E.mean(axis=-1) - S

    problem, beta, _ = averaged(40)
    variables = problem.variables | {"w": np.array([1, 3])}
    problem = Problem(variables, g, vectorized=vectorized, cache=tmp_path / "c.db", model_id=1)
    assert relia.form(problem).beta == pytest.approx(beta, abs=1e-4)
    assert_near(relia.failure_probability(problem, max_calls=150), stats.norm.cdf(-beta), 0.05)


def test_a_gradient_gives_an_array_for_an_array():
    problem, beta, _ = averaged(6, gradient=lambda E, S: {"E": np.full(6, 1 / 6), "S": -1})
    assert relia.form(problem).beta == pytest.approx(beta, abs=1e-5)


def test_the_outputs_of_a_fine_field_are_learnt_from_few_runs():
    problem, beta, _ = averaged(300)
    problem = problem.replace(limit_state="mean - S", model=lambda E: {"mean": E.mean()})
    analysis = relia.analyse(problem, max_calls=100)
    assert analysis.form.beta == pytest.approx(beta, abs=0.02)
    assert_near(analysis.sampling, stats.norm.cdf(-beta), 0.02)


def test_an_array_takes_one_line(tmp_path, capsys):
    loaded(
        tmp_path,
        'S = {distribution = "normal", mean = 1, std = 1, count = 4}\nw = [1, 1, 1, 1]\n'
        'R = {distribution = "normal", mean = 13, std = 1}',
        "R - sum(w*S)",
    )
    main(["run", str(tmp_path / "p.toml")])
    text = capsys.readouterr().out
    assert re.search(r"S\[1\.\.4\] +1 +2\.8 +2\.80 +0\.800 +-1\.79", text) and "S[2]" not in text
    main(["run", str(tmp_path / "p.toml"), "--json"])
    row = json.loads(capsys.readouterr().out)["variables"]["S"]
    assert row["design_value"] == pytest.approx([2.8] * 4, abs=1e-3)


def test_plots_show_an_array_once():
    problem, *_ = averaged(30)
    design = relia.form(problem)
    assert len(importance_bars(problem, design).axes[0].patches) == 2
    assert len(densities(problem, design).axes) == 2
    drawn = array_points(problem, design).axes[0].lines[-1].get_ydata()
    assert list(drawn) == [design.x[f"E[{i}]"] for i in range(1, 31)]


LAW = 'S = {distribution = "normal", mean = 1, std = 1, '


@pytest.mark.parametrize(
    ("variables", "limit_state", "cause"),
    [
        (LAW + "count = 3}\nw = [1, 2]", "sum(w*S)", "w has 2, S has 3"),
        (LAW + "count = 3}", "sum(S*linspace(1, 2, 4))", r"S has 3, linspace\(...\) has 4"),
        (LAW + "count = 3}", "2 - S", "an array of 3; for a system, write min"),
        (LAW + "count = 3}", "S[4]", "elements 1 to 3, not 4"),
        (LAW + "count = 3}\nn = 3", "sum(S*linspace(1, 2, n))", "as a whole number"),
        (LAW + "count = 1e12}", "sum(S)", "variables.S: count is .* limit of 1,000"),
        (LAW + "count = 2.5}", "sum(S)", "count must be a whole number"),
        (LAW + "count = 0}", "sum(S)", "count must be a whole number"),
        (LAW + "cuont = 3}", "sum(S)", "did you mean 'count'"),
        (LAW + "correlation = 0.3}", "S", "needs a count"),
        (LAW + 'count = 3, correlation = "exp(lag)"}', "sum(S)", "2.71828 at lag 1"),
        (LAW + 'count = 3, correlation = "exp(-lga)"}', "sum(S)", "did you mean 'lag'"),
        (LAW + 'count = 3, correlation = "S[1]"}', "sum(S)", r"S\[1\] is random"),
        (LAW + "count = 9, correlation = -0.5}", "sum(S)", "of S: .* not positive definite"),
        (LAW + "count = 3}\nw = []", "sum(S)", "variables.w: give 1 to"),
        (LAW + 'count = 3}\nw = [1, "a"]', "sum(S)", "variables.w: must be a number"),
        ('S = {dist = "normal", mean = "w", std = 1, count = 3}\nw = [1, 2]', "S", "but S has 3"),
    ],
)
def test_a_bad_array_is_named(tmp_path, variables, limit_state, cause):
    with pytest.raises(relia.ProblemError, match=cause):
        loaded(tmp_path, variables, limit_state)


def test_the_counts_have_a_limit_in_all():
    with pytest.raises(relia.ProblemError, match="add up to 2,400"):
        Problem(dict.fromkeys("abc", RandomArray(Normal(0, 1), 800)), "sum(a)")


def test_modes_that_the_calls_did_not_reach_widen_the_interval():
    problem = Problem({"R": Normal(5, 0.01), "S": RandomArray(Normal(0, 1), 400)}, "R - max(S)")
    low, high = relia.failure_probability(problem, max_calls=5_000).interval
    assert low < 400 * stats.norm.cdf(-5) < high
