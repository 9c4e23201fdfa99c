"""`make benchmark`: measure everything, or the parts named, and rewrite the tables of the docs."""

import os
import platform
import sys
from concurrent.futures import Executor, ProcessPoolExecutor
from importlib import metadata
from multiprocessing import get_context

from matplotlib.figure import Figure

from benchmarks import (
    ablation,
    design_points,
    few_calls,
    limits,
    monte_carlo,
    probabilities,
    sampling_parts,
    search_figure,
    surrogate_parts,
)
from benchmarks.evidence import conditional_table, scaling_table
from benchmarks.outputs import tables
from relia.compendium.comparison_plots import performance_profile
from relia.paths import ROOT
from relia.report.errata import with_block

DOCS = ROOT / "docs"


def write(block: str, text: str, page: str = "benchmarks.md") -> None:
    (DOCS / page).write_text(with_block((DOCS / page).read_text("utf-8"), block, text), "utf-8")
    print(text, end="\n\n", flush=True)


def draw(name: str, figure: Figure) -> None:
    figure.savefig(DOCS / name, dpi=120, metadata={"Software": None})


def timed(_: Executor) -> None:
    versions = [f"{n} {metadata.version(n)}" for n in ("NumPy", "SciPy", "OpenTURNS", "Pystra")]
    machine = f"{platform.system()} {platform.machine()} with {os.cpu_count()} cores"
    write(
        "machine",
        f"Measured on {machine}, Python {platform.python_version()}, {', '.join(versions)}.",
    )
    runs = design_points.run_all()
    write("design-summary", design_points.summary(runs).markdown())
    write("equal-accuracy", design_points.at_equal_accuracy().markdown())
    write("design-details", design_points.details(runs).markdown())
    # The two with a look of their own go first, which leaves a neutral one for each of the rest.
    draw("benchmark_profile.png", performance_profile(dict.fromkeys(["auto", "slsqp"]) | runs))
    draw("auto_search.png", search_figure.one_search())
    write("scaling", design_points.scaling().markdown())
    write("limits", limits.costs().markdown())
    write("monte-carlo", monte_carlo.speed().markdown())


def unseen(pool: Executor) -> None:
    write("design-unseen", design_points.unseen(pool).markdown())


def mechanisms(pool: Executor) -> None:
    write("ablation", ablation.table(pool, ablation.development_cases(pool)).markdown(), "auto.md")
    write("sampling-parts", sampling_parts.table(pool).markdown(), "probability.md")
    write("surrogate-parts", surrogate_parts.table(pool).markdown(), "few-calls.md")


def sampling(pool: Executor) -> None:
    write("probability-unseen", probabilities.unseen(pool).markdown())
    estimates = probabilities.run_all(pool)
    write("probability-summary", probabilities.summary(estimates).markdown())
    write("probability-details", probabilities.details(estimates).markdown())


def surrogate(pool: Executor) -> None:
    write("few-calls-unseen", few_calls.unseen(pool).markdown())
    write("few-calls", few_calls.challenge(pool).markdown())


def outputs(pool: Executor) -> None:
    for block, table in tables(pool).items():
        write(block, table.markdown())


def standing(pool: Executor) -> None:
    write("standing", conditional_table(pool).markdown())
    write("array-scaling", scaling_table(pool).markdown())


_PARTS = timed, unseen, mechanisms, sampling, surrogate, outputs, standing
PARTS = {part.__name__: part for part in _PARTS}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(PARTS):
        sys.exit(f"the parts are {', '.join(PARTS)}")
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as workers:
        for name in sys.argv[1:] or PARTS:  # the timed part comes first, while nothing else runs
            PARTS[name](workers)
