"""What every method of search must do."""

import dataclasses
import math

import numpy as np
import pytest

import relia
from relia.analysis.sensitivity import sensitivities
from relia.compendium.crosschecks import nearest_point
from relia.compendium.resources import paper_problem
from relia.compendium.searches import gradients, values
from relia.search.methods import METHODS
from relia.search.papers.dawod2021_third_moment import printed_simplex
from relia.search.papers.ghorbanzadeh2022_trsqp import damped_bfgs, normal_step, tangential_step
from tests.helpers import DESIGN_PROBLEMS, in_normals, margin, tallied

N = relia.Normal
every_method = pytest.mark.parametrize("method", METHODS)


@every_method
@pytest.mark.parametrize("mean", [2, 5, 8])
def test_a_plane_on_either_side_or_through_the_origin(method, mean):
    result = relia.form(margin(N(5, 1), N(mean, 1)), method)
    assert result.beta == pytest.approx((5 - mean) / 2**0.5, abs=1e-4)
    assert result.pf == pytest.approx(math.erfc((5 - mean) / 2) / 2, abs=1e-4)
    assert result.alpha == pytest.approx([-(0.5**0.5), 0.5**0.5], abs=1e-3)
    assert result.iterations == 0 if mean == 5 else result.iterations > 0


@every_method
@pytest.mark.slow
def test_convergence_always_means_a_stationary_point_of_the_surface(method):
    converged = 0
    for name, (problem, nearest) in DESIGN_PROBLEMS.items():
        result = relia.form(problem, method, max_calls=1500)
        if not result.converged:
            assert math.isnan(result.beta) and math.isnan(result.pf) and result.history
            continue
        converged += 1
        steps = 1e-5 * np.eye(problem.dimension)
        g = [
            problem.limit_state(**problem.to_physical(u))
            for u in result.u + np.vstack([steps, -steps])
        ]
        gradient = np.subtract(*np.reshape(g, (2, -1))) / 2e-5
        size = np.linalg.norm(gradient)
        assert abs(problem.limit_state(**result.x)) < 2e-4 * size, name
        assert -gradient @ result.alpha > 0.995 * size, name
        assert result.beta > nearest - 1e-3, name
    assert converged >= 15


@every_method
def test_calls_are_counted_truly(method):
    problem, seen = tallied(paper_problem("pipeline"))
    assert relia.form(problem, method, max_iterations=20).calls == len(seen)
    seen.clear()
    assert relia.form(problem, method, max_calls=12).status == "max-calls"
    assert len(seen) <= 12


@every_method
def test_no_method_converges_where_failure_is_impossible(method):
    problem = margin(relia.Uniform(lower=2, upper=3), relia.Uniform(lower=0, upper=1))
    assert not relia.form(problem, method).converged


@every_method
def test_every_method_backs_out_of_nan(method):
    problem = margin(N(10, 3), N(1, 0.1), "sqrt(R) - S")
    result = relia.form(problem, method)
    assert all(math.isfinite(iterate.g) for iterate in result.history)
    if method in ("auto", "hlrf", "ihlrf", "trsqp") or result.converged:
        assert result.beta == pytest.approx(2.99322, abs=1e-3)


@pytest.mark.parametrize("method", ["auto", "hlrf", "trsqp"])
def test_the_users_gradient_replaces_differences(method):
    problem = margin(
        relia.Lognormal(30, 3), relia.Gumbel(3, 0.5), "R - S^2", correlation={("R", "S"): 0.4}
    )
    given = problem.replace(gradient=lambda R, S: {"S": -2 * S, "R": 1})
    plain, exact = relia.form(problem, method), relia.form(given, method)
    assert exact.beta == pytest.approx(plain.beta, abs=1e-4)
    assert exact.calls < 0.7 * plain.calls


@pytest.mark.parametrize("stop", ["beta", "step", "kkt"])
@pytest.mark.parametrize("method", ["auto", "aform", "trsqp"])
def test_each_stopping_rule_acts(method, stop):
    loose, tight = (
        relia.form(paper_problem("cubic"), method, stop=stop, tol=t) for t in (0.1, 1e-7)
    )
    assert loose.calls < tight.calls
    assert tight.beta == pytest.approx(2.298252, abs=2e-6)


def test_a_small_change_of_beta_off_the_surface_is_not_convergence():
    result = relia.form(paper_problem("cubic"), "hlrf", tol=1e-2)
    assert result.status == "cycling"
    assert abs(result.history[-1].beta - result.history[-2].beta) < 1e-2


def test_the_far_side_of_a_failure_region_is_no_design_point():
    band = in_normals("(u1 - 2)*(u1 - 4)")
    assert relia.form(band, "hlrf", start=[4.2, 0]).status == "far-side"
    assert relia.form(band, start=[4.2, 0]).beta == pytest.approx(2, abs=1e-4)


def test_importance_does_not_depend_on_the_order_of_correlated_variables():
    variables = {"a": N(10, 2), "b": N(3, 1), "idle": relia.Gumbel(1, 1), "k": 1.0}
    pairs = {("a", "b"): 0.5, ("idle", "a"): 0.3}
    for order in (variables, dict(reversed(variables.items()))):
        importance = relia.form(relia.Problem(order, "a - k*b", pairs)).importance
        assert importance == pytest.approx({"a": 0.8, "b": 0.2, "idle": 0, "k": 0}, abs=1e-5)
        assert importance["idle"] == importance["k"] == 0


