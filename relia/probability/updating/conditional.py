"""Pf given the evidence: E[1(g ≤ 0) L] / E[L], with each mean sampled from a density of its own.

The failures are sought from the design points that the problem has without the evidence, from
points far out in the posterior, and by subset simulation within it (Straub and Papaioannou 2015).
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from relia.expressions.formula import Formula
from relia.probability.estimate import Estimate, from_count, from_mean
from relia.probability.mixture import Gaussian, Mixture
from relia.probability.sampler import RunningMean, Sampler
from relia.probability.subset import last_level
from relia.probability.updating.likelihood import Likelihood
from relia.probability.updating.peaks import COARSE_STEP, Part, Peak, peak_from
from relia.probability.updating.posterior import Posterior, are_one
from relia.probability.updating.ridges import law_at
from relia.probability.updating.weighted import Weighted
from relia.records import Array, Mask
from relia.search.explore import radius_of, scatter
from relia.search.result import FormResult

# Of the target c.o.v. Together they stay well within it, since a ratio's tails are the longer.
_OF_FAILURES, _OF_FREE_EVIDENCE, _OF_PAID_EVIDENCE = 0.6, 0.2, 0.6
_PILOT, _PILOT_SHARE, _COMMON = 200, 0.1, 0.3  # if this share of a pilot fails, counting will do
_SEARCH_SHARE, _SUBSET_SHARE = 0.4, 0.25  # of the calls that are left
_SUBSET_SAMPLES, _LEAST_SUBSET_SAMPLES, _SUBSET_LEVELS, _KEPT_AT_A_LEVEL = 400, 40, 12, 0.15
_MOST_FOLLOWED, _MOST_STARTS = 3, 5  # regions of the posterior, and searches from each one's subset
_MOST_FAR, _FAR_SHARE = 100, 0.08  # points far out, and of the calls
_SOUGHT_SHARE, _FARTHEST = 0.05, 6.0  # of the nearest peak's probability, and its β at most
_EXPLAINED = 0.75  # of the way to a known peak's plane
_BOUND_QUANTILE = 0.98  # of the posterior's weights; the subset only has to find a region
_STRAY_SHARE = 0.3  # its first weight in the mixture, until samples tell more
_LEAST_DEGREES = 3  # of freedom; with fewer, the samples cannot tell their own error
# A mean that took so many samples for each effective one, and is still this poor, has not seen its
# own tail. On precise readings of curved sums, such estimates were off by up to 2.6 times.
_UNEVEN, _UNEVEN_COV, _UNEVEN_FACTOR = 300, 0.08, 3.0
_CHAIN_REDUNDANCY, _WARM_UP_ROUNDS = 4, 8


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
        self.sampler, self.posterior, self.target_cov = sampler, posterior, target_cov
        self.account, self.likelihood = sampler.account, posterior.likelihood
        cov = _OF_FAILURES * target_cov
        self.sampling = Weighted(sampler, self.likelihood, posterior.log_scale, cov, True)
        self.peaks: list[Peak] = []
        self._order, self._failed = sampler.rng.permutation(len(posterior.u)), np.zeros(0, bool)

    @np.errstate(all="ignore")
    def estimate(self, first: FormResult, designs: Sequence[FormResult]) -> Estimate:
        """`first` and `designs` are those of the problem without the evidence."""
        pilot, sampling = (
            self._counted(min(_PILOT, _PILOT_SHARE * self.account.left)),
            self.sampling,
        )
        unsought = self._find_regions(first, designs) if pilot.pf < _COMMON else 0.0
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

    def _find_regions(self, first: FormResult, designs: Sequence[FormResult]) -> float:
        """Returns the share of the searches that there were no calls for."""
        starts, sought = list(self._starts(first, designs)), 0
        with self.account.allowing(_SEARCH_SHARE * self.account.left):
            for start, mode in starts:
                before = self.account.calls
                self._search(start, mode)
                sought += self.account.calls > before or self.account.left > len(start)
        far = self.far_points()[: int(min(_MOST_FAR, _FAR_SHARE * self.account.left))]
        with self.account.allowing(_SUBSET_SHARE * self.account.left):
            far = far[self.sampler.evaluator.values(far) <= 0] if len(far) else far
            self._search_from(far, self.posterior.peaks[0].u)
        strays = self._by_subset()
        self.sampling.aim_at(self.peaks)
        for peak, u in strays:
            self._add_strays(peak, u)
        return 1 - sought / len(starts)

    def far_points(self) -> Array:
        """So far out in the posterior that a few lie in any region that could matter."""
        nearest = min((peak.cost for peak in self.peaks), default=math.inf)
        beta = min(_FARTHEST, math.sqrt(2 * max(0.0, nearest - self.posterior.peaks[0].cost)))
        rng, (_, law) = self.sampler.rng, self.posterior.regions()[0]
        v = scatter(rng, radius_of(_SOUGHT_SHARE, beta), self.sampler.dimension, 4 * _MOST_FAR)
        u = law.unit().place(rng.permutation(v))
        return u[self.likelihood.log(u) > -math.inf] if self.likelihood.is_free else u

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

    def _starts(
        self, first: FormResult, designs: Sequence[FormResult]
    ) -> Iterator[tuple[Array, Formula | None]]:
        """Every mode counts, since the evidence may rule out those that governed."""
        evaluator, centre = self.sampler.evaluator, self.posterior.peaks[0].u
        if (system := evaluator.system) and system.gate.series and self.account.left:
            known = {
                k: m for k, m in enumerate(first.modes) if math.isfinite(m.beta) and not first.cases
            }
            for k in np.argsort(evaluator.modes(centre[None], system.modes)[0]).tolist():
                if k in system.gate.parts:
                    yield known[k].beta * known[k].alpha if k in known else centre, system.modes[k]
            if system.gate.is_series and len(self.posterior.peaks) == 1:
                return
        yield from ((design.u, None) for design in designs)
        yield from ((peak.u, None) for peak in self.posterior.peaks)

    def _search(self, start: Array, mode: Formula | None) -> None:
        evaluator = self.sampler.evaluator
        margin: Part = (
            lambda u: -(evaluator.modes(u, [mode]) if mode else evaluator.values(u)),
            evaluator.problem.directions(mode.variables if mode else None),
            COARSE_STEP,
        )
        found = peak_from(self.likelihood, start, margin)
        if found and not any(are_one(found, known) for known in self.peaks):
            self.peaks.append(found)

    def _by_subset(self) -> list[tuple[Peak, Array]]:
        """Adds the peaks that it leads to. Returns the failures that lead to none."""
        regions, strays = self.posterior.regions()[:_MOST_FOLLOWED], []
        calls = _SUBSET_SHARE * self.account.left / len(regions)
        samples = int(min(_SUBSET_SAMPLES, calls / _SUBSET_LEVELS * 2))
        for peak, law in regions if samples >= _LEAST_SUBSET_SAMPLES else ():
            within = _Within(self.sampler, self.posterior, law.unit())
            last = last_level(within, samples, _KEPT_AT_A_LEVEL, within.calls + calls)
            u = within.law.place(last.u[last.g <= 0, :-1])
            with self.account.allowing(calls):
                u = self._search_from(u, law.mean)
            strays += [(peak, u)] if len(u) else []
        return strays

    def _search_from(self, failures: Array, centre: Array) -> Array:
        """From some that no peak explains. Returns those that none explains even then."""
        for _ in range(_MOST_STARTS):
            if len(failures := failures[~self._is_explained(failures, centre)]):
                self._search(failures[self.sampler.rng.integers(len(failures))], None)
        return failures[~self._is_explained(failures, centre)]

    def _add_strays(self, origin: Peak, u: Array) -> None:
        """A region at their mean, less its noise where g does not depend on it."""
        directions, worth = self.sampler.problem.directions(), len(u) / _CHAIN_REDUNDANCY
        anchor = u.mean(axis=0)
        anchor *= directions | origin.slopes.any(axis=0) | (np.abs(anchor) > 3 / math.sqrt(worth))
        law = law_at(
            self.likelihood, replace(origin, u=anchor, directions=directions), self.sampler.rng
        )
        self.sampling.proposal.add(
            anchor, _STRAY_SHARE, law.refitted(u, np.ones(len(u)), worth, anchor)
        )

    def _is_explained(self, u: Array, centre: Array) -> Mask:
        explained = np.zeros(len(u), dtype=bool)
        for peak in self.peaks:
            towards = peak.u - centre
            explained |= (u - centre) @ towards >= _EXPLAINED * towards @ towards
        return explained


class _Within:
    """A sampler of g on the posterior. A last standard normal accepts a point of `law`, or not."""

    def __init__(self, sampler: Sampler, posterior: Posterior, law: Gaussian) -> None:
        self._sampler, self._posterior, self.law, self.rng = sampler, posterior, law, sampler.rng
        logs = self._log_weights(law.place(sampler.normal(_PILOT // 4)))
        self._bound = np.quantile(logs, _BOUND_QUANTILE, method="higher")

    @property
    def calls(self) -> int:
        return self._sampler.calls

    def normal(self, count: int) -> Array:
        return self.rng.standard_normal((count, self._sampler.dimension + 1))

    def _log_weights(self, u: Array) -> Array:
        return self._posterior.sampling.log_factors(u) + Mixture([self.law], [1]).log_weights(u)

    def values(self, v: Array) -> Array:
        u, g = self.law.place(v[:, :-1]), np.full(len(v), math.inf)
        if (kept := special.log_ndtr(v[:, -1]) < self._log_weights(u) - self._bound).any():
            g[kept] = self._sampler.evaluator.values(u[kept])
        return np.where(np.isnan(g), -math.inf if self._sampler.on_nan == "fail" else math.inf, g)
