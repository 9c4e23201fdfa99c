"""`solve_for`: the value of a constant or a parameter that gives a target β.

The last design point is the warm start. It is moved out along its own direction by what β lacks,
and the value is found at which g is zero there, for one call a trial. The error of that value is
second order in the turn of the direction, so a few searches settle it. Where that fails, each trial
takes a search of its own. The β of a system is that of its first-order probability.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from relia.errors import ModelError, ProblemError, finite, listed, whole
from relia.evaluation.account import Account, BudgetSpent
from relia.probability.automatic import (
    DEFAULT_MAX_CALLS,
    LEAST_CALLS,
    FailureProbability,
    learn_evidence,
    sample,
)
from relia.probability.first_order import (
    NO_SYSTEM,
    SystemProbability,
    basis_of,
    first_order,
    index_of,
)
from relia.probability.sampler import check_options
from relia.probability.surrogate.study import (
    FREE_CALLS,
    ROUNDS,
    Points,
    Study,
    study_of,
    summary_of,
)
from relia.probability.updating.posterior import Implausible
from relia.problem.evaluator import Evaluator
from relia.problem.parameters import Parameter
from relia.problem.problem import Problem
from relia.records import Record
from relia.search.auto.constraint import FARTHEST
from relia.search.design_point import find, nearer
from relia.search.result import FormResult
from relia.search.status import Status
from relia.search.systems import governing_modes
from relia.sizing.roots import Root
from relia.sizing.scale import Scale

_TOLERANCE, _NEAR_ENOUGH, _NOISY = 1e-4, 5e-4, 5e-3  # in β; the last if rounds gain no more
_ON_RAY = 1e-3  # of the miss in β: how closely a round finds its value
_FIRST_STEP = 0.05  # relative
_MOST_ROUNDS = 7
_AUDITING = 1 / 3  # of max_calls, to check a solved value and audit it; the emulator is trained
_SCOUTED = (-0.3, 0.3)  # in s, where a model that takes the constant is run beforehand
_SAMPLED_COV, _SAMPLINGS = 0.025, 4  # each sampling may take one part in so many of the calls left


class Unreached(ProblemError):
    """No value gives the target. The message has the range of β that was reached."""


@dataclass(frozen=True, repr=False, eq=False)
class Solution(Record):
    """`problem` has the `value`. `beta` is what was solved on: by `sampling`, or else by FORM.

    That is the index of the `system` if the modes are known; `form` has the nearest point's.
    """

    name: str
    value: float
    target_beta: float
    beta: float
    problem: Problem = field(compare=False)
    form: FormResult
    sampling: FailureProbability | None
    calls: int
    message: str
    system: SystemProbability | None = None

    @property
    def basis(self) -> str:
        return "sampling" if self.sampling else basis_of(self.form, self.system)

    def _rows(self) -> list[tuple[str, str]]:
        return [
            (self.name, f"{self.value:.5g}"),
            ("beta", f"{self.beta:.3f}"),
            ("message", self.message),
            ("calls", f"{self.calls:,}"),
        ]


def solve_for(
    problem: Problem,
    name: str,
    beta: float | None = None,
    *,
    bounds: tuple[float, float] | None = None,
    sampled: bool = False,
    seed: int | None = 0,
    max_calls: int = DEFAULT_MAX_CALLS,
    on_nan: str = "error",
) -> Solution:
    """The value of a constant, or of a parameter such as "R.mean", at which β is `beta`.

    beta: by default the problem's `target_beta`.
    bounds: where to look. Without them the value keeps its sign, and may change a millionfold.
    sampled: solve on the β of `failure_probability`, not of FORM. Evidence implies it.

    Raises ProblemError, with the range of β that was reached, if no value gives the target.
    """
    account = Account(whole("max_calls", max_calls))
    with account.showing():
        solution, stopped = solve(account, problem, name, beta, bounds, sampled, seed, on_nan)
    if stopped:
        raise stopped
    if summary := summary_of(account):
        remarks = solution.message, solution.form.message, summary
        return replace(solution, calls=account.calls, message=" ".join(remarks))
    return solution


def solve(
    account: Account,
    problem: Problem,
    name: str,
    beta: float | None,
    bounds: tuple[float, float] | None,
    sampled: bool,
    seed: int | None,
    on_nan: str,
) -> tuple[Solution, ModelError | None]:
    """`solve_for` within a larger analysis. If sampling stops, FORM's answer, and why it did."""
    parameter = Parameter(problem, name)
    check_options(seed, on_nan)
    if (target := problem.target_beta if beta is None else finite("beta", beta)) is None:
        raise ProblemError(f"to solve for {name}, give a target_beta")
    sampled = sampled or bool(problem.evidence)
    solver = _Solver(account, parameter, target, Scale(parameter.value, bounds))
    if study := study_of(problem, account, seed, on_nan, name, target):
        return _by_study(study, parameter, target, bounds, sampled), None
    try:
        s = solver.by_form()
        try:
            s = solver.by_sampling(s, seed, on_nan) if sampled else s
        except ModelError as stopped:
            if s is None or problem.evidence:
                raise
            return solver.solution(s, sampled=False), stopped
    except BudgetSpent:
        raise solver.unreached("The calls ran out before it was found; raise max_calls.") from None
    if s is None:
        raise solver.unreached("" if bounds else "Give bounds to look elsewhere.")
    return solver.solution(s, sampled), None


