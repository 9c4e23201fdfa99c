"""Subset simulation (Au and Beck 2001), with adaptive conditional sampling for its chains."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from relia.errors import ProblemError, positive, whole
from relia.probability.estimate import Estimate, from_count, from_mean
from relia.probability.sampler import Sampler
from relia.problem.problem import Problem
from relia.records import Array

CHAIN_REDUNDANCY = 4  # a Markov chain's samples are worth about a quarter as many independent ones
_ACCEPTANCE = 0.44
_LEAST_PROBABILITY = 1e-40


class Level(NamedTuple):
    """Samples of a region of the given probability, each with the first sample it descends from."""

    u: Array
    g: Array
    ancestor: Array
    probability: float
    depth: int


class Source(Protocol):
    """What the levels need of a `Sampler`."""

    rng: np.random.Generator

    @property
    def calls(self) -> int: ...

    def normal(self, count: int) -> Array: ...

    def values(self, u: Array, /) -> Array: ...


def subset_simulation(
    problem: Problem,
    samples: int = 5_000,
    seed: int | None = 0,
    *,
    level_probability: float = 0.1,
    on_nan: str = "error",
) -> Estimate:
    """Pf as a product of conditional probabilities, with `samples` at each level.

    It needs no design point. It follows low values of g, so it can miss a region that they do not
    lead to.
    """
    if not positive("level_probability", level_probability) <= 0.5:
        raise ProblemError(f"level_probability must be at most 0.5, not {level_probability:g}")
    samples = whole("samples", samples, least=math.ceil(2 / level_probability))
    with Sampler(problem, seed, on_nan) as sampler:
        last = last_level(sampler, samples, level_probability)
    return sampler.qualified(_estimate(last, samples, sampler.calls))


def _estimate(last: Level, samples: int, calls: int) -> Estimate:
    failed = last.g <= 0
    if not last.depth or not failed.any():  # only the first level's samples are independent
        return from_count("subset-simulation", int(failed.sum()), samples, calls)
    # Families are nearly independent, so their sizes give a variance that includes the correlation
    # within chains and between levels (Chan and Lai 2013).
    shares = np.bincount(last.ancestor[failed].astype(int)) / failed.sum()
    concentration, pf = float(shares @ shares), last.probability * float(failed.mean())
    return from_mean(
        "subset-simulation",
        pf,
        pf * math.sqrt(concentration - 1 / samples),
        calls,
        f"{last.depth + 1} levels of {samples:,} samples.",
        degrees=max(1.0, 1 / concentration - 1),
    )


def last_level(sampler: Source, samples: int, share: float, max_calls: float = math.inf) -> Level:
    """Go down until `share` of a level fails, g stops falling, or the calls would run out."""
    u = sampler.normal(samples)
    level, step = Level(u, sampler.values(u), np.arange(samples, dtype=float), 1.0, 0), 0.6
    while level.probability > _LEAST_PROBABILITY and sampler.calls + samples <= max_calls:
        ordered = np.sort(level.g)
        threshold = ordered[max(1, round(share * samples)) - 1]
        if threshold == ordered[-1]:  # a plateau: keep only what lies below it
            threshold = ordered[max(0, int(np.searchsorted(ordered, threshold)) - 1)]
        if threshold <= 0 or threshold == ordered[-1]:
            break
        level, step = _next_level(sampler, level, float(threshold), step)
    return level


def _next_level(
    sampler: Source, level: Level, threshold: float, step: float
) -> tuple[Level, float]:
    """Grow a Markov chain from each sample below the threshold, until the level is full again."""
    seeds = sampler.rng.permutation(np.flatnonzero(level.g <= threshold))
    u, g, ancestor = [level.u[seeds]], [level.g[seeds]], [level.ancestor[seeds]]
    missing = len(level.g) - len(seeds)
    while missing:
        count = min(missing, len(seeds))
        # This move keeps the standard normal law, so only the threshold can reject it.
        moved = math.sqrt(1 - step**2) * u[-1][:count] + step * sampler.normal(count)
        at_moved = sampler.values(moved)
        accepted = at_moved <= threshold
        u.append(np.where(accepted[:, None], moved, u[-1][:count]))
        g.append(np.where(accepted, at_moved, g[-1][:count]))
        ancestor.append(ancestor[-1][:count])
        step = min(1.0, step * math.exp((accepted.mean() - _ACCEPTANCE) / math.sqrt(len(u))))
        missing -= count
    probability = level.probability * len(seeds) / len(level.g)
    return Level(
        np.vstack(u), np.hstack(g), np.hstack(ancestor), probability, level.depth + 1
    ), step
