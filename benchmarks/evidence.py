"""Arrays and evidence: the whole analysis at its defaults, against independent true values."""

import time
import tracemalloc
from concurrent.futures import Executor
from functools import partial
from itertools import product

import numpy as np

import relia
from benchmarks.evidence_problems import DEVELOPED, FILES, HELD_OUT, PLATE
from relia.figures.tables import Table

PROBLEMS, SEEDS = FILES | DEVELOPED | HELD_OUT, 20


def row_of(name: str) -> list[str]:
    (problem, pf), runs = PROBLEMS[name](), []
    for seed in range(SEEDS):
        start = time.process_time()
        analysis = relia.analyse(problem, seed=seed)
        (low, high), seconds = analysis.sampling.interval, time.process_time() - start
        runs.append(
            (abs(analysis.sampling.pf / pf - 1), low <= pf <= high, analysis.calls, seconds)
        )
    errors, holds, calls, seconds = np.array(runs).T
    return [
        name + " (held out)" * (name in HELD_OUT),
        f"{pf:.2e}",
        f"{np.median(errors):.0%}",
        f"{errors.max():.0%}",
        f"{holds.sum():.0f} of {SEEDS}",
        f"{np.median(calls):,.0f}",
        f"{seconds.max():.1f}",
    ]


def conditional_table(pool: Executor) -> Table:
    heads = ["Problem", "True Pf", "Median error", "Worst error", "Interval holds the truth"]
    return Table("", [*heads, "Median calls", "Longest, s"], pool.map(row_of, PROBLEMS))


def _bar(count: int, correlation: str) -> relia.Problem:
    field = relia.RandomArray(relia.Lognormal(100, 10), count, correlation)
    g = f"0.0066 - sum(linspace(23, 1, {count})/{24 * count}/E)"
    return relia.Problem({"E": field, "L": count / 2}, g)


def _years(count: int) -> relia.Problem:
    variables = PLATE | {"S": relia.RandomArray(PLATE["S"], count)}
    return relia.Problem(variables, f"min(f*(12 - linspace(1, 50, {count})*v) - S)")


ARRAYS = {
    "A smooth field": partial(_bar, correlation="exp(-(lag/L)^2)"),
    "A rough field": partial(_bar, correlation="exp(-lag/L)"),
    "A mode for each load": _years,
}


def cost_of(name: str, count: int) -> list[str]:
    start = time.process_time()
    analysis = relia.analyse(ARRAYS[name](count))
    analysis.as_json()
    seconds = time.process_time() - start
    tracemalloc.start()  # apart, since it slows the run
    relia.analyse(ARRAYS[name](count))
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    sizes = count, analysis.problem.dimension, analysis.calls
    return [name, *(f"{size:,}" for size in sizes), f"{seconds:.1f}", f"{peak:.0f}"]


def scaling_table(pool: Executor) -> Table:
    cases = zip(*product(ARRAYS, (50, 500)), strict=True)
    heads = ["Problem", "Elements", "Directions", "Calls", "Seconds", "Peak MB"]
    return Table("", heads, pool.map(cost_of, *cases))
