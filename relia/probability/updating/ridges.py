"""Normal laws that follow the ridge on which precise readings leave the variables.

A `Ridge` maps standard normals v to u. It narrows them across the ridge, and then shifts them
across it by an amount that depends only on their place along it. Such a shear keeps volumes and
can be undone exactly, so the density is right however poorly the ridge has been followed.
"""

import math

import numpy as np

from relia.probability.mixture import Gaussian
from relia.probability.updating.likelihood import Likelihood
from relia.probability.updating.peaks import Peak
from relia.records import Array, Mask

_MOST_ROUNDS, _ON_CREST, _TINY = 25, 0.2, 1e-300  # of Broyden's method; in widths of the ridge
_PROBES, _PROBE_SPREAD, _STRAIGHT = 16, 1.5, 0.7  # the last in widths of the ridge
_BLOCK_NUMBERS = 2**21
_MOVED = 0.1  # in v; a coordinate that a condition has moved so far is fitted too


class Ridge:
    def __init__(self, likelihood: Likelihood, peak: Peak, rng: np.random.Generator) -> None:
        self._likelihood, self.peak = likelihood, peak
        self._known: tuple[Array, Array] = peak.u[:0], peak.u[:0]  # the last points, and their v
        self._is_bent, self._at_peak = False, np.zeros(len(peak.axes))
        if likelihood.is_free:
            probes = peak.u + _PROBE_SPREAD * rng.standard_normal((_PROBES, len(peak.u)))
            crests = self._crests(np.vstack([peak.u, probes]))
            bends = np.linalg.norm((crests[1:] - crests[0]) / peak.spreads, axis=1)
            self._is_bent, self._at_peak = bool(bends.mean() > _STRAIGHT), crests[0]

    def to_u(self, v: Array) -> Array:
        u = self.peak.centre + self.peak.scaled(v)
        return u + self._shift(u)

    def to_v(self, u: Array) -> Array:
        """All the parts of a mixture ask about the same points in turn."""
        if u is not self._known[0]:
            self._known = u, self.peak.scaled(u - self._shift(u) - self.peak.centre, -1)
        return self._known[1]

    def _shift(self, u: Array) -> Array | float:
        if not (self._is_bent and len(u)):
            return 0.0
        blocks = np.array_split(u, 1 + len(u) * self.peak.slopes.size // _BLOCK_NUMBERS)
        crests = np.vstack([self._crests(block) for block in blocks if len(block)])
        return (crests - self._at_peak) @ self.peak.axes

    def _crests(self, u: Array) -> Array:
        """The likeliest coordinates across the ridge, at each point's place along it."""
        peak, readings, rows = self.peak, self._likelihood.readings, np.arange(len(u))
        along, across = u - u @ peak.axes.T @ peak.axes, np.tile(peak.axes @ peak.u, (len(u), 1))
        slopes, reach = np.tile(peak.slopes @ peak.axes.T, (len(u), 1, 1)), np.ones((len(u), 1))

        def errors_at(s: Array) -> Array:
            return self._likelihood.terms(along[rows] + s @ peak.axes)[:, :readings]

        def cost(s: Array, errors: Array) -> Array:
            return np.asarray(np.square(s).sum(axis=1) + np.square(errors).sum(axis=1))

        errors = errors_at(across)
        rows = rows[np.isfinite(cost(across, errors))]
        for _ in range(_MOST_ROUNDS):
            if not len(rows):
                break
            s, r, own = across[rows], errors[rows], slopes[rows]
            curvature = np.eye(len(peak.axes)) + own.mT @ own
            steps = (
                -reach[rows]
                * np.linalg.solve(curvature, s[..., None] + own.mT @ r[..., None])[..., 0]
            )
            found = errors_at(s + steps)
            better = cost(s + steps, found) < cost(s, r)
            missed = found - r - (own @ steps[..., None])[..., 0]
            turn = steps / (np.square(steps).sum(axis=1, keepdims=True) + _TINY)
            taken, reach[rows] = rows[better], np.where(better[:, None], 1.0, reach[rows] / 3)
            slopes[taken] += missed[better, :, None] * turn[better, None]
            across[taken], errors[taken] = (s + steps)[better], found[better]
            rows = rows[np.linalg.norm(steps / peak.spreads, axis=1) > _ON_CREST]
        return across


class OnRidge(Gaussian):
    """The law of u when v has the law `inner`, made so many times `wider` across the ridge."""

    def __init__(self, ridge: Ridge, inner: Gaussian, wider: float = 1.0) -> None:
        self._ridge, self._inner, self._wider = ridge, inner, wider
        super().__init__(ridge.peak.centre + ridge.peak.scaled(inner.mean))

    def place(self, normals: Array) -> Array:
        return self._ridge.to_u(self._widened(self._inner.place(normals), self._wider))

    def log_density(self, u: Array) -> Array:
        v, spreads = self._widened(self._ridge.to_v(u), 1 / self._wider), self._ridge.peak.spreads
        return self._inner.log_density(v) - np.log(self._wider * spreads).sum()

    def _widened(self, v: Array, factor: float) -> Array:
        axes = self._ridge.peak.axes
        return v if factor == 1 else v + (factor - 1) * (v - self._inner.mean) @ axes.T @ axes

    def unit(self) -> Gaussian:
        return OnRidge(self._ridge, self._inner.unit())

    def refitted(self, u: Array, weights: Array, effective: float, anchor: Array) -> Gaussian:
        ridge = self._ridge
        v, anchor = ridge.to_v(u), ridge.peak.scaled(anchor - ridge.peak.centre, -1)
        return OnRidge(ridge, self._inner.refitted(v, weights, effective, anchor))

    def guards(self) -> list[Gaussian]:
        """The ridge may widen, and far from a reading its likelihood may level off."""
        ridge, (broad,) = self._ridge, self._inner.guards()
        wider = OnRidge(ridge, self._inner.unit(), 1 + 2 / math.sqrt(len(ridge.peak.axes)))
        return [OnRidge(ridge, broad), wider, Gaussian(self.mean)]


class Among(Gaussian):
    """`inner` in the chosen coordinates, and standard normal in the rest.

    A fit in all of them would take the shape of the few that matter for noise.
    """

    def __init__(self, chosen: Mask, inner: Gaussian) -> None:
        self._chosen, self._inner, mean = chosen, inner, np.zeros(len(chosen))
        mean[chosen] = inner.mean
        super().__init__(mean)

    def place(self, normals: Array) -> Array:
        u = normals.copy()
        u[:, self._chosen] = self._inner.place(normals[:, self._chosen])
        return u

    def log_density(self, u: Array) -> Array:
        own = u[:, self._chosen]
        rest = np.einsum("ij,ij->i", u, u) - np.square(own).sum(axis=1)
        return self._inner.log_density(own) - rest / 2

    def unit(self) -> Gaussian:
        return Among(self._chosen, self._inner.unit())

    def refitted(self, u: Array, weights: Array, effective: float, anchor: Array) -> Gaussian:
        chosen = self._chosen
        return Among(chosen, self._inner.refitted(u[:, chosen], weights, effective, anchor[chosen]))

    def guards(self) -> list[Gaussian]:
        return [Among(self._chosen, guard) for guard in self._inner.guards()]


def law_at(likelihood: Likelihood, peak: Peak, rng: np.random.Generator) -> Gaussian:
    """A unit normal at the peak, as narrow as the readings make it there."""
    v = peak.scaled(peak.u - peak.centre, -1) if len(peak.axes) else peak.u
    chosen = peak.directions | peak.slopes.any(axis=0) | (np.abs(v) > _MOVED)
    law = Among(chosen, Gaussian(v[chosen])) if 0 < chosen.sum() < len(v) else Gaussian(v)
    return OnRidge(Ridge(likelihood, peak, rng), law) if len(peak.axes) else law
