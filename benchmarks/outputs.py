"""Models with named outputs: one analysis in 150 runs, and the questions that follow it."""

import tempfile
import time
from concurrent.futures import Executor
from contextlib import closing
from itertools import count
from pathlib import Path
from sqlite3 import connect
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import relia
from benchmarks.output_cases import CASES, HELD_OUT, Case
from relia.figures.tables import Table

BUDGET, SEEDS = 150, 3
TRUTH_COV, _COMPARED_COV = 0.01, 0.02  # of the first problem, and of the changed ones
_TRUTH_CALLS = 1_000_000
_MOVED = 1.03  # the load
_LOWERED_BETA = 0.3  # by solve_for; a limit that binds only one mode cannot raise β far
_CANDIDATES, _SCATTERED, _SCATTER = 6, 10_000, 1.5  # modes, by their failures in a wider sample


class Truth(NamedTuple):
    pf: float
    beta: float  # of the governing mode


class Run(NamedTuple):
    pf: float
    low: float
    high: float
    runs: int
    beta: float
    seconds: float

    def error(self, pf: float) -> float:
        return abs(self.pf / pf - 1)


def true_pf(case: Case, cov: float) -> float:
    return relia.failure_probability(case.one_number(), cov, _TRUTH_CALLS).pf


def true_beta(case: Case, candidates: int = _CANDIDATES) -> float:
    rng = np.random.default_rng(0)
    x = {n: law.from_normal(rng.normal(0, _SCATTER, _SCATTERED)) for n, law in case.laws.items()}
    failures = (case.margins(x) <= 0).sum(axis=0)
    modes = [k for k in np.argsort(-failures)[:candidates] if failures[k]]
    return min(relia.form(case.one_number(k)).beta for k in modes)


def truth_of(name: str) -> Truth:
    return Truth(true_pf(CASES[name], TRUTH_COV), true_beta(CASES[name]))


def analysed(case: Case, seed: int = 1, budget: int = BUDGET, **options: Any) -> Run:
    problem, start = case.problem(**options), time.process_time()
    found = relia.analyse(problem, max_calls=budget, seed=seed)
    sampling, seconds = found.sampling, time.process_time() - start
    return Run(sampling.pf, *sampling.interval, problem.model.runs, found.form.beta, seconds)


def seeded(name: str) -> list[Run]:
    return [analysed(CASES[name], seed) for seed in range(1, SEEDS + 1)]


def by_pystra(name: str) -> Run:
    from benchmarks import peers  # the rest runs without Pystra

    start, found = time.process_time(), peers.pystra_learning(CASES[name].one_number(), 1, BUDGET)
    return Run(*found, np.nan, time.process_time() - start)


def analyses(truths: dict[str, Truth], found: dict[str, list[Run]]) -> Table:
    rows = []
    for name, runs in found.items():
        truth = truths[name]
        rows.append(
            [
                _label(name),
                len(CASES[name].laws),
                f"{truth.pf:.2e}",
                f"{np.median([run.error(truth.pf) for run in runs]):.0%}",
                f"{sum(run.low <= truth.pf <= run.high for run in runs)} of {len(runs)}",
                f"{np.median([_half_width(run) for run in runs]):.0%}",
                f"{np.median([run.runs for run in runs]):.0f}",
                _worst([run.beta - truth.beta for run in runs]),
                f"{max(run.seconds for run in runs):.0f}",
            ]
        )
    heads = ["Model", "Variables", "True Pf", "Median error", "Interval holds the truth"]
    heads += ["Median half-width", "Median runs", "Worst error in β", "Longest, s"]
    return Table("", heads, rows)


def questions(found: dict[str, list[str]]) -> Table:
    heads = ["Model", "First", "Again", "75, then 150", "Another limit", "Afresh"]
    heads += ["Load moved", "Afresh", "`solve_for`", "Sweep"]
    return Table("", heads, [[_label(name), *row] for name, row in found.items()])


def tables(pool: Executor) -> dict[str, Table]:
    truths, ours, pystras, asked = (
        dict(zip(CASES, pool.map(task, CASES), strict=True))
        for task in (truth_of, seeded, by_pystra, followed_up)
    )
    return {
        "outputs": analyses(truths, ours),
        "outputs-pystra": analyses(truths, {name: [run] for name, run in pystras.items()}),
        "outputs-questions": questions(asked),
    }


def followed_up(name: str) -> list[str]:
    """New runs for each question. Each starts from a copy of the first analysis's cache."""
    case = CASES[name]
    with tempfile.TemporaryDirectory() as folder:
        stored, raised = ({"cache": Path(folder, n), "model_id": name} for n in ("first", "raised"))
        first, copies = analysed(case, **stored), count()

        def copied() -> dict[str, Any]:
            copy = Path(folder, str(next(copies)))
            with closing(connect(stored["cache"])) as source, closing(connect(copy)) as target:
                source.backup(target)
            return stored | {"cache": copy}

        row = [str(first.runs), str(analysed(case, **copied()).runs)]
        row.append(str(sum(analysed(case, 1, b, **raised).runs for b in (BUDGET // 2, BUDGET))))
        for other in (case.with_limit(case.limit * case.stricter), case.with_load(_MOVED)):
            pf, runs = true_pf(other, _COMPARED_COV), (analysed(other, **copied()), analysed(other))
            row += [f"{run.runs} ({run.error(pf):.0%})" for run in runs]
        return [*row, _solved(case, first.beta, copied()), _swept(case, copied())]


def _solved(case: Case, beta: float, options: dict[str, Any]) -> str:
    problem, target = case.problem(**options), beta - _LOWERED_BETA
    found = relia.solve_for(problem, "limit", target, max_calls=BUDGET, seed=1)
    true = true_beta(case.with_limit(found.value))
    return f"{problem.model.runs} ({_worst(found.form.beta - true)})"


def _swept(case: Case, options: dict[str, Any]) -> str:
    problem, values = case.problem(**options), case.limit * case.stricter ** np.linspace(-1, 1, 11)
    found = relia.sweep(problem, "limit", values, max_calls=BUDGET, seed=1).nearest_beta
    true = [true_beta(case.with_limit(value)) for value in values[::5]]
    return f"{problem.model.runs} ({_worst(found[::5] - true)})"


def _label(name: str) -> str:
    return name + " (held out)" * (name in HELD_OUT)


def _half_width(run: Run) -> float:
    return (run.high - run.low) / 2 / run.pf if run.pf > 0 else np.inf


def _worst(errors: ArrayLike) -> str:
    return f"{np.abs(errors).max():.3f}".replace("nan", "–")
