"""All the design points that matter, by a multistart search.

A region with a share s of the nearest one's probability lies within the radius r that has
Φ(−r) = s Φ(−β). Points are scattered so far out that several pass any plane at that radius. Local
searches start from those that fail where no known part of the surface explains it.
"""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from relia.errors import ProblemError, positive, whole
from relia.evaluation.account import BudgetSpent
from relia.problem.evaluator import Evaluator
from relia.problem.problem import Problem
from relia.problem.system import system_of
from relia.records import Array, Mask
from relia.search.auto.solver import auto
from relia.search.cases import as_design_point, in_case
from relia.search.cut_sets import cut_sets, polyhedron
from relia.search.design_point import find
from relia.search.disproof import witnessed
from relia.search.loop import search
from relia.search.methods import METHODS
from relia.search.point import Iterates, Point, norm
from relia.search.result import FormResult, Iterate, found
from relia.search.status import SearchFailed, Status

SIGNIFICANCE = 1e-3
_MOST_DESIGN_POINTS = 40
_LOCAL_ITERATIONS = 40
_IDLE = 0.1  # in α: an importance of 1%
_USUAL_BETA = 4.0  # stands in until a design point is known

# Points scattered: a base, so many for each variable, and a cap; for all, then for idle ones.
_FIRST_SURVEY, _IDLE_SURVEY = (60, 40, 650), (0, 40, 300)
_PASSING_SHARES = (0.03, 0.12)  # of the points; several of even a small survey then pass a plane
_MOST_STRETCH = 1.4  # of the radius, for regions that curve away from their plane
_AXIS_MARGIN, _MOST_EXCESS = 0.5, 2.0  # beyond the radius: on an axis, and in any one variable
_MOST_AXES = 50  # variables; beyond this the axes would be a large part of the cost

# Searches in a row that may find nothing new: from failures, and from behind known planes.
_PATIENCE, _THOROUGH_PATIENCE = 8, 6
_UNEXPLAINED = 0.3  # progress below which a low but safe value of g is not due to a known mode
_SAME_DIRECTION = 0.95  # a cosine: 18°
_JUST_BEFORE = 0.999  # of a design point
_NEAR_SURFACE = 0.1  # of g at the origin
_SAME_POINT = 0.3  # of β, and at most 1: one unit normal then samples both points


def design_points(
    problem: Problem, *, significance: float = SIGNIFICANCE, seed: int | None = 0
) -> list[FormResult]:
    """The local design points, nearest first, down to `significance` of the first's Φ(−|β|).

    Each result's `calls` is that of the whole exploration. The list is empty if none was found.
    Exploration is random: it makes a miss unlikely, not impossible.
    """
    if not positive("significance", significance) < 1:
        raise ProblemError(f"significance must be less than 1, not {significance:g}")
    evaluator = Evaluator(problem)
    rng = np.random.default_rng(seed and whole("seed", seed, least=0))
    with evaluator.account.showing():
        explorer = Explorer(evaluator, rng)
        explorer.explore(significance, thorough=True)
    points = [replace(point, calls=evaluator.calls) for point in explorer.significant(significance)]
    return [*(witnessed(evaluator, point) for point in points[:1]), *points[1:]]


