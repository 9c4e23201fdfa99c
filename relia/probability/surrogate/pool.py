"""A weighted sample of the set in which the surrogate holds failure to be possible.

Subset simulation on the surrogate finds the set, together with the points known to lie in it.
Markov chains draw all these in to where their regions are likeliest. Normals are fitted to their
clusters, and the pool is an importance sample of that mixture.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import cluster, special

from relia.laws.common import Normal
from relia.laws.law import quietly
from relia.probability.mixture import Gaussian, Mixture, fit
from relia.probability.sampler import Sampler
from relia.probability.subset import last_level
from relia.probability.surrogate.response import Belief
from relia.problem.problem import Problem
from relia.problem.system import Gate
from relia.records import Array, Rows

REACH = 3.0  # standard deviations of the surrogate; beyond this a point is taken to be safe
SMALL_POOL, LARGE_POOL = 3_000, 16_000
_LEAST_DOUBT = 0.1  # so that the audit also visits what the surrogate is sure of
_LEAST_LEARNING_DOUBT = 0.01
_PER_LEVEL, _LEVEL_SHARE, _MOST_LEVELS = 400, 0.2, 22
_LEAST_MOVES, _MOST_MOVES, _MOVE = 3, 60, 0.5  # of the chains, and their usual step
_CLUSTERS = 10  # at most, and one more for each part of a system
_PER_VARIABLE = 6  # points that a cluster needs, or its error would spoil the weights
_FITTED, _BROAD, _WIDE = 0.65, 0.25, 0.1  # of the mixture; the last two bound the weights
_BLOCK = 5_000  # points sampled at once, which bounds the memory


@dataclass(frozen=True)
class Pool:
    """Of `count` draws, the points in the set, with their weights φ/(count q) and their index."""

    u: Array
    weights: Array
    index: Array
    count: int

    @property
    def chances(self) -> Array:
        return special.ndtr(-self.index)

    @property
    def pf(self) -> float:
        return float(self.weights @ self.chances)

    @property
    def variance(self) -> float:
        """Of `pf`, from the pool's own finite size."""
        return max(0.0, float(((self.weights * self.chances) ** 2).sum()) - self.pf**2 / self.count)

    @property
    def doubts(self) -> Array:
        """Drawing in proportion to these minimises the variance that the surrogate expects."""
        return self.weights * np.maximum(np.sqrt(self.chances * (1 - self.chances)), _LEAST_DOUBT)

    @property
    def lessons(self) -> Array:
        """Points drawn by these lie nearer to the surface, and teach more."""
        return self.weights * np.maximum(self.chances * (1 - self.chances), _LEAST_LEARNING_DOUBT)

    def drawn(self, rng: np.random.Generator, count: int, sizes: Array) -> Rows:
        """By systematic sampling in proportion to `sizes`."""
        edges = np.cumsum(sizes) / sizes.sum()
        return np.minimum(
            np.searchsorted(edges, (rng.random() + np.arange(count)) / count), len(edges) - 1
        )


def as_problem(response: Belief, deviations: float, gate: Gate) -> Problem:
    """The surrogate, in standard normal variables."""
    variables = dict.fromkeys((f"u{i}" for i in range(response.problem.dimension)), Normal(0, 1))
    return Problem(
        variables,
        lambda **u: response.lowest(np.column_stack([*u.values()]), deviations, gate),
        vectorized=True,
    )


def pool_of(
    response: Belief, rng: np.random.Generator, count: int, last: Pool | None
) -> Pool | None:
    """None if the surrogate allows no failure."""
    found, samples = [], max(_PER_LEVEL // 4, 2 * _PER_LEVEL // (1 + len(response.parts)))
    for part in response.parts:
        sampler = Sampler(as_problem(response, REACH, part), int(rng.integers(2**32)), "safe")
        level = last_level(sampler, samples, _LEVEL_SHARE, _MOST_LEVELS * samples)
        found.append(level.u[level.g <= 0])
    found.append(response.u[response.g <= 0])
    if last is not None:
        found.append(last.u[last.drawn(rng, _PER_LEVEL // 2, last.weights * last.chances)])
    u = _drawn_in(response, rng, np.vstack(found))
    if not len(u):
        return None
    mixture = _mixture(rng, u, len(response.parts))
    if len(centres := response.centres(u)):
        shares = special.softmax(special.log_ndtr(-np.linalg.norm(centres, axis=1)))
        mixture = Mixture([*mixture.parts, *map(Gaussian, centres)], [*mixture.shares, *shares])
    return _sampled(response, rng, mixture, count)


def _drawn_in(response: Belief, rng: np.random.Generator, u: Array) -> Array:
    """The points have few ancestors, whose errors add up over the variables; hence the moves."""
    u = u[response.lowest(u, REACH, response.gate) <= 0]
    for _ in range(np.clip(u.shape[1] // 2, _LEAST_MOVES, _MOST_MOVES)):
        step = rng.uniform(0, 2 * _MOVE, (len(u), 1)) ** 2
        moved = np.sqrt(1 - step**2) * u + step * rng.standard_normal(u.shape)
        u = np.where(response.lowest(moved, REACH, response.gate)[:, None] <= 0, moved, u)
    return u


def _mixture(rng: np.random.Generator, u: Array, least_clusters: int) -> Mixture:
    size, some = u.shape[1], rng.permutation(u)[:_PER_LEVEL]
    count = least_clusters + min(_CLUSTERS, len(u) // (_PER_VARIABLE * size))
    count = min(count, len(np.unique(some, axis=0)))
    with quietly():  # a cluster may end up empty
        centres = cluster.vq.kmeans2(some, count, iter=5, minit="++", rng=rng)[0]
    labels = cluster.vq.vq(u, centres)[0]
    clusters = [u[labels == label] for label in np.unique(labels)]
    # The points of a chain are alike, so two count as one.
    parts = [fit(c, np.ones(len(c)), max(1.0, len(c) / 2), c.mean(axis=0)) for c in clusters]
    broad = [part.broadened() for part in parts]
    radius = min(math.hypot(*part.mean) for part in parts)
    wide = Gaussian(np.zeros(size), math.sqrt(1 + radius**2 / size))
    evened = 0.8 * np.array([len(c) for c in clusters]) / len(u) + 0.2 / len(clusters)
    return Mixture([*parts, *broad, wide], [*(_FITTED * evened), *(_BROAD * evened), _WIDE])


def _sampled(
    response: Belief, rng: np.random.Generator, mixture: Mixture, count: int
) -> Pool | None:
    blocks = []
    for start in range(0, count, _BLOCK):
        u = mixture.sample(rng, min(_BLOCK, count - start))
        index = response.index(u)
        u, index = u[index < REACH], index[index < REACH]
        blocks.append((u, np.exp(mixture.log_weights(u)) / count, index))
    u, weights, index = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
    pool = Pool(u, weights, index, count)
    return pool if pool.pf > 1e-150 else None
