"""Whether a model still gives the values that a cache holds for it."""

import math
from collections.abc import Callable

import numpy as np

from relia.evaluation.calling import ONE_NUMBER
from relia.expressions.arrays import array_name
from relia.records import Array

_ROUNDING = 1e-9  # of g's size: more than another processor changes, less than an edit does
# A noisy model is refused wrongly in under 1 of 1,000 checks with these two.
_MOST_REPEATS, _STANDARD_ERRORS = 8, 6.0
_DETERMINISTIC_AFTER = 3  # equal repeats


def one_number(columns: tuple[str, ...], stored: Array) -> Callable[[Array], Array]:
    """For rows of outputs, a number that a change of any of them moves."""
    if columns == ONE_NUMBER:
        return lambda outputs: outputs[:, 0]
    # An array has one size, since an element that is zero in theory is all rounding.
    names, array = np.unique([array_name(c) for c in columns], return_inverse=True)
    sizes = np.zeros(len(names))
    np.maximum.at(sizes, array, np.abs(np.nan_to_num(stored, posinf=0, neginf=0)).mean(axis=0))
    weights = np.sqrt(np.arange(2, len(columns) + 2))  # unequal, so that changes do not cancel
    sizes = np.where(sizes, sizes, 1.0)[array]
    return lambda outputs: np.where(np.isinf(outputs), np.sign(outputs), outputs / sizes) @ weights


def first_difference(
    evaluate: Callable[[Array], Array], points: Array, stored: Array
) -> tuple[int, float] | None:
    """The row, and its value now, of a point where the model has moved beyond its own scatter.

    A point is evaluated once if it agrees. If not, repeats tell scatter from a change. NaN
    tells nothing, and is the value only if no repeat gives another.
    """
    rounding = _ROUNDING * np.abs(stored[np.isfinite(stored)]).max(initial=0.0)
    for row, first in enumerate(evaluate(points).tolist()):
        tried = [first]
        while not _agrees(float(stored[row]), repeats := _defined(tried), rounding):
            settled = len(repeats) >= _DETERMINISTIC_AFTER and len(np.unique(repeats)) == 1
            if settled or len(tried) == _MOST_REPEATS:
                return row, repeats[0] if repeats else math.nan
            tried.append(float(evaluate(points[[row]])[0]))
    return None


def _defined(values: list[float]) -> list[float]:
    return [value for value in values if not math.isnan(value)]


def _agrees(stored: float, repeats: list[float], rounding: float) -> bool:
    if np.isclose(repeats, stored, rtol=0, atol=rounding).any():
        return True
    if len(repeats) < 2 or not np.isfinite(repeats).all():
        return False
    error = np.std(repeats, ddof=1) * math.sqrt(1 + 1 / len(repeats))  # of one more value
    return bool(abs(stored - np.mean(repeats)) <= _STANDARD_ERRORS * error)
