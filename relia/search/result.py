"""The result of a design-point search."""

import math
from dataclasses import dataclass

import numpy as np

from relia.model.evaluation import Evaluator
from relia.model.records import Array, Record
from relia.search.status import MESSAGES, Status


@dataclass(frozen=True, eq=False)
class Iterate:
    """One entry of a history: the point, g there, its signed distance and the calls so far."""

    u: Array
    g: float
    beta: float
    calls: int


@dataclass(frozen=True, repr=False, eq=False)
class FormResult(Record):
    """A design point. Unless `converged`, every number that describes it is NaN.

    `u` and `alpha` follow the order of the random variables, and u = β α. `x` and `importance`
    go by name and include the constants. `history[0]` is the start. With discrete variables,
    `cases` holds each combination's probability and result; see cases.py.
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

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED

    @property
    def iterations(self) -> int:
        return len(self.history) - 1

    def _rows(self) -> list[tuple[str, str]]:
        rows = [("FORM", f"{self.method}, {self.status}"), ("message", self.message)]
        if self.converged:
            rows += [("beta", f"{self.beta:.4f}"), ("pf", f"{self.pf:.4g}")]
            rows += [
                (f"{name}*", f"{value:<11.5g} importance {self.importance[name]:.3f}")
                for name, value in self.x.items()
            ]
        return [*rows, ("cost", f"{self.iterations} iterations, {self.calls} calls")]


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
        x=dict.fromkeys(problem.variables, math.nan),
        importance=dict.fromkeys(problem.variables, math.nan),
        calls=evaluator.calls,
        history=tuple(history),
    )
