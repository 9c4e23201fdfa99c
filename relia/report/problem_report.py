"""`relia run --report`: the template notebook, run on a user's problem file."""

import shutil
import tempfile
from pathlib import Path
from typing import Any

from relia.compendium.folder import Folder
from relia.compendium.resources import NOTEBOOKS
from relia.report.execution import FIGURES, as_bytes, execute, files_of, read_notebook
from relia.report.pages import notebook_page
from relia.report.unlisted import is_our_notebook, is_our_page, shown_in

_TEMPLATE, _PAGE = NOTEBOOKS / "your_problem.ipynb", "index.html"


class ProblemReport:
    """index.html, the executed notebook and figures/ in `out`. Refuses at once on a clash."""

    def __init__(self, out: Path) -> None:
        self._top = Folder(out, lambda path: is_our_page(path) or is_our_notebook(path))
        self._figures = Folder(out / FIGURES, shown_in([out / _TEMPLATE.name]))
        self._check()

    def write(self, problem_file: Path, title: str, **parameters: Any) -> Path:
        """Returns the page."""
        with tempfile.TemporaryDirectory() as name:
            scratch = Path(name)
            # By a copy, so that a report to be passed on holds no path of this machine.
            shutil.copyfile(problem_file, scratch / "problem.toml")
            parameters["problem_file"] = "problem.toml"
            notebook, figures = execute(_TEMPLATE, parameters, scratch)
        notebook.cells = [c for c in notebook.cells if "tutorial" not in c.metadata.get("tags", [])]
        for cell in notebook.cells:  # a library's warning names a path of this machine
            if cell.cell_type == "code":
                cell.outputs = [out for out in cell.outputs if out.get("name") != "stderr"]
        page = notebook_page(notebook, subject=title).encode()
        self._check()
        self._figures.write(figures, drop_others=True)
        self._top.write({_TEMPLATE.name: as_bytes(notebook), _PAGE: page})
        return self._top.path / _PAGE

    def _check(self) -> None:
        self._top.check([_PAGE, _TEMPLATE.name])
        self._figures.check(files_of(read_notebook(_TEMPLATE)))
