"""The few sentences that an analysis opens with."""

import math
from typing import NamedTuple

from scipy import special

from relia.errors import listed
from relia.figures.tables import printable
from relia.probability.estimate import Estimate, generalised_index
from relia.probability.first_order import SystemProbability, basis_of, index_of
from relia.search.result import FormResult
from relia.search.status import Status
from relia.sizing.solving import Solution

MET, NOT_MET, TOO_CLOSE, UNKNOWN = "met", "not met", "too close to tell", "cannot be judged"
_SEARCH_ERROR = 1e-3  # in β
_WIDEST = 1.0  # in β, about thirtyfold in Pf; a sampled value with a wider interval is no estimate
_CONTRADICTED = 1.5  # a factor on Pf beyond the ends of the sampled interval
_ON_SURFACE = 0.02  # of g at the origin
_MISLED = 0.05  # in β, about a fifth of Pf; beyond this and the interval, FORM has misled


class Index(NamedTuple):
    """The best β that an analysis has, and the range in which it lies."""

    beta: float
    pf: float
    low: float
    high: float
    basis: str

    def verdict(self, target: float) -> str:
        if self.low > target or self.high < target:
            return MET if self.low > target else NOT_MET
        return UNKNOWN if math.isnan(self.beta) else TOO_CLOSE


def best_index(
    form: FormResult,
    system: SystemProbability | None,
    sampling: Estimate | None,
    has_evidence: bool = False,
) -> Index:
    """FORM leaves any evidence out, so then it cannot stand in for sampling."""
    beta = index_of(form, system) if form.converged and not has_evidence else math.nan
    if has_evidence and not sampling:
        return Index(math.nan, math.nan, -math.inf, math.inf, "sampling")
    if sampling:
        high, low = map(generalised_index, sampling.interval)
        if high - low < _WIDEST or not (low <= beta <= high or math.isnan(beta)):
            return Index(sampling.beta, sampling.pf, low, high, "sampling")
        if math.isnan(beta):  # the bounds are all that there is
            return Index(math.nan, math.nan, low, high, "sampling")
    pf, basis = float(special.ndtr(-beta)), basis_of(form, system)
    return Index(beta, pf, beta - _SEARCH_ERROR, beta + _SEARCH_ERROR, basis)


def is_contradicted(pf: float, sampling: Estimate | None) -> bool:
    low, high = sampling.interval if sampling else (0.0, 1.0)
    return pf > _CONTRADICTED * high or _CONTRADICTED * pf < low


def sentences(
    index: Index,
    form: FormResult,
    target: float | None,
    solved: Solution | None,
    before: Index | None = None,
) -> list[str]:
    """`before` is the index without the evidence, if there is any."""
    opening = "Result" if target is None else f"Target beta {target:g} {index.verdict(target)}"
    lines = [f"{opening}{', given the evidence' * bool(before)}: {_in_words(index, form, before)}"]
    lines += [f"Without the evidence: {_in_words(before, form)}"] if before else []
    if solved:
        lines[:0] = _of_solution(solved, index)
    if names := [printable(mode.name) for mode in form.modes if mode.governs]:
        subject = "mode is" if len(names) == 1 else "modes are"
        lines.append(
            f"{'Without it, the' if before else 'The'} governing {subject} {listed(names)}."
        )
    return lines


def _in_words(index: Index, form: FormResult, before: Index | None = None) -> str:
    beta, pf, low, high, basis = index
    if basis != "sampling" and form.converged:
        return f"beta = {beta:.3f} by {basis}, Pf = {pf:.2e}; sampling has not checked it."
    if high - low < _WIDEST:
        interval = f"95% interval {low:.2f} to {high:.2f}"
        return f"beta = {beta:.2f} by sampling ({interval}), Pf = {pf:.2e}."
    bounds = [
        f"{side} {end:.2f}" for side, end in (("above", low), ("below", high)) if math.isfinite(end)
    ]
    if bounds:
        return f"sampling shows only that beta is {' and '.join(bounds)}, with 95% confidence."
    if before:
        return "no beta was found; that takes sampling, since FORM leaves the evidence out."
    first, last = form.history[0], form.history[-1]
    if form.status is Status.MAX_CALLS and abs(last.g) < _ON_SURFACE * abs(first.g):
        return f"beta is about {last.beta:.1f}, where the search stood when the calls ran out."
    return "no beta was found."


def misled_by(solved: Solution, index: Index) -> float:
    """How far the best β lies above the one that was solved on; 0 if they agree."""
    gap = index.beta - solved.beta
    return gap if abs(gap) > _MISLED and not index.low <= solved.beta <= index.high else 0.0


def _of_solution(solved: Solution, index: Index) -> list[str]:
    first = f"{solved.name} = {solved.value:.5g} gives beta = {solved.beta:.3f} by {solved.basis}"
    if not (gap := misled_by(solved, index)):
        return [f"{first}."]
    return [
        f"{first}, but {index.beta:.2f} by {index.basis}.",
        f"FORM has misled by {abs(gap):.2f}, on the {'safe' if gap > 0 else 'unsafe'} side. "
        "With --sampled, or sampled=True, it solves on sampling.",
    ]
