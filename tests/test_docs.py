"""The examples in the README and the docs run, and print what they are said to."""

import re
import shlex
import shutil
import subprocess
import sys

import pytest

import relia
from relia.cli import main
from relia.paths import ROOT
from relia.search.methods import METHODS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TEXTS = {page.name: page.read_text("utf-8") for page in PAGES}
del TEXTS["adding-a-paper.md"]  # test_pipeline.py follows that one


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("name", [name for name, text in TEXTS.items() if blocks(text, "python")])
@pytest.mark.slow
def test_python_examples(name, tmp_path):
    code = "\n".join(blocks(TEXTS[name], "python"))
    shutil.copytree(ROOT / "data", tmp_path / "data")
    (tmp_path / "example.py").write_text(code, "utf-8")
    printed = subprocess.check_output([sys.executable, "example.py"], cwd=tmp_path, text=True)
    for promised in re.findall(r"print\(.*\)  # (.*)", code):
        assert promised in printed.splitlines()


@pytest.mark.parametrize("name", [name for name, text in TEXTS.items() if blocks(text, "toml")])
def test_problem_files(name, tmp_path):
    for block in blocks(TEXTS[name], "toml"):
        (tmp_path / "p.toml").write_text(block, "utf-8")
        assert relia.form(relia.load(tmp_path / "p.toml")).converged


@pytest.mark.parametrize(
    "name", ["README.md", "command-line.md", "sizing.md", "standing-structures.md"]
)
@pytest.mark.slow
def test_commands(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "data", tmp_path / "data")
    commands = re.findall(
        r"^relia ((?:new|run) .*)", "".join(blocks(TEXTS[name], "sh")), re.MULTILINE
    )
    assert commands and not any(main(shlex.split(c, comments=True)) for c in commands)
    printed = capsys.readouterr().out
    assert all(block in printed for block in blocks(TEXTS[name], "text"))


def test_links_resolve():
    for page in PAGES:
        text = re.sub(r"`!\[.*?`", "", page.read_text("utf-8"))  # an example of a link is none
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
            assert (page.parent / target).exists(), (page.name, target)


def test_the_reference_is_complete():
    assert all(f"`{name}" in TEXTS["interface.md"] for name in relia.__all__)
    for name, method in METHODS.items():
        assert f"`{name}`" in TEXTS["methods.md"]
        for setting, default in (method.iterates.__kwdefaults__ or {}).items():
            assert f"`{setting}={default}`" in TEXTS["methods.md"]