class Explorer:
    """Collects design points. `first` is the default search, converged or not, if it is made."""

    def __init__(
        self,
        evaluator: Evaluator,
        rng: np.random.Generator,
        accuracy: float = METHODS["auto"].tol,
        first: FormResult | None = None,
    ) -> None:
        self._rng, self._origin = rng, Point(evaluator, np.zeros(evaluator.problem.dimension))
        if evaluator.problem.discrete:  # its searches do not start at the origin itself
            (self._origin,) = self._origin.at_each(self._origin.u[None])
        self.first = first or find(evaluator)
        if not evaluator.problem.discrete:
            self._origin = self._origin.known(self._origin.u, self.first.history[0].g)
        self.found: list[FormResult] = []
        self._accuracy = accuracy
        self._surface = np.empty((0, len(self._origin.u)))
        self.unsettled: list[Array] = []  # on the surface, where a search gave up
        self.cut_short = self._out_of_calls = False
        self._searched = 1  # design points found by a search here, as against those of known modes
        for result in [case for _, case in self.first.cases] or [self.first]:
            if not result.modes:
                self._take(result)
                continue
            self._take(replace(result, history=result.history[:1]))  # the rest are of one mode
            with contextlib.suppress(BudgetSpent):
                self._take_cut_sets(result)

    def _take_cut_sets(self, design: FormResult) -> None:
        """The point of each is a design point, unless the system fails before it."""
        evaluator, held = self._origin.evaluator, list(self._origin.evaluator.problem.discrete)
        system, modes = system_of(evaluator.problem), design.modes
        if system is None or not design.beta > 0:
            return
        alone = [frozenset([k]) for k, mode in enumerate(modes) if mode.in_series]
        sets = (None if held else cut_sets(system, modes)) or alone
        sets = [chosen for chosen in sets if all(math.isfinite(modes[k].beta) for k in chosen)]
        joints = filter(None, (polyhedron(evaluator, system, modes, chosen) for chosen in sets))
        nearest = sorted((joint.u for joint in joints), key=norm)[
            : int(min(len(sets), evaluator.account.left))
        ]
        points = np.reshape(nearest, (-1, len(design.u))).copy()
        before = _JUST_BEFORE * points
        points[:, held] = before[:, held] = design.u[held]
        taken = np.array([known.u for known in self.found])
        for u, point, g in zip(
            nearest, points, evaluator.values(before) if nearest else (), strict=True
        ):
            if g > 0 and not coincide(point, taken[np.linalg.norm(taken - point, axis=1).argmin()]):
                history = [design.history[0], Iterate(point, 0.0, norm(u), evaluator.calls)]
                self._take(found(evaluator, design.method, history, u / norm(u)))
                taken = np.vstack([taken, point])

    def significant(self, share: float) -> list[FormResult]:
        ordered = sorted(self.found, key=lambda result: abs(result.beta))
        radius = self._radius_of(share)
        return [result for result in ordered if abs(result.beta) <= radius]

    def explore(self, share: float, thorough: bool = False) -> None:
        """Look for regions with at least `share` of the nearest one's probability.

        `thorough` also looks behind the tangent planes of known design points. What lies there
        adds little probability, but may be a local design point of its own.
        """
        if self._exhausted or not abs(self._origin.g) > 0:
            return
        if not (among := self._origin.evaluator.problem.directions()).any():
            return
        beyond = self._survey(share, among, _FIRST_SURVEY)
        # Known modes drown out the rest, so look again with the variables that drive them at rest.
        while self.found and not self.cut_short:
            idle = np.abs([known.alpha for known in self.found]).max(axis=0) < _IDLE
            idle &= among
            if not 1 < idle.sum() < among.sum():  # one alone has been tried along its axis
                break
            among = idle
            self._survey(share, among, _IDLE_SURVEY)
        if thorough:
            self._search_among(beyond, self._is_new_direction, _THOROUGH_PATIENCE)

    def _survey(self, share: float, among: Mask, counts: tuple[int, int, int]) -> list[Point]:
        """Scatter in the variables `among`, and search. Returns the points beyond the surface."""
        (base, each, most), size = counts, int(among.sum())
        scattered = scatter(self._rng, self._radius_of(share), size, min(base + each * size, most))
        evaluator = self._origin.evaluator
        affordable = int(min(len(scattered), evaluator.account.left / 2))
        self.cut_short |= affordable < len(scattered)  # the other half is for the searches
        points = self._origin.at_each(scattered[:affordable] @ np.eye(len(among))[among])
        side = math.copysign(1, self._origin.g)
        beyond = [point for point in points if side * point.g <= 0]
        self._search_among(beyond, lambda u: self._progress(u) < 1, _PATIENCE)
        # A narrow region may hold none of the points, yet draw g down at those that face it.
        before = sorted((p for p in points if 0 < side * p.g < math.inf), key=lambda p: abs(p.g))
        tries = 2 if among.all() else 1  # such searches seldom find anything
        self._search_among(before, lambda u: self._progress(u) < _UNEXPLAINED, tries)
        return beyond

    def _search_among(
        self, points: list[Point], is_promising: Callable[[Array], bool], patience: int
    ) -> None:
        """Search from each promising point, until `patience` searches in a row find nothing new."""
        fruitless = 0
        for point in points:
            if fruitless == patience or self._exhausted:
                return
            if is_promising(point.u):
                fruitless = 0 if self._search(point) else fruitless + 1
                self.cut_short |= self._exhausted

    def _is_new_direction(self, u: Array) -> bool:
        cosines = self._surface @ u / np.linalg.norm(self._surface, axis=1) / norm(u)
        return bool(cosines.max(initial=0.0) < _SAME_DIRECTION)

    def _progress(self, u: Array) -> float:
        """How far u is towards the surface as the searches have met it; 1 or more is beyond.

        Each point that they passed stands for the plane through it that faces the origin.
        """
        return float((self._surface @ u / (self._surface**2).sum(axis=1)).max(initial=0.0))

    def _search(self, start: Point) -> bool:
        evaluator, still = start.evaluator, list(start.evaluator.problem.discrete)
        if not still:
            result = self._local_search(start, self._origin)
        elif len(still) == len(start.u):
            return False
        else:
            u = start.u.copy()
            u[still] = 0.0
            search = partial(self._local_search, start.at(u), start.at(self._origin.u))
            result = in_case(evaluator, start.u, search)
        self._take(result)
        self._searched += result.converged
        return result.converged

    def _local_search(self, start: Point, origin: Point) -> FormResult:
        held = np.zeros_like(start.u)
        held[list(start.evaluator.held)] = list(start.evaluator.held.values())

        def until_known() -> Iterates:
            for point in auto(start, origin, self._accuracy, local=True):
                if any(coincide(point.u + held, known.u) for known in self.found):
                    raise SearchFailed(Status.CYCLING)  # it has come round to a known one
                yield point
            return None

        return search("auto", until_known(), origin, start, None, 0.0, _LOCAL_ITERATIONS)

    def _take(self, result: FormResult) -> None:
        """Keep what a search found, or what it passed."""
        if self._origin.evaluator.problem.discrete:
            result = as_design_point(self._origin.evaluator.problem, result)
        nearest = min((abs(known.beta) for known in self.found), default=0.0)
        scale = self._origin.g or 1.0
        on_surface = [at.u for at in result.history[1:] if at.g / scale < _NEAR_SURFACE]
        passed = [u for u in on_surface if norm(u) > nearest]
        if result.converged:
            self.found.append(result)
            passed += [result.u] if result.beta else []
        elif result.status is Status.MAX_CALLS:
            self.cut_short = self._out_of_calls = True
            self.unsettled += on_surface[-1:]
        elif result.status is not Status.CYCLING and result.history[0].g * self._origin.g <= 0:
            self.unsettled.append(min((at.u for at in result.history[:2]), key=norm))
        self._surface = np.vstack([self._surface, *passed])

    @property
    def _exhausted(self) -> bool:
        return self._out_of_calls or self.has_found_its_fill

    @property
    def has_found_its_fill(self) -> bool:
        return self._searched >= _MOST_DESIGN_POINTS

    def _radius_of(self, share: float) -> float:
        nearest = min((abs(result.beta) for result in self.found), default=_USUAL_BETA)
        return radius_of(share, nearest)


