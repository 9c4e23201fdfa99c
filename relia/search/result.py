"""The result of a design-point search."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from relia.errors import listed
from relia.expressions.arrays import array_name
from relia.expressions.formula import Formula
from relia.joint.arrays import by_variable, span_of
from relia.problem.evaluator import Evaluator
from relia.problem.folds import fold_warning, folded
from relia.problem.problem import Problem
from relia.records import Array, Record
from relia.search.status import MESSAGES, Status

UNCONDITIONAL = "It is not conditional on the evidence."


@dataclass(frozen=True, eq=False)
class Iterate:
    """One entry of a history: the point, g there, its signed distance and the calls so far."""

    u: Array
    g: float
    beta: float
    calls: int


@dataclass(frozen=True, repr=False, eq=False)
class Mode(Record):
    """One argument of min or max, with its own design point β α.

    β is infinite if the mode never changes sign, and NaN if its search failed. A mode `in_series`
    fails the system by itself. One that `governs` passes through the system's design point. An
    analysis fills in its `share` of the first-order probability.
    """

    name: str
    beta: float
    alpha: Array
    status: Status
    in_series: bool
    governs: bool = False
    share: float = math.nan

    @property
    def pf(self) -> float:
        return float(special.ndtr(-self.beta))

    def _rows(self) -> list[tuple[str, str]]:
        share = "" if math.isnan(self.share) else f", share {self.share:.1%}"
        return [(self.name, f"beta {self.beta:.3f}{share}{', governs' * self.governs}")]


@dataclass(frozen=True, repr=False, eq=False)
class FormResult(Record):
    """A design point. Unless `converged`, every number that describes it is NaN.

    `u` and `alpha` follow the order of the random variables, and u = β α. `x` and `importance`
    go by name, as in "S[3]" for an element, and include the constants. The directions of fields
    come last in `u`. `history[0]` is the start. With discrete variables,
    `cases` holds each combination's probability and result; see cases.py. `modes` are those of an
    expression of min and max, if they were searched.
    """

    method: str
    status: Status
    message: str
    beta: float
    pf: float
    u: Array
    alpha: Array
    x: dict[str, float]
    importance: dict[str, float]
    calls: int
    history: tuple[Iterate, ...]
    cases: tuple[tuple[float, "FormResult"], ...] = ()
    modes: tuple[Mode, ...] = ()

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED

    @property
    def iterations(self) -> int:
        return len(self.history) - 1

    def _rows(self) -> list[tuple[str, str]]:
        rows = [("FORM", f"{self.method}, {self.status}"), ("message", self.message)]
        if governing := [mode.name for mode in self.modes if mode.governs]:
            rows.append(("governed by", listed(governing)))
        if self.converged:
            rows += [("beta", f"{self.beta:.4f}"), ("pf", f"{self.pf:.4g}")]
            shares = by_variable(self.importance)
            rows += [
                (f"{name}*", f"{span_of(values, '.5g'):<11} importance {sum(shares[name]):.3f}")
                for name, values in by_variable(self.x).items()
            ]
        return [*rows, ("cost", f"{self.iterations} iterations, {self.calls} calls")]


def found(
    evaluator: Evaluator,
    method: str,
    history: list[Iterate],
    alpha: Array,
    remark: str | None = None,
) -> FormResult:
    """The result whose design point ends the history."""
    problem, u, beta = evaluator.problem, history[-1].u, history[-1].beta
    importance = importance_of(problem, alpha)
    warning = fold_warning("the design point lies", folded(problem, u, importance))
    aside = UNCONDITIONAL * bool(problem.evidence)
    return FormResult(
        method=method,
        status=Status.CONVERGED,
        message=" ".join(filter(None, [MESSAGES[Status.CONVERGED], remark, warning, aside])),
        beta=beta,
        pf=float(special.ndtr(-beta)),
        u=u,
        alpha=alpha,
        x=problem.to_physical(u),
        importance=importance,
        calls=evaluator.calls,
        history=tuple(history),
    )


def unevaluated(evaluator: Evaluator, u: Array) -> Iterate:
    return Iterate(u, math.nan, math.nan, evaluator.calls)


def failure(
    evaluator: Evaluator, method: str, status: Status, history: list[Iterate]
) -> FormResult:
    problem = evaluator.problem
    return FormResult(
        method=method,
        status=status,
        message=MESSAGES[status],
        beta=math.nan,
        pf=math.nan,
        u=np.full(problem.dimension, math.nan),
        alpha=np.full(problem.dimension, math.nan),
        x=dict.fromkeys(problem.scalars, math.nan),
        importance=dict.fromkeys(problem.scalars, math.nan),
        calls=evaluator.calls,
        history=tuple(history),
    )


def crashed(evaluator: Evaluator, method: str) -> FormResult:
    start = unevaluated(evaluator, np.zeros(evaluator.problem.dimension))
    return failure(evaluator, method, Status.MODEL_ERROR, [start])


def importance_of(problem: Problem, alpha: Array) -> dict[str, float]:
    """γ², with γ the unit gradient of G in the correlated normals z = L u (α if L = I).

    Unlike α², this does not depend on the order of correlated variables.
    """
    gamma = problem.mapping.loadings(alpha)
    if isinstance(problem.limit_state, Formula):
        used = problem.mapping.with_ancestors(problem.limit_state.variables)
        used = {array_name(name) for name in used}  # an element draws in all of its field
        gamma[[array_name(name) not in used for name in problem.names]] = 0.0
    shares = dict(zip(problem.names, (gamma**2 / (gamma @ gamma or 1.0)).tolist(), strict=True))
    return {name: shares.get(name, 0.0) for name in problem.scalars}
