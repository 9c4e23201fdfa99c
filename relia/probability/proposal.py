"""A sampling density that learns the shape of the failure regions from its own samples."""

import itertools
import math

import numpy as np
from scipy import special

from relia.probability.mixture import Gaussian, Mixture
from relia.records import Array

# Shares of the samples. A broad copy of each fit bounds the weights in the wings that the fit has
# not seen; a wide normal keeps some chance of finding a missed region.
_FITTED, _BROAD, _WIDE = 0.7, 0.24, 0.06
_MOST_FITTED = 60  # regions; more would each get too few samples to learn from
_MOST_KEPT = 3_000  # failures; more would not improve the fits


class Proposal:
    """One region per anchor, a point near its heart such as a design point."""

    def __init__(self, dimension: int) -> None:
        self._origin = np.zeros(dimension)
        self._anchors: list[Array] = []
        self.fitted: list[Gaussian] = []
        self.shares = np.empty(0)
        self._rounds: list[tuple[Mixture, int]] = []
        self._failures, self._factors = np.empty((0, dimension)), np.empty(0)
        self._crowding = np.empty(0)  # at each failure, ln of all rounds' density over φ
        self.effective = 0.0  # how many independent samples the failures so far are worth

    @property
    def regions(self) -> int:
        return len(self._anchors)

    def add(self, anchor: Array, share: float, shape: Gaussian | None = None) -> None:
        self._anchors.append(anchor)
        self.fitted.append(shape or Gaussian(anchor))
        self.shares = np.append(self.shares, share)

    def mixture(self) -> Mixture:
        guards = [part.guards() for part in self.fitted]
        nearest = min(math.hypot(*anchor) for anchor in self._anchors)
        wide = Gaussian(self._origin, max(1.5, nearest / 1.5))
        shares = self.shares / self.shares.sum()
        broad = [_BROAD * s / len(own) for s, own in zip(shares, guards, strict=True) for _ in own]
        parts = [*self.fitted, *itertools.chain(*guards), wide]
        return Mixture(parts, [*_FITTED * shares, *broad, _WIDE])

    def learn(self, drawn_from: Mixture, count: int, failures: Array, factors: Array) -> None:
        """Refit each region to all failures so far, given those of one more round of samples.

        Each failure counts with its factor, which is 1 unless it stands for a stretch of a band.
        """
        if self.regions > _MOST_FITTED:
            self.effective = math.inf
        if len(self._failures) > _MOST_KEPT or self.regions > _MOST_FITTED:
            return
        # Weigh every point against all rounds together, so that an early stray does not dominate.
        earlier = [math.log(size) - mixture.log_weights(failures) for mixture, size in self._rounds]
        earlier = np.logaddexp.reduce([np.full(len(failures), -math.inf), *earlier], axis=0)
        self._rounds.append((drawn_from, count))
        u = self._failures = np.vstack([self._failures, failures])
        latest = math.log(count) - drawn_from.log_weights(u)
        self._crowding = np.logaddexp(np.append(self._crowding, earlier), latest)
        self._factors = np.append(self._factors, factors)
        if not self._factors.any():
            return
        with np.errstate(divide="ignore"):
            weights = special.softmax(np.log(self._factors) - self._crowding)
        self.effective = 1 / float(weights @ weights)
        regions = Mixture([part.unit() for part in self.fitted], self.shares)
        owned = weights * special.softmax(regions.log_parts(u), axis=0)
        for i, own in enumerate(owned):
            if own.sum() > 1e-100:
                effective = float(own.sum() ** 2 / (own @ own))
                self.fitted[i] = self.fitted[i].refitted(u, own, effective, self._anchors[i])
        self.shares = 0.85 * owned.sum(axis=1) + 0.15 / self.regions
