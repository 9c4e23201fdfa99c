"""A design point in an engineer's terms: design values, partial factors, importance and slopes."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from relia.analysis.faces import Face, faces_of, slope_error
from relia.analysis.refinement import UNREFINED, refined
from relia.analysis.sensitivity import UNKNOWN, Slope, by_constants, probes_of, sensitivities
from relia.analysis.stages import Outcome
from relia.errors import listed
from relia.figures.tables import MISSING, Table, known_to, number
from relia.joint.arrays import by_variable, span_of
from relia.probability.first_order import NO_SYSTEM, SystemProbability, first_order
from relia.problem.evaluator import Evaluator
from relia.problem.problem import Problem
from relia.search.result import FormResult

_INEXACT = 1e-3  # in u; an error that costs the tables a digit
_EMULATED = 0.01  # in u; as near as its checks ask an emulator to come


@dataclass(frozen=True)
class Description:
    """`error` is that of the design point, in u. A system has `faces`."""

    problem: Problem = field(compare=False)
    design: FormResult
    system: SystemProbability | None = None
    error: float = UNREFINED
    by_constant: dict[str, Slope] = field(default_factory=dict)
    faces: tuple[Face, ...] = field(default=(), compare=False)

    @property
    def importance(self) -> dict[str, float]:
        """For a system, that of each face by its weight."""
        if not self.faces:
            return self.design.importance
        total = sum(face.weight for face in self.faces)
        return {
            name: sum(face.weight * face.importance[name] for face in self.faces) / total
            for name in self.problem.scalars
        }

    def with_calls(self, calls: int) -> "Description":
        """FORM's calls are these, less those of the system's probability."""
        calls -= self.system.calls if self.system else 0
        return replace(self, design=replace(self.design, calls=calls))

    def on_emulator(self, problem: Problem) -> "Description":
        """With the true problem. No call was made, and the last digits are the emulator's own."""
        system = self.system and replace(self.system, calls=0)
        design, error = replace(self.design, calls=0), max(self.error, _EMULATED)
        return replace(self, problem=problem, design=design, system=system, error=error)

    def variables(self) -> dict[str, dict[str, Any]]:
        """An array has lists, but one importance and one slope for all its elements together."""
        rows = by_variable(self._scalars())
        return {
            name: own[0] if name in self.problem.scalars else _together(own)
            for name, own in rows.items()
        }

    def _scalars(self) -> dict[str, dict[str, float]]:
        problem, design, importance = self.problem, self.design, self.importance
        if not design.converged:
            return {}
        slopes, rows = sensitivities(problem, design, self.faces), {}
        for name in problem.scalars:
            law = problem.random.get(name)
            mean = problem.constants[name] if law is None else law.mean
            basis = mean if law is None or law.characteristic is None else law.characteristic
            ratio = design.x[name] / basis if basis else math.nan
            by_mean, by_std = slopes.get(
                name, (self.by_constant.get(name, UNKNOWN).value, math.nan)
            )
            rows[name] = {
                "mean": mean,
                "design_value": design.x[name],
                "partial_factor": ratio,
                "importance": importance[name],
                "dbeta_dmean": by_mean,
                "dbeta_dstd": by_std,
            }
            if law and law.characteristic:
                # A variable resists if more of it is safer. One at rest has no factor to speak of.
                power = -1 if by_mean * basis > 0 else 1
                is_known = ratio and design.importance[name] and not math.isnan(by_mean)
                rows[name]["code_factor"] = ratio**power if is_known else math.nan
        return rows

    def table(self) -> Table:
        """Each number only to the digits that the error of the design point leaves."""
        problem, error, rows = self.problem, self.error, []
        in_alpha = slope_error(self.faces, error) / max(1.0, abs(self.design.beta))
        spreads = np.abs(problem.mapping.linearised(np.nan_to_num(self.design.u))[1])
        spread_of = dict(zip(problem.names, spreads.tolist(), strict=True))
        for name, row in self.variables().items():
            if name not in problem.scalars:
                rows += [_array_row(name, row, in_alpha)] * (f"{name}[1]" in problem.random)
                continue
            law, value = problem.random.get(name), row["design_value"]
            share, factor = row["importance"], row.get("code_factor", math.nan)
            in_x, marked = error * spread_of.get(name, 0.0), law and law.characteristic
            # A slope is in proportion to its variable's part of α, and that by std to its square.
            relative = in_alpha / math.sqrt(share) if share else 0.0
            by_mean, by_std = row["dbeta_dmean"], row["dbeta_dstd"]
            in_mean = relative * abs(by_mean) if law else self.by_constant.get(name, UNKNOWN).error
            rows.append(
                [
                    name,
                    number(row["mean"], ".6g"),
                    known_to(value, in_x, ".4g"),
                    *(
                        known_to(value / basis, in_x / abs(basis), ".3f") if basis else MISSING
                        for basis in (row["mean"], marked)
                    ),
                    known_to(factor, abs(factor * in_x / (value or 1.0)), ".3f"),
                    known_to(share, 2 * in_alpha * math.sqrt(share), ".3f"),
                    known_to(by_mean, in_mean, ".3g"),
                    known_to(by_std, 2 * relative * abs(by_std) + error * abs(by_mean), ".3g"),
                ]
            )
        header = ["Variable", "Mean", "Design point", "x*/mean", "x*/x_k", "Partial factor"]
        header += ["Importance", "dbeta/dmean", "dbeta/dstd"]
        if all(row[4] == MISSING for row in rows):
            header, *rows = ([*line[:4], *line[6:]] for line in (header, *rows))
        return Table("Design point", header, rows)


