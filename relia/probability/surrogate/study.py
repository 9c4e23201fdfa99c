"""One emulator for all the questions of a call, and the true runs that check its answers."""

import copy
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from relia.evaluation.account import Account
from relia.evaluation.store import Journal
from relia.expressions.formula import Formula
from relia.probability.estimate import Estimate
from relia.probability.surrogate.emulator import Emulator
from relia.probability.surrogate.inheritance import inherits
from relia.probability.surrogate.inquiry import Inquiry
from relia.probability.surrogate.learning import (
    LEAST_BUDGET,
    MOST_BUDGET,
    MOST_VARIABLES,
    first_design,
    journal_of,
)
from relia.probability.surrogate.margins import Margins
from relia.probability.surrogate.mode_model import spread_over
from relia.problem.evaluator import Evaluator
from relia.problem.problem import Problem
from relia.search.design_point import confirmed, find
from relia.search.result import FormResult
from relia.search.status import MESSAGES
from relia.search.systems import governing_modes

Answer = TypeVar("Answer")
Points = Sequence[tuple[Problem, FormResult]]  # design points, each with its problem

FREE_CALLS = 2_000_000  # of the emulator; only so that every search and sampler ends
ROUNDS = 3  # of checks of one design point, at most
_AGREED, _DOUBTFUL = 0.01, 0.05  # in β
_LEAST_SHARE = 1 / 4  # of max_calls, for a problem that finds the rest of its runs stored
_PREPARING, _SCOUTING = 0.4, 0.15  # of max_calls: before a parameter is varied, and to vary it
_MOST_SCOUTED, _MOST_CHECKED = 5, 12  # values of a sweep, evenly spaced
_PREPARED_COV = 0.1
_MOST_WITH_EVIDENCE = 1_000  # calls of a model of one number; with more, it is sampled itself
_STEP = 1e-4  # of the differences on the emulator


def study_of(
    problem: Problem, account: Account, seed: int | None, on_nan: str, *question: Any
) -> "Study | None":
    """None unless the call's whole budget is small, and an emulator suits the model.

    A call's first `question` settles that, and whether it goes on past a failed run.
    """
    if account.is_open or problem.is_cheap or problem.emulator:
        return account.study
    is_small = LEAST_BUDGET <= account.budget <= MOST_BUDGET and problem.dimension <= MOST_VARIABLES
    account.is_tolerant = is_small or (on_nan != "error" and bool(problem.model or problem.timeout))
    account.is_open = True
    if problem.evidence and not problem.model:
        is_small = is_small and account.budget <= _MOST_WITH_EVIDENCE
    if is_small and (
        problem.model or problem.evidence or inherits(problem, account, seed, *question)
    ):
        account.study = Study(problem.with_output(), account, seed, on_nan)
    return account.study


def summary_of(account: Account) -> str:
    """What became of the model's runs."""
    return f"{account.study.summary() if account.study else ''} {account.trouble}".strip()


