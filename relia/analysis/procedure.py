"""`analyse`: its options, and the order of its stages."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from relia.analysis import stages
from relia.analysis.answer import misled_by
from relia.analysis.description import Description, describe
from relia.analysis.plan import Plan
from relia.analysis.stages import Outcome, attempt
from relia.analysis.summary import Analysis
from relia.errors import ProblemError, shorten, whole
from relia.evaluation.account import Account
from relia.probability.automatic import DEFAULT_MAX_CALLS, sample
from relia.probability.sampler import check_options
from relia.probability.surrogate.study import Study, study_of
from relia.probability.updating.posterior import Implausible
from relia.problem.evaluator import Evaluator
from relia.problem.problem import Problem, check_problem
from relia.search.methods import checked_method
from relia.search.result import FormResult, crashed
from relia.search.status import Status
from relia.sizing.solving import Solution, Unreached
from relia.sizing.sweeps import Sweep, checked_values

_UNCONFIRMED = "true runs have not confirmed the surrogate's design point."


def analyse(
    problem: Problem,
    method: str = "auto",
    *,
    form_only: bool = False,
    seed: int | None = 0,
    max_calls: int = DEFAULT_MAX_CALLS,
    on_nan: str = "error",
    target_beta: float | None = None,
    solve_for: str | None = None,
    bounds: tuple[float, float] | None = None,
    sweep: tuple[str, Iterable[float]] | None = None,
    sampled: bool = False,
    progress: bool | None = None,
) -> Analysis:
    """All that `relia run` says of a problem, within `max_calls` in all.

    target_beta: in place of the problem's own.
    solve_for, bounds: first find the value of this constant or parameter that gives the target,
        and then analyse the problem with that value.
    sweep: a name and its values, as for `relia.sweep`.
    sampled: solve on the sampled β, and sample at each value of the sweep.
    progress: whether to show a bar; by default on a terminal.

    If the model fails at any stage, what was computed is kept, and `error` says where and why.
    """
    check_problem(problem)
    checked_method(method, {})
    check_options(seed, on_nan)
    account = Account(whole("max_calls", max_calls))
    problem = problem if target_beta is None else problem.with_target(target_beta)
    if sweep is not None:
        if not isinstance(sweep, tuple | list) or len(sweep) != 2:
            raise ProblemError(f'sweep must be as in ("t", [0, 10, 20]), not {shorten(sweep)}')
        sweep = sweep[0], checked_values(problem, *sweep).tolist()
    if solve_for is None and (bounds is not None or (sampled and sweep is None)):
        raise ProblemError("bounds go with solve_for, and sampled with that or a sweep")
    if sampled and form_only:
        raise ProblemError("give one of sampled and form_only, not both")
    if problem.evidence and form_only and (solve_for or sweep):
        raise ProblemError("with evidence, solving and sweeps take sampling; leave out form_only")
    plan = Plan(method, form_only, seed, on_nan, solve_for, bounds, sweep, sampled)
    with account.showing(progress):
        analysis = _analysed(account, problem, plan, sampled)
        if _has_missed_modes(analysis) and plan.affords_solving_again(account.calls, account.left):
            analysis = _solved_again(account, analysis, plan)
    options: dict[str, Any] = {"target_beta": target_beta, "solve_for": solve_for, "bounds": bounds}
    options |= {"sweep": sweep, "sampled": sampled}
    settings = {"method": method, "form_only": form_only, "seed": seed, "on_nan": on_nan}
    settings |= {"max_calls": account.max_calls, "options": {k: v for k, v in options.items() if v}}
    if failures := len(account.failures):
        caution = f"{failures:,} run(s) of the model failed; the notes say what that may hide."
        notes, cautions = (account.trouble, *analysis.notes), (caution, *analysis.cautions)
        analysis = replace(analysis, notes=notes, cautions=cautions)
    new_runs = account.new_runs if account.study or problem.model else None
    return replace(analysis, calls=account.calls, settings=settings, new_runs=new_runs)


def _analysed(account: Account, problem: Problem, plan: Plan, on_sampling: bool) -> Analysis:
    solved = stages.solving(account, problem, plan, on_sampling)
    problem = solved.value.problem if solved.value else problem
    if study := study_of(problem, account, plan.seed, plan.on_nan, *plan.sweep or ()):
        return _on_emulator(study, problem, plan, solved)
    curve, evaluator = stages.sweeping(account, problem, plan), Evaluator(problem, account)
    run = partial(attempt, account)

    search = partial(stages.search, evaluator, plan.method, solved.value)
    unfound: tuple[FormResult, FormResult | None] = crashed(evaluator, plan.method), None
    searched = run("FORM", plan.for_search(problem, account.left), search, unfound)
    if searched.cause and not (solved.value or curve.value):  # there is nothing to keep
        raise searched.cause
    (design, default), left = searched.value, 0 if searched.error else account.left

    sampling = partial(stages.sampling, evaluator, plan, default, solved.value)
    sampled = run("sampling", plan.for_sampling(problem, left), sampling, None)
    if isinstance(sampled.cause, Implausible):  # a mistake in the input, not a failure of the model
        raise sampled.cause
    nearest = run(
        "FORM", left, partial(stages.nearest_point, evaluator, design, sampled.value), design
    )

    calls, design = account.left - plan.kept_for_sorm(problem, left), nearest.value
    described = run(
        "refinement", calls, partial(describe, evaluator, design), Description(problem, design)
    )
    point = described.value.with_calls(searched.calls + nearest.calls + described.calls)
    sorm = run("SORM", left, partial(stages.curvature, evaluator, point.design, plan, left), None)

    closing = _closing(point, plan, curve.value)
    every = solved, curve, searched, sampled, nearest, closing, described, sorm
    return Analysis(
        description=point,
        sorm=sorm.value,
        sampling=sampled.value,
        solved=solved.value,
        sweep=curve.value,
        notes=(f"FORM: {point.design.message}", *(note for one in every for note in one.notes)),
        error=next((one.error for one in every if one.error), None),
    )


def _on_emulator(
    study: Study, problem: Problem, plan: Plan, solved: Outcome[Solution | None]
) -> Analysis:
    """Sampling goes first, since it teaches the emulator. All that follows costs only checks."""
    account = study.account
    account.stage("Learning the model")
    with account.allowing(plan.for_learning(account.left)):
        sampling = sample(Evaluator(problem, account), plan.seed, plan.on_nan, None)
    curve, free = stages.sweeping(account, problem, plan), Evaluator(study.emulated(problem))
    design = sampling.form
    if plan.method != "auto":
        design = stages.search(free, plan.method, None).value[0]
        design = replace(design, message=f"{design.message} It ran on the surrogate.")
    described = describe(free, design)
    point = described.value.on_emulator(problem)
    sorm = stages.curvature(free, point.design, plan, math.inf)
    closing = _closing(point, plan, curve.value)
    notes = [
        f"{study.summary()} A surrogate of them gives FORM, SORM, modes and slopes for no calls.",
        f"FORM: {point.design.message}",
        *[f"Sampling: {sampling.message}"] * (not plan.form_only),
        *(note for one in (curve, closing, described, sorm) for note in one.notes),
    ]
    return Analysis(
        description=point,
        sorm=sorm.value and replace(sorm.value, calls=0),
        sampling=None if plan.form_only else sampling,
        solved=solved.value,
        sweep=curve.value,
        notes=tuple(notes),
        error=curve.error or closing.error,
        cautions=() if study.is_confirmed else (_UNCONFIRMED,),
    )


def _closing(point: Description, plan: Plan, curve: Sweep | None) -> Outcome[None]:
    """What the analysis has not done."""
    problem, design, notes, error = point.problem, point.design, [], None
    if problem.target_beta is None and "target_beta" in problem.constants | problem.definitions:
        notes.append("For a verdict, move target_beta above the file's first [table].")
    if plan.form_only:
        known = "beyond those of the min and max" if design.modes else "than this one"
        notes.append(f"FORM alone has not looked for other failure modes {known}.")
    # With evidence, or with discrete variables alone, sampling answers.
    is_needed = plan.form_only or not (problem.evidence or design.status is Status.DISCRETE)
    if not design.converged and is_needed:
        error = f"FORM did not converge. {design.message}"
    elif curve and not curve.is_conditional and np.isnan(curve.beta).any():
        error = f"FORM did not converge at every value of {curve.name}."
    return Outcome(None, (*notes,), error)


def _has_missed_modes(analysis: Analysis) -> bool:
    """Whether FORM's solution is off, because of a system that only sampling has shown."""
    solved, sampling = analysis.solved, analysis.sampling
    if not (solved and sampling) or solved.sampling or solved.system or analysis.error:
        return False
    return len(sampling.design_points) > 1 and bool(misled_by(solved, analysis.index))


def _solved_again(account: Account, first: Analysis, plan: Plan) -> Analysis:
    try:
        again = _analysed(account, first.problem, plan, on_sampling=True)
    except Unreached as error:
        return replace(first, error=f"on the sampled beta, {error}")
    note = (
        "FORM has misled, since it sees one of several design points. So "
        f"{plan.solve_for} was solved on sampling."
    )
    return replace(again, notes=(note, *again.notes))
