"""A history as a recurrence: each element a sparse polynomial of the inputs and of those before it.

A response to fifty pulses depends on them all, and they interact, which 150 runs cannot show. But
one step depends only on the last few steps and on a few inputs. The terms are chosen by orthogonal
forward regression (Chen, Billings and Luo, 1989), for each element apart.
"""

import math

import numpy as np

from relia.records import Array

Term = tuple[int, ...]  # the factors of a product, by their columns

_LAGS = 4  # the state of two masses
_DEGREE = 3  # a hardening spring
_RUNS_PER_TERM, _FOLDS = 4, 5
_EXACT = 1e-10  # of a sum of squares: what is left of it is rounding
_LARGEST = 30.0  # standard deviations of an element, where a recurrence that diverges is held


class Recurrence:
    """Of the columns of `y`, on the columns of `x`, which are of order 1."""

    def __init__(self, x: Array, y: Array) -> None:
        self._mean, self._std = y.mean(axis=0), np.where(y.std(axis=0) > 0, y.std(axis=0), 1.0)
        y = (y - self._mean) / self._std
        size, self._steps = x.shape[1], []
        for k in range(y.shape[1]):
            first = max(0, k - _LAGS)
            terms, coefficients = _sparse_fit(np.hstack([x, y[:, first:k]]), y[:, k], k - first)
            # In the table of factors the history follows the inputs, and the last row is 1.
            rows = [[j + first * (j >= size) for j in term] + [-1] * _DEGREE for term in terms]
            factors = np.array([row[:_DEGREE] for row in rows], dtype=int).reshape(-1, _DEGREE)
            self._steps.append((factors.T, coefficients))

    def __call__(self, x: Array) -> Array:
        size = x.shape[1]
        table = np.ones((size + len(self._steps) + 1, len(x)))
        table[:size] = x.T
        for k, (factors, coefficients) in enumerate(self._steps):
            y = coefficients @ math.prod(table[rows] for rows in factors)
            table[size + k] = np.maximum(np.minimum(y, _LARGEST), -_LARGEST)
        is_known = np.isfinite(x).all(axis=1, keepdims=True)
        return np.where(is_known, self._mean + self._std * table[size:-1].T, np.nan)


def cross_validated(x: Array, y: Array) -> Array:
    """Each run less what a recurrence that has not seen it gives, from its inputs alone."""
    misses, folds = np.empty_like(y), np.arange(len(y)) % _FOLDS
    for held in (folds == fold for fold in range(_FOLDS)):
        misses[held] = y[held] - Recurrence(x[~held], y[~held])(x[held])
    return misses


def _sparse_fit(x: Array, y: Array, lags: int) -> tuple[list[Term], Array]:
    """Each term that is taken makes candidates of its products with every column.

    The last columns, the `lags`, are taken first: one can pass for another, and hide its products.
    """
    count, size = x.shape
    terms, candidates = list[Term](), list[Term]([()])
    basis, rests, sizes = np.empty((count, 0)), np.ones((count, 1)), np.array([count])
    left = y.copy()
    while len(terms) * _RUNS_PER_TERM < count and left @ left > _EXACT * count:
        squares = np.einsum("ij,ij->j", rests, rests)
        gains = (left @ rests) ** 2 / np.where(squares > _EXACT * sizes, squares, np.inf)
        # The best of so many useless terms would gain about this share (Foster and George, 1994).
        chance = -math.expm1(-2 * (math.log(len(candidates)) + 1) / (count - len(terms)))
        best = int(gains.argmax())
        if 0 < len(terms) <= lags and gains[lag := size + 1 - len(terms)]:
            best = lag
        elif terms and gains[best] < chance * (left @ left):
            break
        terms.append(term := candidates[best])
        unit = rests[:, best] / math.sqrt(squares[best])
        basis, left = np.column_stack([basis, unit]), left - unit * (unit @ left)
        rests -= np.outer(unit, unit @ rests)
        if len(term) < _DEGREE:
            new = [(*term, j) for j in range(size)] + [term * _DEGREE] * (len(term) == 1)
            columns = x[:, term].prod(axis=1, keepdims=True) * x
            columns = np.hstack([columns, x[:, term] ** _DEGREE]) if len(term) == 1 else columns
            candidates, sizes = candidates + new, np.append(sizes, np.square(columns).sum(axis=0))
            rests = np.hstack([rests, columns - basis @ (basis.T @ columns)])
    design = np.reshape([x[:, term].prod(axis=1) for term in terms], (-1, count)).T
    return terms, np.linalg.lstsq(design, y)[0].astype(float)
