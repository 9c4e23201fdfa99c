"""How β changes with each variable's mean and standard deviation, and with each constant."""

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from relia.analysis.refinement import Refined, values_of
from relia.model.account import BudgetSpent
from relia.model.conditional import Conditional
from relia.model.errors import ProblemError
from relia.model.evaluation import Evaluator
from relia.model.formula import Formula
from relia.model.parameters import Parameter
from relia.model.problem import Problem
from relia.search.result import FormResult

_STEP = 1e-4  # in standard deviations
_CONSTANT_STEP, _ROUNDED_STEP = 1e-5, 3e-3  # relative
_MOST_DISAGREEMENT, _NO_CHANGE = 0.1, 1e-11  # of the two sides: relative, and in β


class Slope(NamedTuple):
    value: float
    error: float


def by_constants(evaluator: Evaluator, point: Refined) -> dict[str, Slope]:
    """∂β/∂c, for two calls each. NaN where g has no derivative by c, or the calls run out.

    With α = −Σ w_k ∇G_k over the governing modes, dβ = Σ w_k dG_k at the fixed u*. That also covers
    a constant in a law's parameters.
    """
    problem, tangent = evaluator.problem, point.tangent
    slopes = dict.fromkeys(problem.constants, Slope(math.nan, math.nan))
    if tangent is None:
        return slopes
    lengths = np.linalg.norm(tangent.gradients, axis=1)
    weights = np.linalg.lstsq(tangent.gradients.T / lengths, -point.design.alpha)[0] / lengths

    def rise(name: str, change: float) -> float:
        changed = Parameter(problem, name).at(problem.constants[name] + change)
        values = values_of(evaluator.of(changed), point.modes, tangent.u[None])[0]
        return float(weights @ (values - tangent.values))

    g = problem.limit_state
    for name, value in problem.constants.items():
        if isinstance(g, Formula) and name not in g.variables and not problem.laws_have_expressions:
            slopes[name] = Slope(0.0, 0.0)
            continue
        step = (_ROUNDED_STEP if point.is_rounded else _CONSTANT_STEP) * (abs(value) or 1.0)
        with contextlib.suppress(BudgetSpent, ProblemError), np.errstate(all="ignore"):
            ahead, behind = rise(name, step), -rise(name, -step)
            mean, gap = (ahead + behind) / 2, abs(ahead - behind) / 2
            is_unseen = point.is_rounded and not mean  # the step may be under the rounding
            if gap <= _MOST_DISAGREEMENT * abs(mean) + _NO_CHANGE and not is_unseen:
                slopes[name] = Slope(mean / step, (gap + point.error * abs(mean)) / step)
    return slopes


def sensitivities(problem: Problem, design: FormResult) -> dict[str, tuple[float, float]]:
    """(∂β/∂mean, ∂β/∂std) by name, with the other moment and correlations fixed; for no calls.

    The moments are those before truncation and maxima and, of a conditional law, those given x*.

    The surface stays where it is in x, and β² = zᵀR⁻¹z at x*. A change of variable i's law moves
    z_i by −dx_i/(∂x_i/∂z_i), and row i of the normals' correlation R. With γ = L⁻ᵀα,

        dβ = γ_i (dz_i − β Σ_j γ_j dR_ij).
    """
    if design.cases:
        return _over_cases(problem, design)
    mapping, x = problem.mapping, {name: design.x[name] for name in problem.names}
    laws = {
        n: law.at(x) if isinstance(law, Conditional) else law for n, law in problem.random.items()
    }
    z, slopes = mapping.cholesky @ design.u, mapping.linearised(design.u)[1]
    gamma = np.linalg.solve(mapping.cholesky.T, design.alpha)
    gamma[[design.importance[name] == 0 for name in problem.names]] = 0.0

    def rise(i: int, name: str, mean: float, std: float) -> float:
        """β to first order, up to a constant, if one variable had these moments."""
        marginal = mapping.marginal(name, laws[name].with_moments(mean, std))
        by_correlation = design.beta * gamma @ mapping.correlation_change(i, marginal)
        with np.errstate(all="ignore"):
            by_value = marginal.from_normal(z[[i]])[0] / slopes[i]
        return float(-gamma[i] * (by_value + by_correlation)) if gamma[i] else 0.0

    def of(i: int, name: str) -> tuple[float, float]:
        mean, std = laws[name].unmodified_moments
        return (
            _slope(lambda change: rise(i, name, mean + change, std), _STEP * std),
            _slope(lambda change: rise(i, name, mean, std + change), _STEP * std),
        )

    return {name: of(i, name) for i, name in enumerate(problem.names)}


def _over_cases(problem: Problem, design: FormResult) -> dict[str, tuple[float, float]]:
    """Pf = Σ p Φ(−β_k), so φ(β) dβ = Σ p φ(β_k) dβ_k."""
    total = sum(
        probability
        * math.exp((design.beta**2 - case.beta**2) / 2)
        * np.array([*sensitivities(problem, case).values()])
        for probability, case in design.cases
    )
    return dict(zip(problem.names, map(tuple, np.asarray(total).tolist()), strict=True))


def _slope(function: Callable[[float], float], step: float) -> float:
    try:
        return (function(step) - function(-step)) / (2 * step)
    except (
        ProblemError,
        ZeroDivisionError,
    ):  # the law has no such moments, or they are at the edge of what it allows
        return math.nan
