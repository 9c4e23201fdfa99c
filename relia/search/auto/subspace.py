"""Gradients for fewer than n calls, when they lie in the span of earlier ones.

A limit state often depends on its variables through k < n sums or products. Its gradients then stay
in an active subspace of dimension k, in the coordinates that make those sums straight: z, x or
ln x. A gradient there costs k differences, and one more in a random direction as a test.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from relia.joint.transforms import Transform
from relia.records import Array, Mask
from relia.search.point import norm

Derivatives = Callable[[Array], Array]  # along each row of a matrix

_NEGLIGIBLE = 1e-4  # of a gradient; forward differences are about a hundred times better


class Subspace:
    """The gradients seen so far, in each of the three coordinates."""

    def __init__(self, mapping: Transform, rng: np.random.Generator) -> None:
        self._mapping, self._rng = mapping, rng
        self._seen: list[list[Array]] = [[], [], []]
        self.active = np.zeros(mapping.cholesky.shape[1], dtype=bool)  # has G ever depended on it?
        self._is_turned = mapping.correlated and not mapping.is_reduced  # else z stands for u

    def gradient(self, u: Array, derivatives: Derivatives) -> Array:
        if len(u) <= 2:  # a span and its test would cost as much
            return self.note(derivatives(np.eye(len(u))))
        rates = self._rates(u)
        spans = [self._span(seen, rate) for seen, rate in zip(self._seen, rates, strict=True)]
        gradient = self._within_active(spans, derivatives) + self._of_inactive(derivatives)
        in_z = gradient
        if self._is_turned and np.isfinite(gradient).all():
            in_z = linalg.solve_triangular(self._mapping.cholesky, gradient, trans="T", lower=True)
        for seen, rate, span in zip(self._seen, rates, spans, strict=True):
            if norm(gradient - (span @ gradient) @ span) > _NEGLIGIBLE * norm(gradient):
                seen.append(in_z / rate)
        return self.note(gradient)

    def note(self, gradient: Array) -> Array:
        self.active |= gradient != 0
        return gradient

    def _within_active(self, spans: list[Array], derivatives: Derivatives) -> Array:
        """Measure along the smallest span and one random direction across it; the rest if need be.

        The test wastes nothing: a random direction is as good as any other as part of a basis.
        """
        smallest = min(spans, key=len)
        if len(smallest) + 1 >= self.active.sum():
            axes = np.eye(len(self.active))[self.active]
            return derivatives(axes) @ axes if len(axes) else np.zeros(len(self.active))
        across = complement(smallest, self.active, self._rng)
        first = np.vstack([smallest, across[:1]])
        slopes = derivatives(first)
        for span in spans:
            if len(span) == len(smallest) and np.isfinite(slopes).all():
                fitted = np.linalg.lstsq(smallest @ span.T, slopes[:-1])[0] @ span
                # One of k random directions sees about 1/√k of what the span misses.
                missed = abs(fitted @ across[0] - slopes[-1]) * len(across) ** 0.5
                if missed < _NEGLIGIBLE * norm(slopes):
                    return fitted * self.active
        return slopes @ first + derivatives(across[1:]) @ across[1:]

    def _of_inactive(self, derivatives: Derivatives) -> Array:
        """Variables that G has not depended on keep their own axes, and so their exact zero."""
        if not self.active.all():
            axes = np.eye(len(self.active))[~self.active]
            one_by_one = len(axes) == 1 or not self.active.any()
            if one_by_one or derivatives(self._rng.standard_normal((1, len(axes))) @ axes).any():
                return derivatives(axes) @ axes
        return np.zeros(len(self.active))

    def _rates(self, u: Array) -> Array:
        """The derivatives of z, x and ln x by z, a row each; 1 where that has no meaning."""
        if self._mapping.is_reduced:
            return np.ones((3, len(u)))
        x, slopes = self._mapping.linearised(u)
        rates = np.array([np.ones(len(u)), slopes, slopes / x])
        return np.where(np.isfinite(rates) & (rates != 0), rates, 1.0)

    def _span(self, seen: list[Array], rate: Array) -> Array:
        """An orthonormal basis, in u, of what those gradients would be at the present point."""
        rows = np.empty((0, len(rate)))
        for gradient in seen:
            here = gradient * rate
            if self._is_turned:
                here = here @ self._mapping.cholesky
            rows = extended(rows, here * self.active, _NEGLIGIBLE * norm(here))
        return rows


def extended(rows: Array, vector: Array, least: float) -> Array:
    """Orthonormal `rows`, with the part of `vector` across them if it is longer than `least`."""
    rest = vector - (rows @ vector) @ rows
    if not norm(rest) > least:
        return rows
    rest -= (rows @ rest) @ rows
    return np.vstack([rows, rest / norm(rest)])


def complement(rows: Array, within: Mask, rng: np.random.Generator) -> Array:
    """A random orthonormal basis across `rows`, of the variables in the mask `within`."""
    size = int(within.sum())
    basis = np.zeros((size - len(rows), len(within)))
    if len(basis):
        columns = np.hstack([rows[:, within].T, rng.standard_normal((size, len(basis)))])
        basis[:, within] = np.linalg.qr(columns)[0].T[len(rows) :]
    return basis
