"""Everything that `relia run` says about one problem, as tables or as JSON."""

import math
import os
import textwrap
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from relia.analysis.answer import Index, best_index, is_contradicted, sentences
from relia.analysis.description import Description
from relia.analysis.observed import evidence_json, moment_table
from relia.errors import listed
from relia.figures import house_style
from relia.figures.tables import MISSING, Table, escape, number, printable
from relia.joint.arrays import RandomArray, by_variable, span_of
from relia.probability.automatic import FailureProbability
from relia.probability.estimate import Estimate, generalised_index
from relia.probability.first_order import SystemProbability
from relia.probability.second_order import FORMULAS, SormResult
from relia.probability.updating.conditional import Update
from relia.problem.problem import Problem
from relia.records import Record
from relia.search.result import FormResult, Mode
from relia.sizing.solving import Solution
from relia.sizing.sweeps import Sweep

_MOST_MODES_SHOWN, _LINE = 20, 96


@dataclass(frozen=True, repr=False, eq=False)
class Analysis(Record):
    """A part that was not run is None. `error` says why the analysis is incomplete, if it is."""

    description: Description
    sorm: SormResult | None
    sampling: FailureProbability | None
    solved: Solution | None
    sweep: Sweep | None
    notes: tuple[str, ...]
    error: str | None
    calls: int = 0
    settings: dict[str, Any] = field(default_factory=dict)
    cautions: tuple[str, ...] = ()
    new_runs: int | None = None  # of a model with named outputs

    @property
    def problem(self) -> Problem:
        return self.description.problem

    @property
    def form(self) -> FormResult:
        return self.description.design

    @property
    def system(self) -> SystemProbability | None:
        return self.description.system

    @property
    def index(self) -> Index:
        return best_index(self.form, self.system, self.sampling, bool(self.problem.evidence))

    @property
    def _update(self) -> Update | None:
        return self.sampling.update if self.sampling else None

    @property
    def _before(self) -> Estimate | None:
        """The sampling that FORM and SORM compare with: that without any evidence."""
        return self._update.before if self._update else self.sampling

    @property
    def modes(self) -> tuple[Mode, ...]:
        """Those of an expression of min and max: the governing ones first, then by β."""
        return tuple(
            sorted(
                self.form.modes, key=lambda m: (not m.governs, np.nan_to_num(m.beta, nan=np.inf))
            )
        )

    @property
    def verdict(self) -> str | None:
        """On the problem's `target_beta`, if it has one."""
        target = self.problem.target_beta
        return None if target is None else self.index.verdict(target)

    @property
    def _is_emulated(self) -> bool:
        """Whether the design point, the modes and SORM are a surrogate's."""
        return self.new_runs is not None and not self.form.calls

    @property
    def _warnings(self) -> tuple[str, ...]:
        return *(self._update.warnings if self._update else ()), *self.problem.warnings

    def answer(self) -> list[str]:
        before = best_index(self.form, self.system, self._before) if self.problem.evidence else None
        lines = sentences(self.index, self.form, self.problem.target_beta, self.solved, before)
        warnings = *self.cautions, *self._warnings
        return [*lines, *(printable(f"Warning: {text}") for text in warnings)]

    def variables(self) -> dict[str, dict[str, Any]]:
        """Per variable: its design value and importance, and the sensitivities of β."""
        return self.description.variables()

    def laws(self) -> dict[str, dict[str, Any]]:
        """Each law as it was understood, so that a wrong input is seen."""
        found, laws = dict[str, dict[str, Any]](), by_variable(self.problem.random)
        for name, given in self.problem.variables.items():
            if name in laws:
                described = given if isinstance(given, RandomArray) else laws[name][0]
                found[name] = {"law": described.description()}
                for key in ("mean", "std", "characteristic"):
                    values = [getattr(law, key) for law in laws[name]]
                    found[name][key] = values[0] if name in self.problem.random else values
        return found

    def law_table(self) -> Table:
        rows = []
        for name, law in self.laws().items():
            values = (np.array(law[key], float, ndmin=1) for key in list(law)[1:])
            shown = (MISSING if np.isnan(v).any() else span_of([*v + 0.0], ".5g") for v in values)
            rows.append([name, printable(law["law"]), *shown])
        header = ["Variable", "Law", "Mean", "Std", "Characteristic"]
        width = len(header) - all(row[-1] == MISSING for row in rows)
        return Table("The laws", header[:width], [row[:width] for row in rows])

    def approximations(self) -> list[tuple[str, float, float, int]]:
        """The name, β, Pf and calls of each."""
        rows = [(f"FORM ({self.form.method})", self.form.beta, self.form.pf, self.form.calls)]
        if system := self.system:
            rows.append(("FORM (system)", system.beta, system.pf, system.calls))
        if self.sorm:
            rows += [
                (f"SORM ({name.capitalize()})", generalised_index(pf), pf, self.sorm.calls)
                for name in FORMULAS
                for pf in [getattr(self.sorm, name)]
            ]
        return rows

    def contradicted(self) -> list[str]:
        rows = self.approximations()
        return [name for name, _, pf, _ in rows if is_contradicted(pf, self._before)]

    def probability_table(self) -> Table:
        marks = dict.fromkeys(self.contradicted(), "contradicted")
        aside = ", no evidence" * bool(self.problem.evidence)
        rows = [(n + aside, b, p, marks.get(n, ""), c) for n, b, p, c in self.approximations()]
        samplings = {f"Sampling{aside}": self._before} if self._before else {}
        if self.sampling and self._update:
            calls = self.sampling.calls - self._update.before.calls
            samplings["Sampling, given the evidence"] = replace(self.sampling, calls=calls)
        for name, found in samplings.items():
            interval = " to ".join(f"{end:.2e}" for end in found.interval)
            rows.append((name, found.beta, found.pf, interval, found.calls))
        shown = [[a, number(b, ".3f"), number(p, ".2e"), i, f"{c:,}"] for a, b, p, i, c in rows]
        for row in shown[: len(self.approximations())] if self._is_emulated else ():
            row[-1] = "surrogate"
        return Table(
            "Failure probability", ["Method", "beta", "Pf", "95% interval", "Calls"], shown
        )

    def mode_table(self, most: int | None = None) -> Table:
        in_beta, in_pf = (".2f", ".1e") if self._is_emulated else (".3f", ".2e")
        rows = [
            [
                printable(listed([mode.name]) if most else mode.name),
                number(mode.beta, in_beta),
                number(mode.pf, in_pf),
                number(mode.share, ".1%"),
                "governs" if mode.governs else str(mode.status) * math.isnan(mode.beta),
            ]
            for mode in self.modes[:most]
        ]
        if rest := self.modes[len(rows) :]:
            share = number(sum(mode.share for mode in rest), ".1%")
            rows.append([f"{len(rest):,} more", "", "", share, ""])
        return Table("Failure modes", [self._marked("Mode"), "beta", "Pf", "Share of Pf", ""], rows)

    def variable_table(self) -> Table:
        table = self.description.table()
        table.header[0] = self._marked(table.header[0])
        return table

    def _marked(self, heading: str) -> str:
        return heading + " (no evidence)" * bool(self.problem.evidence)

    def evidence_table(self) -> Table | None:
        """Each variable's mean and standard deviation, before the evidence and after it."""
        return moment_table(self.problem, self._update) if self._update else None

    def remarks(self) -> list[str]:
        """The notes, and what the tables have no place for."""
        bounds = self.system and self.system.bounds
        series = bounds and "Ditlevsen's bounds on the first-order Pf are {:.2e} to {:.2e}.".format(
            *bounds
        )
        solved = self.solved and f"{self.solved.message} That took {self.solved.calls:,} calls."
        names = self.contradicted()
        wrong = names and f"Sampling contradicts {', '.join(names)}. Rely on the sampled Pf."
        observed = self.problem.evidence and (
            f"The evidence: {self.problem.evidence!r}. FORM, SORM, the modes and the design point "
            "leave it out."
        )
        notes = observed, wrong, solved, series, *self.notes
        return [printable(note) for note in notes if note]

    def _tables(self) -> list[Table]:
        return [
            *([self.sweep.table()] if self.sweep else []),
            self.probability_table(),
            *filter(None, [self.evidence_table()]),
            *([self.mode_table(_MOST_MODES_SHOWN)] if self.modes else []),
            *([self.variable_table()] if self.form.converged else []),
        ]

    def __repr__(self) -> str:
        """What `relia run` prints."""
        title, answer = printable(self.problem.title), "\n".join(self.answer())
        notes = [textwrap.fill(note, _LINE, subsequent_indent="  ") for note in self.remarks()]
        opening = [answer, title] if self.verdict or self.solved else [title, answer]
        tables = [*(table.text() for table in self._tables()), self.law_table().text(left=2)]
        return "\n\n".join(filter(None, [*opening, *tables, "\n".join(notes)]))

    def _repr_html_(self) -> str:
        answer = "".join(f"<p><strong>{escape(line)}</strong></p>" for line in self.answer())
        notes = "".join(
            f"<li>{escape(note)}</li>" for note in (*self.remarks(), self.error) if note
        )
        return f"{answer}{''.join(table._repr_html_() for table in self._tables())}<ul>{notes}</ul>"

    def write_report(
        self, folder: str | os.PathLike[str], compare_methods: bool | None = None
    ) -> Path:
        """Write index.html, a notebook and figures/ into `folder`, and return the page.

        compare_methods: also run the papers' methods, which spends calls. By default that is done
            for an expression, and not for a callable.
        """
        if compare_methods is None:
            compare_methods = self.problem.is_cheap
        sections = {"modes": self.modes, "sweep": self.sweep, "methods": compare_methods}
        with house_style():
            from relia.pages.problem_report import ProblemReport

            return ProblemReport(Path(folder)).write(
                self, self.problem.title, self.settings, sections
            )

    def as_json(self) -> dict[str, Any]:
        """Plain values, in which a number that does not exist is None."""
        form_fields = (
            "method converged status message beta pf u alpha x importance iterations calls"
        )
        sampling_fields = "method message pf beta cov interval target_reached calls"
        return _plain(
            {
                "title": self.problem.title,
                "error": self.error,
                "answer": " ".join(self.answer()),
                "warnings": self._warnings,
                "target_beta": self.problem.target_beta,
                "verdict": self.verdict,
                "solved": _fields(self.solved, "name value target_beta beta message calls"),
                "sweep": self.sweep and self.sweep.as_json(),
                "form": _fields(self.form, form_fields),
                "modes": [_fields(m, "name beta pf share governs status") for m in self.modes],
                "system": _fields(self.system, "pf beta bounds calls"),
                "variables": self.variables(),
                "laws": self.laws(),
                "sorm": _fields(self.sorm, f"{' '.join(FORMULAS)} pf invalid curvatures calls"),
                "sampling": _fields(self.sampling, sampling_fields),
                "evidence": evidence_json(self.problem, self._update),
                "contradicted": self.contradicted(),
                "calls": self.calls,
                "new_runs": self.new_runs,
                "notes": self.notes,
            }
        )


def _fields(result: Any, names: str) -> dict[str, Any] | None:
    return None if result is None else {name: getattr(result, name) for name in names.split()}


def _plain(value: Any) -> Any:
    """JSON has no arrays of NumPy's, no NaN and no infinity."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, str):
        return str(value)
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
