"""Adaptive importance sampling: explore, learn a sampling density q, then sample it afresh.

Pf = E_q[1(G ≤ 0) φ/q], where q is a mixture with a normal fitted to each failure region. q changes
only between rounds, so each round's mean is unbiased.
"""

import math

import numpy as np

from relia.probability.bands import MOST_CALLS, Band, band_at, measure
from relia.probability.estimate import Estimate, from_count, from_mean
from relia.probability.mixture import fit, form_shares
from relia.probability.monte_carlo import count_failures
from relia.probability.proposal import Proposal
from relia.probability.sampler import RunningMean, Sampler
from relia.probability.subset import CHAIN_REDUNDANCY, last_level
from relia.records import Array, Mask
from relia.search.explore import Explorer
from relia.search.result import FormResult

_PILOT, _COMMON = 200, 0.2  # if this share of a pilot fails, crude Monte Carlo is cheap enough
_COMMON_BETA = 1.0  # above this FORM's Pf is under 0.16, and no pilot is drawn
_LEAST_CRUDE = 1_000  # samples; stopping earlier on the count itself would bias it
_SOUGHT_SHARE, _KEPT_SHARE = 0.02, 1e-4  # of the nearest region's FORM probability
_ACCURACY = 5e-3  # in β, of the further design points
_ROUND, _LARGEST_ROUND = 150, 20_000  # samples between refits
_MOST_GROWTH = 0.5  # of the samples so far, in one round: their c.o.v. is only an estimate
_TRIAL_ROUNDS, _MOST_WARM_UP_ROUNDS = 2, 8  # before subset simulation may step in, and after
_FIT_SAMPLES = 20  # effective failures for a fit, and two more for each of as many variables
_LOST = 4  # with fewer effective failures after the trial, the design points are no guide
_UNSETTLED_SHARE = 0.1  # its first weight in the mixture, until samples tell more
_NEGLIGIBLE_NAN = 1e-3  # of the estimate
_LEAST_SAMPLES = 450  # a variance from fewer is too often far too low
_MOST_BAND_TESTS, _LEAST_BAND_BUDGET = 3, 2_000  # a band takes about ten calls a sample
_SUBSET_SAMPLES, _LEAST_SUBSET_SAMPLES = 400, 20  # a level: enough to find a region, not its Pf
_SUBSET_SHARE, _SUBSET_LEVELS = 0.15, 20  # kept at each level; 20 such levels reach 1e-16


