"""What every estimator shares: a seeded generator, a rule for NaN, blocks and a progress bar."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from relia.errors import ModelError, ProblemError, describe_point, unknown, whole
from relia.evaluation.account import Account
from relia.probability.estimate import Estimate
from relia.problem.evaluator import Evaluator
from relia.problem.folds import fold_warning, folded, past_fold
from relia.problem.problem import Problem
from relia.records import Array
from relia.search.result import FormResult

NAN_RULES = {"error": math.nan, "fail": -math.inf, "safe": math.inf}
_BLOCK_NUMBERS = 2**17  # a block and its intermediates stay in the processor's cache
_FOLDED_SHARE = 0.2  # of the failing samples; an idle exponential variable has 0.12 by chance


def check_options(seed: int | None, on_nan: str) -> None:
    if on_nan not in NAN_RULES:
        raise ProblemError("on_nan: " + unknown("rule", on_nan, NAN_RULES))
    if seed is not None:
        whole("seed", seed, least=0)


class Sampler:
    """One run of an estimator. Use it in `with`, which shows the progress bar."""

    def __init__(
        self,
        problem: Problem,
        seed: int | None,
        on_nan: str,
        *,
        expected_calls: int | None = None,
        account: Account | None = None,
    ) -> None:
        check_options(seed, on_nan)
        self.on_nan = on_nan
        self.rng = np.random.default_rng(None if seed is None else int(seed))
        self.evaluator = Evaluator(problem, account)
        self.account = self.evaluator.account
        self._showing = self.account.showing(total=expected_calls)
        self.problem, self.dimension = problem, problem.dimension
        self._failures, self._past_fold = 0, Counter[str]()
        self._folds = bool(past_fold(problem, np.zeros(problem.dimension)))

    def __enter__(self) -> Self:
        if self.problem.evidence:
            raise ProblemError(
                "this estimator cannot take `given` or `measurements`. Use failure_probability, or "
                "leave them out with problem.replace(given=None, measurements=None)"
            )
        self._showing.__enter__()
        return self

    def __exit__(self, *exception: Any) -> None:
        self._showing.__exit__(*exception)

    @property
    def calls(self) -> int:
        return self.account.calls

    def normal(self, count: int) -> Array:
        return self.rng.standard_normal((count, self.dimension))

    def blocks(self, total: int, calls_each: int = 1) -> Iterator[int]:
        """Sizes that add up to `total`, small enough to keep memory constant."""
        size = max(1, max(256, _BLOCK_NUMBERS // self.dimension) // calls_each)
        return (min(size, total - start) for start in range(0, total, size))

    def values(self, u: Array) -> Array:
        """G at each row of u, with the rule for NaN applied."""
        g = self.resolve_nan(u, self.evaluator.values(u))
        if self._folds:
            self._failures += int(np.count_nonzero(g <= 0))
            self._past_fold.update(past_fold(self.problem, u[g <= 0]))
        return g

    def qualified(self, estimate: Estimate, designs: Sequence[FormResult] = ()) -> Estimate:
        """With a warning if its design points, or else its failing samples, lie past a fold."""
        if designs:
            names = [name for d in designs for name in folded(self.problem, d.u, d.importance)]
            warning = fold_warning("a design point lies", names)
        else:
            names = [n for n, k in self._past_fold.items() if k > _FOLDED_SHARE * self._failures]
            warning = fold_warning("many failing samples lie", names)
        return replace(estimate, message=f"{estimate.message} {warning}".rstrip())

    def resolve_nan(self, u: Array, g: Array) -> Array:
        undefined = np.isnan(g)
        if not undefined.any():
            return g
        if self.on_nan == "error":
            point = self.problem.to_physical(u[undefined.argmax()])
            lawless = [name for name, value in point.items() if math.isnan(value)]
            cause = (
                f"the parameters of {lawless[0]} are impossible"
                if lawless
                else "the limit state is NaN"
            )
            raise ModelError(
                f"{cause} at {undefined.sum():,} of {len(g):,} samples "
                f"({100 * undefined.mean():.3g}%), such as {describe_point(point)}. Mend the "
                'model, or say how such points count with on_nan="fail" or on_nan="safe".'
                f" {self.account.trouble}".rstrip(),
                point,
            )
        return np.where(undefined, NAN_RULES[self.on_nan], g)


class RunningMean:
    """The mean of terms that arrive in blocks, and its standard error."""

    def __init__(self) -> None:
        self.count, self.nonzero, self.mean, self._spread = 0, 0, 0.0, 0.0
        self._log_squares = self._log_fourths = -math.inf

    def add(self, terms: Array) -> None:
        # Chan's update, on the root of the sum of squares so that 1e-200 does not underflow.
        mean, total = float(terms.mean()), self.count + len(terms)
        scale = float(terms.max()) or 1.0
        within = scale * float(np.linalg.norm((terms - mean) / scale))
        between = (mean - self.mean) * math.sqrt(self.count * len(terms) / total)
        self._spread = math.hypot(self._spread, within, between)
        self.mean += (mean - self.mean) * len(terms) / total
        logs = np.log(terms[terms > 0])
        self._log_squares = np.logaddexp.reduce(2 * logs, initial=self._log_squares)
        self._log_fourths = np.logaddexp.reduce(4 * logs, initial=self._log_fourths)
        self.count, self.nonzero = total, self.nonzero + int(np.count_nonzero(terms))

    @property
    def std_error(self) -> float:
        return self._spread / math.sqrt(self.count * max(1, self.count - 1))

    @property
    def degrees(self) -> float:
        """Of freedom: about how many terms carry the variance. Few do when weights are uneven."""
        return math.exp(2 * self._log_squares - self._log_fourths) if self.nonzero > 1 else 0.0
