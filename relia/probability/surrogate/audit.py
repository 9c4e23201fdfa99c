"""The estimate: the surrogate's Pf, corrected by the model's own answers at random points.

With π the surrogate's chance of failure, and points drawn from the pool with the density p,

    Pf = E_φ[π] + E_p[(1(G ≤ 0) − π) φ/p].

This difference estimator is unbiased within the pool's set, however wrong the surrogate is. Every
batch of calls is such an audit of the surrogate before it. They are weighted by the variance that
each surrogate expected, so the last ones count most.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relia.probability.surrogate.pool import Pool
from relia.records import Array

LEAST_AUDIT = 20  # points, before it may stop
_QUANTILE = 2.1  # Student's for 95%, at the few errors that an audit sees
_OUTSIDE = 0.1  # of the doubt: the error allowed for what lies outside the pool's set
_LATER_RISE = 0.5  # of a later rise in Pf: the error that an earlier surrogate is held to have had


class Audit(NamedTuple):
    """A batch of points drawn from a pool, before the model has been run at them."""

    u: Array
    weights: Array
    chances: Array  # of failure, by the surrogate
    pf: float  # the surrogate's
    doubt: float  # the standard deviation that it expects of a term
    pool_variance: float


def audit_of(pool: Pool, sizes: Array, rng: np.random.Generator, count: int) -> Audit:
    """Points drawn in proportion to `sizes`."""
    rows, doubts = pool.drawn(rng, count, sizes), pool.doubts
    weights = pool.weights[rows] / sizes[rows] * sizes.sum()
    doubt = math.sqrt(doubts @ (doubts / sizes) * sizes.sum())
    return Audit(pool.u[rows], weights, pool.chances[rows], pool.pf, doubt, pool.variance)


class Verdict(NamedTuple):
    pf: float
    low: float
    high: float
    points: float  # how many equally weighted ones the audits are worth

    @property
    def std_error(self) -> float:
        return (self.high - self.low) / (2 * _QUANTILE)

    def is_narrow(self, target_cov: float) -> bool:
        return self.points >= LEAST_AUDIT and self.std_error <= target_cov * self.pf


class Audits(list[tuple[Audit, Array]]):
    """Each with the model's values of g. Unless `on_nan` is "safe" or "fail", a run without a
    value counts as the surrogate expects."""

    def verdict(self, on_nan: str) -> Verdict:
        outcomes = [
            np.where(np.isnan(g), {"safe": 0.0, "fail": 1.0}.get(on_nan, audit.chances), g <= 0)
            for audit, g in self
        ]
        return _verdict([audit for audit, _ in self], outcomes)

    def reported(self, on_nan: str) -> tuple[Verdict, list[str]]:
        """With an interval that covers whatever the runs without a value are, and remarks."""
        verdict, values = self.verdict(on_nan), np.concatenate([g for _, g in self])
        remarks = [f"The surrogate's Pf was corrected by {len(values):,} runs at random points."]
        if np.isnan(values).any():
            safe, failing = self.verdict("safe"), self.verdict("fail")
            remarks.append(
                f"{np.isnan(values).sum()} of them gave no value: Pf is {safe.pf:.2e} if those are "
                f"safe, and {failing.pf:.2e} if they fail."
            )
            if on_nan == "error":
                low, high = min(verdict.low, safe.low), max(verdict.high, failing.high)
                verdict = verdict._replace(low=low, high=high)
                remarks.append("The interval covers both.")
        if not verdict.low:
            remarks.append(
                "Too few of them were failures to bound Pf from below; rely on the upper end."
            )
        return verdict, remarks


def _verdict(audits: Sequence[Audit], outcomes: Sequence[Array]) -> Verdict:
    terms = [(failed - a.chances) * a.weights for a, failed in zip(audits, outcomes, strict=True)]
    witnessed = [(failed * a.weights).mean() for a, failed in zip(audits, outcomes, strict=True)]
    pfs, doubts, pools = np.array([(a.pf, a.doubt, a.pool_variance) for a in audits]).T
    counts, last = np.array([*map(len, terms)]), audits[-1]
    # A surrogate that was sure, and was then found to have missed a region, must not count much.
    missed = _LATER_RISE * np.maximum(last.pf - pfs, 0)
    weights = 1 / (doubts**2 / counts + pools + missed**2)
    weights /= weights.sum()
    pf = max(0.0, float(weights @ (pfs + [own.mean() for own in terms])))
    seen = float(weights**2 @ ([(own**2).mean() for own in terms] / counts + pools))
    expected = float(weights**2 @ (doubts**2 / counts + pools))
    expected += (_OUTSIDE * min(last.doubt, last.pf)) ** 2

    # The variance grows with Pf, as that of a count does; so a score interval, as Wilson's.
    unit = max(expected / float(weights @ pfs), seen / max(pf, math.sqrt(seen), 1e-300))
    centre = pf + _QUANTILE**2 * unit / 2
    high = centre + _QUANTILE * math.sqrt(unit * (pf + _QUANTILE**2 * unit / 4))
    # The last surrogate counts as one more failure, which matters only if few were seen.
    blended = min(1.0, high, (pf + unit) / (1 + unit / last.pf))
    # Only failures that the model has shown can bound Pf from below.
    low = min(blended, pf**2 / high, float(weights @ witnessed))
    return Verdict(blended, low, min(1.0, high), 1 / float(weights**2 @ (1 / counts)))
