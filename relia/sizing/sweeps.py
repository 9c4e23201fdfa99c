"""`sweep`: β against a constant or a parameter."""

import contextlib
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from relia.errors import ModelError, ProblemError, finite, listed, shorten, whole
from relia.evaluation.account import Account
from relia.figures import house_style
from relia.figures.tables import Table, escape, number, printable
from relia.probability.automatic import (
    DEFAULT_MAX_CALLS,
    LEAST_CALLS,
    FailureProbability,
    learn_evidence,
    sample,
)
from relia.probability.first_order import SystemProbability, first_order, index_of
from relia.probability.sampler import check_options
from relia.probability.surrogate.study import (
    FREE_CALLS,
    Points,
    Study,
    remark_on,
    study_of,
    summary_of,
)
from relia.problem.evaluator import Evaluator
from relia.problem.parameters import Parameter
from relia.problem.problem import Problem
from relia.records import Array, Record
from relia.search.design_point import find, nearer
from relia.search.result import FormResult, crashed
from relia.search.status import Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_VALUES = 10_000
_VAGUE = 4.0  # an upper end so far above an estimate, which is then not shown without it


@dataclass(frozen=True, repr=False, eq=False)
class Sweep(Record):
    """FORM at each of the `values`, and sampling too if it was asked for."""

    name: str
    values: Array
    forms: tuple[FormResult, ...]
    samplings: tuple[FailureProbability, ...]
    target_beta: float | None
    calls: int
    systems: tuple[SystemProbability | None, ...]
    error: str | None  # the first failure of the model; the values that it cost are NaN
    message: str = ""  # what rests on a surrogate
    is_conditional: bool = False

    @property
    def beta(self) -> Array:
        """By FORM, over all modes: infinite where g never changes sign, and NaN if it failed.

        Given evidence it is that of sampling, since FORM leaves the evidence out.
        """
        if self.is_conditional:
            return np.array([found.beta for found in self.samplings])
        return np.array(list(map(index_of, self.forms, self.systems)))

    @property
    def pf_before(self) -> Array:
        """The sampled Pf without the evidence; NaN where its share of the calls was too small."""
        found = (s.update and s.update.before for s in self.samplings)
        return np.array([b.pf if b and b.interval[1] < _VAGUE * b.pf else math.nan for b in found])

    @property
    def nearest_beta(self) -> Array:
        """That of the nearest point, which differs from `beta` for a system."""
        return np.array(list(map(index_of, self.forms)))

    @property
    def pf(self) -> Array:
        return special.ndtr(-self.beta)

    def table(self) -> Table:
        columns: dict[str, Iterable[str]] = {
            "beta": (number(beta, ".3f") for beta in self.beta),
            "Pf": (number(pf, ".2e") for pf in self.pf),
        }
        intervals = (" to ".join(number(e, ".2e") for e in s.interval) for s in self.samplings)
        if self.is_conditional:
            columns["95% interval"] = intervals
            columns["Pf without evidence"] = (number(pf, ".2e") for pf in self.pf_before)
            return self._table_of(columns)
        if any(self.systems):
            columns["Nearest point"] = (number(beta, ".3f") for beta in self.nearest_beta)
        if self.samplings:
            columns["Sampled beta"] = (number(found.beta, ".3f") for found in self.samplings)
            columns["Sampled Pf"] = (number(found.pf, ".2e") for found in self.samplings)
            columns["95% interval"] = intervals
        if any(remarks := list(map(_remark, self.forms, self.systems))):
            columns["Governed by" if all(f.converged for f in self.forms) else "Remark"] = remarks
        return self._table_of(columns)

    def _table_of(self, columns: dict[str, Iterable[str]]) -> Table:
        rows = zip((f"{value:.6g}" for value in self.values), *columns.values(), strict=True)
        return Table(f"Beta against {self.name}", [self.name, *columns], rows)

    def plot(self) -> "Figure":
        """β against the parameter, as a Matplotlib figure."""
        with house_style():
            from relia.figures.problem_plots import sweep_curve

            return sweep_curve(self)

    def as_json(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "values": self.values,
            "beta": self.beta,
            "pf": self.pf,
            "nearest_beta": self.nearest_beta,
            "status": [design.status for design in self.forms],
            "sampled_pf": [found.pf for found in self.samplings] or None,
            "sampled_interval": [found.interval for found in self.samplings] or None,
            "calls": self.calls,
            "conditional": self.is_conditional,
            "pf_before": self.pf_before if self.is_conditional else None,
        }

    @property
    def _remarks(self) -> str:
        return self.error or self.message

    def __repr__(self) -> str:
        return "\n\n".join(filter(None, [self.table().text(), printable(self._remarks)]))

    def _repr_html_(self) -> str:
        return self.table()._repr_html_() + f"<p>{escape(self._remarks)}</p>" * bool(self._remarks)


def sweep(
    problem: Problem,
    name: str,
    values: Iterable[float],
    *,
    sampled: bool = False,
    seed: int | None = 0,
    max_calls: int = DEFAULT_MAX_CALLS,
    on_nan: str = "error",
) -> Sweep:
    """β at each of the `values` of a constant, or of a parameter such as "R.mean".

    sampled: also run `failure_probability` at each; evidence implies it. `max_calls` is for all the
        values together.

    If the model fails at some values, the others are kept, and `error` says where and why.
    """
    account = Account(whole("max_calls", max_calls))
    with account.showing():
        curve = swept(account, problem, name, values, sampled, seed, on_nan)
    if summary := summary_of(account):
        return replace(curve, calls=account.calls, message=f"{curve.message} {summary}".lstrip())
    return curve


