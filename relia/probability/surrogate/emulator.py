"""A model's outputs as functions of its inputs, learnt from every stored run.

Each output is smooth where their minimum is not (Moustapha, Parisi, Marelli and Sudret, arXiv
2305.19885). A number gets a process of its own. The elements of a long array share one covariance,
so they cost little more than one, and nothing is lost by cutting off principal components.

It knows nothing of laws or limit states but their scales, so it serves every question.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from relia.evaluation.store import Store
from relia.expressions.arrays import by_array
from relia.probability.surrogate.features import blocks_of, trend_terms
from relia.probability.surrogate.mode_model import CAUTION, REFIT_GROWTH, spread_over
from relia.probability.surrogate.process import (
    Data,
    Inputs,
    Process,
    first_parameters,
    fitted_parameters,
)
from relia.probability.surrogate.recurrence import Recurrence, cross_validated
from relia.probability.surrogate.response import MOST_POINTS
from relia.problem.problem import Problem
from relia.records import Array

_LONG = 12  # elements, beyond which an array's share one covariance
_MOST_FITTED = 200  # runs that the parameters are fitted to
_USUAL_CHANGE = 0.15  # of a constant; it stands for a standard deviation
_LEAST_RATIO = 0.02  # of the median, below which an input's logarithm turns linear
_FARTHEST = 15.0  # standard deviations; a run beyond this was made for quite another problem
_GRAIN = 1e-3  # standard deviations; the process's least noise hides what is finer
_FLAT = 1e-9  # of an array's size: an element that varies less is constant
_INFINITE = 1e6  # times an output's largest finite size, which stands in for infinity
_RETRIAL = 1.1  # growth of the runs, between cross-validations of a recurrence
_CLEAR_GAIN = 0.5  # of the process's error; the process also knows where it is in doubt
_LEAST_AXIS = 0.2  # of the largest; magnifying a smaller would show mostly the laws' skew
_LARGEST_Y = 50.0  # under sinh


class Outputs:
    """The columns that share a process."""

    def __init__(self, columns: list[str]) -> None:
        self.columns, self._parameters, self._fitted_at = columns, np.empty(0), 0
        self._tried_at, self.error = 0, math.inf  # at a run that is left out, over their scatter
        self._errors: Array | None = None  # of a recurrence, if that does better than the process

    def fit(self, inputs: Inputs, values: Array, afresh: bool) -> None:
        self._first, count = values[0], len(values)
        self._varies = np.ptp(values, axis=0) > _FLAT * np.abs(values).max()
        if not self._varies.any():
            return
        self._scales = np.abs(values[:, self._varies]).mean(axis=0)
        scaled, zeros = values[:, self._varies] / self._scales, np.zeros((count, 1))
        data, start = Data(inputs, blocks_of(inputs), scaled, zeros, zeros), self._parameters
        if afresh or len(start) != len(first_parameters(inputs.z.shape[1])):
            start, self._fitted_at = first_parameters(inputs.z.shape[1]), 0
        if count >= REFIT_GROWTH * self._fitted_at:
            some = data.rows(spread_over(count, _MOST_FITTED))
            self._parameters, self._fitted_at = fitted_parameters(some, start)[0], count
            self._parameters = fitted_parameters(some, self._parameters)[0]
        self._process = Process(self._parameters, data)
        misses, spreads = self._process.held_out()
        errors = np.sqrt(((misses / spreads) ** 2).mean(axis=0))
        self._inflation = CAUTION * errors * max(1.0, 1 / errors.max())
        rival = scaled - self._unwarped(self._process.y - misses)
        self.error = math.sqrt(np.square(rival).mean() / scaled.var(axis=0).mean())
        if len(self.columns) > 1 and (afresh or count >= _RETRIAL * self._tried_at):
            own, self._tried_at = cross_validated(inputs.z, scaled), count
            is_history = np.square(own).sum() < _CLEAR_GAIN**2 * np.square(rival).sum()
            self._errors = np.sqrt(np.square(own).mean(axis=0)) if is_history else None
        self._recurrence = None if self._errors is None else Recurrence(inputs.z, scaled)

    def predict(self, inputs: Inputs, shifts: Array) -> Array:
        """Each column at each point, for each row of `shifts` in standard deviations."""
        values = np.tile(self._first, (len(shifts), len(inputs.z), 1))
        if not self._varies.any():
            return values
        shifts = shifts[:, None, self._varies]
        if self._recurrence and self._errors is not None:
            scaled = self._recurrence(inputs.z) + shifts * CAUTION * self._errors
        else:
            mean, std = self._process.predict(inputs)
            scaled = self._unwarped(mean + shifts * self._inflation * std[:, None])
        values[..., self._varies] = scaled * self._scales
        return values

    def _unwarped(self, y: Array) -> Array:
        warp = self._process.warp
        return np.asarray(
            warp * np.sinh(np.clip(y * math.asinh(1 / warp), -_LARGEST_Y, _LARGEST_Y))
        )


class Emulator:
    """Of the `columns` that the limit state reads. It gives NaN at a constant never varied."""

    def __init__(self, problem: Problem, store: Store, columns: Collection[str]) -> None:
        self._store, self._names = store, problem.as_model().inputs
        self.groups = [*map(Outputs, _grouped([c for c in store.columns if c in columns]))]
        normals = np.outer([-4, -1.5, 0, 1.5], np.ones(len(problem.names)))
        levels = [problem.by_name(x) for x in problem.mapping.from_normals(normals)]
        least, low, median, high = np.array([[at[n] for n in self._names] for at in levels])
        reach = 1.5 * _USUAL_CHANGE * np.where(median, np.abs(median), 1.0) * (low == high)
        self._median, self._is_positive, self._ends = median, least > 0, (low - reach, high + reach)
        self._is_random = np.array([name in problem.random for name in self._names])
        self._varies, self._axes = self._is_random, _axes_of(problem)

    def __call__(self, named: Mapping[str, Any]) -> dict[str, Array]:
        inputs, found = self.inputs(named), dict[str, Array]()
        for group in self.groups:
            values = group.predict(inputs, np.zeros((1, len(group.columns))))[0]
            found |= dict(zip(group.columns, values.T, strict=True))
        return found

    def runs(self, grain: float = _GRAIN) -> tuple[Array, Array]:
        """The inputs and outputs that it can learn from, in an order that no executor changes.

        Runs that lie within a `grain` of each other, as for a gradient, count once.
        """
        x, y = np.array(self._store.inputs), np.array(self._store.outputs)
        largest = _INFINITE * np.abs(np.where(np.isinf(y), 0.0, y)).max(axis=0)
        y = np.clip(y, -largest, largest)
        z = self._standardised(x)[0]
        rows = np.flatnonzero((np.abs(z) < _FARTHEST).all(axis=1))
        rows = rows[np.lexsort(x[rows].T)]
        rows = rows[np.sort(np.unique(np.round(z[rows] / grain), axis=0, return_index=True)[1])]
        return x[rows], y[rows]

    def fit(self, afresh: bool = False, grain: float = _GRAIN) -> None:
        """`afresh`, the result depends on the runs alone, and not on earlier fits."""
        x, y = self.runs(grain)
        rows = spread_over(len(x), MOST_POINTS)
        self._varies, self._fixed = self._is_random | (np.ptp(x[rows], axis=0) > 0), x[0]
        inputs = self.inputs(dict(zip(self._names, x[rows].T, strict=True)))
        for group in self.groups:
            columns = [*map(self._store.columns.index, group.columns)]
            group.fit(inputs, y[rows][:, columns], afresh)

    def inputs(self, named: Mapping[str, Any]) -> Inputs:
        x = np.column_stack(np.broadcast_arrays(*(named[name] for name in self._names)))
        z, linear = (part[:, self._varies] for part in self._standardised(x))
        z[(x != self._fixed)[:, ~self._varies].any(axis=1)] = np.nan
        if self._axes is not None:
            count = len(self._axes)
            z, linear = (np.hstack([a[:, :count] @ self._axes, a[:, count:]]) for a in (z, linear))
        return Inputs(z, np.column_stack(trend_terms(z, linear)))

    def _standardised(self, x: Array) -> tuple[Array, Array]:
        """In the logarithm of what is positive, where products are sums; and as they are."""
        unit = np.where(self._is_positive, _LEAST_RATIO * self._median, 1.0)

        def bent(values: Array) -> Array:
            return np.where(self._is_positive, np.arcsinh(values / unit), values)

        low, high = self._ends
        z = 3 * (bent(x) - bent(self._median)) / (bent(high) - bent(low))
        return z, 3 * (x - self._median) / (high - low)


def _axes_of(problem: Problem) -> Array | None:
    """From the random inputs to the few directions of their fields, each of about unit size."""
    mapping = problem.mapping
    if not mapping.is_reduced:
        return None
    rows = mapping.cholesky[np.isin(problem.names, problem.inputs)]
    rows = rows[:, rows.any(axis=0)]
    sizes = np.linalg.norm(rows, axis=0)
    return np.asarray(rows / sizes / np.maximum(sizes, _LEAST_AXIS * sizes.max()))


def _grouped(columns: list[str]) -> Iterator[list[str]]:
    for elements in by_array(columns).values():
        yield from [elements] if len(elements) > _LONG else ([one] for one in elements)
