"""Calling a user's function, and reading what it returns or raises."""

import contextlib
import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from relia.errors import ModelError, describe_point, listed, shorten
from relia.evaluation.timeouts import Unfinished, within
from relia.expressions.arrays import by_array, element_name
from relia.expressions.formula import Formula
from relia.expressions.parser import canonical
from relia.records import Array, Mask

_MISSING_IN_PANDAS = ("NAType", "NaTType")  # by name, since relia does not need pandas
_NO_NUMBERS = (KeyError, TypeError, ValueError, OverflowError)
ONE_NUMBER = ("g",)  # the columns of a model that returns the limit state itself


class Batch(NamedTuple):
    """A row of `values` for each run, and by row the `causes` of those that failed.

    A column is a number, or one element of an array. There are none if every run failed.
    """

    columns: tuple[str, ...]
    values: Array
    causes: dict[int, str]

    @property
    def undefined(self) -> Mask:
        return np.asarray(np.isnan(self.values).any(axis=1) | (not self.columns))

    def lacking(self, row: int | np.integer) -> str:
        names = [self.columns[k] for k in np.flatnonzero(np.isnan(self.values[row]))]
        return "NaN" if len(names) == len(self.columns) else f"NaN for {listed(names)}"


def failed(cause: str) -> Batch:
    return Batch((), np.empty((1, 0)), {0: cause})


def in_order(batch: Batch, columns: tuple[str, ...], point: dict[str, float]) -> Batch:
    """With these columns. Runs that gave NaN may have any others, as after `return math.nan`."""
    if batch.columns == columns:
        return batch
    if odd := set(batch.columns) ^ set(columns):
        if batch.undefined.all():
            return Batch(columns, np.full((len(batch.values), len(columns)), np.nan), batch.causes)
        raise ModelError(
            "the model must give the same outputs in every run, stored ones too, but these differ "
            f"in {listed(sorted(odd))}" + f", at {describe_point(point)}" * bool(point),
            point,
        )
    position = {name: k for k, name in enumerate(batch.columns)}
    return batch._replace(columns=columns, values=batch.values[:, [position[c] for c in columns]])


@dataclass(frozen=True)
class Model:
    """The user's function over rows of x: all that a worker needs.

    If it `is_tolerant`, a run that fails gives its cause, and does not raise.
    """

    function: Callable[..., Any]
    names: tuple[str, ...]
    constants: dict[str, float]
    vectorized: bool
    has_outputs: bool = False
    timeout: float | None = None
    is_tolerant: bool = False

    @property
    def inputs(self) -> tuple[str, ...]:
        return *self.names, *self.constants

    def with_constants(self, x: Array) -> Array:
        return np.hstack([x, np.tile([*self.constants.values()], (len(x), 1))])

    def named(self, values: Any) -> dict[str, Any]:
        return dict(zip(self.names, values, strict=True)) | self.constants

    def __call__(self, x: Array) -> Batch:
        with np.errstate(all="ignore"):
            if not (self.vectorized or self.has_outputs or self.timeout or self.is_tolerant):
                g = [self._number_at(self.named(row)) for row in x.tolist()]
                return Batch(ONE_NUMBER, np.array(g)[:, None], {})
            tasks = [x] if self.vectorized and not self.timeout else x[:, None]
            return _joined([self._attempt(task) for task in tasks])

    def _number_at(self, point: dict[str, float]) -> float:
        returned = _call("limit state", self.function, point)
        if isinstance(returned, float):
            return returned
        return float(_real_values(returned, 1, point)[0])

    def _attempt(self, x: Array) -> Batch:
        point = self.named(x[0].tolist())
        try:
            try:
                return within(self.timeout, lambda: self._run(x)) if self.timeout else self._run(x)
            except Unfinished as error:
                raise _failure(f"the model {error}", point) from None
        except ModelError as error:
            if not (self.is_tolerant and error.is_failed_run):
                raise
            return failed(str(error)) if len(x) == 1 else _joined([*map(self._attempt, x[:, None])])

    def _run(self, x: Array) -> Batch:
        point, label = self.named(x[0].tolist()), "model" if self.has_outputs else "limit state"
        returned = self._at_once(x) if self.vectorized else _call(label, self.function, point)
        if not (self.has_outputs and hasattr(returned, "keys")):
            g = _real_values(returned, len(x), None if self.vectorized else point, self.has_outputs)
            batch = Batch(ONE_NUMBER, g[:, None], {})
        else:
            batch = _outputs(returned, len(x) if self.vectorized else None, point)
        for k in np.flatnonzero(batch.undefined) if self.has_outputs and self.is_tolerant else ():
            where = describe_point(self.named(x[k].tolist()))
            batch.causes[int(k)] = f"the model gave {batch.lacking(k)} at {where}"
        return batch

    def _at_once(self, x: Array) -> Any:
        # A user's function gets a copy, since it may write into its arguments.
        label = "model" if self.has_outputs else "limit state"
        arguments = self.named(x.T if isinstance(self.function, Formula) else x.T.copy())
        try:
            return self.function(**_gathered(self.function, arguments))
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            if len(x) == 1:
                raise _blame(label, error, self.named(x[0].tolist())) from error
            for half in np.array_split(x, 2):  # bisect for the point to blame
                self._at_once(half)
            raise ModelError(
                f"the {label} raised {error!r} on {len(x)} points at once but on neither "
                "half of them; if it takes one point at a time, pass vectorized=False"
            ) from error


