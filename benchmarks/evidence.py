"""Arrays and evidence: the whole analysis at its defaults, against independent true values."""

import time
from concurrent.futures import Executor

import numpy as np

import relia
from benchmarks.evidence_problems import DEVELOPED, FILES, HELD_OUT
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
