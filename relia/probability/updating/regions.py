"""Where failure is likeliest, given the evidence.

That is sought from the modes and design points that the problem has without the evidence, from
points far out in the posterior, and by subset simulation within it (Straub and Papaioannou 2015).
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from relia.expressions.formula import Formula
from relia.probability.mixture import Gaussian, Mixture
from relia.probability.sampler import Sampler
from relia.probability.subset import CHAIN_REDUNDANCY, last_level
from relia.probability.updating.peaks import COARSE_STEP, Part, Peak, peak_from
from relia.probability.updating.posterior import Posterior, are_one
from relia.probability.updating.ridges import law_at
from relia.probability.updating.weighted import Weighted
from relia.records import Array, Mask
from relia.search.explore import radius_of, scatter
from relia.search.result import FormResult

_SEARCH_SHARE, _SUBSET_SHARE = 0.4, 0.25  # of the calls that are left
_SUBSET_SAMPLES, _LEAST_SUBSET_SAMPLES, _SUBSET_LEVELS, _KEPT_AT_A_LEVEL = 400, 40, 12, 0.15
_MOST_FOLLOWED, _MOST_STARTS = 3, 5  # regions of the posterior, and searches from each one's subset
_MOST_FAR, _FAR_SHARE = 100, 0.08  # points far out, and of the calls
_SOUGHT_SHARE, _FARTHEST = 0.05, 6.0  # of the nearest peak's probability, and its β at most
_EXPLAINED = 0.75  # of the way to a known peak's plane
_BOUND_QUANTILE = 0.98  # of the posterior's weights; the subset only has to find a region
_STRAY_SHARE = 0.3  # its first weight in the mixture, until samples tell more
_BOUND_SAMPLES = 50


class Regions:
    """Gives `sampling` a region for each of the `peaks` that it finds."""

    def __init__(self, sampling: Weighted, posterior: Posterior) -> None:
        self.sampling, self.posterior, self.likelihood = sampling, posterior, posterior.likelihood
        self.sampler, self.account = sampling.sampler, sampling.account
        self.peaks: list[Peak] = []

    def find(self, first: FormResult, designs: Sequence[FormResult]) -> float:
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
        directions, worth = self.sampler.problem.directions(), len(u) / CHAIN_REDUNDANCY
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
        logs = self._log_weights(law.place(sampler.normal(_BOUND_SAMPLES)))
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