def _joined(batches: list[Batch]) -> Batch:
    if len(batches) == 1:
        return batches[0]
    columns = min(batches, key=lambda b: (b.undefined.all(), not b.columns)).columns
    rows = [in_order(batch, columns, {}).values for batch in batches]
    causes = {k: batch.causes[0] for k, batch in enumerate(batches) if batch.causes}
    return Batch(columns, np.vstack(rows), causes)


def _outputs(returned: Any, count: int | None, point: dict[str, float]) -> Batch:
    """A vectorized model gives `count` rows of each."""
    columns, blocks = [], []
    for name in returned.keys():  # noqa: SIM118  (a Series would give its values)
        try:
            values = _numbers(given := returned[name])
            values = values.reshape(np.shape(given))
            values = values if count else values[None]
            if values.ndim > 2 or not values.size or len(values) != (count or 1):
                raise ValueError
        except _NO_NUMBERS:
            raise ModelError(
                f"the output {name} must be a number, or an array of one dimension"
                f"{', for each point' * bool(count)}, but is {shorten(returned[name])} at "
                f"{describe_point(point)}",
                point,
            ) from None
        if "[" in (key := canonical(str(name))):  # it would pass for an element
            raise ModelError(f"the output {name} has [ in its name; return the whole array", point)
        columns += (
            [element_name(key, i) for i in range(values.shape[1])] if values.ndim == 2 else [key]
        )
        blocks.append(values)
    if not blocks:
        raise ModelError(f"the model returned no outputs at {describe_point(point)}", point)
    return Batch(tuple(columns), np.column_stack(blocks), {})


def given_slopes(
    gradient: Callable[..., Any], point: dict[str, float], names: tuple[str, ...]
) -> Array:
    """∂g/∂x from the user's gradient, in the order of `names`."""
    given = _call("gradient", gradient, point)
    with contextlib.suppress(*_NO_NUMBERS):
        if isinstance(given, Mapping) or text_labels(given):
            given = [given[name] for name in by_array(names)]
            given = [one for part in given for one in (part if np.ndim(part) else [part])]
        return _numbers(given).reshape(len(names))
    raise ModelError(
        f"the gradient must give one number for each of {shorten(list(names))}, "
        f"not {shorten(given)} at {describe_point(point)}",
        point,
    )


def text_labels(given: Any) -> list[list[str]]:
    """The labels of each axis of a pandas object that has text for them."""
    axes = [list(axis) for axis in getattr(given, "axes", ())]
    return [
        [canonical(str(x)) for x in axis] for axis in axes if any(isinstance(x, str) for x in axis)
    ]


@functools.lru_cache(maxsize=16)
def _arrays_among(names: tuple[str, ...]) -> dict[str, list[str]]:
    return {name: own for name, own in by_array(names).items() if own != [name]}


def _gathered(function: Callable[..., Any], named: dict[str, Any]) -> dict[str, Any]:
    """With each array in place of its elements; a row for each point, if there are several."""
    if isinstance(function, Formula) or not (arrays := _arrays_among((*named,))):
        return named
    whole = {name: np.array([named[one] for one in own]).T for name, own in arrays.items()}
    return {name: value for name, value in named.items() if "[" not in name} | whole


def _call(label: str, function: Callable[..., Any], point: dict[str, float]) -> Any:
    try:
        return function(**_gathered(function, point))
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # sys.exit() too
        raise _blame(label, error, point) from error


def _blame(label: str, error: BaseException, point: dict[str, float]) -> ModelError:
    cause = f"{type(error).__name__}: {error}".removesuffix(": ")
    return _failure(f"the {label} raised {cause}", point)


def _failure(what: str, point: dict[str, float]) -> ModelError:
    error = ModelError(f"{what} at {describe_point(point)}", point)
    error.is_failed_run = True
    return error


def _real_values(
    returned: Any, count: int, point: dict[str, float] | None, has_outputs: bool = False
) -> Array:
    with contextlib.suppress(*_NO_NUMBERS):
        return _numbers(returned).reshape(count)
    where = f" at {describe_point(point)}" if point else ""
    if has_outputs:
        raise ModelError(
            'the model must return its outputs by name, as in {"stress": stresses}, but returned '
            f"{shorten(returned)}{where}",
            point,
        )
    if hasattr(returned, "keys"):
        where += ". Named outputs need a limit_state that is an expression of them"
    raise ModelError(
        f"the limit state must return {count} number(s), g with g <= 0 for failure, "
        f"but returned {shorten(returned)}{where}",
        point,
    )


def _numbers(given: Any) -> Array:
    """A new array, with NaN for what is masked, missing or complex."""
    if isinstance(given, list | tuple):  # NumPy would drop its parts' masks, and take True for 1
        return np.array([_numbers(part) if np.ndim(part) else _number(part) for part in given])
    values = np.asarray(given)
    if np.ma.is_masked(given):
        values = np.where(np.ma.getmask(given), np.nan, values)
    if values.dtype.kind in "fiu":
        return values.astype(float)
    return np.array([_number(value) for value in values.flat])


def _number(value: Any) -> float:
    if np.ma.is_masked(value) or type(value).__name__ in _MISSING_IN_PANDAS:
        return math.nan
    if np.asarray(value).dtype.kind not in "fiucO":  # truth values, text and times
        raise TypeError
    number = complex(value)  # as Python's (-1.0) ** 0.5 is
    return number.real if number.imag == 0 else math.nan
