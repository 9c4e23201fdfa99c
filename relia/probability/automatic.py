"""`failure_probability`: a surrogate if the calls are few, and else adaptive sampling."""

from dataclasses import dataclass, replace

import numpy as np

from relia.errors import positive, whole
from relia.evaluation.account import Account
from relia.probability.adaptive import AdaptiveSampling
from relia.probability.estimate import Estimate
from relia.probability.sampler import Sampler, check_options
from relia.probability.surrogate.learning import MOST_BUDGET, Learning, suits
from relia.probability.surrogate.study import Study, study_of, summary_of
from relia.probability.updating.conditional import Conditional, Update, posterior_of
from relia.probability.updating.emulated import on_emulator
from relia.problem.evaluator import Evaluator
from relia.problem.problem import Problem, check_problem
from relia.search.design_point import confirmed, find
from relia.search.explore import coincide
from relia.search.result import FormResult, failure, unevaluated
from relia.search.status import Status

DEFAULT_TARGET_COV, DEFAULT_MAX_CALLS, LEAST_CALLS = 0.05, 100_000, 4
_WIDEST_INTERVAL = 5  # standard errors; a normal one spans 3.9
_SEARCH_GRADIENTS, _SEARCH_SHARE = 8, 0.2  # beside a surrogate, FORM runs if so many fit that share
_POSTERIOR_SHARE, _PRIOR_SHARE = 0.4, 0.25  # of the calls; the first only if evidence takes any
_LEARNING_SHARE, _LEARNING_COV = 0.4, 0.1  # for an emulator, before the evidence is taken up
_EVIDENCE_SHARE = 0.6  # of the calls for solving or a sweep
_CUT_SHORT = 2.0  # on the upper bound, for the regions that exploration had no calls to find


@dataclass(frozen=True, repr=False, eq=False)
class FailureProbability(Estimate):
    """An estimate, with whether it reached `target_cov` and the design points behind it.

    `form` is the nearest design point found, or the failed search if there is none. With evidence
    the estimate is conditional and the design points are not; `update` has what it changed.
    """

    target_reached: bool
    form: FormResult
    design_points: tuple[FormResult, ...]
    update: Update | None = None


def failure_probability(
    problem: Problem,
    target_cov: float = DEFAULT_TARGET_COV,
    max_calls: int = DEFAULT_MAX_CALLS,
    seed: int | None = 0,
    *,
    on_nan: str = "error",
) -> FailureProbability:
    """Pf with a 95% interval, by a method chosen for the problem. `message` says what was done.

    It samples until the c.o.v. is `target_cov`, or until `max_calls`, which covers every
    evaluation and is never passed.
    """
    target_cov, budget = (
        positive("target_cov", target_cov),
        whole("max_calls", max_calls, least=LEAST_CALLS),
    )
    check_problem(problem)
    check_options(seed, on_nan)
    account = Account(budget)
    with account.showing():
        study_of(problem, account, seed, on_nan)  # before the first run, which may fail
        result = sample(Evaluator(problem, account), seed, on_nan, None, target_cov)
    remarks = result.message, _form_remark(result), summary_of(account)
    return replace(result, calls=account.calls, message=" ".join(filter(None, remarks)))


def sample(
    evaluator: Evaluator,
    seed: int | None,
    on_nan: str,
    first: FormResult | None,
    target_cov: float = DEFAULT_TARGET_COV,
    may_learn: bool = True,
) -> FailureProbability:
    """Within the evaluator's account. `first` is the default search, if that has been made."""
    sampler = Sampler(evaluator.problem, seed, on_nan, account=evaluator.account)
    sampler.evaluator = evaluator  # which then knows the nearest failure of all
    if evaluator.problem.evidence:
        return _updated(sampler, seed, first, target_cov)
    before, budget = sampler.calls, int(sampler.account.left)
    result, given_up = None, ""
    if study := study_of(evaluator.problem, evaluator.account, seed, on_nan):
        return _by_study(study, evaluator.problem, target_cov)
    if may_learn and suits(sampler):
        own = first
        if own is None and _SEARCH_GRADIENTS * (sampler.dimension + 1) <= _SEARCH_SHARE * budget:
            with sampler.account.allowing(_SEARCH_SHARE * budget):
                own = find(sampler.evaluator)
            first = None if own.status is Status.MAX_CALLS else own
        result = _by_surrogate(sampler, target_cov, own)
        given_up = (
            "" if result else f"A surrogate was given up after {sampler.calls - before:,} calls."
        )
    result = result or _by_sampling(sampler, target_cov, first)
    if (form := confirmed(sampler.evaluator, result.form)) is not result.form:
        points = (form, *result.design_points) if form.converged else result.design_points
        result = replace(result, form=form, design_points=points)
    outcome = (
        "Reached the target"
        if result.target_reached
        else f"Spent the budget of {budget:,} calls before the target"
    )
    remarks = [f"{outcome} c.o.v. of {target_cov:g}.", given_up, result.message]
    result = replace(result, calls=sampler.calls - before, message=" ".join(filter(None, remarks)))
    return replace(result, message=sampler.qualified(result, result.design_points).message)