def _by_study(
    study: Study,
    parameter: Parameter,
    target: float,
    bounds: tuple[float, float] | None,
    sampled: bool,
) -> Solution:
    """Solve on the emulator. The problem with that value is then learnt and audited in full."""
    problem, name, before = parameter.problem, parameter.name, study.account.calls
    scale = Scale(parameter.value, bounds)

    def question(emulated: Problem) -> tuple[float, Points]:
        options = name, target, bounds, sampled, study.seed, study.on_nan
        try:
            found = solve(Account(FREE_CALLS), emulated, *options)[0]
        except Unreached as error:
            raise Unreached(f"on the surrogate, {error}") from None
        return found.value, [(found.problem, found.form)]

    journal = study.journal(problem, name, target, bounds, sampled)
    if not study.has_settled(journal):
        learn_evidence(study, problem)
        study.prepare(problem, [parameter.at(scale.value(scale.start + s)) for s in _SCOUTED])
        value, step = study.checked(problem, question, 2 * ROUNDS)
        journal.add(step | {"value": value})
    solved = parameter.at(value := journal.steps[-1]["value"])
    with study.account.allowing(max(LEAST_CALLS, _AUDITING * study.account.budget - 2 * ROUNDS)):
        sampling = sample(Evaluator(solved, study.account), study.seed, study.on_nan, None)
    design = sampling.form
    system = first_order(Evaluator(study.emulated(solved)), design)
    beta = sampling.beta if sampled else index_of(design, system)
    basis = "sampling" if sampled else basis_of(design, system)
    message = f"Solved on the surrogate, by {basis}. Later runs can move beta off the target."
    calls, kept = study.account.calls - before, sampling if sampled else None
    return Solution(name, value, target, beta, solved, design, kept, calls, message, system)