class AdaptiveSampling:
    """The first half of the budget may go on finding the regions; the rest is kept for sampling."""

    def __init__(self, sampler: Sampler, target_cov: float) -> None:
        self.sampler, self.account, self.target_cov = sampler, sampler.account, target_cov
        self.proposal, self.before = Proposal(sampler.dimension), sampler.calls
        self.may_sample_bands = self.left >= _LEAST_BAND_BUDGET
        self.bands: list[Band] = []

    @property
    def left(self) -> int:
        return int(self.account.left)

    @property
    def thinness(self) -> float:
        """About a band's probability over what FORM makes of it."""
        return min((band.width for band in self.bands), default=1.0)

    @property
    def affordable(self) -> int:
        """Samples."""
        return self.left // (MOST_CALLS if self.bands else 1)

    @property
    def may_warm_up(self) -> bool:
        return self.affordable >= _ROUND and self.left >= _ROUND + _LEAST_SAMPLES

    def run(self, first: FormResult | None) -> Estimate:
        with self.account.allowing(self.left // 2):
            self.explorer = Explorer(self.sampler.evaluator, self.sampler.rng, _ACCURACY, first)
            # If the origin fails, design points mark the safe regions, and are no guide.
            g = self.explorer.first.history[0].g
            origin_is_safe = g > 0 or bool(self.sampler.problem.discrete)
            pilot = 0 if self.explorer.first.beta > _COMMON_BETA else min(_PILOT, self.left)
            failures = count_failures(self.sampler, pilot) if pilot else 0
            is_common = failures >= _COMMON * pilot > 0
            if origin_is_safe and not is_common:
                self.explore()
        return self.crude(failures, pilot) if is_common else self.rare()

    def design_points(self) -> list[FormResult]:
        return self.explorer.significant(_KEPT_SHARE * self.thinness)

    def explore(self) -> None:
        nearest = self.explorer.significant(1 / 2)[:1]
        self.look_for_band([design.u for design in nearest])
        self.explorer.explore(_SOUGHT_SHARE * self.thinness)
        designs = self.design_points()
        others = [design.u for design in designs if not any(design is seen for seen in nearest)]
        self.look_for_band([*others, *self.explorer.unsettled])
        for design, share in zip(designs, form_shares(designs) if designs else [], strict=True):
            self.proposal.add(design.u, share)
        for u in self.explorer.unsettled:
            self.proposal.add(u, _UNSETTLED_SHARE)

    def look_for_band(self, anchors: list[Array]) -> None:
        for anchor in anchors[:_MOST_BAND_TESTS] if self.may_sample_bands else ():
            if band := band_at(self.sampler.evaluator, anchor):
                self.bands.append(band)

    def rare(self) -> Estimate:
        if self.proposal.regions:
            self.warm_up(_TRIAL_ROUNDS)
        if not self.proposal.regions or (self.proposal.effective < _LOST and self.may_warm_up):
            self.add_region_by_subset()
        if not self.proposal.regions:
            return self.crude(0, 0)
        self.warm_up(_MOST_WARM_UP_ROUNDS)
        return self.importance()

    def crude(self, failures: int, samples: int) -> Estimate:
        while True:
            needed = (samples - failures) / failures / self.target_cov**2 if failures else math.inf
            more = math.ceil(
                min(max(needed, _LEAST_CRUDE) - samples, max(samples, _PILOT), self.left)
            )
            if more <= 0:
                return from_count("monte-carlo", failures, samples, self.sampler.calls)
            failures, samples = failures + count_failures(self.sampler, more), samples + more

    def add_region_by_subset(self) -> None:
        """Where design points are no guide, follow falling values of g to the failures."""
        samples = min(_SUBSET_SAMPLES, 2 * self.left // _SUBSET_LEVELS)
        if samples < _LEAST_SUBSET_SAMPLES:
            return
        allowed = min(self.left // 2, _SUBSET_LEVELS * samples)
        last = last_level(self.sampler, samples, _SUBSET_SHARE, self.sampler.calls + allowed)
        failures = last.u[last.g <= 0]
        if len(failures):
            centre = failures.mean(axis=0)
            shape = fit(failures, np.ones(len(failures)), len(failures) / CHAIN_REDUNDANCY, centre)
            self.proposal.add(centre, 1.0, shape)

    def warm_up(self, rounds: int) -> None:
        """These samples only shape the density. Counting them would let a poor start in."""
        enough = _FIT_SAMPLES + 2 * min(self.sampler.dimension, _FIT_SAMPLES)
        for _ in range(rounds):
            if self.proposal.effective < enough and self.may_warm_up:
                self.draw(_ROUND)

    def summed(self, least: int = 0) -> RunningMean:
        total = RunningMean()
        while self.affordable:
            cov = total.std_error / total.mean if total.mean else math.inf
            if cov <= self.target_cov and total.count >= max(least, _LEAST_SAMPLES):
                break
            wanted = total.count * min((cov / self.target_cov) ** 2 - 1, _MOST_GROWTH)
            count = max(
                _ROUND, math.ceil(min(wanted, _LARGEST_ROUND)), min(total.count, least // 4)
            )
            total.add(self.draw(min(count, self.affordable)))
        return total

    def importance(self) -> Estimate:
        total = self.summed()
        preparing = self.sampler.calls - self.before - total.count
        how = (
            "Failure is a thin band, so each sample was integrated across it."
            if self.bands
            else f"It took {preparing:,} calls to find and fit them."
        )
        return from_mean(
            "adaptive-importance-sampling",
            total.mean,
            total.std_error,
            self.sampler.calls,
            f"{total.count:,} samples from a mixture fitted to {self.proposal.regions} failure "
            f"region(s). {how}",
            degrees=total.degrees,
        )

    def draw(self, count: int) -> Array:
        """One round: each sample's term of the estimate. The density then learns from it."""
        mixture = self.proposal.mixture()
        u = mixture.sample(self.sampler.rng, count, stratified=True)
        if self.bands:
            g, factors = measure(self.sampler.evaluator, self.bands, u, self.sampler.rng)
        else:
            g, factors = self.sampler.evaluator.values(u), np.ones(len(u))
        weights = factors * np.exp(mixture.log_weights(u))
        failed = self.failed(u, g, weights)
        self.proposal.learn(mixture, len(u), u[failed], factors[failed])
        return np.where(failed, weights, 0.0)

    def failed(self, u: Array, g: Array, weights: Array) -> Mask:
        # The wide normal goes where the model need not be defined, and where it hardly matters.
        # Counting such points as failures errs on the safe side by less than 0.1%.
        undefined = np.isnan(g)
        if weights[undefined].sum() < _NEGLIGIBLE_NAN * weights[g <= 0].sum():
            g[undefined] = 0.0
        return self.sampler.resolve_nan(u, g) <= 0