class Study:
    """Its account pays for new runs alone. Every problem given to it has the true model."""

    def __init__(self, problem: Problem, account: Account, seed: int | None, on_nan: str) -> None:
        self.account, self.seed, self.on_nan = account, seed, on_nan
        evaluator = Evaluator(problem, account)
        evaluator.first_outputs()  # a model of one number may not have been run yet
        store = evaluator.runner.store
        assert store and isinstance(problem.limit_state, Formula)
        self.store, self.formula, self.stored = store, problem.limit_state, len(store.inputs)
        self.stored -= account.new_runs - len(account.failures)
        account.served |= set(range(len(store.inputs)))
        self.emulator = Emulator(problem, store, {*self.formula.outputs, *problem.evidence.outputs})
        self.inquiries: dict[str, Inquiry] = {}
        self.misses, self._fitted = list[float](), -1

    def emulated(self, problem: Problem, afresh: bool = True) -> Problem:
        """The problem with the emulator in place of its model."""
        if self._fitted != len(self.store.inputs):
            self.emulator.fit(afresh)
            self._fitted = len(self.store.inputs) if afresh else -1
        other = copy.copy(problem.with_output())
        other.emulator = self.emulator
        return other

    def journal(self, problem: Problem, *question: Any) -> Journal:
        return journal_of(problem, self.formula.text, self.seed, *question)

    def has_settled(self, journal: Journal) -> bool:
        """Whether its checks agreed, or this budget has been tried already."""
        last = journal.steps[-1] if journal.steps else None
        if not last or _has_failed(last):
            return False
        return bool(last["miss"] <= _AGREED or last["budget"] >= self.account.budget)

    def inquiry(self, problem: Problem) -> Inquiry:
        journal = self.journal(problem)
        self.account.question = journal.question
        if journal.question not in self.inquiries:
            true = self.true(problem)
            margins = Margins(true.problem, self.formula, self.emulator)
            self.inquiries[journal.question] = Inquiry(
                true, margins, journal, self.seed, self.on_nan
            )
        return self.inquiries[journal.question]

    def true(self, problem: Problem) -> Evaluator:
        problem = copy.copy(problem.with_output())
        problem.emulator = None
        return Evaluator(problem, self.account)

    def probability(self, problem: Problem, target_cov: float) -> tuple[Estimate, FormResult]:
        """Pf and the design point. Runs made for other problems take the place of new ones."""
        before, inquiry, budget = self.account.calls, self.inquiry(problem), self.account.budget
        closed = [step["budget"] for step in inquiry.journal.steps if step.get("cov") == target_cov]
        if max(closed, default=0) < budget:
            others = max(0, len(self.emulator.runs()[0]) - inquiry.runs)
            with self.account.allowing(self.account.left - ROUNDS):
                inquiry.run(int(max(budget - others, _LEAST_SHARE * budget)) - ROUNDS, target_cov)

        def search(emulated: Problem) -> tuple[FormResult, Points]:
            free = Evaluator(emulated, Account(FREE_CALLS))
            design, free.nearest_failure = find(free), inquiry.evaluator.nearest_failure
            design = confirmed(free, design)
            return design, [(emulated, design)]

        steps = inquiry.journal.steps
        if not (steps and "miss" in steps[-1]) or _has_failed(steps[-1]):
            step = self.checked(problem, search)[1] | {"cov": target_cov}
            inquiry.take(inquiry.journal.add(step))
        design, miss = search(self.emulated(problem))[0], inquiry.journal.steps[-1]["miss"]
        # Any noise that the search remarks on is the emulator's rounding, not the model's.
        is_plain = design.converged and "Warning" not in design.message
        message = MESSAGES[design.status] if is_plain else design.message
        message += f" {remark_on(miss, 'The search', 'its design point')}"
        self.misses.append(miss)
        return inquiry.estimate(self.account.calls - before), replace(
            design, message=message, calls=0
        )

    def prepare(self, problem: Problem, variants: Iterable[Problem]) -> None:
        """Learn enough to answer for the variants, whose model may take other constants."""
        problem, wanted = problem.without_evidence(), int(_PREPARING * self.account.budget)
        if (known := len(self.emulator.runs()[0])) < wanted:
            inquiry = self.inquiry(problem)
            inquiry.run(inquiry.runs + wanted - known, _PREPARED_COV)
        own = problem.as_model().constants
        others = [one for one in variants if one.as_model().constants != own]
        others = [others[k] for k in spread_over(len(others), _MOST_SCOUTED)]
        count = max(1, int(_SCOUTING * self.account.budget) // max(1, len(others)))
        rng = np.random.default_rng(self.seed)
        for other in others:
            u = first_design(rng, count, other.dimension)
            self.true(other).values(u[: int(min(count, self.account.left))])

    def checked(
        self,
        problem: Problem,
        question: Callable[[Problem], tuple[Answer, Points]],
        rounds: int = ROUNDS,
    ) -> tuple[Answer, dict[str, Any]]:
        """Ask the emulator, and run the model at its design points, until the two agree.

        Returns the last answer and a step for a journal, with the `miss` in β of the last round.
        """
        before, miss = self.account.calls, math.nan
        for _ in range(rounds):
            answer, points = question(self.emulated(problem, afresh=False))
            points = [(one, design) for one, design in points if design.converged]
            count = int(min(_MOST_CHECKED, self.account.left))
            if not (points := [points[k] for k in spread_over(len(points), count)]):
                break
            miss = float(np.max([self._miss(one, design) for one, design in points]))
            if not miss > _AGREED:
                break
        checks = self.account.calls - before
        return answer, {"checks": checks, "miss": miss, "budget": self.account.budget}

    def _miss(self, emulated: Problem, design: FormResult) -> float:
        """How far the true surface lies from the design point, to first order."""
        free, u = Evaluator(emulated), design.u
        modes = governing_modes(free, design) or [self.formula]
        values = free.modes(u + _STEP * np.eye(len(u) + 1, len(u), -1), modes)
        slopes = np.linalg.norm(values[1:] - values[0], axis=0) / _STEP
        with np.errstate(all="ignore"):
            return float(np.max(np.abs(self.true(emulated).modes(u[None], modes)[0]) / slopes))

    @property
    def is_confirmed(self) -> bool:
        return all(miss <= _DOUBTFUL for miss in self.misses)

    def summary(self) -> str:
        new = self.account.new_runs
        text = f"{new:,} of the model's runs were new, and {self.stored:,} were stored before."
        if repeated := self.account.spot_checks:
            text += f" {repeated} stored run(s) were repeated, to see that the model is the same."
        return text


def _has_failed(step: dict[str, Any]) -> bool:
    """Whether a run that was to check an answer gave no value, and is to be tried again."""
    return bool(step["checks"]) and math.isnan(step["miss"])


def remark_on(miss: float, subject: str, points: str) -> str:
    rests = f"{subject} rests on the surrogate."
    if math.isnan(miss):
        return f"Warning: {rests} No true run could check {points}."
    found = f"{rests} True runs at {points}"
    if miss > _DOUBTFUL:
        return f"Warning: {found} differ by up to {miss:.2f} in beta; more calls would help."
    return f"{found} agree to {math.ceil(1e3 * miss) / 1e3:.3f} in beta."
