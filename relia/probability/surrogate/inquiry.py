"""Pf of one problem over a model's named outputs, by the pool and the audit of learning.py.

Every stored run teaches the emulator, but only runs that were drawn for this problem audit it.
Each batch is written to the journal before it is run. So the same problem, asked again with any
budget and on any machine, finds its runs and its audits there, and goes on from them.
"""

import math
from typing import Any

import numpy as np

from relia.errors import ModelError
from relia.evaluation.store import Journal
from relia.probability.estimate import Estimate, generalised_index
from relia.probability.surrogate import learning
from relia.probability.surrogate.audit import LEAST_AUDIT, Audit, Audits, audit_of
from relia.probability.surrogate.breakdowns import reported
from relia.probability.surrogate.margins import Margins
from relia.probability.surrogate.pool import LARGE_POOL, SMALL_POOL, Pool, pool_of
from relia.probability.surrogate.survey import far_points
from relia.problem.evaluator import Evaluator
from relia.records import Array

_VISITED, _BEYOND = 0.05, 1.0  # a share of Pf; and in u, beyond which a region hardly counts
_TRIES, _CLIMBS = 200, 6  # of the search for a part's weakest point, on the emulator
_BATCHES = 12  # in a budget; each needs a pool, and the pools take most of the time


class Inquiry:
    """`evaluator` runs the true model."""

    def __init__(
        self,
        evaluator: Evaluator,
        margins: Margins,
        journal: Journal,
        seed: int | None,
        on_nan: str,
    ) -> None:
        self.evaluator, self.margins, self.journal = evaluator, margins, journal
        self.seed, self.on_nan, self.size = seed, on_nan, evaluator.problem.dimension
        self.audits = Audits()
        self.pool: Pool | None = None
        self.runs = 0
        for step in journal.steps:
            self.take(step)

    def run(self, budget: int, target_cov: float) -> None:
        """Until this problem has had so many runs, or the interval is narrow."""
        emulator, account = self.margins.emulator, self.evaluator.account
        while (left := int(min(budget - self.runs, account.left))) > 0:
            if self.audits and self.audits.verdict(self.on_nan).is_narrow(target_cov):
                return
            rng = np.random.default_rng(
                None if self.seed is None else [self.seed, len(self.journal.steps)]
            )
            known = len(emulator.runs()[0])
            self.take(self.journal.add(self.next_step(rng, known, left)))

    def next_step(self, rng: np.random.Generator, known: int, left: int) -> dict[str, Any]:
        size, whole = self.size, known + left
        first = max(2, int(min(learning.FIRST_DESIGN * whole, 2 * size + 8)))
        survey = int(min(learning.SURVEY * whole, 10 + size))
        if known < first:
            count = min(left, max(first - known, learning.LEAST_BATCH))
            return {"u": learning.first_design(rng, count, size)}
        self.margins.emulator.fit()
        is_late = known > learning.LEARNING * whole
        is_trained = known - self.runs >= first  # by other questions
        count = LARGE_POOL if is_late or is_trained or self.is_calm else SMALL_POOL
        self.pool = pool = pool_of(self.margins, rng, count, self.pool)
        batch = max(learning.LEAST_BATCH, min(whole // _BATCHES, learning.USUAL_BATCH))
        if is_trained and self.is_calm and not self.audits:  # one audit may well do
            batch = LEAST_AUDIT + 1
        batch = left if 2 * left < 3 * batch else batch
        if pool is None or (known < first + survey and not self.audits and 2 * survey < left):
            beta = generalised_index(min(pool.pf, 1 / 2)) if pool else learning.USUAL_BETA
            beta = beta if pool else beta * (1 + 2 * known / whole)
            count = min(left, max(survey, learning.LEAST_BATCH))
            return {"u": far_points(rng, beta, size, count)}
        if self.audits and not (is_trained or self.has_probed):
            beta = generalised_index(min(pool.pf, 1 / 2))
            if 0 < len(probes := self.probes(rng, pool, beta + _BEYOND)) < left / 2:
                return {"u": probes, "probes": True}
        sizes = pool.doubts if is_late or self.is_calm else pool.lessons
        return audit_of(pool, sizes, rng, batch)._asdict()

    @property
    def has_probed(self) -> bool:
        return any("probes" in step for step in self.journal.steps)

    def probes(self, rng: np.random.Generator, pool: Pool, radius: float) -> Array:
        """For each part that the audits will hardly visit, its weakest point on this sphere.

        An output that is flat at first, as before a resonance, is else never seen to rise.
        """
        margins, points = self.margins, []
        failing = pool.u[pool.drawn(rng, _TRIES, pool.weights * pool.chances)]
        for part in margins.parts:
            if np.mean(margins.lowest(failing, 0.0, part) <= 0) > _VISITED:
                continue
            best = np.zeros(self.size)
            for spread in np.geomspace(1, 0.1, _CLIMBS):
                u = best + spread * rng.standard_normal((_TRIES, self.size))
                u *= radius / np.linalg.norm(u, axis=1, keepdims=True)
                best = u[np.argsort(margins.lowest(u, 1.0, part))[: _TRIES // 10]].mean(axis=0)
            points.append(radius * best / np.linalg.norm(best))
        return np.array(points)

    def take(self, step: dict[str, Any]) -> None:
        self.runs += step.get("checks", 0)
        if "u" not in step:
            return
        u, margins = np.array(step["u"]), self.margins
        g = self.evaluator.values(u)
        margins.u, margins.g = np.vstack([margins.u, u]), np.append(margins.g, g)
        self.runs += len(np.unique(u, axis=0))
        if "weights" in step:
            self.audits.append((Audit._make(np.array(step[key]) for key in Audit._fields), g))

    @property
    def is_calm(self) -> bool:
        return bool(self.pool and self.pool.doubts.sum() < learning.CALM * self.pool.pf)

    def estimate(self, calls: int) -> Estimate:
        if not len(self.margins.emulator.runs()[0]):
            raise ModelError("no run of the model gave finite outputs")
        if not self.audits:
            remark = "The surrogate sees no failure, or no calls were left to audit it."
            return Estimate("surrogate", 0.0, math.inf, (0.0, 1.0), calls, remark)
        verdict, remarks = reported(self.audits, self.margins, self.on_nan)
        interval, message = (verdict.low, verdict.high), " ".join(remarks)
        return Estimate("surrogate", verdict.pf, verdict.std_error, interval, calls, message)
