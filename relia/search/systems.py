"""The nearest point of a system whose modes are known.

Each mode is searched alone, in its own variables. Branch and bound then finds the set of modes that
fails the system nearest to the origin. The point of a set is a lower bound for every larger set; if
the system survives there, one more mode must fail too, and each candidate is a branch. A series
system ends after one level, at its nearest mode.

If the origin fails, the same is done for survival.
"""

import contextlib
import heapq
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from relia.errors import listed
from relia.evaluation.account import BudgetSpent
from relia.expressions.formula import Formula
from relia.problem.evaluator import DIFFERENCE_STEP, Evaluator
from relia.problem.system import Gate, System
from relia.records import Array, Mask
from relia.search.joint import joint_point
from relia.search.point import norm
from relia.search.result import FormResult, Iterate, Mode, failure, found, unevaluated
from relia.search.status import MESSAGES, Status

Search = Callable[[Evaluator], FormResult]

_MOST_JOINT_POINTS = 60  # after so many, the search only completes its most promising set
_TIE = 1e-3  # in β; a search of g as a whole is this inexact at a kink
_CALLS_OF_A_MODE, _CALLS_OF_A_VARIABLE = 20, 6  # a generous guess at a search's cost
_TOUCHING = 2e-3  # of β: a mode this near to the design point takes part in it


def nearest_of_system(evaluator: Evaluator, system: System, plain: Search) -> FormResult:
    """`plain` searches any one limit state from the origin."""
    origin = np.zeros(evaluator.problem.dimension)
    try:
        values = evaluator.modes(origin[None], [*system.modes, system.whole])[0]
    except BudgetSpent:
        return failure(evaluator, "auto", Status.MAX_CALLS, [unevaluated(evaluator, origin)])
    at_origin, g = values[:-1], float(values[-1])
    if not 0 < abs(g) < math.inf:
        return plain(evaluator)
    return _Search(
        evaluator, system, plain, at_origin, Iterate(origin, g, 0.0, evaluator.calls)
    ).run()


def governing_modes(evaluator: Evaluator, design: FormResult) -> list[Formula]:
    """The modes that pass through the design point, if they are known. Each is smooth there."""
    system = evaluator.system if design.modes else None
    if system is None or system.names != tuple(mode.name for mode in design.modes):
        return []
    return [f for f, mode in zip(system.modes, design.modes, strict=True) if mode.governs]


def governed(evaluator: Evaluator, modes: Sequence[Mode], design: FormResult) -> FormResult:
    """The design point, however it was found, with the modes whose surfaces pass through it."""
    if not ((system := evaluator.system) and modes and design.converged):
        return design
    touching = np.zeros(len(modes), dtype=bool)
    with contextlib.suppress(BudgetSpent):
        near, far = evaluator.modes(
            np.outer([1 - _TOUCHING, 1 + _TOUCHING], design.u), system.modes
        )
        touching = np.sign(near) * np.sign(far) < 0
        for k in system.opposites:  # a threshold is named by the side that lies beyond it
            touching[k] &= design.beta * far[k] < 0
    marked = [replace(mode, governs=bool(t)) for mode, t in zip(modes, touching, strict=True)]
    if touching.sum() == 1 and not abs(marked[k := int(touching.argmax())].beta) < abs(design.beta):
        marked[k] = replace(marked[k], beta=design.beta, alpha=design.alpha, status=design.status)
    return replace(design, modes=tuple(marked), calls=evaluator.calls)


