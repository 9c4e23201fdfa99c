"""Pf given the evidence from few runs: on the emulator, in rounds that audit it and then teach it.

A round runs the model where the emulator sees failure, and in as much probability again next to
that. Each run is predicted before it is learnt from, so the misses bound the emulator's error.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from relia.evaluation.account import Account
from relia.evaluation.calling import ONE_NUMBER
from relia.probability.estimate import Estimate
from relia.probability.sampler import Sampler
from relia.probability.surrogate.study import Study
from relia.probability.updating.conditional import Conditional, posterior_of
from relia.probability.updating.likelihood import Likelihood
from relia.probability.updating.posterior import Posterior
from relia.problem.evaluator import Evaluator
from relia.problem.problem import Problem
from relia.records import Array
from relia.search.result import FormResult

_ROUND_SHARE, _LEAST_ROUND, _LARGEST_ROUND = 0.12, 6, 40  # of the budget, and runs
_OF_EVIDENCE = 1 / 3  # of a round, run on the posterior itself if the evidence reads outputs
_OF_SURVEY = 0.3  # of a round, for a model of one number
_ROUND_COV, _POOL, _LEAST_BAND = 0.15, 4_000, 100
_SAMPLING_SHARE, _AUDIT_SHARE = 0.6, 0.9  # of the target c.o.v.; the first is then cut again
_UNSEEN = 1.5  # misses; no miss in n runs still allows three, at two standard errors
_WORST_LOG = 5.0  # of the true likelihood over the emulated one
_EMULATED_CALLS = 60_000
_WIDEST = 10.0  # in ln Pf


def on_emulator(
    study: Study, problem: Problem, design: FormResult, target_cov: float
) -> tuple[Estimate, Posterior]:
    account, journal = study.account, study.journal(problem)
    account.question = journal.question

    def conditional(cov: float, afresh: bool, seed: int | None) -> tuple[Estimate, Conditional]:
        emulated = study.emulated(problem, afresh)
        sampler = Sampler(emulated, seed, "safe", account=Account(_EMULATED_CALLS))
        found = Conditional(sampler, posterior_of(sampler, cov), cov)
        return found.estimate(design, [design] * design.converged), found

    size = int(np.clip(_ROUND_SHARE * account.budget, _LEAST_ROUND, _LARGEST_ROUND))
    is_closed = any(step.get("closed", 0) >= account.budget for step in journal.steps)
    while not is_closed and _error(journal.steps)[0] > _AUDIT_SHARE * target_cov:
        if account.left < _LEAST_ROUND:
            journal.add({"closed": account.budget})
            break
        count = int(account.left if account.left < size + _LEAST_ROUND else size)
        rng = np.random.default_rng(
            None if study.seed is None else [study.seed, len(journal.steps)]
        )
        found = conditional(_ROUND_COV, False, int(rng.integers(2**32)))[1]
        far = int(_OF_SURVEY * count) if study.store.columns == ONE_NUMBER else 0
        step = _round(study, problem, found, count - far, rng)
        journal.add(step | {"surprises": _surprises(study, problem, found, far)})
    estimate, found = conditional(_SAMPLING_SHARE * target_cov, True, study.seed)
    return _widened(estimate, *_error(journal.steps)), found.posterior


@np.errstate(all="ignore")
def _round(
    study: Study, problem: Problem, found: Conditional, count: int, rng: np.random.Generator
) -> dict[str, Any]:
    """Each run's change of Pf, relative to it, and the errors in ln L at two kinds of point."""
    true, posterior = study.true(problem), found.posterior
    likelihood, u, weights = Likelihood(true), posterior.u, posterior.weights
    inner = 0 if likelihood.is_free else max(2, int(_OF_EVIDENCE * count))
    at_posterior = _chosen(u, weights, inner, rng)
    if found.sampling.proposal.regions:
        mixture = found.sampling.proposal.mixture()
        u = mixture.sample(rng, _POOL)
        weights = np.exp(found.sampling.log_factors(u) + mixture.log_weights(u))
    u, weights = u[weights > 0], weights[weights > 0]
    order = np.argsort(g := Evaluator(found.sampler.problem).values(u))
    failing = weights[g <= 0].sum()
    band = order[: max(_LEAST_BAND, np.searchsorted(np.cumsum(weights[order]), 2 * failing))]
    rows = _chosen(band, weights[band], count - inner, rng)
    actual = true.values(u[rows])
    fails = (actual <= 0) | (np.isnan(actual) & (study.on_nan != "safe"))
    unit = weights[band].sum() / failing if failing else 2.0

    def log_errors(points: Array) -> Array:
        points = points[~np.isnan(true.values(points))] if inner else points[:0]
        errors = likelihood.log(points) - found.likelihood.log(points) if len(points) else [0.0]
        return np.clip(errors, -_WORST_LOG, _WORST_LOG)

    return {
        "changes": unit * (fails * 1.0 - (g[rows] <= 0)),
        "unit": unit,
        "near": log_errors(u[rows]),
        "within": log_errors(at_posterior),
    }


def _surprises(study: Study, problem: Problem, found: Conditional, count: int) -> int:
    """One number may hide a mode. These are the unforeseen failures far out in the posterior."""
    if not count or not len(u := found.regions.far_points()):
        return 0
    u = u[Evaluator(found.sampler.problem).values(u) > 0][:count]
    return int(np.count_nonzero(study.true(problem).values(u) <= 0)) if len(u) else 0


def _chosen(rows: Any, weights: Array, count: int, rng: np.random.Generator) -> Any:
    """In proportion to the weights, and none twice."""
    return rows[np.argsort(rng.exponential(size=len(rows)) / weights)[:count]]


def _error(steps: list[dict[str, Any]]) -> tuple[float, int]:
    """The emulator's, in ln Pf, and the runs that show it. Early rounds count only if they help."""
    rounds, errors = [step for step in steps if "changes" in step], [(math.inf, 0)]
    for first in range(len(rounds)):
        changes, unit, near, within = (
            np.hstack([step[key] for step in rounds[first:]])
            for key in ("changes", "unit", "near", "within")
        )
        parts = [changes.mean(), math.hypot(*changes, _UNSEEN * unit.max()) / len(changes)]
        parts += [near.mean() - within.mean(), (near.var() + within.var()) / 2]
        parts += [logs.std() / math.sqrt(len(logs)) for logs in (near, within)]
        parts += [sum(step["surprises"] for step in rounds[max(0, first - 1) :])]
        errors.append((math.hypot(*parts), len(changes)))
    return min(errors)


def _widened(estimate: Estimate, error: float, runs: int) -> Estimate:
    (low, high), pf = estimate.interval, estimate.pf
    if pf and low:
        down, up = (
            min(_WIDEST, math.hypot(math.log(end / pf), 1.96 * error)) for end in (low, high)
        )
        low, high = pf * math.exp(-down), min(1.0, pf * math.exp(up))
    audit = (
        f"The interval allows for its misses at {runs:,} true runs."
        if runs
        else "Warning: no run was left to check that."
    )
    return replace(
        estimate,
        method="conditional-surrogate",
        std_error=math.hypot(estimate.std_error, pf * min(error, _WIDEST)),
        interval=(low, high) if runs else (0.0, 1.0),
        message=f"Pf given the evidence was sampled on the surrogate. {audit}",
    )
