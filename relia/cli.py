"""The `relia` command. Exit status: 0 done, 1 no convergence or a failed run, 2 bad input."""

import argparse
import io
import json
import sys
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from relia import __version__
from relia.analysis.summary import Analysis, analyse
from relia.analysis.tables import printable
from relia.compendium.resources import DATA
from relia.model.errors import NotebookError, ProblemError
from relia.model.files import load
from relia.probability.automatic import DEFAULT_MAX_CALLS
from relia.search.methods import METHODS

# The commands that need Jupyter import it themselves, so that `relia run` starts quickly.


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ProblemError(f"{message}; see `{self.prog} --help`")


def main(argv: Sequence[str] | None = None) -> int:
    words = sys.argv[1:] if argv is None else list(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console that cannot show Greek
    try:
        arguments = _parser().parse_args(words or ["--help"])
        return int(arguments.command(arguments))
    except (ProblemError, NotebookError, OSError) as error:
        if "--json" in words:
            print(json.dumps({"error": str(error), "form": {"converged": False, "beta": None}}))
        _complain(str(error))
        return 1 if isinstance(error, NotebookError) else 2
    except KeyboardInterrupt:
        return 130


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="relia", description="Structural reliability analysis.")
    parser.add_argument("--version", action="version", version=f"relia {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    run = commands.add_parser("run", help="analyse a problem file", allow_abbrev=False)
    run.set_defaults(command=_run)
    run.add_argument("file", type=Path, help="a problem file; `relia new` writes one")
    run.add_argument("--method", default="auto", type=str.lower, help=", ".join(METHODS))
    run.add_argument("--form-only", action="store_true", help="no SORM and no sampling")
    run.add_argument("--seed", type=int, default=0, help="of the sampling (default 0)")
    run.add_argument(
        "--max-calls",
        type=float,
        default=DEFAULT_MAX_CALLS,
        metavar="N",
        help="evaluations of the limit state in all (default %(default)s)",
    )
    run.add_argument(
        "--on-nan",
        choices=("error", "fail", "safe"),
        default="error",
        help="how a sample counts where the limit state is undefined (default error)",
    )
    run.add_argument("--json", action="store_true", help="print JSON, even after a failure")
    run.add_argument("--report", type=Path, metavar="DIR", help="write an HTML report there too")

    new = commands.add_parser("new", help="write a commented problem file to start from")
    new.set_defaults(command=_new)
    new.add_argument("file", type=Path, nargs="?", default=Path("problem.toml"))

    reproduce = commands.add_parser("reproduce", help="regenerate notebooks, figures and report")
    reproduce.set_defaults(command=_reproduce)
    reproduce.add_argument("--out", type=Path, required=True, metavar="DIR")
    reproduce.add_argument("--paper", metavar="NOTEBOOK", help="only this one")
    reproduce.add_argument(
        "--params",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME=VALUE",
        help="other parameters; the run then goes to DIR/runs",
    )

    report = commands.add_parser("report", help="render DIR/notebooks to DIR/report")
    report.set_defaults(command=_report)
    report.add_argument("--out", type=Path, required=True, metavar="DIR")
    return parser


def _run(arguments: argparse.Namespace) -> int:
    keys = ("method", "form_only", "seed", "max_calls", "on_nan")
    options = {key: getattr(arguments, key) for key in keys}
    problem, report = load(arguments.file), None
    if arguments.report:
        from relia.report.problem_report import ProblemReport

        report = ProblemReport(arguments.report)
    analysis = analyse(problem, **options)
    if not arguments.json:
        print(_as_text(analysis), flush=True)
    page = report.write(arguments.file, problem.title, **options) if report else None
    if arguments.json:
        print(json.dumps(analysis.as_json() | {"report": page and str(page)}, indent=2))
    elif page:
        print(f"\nReport: {page}")
    if analysis.error:
        _complain(f"{arguments.file}: {analysis.error}")
    return 1 if analysis.error else 0


def _as_text(analysis: Analysis) -> str:
    parts = [printable(analysis.problem.title), analysis.probability_table().text()]
    if analysis.form.converged:
        parts.append(analysis.variable_table().text())
    parts.append(analysis.law_table().text(left=2))
    parts.append("\n".join(textwrap.fill(n, 96, subsequent_indent="  ") for n in analysis.notes))
    return "\n\n".join(filter(None, parts))


def _new(arguments: argparse.Namespace) -> int:
    try:
        with arguments.file.open("xb") as file:
            file.write((DATA / "problems" / "starter.toml").read_bytes())
    except FileExistsError:
        raise ProblemError(f"{arguments.file} exists already; give another name") from None
    print(f"Wrote {arguments.file}. Edit it, then: relia run {arguments.file}")
    return 0


def _reproduce(arguments: argparse.Namespace) -> int:
    from relia.report.reproduce import reproduce

    reproduce(arguments.out, arguments.paper, arguments.params)
    return 0


def _report(arguments: argparse.Namespace) -> int:
    from relia.report.scoreboard import write_report

    print(f"Report: {write_report(arguments.out)}")
    return 0


def _complain(message: str) -> None:
    message = message.replace('on_nan="fail" or on_nan="safe"', "--on-nan fail or --on-nan safe")
    print(f"relia: {printable(message)}", file=sys.stderr)
