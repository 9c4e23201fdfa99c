"""The variables given the evidence, and how well that evidence fits their laws."""

import math

import numpy as np
from scipy import special, stats

from relia.errors import ModelError, ProblemError, listed
from relia.joint.arrays import span_of
from relia.probability.mixture import Gaussian
from relia.probability.sampler import Sampler
from relia.probability.updating.likelihood import Likelihood
from relia.probability.updating.peaks import Peak, peak_from
from relia.probability.updating.weighted import Weighted
from relia.records import Array
from relia.search.point import norm

# The chance of evidence so far from what the laws expect. The second is eight standard deviations.
_DOUBTFUL, _WILD = 1e-4, 1e-15
_SCATTERED, _SCATTER_SHARE = 3_000, 0.05  # points to start from, and of the calls if they cost any
_STARTS, _PATIENCE, _SEARCH_SHARE = 40, 12, 0.25
_FREE_SAMPLES, _MOST_KEPT = 10_000, 5_000  # the first gives the spreads to about 1%
_LEAST_GRADIENTS = 20  # calls for fewer could not tell a hard search from impossible evidence
_WARM_UP_ROUNDS = 6
_MOST_NAMED = 30  # observations, each of which is tried alone to find the one at fault
_UNDEFINED = 1e-3  # a share of the variables' values that is worth a warning


class Implausible(ModelError):
    """The evidence is impossible, or all but impossible, under the laws."""


class Posterior:
    """`total` is E[L] over exp(`log_scale`). The points `u` with their `weights` stand for it."""

    def __init__(self, sampler: Sampler, likelihood: Likelihood, target_cov: float) -> None:
        self._sampler, self.likelihood, problem = sampler, likelihood, sampler.problem
        if likelihood.left < (least := _LEAST_GRADIENTS * (likelihood.directions.sum() + 1)):
            raise ProblemError(
                f"evidence that reads the model's outputs takes at least {least:,} calls of its "
                f"own here, but max_calls leaves it {likelihood.left:,}"
            )
        self.peaks, undefined = peaks_of(likelihood, sampler.rng)
        self.warnings = self._warnings(undefined)
        self.log_scale = float(self.peaks[0].u @ self.peaks[0].u) / 2 - self.peaks[0].cost
        self.sampling = Weighted(sampler, likelihood, self.log_scale, target_cov, False)
        self._aimed = self.sampling.aim_at(self.peaks)
        self.sampling.warm_up(_WARM_UP_ROUNDS)
        self.u, self.weights = np.empty((0, problem.dimension)), np.empty(0)
        self._about = np.nan_to_num(problem.mapping.to_physical(self.peaks[0].u))
        self._sums, self.sampling.seen = np.zeros((3, len(problem.names))), self._note
        self.total = self.sampling.summed(_FREE_SAMPLES * likelihood.is_free)
        if not self.total.mean:
            raise Implausible(self._blame())

    def _note(self, u: Array, weights: Array) -> None:
        if len(self.u) < _MOST_KEPT:
            self.u, self.weights = np.vstack([self.u, u]), np.append(self.weights, weights)
        x = np.nan_to_num(self._sampler.problem.mapping.to_physical(u) - self._about)
        self._sums += [np.full(x.shape[1], weights.sum()), weights @ x, weights @ x**2]

    def moments(self) -> dict[str, tuple[float, float]]:
        """Each variable's mean and std. One that the evidence says nothing of keeps its own."""
        problem, (mean, square) = self._sampler.problem, self._sums[1:] / self._sums[0]
        spreads = np.sqrt(np.maximum(square - mean**2, 0))
        return {
            name: (float(self._about[i] + mean[i]), float(spreads[i]))
            if (problem.directions([name]) & self.likelihood.directions).any()
            else (law.mean, law.std)
            for i, (name, law) in enumerate(problem.random.items())
        }

    def regions(self) -> list[tuple[Peak, Gaussian]]:
        """Each peak with the law that was fitted there, the heaviest first."""
        proposal = self.sampling.proposal
        return [(self._aimed[k], proposal.fitted[k]) for k in np.argsort(-proposal.shares)]

    def _warnings(self, undefined: float) -> list[str]:
        chance, warnings = _chance(self.likelihood, self.peaks), []
        if chance < _WILD:
            raise Implausible(self._blame())
        if chance < _DOUBTFUL:
            warnings.append(self._blame())
        if undefined > _UNDEFINED:
            warnings.append(
                f"The evidence is undefined for about {undefined:.1%} of the variables' values. "
                "Those were taken to be ruled out by it."
            )
        return warnings

    def _blame(self) -> str:
        """Names the observation that is unlikely by itself, if there is one."""
        every, rng, worst = self.likelihood.observations, self._sampler.rng, []
        for one in (
            every[:_MOST_NAMED] if self.likelihood.left > _SCATTERED or len(every) == 1 else ()
        ):
            alone = Likelihood(self._sampler.evaluator, [one])
            worst.append(
                (_chance(alone, peaks_of(alone, rng)[0] if every[1:] else self.peaks), alone)
            )
        chance, alone = min(worst, key=lambda pair: pair[0], default=(1.0, self.likelihood))
        if chance >= _DOUBTFUL:
            keys = listed([*dict.fromkeys(one.key for one in every)], most=12)
            return f"{keys}: these are all but impossible together. Check their values and units."
        (one,) = alone.observations
        odds = f"has a chance of about {chance:.0e}" if chance > _WILD else "is all but impossible"
        return f"{one.key} {odds} under the laws{_expected(alone, rng)}. Check the units."