def _updated(
    sampler: Sampler, seed: int | None, first: FormResult | None, target_cov: float
) -> FailureProbability:
    """Given the evidence. The posterior comes first, since it shows a mistake in the evidence."""
    account, problem, before = sampler.account, sampler.problem, sampler.calls
    budget, study = int(account.left), study_of(problem, account, seed, sampler.on_nan)
    if not (study and problem.evidence.outputs):
        with account.allowing(_POSTERIOR_SHARE * budget):
            posterior = posterior_of(sampler, target_cov)
    is_small = account.budget <= MOST_BUDGET  # if not, a surrogate would only take time
    share, cov = (_LEARNING_SHARE, _LEARNING_COV) if study else (_PRIOR_SHARE, DEFAULT_TARGET_COV)
    with account.allowing(max(LEAST_CALLS, share * budget)):
        without = sampler.evaluator.of(problem.without_evidence())
        prior = sample(without, seed, sampler.on_nan, first, max(target_cov, cov), is_small)
    if study:
        estimate, posterior = on_emulator(study, problem, prior.form, target_cov)
    else:
        conditional = Conditional(sampler, posterior, target_cov)
        estimate = conditional.estimate(first or prior.form, prior.design_points)
    is_reached = estimate.cov <= target_cov and _is_narrow(estimate, target_cov)
    outcome = f"{'Reached' if is_reached else 'Did not reach'} the target c.o.v. of {target_cov:g}."
    outcome += " A larger max_calls would help." * (not is_reached and account.left < LEAST_CALLS)
    estimate = replace(
        estimate, calls=sampler.calls - before, message=f"{outcome} {estimate.message}"
    )
    return FailureProbability(
        **vars(estimate),
        target_reached=is_reached,
        form=prior.form,
        design_points=prior.design_points,
        update=Update(prior, posterior.moments(), (*posterior.warnings,)),
    )


def learn_evidence(study: Study, problem: Problem) -> None:
    """Before a parameter is varied on an emulator, teach it where the evidence leaves failure."""
    if problem.evidence and not study.journal(problem).steps:
        with study.account.allowing(_EVIDENCE_SHARE * study.account.left):
            sample(Evaluator(problem, study.account), study.seed, study.on_nan, None, _LEARNING_COV)


def _by_study(study: Study, problem: Problem, target_cov: float) -> FailureProbability:
    estimate, design = study.probability(problem, target_cov)
    is_reached = estimate.cov <= target_cov
    outcome = "Reached" if is_reached else "A larger max_calls is needed to reach"
    outcome += f" the target c.o.v. of {target_cov:g}."
    estimate = replace(estimate, message=f"{outcome} {estimate.message}")
    points = (design,) if design.converged else ()
    return FailureProbability(
        **vars(estimate), target_reached=is_reached, form=design, design_points=points
    )


def _by_surrogate(
    sampler: Sampler, target_cov: float, first: FormResult | None
) -> FailureProbability | None:
    learning = Learning(sampler, target_cov)
    if (estimate := learning.run(first)) is None:
        return None
    exact = [first] if first and first.converged and not first.cases else []
    others = [p for p in learning.design_points() if not any(coincide(p.u, e.u) for e in exact)]
    designs = sorted([*exact, *others], key=lambda design: abs(design.beta))
    start = unevaluated(sampler.evaluator, learning.response.u[0])
    form = first or failure(sampler.evaluator, "auto", Status.MAX_CALLS, [start])
    return FailureProbability(
        **vars(estimate),
        target_reached=estimate.cov <= target_cov,
        form=designs[0] if designs else form,
        design_points=tuple(designs),
    )


def _by_sampling(
    sampler: Sampler, target_cov: float, first: FormResult | None
) -> FailureProbability:
    sampling = AdaptiveSampling(sampler, target_cov)
    estimate, explorer, designs = sampling.run(first), sampling.explorer, sampling.design_points()
    # A run that ends on its budget may have a small c.o.v. only because it has seen so little.
    low, high = estimate.interval
    is_narrow = _is_narrow(estimate, target_cov)
    if explorer.cut_short and explorer.has_found_its_fill:
        missing = "Exploration stopped at its limit of design points, so a region may be missing."
        estimate = replace(estimate, message=f"{estimate.message} {missing}")
    elif explorer.cut_short:
        missing = "Exploration was cut short, so the upper end allows for a missing region."
        interval = low, min(1.0, _CUT_SHORT * _unsampled(explorer.first, designs) * high)
        estimate = replace(estimate, interval=interval, message=f"{estimate.message} {missing}")
    return FailureProbability(
        **vars(estimate),
        target_reached=estimate.cov <= target_cov and (sampling.affordable > 0 or is_narrow),
        form=designs[0] if designs and not sampler.problem.discrete else explorer.first,
        design_points=tuple(designs),
    )


def _is_narrow(estimate: Estimate, target_cov: float) -> bool:
    low, high = estimate.interval
    return high - low <= _WIDEST_INTERVAL * target_cov * estimate.pf


def _unsampled(first: FormResult, designs: list[FormResult]) -> float:
    """The series modes' probability over that of the design points, if that is more than 1.

    A mode that there were no calls to search counts like the nearest.
    """
    nearest = max((design.pf for design in designs), default=0.0)
    every = sum(np.nan_to_num(mode.pf, nan=nearest) for mode in first.modes if mode.in_series)
    return max(1.0, every / sum(design.pf for design in designs)) if nearest else 1.0


def _form_remark(result: FailureProbability) -> str:
    form, pf = result.form, result.pf
    if update := result.update:
        warnings = "".join(f" Warning: {warning}" for warning in update.warnings)
        return f"Pf is given the evidence; without it, it is {update.before.pf:.3g}.{warnings}"
    if form.status is Status.MAX_CALLS and np.isnan(form.history[0].g):
        return ""  # it had no call of its own
    if not form.converged:
        return f"FORM found no design point ({form.status})."
    ratio = f", {form.pf / pf:.3g} times this estimate" if pf else ""
    return f"FORM gives {form.pf:.3g}{ratio}."