def _together(elements: list[dict[str, float]]) -> dict[str, Any]:
    every = {key: [one.get(key, math.nan) for one in elements] for key in elements[0]}
    return every | {key: sum(every[key]) for key in ("importance", "dbeta_dmean", "dbeta_dstd")}


def _array_row(name: str, row: dict[str, Any], in_alpha: float) -> list[str]:
    """The range of the elements, and the partial factor of the one that needs the largest."""
    share, factors = row["importance"], np.array(row.get("code_factor", [math.nan]))
    relative, values = in_alpha / math.sqrt(share) if share else 0.0, row["design_value"]
    return [
        f"{name}[1..{len(values)}]",
        span_of(row["mean"], ".4g"),
        span_of(values, ".4g"),
        span_of(np.divide(values, row["mean"]).tolist(), ".2f") if all(row["mean"]) else MISSING,
        span_of(row["partial_factor"], ".2f") if "code_factor" in row else MISSING,
        number(float(np.fmax.reduce(factors)), ".2f"),
        known_to(share, 2 * in_alpha * math.sqrt(share), ".3f"),
        known_to(row["dbeta_dmean"], relative * abs(row["dbeta_dmean"]), ".3g"),
        known_to(row["dbeta_dstd"], 2 * relative * abs(row["dbeta_dstd"]), ".3g"),
    ]


def describe(evaluator: Evaluator, design: FormResult) -> Outcome[Description]:
    problem, notes = evaluator.problem, []
    if not design.converged:
        return Outcome(Description(problem, design))
    design, cases = refined(evaluator, design)
    error, system = max(case.error for case in cases), first_order(evaluator, design)
    if error > _INEXACT and not problem.emulator:
        notes.append(
            f"The design point is good to about {error:.1g} in standard normal space, so its "
            "values have fewer digits. Rounded output, a kink or a small max_calls can cause that."
        )
    if design.modes and design.cases:
        notes.append("The modes are those of the governing combination.")
    if design.modes and not system:
        notes.append(f"Warning: {NO_SYSTEM} FORM's beta is that of the nearest point.")
    if system:
        shares = zip(design.modes, system.shares.tolist(), strict=True)
        design = replace(design, modes=tuple(replace(m, share=s) for m, s in shares))
    faces = faces_of(problem, design, system) if system and system.is_telling else []
    if len(faces) > 1:
        notes.append(
            "Importance and slopes are those of the whole system. The design point, its FORM and "
            "SORM are those of the nearest point."
        )
    if any(law.characteristic for law in problem.random.values()):
        notes.append(
            "A partial factor is as codes define it: x*/x_k for a load, and x_k/x* for a "
            "resistance, where x_k is the characteristic value."
        )
    if not problem.random.keys() <= problem.variables.keys():
        notes.append(
            "An array's line has the range of its elements and their summed importance. Its slopes "
            "are for a change of all of them."
        )
    probes = probes_of(evaluator, design, cases, faces)
    is_rounded = any(case.is_rounded for case in cases)
    slopes = by_constants(evaluator, probes, slope_error(faces, error), is_rounded)
    unknown = [n for n in problem.constants if math.isnan(slopes.get(n, UNKNOWN).value)]
    if problem.emulator and (
        unknown := [n for n in unknown if n in problem.inputs and "[" not in n]
    ):
        notes.append(
            f"No run has varied {listed(unknown)}, so no slope is known; sweep it for one."
        )
    return Outcome(Description(problem, design, system, error, slopes, (*faces,)), (*notes,))
