"""Evaluations kept in SQLite, so that a killed run resumes without repeating one."""

import contextlib
import math
import os
import sqlite3
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from relia.model.errors import ProblemError
from relia.model.fingerprint import digest
from relia.model.records import Array

APPLICATION_ID = 0x72656C61  # "rela"
FORMAT_VERSION = 1
_UNNAMED = digest("")  # the limit state of early caches whose model_id was "" or 0


class Cache:
    """g by the exact physical point x, for the one problem that `identity` describes.

    Unless `trusted`, the identity may miss a change, so each analysis checks `samples` first.
    """

    def __init__(
        self, path: str | os.PathLike[str], identity: dict[str, str], trusted: bool
    ) -> None:
        self.trusted = trusted
        self.path = Path(path).expanduser().absolute()  # a model may change directory
        with self._transaction() as database:
            database.execute("BEGIN IMMEDIATE")
            if not database.execute("SELECT 1 FROM sqlite_master").fetchone():
                _create(database, identity)
            self._check_owner(database, identity)

    def read(self, points: Array) -> dict[int, float]:
        """The stored values, by row of `points`."""
        query = "SELECT g FROM evaluations WHERE x = ?"
        with self._transaction() as database:
            database.execute("BEGIN")
            rows = [database.execute(query, (_key(x),)).fetchone() for x in points]
        # SQLite stores NaN as NULL.
        return {i: math.nan if row[0] is None else row[0] for i, row in enumerate(rows) if row}

    def samples(self) -> tuple[Array, Array]:
        """Up to two points and their values: the nearest to g = 0, and an undefined or far one."""
        finite = "SELECT x, g FROM evaluations WHERE g IS NOT NULL ORDER BY abs(g) LIMIT 1 OFFSET "
        queries = [
            finite + "0",
            "SELECT x, g FROM evaluations WHERE g IS NULL LIMIT 1",
            finite + "(SELECT 3 * count(g) / 4 FROM evaluations)",  # the farthest may be a penalty
        ]
        with self._transaction() as database:
            rows = list(dict.fromkeys(row for q in queries for row in database.execute(q)))[:2]
        points = np.array([np.frombuffer(x, "<f8") for x, _ in rows])
        return points, np.array([g for _, g in rows], dtype=float)

    def refusal(self, differing: list[str], evidence: str = "") -> ProblemError:
        advice = "Use another file"
        if differing == ["limit state"]:
            advice += f", or if g is in fact the same, pass model_id={self._model_id!r}"
        return ProblemError(
            f"cache {self.path} belongs to another problem: it differs in its "
            f"{' and '.join(differing)}. {evidence}{advice}."
        )

    def write(self, points: Array, values: Array) -> None:
        with self._transaction() as database:
            database.executemany(
                "INSERT OR IGNORE INTO evaluations VALUES (?, ?)",
                zip(map(_key, points), values.tolist(), strict=True),
            )

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        # A connection per transaction: nothing to close, and safe across threads and forks.
        try:
            with contextlib.closing(sqlite3.connect(self.path, timeout=60)) as database, database:
                yield database
        except sqlite3.Error as error:
            raise ProblemError(f"cache {self.path}: {error}") from None

    def _check_owner(self, database: sqlite3.Connection, identity: dict[str, str]) -> None:
        if database.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            raise ProblemError(f"cache {self.path}: this database is not a relia cache")
        if database.execute("PRAGMA user_version").fetchone()[0] > FORMAT_VERSION:
            raise ProblemError(f"cache {self.path}: written by a newer relia; upgrade to read it")
        stored = dict(database.execute("SELECT part, description FROM problem"))
        self._model_id = stored.get("limit state")
        if self._model_id == _UNNAMED != identity["limit state"]:
            stored["limit state"], self.trusted = identity["limit state"], False
        if differing := [part for part in identity if stored.get(part) != identity[part]]:
            raise self.refusal(differing)


def _create(database: sqlite3.Connection, identity: dict[str, str]) -> None:
    database.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
    database.execute("CREATE TABLE problem (part TEXT PRIMARY KEY, description TEXT)")
    database.execute("CREATE TABLE evaluations (x BLOB PRIMARY KEY, g REAL) WITHOUT ROWID")
    database.executemany("INSERT INTO problem VALUES (?, ?)", identity.items())


def _key(x: Array) -> bytes:
    return np.asarray(x, dtype="<f8").tobytes()
