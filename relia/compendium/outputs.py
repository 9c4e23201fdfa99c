"""Showing a notebook's figures and tables, and saving them with the same bytes every time."""

import base64
import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from IPython.display import display
from matplotlib.figure import Figure

from relia.analysis.tables import Table, escape
from relia.compendium.folder import Folder

_NO_STAMPS: dict[str, dict[str, Any]] = {
    "png": {"Software": None},
    "pdf": {"Creator": None, "Producer": None, "CreationDate": None},
}


class Outputs:
    """With an empty `folder` everything is shown and nothing is written.

    A label is the paper's own ("2", "2a") or a name of ours ("off-surface").
    """

    def __init__(self, folder: str) -> None:
        self._folder = Folder(Path(folder)) if folder else None

    def figure(self, label: int | str, caption: str, figure: Figure) -> None:
        png = _render(figure, "png")
        if self._folder:
            stem = f"figure_{_padded(label)}"
            self._folder.write({f"{stem}.png": png, f"{stem}.pdf": _render(figure, "pdf")})
        caption = _numbered("Figure", label, caption)
        size = {"image/png": {"width": round(100 * figure.get_figwidth())}}
        image = {"image/png": base64.b64encode(png).decode(), "text/plain": caption}
        display(image, raw=True, metadata=size)
        display({"text/html": f"<p><em>{escape(caption)}</em></p>"}, raw=True)

    def table(
        self, label: int | str, caption: str, header: Sequence[str], rows: Iterable[Sequence[Any]]
    ) -> None:
        table = Table(_numbered("Table", label, caption), header, rows)
        self.save_table(label, table)
        display(table)

    def save_table(self, label: int | str, table: Table) -> None:
        if self._folder:
            self._folder.write({f"table_{_padded(label)}.csv": table.csv()})


def _render(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=140, metadata=_NO_STAMPS[kind])
    return buffer.getvalue()


def _padded(label: int | str) -> str:
    text = str(label)
    return f"0{text}" if text[0].isdigit() and not text[1:2].isdigit() else text


def _numbered(kind: str, label: int | str, caption: str) -> str:
    return f"{kind} {label}. {caption}" if str(label)[0].isdigit() else caption
