"""Arrays among the variables. All that follows sees their elements, named as in S[3]."""

from collections.abc import Mapping, Sized
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from relia.errors import ProblemError, finite, shorten, whole
from relia.expressions.arrays import by_array, element_name
from relia.expressions.formula import Formula
from relia.laws.law import Distribution
from relia.laws.scipy_laws import from_scipy
from relia.records import Array

# The correlations are a full matrix, and a gradient takes a call for each element.
MOST_COUNT, MOST_IN_ALL = 1_000, 2_000

Value = TypeVar("Value")


@dataclass(frozen=True)
class RandomArray:
    """`count` variables with one law: the loads of many years, or a field along a member.

    law: a relia distribution or a `scipy.stats` law. An array in its parameters gives each element
        its own value.
    correlation: between two elements, as an expression of constants and of `lag`, the distance
        between their indices; or one number for all pairs. Without it they are independent.
    """

    law: Any
    count: int
    correlation: str | float | None = None

    def __post_init__(self) -> None:
        law = self.law if isinstance(self.law, Distribution) else from_scipy(self.law)
        if law is None:
            raise ProblemError(f"an array's law must be a distribution, not {shorten(self.law)}")
        if (count := whole("count", self.count)) > MOST_COUNT:
            raise ProblemError(f"count is {shorten(count)}, more than the limit of {MOST_COUNT:,}")
        if not isinstance(self.correlation, str | None):
            object.__setattr__(self, "correlation", finite("correlation", self.correlation))
        object.__setattr__(self, "law", law)
        object.__setattr__(self, "count", count)

    def __len__(self) -> int:
        return self.count

    def description(self) -> str:
        rho = "" if self.correlation is None else f", correlation {self.correlation}"
        return f"{self.count} of {self.law.description()}{rho}"

    def by_lag(
        self, key: str, variables: Mapping[str, Any], definitions: Mapping[str, str | float]
    ) -> Array:
        """The correlation at the lags 0, 1, 2, … A variable is fully correlated with itself."""
        others = {name: body for name, body in definitions.items() if name != "lag"}
        text, constants = str(self.correlation or 0), constants_of(scalars_of(variables))
        formula = Formula(text, others, {**variables, "lag": 0.0}, key)
        if random := sorted(formula.variables - {"lag", *constants}):
            raise ProblemError(f"{key}: it may use lag and constants, but {random[0]} is random")
        with np.errstate(all="ignore"):
            values = np.append(1.0, formula(**constants | {"lag": np.arange(1.0, self.count)}))
        for lag in np.flatnonzero(~(np.abs(values) <= 1))[:1]:
            raise ProblemError(f"{key}: it is {values[lag]:g} at lag {lag}, not between -1 and 1")
        return values


Variable = Distribution | float | RandomArray | tuple[float, ...]


def law_of(variable: Any) -> Any:
    return variable.law if isinstance(variable, RandomArray) else variable


def is_field(variable: Any) -> bool:
    return isinstance(variable, RandomArray) and variable.correlation is not None


def elements_of(name: str, variable: Any) -> list[str]:
    """The name itself, if it is not an array's."""
    if isinstance(variable, Sized):
        return [element_name(name, i) for i in range(len(variable))]
    return [name]


def scalars_of(variables: Mapping[str, Variable]) -> dict[str, Distribution | float]:
    return {
        element: variable[i] if isinstance(variable, tuple) else law_of(variable)
        for name, variable in variables.items()
        for i, element in enumerate(elements_of(name, variable))
    }


def constants_of(scalars: Mapping[str, Distribution | float]) -> dict[str, float]:
    return {name: value for name, value in scalars.items() if isinstance(value, float)}


def by_variable(values: Mapping[str, Value]) -> dict[str, list[Value]]:
    """The values of each array's elements together, and each other variable's alone."""
    return {name: [values[one] for one in own] for name, own in by_array(values).items()}


def span_of(values: list[float], spec: str) -> str:
    """From the least to the greatest, unless they look alike."""
    return " to ".join(dict.fromkeys(format(end, spec) for end in (min(values), max(values))))
