"""What a process sees of a point: the correlated normals z, and the terms of its trend.

Most limit states are near to linear in x or in ln x, so the trend has both x and z.
"""

import math

import numpy as np

from relia.probability.surrogate.process import BLOCKS, Inputs
from relia.problem.problem import Problem
from relia.records import Array, Rows

_GRID = np.arange(-256, 257) / 32  # of z
_KNOTS = (0.0, 0.4, 0.7, 1.0)  # of the way to a plane
_LARGEST_TERM = 1e3  # of a heavy-tailed variable


class Features:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._table = problem.mapping.from_normals(np.outer(_GRID, np.ones(len(problem.names))))
        below, self._median, above = self._table[np.searchsorted(_GRID, [-1.5, 0, 1.5])]
        self._spread = np.where(np.abs(above - below) > 0, np.abs(above - below) / 3, 1.0)

    def of(self, u: Array, subsets: list[list[int]], planes: Array) -> list[Inputs]:
        """For each subset of the variables. The trend bends on the way to the points `planes`."""
        is_reduced = self.problem.mapping.is_reduced  # a smooth field is seen in its few directions
        z = u.copy() if is_reduced else u @ self.problem.mapping.cholesky.T
        for i, law in self.problem.discrete.items():
            z[:, i] = law.medians[law.index(z[:, i])]
        x, every = z if is_reduced else self._physical(z), []
        progress = u @ planes.T / (planes**2).sum(axis=1)
        bends = [np.maximum(progress - knot, 0) for knot in _KNOTS]
        for subset in subsets:
            own = z[:, subset]
            every.append(Inputs(own, np.column_stack([*trend_terms(own, x[:, subset]), *bends])))
        return every

    def _physical(self, z: Array) -> Array:
        """x, standardised. A table spares the laws' quantiles, some of which are slow."""
        with np.errstate(all="ignore"):
            if self.problem.laws_have_expressions:
                x = self.problem.mapping.from_normals(z)
            else:
                place = np.clip((z - _GRID[0]) / (_GRID[1] - _GRID[0]), 0, len(_GRID) - 1.001)
                below, columns = place.astype(int), np.arange(z.shape[1])
                x = self._table[below, columns]
                x += (place - below) * (self._table[below + 1, columns] - x)
            x = np.nan_to_num((x - self._median) / self._spread)
        return np.clip(x, -_LARGEST_TERM, _LARGEST_TERM)


def trend_terms(z: Array, x: Array) -> list[Array]:
    scale = 1 / math.sqrt(z.shape[1])
    squares = scale * (z**2 - 1) / 4
    return [np.ones(len(z)), squares.sum(axis=1), scale * z, scale * x, squares]


def blocks_of(inputs: Inputs) -> Rows:
    """Of the trend's terms: a constant, the sum of the squares, z, x, each square, the bends."""
    counts = [1, 1, *[inputs.z.shape[1]] * 3]
    return np.repeat(np.arange(BLOCKS), [*counts, inputs.trend.shape[1] - sum(counts)])