def peaks_of(likelihood: Likelihood, rng: np.random.Generator) -> tuple[list[Peak], float]:
    """The likeliest first, and the share of the variables' values at which L is undefined."""
    count = int(min(_SCATTERED, _SCATTER_SHARE * likelihood.left)) + 1
    scales = np.append(0, np.resize([1, 1, 2, 3], count - 1))
    u = scales[:, None] * rng.standard_normal((count, len(likelihood.directions)))
    u *= likelihood.directions
    errors, margins = np.split(terms := likelihood.terms(u), [likelihood.readings], axis=1)
    undefined = np.asarray(np.isnan(terms).any(axis=1))
    # Good starts alone may all lie at one peak, so every other start is taken as it comes.
    costs = np.square(u).sum(axis=1) + np.square(errors).sum(axis=1)
    ranked = np.lexsort([costs, ~(margins > 0).all(axis=1), undefined])
    order = dict.fromkeys(np.column_stack([np.arange(count), ranked]).flat)
    peaks, fruitless = list[Peak](), 0
    with likelihood.evaluator.account.allowing(_SEARCH_SHARE * likelihood.left):
        for k in [k for k in order if not undefined[k]][:_STARTS]:
            found = peak_from(likelihood, u[k])
            is_new = found and not any(are_one(found, known) for known in peaks)
            peaks += [found] if found and is_new else []
            if (fruitless := 0 if is_new or not peaks else fruitless + 1) == _PATIENCE:
                break
    share = undefined[scales == 1].mean() if count > 1 else 0.0
    return sorted(peaks, key=lambda peak: peak.cost), float(share)


def are_one(first: Peak, second: Peak) -> bool:
    return norm(second.scaled(first.u - second.u, -1)) < 1


def _chance(likelihood: Likelihood, peaks: list[Peak]) -> float:
    """Twice the least cost is χ² if all is linear, with a degree for each reading."""
    if not peaks:
        return 0.0
    if not likelihood.readings:
        return float(special.ndtr(-math.sqrt(2 * peaks[0].cost)))
    return float(stats.chi2.sf(2 * peaks[0].cost, likelihood.readings + likelihood.has_conditions))


def _expected(alone: Likelihood, rng: np.random.Generator) -> str:
    """What the laws make of it, in which a wrong unit shows."""
    (one,), count = alone.observations, int(min(_SCATTERED, alone.left))
    if count < _PATIENCE:
        return ""
    found = alone.predicted(rng.standard_normal((count, len(alone.directions))))[0]
    if np.isnan(found).all():
        return ", by which it is undefined"
    low, high = np.nanquantile(found if one.values else found.min(axis=1), [0.025, 0.975])
    if not one.values:
        return f", by which it misses by {span_of([max(0, -high), -low], '.3g')}"
    read = listed([f"{value:g}" for value in one.values])
    return f", which expect {low:.4g} to {high:.4g} where it reads {read}"
