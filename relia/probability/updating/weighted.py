"""The integral of φ L over the failures, or over all of the space, by adaptive sampling."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from relia.probability.adaptive import AdaptiveSampling
from relia.probability.sampler import Sampler
from relia.probability.updating.likelihood import Likelihood
from relia.probability.updating.peaks import Peak
from relia.probability.updating.ridges import law_at
from relia.records import Array, Mask

_MOST_SAMPLES = 300_000  # those that the evidence rules out cost no call, so calls do not end it
_LEAST_SHARE = 1e-5  # of the heaviest peak's mass
_FAINT = -200.0  # in ln L, or 20 standard deviations; g need not be known at such a point


class Weighted(AdaptiveSampling):
    """`log_scale` is taken from ln L, so that many readings do not underflow.

    Without `of_failures` the sampler's g is never asked for. `seen` gets each round's points that
    count, with their weights.
    """

    def __init__(
        self,
        sampler: Sampler,
        likelihood: Likelihood,
        log_scale: float,
        target_cov: float,
        of_failures: bool,
    ) -> None:
        self.likelihood, self._log_scale, self._of_failures = likelihood, log_scale, of_failures
        self.seen: Callable[[Array, Array], None] = lambda *_: None
        self.drawn = 0
        super().__init__(sampler, target_cov)

    @property
    def left(self) -> int:
        calls = self.account.left if self._of_failures else self.likelihood.left
        return int(min(calls, _MOST_SAMPLES - self.drawn))

    def aim_at(self, peaks: Sequence[Peak]) -> list[Peak]:
        """Returns those that matter, each of which is now a region."""
        shares = special.softmax([peak.log_mass for peak in peaks]) if peaks else np.empty(0)
        kept = np.flatnonzero(shares > _LEAST_SHARE * shares.max(initial=0)).tolist()
        for k in kept:
            law = law_at(self.likelihood, peaks[k], self.sampler.rng)
            self.proposal.add(peaks[k].u, 0.8 * shares[k] + 0.2 / len(kept), law)
        return [peaks[k] for k in kept]

    def log_factors(self, u: Array) -> Array:
        return self.likelihood.log(u) - self._log_scale

    def failing(self, u: Array, weights: Array) -> Mask:
        return self.failed(u, self.sampler.evaluator.values(u), weights)

    def draw(self, count: int) -> Array:
        mixture, self.drawn = self.proposal.mixture(), self.drawn + count
        u = mixture.sample(self.sampler.rng, count, stratified=True)
        logs = self.log_factors(u)
        weights = np.exp(logs + mixture.log_weights(u))
        rows = np.flatnonzero((logs > _FAINT) & (weights > 0))
        if self._of_failures and len(rows):
            rows = rows[self.failing(u[rows], weights[rows])]
        self.proposal.learn(mixture, count, u[rows], np.exp(logs[rows]))
        self.seen(u[rows], weights[rows])
        return np.bincount(rows, weights[rows], count).astype(float)
