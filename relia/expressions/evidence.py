"""What has been observed of a structure: conditions that held, and readings with a normal error."""

import copy
import itertools
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from relia.errors import ProblemError, finite, positive, shorten, unknown
from relia.expressions.formula import Formula

MOST_OBSERVATIONS = 1_000
MEASUREMENT_KEYS = ("of", "value", "std")
_EXAMPLE = '{ of = "12 - 30*v", value = 10.5, std = 0.3 }'


@dataclass(frozen=True)
class Observation:
    """A reading of `formula`, or without `values` the condition that it is above 0.

    If the formula is an array, that holds for each element.
    """

    key: str
    statement: str
    formula: Formula
    values: tuple[float, ...] = ()
    stds: tuple[float, ...] = ()
    is_strict: bool = True

    def __post_init__(self) -> None:
        sizes = {"of": len(self.formula.elements), "value": len(self.values), "std": len(self.stds)}
        several = [f"{key} has {size}" for key, size in sizes.items() if size > 1]
        if self.values and (
            len({*sizes.values()} - {0, 1}) > 1 or max(sizes.values()) > len(self.values)
        ):
            unlike = ", ".join(several if len(several) > 1 else [*several, "value has 1"])
            raise ProblemError(f"{self.key}: the lengths do not match ({unlike})")


class Evidence:
    """`given` and `measurements`, as `Problem` takes them."""

    def __init__(
        self,
        given: object,
        measurements: object,
        definitions: Mapping[str, str | float],
        variables: Mapping[str, Any],
        is_open: bool,
    ) -> None:
        conditions = [given] if isinstance(given, str) else [] if given is None else given
        if not (
            isinstance(conditions, list | tuple) and all(isinstance(c, str) for c in conditions)
        ):
            raise ProblemError(
                f'given must be a condition such as "R > 1500", or a list of them: {shorten(given)}'
            )
        if not isinstance(readings := {} if measurements is None else measurements, Mapping):
            raise ProblemError(f"measurements must map each name to a reading, as in {_EXAMPLE}")
        if (count := len(conditions) + len(readings)) > MOST_OBSERVATIONS:
            raise ProblemError(
                f"given and measurements: {count:,} entries, more than the limit of "
                f"{MOST_OBSERVATIONS:,}"
            )

        def read(text: str, key: str) -> Formula:
            return Formula(text, definitions, variables, key, is_open, may_be_array=True)

        self.given, self.measurements = tuple(conditions), copy.deepcopy(dict(readings))
        self.observations = [
            *(one for text in conditions for one in _conditions(text, read)),
            *(_reading(name, entry, read) for name, entry in readings.items()),
        ]

    def __bool__(self) -> bool:
        return bool(self.observations)

    def __repr__(self) -> str:
        return "; ".join(dict.fromkeys(one.statement for one in self.observations))

    @property
    def outputs(self) -> list[str]:
        """Those of a model that it reads."""
        return sorted({name for one in self.observations for name in one.formula.outputs})

    def with_arrays(self, lengths: Mapping[str, int], inputs: Iterable[str]) -> "Evidence":
        other = copy.copy(self)
        other.observations = [
            replace(one, formula=one.formula.with_arrays(lengths, inputs))
            if one.formula.outputs
            else one
            for one in self.observations
        ]
        return other


def _conditions(text: str, read: Any) -> Iterable[Observation]:
    """One for each comparison, so two for 10 < t < 11."""
    key, bare = f"given {shorten(text)}", text.replace("≤", "<=").replace("≥", ">=")
    if re.search(r"[&|]|\s(and|or)\s(?=.*[<>])", bare, re.IGNORECASE | re.DOTALL):
        raise ProblemError(
            f"{key}: write conditions that all held as a list, and one of two as max(a, b) > 0"
        )
    sides, signs, depth = [""], list[str](), 0
    for piece in re.split(r"([()]|[<>!=]=?)", bare):
        depth += (piece == "(") - (piece == ")")
        if not depth and piece[:1] in ("<", ">", "=", "!"):
            sides, signs = [*sides, ""], [*signs, piece]
        else:
            sides[-1] += piece
    if not signs or any(sign[0] in "=!" for sign in signs):
        raise ProblemError(
            f'{key}: a condition needs <, <=, > or >=, as in "R > 1500". An exact value is a '
            'measurement with a small std or, of a discrete variable, "0.5 < n < 1.5"'
        )
    for side in sides:
        read(side, key)
    for sign, pair in zip(signs, itertools.pairwise(sides), strict=True):
        larger, smaller = pair if sign[0] == ">" else pair[::-1]
        margin = read(f"({larger}) - ({smaller})", key)
        yield Observation(key, " ".join(text.split()), margin, is_strict="=" not in sign)


def _reading(name: object, entry: object, read: Any) -> Observation:
    key = f"measurements.{name}"
    if not isinstance(entry, Mapping):
        raise ProblemError(f"{key}: write a reading as in {_EXAMPLE}")
    for part in entry.keys() - MEASUREMENT_KEYS:
        raise ProblemError(f"{key}: {unknown('key', part, MEASUREMENT_KEYS)}")
    if missing := [part for part in MEASUREMENT_KEYS if part not in entry]:
        raise ProblemError(f"{key}: {missing[0]} is missing; write a reading as in {_EXAMPLE}")
    if not isinstance(entry["of"], str):
        raise ProblemError(f'{key}.of: must be an expression in "quotes": {shorten(entry["of"])}')
    values, stds = (
        tuple(check(f"{key}.{part}", one) for one in np.array(entry[part], object, ndmin=1))
        for part, check in (("value", finite), ("std", positive))
    )
    if not (values and stds):
        raise ProblemError(f"{key}: value and std each need a number")
    shown = (", ".join(f"{one:.12g}" for one in numbers) for numbers in (values, stds))
    statement = "{}: {} was read as {}, with std {}".format(name, entry["of"], *shown)
    return Observation(key, statement, read(entry["of"], f"{key}.of"), values, stds)