def radius_of(share: float, beta: float) -> float:
    """The β of a plane with `share` of the probability of one at `beta`."""
    return float(-special.ndtri_exp(special.log_ndtr(-beta) + math.log(share)))


def scatter(rng: np.random.Generator, radius: float, size: int, count: int) -> Array:
    """The axes, and random points so far out that a few in a hundred pass any plane at `radius`."""
    axes = (radius + _AXIS_MARGIN) * np.vstack([np.eye(size), -np.eye(size)])
    if size == 1:
        return axes
    directions = rng.standard_normal((count, size))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    # The squared cosine of a random direction with a fixed one has a beta distribution.
    shares = rng.uniform(*_PASSING_SHARES, count)
    cosines = np.sqrt(special.betainccinv(0.5, (size - 1) / 2, 2 * shares))
    radii = radius * np.maximum(1 / cosines, rng.uniform(1, _MOST_STRETCH, count))
    scattered = np.clip(radii[:, None] * directions, -radius - _MOST_EXCESS, radius + _MOST_EXCESS)
    return np.vstack([scattered, axes]) if size <= _MOST_AXES else scattered


def coincide(u: Array, design_point: Array) -> bool:
    error = math.sqrt(METHODS["auto"].tol)  # in u, of a default search
    return norm(u - design_point) < min(1.0, _SAME_POINT * norm(design_point)) + error
