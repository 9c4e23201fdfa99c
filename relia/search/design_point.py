"""`relia.form`: the search that a problem needs, whether plain, by its modes or by its cases."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from relia.errors import ProblemError, positive, unknown, whole
from relia.evaluation.account import Account, BudgetSpent
from relia.problem.evaluator import DIFFERENCE_STEP, Evaluator
from relia.problem.problem import Problem
from relia.records import Array
from relia.search.auto.solver import auto
from relia.search.cases import over_cases
from relia.search.disproof import is_disproved, witnessed
from relia.search.loop import MAX_ITERATIONS, STOPPING_RULES, search
from relia.search.methods import METHODS, checked_method
from relia.search.point import Point
from relia.search.result import FormResult, Iterate
from relia.search.status import Status
from relia.search.systems import nearest_of_system

_ACCURACY = METHODS["auto"].tol
_ELSEWHERE = 0.999  # a cosine between two design points, below which one call tests the other


def form(
    problem: Problem,
    method: str = "auto",
    *,
    stop: str | None = None,
    tol: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
    max_calls: int | None = None,
    start: ArrayLike | None = None,
    difference_step: float = DIFFERENCE_STEP,
    **settings: Any,
) -> FormResult:
    """Search for the point of g = 0 nearest to the origin of standard normal space.

    stop: "beta" (change of β), "step" (length of the step) or "kkt" (first-order residual) must
        fall below `tol`. Both default to the method's own.
    start: a point of standard normal space, or "mean"; by default the origin.
    difference_step: of the finite differences, in standard normal space.
    settings: the method's own parameters.

    With the default method and no `start`, each mode of an expression of min and max is searched.
    A search that fails does not raise: it returns `converged=False`, NaN for β and the cause.
    """
    checked_method(method, settings)
    if stop not in (None, *STOPPING_RULES):
        raise ProblemError(unknown("stopping rule", stop, STOPPING_RULES))
    tol = None if tol is None else positive("tol", tol)
    max_iterations = whole("max_iterations", max_iterations)
    account = Account(math.inf if max_calls is None else whole("max_calls", max_calls))
    evaluator, step = Evaluator(problem, account), positive("difference_step", difference_step)
    if isinstance(start, str) and start == "mean":
        start = problem.mapping.to_standard(np.array([v.mean for v in problem.random.values()]))
    u = None if start is None else problem.checked_point("start", start)
    with account.showing():
        return find(evaluator, method, stop, tol, max_iterations, u, step, **settings)


def find(
    evaluator: Evaluator,
    method: str = "auto",
    stop: str | None = None,
    tol: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
    start: Array | None = None,
    difference_step: float = DIFFERENCE_STEP,
    **settings: Any,
) -> FormResult:
    """`form`, with its arguments checked already, and on the account of a larger analysis."""
    chosen, problem = METHODS[method], evaluator.problem
    stop, tol = stop or chosen.stop, tol or chosen.tol
    u = np.zeros(problem.dimension) if start is None else start.copy()
    u[list(problem.discrete)] = 0.0
    system = evaluator.system if chosen.stop is None and start is None else None

    def plain(on: Evaluator) -> FormResult:
        origin = Point(on, np.zeros(on.problem.dimension), difference_step)
        first = origin.at(u) if u.any() else origin
        if chosen.stop is None:
            iterates = chosen.iterates(first, origin, _accuracy_in_beta(stop, tol))
            result = search(method, iterates, origin, first, None, tol, max_iterations)
            return result if result.converged else witnessed(on, result)
        iterates = chosen.iterates(first, **settings)
        result = search(method, iterates, origin, first, stop, tol, max_iterations)
        return witnessed(on, result) if result.converged else result

    def once() -> FormResult:
        return nearest_of_system(evaluator, system, plain) if system else plain(evaluator)

    result = over_cases(evaluator, method, once) if problem.discrete else once()
    return replace(result, message=f"{result.message} {chosen.caveat}".rstrip())


def find_near(origin: Point, u: Array) -> FormResult:
    """The design point of the failure region at u, which is on or near the surface."""
    first = origin.at(u)
    iterates = auto(first, origin, _ACCURACY, local=True)
    result = search("auto", iterates, origin, first, None, 0.0, MAX_ITERATIONS)
    if result.status is Status.MAX_CALLS and math.isnan(result.history[0].g):
        return result
    # Its users read g at the origin from the history, as they do for the default search.
    return replace(result, history=(Iterate(origin.u, origin.g, 0.0, 0), *result.history))


def confirmed(evaluator: Evaluator, design: FormResult) -> FormResult:
    """`design`, or a search from the nearest evaluated failure if that disproves it."""
    if not is_disproved(evaluator, design):
        return design if design.converged else witnessed(evaluator, design)
    again = find(evaluator, start=evaluator.nearest_failure)
    again = replace(again, history=(design.history[0], *again.history))
    return again if again.converged else witnessed(evaluator, again)


def nearer(
    evaluator: Evaluator, design: FormResult, neighbour: FormResult, of: Problem
) -> FormResult:
    """`design`, or the point of the region that governed a neighbouring problem if that is nearer.

    As a parameter changes, the search from the origin may leave a region that is still the nearest.
    """
    g = design.history[0].g
    if not (neighbour.beta > 0 and g > 0) or design.modes or evaluator.problem.discrete:
        return design
    origin = Point(evaluator, np.zeros_like(design.u)).known(np.zeros_like(design.u), g)
    alpha = evaluator.problem.mapping.carried(neighbour.alpha, of.mapping)
    start = (design.beta if design.converged else neighbour.beta) * alpha
    try:
        if design.converged and (
            design.alpha @ alpha > _ELSEWHERE or not evaluator.value(start) < 0
        ):
            return design
    except BudgetSpent:
        return design
    other = find_near(origin, start)
    return other if other.converged and not other.beta > design.beta - _ACCURACY else design


def _accuracy_in_beta(stop: str | None, tol: float) -> float:
    """For a method with its own test. The error in β is second order in that of u."""
    return min(1e-2, max(1e-9, tol**2 if stop in ("step", "kkt") else tol))
