"""SORM: the probability beyond the paraboloid that fits the surface at the design point."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from relia.model.errors import ProblemError, positive
from relia.model.evaluation import Evaluator
from relia.model.problem import Problem
from relia.model.records import Array, Record
from relia.probability.estimate import generalised_index
from relia.search.result import FormResult
from relia.search.reuse import given_or_found
from relia.search.status import MESSAGES, Status

FORMULAS = ("breitung", "hohenbichler", "tvedt")


@dataclass(frozen=True, repr=False, eq=False)
class SormResult(Record):
    """Pf by three formulas. One that is not valid is NaN, and `invalid` says why, by its name.

    The principal `curvatures` are positive where the surface bends away from the origin. `pf` is
    the first valid one of Tvedt, Hohenbichler and Breitung.
    """

    form: FormResult
    curvatures: Array
    breitung: float
    hohenbichler: float
    tvedt: float
    invalid: dict[str, str]
    calls: int

    @property
    def pf(self) -> float:
        valid = [p for p in (self.tvedt, self.hohenbichler, self.breitung) if not math.isnan(p)]
        return valid[0] if valid else math.nan

    @property
    def beta(self) -> float:
        return generalised_index(self.pf)

    def _rows(self) -> list[tuple[str, str]]:
        rows = [("FORM", f"{self.form.pf:.4g}")]
        for name in FORMULAS:
            text = (
                f"invalid: {self.invalid[name]}"
                if name in self.invalid
                else f"{getattr(self, name):.4g}"
            )
            rows.append((name.capitalize(), text))
        if self.form.message != MESSAGES[Status.CONVERGED]:
            rows.append(("message", self.form.message))
        return [*rows, ("calls", f"{self.calls:,}")]


def sorm(problem: Problem, design: FormResult | None = None, *, step: float = 0.05) -> SormResult:
    """Correct FORM for the curvatures of the surface in standard normal space.

    They come from central differences of length `step`, for about n² calls.
    """
    step, evaluator = positive("step", step), Evaluator(problem)
    design = given_or_found(evaluator, design)
    curvatures, flaw = _curvatures(evaluator, design, step)
    beta = abs(design.beta)
    tail = float(special.ndtr(-beta))
    hazard = math.sqrt(2 / math.pi) / special.erfcx(beta / math.sqrt(2))  # φ(β)/Φ(−β)

    def factor(scale: complex) -> float:
        return float(np.prod((1 + scale * curvatures + 0j) ** -0.5).real)

    def tvedt() -> float:
        excess = tail * (beta - hazard)
        second, third = factor(beta) - factor(beta + 1), factor(beta) - factor(beta + 1j)
        return tail * factor(beta) + excess * (second + (beta + 1) * third)

    formulas = {
        "breitung": ("β", beta, lambda: tail * factor(beta)),
        "hohenbichler": ("φ(β)/Φ(−β)", hazard, lambda: tail * factor(hazard)),
        "tvedt": ("(β + 1)", beta + 1, tvedt),
    }
    values, invalid = dict.fromkeys(formulas, math.nan), {}
    for name, (symbol, scale, formula) in formulas.items():
        if flaw:
            invalid[name] = flaw
        elif (least := 1 + scale * curvatures.min(initial=0.0)) <= 1e-6:
            invalid[name] = f"1 + {symbol} κ = {least:.3g} is not positive"
        elif not 0 <= (value := formula()) <= 1:
            invalid[name] = f"it gives {value:.3g}, which is no probability"
        else:
            values[name] = 1 - value if design.beta < 0 else value
    return SormResult(design, curvatures, invalid=invalid, calls=evaluator.calls, **values)


def curvature_calls(dimension: int) -> int:
    """What `_curvatures` costs: the centre, four points on each axis, two per pair of tangents."""
    return 1 + 4 * dimension + (dimension - 1) * (dimension - 2)


def _curvatures(evaluator: Evaluator, design: FormResult, step: float) -> tuple[Array, str | None]:
    """The principal curvatures, and the reason if the surface has none to speak of."""
    if evaluator.problem.discrete:
        return np.full(len(design.u) - 1, math.nan), "SORM does not apply to discrete variables"
    if not design.alpha.any():
        raise ProblemError("SORM needs a design point at which g has a gradient")
    outwards = -design.alpha if design.beta < 0 else design.alpha
    tangents = linalg.null_space(outwards[None]).T
    centre = evaluator.value(design.u)

    def both_ways(directions: Array, length: float) -> Array:
        offsets = length * np.vstack([directions, -directions])
        return evaluator.values(design.u + offsets).reshape(2, -1) - centre

    with np.errstate(all="ignore"):
        axes = np.vstack([outwards, tangents])
        near, far = both_ways(axes, step), both_ways(axes, 2 * step)
        slope, far_slope = (
            (near[1, 0] - near[0, 0]) / (2 * step),
            (far[1, 0] - far[0, 0]) / (4 * step),
        )
        # Richardson's extrapolation takes the error of order step² out of the slope.
        scale = (4 * slope - far_slope) / 3 * step**2
        diagonal, wider = near.sum(axis=0)[1:] / scale, far.sum(axis=0)[1:] / (4 * scale)
        hessian = np.diag(diagonal)
        for i in range(1, len(tangents)):
            paired = both_ways(tangents[i] + tangents[:i], step).sum(axis=0) / scale
            hessian[i, :i] = (paired - diagonal[i] - diagonal[:i]) / 2
        unsteady = np.abs(diagonal - wider) > 0.25 * np.abs(diagonal) + 0.05
    if not np.isfinite(hessian).all() or not math.isfinite(scale):
        return np.full(len(tangents), math.nan), "g is undefined or flat near the design point"
    if unsteady.any() or abs(far_slope - slope) > 0.25 * abs(slope):
        flaw = "the curvature changes with the step, so g has a kink, noise or no slope there"
        return np.linalg.eigvalsh(hessian), flaw
    return np.linalg.eigvalsh(hessian), None
