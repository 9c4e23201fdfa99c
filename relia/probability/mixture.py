"""Mixtures of normals in standard normal space, to sample from and to fit."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from relia.records import Array
from relia.search.result import FormResult

_PRIOR_SAMPLES = 4.0  # the weight of the unit covariance in a fit
_LEAST_VARIANCE = 0.02


class Gaussian:
    """Standard deviations `spread` along the rows of `axes`, or one spread in every direction."""

    def __init__(self, mean: Array, spread: float | Array = 1.0, axes: Array | None = None) -> None:
        self.mean, self.spread, self.axes = mean, np.broadcast_to(spread, mean.shape), axes

    def place(self, normals: Array) -> Array:
        """Points of this law from standard normal ones, whose first column goes along the mean.

        The symmetric root of the covariance is used: unlike `axes`, it does not hang on rounding
        where spreads are equal, so another machine draws the same points.
        """
        if self.axes is None:
            return self.mean + normals * self.spread
        mirror = self.mean.copy()  # a Householder reflection takes the first axis to the mean's
        mirror[0] += (1 if mirror[0] > -1e-3 else -1) * (math.hypot(*self.mean) + 2e-3)
        turned = normals - 2 * np.outer(normals @ mirror, mirror) / (mirror @ mirror)
        return self.mean + (turned @ self.axes.T * self.spread) @ self.axes

    def broadened(self, pull: float = 1.0) -> "Gaussian":
        """A wider copy, which bounds the weights in the wings. `pull` scales its mean."""
        stretch = 1 + 1 / math.sqrt(len(self.mean))
        return Gaussian(pull * self.mean, stretch * np.maximum(self.spread, 1), self.axes)

    def guards(self) -> list["Gaussian"]:
        """What an adaptive density draws from beside this fit."""
        return [self.broadened(0.85)]

    def unit(self) -> "Gaussian":
        return Gaussian(self.mean)

    def refitted(self, u: Array, weights: Array, effective: float, anchor: Array) -> "Gaussian":
        return fit(u, weights, effective, anchor)

    def log_density(self, u: Array) -> Array:
        """Without the constant that every normal law of this dimension shares."""
        offsets = u - self.mean if self.axes is None else (u - self.mean) @ self.axes.T
        return -((offsets / self.spread) ** 2).sum(axis=1) / 2 - np.log(self.spread).sum()


class Mixture:
    def __init__(self, parts: Sequence[Gaussian], shares: Sequence[float] | Array) -> None:
        self.parts, self.shares = list(parts), np.asarray(shares) / np.sum(shares)

    def sample(self, rng: np.random.Generator, count: int, stratified: bool = False) -> Array:
        """With `stratified`, each part gets its share of the points, as a Latin hypercube."""
        if stratified:
            edges = np.floor(np.append(0, np.cumsum(self.shares)) * count + rng.random())
            counts = np.diff(np.minimum(edges, count)).astype(int)
        else:
            counts = rng.multinomial(count, self.shares)
        draw = _latin_hypercube if stratified else np.random.Generator.standard_normal
        sized = zip(self.parts, counts, strict=True)
        return np.vstack([part.place(draw(rng, (size, len(part.mean)))) for part, size in sized])

    def log_parts(self, u: Array) -> Array:
        """The log of each part's term of the density, a row per part."""
        with np.errstate(divide="ignore"):
            return np.array([p.log_density(u) for p in self.parts]) + np.log(self.shares)[:, None]

    def log_weights(self, u: Array) -> Array:
        """The log of the standard normal density over this one."""
        return -(u * u).sum(axis=1) / 2 - np.logaddexp.reduce(self.log_parts(u), axis=0)


def form_shares(designs: Sequence[FormResult]) -> Array:
    """In proportion to each Φ(−|β|), with a floor, since FORM can misjudge a region badly."""
    shares = special.softmax(special.log_ndtr([-abs(design.beta) for design in designs]))
    return np.asarray(0.8 * shares + 0.2 / len(designs))


def fit(u: Array, weights: Array, effective: float, anchor: Array) -> Gaussian:
    """A normal for weighted points worth `effective` independent ones, shrunk against their noise.

    The mean shrinks towards the line through `anchor` (James-Stein), and the covariance towards
    one variance along the mean and one across it (Ledoit-Wolf). Otherwise the errors of n²/2
    entries would cost more than the fit gains.
    """
    size, weights = u.shape[1], weights / weights.sum()
    mean = weights @ u
    covariance = (u - mean).T * weights @ (u - mean)
    trust = effective / (effective + _PRIOR_SAMPLES)
    total = float(np.trace(covariance))

    on_line = anchor * (anchor @ mean) / (anchor @ anchor or 1.0)
    mean = on_line + _kept(mean - on_line, max(total, size / 2) / effective) * (mean - on_line)
    along = np.outer(mean, mean) / (mean @ mean or 1.0)
    variance = float((along * covariance).sum())
    simple = variance * along + (total - variance) / max(1, size - 1) * (np.eye(size) - along)
    noise = ((covariance**2).sum() + total**2) / effective
    covariance = simple + _kept(covariance - simple, noise) * (covariance - simple)

    variances, axes = np.linalg.eigh(trust * covariance + (1 - trust) * np.eye(size))
    # Too wide costs a little and too narrow a lot; in many dimensions even a little adds up.
    spread = np.sqrt(np.maximum(variances, _LEAST_VARIANCE) * (1 + 0.5 / math.sqrt(size)))
    return Gaussian(trust * mean + (1 - trust) * anchor, spread, axes.T)


def _kept(departure: Array, noise: float) -> float:
    """The share of a departure that stands out from noise of the given squared size."""
    return max(0.0, 1 - noise / (float((departure**2).sum()) or 1.0))


def _latin_hypercube(rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    strata = rng.permuted(np.tile(np.arange(shape[0]), (shape[1], 1)), axis=1).T
    return special.ndtri((strata + rng.random(shape)) / max(1, shape[0]))