class _Search:
    def __init__(
        self, evaluator: Evaluator, system: System, plain: Search, at_origin: Array, start: Iterate
    ) -> None:
        self.evaluator, self.system, self.plain = evaluator, system, plain
        self.at_origin, self.start = at_origin, start
        self.side = math.copysign(1.0, start.g)
        self.gate = system.gate if self.side > 0 else system.gate.dual()
        self.paths: dict[int, list[Iterate]] = {}
        self.remarks: dict[int, str] = {}
        self.is_complete = True

    def run(self) -> FormResult:
        # Joint points are local, so g as a whole gives a second opinion, and a first bound.
        # Where it may jump, that is slow to fail, and is only a last resort.
        has_joints = not self.gate.is_series
        whole = self.plain(self.evaluator) if has_joints and not self.system.opposites else None
        searched = {k: self.own(k) for k in self.order()}
        self.modes = [searched[k] for k in sorted(searched)]
        lost = [mode for mode in self.modes if math.isnan(mode.beta)]
        best = self.best_set(abs(whole.beta) + _TIE if whole and whole.converged else math.inf)
        if whole is None and (lost or not self.is_complete or (has_joints and not best)):
            whole = self.plain(self.evaluator)
        if whole and whole.converged and (best is None or abs(whole.beta) < abs(best.beta) - _TIE):
            best = governed(self.evaluator, self.modes, whole)
        if best is None:
            status = whole.status if whole else Status.NO_SURFACE
            best = whole or failure(self.evaluator, "auto", status, [self.start])
            return replace(best, modes=tuple(self.modes), calls=self.evaluator.calls)
        remarks = [best.message]
        if lost:
            names = listed([mode.name for mode in lost])
            causes = ", ".join(dict.fromkeys(mode.status for mode in lost))
            remarks.append(
                f"Warning: the search failed ({causes}) for {names}, which may be nearer."
            )
        if not self.is_complete:
            remarks.append("Warning: not every combination of modes was tried; one may be nearer.")
        return replace(best, message=" ".join(remarks), calls=self.evaluator.calls)

    def order(self) -> list[int]:
        """If the calls may not last, those modes first that are nearest by their slopes at 0."""
        modes, size = self.system.modes, len(self.start.u)
        cost = sum(_CALLS_OF_A_MODE + _CALLS_OF_A_VARIABLE * len(mode.variables) for mode in modes)
        if not 2 * size < self.evaluator.account.left < cost:
            return list(range(len(modes)))
        beside = self.evaluator.modes(DIFFERENCE_STEP * np.eye(size), modes)
        with np.errstate(all="ignore"):
            distances = np.abs(self.at_origin) / np.linalg.norm(beside - self.at_origin, axis=0)
        return list(map(int, np.argsort(distances, kind="stable")))

    def own(self, k: int) -> Mode:
        """Mode k alone. One that never changes sign has an infinite β."""
        problem, formula, gate = self.evaluator.problem, self.system.modes[k], self.system.gate
        part = self.evaluator.of(problem.part(formula))
        mode = Mode(
            name=self.system.names[k],
            beta=math.inf if self.at_origin[k] > 0 else -math.inf,
            alpha=np.zeros(problem.dimension),
            status=Status.NO_SURFACE,
            in_series=gate.series and k in gate.parts,
        )
        if len(part.held) == part.problem.dimension or formula.variables.isdisjoint(problem.names):
            return mode
        result = self.plain(part)
        if result.status is Status.NO_SURFACE:
            return mode
        if not result.converged:
            return replace(mode, beta=math.nan, status=result.status)
        # The part's normals are z = L_part v, and the least u that gives them is v L_part⁻¹ L.
        rows = problem.mapping.cholesky[[problem.names.index(n) for n in part.problem.names]]
        lift = part.problem.mapping.solve(rows)
        self.paths[k] = [replace(iterate, u=iterate.u @ lift) for iterate in result.history[1:]]
        self.remarks[k] = result.message.removeprefix(MESSAGES[Status.CONVERGED])
        return replace(mode, beta=result.beta, alpha=result.alpha @ lift, status=result.status)

    def best_set(self, bound: float) -> FormResult | None:
        """The design point, if one is found within `bound`."""
        distances = np.maximum(self.side * np.array([mode.beta for mode in self.modes]), 0.0)
        # Each entry: its rank, a lower bound, the set, whether its point is known, and that point.
        queue: list[tuple[int, float, tuple[int, ...], bool, Array]]
        queue, seen, solved = [(0, 0.0, (), True, self.start.u)], set(), 0
        try:
            while queue and solved < 2 * _MOST_JOINT_POINTS + len(self.modes):
                rank, distance, chosen, is_known, u = heapq.heappop(queue)
                if distance >= bound:
                    continue
                if not is_known:
                    solved += len(chosen) > 1
                    self.is_complete &= solved <= _MOST_JOINT_POINTS
                    if (point := self.point_of(chosen, u)) is not None:
                        heapq.heappush(queue, (rank, norm(point), chosen, True, point))
                    continue
                if (branches := self.branches(chosen, u, distances)) is None:
                    return self.result(chosen, u)
                for k in branches:
                    larger, rank = (*chosen, k), 0 if self.is_complete else -len(chosen) - 1
                    if frozenset(larger) not in seen and distances[k] < math.inf:
                        seen.add(frozenset(larger))
                        heapq.heappush(queue, (rank, max(distance, distances[k]), larger, False, u))
        except BudgetSpent:
            self.is_complete = False
        return None

    def branches(self, chosen: tuple[int, ...], u: Array, distances: Array) -> list[int] | None:
        """The modes of which one more must fail; None if the system fails at u already."""
        if len(chosen) == 1 and self.gate.is_series and not self.evaluator.account.left:
            return None  # no call is left to confirm it, nor is one needed
        values = self.at_origin
        if chosen:
            formulas = [*self.system.modes, self.system.whole]
            *listed_values, g = self.evaluator.modes(u[None], formulas)[0]
            values = np.array(listed_values)
            expected = values if self.system.opposites else self.system.gate.value(values)
            if not np.isclose(expected, g, atol=1e-9 * abs(self.start.g)).any():
                self.is_complete = False  # g is undefined here, or a factor has changed its sign
                return []
        fails = self.side * values <= 0
        excluded = self.system.excluded(chosen)
        fails[list(chosen)], fails[excluded] = True, False
        blocking = _blocking(self.gate, fails, distances)
        return blocking and [k for k in blocking if k not in excluded]

    def point_of(self, chosen: tuple[int, ...], before: Array) -> Array | None:
        """`before` is the point of the set without its last mode."""
        last = self.modes[chosen[-1]]
        own = last.alpha * last.beta if 0 < self.side * last.beta < math.inf else before
        if len(chosen) == 1:
            return own
        formulas = [self.system.modes[k] for k in chosen]
        for start in (before, own) if own is not before else (before,):
            if joint := joint_point(self.evaluator, formulas, start, self.side):
                return joint.u
        return None

    def result(self, chosen: tuple[int, ...], u: Array) -> FormResult:
        beta, calls = self.side * norm(u), self.evaluator.calls
        path = self.paths[chosen[0]] if len(chosen) == 1 else [Iterate(u, 0.0, beta, calls)]
        design = found(self.evaluator, "auto", [self.start, *path], u / beta)
        if len(chosen) > 1:
            return governed(self.evaluator, self.modes, design)
        modes = [replace(mode, governs=k in chosen) for k, mode in enumerate(self.modes)]
        message = MESSAGES[Status.CONVERGED] + self.remarks[chosen[0]]
        return replace(design, message=message, modes=tuple(modes))


def _blocking(part: Gate | int, fails: Mask, distances: Array) -> list[int] | None:
    """Modes that hold, of which one must fail before `part` can; None if it fails already."""
    if not isinstance(part, Gate):
        return None if fails[part] else [part]
    options = [_blocking(inner, fails, distances) for inner in part.parts]
    holding = [option for option in options if option is not None]
    if part.series:
        return None if None in options else [k for option in holding for k in option]
    # The part that is hardest to fail raises the bound most.
    return max(holding, key=lambda option: np.fmin.reduce(distances[option]), default=None)