@pytest.mark.parametrize("transform", ["nataf", "third-moment"])
@pytest.mark.parametrize("limit_state", ["R - S*T", "S*T - R"])
def test_sensitivities_against_solving_again(transform, limit_state):
    laws = {"R": relia.Weibull(300, 30), "S": relia.Gumbel(100, 30), "T": relia.Lognormal(1, 0.1)}
    problem = relia.Problem(laws, limit_state, {("R", "S"): 0.3, ("R", "T"): -0.5}, transform)
    for name, found in sensitivities(problem, relia.form(problem, tol=1e-9)).items():
        law, step = laws[name], 1e-3 * laws[name].std
        for slope, (a, b) in zip(found, step * np.eye(2), strict=True):
            moved = [type(law)(law.mean + s * a, law.std + s * b) for s in (1, -1)]
            up, down = (
                relia.form(problem.replace(variables=laws | {name: m}), tol=1e-9) for m in moved
            )
            assert slope == pytest.approx((up.beta - down.beta) / (2 * step), rel=1e-3)


def test_results_are_frozen_and_readable():
    result = relia.form(margin(N(5, 1), N(2, 1)))
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.beta = 0
    assert "2.1213" in repr(result) and "<td>2.1213</td>" in result._repr_html_()
    assert result != relia.form(margin(N(5, 1), N(1, 1)))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "afrom"}, "did you mean 'aform'"),
        ({"method": "aform", "detla": 1}, "did you mean 'delta'"),
        ({"method": "aform", "lam": 1}, "less than 1"),
        ({"method": "trsqp", "radius": "1"}, "must be a number"),
        ({"radius": 1}, "unknown setting"),
        ({"stop": "steps"}, "did you mean 'step'"),
        ({"tol": 0}, "positive"),
        ({"max_iterations": 0}, "whole number"),
        ({"start": [1]}, "2 finite number"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(relia.ProblemError, match=cause):
        relia.form(margin(N(5, 1), N(2, 1)), **options)


def test_trust_region_subproblems():
    alpha, hessian, linear = np.array([0, 0, 1.0]), np.diag([1, 4, 9.0]), np.array([1, 2, 5.0])
    assert normal_step(0.5, alpha, 1) == pytest.approx([0, 0, 0.5])
    assert normal_step(-3, alpha, 1) == pytest.approx([0, 0, -1])
    assert tangential_step(linear, hessian, alpha, 10) == pytest.approx([-1, -0.5, 0])
    assert tangential_step(alpha, hessian, alpha, 10) == pytest.approx([0, 0, 0])
    for curved, radius in ((hessian, 0.1), (hessian, 1.0), (-hessian, 5.0)):
        step = tangential_step(linear, curved, alpha, radius)
        assert np.linalg.norm(step) == pytest.approx(radius)
        assert step @ alpha == 0 and step @ linear < 0


def test_bfgs_meets_the_secant_equation_and_stays_positive_definite():
    step, change = np.array([1, 2.0]), np.array([3, 1.0])
    assert damped_bfgs(np.eye(2), step, change) @ step == pytest.approx(change)
    assert np.linalg.eigvalsh(damped_bfgs(np.eye(2), step, -change)).min() > 0


@every_method
def test_every_method_solves_resistance_minus_load(method):
    problem = margin(relia.Lognormal(300, 30), relia.Gumbel(150, 30), "R - 1.2*S")
    result = relia.form(problem, method)
    assert result.beta == pytest.approx(nearest_point(problem, starts=0).beta, abs=1e-4)
    assert ("our reading" in result.message) == (method in ("dstm", "cfsl"))


def test_the_printed_simplex_steps_as_printed_and_finds_a_minimum():
    seen = []

    def bowl(v):
        seen.append(v.tolist())
        return 1 + (v[0] - 9) ** 2 + 2 * (v[1] + 9) ** 2

    printed_simplex(bowl, np.array([[0.0, 0], [3, 0], [0, 3]]))
    assert seen[3:5] == [[2, -1], [4, -5]]  # about the centroid (1, 1), then three times as far
    best = printed_simplex(bowl, np.array([[0.0, 0], [3, 0], [0, 3], [-3, 0], [0, -3]]))
    assert best == pytest.approx([9, -9], abs=1e-2)


def test_values_and_gradients_are_counted_apart():
    problem, gradient_calls = in_normals("3 - u1 + 0.5*(u2 - 1)^2"), []
    given = problem.replace(gradient=lambda u1, u2: gradient_calls.append(1) or [-1, u2 - 1])
    by_differences, exact = (relia.form(p, "trsqp", tol=1e-4) for p in (problem, given))
    assert (values(by_differences), gradients(by_differences)) == (exact.calls, len(gradient_calls))


def test_a_history_opens_at_the_start_even_if_no_call_was_left_for_it():
    result = relia.form(in_normals("3 - u1"), start=[1, 2], max_calls=1)
    assert result.status == "max-calls" and result.history[0].u.tolist() == [1, 2]
