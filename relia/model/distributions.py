"""Marginal distributions, each as the map x(z) from a standard normal variable.

No map goes through ppf(cdf(z)), which loses the upper tail beyond z = 8. Each uses log Φ, or the
tail that z is in, and keeps its accuracy to |z| = 30.
"""

import contextlib
import copy
import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import optimize, special

from relia.model.errors import ProblemError, finite, positive
from relia.model.records import Array

MAX_SKEWNESS = 2 * math.sqrt(2)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """For SciPy's moments and far quantiles, which warn freely. Their values are checked."""
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        yield


class Distribution:
    """A law given by `mean` and one of `std` and `cov` (std = cov |mean|)."""

    positive_only = False

    def __init__(self, mean: float, std: float | None = None, *, cov: float | None = None) -> None:
        self.mean = finite("mean", mean)
        if (std is None) == (cov is None):
            raise ProblemError("give one of std and cov" + ("" if std is None else ", not both"))
        if self.positive_only and self.mean <= 0:
            raise ProblemError(f"a {type(self).__name__} mean must be positive, not {mean:g}")
        if cov is not None:
            if self.mean == 0:
                raise ProblemError("cov has no meaning when the mean is 0; give std")
            std = positive("cov", cov) * abs(self.mean)
        self.std = positive("std", std)
        try:
            if self.positive_only and not 1e-100 < self.std / self.mean < 1e100:
                raise OverflowError
            self._fit()
        except OverflowError:
            raise ProblemError(f"std / mean is too extreme in {self!r}") from None

    def _fit(self) -> None:
        """Derive the law's own parameters from the moments."""

    @property
    def skewness(self) -> float:
        raise NotImplementedError

    def from_normal(self, z: Array) -> Array:
        """The value x whose probability of not being exceeded is Φ(z)."""
        raise NotImplementedError

    def with_moments(self, mean: float, std: float) -> "Distribution":
        """The same family with other moments."""
        return type(self)(mean, std)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(mean={self.mean!r}, std={self.std!r})"


class Normal(Distribution):
    """The normal law."""

    skewness = 0.0

    def from_normal(self, z: Array) -> Array:
        return self.mean + self.std * z

    def to_normal(self, x: float) -> float:
        return (x - self.mean) / self.std


class Lognormal(Distribution):
    """The lognormal law, by the moments of X itself and not of ln X."""

    positive_only = True

    def _fit(self) -> None:
        self._log_std = math.sqrt(math.log1p((self.std / self.mean) ** 2))
        self._log_mean = math.log(self.mean) - self._log_std**2 / 2

    @property
    def skewness(self) -> float:
        cov = self.std / self.mean
        return cov * (3 + cov**2)

    def from_normal(self, z: Array) -> Array:
        return np.exp(self._log_mean + self._log_std * z)

    def to_normal(self, x: float) -> float:
        return (math.log(x) - self._log_mean) / self._log_std if x > 0 else math.nan


class Gumbel(Distribution):
    """The type I law of largest values."""

    skewness = float(12 * math.sqrt(6) * special.zeta(3) / math.pi**3)

    def from_normal(self, z: Array) -> Array:
        scale = self.std * math.sqrt(6) / math.pi
        return self.mean - scale * (np.euler_gamma + _log_hazard(-z))


class _PowerOfExponential(Distribution):
    """X = scale E^power with E unit exponential: Weibull for power > 0, Fréchet for power < 0."""

    positive_only = True
    _powers: tuple[float, float]

    def _fit(self) -> None:
        target = math.log1p((self.std / self.mean) ** 2)
        low, high = self._powers
        if not _log_moment(low, 2) < target < _log_moment(high, 2):
            raise OverflowError
        self._power = optimize.brentq(lambda p: _log_moment(p, 2) - target, low, high, xtol=1e-18)
        self._scale = self.mean / math.gamma(1 + self._power)

    @property
    def skewness(self) -> float:
        if self._power <= -1 / 3:
            return math.inf
        second, third = (math.expm1(_log_moment(self._power, k)) for k in (2, 3))
        return float((third - 3 * second) / second**1.5)

    def from_normal(self, z: Array) -> Array:
        return self._scale * np.exp(self._power * _log_hazard(z if self._power > 0 else -z))


class Weibull(_PowerOfExponential):
    """The type III law of smallest values, with lower bound 0."""

    _powers = (1e-7, 40.0)


class Frechet(_PowerOfExponential):
    """The type II law of largest values, with lower bound 0."""

    _powers = (-1e-7, -0.5 + 1e-12)


class Uniform(Distribution):
    """The uniform law, by its moments or as `Uniform(lower=2, upper=3)`."""

    skewness = 0.0

    def __init__(
        self,
        mean: float | None = None,
        std: float | None = None,
        *,
        cov: float | None = None,
        lower: float | None = None,
        upper: float | None = None,
    ) -> None:
        if mean is not None and lower is None and upper is None:
            super().__init__(mean, std, cov=cov)
            half_width = math.sqrt(3) * self.std
            self._lower, self._upper = self.mean - half_width, self.mean + half_width
        elif lower is not None and upper is not None and (mean, std, cov) == (None, None, None):
            self._lower, self._upper = finite("lower", lower), finite("upper", upper)
            if lower >= upper:
                raise ProblemError(f"lower ({lower:g}) must be less than upper ({upper:g})")
            super().__init__((lower + upper) / 2, (upper - lower) / math.sqrt(12))
        else:
            raise ProblemError("give either lower and upper, or mean with std or cov")

    def from_normal(self, z: Array) -> Array:
        from_bound = (self._upper - self._lower) * special.ndtr(-np.abs(z))
        return np.where(z < 0, self._lower + from_bound, self._upper - from_bound)


