"""How β changes with each variable's mean and standard deviation, and with each constant."""

import contextlib
import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from relia.analysis.faces import Face, faces_of
from relia.analysis.refinement import Refined
from relia.errors import ProblemError
from relia.evaluation.account import BudgetSpent
from relia.expressions.formula import Formula
from relia.laws.conditional import Conditional
from relia.laws.law import Distribution
from relia.problem.evaluator import DIFFERENCE_STEP, Evaluator
from relia.problem.parameters import Parameter
from relia.problem.problem import Problem
from relia.records import Array
from relia.search.result import FormResult

_STEP = 1e-4  # in standard deviations
_CONSTANT_STEP, _ROUNDED_STEP = 1e-5, 3e-3  # relative
_MOST_DISAGREEMENT, _NO_CHANGE = 0.1, 1e-11  # of the two sides: relative, and in β


class Slope(NamedTuple):
    value: float
    error: float


UNKNOWN = Slope(math.nan, math.nan)


class Probe(NamedTuple):
    """If G, or its `mode`, rises from `value` at u, β rises by `rate` times as much."""

    rate: float
    u: Array
    value: float
    mode: Formula | None


def probes_of(
    evaluator: Evaluator, design: FormResult, cases: list[Refined], faces: list[Face]
) -> list[Probe]:
    """At each face of a system, for two calls; else from the tangents, if the surface has them.

    With α = −Σ w_k ∇G_k over the governing modes, dβ = Σ w_k dG_k at the fixed u*.
    """
    problem, probes = evaluator.problem, []
    if not problem.constants or evaluator.account.left < 2 * len(faces):
        return []
    for weight, u, alpha, _, mode in faces:
        value, beyond = (_value(evaluator, mode, u + step * alpha) for step in (0, DIFFERENCE_STEP))
        probes.append(Probe(weight * DIFFERENCE_STEP / (value - beyond), u, value, mode))
    for face, case in zip(faces_of(problem, design, None), cases, strict=True) if not faces else ():
        if (tangent := case.tangent) is None:
            return []
        lengths = np.linalg.norm(tangent.gradients, axis=1)
        rates = np.linalg.lstsq(tangent.gradients.T / lengths, -case.design.alpha)[0] / lengths
        u, held = tangent.u.copy(), list(problem.discrete)
        u[held] = face.u[held]
        for rate, value, mode in zip_longest(rates, tangent.values, case.modes):
            probes.append(Probe(face.weight * rate, u, value, mode))
    return probes


def _value(evaluator: Evaluator, mode: Formula | None, u: Array) -> float:
    return evaluator.modes(u[None], [mode])[0, 0] if mode else evaluator.value(u)


def by_constants(
    evaluator: Evaluator, probes: list[Probe], error: float, is_rounded: bool
) -> dict[str, Slope]:
    """∂β/∂c, for two calls a probe. Left out where g has no derivative by c, or the calls run out.

    That also covers a constant in a law's parameters.
    """
    problem, g, slopes = evaluator.problem, evaluator.problem.limit_state, {}

    def rise(changed: Evaluator) -> float:
        carried = partial(changed.problem.mapping.carried, source=problem.mapping)
        return float(
            sum(p.rate * (_value(changed, p.mode, carried(p.u)) - p.value) for p in probes)
        )

    for name, value in problem.constants.items() if probes else ():
        if name not in problem.variables:  # an element of a list
            continue
        if isinstance(g, Formula) and name not in g.variables and not problem.laws_have_expressions:
            slopes[name] = Slope(0.0, 0.0)
            continue
        step = (_ROUNDED_STEP if is_rounded else _CONSTANT_STEP) * (abs(value) or 1.0)
        with contextlib.suppress(BudgetSpent, ProblemError), np.errstate(all="ignore"):
            ahead, behind = (
                side * rise(evaluator.of(Parameter(problem, name).at(value + side * step)))
                for side in (1, -1)
            )
            mean, gap = (ahead + behind) / 2, abs(ahead - behind) / 2
            is_unseen = is_rounded and not mean  # the step may be under the rounding
            if gap <= _MOST_DISAGREEMENT * abs(mean) + _NO_CHANGE and not is_unseen:
                slopes[name] = Slope(mean / step, (gap + error * abs(mean)) / step)
    return slopes


def sensitivities(
    problem: Problem, design: FormResult, faces: Sequence[Face] = ()
) -> dict[str, tuple[float, float]]:
    """(∂β/∂mean, ∂β/∂std) by name, with the other moment and correlations fixed; for no calls.

    The moments are those before truncation and maxima and, of a conditional law, those given x*.

    The surface stays where it is in x. A change of variable i's law moves z_i by −dx_i/(∂x_i/∂z_i),
    and row i of the normals' correlation R. With γ = L⁻ᵀα and η = L⁻ᵀu, a face moves by

        dβ = γ_i dz_i − Σ_j (γ_i η_j + η_i γ_j) dR_ij / 2.
    """
    mapping, faces = problem.mapping, faces or faces_of(problem, design, None)
    weights, u, alpha, importance, _ = map(np.array, zip(*faces, strict=True))
    x, slopes = map(np.array, zip(*map(mapping.linearised, u), strict=True))
    z = u @ mapping.cholesky.T
    gamma, eta = (mapping.solve(rows.T, transposed=True).T for rows in (alpha, u))
    gamma[np.array([[not own[name] for name in problem.names] for own in importance])] = 0.0

    moved: dict[tuple[Distribution, float, float], Distribution] = {}  # an array's are alike

    def of(i: int, law: Distribution, rows: slice) -> Array:
        def rise(mean: float, std: float) -> float:
            """β to first order, up to a constant, if the variable had these moments."""
            if (law, mean, std) not in moved:
                moved[law, mean, std] = mapping.marginal(
                    problem.names[i], law.with_moments(mean, std)
                )
            marginal = moved[law, mean, std]
            turn = mapping.correlation_change(i, marginal)
            with np.errstate(all="ignore"):
                by_value = marginal.from_normal(z[rows, i]) / slopes[rows, i]
                moves = gamma[rows, i] * (by_value + eta[rows] @ turn / 2)
            moves = np.where(gamma[rows, i], moves, 0.0) + eta[rows, i] * (gamma[rows] @ turn) / 2
            return float(-weights[rows] @ moves)

        mean, std = law.unmodified_moments
        by_mean = _slope(lambda change: rise(mean + change, std), _STEP * std)
        return np.array([by_mean, _slope(lambda change: rise(mean, std + change), _STEP * std)])

    def over_faces(i: int, law: Distribution) -> Array:
        if not isinstance(law, Conditional):
            return of(i, law, slice(None))
        given = (law.at(problem.by_name(point)) for point in x)
        return np.sum([of(i, own, slice(f, f + 1)) for f, own in enumerate(given)], axis=0)

    found = (over_faces(i, law).tolist() for i, law in enumerate(problem.random.values()))
    return dict(zip(problem.names, map(tuple, found), strict=True))


def _slope(function: Callable[[float], float], step: float) -> float:
    try:
        return (function(step) - function(-step)) / (2 * step)
    except (ProblemError, ZeroDivisionError):  # it has no such moments, or they are at an edge
        return math.nan
