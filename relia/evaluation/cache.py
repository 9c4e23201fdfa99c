"""The file of a model's runs, in SQLite. docs/expensive-models.md describes its tables."""

import contextlib
import json
import os
import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from relia.errors import ProblemError
from relia.evaluation import format_1
from relia.evaluation.calling import Batch, in_order
from relia.evaluation.fingerprint import digest
from relia.evaluation.working_folder import from_users_folder
from relia.records import Array

APPLICATION_ID = 0x72656C61  # "rela"
FORMAT_VERSION = 2
_TABLES = (
    "model (part TEXT PRIMARY KEY, description TEXT)",
    "stored (run INTEGER PRIMARY KEY, inputs TEXT, outputs TEXT, failure TEXT, question TEXT)",
    "steps (number INTEGER PRIMARY KEY, question TEXT, step TEXT)",
)
_MOST_COLUMNS = 1_990  # of the view; SQLite allows 2,000
_UNNAMED = digest("")  # the limit state of early caches whose model_id was "" or 0


class Stored(NamedTuple):
    """The runs that gave outputs, oldest first."""

    inputs: Array
    outputs: Batch


class Cache:
    """For the one model that has these `inputs` and this `identity`.

    Unless `trusted`, the identity may miss a change, so each analysis checks some runs first.
    """

    def __init__(
        self, path: str | os.PathLike[str], inputs: Sequence[str], identity: str, trusted: bool
    ) -> None:
        self.path = from_users_folder(Path(path).expanduser()).absolute()
        self.trusted = trusted
        with self._transaction() as database:
            database.execute("BEGIN IMMEDIATE")
            if not database.execute("SELECT 1 FROM sqlite_master").fetchone():
                _create(database, inputs, identity)
            if database.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
                raise ProblemError(f"cache {self.path}: this database is not a relia cache")
            if _version(database) > FORMAT_VERSION:
                raise ProblemError(
                    f"cache {self.path}: written by a newer relia; upgrade to read it"
                )
            if _version(database) == 1:
                stored, self._model_id = format_1.model_of(database)
            else:
                stored, self._model_id = _part(database, "inputs"), _part(database, "identity")
            if sorted(stored) != sorted(inputs):
                raise self.refusal("variables", f"Its model takes {', '.join(stored)}. ")
            if self._model_id == _UNNAMED != identity:
                self.trusted = False
            elif self._model_id != identity:
                raise self.refusal("limit state")
        self._order = [stored.index(name) for name in inputs]
        if self.trusted:
            self.upgrade()

    def upgrade(self) -> None:
        """To this format, once the model is known to be its own. The old tables stay."""
        with self._transaction() as database:
            database.execute("BEGIN IMMEDIATE")
            if _version(database) == 1:
                _create(database, *format_1.model_of(database))
                _append(database, *format_1.runs_of(database), "")

    def refusal(self, differing: str, evidence: str = "") -> ProblemError:
        advice = "Use another file"
        if differing == "limit state":
            advice += f", or if the model is in fact the same, pass model_id={self._model_id!r}"
        return ProblemError(
            f"cache {self.path} belongs to another problem: it differs in its {differing}. "
            f"{evidence}{advice}."
        )

    def read(self) -> Stored:
        query = "SELECT inputs, outputs FROM stored WHERE failure IS NULL ORDER BY run"
        with self._transaction() as database:
            database.execute("BEGIN")
            if _version(database) == 1:
                inputs, batch = format_1.runs_of(database)
                inputs, g = inputs[~batch.undefined], batch.values[~batch.undefined]
                return Stored(inputs[:, self._order], batch._replace(values=g))
            rows, columns = database.execute(query).fetchall(), _part(database, "outputs") or []
        inputs, outputs = (
            np.array([json.loads(row[k]) for row in rows], float).reshape(len(rows), width)
            for k, width in enumerate([len(self._order), len(columns)])
        )
        batch = Batch(tuple(columns), outputs, {})
        return Stored(inputs[:, self._order], batch)

    def write(self, inputs: Array, batch: Batch, question: str) -> None:
        with self._transaction() as database:
            database.execute("BEGIN IMMEDIATE")
            _append(database, inputs[:, np.argsort(self._order)], batch, question)

    def count(self, question: str) -> int:
        query = "SELECT count(*) FROM stored WHERE question = ? AND failure IS NULL"
        with self._transaction() as database:
            return int(database.execute(query, (question,)).fetchone()[0])

    def steps(self, question: str) -> list[dict[str, Any]]:
        query = "SELECT step FROM steps WHERE question = ? ORDER BY number"
        with self._transaction() as database:
            return [json.loads(step) for (step,) in database.execute(query, (question,))]

    def add_step(self, question: str, step: dict[str, Any]) -> None:
        row = question, json.dumps(step)
        with self._transaction() as database:
            database.execute("INSERT INTO steps VALUES (NULL, ?, ?)", row)

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        # A connection per transaction: nothing to close, and safe across threads and forks.
        try:
            with contextlib.closing(sqlite3.connect(self.path, timeout=60)) as database, database:
                yield database
        except sqlite3.Error as error:
            raise ProblemError(f"cache {self.path}: {error}") from None


def _create(database: sqlite3.Connection, inputs: Sequence[str], identity: str) -> None:
    database.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
    for table in _TABLES:
        database.execute(f"CREATE TABLE {table}")
    parts = [("inputs", json.dumps(list(inputs))), ("identity", json.dumps(identity))]
    database.executemany("INSERT INTO model VALUES (?, ?)", parts)
    _create_view(database)


def _version(database: sqlite3.Connection) -> int:
    return int(database.execute("PRAGMA user_version").fetchone()[0])


def _part(database: sqlite3.Connection, part: str) -> Any:
    row = database.execute("SELECT description FROM model WHERE part = ?", (part,)).fetchone()
    return row and json.loads(row[0])


def _create_view(database: sqlite3.Connection) -> None:
    """`runs`: a column for each input and each output, for people and for pandas."""
    columns = [
        "json_extract({}, '$[{}]') AS \"{}\"".format(part, k, name.replace('"', '""'))
        for part in ("inputs", "outputs")
        for k, name in enumerate(_part(database, part) or ())
    ]
    database.execute("DROP VIEW IF EXISTS runs")
    listed = ", ".join([*columns[:_MOST_COLUMNS], "failure"])
    database.execute(f"CREATE VIEW runs AS SELECT {listed} FROM stored ORDER BY run")


def _append(database: sqlite3.Connection, inputs: Array, batch: Batch, question: str) -> None:
    if columns := _part(database, "outputs"):  # another analysis may have been the first to write
        batch = in_order(batch, tuple(columns), {})
    elif not batch.undefined.all():  # a failed run need not have the outputs of a sound one
        database.execute("INSERT INTO model VALUES ('outputs', ?)", (json.dumps(batch.columns),))
        _create_view(database)
    else:
        batch = in_order(batch, (), {})
    causes = {int(k): f"the model gave {batch.lacking(k)}" for k in np.flatnonzero(batch.undefined)}
    rows = [
        (_as_json(x), _as_json(y), batch.causes.get(k, causes.get(k)), question)
        for k, (x, y) in enumerate(zip(inputs.tolist(), batch.values.tolist(), strict=True))
    ]
    database.executemany("INSERT INTO stored VALUES (NULL, ?, ?, ?, ?)", rows)


def _as_json(values: list[float]) -> str:
    return json.dumps(values).replace("Infinity", "9e999").replace("NaN", "null")