def checked_values(problem: Problem, name: str, values: Iterable[float]) -> Array:
    """Refuses an impossible value before any call is spent."""
    parameter = Parameter(problem, name)
    is_list = isinstance(values, Iterable) and not isinstance(values, str)
    numbers = [finite(f"each value of {name}", value) for value in values] if is_list else []
    if not 0 < len(numbers) <= MOST_VALUES:
        raise ProblemError(f"give 1 to {MOST_VALUES:,} values of {name}, not {shorten(values)}")
    for value in numbers:
        try:
            parameter.at(value)
        except ProblemError as error:
            raise ProblemError(f"at {name} = {value:g}: {error}") from None
    return np.array(numbers)


def swept(
    account: Account,
    problem: Problem,
    name: str,
    values: Iterable[float],
    sampled: bool,
    seed: int | None,
    on_nan: str,
) -> Sweep:
    """`sweep`, on the account of a larger analysis."""
    numbers, before = checked_values(problem, name, values), account.calls
    check_options(seed, on_nan)
    sampled = sampled or bool(problem.evidence)
    if study := study_of(problem, account, seed, on_nan, name, numbers.tolist()):
        return _by_study(study, problem, name, numbers, sampled)
    evaluators = [Evaluator(Parameter(problem, name).at(value), account) for value in numbers]
    errors: list[tuple[float, ModelError]] = []

    @contextlib.contextmanager
    def at(k: int) -> Iterator[Evaluator]:
        try:
            yield evaluators[k]
        except ModelError as error:
            errors.append((numbers[k], error))

    forms = [crashed(evaluator, "auto") for evaluator in evaluators]
    for k in range(len(forms)):
        with at(k) as evaluator:
            spent = account.calls
            forms[k] = replace(find(evaluator), calls=account.calls - spent)
    if len(errors) == len(forms):
        raise errors[0][1]
    neighbours = [(k, k - 1) for k in range(1, len(forms))]
    for k, other in [*neighbours, *((other, k) for k, other in reversed(neighbours))]:
        with at(k) as evaluator:
            forms[k] = nearer(evaluator, forms[k], forms[other], evaluators[other].problem)
    systems = tuple(map(first_order, evaluators, forms))
    samplings = [_unsampled(design) for design in forms] if sampled else []
    for k in (k for k in range(len(samplings)) if forms[k].status is not Status.MODEL_ERROR):
        if (share := account.left // (len(forms) - k)) < LEAST_CALLS:
            raise ProblemError(f"max_calls leaves no calls to sample {len(forms)} values with")
        with at(k) as evaluator, account.allowing(share):
            samplings[k] = sample(evaluator, seed, on_nan, forms[k])
    error = f"at {name} = {errors[0][0]:g} of the sweep, {errors[0][1]}" if errors else None
    calls, target = account.calls - before, problem.target_beta
    curve = Sweep(name, numbers, tuple(forms), tuple(samplings), target, calls, systems, error)
    doubts = (
        f"Warning: at {name} = {value:g}, {doubt}"
        for value, found in zip(numbers, samplings, strict=False)
        for doubt in (found.update.warnings if found.update else ())
    )
    return replace(curve, is_conditional=bool(problem.evidence), message=next(doubts, ""))


def _by_study(study: Study, problem: Problem, name: str, values: Array, sampled: bool) -> Sweep:
    """On the emulator, after true runs at each value's design point."""
    before, journal = study.account.calls, study.journal(problem, name, values.tolist())

    def question(emulated: Problem, sampled: bool = False) -> tuple[Sweep, Points]:
        emulated = emulated if sampled else emulated.without_evidence()
        curve = swept(
            Account(FREE_CALLS), emulated, name, values, sampled, study.seed, study.on_nan
        )
        return curve, [*zip(map(Parameter(emulated, name).at, values), curve.forms, strict=True)]

    if not study.has_settled(journal):
        learn_evidence(study, problem)
        study.prepare(problem, map(Parameter(problem, name).at, values))
        journal.add(study.checked(problem, question)[1])
    remark = remark_on(journal.steps[-1]["miss"], "The sweep", "its values")
    remark += (
        " Its sampled intervals leave out the surrogate's error."
        if sampled
        else " Its beta is FORM's; --sampled or sampled=True adds sampling, for no more runs."
    )
    curve = question(study.emulated(problem), sampled)[0]
    return replace(
        curve, calls=study.account.calls - before, message=f"{remark} {curve.message}".rstrip()
    )


def _unsampled(design: FormResult) -> FailureProbability:
    nan = math.nan
    return FailureProbability(
        "none", nan, nan, (nan, nan), 0, "The model failed.", False, design, ()
    )


def _remark(design: FormResult, system: SystemProbability | None) -> str:
    if design.status is Status.NO_SURFACE:
        return "g never changes sign"
    if design.status is Status.MODEL_ERROR:
        return "the model failed"
    if math.isnan(design.beta):
        return f"no convergence ({design.status})"
    names = printable(listed([mode.name for mode in design.modes if mode.governs], most=3))
    return f"{names} (beta is the nearest point's)" if design.modes and not system else names
