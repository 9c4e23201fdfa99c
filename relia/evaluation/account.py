"""The calls of one analysis: their count, their limit and their progress bar."""

import contextlib
import math
import sys
from collections.abc import Iterator
from typing import Any

from tqdm import tqdm

from relia.evaluation.store import Store
from relia.records import Array

_BAR_DELAY = 1.0  # seconds
_REDRAW, _REDRAW_IN_A_LOG = 0.1, 10.0  # seconds


class BudgetSpent(Exception):
    """The next evaluation would pass `max_calls`. Caught by whoever set the budget."""


class Account:
    """Shared by the evaluators of a problem, of its modes and of its variants.

    If it `is_tolerant`, a run that fails is noted among the `failures`, and gives NaN. Runs are
    stored under the `question` that they were made for.
    """

    def __init__(self, max_calls: float = math.inf) -> None:
        self.budget = self.max_calls = max_calls  # the second is lowered by `allowing`
        self.calls = 0
        self.study: Any = None  # see probability/surrogate/study.py
        self.is_open = False  # whether it is settled that there is a study, or none
        self.bar: tqdm | None = None
        self.store: Store | None = None
        self.question, self.new_runs, self.served = "", 0, set[int]()
        self.paid = 0  # runs that earlier calls made for this question
        self.spot_checks = 0  # runs that tested the cache, which are neither calls nor new runs
        self.is_tolerant, self.failures, self.in_a_row = False, list[str](), 0
        self.sound: Array | None = None  # the inputs of a run that worked

    @property
    def trouble(self) -> str:
        count, first = len(self.failures), "".join(self.failures[:1])
        return f"{count:,} run(s) of the model failed; in the first, {first}." if count else ""

    @property
    def left(self) -> float:
        return self.max_calls - self.calls

    def afford(self, count: int) -> None:
        if count > self.left:
            raise BudgetSpent

    def spend(self, count: int) -> None:
        self.afford(count)
        self.calls += count

    def show(self, count: int) -> None:
        if self.bar is not None:
            self.bar.update(count)

    @contextlib.contextmanager
    def allowing(self, calls: float) -> Iterator[None]:
        """At most so many more calls, for the time being."""
        limit = self.max_calls
        if calls < self.left:
            self.max_calls = self.calls + int(calls)
        try:
            yield
        finally:
            self.max_calls = limit

    @contextlib.contextmanager
    def showing(self, progress: bool | None = None, total: int | None = None) -> Iterator[None]:
        """A bar on standard error once the work has taken a while; by default on a terminal."""
        terminal = sys.stderr is not None and sys.stderr.isatty()
        if self.bar is not None or not (terminal if progress is None else progress):
            yield
            return
        self.bar = tqdm(
            total=total,
            unit=" calls",
            delay=_BAR_DELAY,
            leave=False,
            miniters=1,  # cache hits come fast, and would teach it to skip the slow calls
            mininterval=_REDRAW if terminal else _REDRAW_IN_A_LOG,
        )
        try:
            yield
        finally:
            self.bar.close()
            self.bar = None

    def stage(self, name: str) -> None:
        if self.bar is not None:
            self.bar.set_description_str(name, refresh=False)
