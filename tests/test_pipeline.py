"""`make reproduce` and `make check`, each run on a copy of the checkout."""

import json
import shutil
import subprocess
import sys
import zipfile

import nbformat
import pytest

from relia.compendium.resources import ROOT

PAPER = "ghorbanzadeh2023_two_step"
NOTEBOOK = f"notebooks/{PAPER}.ipynb"


@pytest.fixture
def copy(tmp_path):
    root = tmp_path / "a checkout"
    for folder in ("relia", "notebooks", "data", "figures", "docs"):
        shutil.copytree(ROOT / folder, root / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("README.md", "LICENSE", "pyproject.toml"):
        shutil.copy(ROOT / name, root)
    return root


def python(root, *arguments):
    command = [sys.executable, "-B", *map(str, arguments)]
    run = subprocess.run(command, cwd=root, capture_output=True, text=True)
    return run.returncode, run.stdout + run.stderr


def check(root, name=PAPER):
    return python(root, "-m", "relia.report.check", name)


def reproduce(root, *options, name=PAPER):
    return python(root, "-m", "relia", "reproduce", "--out", ".", "--paper", name, *options)


def snapshot(root):
    files = (p for p in root.rglob("*") if p.is_file() and "__pycache__" not in p.parts)
    return {str(path.relative_to(root)): path.read_bytes() for path in files}


def edit(path, old, new):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new), "utf-8")


def test_check_passes_and_writes_nothing(copy):
    before = snapshot(copy)
    status, log = check(copy)
    assert status == 0, log
    assert snapshot(copy) == before


@pytest.mark.parametrize(
    ("path", "old", "new", "sign"),
    [
        (f"data/published/{PAPER}.toml", '"14.83"', '"14.93"', "recorded as 'reproduced'"),
        (f"data/published/{PAPER}.toml", '"2.70404"', '"2.70405"', "mismatch"),
        ("data/problems/papers/two-exponentials.toml", "18 - 3*x1", "18 - 3.1*x1", "ClaimError"),
        (
            "relia/search/papers/ghorbanzadeh2023_two_step.py",
            "g + b * at_z",
            "g - b * at_z",
            "ClaimError",
        ),
        (NOTEBOOK, "b = 0.855600", "b = 0.855601", "mismatch"),
        (NOTEBOOK, "Every claim of the paper", "Some claims", "opening table"),
        (NOTEBOOK, '"claims.finish()"', '"# NBVAL_SKIP\\nclaims.finish()"', "exempted"),
    ],
    ids=["published", "published digit", "problem", "solver", "stored output", "summary", "skip"],
)
def test_check_fails_on_a_change(copy, path, old, new, sign):
    edit(copy / path, old, new)
    status, log = check(copy)
    assert status != 0 and sign in log


@pytest.mark.parametrize("stripped", ["outputs and counts", "outputs", "one cell"])
def test_check_fails_on_stripped_outputs(copy, stripped):
    notebook = nbformat.read(copy / NOTEBOOK, 4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    for cell in code[-2:-1] if stripped == "one cell" else code:
        cell.outputs = []
        if "counts" in stripped:
            cell.execution_count = None
    nbformat.write(notebook, copy / NOTEBOOK)
    assert check(copy)[0] != 0


def test_a_second_run_changes_no_byte(copy):
    shutil.rmtree(copy / "figures" / PAPER)
    status, log = reproduce(copy)
    assert status == 0 and f"{PAPER}: 8 reproduced" in log
    first = snapshot(copy)
    assert {f"figures/{PAPER}/{name}" for name in ("figure_02a.pdf", "table_01.csv")} < set(first)
    assert reproduce(copy)[0] == 0
    assert snapshot(copy) == first


def test_a_failed_run_names_the_cell_and_leaves_the_outputs_whole(copy):
    edit(copy / "relia/search/papers/ghorbanzadeh2023_two_step.py", "g + b * at_z", "g - b * at_z")
    before = snapshot(copy)
    status, log = reproduce(copy)
    assert status == 1 and f"{PAPER}.ipynb: code cell 8 (`def step_lengths" in log
    assert "Traceback" not in log and snapshot(copy) == before


def test_other_parameters_go_to_their_own_folder_and_report_changes(copy):
    before = snapshot(copy)
    status, log = reproduce(copy, "--params", "chun_sign=1 seed=7")
    assert status == 0 and "changed: same-point is not reproduced" in log
    after = snapshot(copy)
    assert {path: after[path] for path in before} == before
    assert all(
        path.startswith(f"runs/{PAPER}-chun_sign=1-seed=7/") for path in set(after) - set(before)
    )


@pytest.mark.parametrize(
    ("parameter", "cause"),
    [("sede=7", "did you mean 'seed'"), ("seed=x", "must be a number"), ("seed", "name=value")],
)
def test_a_bad_parameter_is_an_error(copy, parameter, cause):
    status, log = reproduce(copy, "--params", parameter)
    assert status == 2 and cause in log and not (copy / "runs").exists()


def test_a_fifth_paper_takes_a_notebook_and_its_data(copy):
    """Follows docs/adding-a-paper.md to the letter."""
    blocks = (ROOT / "docs/adding-a-paper.md").read_text("utf-8").split("```")[1::2]
    problem, published, *cells = (b.split("\n", 1)[1] for b in blocks if not b.startswith("sh"))
    (copy / "data/problems/papers/rod.toml").write_text(problem, "utf-8")
    (copy / "data/published/example_rod.toml").write_text(published, "utf-8")
    tags = [["parameters"], ["nbval-ignore-output"], [], []]
    notebook = nbformat.v4.new_notebook()
    notebook.cells = [
        nbformat.v4.new_code_cell(c, metadata={"tags": t}) for c, t in zip(cells, tags, strict=True)
    ]
    nbformat.write(notebook, copy / "notebooks/example_rod.ipynb")
    status, log = reproduce(copy, name="example_rod")
    assert status == 0, log
    assert check(copy, "example_rod")[0] == 0
    for page in ("report/index.html", "README.md", "docs/errata.md"):
        assert "An example paper" in (copy / page).read_text("utf-8")


def test_the_wheel_works_outside_the_checkout(copy, tmp_path):
    status, log = python(copy, "-m", "build", "--no-isolation", "--outdir", tmp_path / "dist")
    assert status == 0, log
    shutil.rmtree(copy)
    (wheel,) = (tmp_path / "dist").glob("*.whl")
    assert sum(name.endswith(".ipynb") for name in zipfile.ZipFile(wheel).namelist()) >= 6

    # An environment of its own, which borrows this one's dependencies but not its relia.
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "env"], check=True)
    (site,) = (tmp_path / "env").glob("lib/*/site-packages")
    interpreter = tmp_path / "env/bin/python"
    assert (
        python(
            tmp_path,
            "-m",
            "pip",
            "--python",
            interpreter,
            "install",
            "--no-deps",
            "--no-index",
            wheel,
        )[0]
        == 0
    )
    (site / "borrowed.pth").write_text(next(p for p in sys.path if p.endswith("site-packages")))

    def relia(*arguments):
        return subprocess.check_output(
            [tmp_path / "env/bin/relia", *arguments], cwd=tmp_path, text=True
        )

    assert "wang2020_aform: 17 reproduced" in relia("reproduce", "--out", "out")
    assert (tmp_path / "out/report/comparison.html").exists()
    relia("new")
    assert json.loads(relia("run", "problem.toml", "--json"))["form"]["converged"]
