"""`make benchmark`: measure everything, and rewrite the tables of docs/benchmarks.md in place."""

import os
import platform
from concurrent.futures import ProcessPoolExecutor
from importlib import metadata
from multiprocessing import get_context

from benchmarks import design_points, limits, monte_carlo, probabilities
from relia.compendium.comparison_plots import performance_profile
from relia.compendium.resources import ROOT
from relia.report.errata import with_block

PAGE = ROOT / "docs" / "benchmarks.md"


def write(block: str, text: str) -> None:
    PAGE.write_text(with_block(PAGE.read_text("utf-8"), block, text), "utf-8")
    print(text, end="\n\n", flush=True)


def main() -> None:
    versions = [f"{n} {metadata.version(n)}" for n in ("NumPy", "SciPy", "OpenTURNS", "Pystra")]
    machine = f"{platform.system()} {platform.machine()} with {os.cpu_count()} cores"
    write(
        "machine",
        f"Measured on {machine}, Python {platform.python_version()}, {', '.join(versions)}.",
    )

    # The timed parts come first, while nothing else runs.
    runs = design_points.run_all()
    write("design-summary", design_points.summary(runs).markdown())
    write("design-details", design_points.details(runs).markdown())
    figure = performance_profile(runs)
    figure.savefig(PAGE.with_name("benchmark_profile.png"), dpi=120, metadata={"Software": None})
    write("scaling", design_points.scaling().markdown())
    write("limits", limits.costs().markdown())
    write("monte-carlo", monte_carlo.speed().markdown())

    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        write("design-unseen", design_points.unseen(pool).markdown())
        write("probability-unseen", probabilities.unseen(pool).markdown())
        estimates = probabilities.run_all(pool)
    write("probability-summary", probabilities.summary(estimates).markdown())
    write("probability-details", probabilities.details(estimates).markdown())


if __name__ == "__main__":
    main()
