"""The likeliest points given the evidence: the least |u|²/2 + |r|²/2 with no margin negative.

Each step solves that for the tangent planes. With one margin, −g, and no reading, it is HL-RF.
The points only place a sampling density, so a tenth of a standard deviation is near enough.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from relia.evaluation.account import BudgetSpent
from relia.probability.updating.likelihood import Likelihood
from relia.records import Array, Mask
from relia.search.point import norm

# Columns at each point, the u that they depend on, and the step of their differences.
Part = tuple[Callable[[Array], Array], Mask, float]

_STEP = 1e-4  # a precise reading's ridge is narrow, so its direction must be exact
COARSE_STEP = 0.1  # for g, whose rounding matters more here than the differences' error
_MOST_STEPS, _LONGEST_STEP, _SETTLED = 30, 2.0, 0.03  # in u
_INSIDE, _OUTSIDE = 1e-3, 0.1  # standard deviations: aimed within a margin, and accepted beyond it
_MOST_MARGINS = 30  # the nearest; the others do not bind in one step
_INFORMED = 0.05  # a direction along which r changes by less keeps its spread


@dataclass(frozen=True)
class Peak:
    """With the normal law of u, given the readings alone, if they were linear as at this point.

    That has the mean `centre`, and the `spreads` along the rows of `axes`; elsewhere 1.
    """

    u: Array
    cost: float
    centre: Array
    axes: Array
    spreads: Array
    slopes: Array  # of the readings' errors
    directions: Mask  # that the last of the parts depends on

    @property
    def log_mass(self) -> float:
        return float(np.log(self.spreads).sum()) - self.cost

    def scaled(self, offsets: Array, power: int = 1) -> Array:
        """From standard normals to that law's offsets, or with `power` −1 back."""
        return offsets + (offsets @ self.axes.T * (self.spreads**power - 1)) @ self.axes


def peak_from(likelihood: Likelihood, start: Array, *more: Part) -> Peak | None:
    """The best point on the way that breaks no margin. `more` are margins beside the evidence's."""
    parts, u = [(likelihood.terms, likelihood.directions, _STEP), *more], start.copy()
    held = list(likelihood.problem.discrete)
    for i, law in likelihood.problem.discrete.items():
        u[i] = law.medians[law.index(u[i])]
    best, foreseen, damping, last = None, None, 1.0, np.zeros_like(u)
    for _ in range(_MOST_STEPS):
        try:
            values, slopes = map(
                np.concatenate, zip(*(_tangent(p, u, held) for p in parts), strict=True)
            )
        except BudgetSpent:  # the tangents' answer is then better than any point on the way
            return foreseen
        if np.isfinite(values[: likelihood.readings]).all() and not np.isnan(values).any():
            here, target, is_within = _solved(u, values, slopes, likelihood.readings, parts[-1][1])
            best = here if is_within and (best is None or here.cost < best.cost) else best
            step = target - u
            step[held] = 0.0
            errors = values[: likelihood.readings] + here.slopes @ step
            cost = (norm(u + step) ** 2 + norm(errors) ** 2) / 2
            foreseen = replace(here, u=u + step, cost=cost) if step.any() else best
            if norm(here.scaled(step, -1)) < _SETTLED or damping < _SETTLED:
                break
            damping = damping / 2 if step @ last < -(norm(last) ** 2) / 2 else min(1, 1.3 * damping)
            last = step * damping * min(1.0, _LONGEST_STEP / norm(step))
            u = u + last
        elif norm(last) > _SETTLED:  # back out of where something is undefined
            last /= 2
            u = u - last
        else:
            break
    return best


def _tangent(part: Part, u: Array, held: list[int]) -> tuple[Array, Array]:
    function, moved = part[0], np.setdiff1d(np.flatnonzero(part[1]), held)
    points = np.tile(u, (1 + len(moved), 1))
    points[1 + np.arange(len(moved)), moved] += part[2]
    found = function(points).reshape(len(points), -1)
    slopes = np.zeros((found.shape[1], len(u)))
    slopes[:, moved] = np.nan_to_num((found[1:] - found[0]).T / part[2], posinf=0, neginf=0)
    return found[0], slopes


def _solved(
    u: Array, values: Array, slopes: Array, readings: int, directions: Mask
) -> tuple[Peak, Array, bool]:
    """The point itself, the best one by its tangents, and whether it keeps the margins."""
    (errors, margins), (of_errors, normals) = (np.split(a, [readings]) for a in (values, slopes))
    left, rates, axes = np.linalg.svd(of_errors, full_matrices=False)
    centre = (rates / (1 + rates**2) * ((of_errors @ u - errors) @ left)) @ axes
    kept, cost = rates > _INFORMED, float(u @ u + errors @ errors) / 2
    here = Peak(u, cost, centre, axes[kept], 1 / np.hypot(1, rates[kept]), of_errors, directions)
    planes = here.scaled(normals)
    lengths = np.linalg.norm(planes, axis=1)
    is_within = bool((margins > -_OUTSIDE * lengths).all())
    rows = np.flatnonzero((lengths > 0) & np.isfinite(margins))
    rows = rows[np.argsort(margins[rows] / lengths[rows])[:_MOST_MARGINS]]
    offsets = _INSIDE - (margins[rows] + normals[rows] @ (centre - u)) / lengths[rows]
    nearest = _least_beyond(planes[rows] / lengths[rows, None], offsets)
    return here, u if nearest is None else centre + here.scaled(nearest), is_within


def _least_beyond(normals: Array, offsets: Array) -> Array | None:
    """The shortest y with normals @ y ≥ offsets, if there is one (Lawson and Hanson, ch. 23)."""
    if not (offsets > 0).any():
        return np.zeros(normals.shape[1])
    scale = offsets.max()
    system, last = np.vstack([normals.T, offsets / scale]), np.eye(normals.shape[1] + 1)[-1]
    residual = system @ optimize.nnls(system, last, maxiter=50 * len(offsets))[0] - last
    return (
        None
        if math.isclose(residual[-1], 0, abs_tol=1e-9)
        else -scale * residual[:-1] / residual[-1]
    )
