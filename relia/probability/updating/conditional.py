"""Pf given the evidence: E[1(g ≤ 0) L] / E[L], each mean sampled from a density of its own."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from relia.probability.estimate import Estimate, from_count, from_mean
from relia.probability.sampler import RunningMean, Sampler
from relia.probability.updating.likelihood import Likelihood
from relia.probability.updating.posterior import Posterior
from relia.probability.updating.regions import Regions
from relia.probability.updating.weighted import Weighted
from relia.search.result import FormResult

# Of the target c.o.v. Together they stay well within it, since a ratio's tails are the longer.
_OF_FAILURES, _OF_FREE_EVIDENCE, _OF_PAID_EVIDENCE = 0.6, 0.2, 0.6
_PILOT, _PILOT_SHARE, _COMMON = 200, 0.1, 0.3  # if this share of a pilot fails, counting will do
_LEAST_DEGREES = 3  # of freedom; with fewer, the samples cannot tell their own error
# A mean that took so many samples for each effective one, and is still this poor, has not seen its
# own tail. On precise readings of curved sums, such estimates were off by up to 2.6 times.
_UNEVEN, _UNEVEN_COV, _UNEVEN_FACTOR = 300, 0.08, 3.0
_WARM_UP_ROUNDS = 8


@dataclass(frozen=True)
class Update:
    """The estimate `before` the evidence, and each variable's mean and std after it."""

    before: Estimate
    moments: dict[str, tuple[float, float]]
    warnings: tuple[str, ...]


def posterior_of(sampler: Sampler, target_cov: float) -> Posterior:
    likelihood = Likelihood(sampler.evaluator)
    share = _OF_FREE_EVIDENCE if likelihood.is_free else _OF_PAID_EVIDENCE
    with np.errstate(all="ignore"):
        return Posterior(sampler, likelihood, share * target_cov)


class Conditional:
    def __init__(self, sampler: Sampler, posterior: Posterior, target_cov: float) -> None:
        self.sampler, self.posterior = sampler, posterior
        self.account, self.likelihood = sampler.account, posterior.likelihood
        cov = _OF_FAILURES * target_cov
        self.sampling = Weighted(sampler, self.likelihood, posterior.log_scale, cov, True)
        self.regions = Regions(self.sampling, posterior)
        self._order, self._failed = sampler.rng.permutation(len(posterior.u)), np.zeros(0, bool)

    @np.errstate(all="ignore")
    def estimate(self, first: FormResult, designs: Sequence[FormResult]) -> Estimate:
        """`first` and `designs` are those of the problem without the evidence."""
        sampling = self.sampling
        pilot = self._counted(min(_PILOT, _PILOT_SHARE * self.account.left))
        unsought = self.regions.find(first, designs) if pilot.pf < _COMMON else 0.0
        if not sampling.proposal.regions:
            return self._counted(self.account.left)
        sampling.warm_up(_WARM_UP_ROUNDS)
        is_lost = sampling.drawn and not sampling.proposal.effective
        if is_lost or (total := sampling.summed()).nonzero < 2:
            return self._counted(self.account.left)
        estimate, doubt = self._ratio(total), "The calls ran out before every region was sought"
        low, high = estimate.interval
        if total.degrees < _LEAST_DEGREES:
            unsought, doubt = 1.0, "A few samples carry all the weight"
        if not unsought:
            return estimate
        bound = min(
            pilot.interval[1], high * (1 + unsought) / (1 - unsought) if unsought < 1 else 1.0
        )
        message = f"{estimate.message} {doubt}, so the upper end allows for a missing region."
        return replace(estimate, interval=(low, max(high, bound)), message=message)

    def _ratio(self, failures: RunningMean) -> Estimate:
        means = failures, self.posterior.total
        variances = [(one.std_error / one.mean) ** 2 for one in means]
        shares = zip(variances, means, strict=True)
        degrees = sum(variances) ** 2 / (sum(v**2 / max(1, one.degrees) for v, one in shares) or 1)
        pf = failures.mean / self.posterior.total.mean
        estimate = from_mean(
            "conditional-importance-sampling",
            pf,
            pf * math.sqrt(sum(variances)),
            self.sampler.calls,
            f"{failures.count:,} samples from a mixture fitted to {self.sampling.proposal.regions} "
            "failure region(s), each weighted by the likelihood of the evidence.",
            degrees=degrees,
        )
        costs = (
            v * one.count for v, one in zip(variances, means, strict=True) if v > _UNEVEN_COV**2
        )
        if max(costs, default=0) < _UNEVEN:
            return estimate
        low, high = estimate.interval
        return replace(
            estimate,
            interval=(low / _UNEVEN_FACTOR, min(1.0, high * _UNEVEN_FACTOR)),
            message=f"{estimate.message} Their weights are very uneven, so the interval is wider.",
        )

    def _counted(self, more: float) -> Estimate:
        """The share of the posterior's points that fail, as if of so many independent ones."""
        rows = self._order[: len(self._failed) + int(min(more, len(self._order)))]
        weights, new = self.posterior.weights[rows], rows[len(self._failed) :]
        if len(new):
            failed = self.sampling.failing(self.posterior.u[new], self.posterior.weights[new])
            self._failed = np.append(self._failed, failed)
        if not weights.any():
            return from_mean("conditional-monte-carlo", 0, 0, self.sampler.calls, "", degrees=0)
        weights = weights / weights.sum()
        pf = min(1.0, float(weights @ self._failed))
        variance = float(np.square(weights * (self._failed - pf)).sum())
        worth = min(
            1 / float(weights @ weights), pf * (1 - pf) / variance if variance else math.inf
        )
        estimate = from_count("conditional-monte-carlo", pf * worth, worth, self.sampler.calls)
        message = (
            f"{self._failed.sum():,} of {len(rows):,} weighted samples of the posterior failed."
        )
        return replace(estimate, message=f"{message} {estimate.message.partition('. ')[2]}".strip())
