"""The layout that docs/layout.md describes."""

import ast
import graphlib
import importlib
import subprocess
import sys
from collections import Counter
from pathlib import Path

from relia.moved import MOVED
from relia.paths import DATA, PACKAGE

FIXTURES = Path(__file__).with_name("fixtures")
ROOMS = ["expressions", "laws", "joint", "evaluation", "problem", "search", "probability"]
ROOMS += ["figures", "pages", "sizing", "analysis", "compendium", "report"]
FILES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
    for room in ROOMS
    for path in (PACKAGE / room).rglob("*.py")
}


def imports(path):
    nodes = [
        n for n in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(n, ast.ImportFrom)
    ]
    names = {n.module for n in nodes} | {f"{n.module}.{a.name}" for n in nodes for a in n.names}
    return names & set(FILES)


def test_imports_run_one_way_and_in_no_circle():
    graph = {name: imports(path) for name, path in FILES.items()}
    assert "relia.search.point" in graph["relia.search.loop"]
    graphlib.TopologicalSorter(graph).prepare()
    for name, imported in graph.items():
        for other in imported:
            assert ROOMS.index(other.split(".")[1]) <= ROOMS.index(name.split(".")[1]), (
                name,
                other,
            )


def test_each_paper_has_its_file():
    papers = {path.stem for path in (DATA / "published").glob("*.toml")}
    assert {path.stem for path in (PACKAGE / "search/papers").glob("[!_]*.py")} <= papers


def test_no_room_is_too_long_to_read():
    lengths = Counter()
    for path in FILES.values():
        lengths[path.parent] += len(path.read_text("utf-8").splitlines())
    assert max(lengths.values()) < 2_100, lengths.most_common(1)


def test_every_released_import_works():
    """In a fresh interpreter, so that each of the old names is loaded for the first time."""
    subprocess.run([sys.executable, FIXTURES / "released_imports.txt"], check=True)


def test_an_old_name_is_the_module_itself():
    for old, new in MOVED.items():
        assert not new or importlib.import_module(old) is importlib.import_module(new)