class Exponential(Distribution):
    """The exponential law, shifted to start at mean − std. With only a mean it starts at 0."""

    skewness = 2.0

    def __init__(self, mean: float, std: float | None = None, *, cov: float | None = None) -> None:
        if std is None and cov is None:
            std = positive("without std or cov, the mean", mean)
        super().__init__(mean, std, cov=cov)

    def from_normal(self, z: Array) -> Array:
        return (self.mean - self.std) - self.std * special.log_ndtr(-z)


class Gamma(Distribution):
    """The gamma law, with lower bound 0."""

    positive_only = True

    def _fit(self) -> None:
        self._shape = (self.mean / self.std) ** 2
        self._scale = self.mean / self._shape

    @property
    def skewness(self) -> float:
        return 2 * self.std / self.mean

    def from_normal(self, z: Array) -> Array:
        return self._scale * _by_tail(
            z,
            lambda p: special.gammaincinv(self._shape, p),
            lambda p: special.gammainccinv(self._shape, p),
        )


class Moments(Distribution):
    """A variable known by three moments: x = mean + std (b z + c (z² − 1)).

    This is the third-moment transform (Dawod and Fadam, Eqs. 2.4-2.5). The skewness is 6c − 4c³,
    which the triple-angle formula inverts without the printed form's singularity at zero.
    """

    skewness = 0.0

    def __init__(
        self,
        mean: float,
        std: float | None = None,
        skewness: float = 0.0,
        *,
        cov: float | None = None,
    ) -> None:
        super().__init__(mean, std, cov=cov)
        self.skewness = finite("skewness", skewness)
        if abs(self.skewness) > MAX_SKEWNESS:
            raise ProblemError(
                f"skewness {self.skewness:g} is beyond the third-moment transform's "
                f"range, ±2√2 = ±{MAX_SKEWNESS:.3f}"
            )
        self.c = math.sqrt(2) * math.sin(math.asin(self.skewness / MAX_SKEWNESS) / 3)
        self.b = math.sqrt(max(0.0, 1 - 2 * self.c**2))

    def from_normal(self, z: Array) -> Array:
        return self.mean + self.std * (self.b * z + self.c * (z * z - 1))

    def with_moments(self, mean: float, std: float) -> "Moments":
        return Moments(mean, std, self.skewness)

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, skewness={self.skewness!r})"


class ScipyLaw(Distribution):
    """A frozen continuous `scipy.stats` law. Its moments may be infinite or NaN."""

    @quietly()
    def __init__(self, law: Any) -> None:
        if np.ndim(law.median()) or not np.isfinite(law.median()):
            raise ProblemError(f"scipy.stats.{law.dist.name} needs valid, scalar parameters")
        self._law, self._shift, self._stretch = law, 0.0, 1.0
        self.mean, self.std = float(law.mean()), float(law.std())

    @property
    def skewness(self) -> float:
        with quietly():
            return float(self._law.stats("s"))

    def from_normal(self, z: Array) -> Array:
        return self._shift + self._stretch * _by_tail(z, self._law.ppf, self._law.isf)

    def with_moments(self, mean: float, std: float) -> "ScipyLaw":
        """The same shape, moved and stretched."""
        moved, ratio = copy.copy(self), std / self.std
        moved.mean, moved.std = mean, std
        moved._shift, moved._stretch = (
            mean + ratio * (self._shift - self.mean),
            ratio * self._stretch,
        )
        return moved

    def __repr__(self) -> str:
        arguments = [f"{float(value)!r}" for value in self._law.args]
        arguments += [f"{key}={float(value)!r}" for key, value in sorted(self._law.kwds.items())]
        return f"scipy.stats.{self._law.dist.name}({', '.join(arguments)})"


def _log_hazard(z: Array) -> Array:
    """ln(−ln(1 − Φ(z))). Far below zero that is ln Φ(z), which does not underflow."""
    return np.where(z < -30, special.log_ndtr(z), np.log(-special.log_ndtr(-np.maximum(z, -30))))


def _log_moment(power: float, order: int) -> float:
    """ln(E[X^order] / E[X]^order) for X = E^power."""
    if abs(power) < 1e-3:  # the series of ln Γ(1 + p), where the difference below cancels
        return sum(
            float(special.zeta(k)) / k * (-power) ** k * (order**k - order) for k in range(2, 8)
        )
    return math.lgamma(1 + order * power) - order * math.lgamma(1 + power)


def _by_tail(z: Array, lower_quantile: Any, upper_quantile: Any) -> Array:
    z = np.asarray(z, dtype=float)
    tail, below = np.asarray(special.ndtr(-np.abs(z))), z < 0
    x = np.empty_like(z)
    x[below], x[~below] = lower_quantile(tail[below]), upper_quantile(tail[~below])
    return x
