"""Everything that `relia run` says about one problem, as tables or as JSON."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from relia.analysis.sensitivity import sensitivities
from relia.analysis.tables import MISSING, Table, number, printable
from relia.model.errors import ModelError, whole
from relia.model.problem import Problem
from relia.probability.automatic import (
    DEFAULT_MAX_CALLS,
    LEAST_CALLS,
    FailureProbability,
    failure_probability,
)
from relia.probability.estimate import generalised_index
from relia.probability.second_order import FORMULAS, SormResult, curvature_calls, sorm
from relia.search.design_point import form
from relia.search.result import FormResult
from relia.search.status import Status

_MOST_SORM_VARIABLES = 100


@dataclass(frozen=True)
class Analysis:
    problem: Problem
    form: FormResult
    sorm: SormResult | None
    sampling: FailureProbability | None
    calls: int
    notes: tuple[str, ...]
    error: str | None  # why the analysis is incomplete

    def variables(self) -> dict[str, dict[str, float]]:
        """Per variable: its design value, importance, partial factor and the sensitivities of β."""
        if not self.form.converged:
            return {}
        slopes, rows = sensitivities(self.problem, self.form), {}
        for name in self.problem.variables:
            law = self.problem.random.get(name)
            mean = self.problem.constants[name] if law is None else law.mean
            basis = mean if law is None or law.characteristic is None else law.characteristic
            by_mean, by_std = slopes.get(name, (math.nan, math.nan))
            rows[name] = {
                "mean": mean,
                "design_value": self.form.x[name],
                "partial_factor": self.form.x[name] / basis if basis else math.nan,
                "importance": self.form.importance[name],
                "dbeta_dmean": by_mean,
                "dbeta_dstd": by_std,
            }
        return rows

    def laws(self) -> dict[str, dict[str, Any]]:
        """Each law as it was understood, so that a wrong input is seen."""
        return {
            name: {
                "law": law.description(),
                "mean": law.mean,
                "std": law.std,
                "characteristic": law.characteristic,
            }
            for name, law in self.problem.random.items()
        }

    def law_table(self) -> Table:
        rows = []
        for name, law in self.laws().items():
            values = [
                law["mean"],
                law["std"],
                math.nan if law["characteristic"] is None else law["characteristic"],
            ]
            rows.append([name, printable(law["law"]), *(number(v, ".5g") for v in values)])
        header = ["Variable", "Law", "Mean", "Std", "Characteristic"]
        width = len(header) - all(row[-1] == MISSING for row in rows)
        return Table("The laws", header[:width], [row[:width] for row in rows])

    def probability_table(self) -> Table:
        rows: list[list[Any]]
        rows = [[f"FORM ({self.form.method})", self.form.beta, self.form.pf, "", self.form.calls]]
        if self.sorm:
            rows += [
                [f"SORM ({name.capitalize()})", generalised_index(pf), pf, "", self.sorm.calls]
                for name in FORMULAS
                for pf in [getattr(self.sorm, name)]
            ]
        if found := self.sampling:
            interval = " to ".join(f"{end:.2e}" for end in found.interval)
            rows.append(["Sampling", found.beta, found.pf, interval, found.calls])
        shown = [[a, number(b, ".3f"), number(p, ".2e"), i, f"{c:,}"] for a, b, p, i, c in rows]
        return Table(
            "Failure probability", ["Method", "beta", "Pf", "95% interval", "Calls"], shown
        )

    def variable_table(self) -> Table:
        marked = any(law.characteristic is not None for law in self.problem.random.values())
        header = [
            "Variable",
            "Mean",
            "Design point",
            "x*/characteristic or mean" if marked else "x*/mean",
            "Importance",
            "dbeta/dmean",
            "dbeta/dstd",
        ]
        specs = (".6g", ".4g", ".3f", ".3f", ".3g", ".3g")
        rows = [[name, *map(number, row.values(), specs)] for name, row in self.variables().items()]
        return Table("Design point", header, rows)

    def as_json(self) -> dict[str, Any]:
        form_fields = (
            "method converged status message beta pf u alpha x importance iterations calls"
        )
        sampling_fields = "method message pf beta cov interval target_reached calls"
        return _plain(
            {
                "title": self.problem.title,
                "error": self.error,
                "form": _fields(self.form, form_fields),
                "variables": self.variables(),
                "laws": self.laws(),
                "sorm": _fields(self.sorm, f"{' '.join(FORMULAS)} pf invalid curvatures calls"),
                "sampling": _fields(self.sampling, sampling_fields),
                "calls": self.calls,
                "notes": self.notes,
            }
        )


def analyse(
    problem: Problem,
    method: str = "auto",
    *,
    form_only: bool = False,
    seed: int = 0,
    max_calls: int = DEFAULT_MAX_CALLS,
    on_nan: str = "error",
) -> Analysis:
    """FORM, sampling and SORM within `max_calls` in all. If sampling fails, FORM is kept."""
    seed, max_calls = whole("seed", seed, least=0), whole("max_calls", max_calls)
    design = form(problem, method, max_calls=max_calls)
    calls, notes = design.calls, [f"FORM: {design.message}"]
    applies = design.status is not Status.DISCRETE or form_only  # else sampling is the answer
    error = None if design.converged or not applies else f"FORM did not converge. {design.message}"
    if form_only:
        return Analysis(problem, design, None, None, calls, tuple(notes), error)

    sorm_cost = curvature_calls(problem.dimension)
    with_sorm = problem.dimension <= _MOST_SORM_VARIABLES and 4 * sorm_cost <= max_calls - calls
    sampling = second = None
    if (budget := max_calls - calls - with_sorm * sorm_cost) < LEAST_CALLS:
        notes.append("Sampling was left out: no calls were left for it.")
    else:
        try:
            sampling = failure_probability(problem, max_calls=budget, seed=seed, on_nan=on_nan)
        except ModelError as failure:
            error = f"sampling stopped: {failure}"
        else:
            calls += sampling.calls
            notes += [f"Sampling: {sampling.message}", *_other_points(design, sampling)]
    if problem.discrete:
        notes.append("SORM was left out: it does not apply to discrete variables.")
    elif design.converged and design.alpha.any() and with_sorm:
        second = sorm(problem, design)
        calls += second.calls
        notes += [f"{name.capitalize()} is invalid: {why}." for name, why in second.invalid.items()]
    elif design.converged and not with_sorm:
        notes.append(f"SORM was left out: it would take {sorm_cost:,} calls.")
    return Analysis(problem, design, second, sampling, calls, tuple(notes), error)


def _other_points(design: FormResult, sampling: FailureProbability) -> list[str]:
    found = () if design.cases else sampling.design_points
    if found and abs(found[0].beta) < abs(design.beta) - 0.01:
        return [
            f"Warning: sampling found a nearer design point, at beta = {found[0].beta:.2f}. FORM, "
            "SORM and the design values describe a lesser failure region; rely on the sampled Pf."
        ]
    if len(found) > 1:
        betas = ", ".join(f"{point.beta:.2f}" for point in found)
        return [f"There are design points at beta = {betas}. FORM and SORM see only one."]
    return []


def _fields(result: Any, names: str) -> dict[str, Any] | None:
    return None if result is None else {name: getattr(result, name) for name in names.split()}


def _plain(value: Any) -> Any:
    """JSON has no arrays of NumPy's, no NaN and no infinity."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
