"""Pf from a few hundred calls: learn a surrogate where it is in doubt, and audit it on the way.

1. Evaluate the model at some random points, and fit the surrogate (response.py).
2. Sample the set where it holds failure to be possible (pool.py). Evaluate a batch of those points,
   drawn by their doubt. That both audits the surrogate (audit.py) and teaches the next one.
3. Twice on the way, look far out for regions that it knows nothing of (survey.py).
4. Stop when the interval is narrow enough, or the calls are spent.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from relia.evaluation.fingerprint import digest
from relia.evaluation.store import Journal
from relia.probability.estimate import Estimate, generalised_index
from relia.probability.sampler import NAN_RULES, Sampler
from relia.probability.surrogate.audit import Audits, Verdict, audit_of
from relia.probability.surrogate.breakdowns import reported
from relia.probability.surrogate.pool import LARGE_POOL, SMALL_POOL, Pool, as_problem, pool_of
from relia.probability.surrogate.response import Response
from relia.probability.surrogate.survey import Survey
from relia.problem.evaluator import Evaluator
from relia.problem.problem import Problem
from relia.records import Array
from relia.search.design_point import find_near
from relia.search.explore import coincide
from relia.search.point import Point
from relia.search.result import FormResult, Iterate, found

LEAST_BUDGET, MOST_BUDGET, MOST_VARIABLES = 20, 4_000, 200

# Shares of the budget: the first design at most, a survey, a batch, and what following leaves.
FIRST_DESIGN, SURVEY, _BATCH, _KEPT_FOR_AUDITS = 1 / 3, 1 / 10, 1 / 20, 1 / 4
_MOST_CHARGED = 0.75  # of the calls that a raised budget adds; the rest must still improve on it
_SECOND_SURVEY = 0.35  # the share spent when it is due at the latest
LEARNING = 0.5  # the share spent on learning; the rest is for the estimate, if failure is in sight
LEAST_BATCH, USUAL_BATCH = 4, 15
_FAIR_TRIAL, _ENOUGH_TO_SAMPLE = 500, 2_000  # calls, made and left, to give up a poor surrogate
_SURVEY_POINTS, _SURVEY_EACH = 10, 5  # and for each variable
CALM, _POOR = 0.5, 1.5  # the doubt over Pf, of a surrogate that has learnt and of one that has not
USUAL_BETA, _FARTHEST_BETA = 4.0, 16.0  # surveyed while no failure is in sight
_MARGIN = 1.5  # in u, beyond the usual radius of a failure: what lies farther out hardly counts


def suits(sampler: Sampler) -> bool:
    return (
        LEAST_BUDGET <= sampler.account.left <= MOST_BUDGET and sampler.dimension <= MOST_VARIABLES
    )


def journal_of(problem: Problem, *question: object) -> Journal:
    copula = problem.correlation.tolist(), problem.correlation_type, problem.transform
    question += (problem.evidence,) * bool(problem.evidence)
    key = digest(repr((problem.variables, problem.definitions, copula, question)))
    return Journal(problem.cache, key)


def first_design(rng: np.random.Generator, count: int, size: int) -> Array:
    """In many variables even a little more scatter takes a point far out."""
    scales = np.linspace(1, min(3.0, 1 + 4 / math.sqrt(size)), count)
    return scales[:, None] * rng.standard_normal((count, size))


class Learning:
    def __init__(self, sampler: Sampler, target_cov: float) -> None:
        self.sampler, self.target_cov, self.rng = sampler, target_cov, sampler.rng
        self.size, self.budget = sampler.dimension, int(sampler.account.left)
        self.response = Response(sampler.evaluator)
        self.survey = Survey(self.response, self.rng)
        self.pool: Pool | None = None
        self.audits = Audits()
        self.surveys, self.last_audit = [0.0, _SECOND_SURVEY], -1

    @property
    def left(self) -> int:
        return int(self.sampler.account.left)

    @property
    def spent(self) -> float:
        return 1 - self.left / self.budget

    @property
    def doubt(self) -> float:
        return float(self.pool.doubts.sum()) / self.pool.pf if self.pool else math.inf

    def run(self, first: FormResult | None) -> Estimate | None:
        """None if it gives up, and leaves the remaining calls to another method."""
        account, whole = self.sampler.account, self.budget
        start = account.calls
        for budget in self.budgets(first):
            self.budget = budget
            with account.allowing(budget - (account.calls - start)):
                if not len(self.response.g):
                    self.begin(first)
                elif self.last_audit != len(self.response.g) or not self.is_narrow:
                    self.surveys = self.surveys or [0.0]
                while self.left and not self.is_done:
                    self.refit()
                    if budget == whole and self.is_hopeless:
                        return None
                    self.spend()
        self.refuse_nan(math.sqrt(self.size + self.beta**2) + _MARGIN)
        return self.estimate()

    def budgets(self, first: FormResult | None) -> Iterator[int]:
        """Smaller ones that the cache has seen are replayed first, which costs no run.

        Runs that those paid for, and that were not replayed, are then charged to this budget.
        """
        sampler, account, whole = self.sampler, self.sampler.account, self.budget
        state, is_alone = self.rng.bit_generator.state, first is None
        journal = journal_of(sampler.problem, state, sampler.on_nan, self.target_cov, is_alone)
        known = [step for step in journal.steps if step.get("whole", step["budgets"][-1]) <= whole]
        last = max(known, key=lambda step: step["budgets"][-1]) if known else {"budgets": []}
        yield from last["budgets"]
        unused = last.get("unused", 0)
        if whole not in (last.get("whole"), *last["budgets"]):
            unused = max(0, account.paid - (account.calls - account.new_runs))
            unused = min(unused, int(_MOST_CHARGED * account.left)) if known else 0
            budgets = [*last["budgets"], whole - unused]
            yield journal.add({"budgets": budgets, "whole": whole, "unused": unused})["budgets"][-1]
        account.spend(min(unused, self.left))

    @property
    def is_done(self) -> bool:
        return not self.surveys and self.last_audit == len(self.response.g) and self.is_narrow

    @property
    def is_narrow(self) -> bool:
        return self.allowed(self.audits.verdict(self.on_nan)).is_narrow(self.target_cov)

    @property
    def is_hopeless(self) -> bool:
        if self.pool is None and self.spent > LEARNING:
            return not self.audits or self.left >= LEAST_BUDGET
        is_poor = self.doubt > _POOR and len(self.response.g) > _FAIR_TRIAL
        return is_poor and self.left > _ENOUGH_TO_SAMPLE

    @property
    def is_survey_due(self) -> bool:
        if not self.surveys or len(self.audits) < 2 or self.survey_size >= self.left:
            return False
        return self.spent > self.surveys[0] or self.doubt < CALM

    @property
    def survey_size(self) -> int:
        return int(min(SURVEY * self.budget, _SURVEY_POINTS + _SURVEY_EACH * self.size))

    def spend(self) -> None:
        """One batch of calls, on what the surrogate needs most."""
        pool, survey = self.pool, self.survey
        if pool is None:
            count = min(self.left, max(self.survey_size, self.batch))
            survey.scatter(USUAL_BETA + _FARTHEST_BETA * self.spent, count)
        elif self.is_survey_due:
            self.surveys.pop(0)
            survey.scatter(self.beta, self.survey_size)
        elif self.can_follow and (strays := survey.strays(pool)):
            survey.follow(strays[0], self.beta)
        else:
            self.audit(pool)
            self.last_audit = len(self.response.g)

    def begin(self, first: FormResult | None) -> None:
        """The origin comes first. A search that was made anyway gives its iterates."""
        origin = np.zeros((1, self.size))
        count = int(min(FIRST_DESIGN * self.budget, 2 * self.size + 8))
        if first is None or first.modes or self.sampler.problem.discrete or self.response.system:
            self.response.evaluate(origin)
        else:
            path = {iterate.u.tobytes(): iterate for iterate in first.history[: self.batch]}
            self.response.add(
                np.array([at.u for at in path.values()]), np.array([at.g for at in path.values()])
            )
        self.response.evaluate(first_design(self.rng, count - 1, self.size))

    def refit(self) -> None:
        self.refuse_nan(math.sqrt(self.size) + 1)
        self.response.fit(NAN_RULES[self.on_nan])
        is_final = self.doubt < CALM or self.spent > LEARNING
        count = LARGE_POOL if is_final else SMALL_POOL
        self.pool = pool_of(self.response, self.rng, count, self.pool)

    @property
    def beta(self) -> float:
        return generalised_index(min(self.pool.pf, 1 / 2)) if self.pool else USUAL_BETA

    @property
    def batch(self) -> int:
        grown = max(USUAL_BATCH, len(self.response.g) // 6)
        count = max(LEAST_BATCH, min(int(_BATCH * self.budget), grown))
        return self.left if 2 * self.left < 3 * count else count

    @property
    def can_follow(self) -> bool:
        return self.left > self.size + self.survey.plane_points + _KEPT_FOR_AUDITS * self.budget

    def audit(self, pool: Pool) -> None:
        sizes = pool.lessons if self.spent < LEARNING else pool.doubts
        audit = audit_of(pool, sizes, self.rng, self.batch)
        is_new = np.append(True, np.diff(audit.u, axis=0).any(axis=1))  # repeats are adjacent
        self.audits.append((audit, self.response.evaluate(audit.u[is_new])[is_new.cumsum() - 1]))

    @property
    def on_nan(self) -> str:
        """A run that crashed says nothing of the structure, unless the user has said what."""
        is_ruled = self.sampler.on_nan != "error" or self.sampler.account.failures
        return self.sampler.on_nan if is_ruled else "fail"

    def refuse_nan(self, radius: float) -> None:
        """Farther out, NaN counts as failure, which errs on the safe side by next to nothing."""
        near = np.linalg.norm(self.response.u, axis=1) < radius
        if self.on_nan != "error":
            self.sampler.resolve_nan(self.response.u[near], self.response.g[near])

    def allowed(self, verdict: Verdict) -> Verdict:
        """For the regions that the surveys may have missed."""
        return verdict._replace(high=min(1.0, verdict.high * self.survey.allowance(self.pool)))

    def estimate(self) -> Estimate:
        verdict, remarks = (
            reported(self.audits, self.response, self.on_nan)
            if self.sampler.account.failures
            else self.audits.reported(self.on_nan)
        )
        verdict, calls = self.allowed(verdict), self.budget - self.left
        if self.doubt > _POOR:
            remarks.append(
                "The surrogate fits poorly, so the interval is wide; more calls would help."
            )
        if self.survey.allowance(self.pool) > 1:
            remarks.append("A failure region may be missing, and the upper end allows for that.")
        interval = verdict.low, verdict.high
        return Estimate(
            "surrogate", verdict.pf, verdict.std_error, interval, calls, " ".join(remarks)
        )

    def design_points(self) -> list[FormResult]:
        """Those of the surrogate, if it has learnt the surface."""
        if self.doubt > CALM or self.sampler.problem.discrete:
            return []
        zero, points = np.zeros(self.size), list[FormResult]()
        origin = Point(Evaluator(as_problem(self.response, 0.0, self.response.gate)), zero)
        start = Iterate(zero, float(self.response.g[0]), 0.0, 1)
        remark = "It is the surrogate's, not the model's."
        for u in [*self.survey.known_regions(self.pool)] or [zero]:
            point = find_near(origin, u)
            if point.converged and not any(coincide(point.u, known.u) for known in points):
                last = replace(point.history[-1], calls=self.sampler.calls)
                points.append(
                    found(self.sampler.evaluator, "surrogate", [start, last], point.alpha, remark)
                )
        return [point for point in points if abs(point.beta) < self.beta + _MARGIN]
