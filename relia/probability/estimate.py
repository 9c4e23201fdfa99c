"""The result of a sampling estimator, and its 95% interval."""

import math
from dataclasses import dataclass

from scipy import special

from relia.records import Record


def generalised_index(pf: float) -> float:
    """β = −Φ⁻¹(pf)."""
    return float(-special.ndtri(pf))


@dataclass(frozen=True, repr=False, eq=False)
class Estimate(Record):
    """A failure probability, with its standard error and 95% interval (low, high)."""

    method: str
    pf: float
    std_error: float
    interval: tuple[float, float]
    calls: int
    message: str

    @property
    def beta(self) -> float:
        return generalised_index(self.pf)

    @property
    def cov(self) -> float:
        """The standard error over pf; infinite if no failure was seen."""
        return self.std_error / self.pf if self.pf else math.inf

    def _rows(self) -> list[tuple[str, str]]:
        low, high = self.interval
        return [
            ("method", self.method),
            ("message", self.message),
            ("pf", f"{self.pf:.4g}"),
            ("95% interval", f"{low:.4g} to {high:.4g}"),
            ("cov", f"{self.cov:.3f}"),
            ("beta", f"{self.beta:.4f}"),
            ("calls", f"{self.calls:,}"),
        ]


def from_count(method: str, failures: float, samples: float, calls: int) -> Estimate:
    """A share of failures, with the exact (Clopper-Pearson) interval."""
    pf, safe = failures / samples, samples - failures
    low = float(special.betaincinv(failures, safe + 1, 0.025)) if failures else 0.0
    high = float(special.betaincinv(failures + 1, safe, 0.975)) if safe else 1.0
    message = f"{failures:,} of {samples:,} samples failed."
    if not failures:
        message += f" That does not make Pf zero: its upper bound is {high:.3g}."
    return Estimate(method, pf, math.sqrt(pf * (1 - pf) / samples), (low, high), calls, message)


def from_mean(
    method: str,
    mean: float,
    std_error: float,
    calls: int,
    message: str,
    *,
    degrees: float,
    complement: bool = False,
) -> Estimate:
    """A mean of positive terms, which estimates Pf or, with `complement`, 1 − Pf.

    Such a mean is skewed upwards, so the Student interval is taken on its logarithm.
    """
    if mean > 0 and degrees > 0:
        factor = math.exp(min(700.0, special.stdtrit(degrees, 0.975) * std_error / mean))
        low, high = min(1.0, mean / factor), min(1.0, mean * factor)
    else:
        low, high = 0.0, 1.0
        message += " Too few samples crossed the limit state to bound Pf."
    mean = min(1.0, mean)
    if complement:
        mean, low, high = 1 - mean, 1 - high, 1 - low
    return Estimate(method, float(mean), float(std_error), (low, high), calls, message)
