"""The one place where a limit state is evaluated: counted, cached, and serial or by an executor."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from relia.errors import ModelError
from relia.evaluation.account import Account
from relia.evaluation.calling import ONE_NUMBER, given_slopes, in_order
from relia.evaluation.runner import Runner
from relia.evaluation.store import Store
from relia.evaluation.working_folder import noting_moves
from relia.expressions.formula import Formula
from relia.problem.problem import Problem, check_problem
from relia.problem.system import System, system_of
from relia.records import Array

DIFFERENCE_STEP = 1e-6
_USUAL = 2.0  # in each u: a variable that changes sign within this is often near zero
_FIRST_TRIES = (0.0, 0.1, -0.1)  # in each u, for a run that shows what the outputs are


class Evaluator:
    """G(u) = g(x(u)) for one analysis. `calls` counts each point, even if the cache had it."""

    def __init__(self, problem: Problem, account: Account | None = None) -> None:
        check_problem(problem)
        self.problem, self.account = problem, account or Account()
        self.held: dict[int, float] = {}  # coordinates of u that are replaced; see search/cases.py
        self.nearest_failure: Array | None = None  # of all the points that `values` has seen
        if problem.model and not problem.first_outputs:
            problem.learn_outputs(self.first_outputs())

    @cached_property
    def runner(self) -> Runner:
        problem, account, model = self.problem, self.account, self.problem.as_model()
        has_store = bool(problem.cache or problem.model)
        if has_store and account.store is None:
            mapping, sides = problem.mapping, np.outer([-_USUAL, _USUAL], [1] * len(problem.names))
            sides = (mapping.from_normals if mapping.is_reduced else mapping.to_physical)(sides)
            low, high = np.nan_to_num(sides, posinf=0, neginf=0)
            spans = np.abs(high - low) * (np.sign(low) * np.sign(high) < 0)
            sizes = dict(zip(problem.names, spans, strict=True))
            scales = np.array([sizes.get(name, 0.0) for name in model.inputs])
            account.store = Store(scales, problem.cache)
        runner = Runner(model, account, problem.executor, account.store if has_store else None)
        if problem.model:  # a surrogate reads the store without asking for any run
            runner.check()
        return runner

    @property
    def calls(self) -> int:
        return self.account.calls

    @cached_property
    def system(self) -> System | None:
        return system_of(self.problem)

    def of(self, problem: Problem) -> "Evaluator":
        """For a mode or a variant of this problem: on the same account, and with the same held."""
        other, names = Evaluator(problem, self.account), self.problem.names
        other.held = {
            problem.names.index(names[i]): z
            for i, z in self.held.items()
            if names[i] in problem.names
        }
        return other

    def modes(self, u: Array, modes: Sequence[Formula]) -> Array:
        """A column for each of these parts of the expression, for one call at each row of `u`."""
        named = self._named(self.problem.mapping.to_physical(self._with_held(u)), len(u), modes)
        with np.errstate(all="ignore"):
            return np.column_stack([mode(**named) for mode in modes])

    def value(self, u: Array) -> float:
        return float(self.values(u[None, :])[0])

    def values(self, u: Array) -> Array:
        """G at each row of `u`; NaN where the limit state is undefined."""
        problem = self.problem
        x = problem.mapping.to_physical(self._with_held(u))
        if problem.model or (problem.is_cheap and not (problem.cache or problem.executor)):
            defined = np.isfinite(x).all(axis=1)
            named = self._named(x, int(defined.sum()), [problem.limit_state])
            with np.errstate(all="ignore"):
                values = np.where(defined, problem.limit_state(**named), np.nan)
        else:
            values = self._outputs(x, ONE_NUMBER)[:, 0]
        self._keep_nearest(u[values <= 0])
        return values

    def _keep_nearest(self, failures: Array) -> None:
        if len(failures):
            known = [] if self.nearest_failure is None else [self.nearest_failure]
            failures = np.vstack([*known, failures])
            self.nearest_failure = failures[np.abs(np.hypot.reduce(failures, axis=1)).argmin()]

    def gradient(self, u: Array, g: float, step: float = DIFFERENCE_STEP) -> Array:
        """∇G at u, where G = g: the user's, or forward differences (backward at an edge of g)."""
        if self.problem.gradient is not None:
            return self._given_gradient(u, self.problem.gradient)
        offsets = step * np.eye(len(u))
        with np.errstate(all="ignore"):
            gradient = (self.values(u + offsets) - g) / step
            if (undefined := ~np.isfinite(gradient)).any():
                gradient[undefined] = (g - self.values(u - offsets[undefined])) / step
        return gradient

    @noting_moves()
    def _given_gradient(self, u: Array, function: Callable[..., Any]) -> Array:
        problem, u = self.problem, self._with_held(u)
        point = problem.to_physical(u)
        declared = tuple(name for name in point if name in problem.random)  # fields are not last
        slopes = dict(zip(declared, given_slopes(function, point, declared), strict=True))
        return problem.mapping.gradient_in_u(u, np.array([slopes[n] for n in problem.names]))

    def _with_held(self, u: Array) -> Array:
        if self.held:
            u = u.copy()
            u[..., list(self.held)] = list(self.held.values())
        return u

    def _named(self, x: Array, calls: int, readers: Sequence[Any]) -> dict[str, Any]:
        """All that these expressions read at each row. Without a true model it costs `calls`."""
        problem = self.problem
        named = dict(zip(problem.names, x.T, strict=True)) | problem.constants
        # A model may be there for the evidence alone.
        needs_model = problem.model and (self.account.study or any(f.outputs for f in readers))
        if needs_model and not problem.emulator:
            columns = (*problem.first_outputs,)
            return named | dict(zip(columns, self._outputs(x, columns).T, strict=True))
        self.account.spend(calls)
        self.account.show(calls)
        return named | problem.emulator(named) if needs_model else named

    def _outputs(self, x: Array, columns: tuple[str, ...]) -> Array:
        """A wild step can overflow the transform, or make a parameter impossible. The model never
        sees such a point."""
        rows = np.flatnonzero(np.isfinite(x).all(axis=1))
        values = np.full((len(x), len(columns)), np.nan)
        batch = self.runner.at(self.inputs(x[rows]))
        if batch.columns:
            values[rows] = in_order(batch, columns, {}).values
        return values

    def inputs(self, x: Array) -> Array:
        """Those of the random variables that the model takes."""
        names = self.problem.names
        return x[:, np.isin(names, self.runner.model.names)] if self.problem.model else x

    def first_outputs(self) -> dict[str, float]:
        store, problem = self.runner.store, self.problem
        for u in _FIRST_TRIES:
            x = problem.mapping.to_physical(np.full((1, problem.dimension), u))
            if store and not store.outputs:
                self.runner.at(self.inputs(x))
        if not (store and store.outputs):
            raise ModelError(
                "the model gives NaN at the variables' medians, and beside them. A run counts "
                "only if each of its outputs is a number"
            )
        return dict(zip(store.columns, store.outputs[0].tolist(), strict=True))


def standard(problem: Problem) -> Callable[[Array], Array]:
    """G(u), for one point or for any array of points along the last axis."""
    evaluator = Evaluator(problem)

    def limit_state(u: Array) -> Array:
        u = np.asarray(u, dtype=float)
        return evaluator.values(u.reshape(-1, problem.dimension)).reshape(u.shape[:-1])

    return limit_state