class _Solver:
    def __init__(self, account: Account, parameter: Parameter, target: float, scale: Scale):
        self.account, self.parameter, self.target, self.scale = account, parameter, target, scale
        self.before = account.calls
        self.designs: dict[float, FormResult] = {}  # by s
        self.problems: dict[float, Problem] = {}
        self.systems: dict[float, SystemProbability | None] = {}
        self.samplings: dict[float, FailureProbability] = {}
        self.reached: dict[float, float] = {}  # β by s
        self.trouble = ""  # why a trial gave no β

    def by_form(self) -> float | None:
        s: float | None = self.scale.start
        for _ in range(_MOST_ROUNDS):
            if s is None or not self.miss(s):
                break
            s = self.aimed(s)
        best = min(self.reached, key=lambda at: np.nan_to_num(abs(self.miss(at)), nan=np.inf))
        if abs(self.miss(best)) < (_NEAR_ENOUGH if s is None else _NOISY):
            return best
        return self.root(self.miss, self.scale.start).find(_FIRST_STEP)

    def aimed(self, s: float) -> float | None:
        """The value at which the surface passes the target on the ray of the design point at s."""
        design = self.designs.get(s)
        if design is None or not design.converged or not design.beta:
            return None
        u = design.u + (self.target - self.index(s)) * design.alpha
        slope, source = abs(design.history[0].g / design.history[-1].beta), self.problems[s].mapping

        def height(at: float, of_mode: bool) -> float:
            try:
                evaluator = Evaluator(self.problem_at(at), self.account)
                if of_mode and len(modes := governing_modes(evaluator, design)) == 1:
                    evaluator = evaluator.of(evaluator.problem.with_mode(modes[0]))
                gap = evaluator.value(evaluator.problem.mapping.carried(u, source)) / slope
            except ProblemError:
                return math.nan
            return 0.0 if abs(gap) < _ON_RAY * max(_TOLERANCE, abs(self.miss(s))) else gap

        near = self.root(partial(height, of_mode=True), s).find(_FIRST_STEP, scan=False)
        return (
            self.root(partial(height, of_mode=False), s).find(_FIRST_STEP) if near is None else near
        )

    def by_sampling(self, s: float | None, seed: int | None, on_nan: str) -> float | None:
        """From FORM's answer, and at first by FORM's slope. One standard error is near enough."""

        def miss(at: float) -> float:
            if at not in self.samplings:
                if math.isnan(self.miss(at)) and at not in self.designs:
                    return math.nan
                self.account.afford(_SAMPLINGS * LEAST_CALLS)
                with self.account.allowing(self.account.left / _SAMPLINGS):
                    evaluator = Evaluator(self.problem_at(at), self.account)
                    try:
                        found = sample(evaluator, seed, on_nan, self.designs[at], _SAMPLED_COV)
                    except Implausible as doubt:
                        self.trouble = str(doubt)
                        return math.nan
                self.samplings[at] = found
            found = self.samplings[at]
            error = found.std_error * math.sqrt(2 * math.pi * math.exp(min(found.beta**2, 700)))
            return self.gap(found.beta, min(error, 0.1) if found.std_error else 0.0)

        step, start = _FIRST_STEP, self.scale.start if s is None else s
        if s is not None and miss(s):
            other = s + _FIRST_STEP if s + _FIRST_STEP < self.scale.limits[1] else s - _FIRST_STEP
            if abs(rise := self.miss(other) - self.miss(s)) > _NEAR_ENOUGH:
                step = float(np.clip(-miss(s) * (other - s) / rise, -1, 1))
        try:
            return self.root(miss, start).find(step)
        finally:
            self.reached = {at: found.beta for at, found in self.samplings.items()}

    def root(self, miss: Callable[[float], float], start: float) -> Root:
        return Root(miss, start, self.scale.limits)

    def problem_at(self, s: float) -> Problem:
        return self.parameter.at(self.scale.value(s))

    def gap(self, beta: float, tolerance: float = _TOLERANCE) -> float:
        gap = float(np.clip(beta, -FARTHEST, FARTHEST)) - self.target
        return 0.0 if abs(gap) < tolerance else gap

    def miss(self, s: float) -> float:
        """β less the target; NaN where the law, the model or the search fails."""
        if s not in self.reached:
            self.search(s)
            self.reached[s] = self.index(s) if s in self.designs else math.nan
        return self.gap(self.reached[s])

    def index(self, s: float) -> float:
        return index_of(self.designs[s], self.systems[s])

    def search(self, s: float) -> None:
        try:
            evaluator, before = Evaluator(self.problem_at(s), self.account), self.account.calls
            design = find(evaluator)
            below = [at for at in self.designs if at < s]
            above = [at for at in self.designs if at > s]
            for at in (*sorted(below)[-1:], *sorted(above)[:1]):
                design = nearer(evaluator, design, self.designs[at], self.problems[at])
        except ProblemError as error:
            if s == self.scale.start and self.scale.value(s) == self.parameter.value:
                raise
            self.trouble = f"{error}."
            return
        if Status.MAX_CALLS in (design.status, *(mode.status for mode in design.modes)):
            raise BudgetSpent
        if math.isnan(index_of(design)):
            self.trouble = design.message
        self.designs[s] = replace(design, calls=self.account.calls - before)
        self.problems[s], self.systems[s] = evaluator.problem, first_order(evaluator, design)

    def unreached(self, advice: str) -> Unreached:
        name, value = self.parameter.name, self.scale.value
        known = sorted((beta, value(s)) for s, beta in self.reached.items() if not math.isnan(beta))
        parts = [f"no value of {name} was found that gives beta = {self.target:g}."]
        if known:
            values = [at for _, at in known]
            parts.append(
                f"With {name} from {min(values):.4g} to {max(values):.4g}, beta ranged from "
                f"{known[0][0]:.3f} to {known[-1][0]:.3f}."
            )
            best = min(
                self.designs,
                key=lambda s: np.nan_to_num(abs(self.index(s) - self.target), nan=np.inf),
            )
            if names := [mode.name for mode in self.designs[best].modes if mode.governs]:
                parts.append(f"Where it comes nearest, it is governed by {listed(names)}.")
        parts += [f"Some values gave no beta: {self.trouble}" * bool(self.trouble), advice]
        return Unreached(" ".join(filter(None, parts)))

    def solution(self, s: float, sampled: bool) -> Solution:
        sampling, design = self.samplings[s] if sampled else None, self.designs[s]
        beta, system = sampling.beta if sampling else self.index(s), self.systems[s]
        message = f"Solved on the beta of {'sampling' if sampled else basis_of(design, system)}."
        if self.parameter.problem.evidence:
            message = "Solved on the beta of sampling, given the evidence."
        if design.modes and not (sampled or system):
            message += f" Warning: {NO_SYSTEM} Solve on sampling instead."
        if not sampled and abs(beta - self.target) > _NOISY:
            message += " Beta jumps across the target here; this is the side that meets it."
        return Solution(
            name=self.parameter.name,
            value=self.scale.value(s),
            target_beta=self.target,
            beta=beta,
            problem=self.problem_at(s),
            form=design,
            sampling=sampling,
            calls=self.account.calls - self.before,
            message=message,
            system=system,
        )
