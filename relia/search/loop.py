"""The one search loop. It owns stopping, counting, the history and the verdict on convergence."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, special

from relia.model.errors import ProblemError, positive, unknown, whole
from relia.model.evaluation import DIFFERENCE_STEP, BudgetSpent, Evaluator
from relia.model.folds import fold_warning, folded
from relia.model.formula import Formula
from relia.model.problem import Problem
from relia.model.records import Array
from relia.search.cases import over_cases
from relia.search.methods import checked_method
from relia.search.point import Iterates, Point, norm
from relia.search.result import FormResult, Iterate, failure, unevaluated
from relia.search.status import MESSAGES, SearchFailed, Status

# What each rule compares with `tol`, given the previous and the new point.
STOPPING_RULES: dict[str, Callable[[Point, Point], float]] = {
    "beta": lambda old, new: abs(norm(new.u) - norm(old.u)),
    "step": lambda old, new: norm(new.u - old.u),
    "kkt": lambda old, new: max(new.kkt_residual, abs(new.g) / new.slope),
}
MAX_ITERATIONS = 200
_LEAST_ACCURACY = 1e-4  # in β; a point must pass this test whatever its stopping rule says
_FARTHEST = 1e12
_LONGEST_CYCLE = 8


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

    A search that fails does not raise: it returns `converged=False`, NaN for β and the cause.
    """
    chosen = checked_method(method, settings)
    stop = chosen.stop if stop is None else stop
    if stop not in (None, *STOPPING_RULES):
        raise ProblemError(unknown("stopping rule", stop, STOPPING_RULES))
    tol = chosen.tol if tol is None else positive("tol", tol)
    max_iterations = whole("max_iterations", max_iterations)
    budget = math.inf if max_calls is None else whole("max_calls", max_calls)
    evaluator = Evaluator(problem, budget)
    step = positive("difference_step", difference_step)
    if isinstance(start, str) and start == "mean":
        start = problem.mapping.to_standard(np.array([v.mean for v in problem.random.values()]))
    u = np.zeros(problem.dimension) if start is None else problem.checked_point("start", start)
    u[list(problem.discrete)] = 0.0

    def once() -> FormResult:
        origin = Point(evaluator, np.zeros(problem.dimension), step)
        first = origin.at(u) if u.any() else origin
        if chosen.stop is None:
            iterates = chosen.iterates(first, origin, _accuracy_in_beta(stop, tol))
            return search(method, iterates, origin, first, None, tol, max_iterations)
        iterates = chosen.iterates(first, **settings)
        return search(method, iterates, origin, first, stop, tol, max_iterations)

    result = over_cases(evaluator, method, once) if problem.discrete else once()
    return replace(result, message=f"{result.message} {chosen.caveat}".rstrip())


def search(
    method: str,
    iterates: Iterates,
    origin: Point,
    first: Point,
    stop: str | None,
    tol: float,
    max_iterations: int,
) -> FormResult:
    """Follow a method's iterates from `first`, and turn however they end into a result."""
    evaluator, history = origin.evaluator, list[Iterate]()
    problem = evaluator.problem
    try:
        with np.errstate(all="ignore"):  # wild steps overflow; the points are checked instead
            point, remark = _run(iterates, origin, first, stop, tol, max_iterations, history)
            alpha = _direction(point, history[-1].beta)
    except BudgetSpent:
        history = history or [unevaluated(evaluator, first.u)]
        return failure(evaluator, method, Status.MAX_CALLS, history)
    except SearchFailed as error:
        return failure(evaluator, method, error.status, history)
    beta, importance = history[-1].beta, _importance(problem, alpha)
    warning = fold_warning("the design point lies", folded(problem, point.u, importance))
    return FormResult(
        method=method,
        status=Status.CONVERGED,
        message=" ".join(filter(None, [MESSAGES[Status.CONVERGED], remark, warning])),
        beta=beta,
        pf=float(special.ndtr(-beta)),
        u=point.u,
        alpha=alpha,
        x=problem.to_physical(point.u),
        importance=importance,
        calls=evaluator.calls,
        history=tuple(history),
    )


def _accuracy_in_beta(stop: str | None, tol: float) -> float:
    """For a method with its own test. The error in β is second order in that of u."""
    return min(1e-2, max(1e-9, tol**2 if stop in ("step", "kkt") else tol))


def _run(
    iterates: Iterates,
    origin: Point,
    point: Point,
    stop: str | None,
    tol: float,
    max_iterations: int,
    history: list[Iterate],
) -> tuple[Point, str | None]:
    """Drive a method to a design point, appending to `history`, or raise SearchFailed."""
    side = -1.0 if origin.g < 0 else 1.0

    def record(point: Point) -> None:
        history.append(Iterate(point.u, point.g, side * norm(point.u), point.evaluator.calls))

    record(point)
    if math.isnan(origin.g) or not math.isfinite(point.g):
        raise SearchFailed(Status.UNDEFINED)
    if origin.g == 0:
        if point is not origin:
            record(origin)
        return origin, "The origin lies on the limit state."
    while True:
        exhausted = len(history) > max_iterations
        if stop is None or not exhausted:  # a method's own test may pass without another step
            try:
                previous, point = point, next(iterates)
            except StopIteration as finished:
                return point, finished.value
        if exhausted:
            raise SearchFailed(Status.CYCLING if _cycles(history) else Status.MAX_ITERATIONS)
        record(point)
        if norm(point.u) > _FARTHEST:
            raise SearchFailed(Status.DIVERGED)
        if stop is None:
            continue
        if STOPPING_RULES[stop](previous, point) < tol and _is_stationary(point, tol):
            if side * (point.alpha @ point.u) < -_LEAST_ACCURACY:
                raise SearchFailed(Status.FAR_SIDE)
            return point, None
        if np.array_equal(previous.u, point.u):
            raise SearchFailed(Status.STALLED)


def _is_stationary(point: Point, tol: float) -> bool:
    """On g = 0 and parallel to the gradient. A small step shows neither.

    An offset t along a plane adds t²/2β to the distance, hence the second bound.
    """
    accuracy = max(_LEAST_ACCURACY, tol)
    on_surface = abs(point.g) / point.slope <= accuracy
    return on_surface and point.kkt_residual**2 <= 2 * accuracy * max(1.0, norm(point.u))


def _cycles(history: list[Iterate]) -> bool:
    moves = [norm(history[-1].u - earlier.u) for earlier in history[-2 : -2 - _LONGEST_CYCLE : -1]]
    return len(moves) > 1 and min(moves[1:]) < 1e-4 * moves[0]


def _direction(point: Point, beta: float) -> Array:
    """α = u/β, which also holds at a kink. At the origin only the gradient can tell."""
    if beta:
        return point.u / beta
    try:
        return point.alpha
    except SearchFailed:
        return np.zeros_like(point.u)


def _importance(problem: Problem, alpha: Array) -> dict[str, float]:
    """γ², with γ the unit gradient of G in the correlated normals z = L u (α if L = I).

    Unlike α², this does not depend on the order of correlated variables.
    """
    gamma = alpha.copy()
    if problem.mapping.correlated:
        gamma = linalg.solve_triangular(problem.mapping.cholesky, alpha, trans="T", lower=True)
    if isinstance(problem.limit_state, Formula):
        used = problem.mapping.with_ancestors(problem.limit_state.variables)
        gamma[[name not in used for name in problem.names]] = 0.0
    shares = dict(zip(problem.names, (gamma**2 / (gamma @ gamma or 1.0)).tolist(), strict=True))
    return {name: shares.get(name, 0.0) for name in problem.variables}
