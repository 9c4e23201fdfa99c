"""A reliability problem, checked once when it is made."""

import copy
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from relia.errors import ProblemError, finite, positive, shorten
from relia.evaluation.cache import Cache
from relia.evaluation.calling import ONE_NUMBER, Model
from relia.evaluation.fingerprint import fingerprint
from relia.expressions.evidence import Evidence
from relia.expressions.formula import Formula
from relia.joint.arrays import constants_of, elements_of, law_of, scalars_of
from relia.joint.transforms import Transform
from relia.laws.conditional import bound_laws
from relia.laws.discrete import Discrete
from relia.problem.arguments import (
    checked_callable,
    checked_executor,
    checked_model_id,
    checked_variables,
    have_expressions,
    needs_definitions,
)
from relia.problem.correlations import correlation_matrix, over_elements
from relia.problem.outputs import inputs_of, over_columns, without_outputs
from relia.records import Array, Mask

Correlation = Mapping[tuple[str, str], float] | ArrayLike | None


class InputWarning(UserWarning):
    """The input was accepted, but may not have been read as it was meant."""


class Problem:
    """Random variables and a limit state g. Failure is g <= 0.

    variables: each a relia distribution, a `scipy.stats` law with its parameters, a number, a
        list of numbers or a `RandomArray`.
    limit_state: an expression, or a callable that takes every variable as a keyword.
    model: a callable that takes some of the variables, and returns a mapping of the numbers and
        arrays that the expression names. Without such names it is the limit state itself.
    correlation: coefficients by pair or as a matrix. A data frame is read by its labels.
    correlation_type: "pearson", "spearman", "kendall", or "normal" for those of the copula.
    transform: "nataf" or "third-moment".
    vectorized: the callable takes arrays and returns an array.
    definitions: named expressions that other expressions may use.
    gradient: a callable like `limit_state` that gives ∂g/∂x at one point, by name or in order.
    target_beta: the index that an analysis holds the result against.
    executor: a `concurrent.futures` executor that does every evaluation.
    cache: an SQLite file that keeps every run, by its inputs.
    model_id: names the model to the cache, which then takes it on trust.
    timeout: the seconds after which a run is ended, and has failed.
    given: a condition that has been seen to hold, such as "R > 1500", or a list of them.
    measurements: by name, each a mapping with the expression `of`, and the `value` that was read
        with a normal error of standard deviation `std`.

    The attribute `warnings` has sentences on input that may not have been read as it was meant.
    """

    def __init__(
        self,
        variables: Mapping[str, Any],
        limit_state: str | Callable[..., Any] | None = None,
        correlation: Correlation = None,
        transform: str = "nataf",
        vectorized: bool = False,
        *,
        definitions: Mapping[str, str | float] | None = None,
        correlation_type: str = "pearson",
        gradient: Callable[..., Any] | None = None,
        title: str = "",
        target_beta: float | None = None,
        executor: Executor | None = None,
        cache: str | os.PathLike[str] | None = None,
        model_id: str | float | None = None,
        model: Callable[..., Any] | None = None,
        timeout: float | None = None,
        given: str | Sequence[str] | None = None,
        measurements: Mapping[str, Mapping[str, Any]] | None = None,
        _warned: Mapping[str, str] | None = None,  # by topic, of the problem that this replaces
    ) -> None:
        self.variables = checked_variables(variables)
        self.definitions = of_laws = dict(definitions or {})
        if model is not None and self.laws_have_expressions:
            of_laws = without_outputs(self.definitions, self.variables)
        self.scalars = scalars_of(self.variables)  # with the elements in place of each array
        laws = bound_laws(self.scalars, of_laws, self.variables)
        self.constants = constants_of(self.scalars)
        if not laws:
            raise ProblemError("variables: at least one must be random")
        random = {n: v for n, v in self.variables.items() if not isinstance(v, float | tuple)}
        matrix, labels = correlation_matrix(correlation, (*random,), (*self.variables,))
        declared, pairs = list(random), np.argwhere(np.triu(matrix, 1))
        self.pairs = {(declared[i], declared[j]): float(matrix[i, j]) for i, j in pairs}
        names, self.correlation, in_fields = over_elements(matrix, random, self.variables, of_laws)
        self.names, self.random = tuple(names), {name: laws[name] for name in names}
        self.discrete = {
            i: law for i, law in enumerate(self.random.values()) if isinstance(law, Discrete)
        }
        self.transform, self.correlation_type = transform, correlation_type
        self.mapping = Transform(
            self.random, self.correlation, transform, correlation_type, in_fields
        )
        self.dimension = self.mapping.cholesky.shape[1]
        is_open = model is not None and isinstance(limit_state, str)
        self.evidence = Evidence(given, measurements, self.definitions, self.variables, is_open)
        self._stated = limit_state = _stated(limit_state, model, self)
        has_outputs = isinstance(limit_state, Formula) and is_open
        self.model = model if has_outputs else None
        taken = inputs_of(self.model, self.variables) if self.model else self.variables
        self.inputs = [one for name in taken for one in elements_of(name, self.variables[name])]
        if self.model and gradient:
            raise ProblemError("gradient: a model with named outputs cannot have one")
        if self.random.keys().isdisjoint(self.inputs):
            raise ProblemError(f"model must take a random variable: {shorten(list(random))}")
        self.limit_state = checked_callable("limit_state", limit_state, self.variables)
        self.gradient = gradient and checked_callable("gradient", gradient, self.variables)
        self.vectorized = vectorized or self.is_cheap
        self.timeout = None if timeout is None else positive("timeout", timeout)
        self.first_outputs: dict[str, float] = {}  # by column, once the model has been run
        self.emulator: Any = None  # a surrogate that stands in for the model
        self.title = title
        self.target_beta = None if target_beta is None else finite("target_beta", target_beta)
        self.executor = checked_executor(executor)
        self.cache: Cache | None = None
        if cache is not None:
            label, model = checked_model_id(model_id), self.as_model()
            identity = label or fingerprint(model.function)
            self.cache = Cache(cache, model.inputs, identity, bool(label) or self.is_cheap)
        warned = _warned or {}
        doubts = {name: getattr(law_of(v), "doubt", "") for name, v in self.variables.items()}
        doubts["correlation labels"] = labels or warned.get("correlation labels", "")
        doubts["correlation matrix"] = self.mapping.adjustment
        self._doubts = {topic: doubt for topic, doubt in doubts.items() if doubt}
        self.warnings = tuple(self._doubts.values())
        for topic, doubt in self._doubts.items():
            if topic not in warned:
                warnings.warn(doubt, InputWarning, stacklevel=2)

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some arguments changed, and without this problem's cache."""
        same: dict[str, Any] = {
            "variables": self.variables,
            "limit_state": self.limit_state if self.is_cheap else self._stated,
            "correlation": self.pairs,
            "transform": self.transform,
            "correlation_type": self.correlation_type,
            "title": self.title,
            "target_beta": self.target_beta,
            "executor": self.executor,
            "timeout": self.timeout,
            "given": self.evidence.given,
            "measurements": self.evidence.measurements,
            "_warned": {
                topic: doubt
                for topic, doubt in self._doubts.items()
                if topic in self.variables or "correlation" not in changes
            },
        }
        if "limit_state" not in changes:
            same["gradient"] = self.gradient
        if not self.is_cheap:
            same["vectorized"] = self.vectorized
        if isinstance(self._stated, Formula) and isinstance(changes.get("limit_state", ""), str):
            same["limit_state"], same["model"] = self._stated.text, self.model
        if needs_definitions(same | changes):
            same["definitions"] = self.definitions
        return Problem(**same | changes)

    @property
    def laws_have_expressions(self) -> bool:
        return have_expressions(self.variables)

    @property
    def is_cheap(self) -> bool:
        """An expression of the variables alone."""
        return isinstance(self.limit_state, Formula) and not self.model

    def as_model(self) -> Model:
        """What a call runs."""
        inputs = set(self.inputs)
        names = tuple(name for name in self.names if name in inputs)
        constants = {name: v for name, v in self.constants.items() if name in inputs}
        function, timeout = self.model or self.limit_state, None if self.is_cheap else self.timeout
        return Model(function, names, constants, self.vectorized, bool(self.model), timeout)

    def learn_outputs(self, outputs: dict[str, float]) -> None:
        """Those of one run, by column, which show what the limit state's names stand for."""
        if isinstance(self._stated, Formula):
            self.limit_state, self.evidence, doubt = over_columns(
                self._stated, self.evidence, (*outputs,), self.variables, self.inputs
            )
            if doubt and doubt not in self.warnings:
                self.warnings += (doubt,)
                warnings.warn(doubt, InputWarning, stacklevel=2)
        self.first_outputs = outputs

    def with_output(self) -> "Problem":
        """A callable limit state, as a model whose one output is g. Any other stays as it is."""
        if self.model or self.is_cheap:
            return self
        same, formula = copy.copy(self), Formula(*ONE_NUMBER, {}, (), is_open=True)
        same.model, same.limit_state = self.limit_state, formula.with_arrays({}, self.inputs)
        same.first_outputs, same.gradient = dict.fromkeys(ONE_NUMBER, 1.0), None
        return same

    def without_evidence(self) -> "Problem":
        """Unlike `replace`, this keeps the cache."""
        same = copy.copy(self)
        same.evidence = Evidence(None, None, {}, {}, is_open=False)
        return same

    def with_target(self, beta: float) -> "Problem":
        """Unlike `replace`, this keeps the cache."""
        same = copy.copy(self)
        same.target_beta = finite("target_beta", beta)
        return same

    def positions_in(self, mode: Formula) -> list[int]:
        """Of the random variables that the mode depends on; the first, if there is none."""
        used = self.mapping.with_ancestors(mode.variables)
        return [i for i, name in enumerate(self.names) if name in used] or [0]

    def directions(self, names: Iterable[str] | None = None) -> Mask:
        """The coordinates of u that these variables depend on; by default, those that g may."""
        g = self.limit_state
        if names is None:
            names = g.variables if isinstance(g, Formula) else self.names
        used = self.mapping.with_ancestors(names)
        return np.asarray(self.mapping.cholesky[[name in used for name in self.names]].any(axis=0))

    def part(self, mode: Formula) -> "Problem":
        """One mode of this problem's expression, in the random variables that it depends on."""
        kept, part = self.positions_in(mode), self.with_mode(mode)
        part.random = {self.names[i]: self.random[self.names[i]] for i in kept}
        part.scalars, part.names = part.random | self.constants, tuple(part.random)
        part.correlation = self.correlation[np.ix_(kept, kept)]
        part.discrete = {k: self.discrete[i] for k, i in enumerate(kept) if i in self.discrete}
        part.mapping = self.mapping.restricted(kept)
        part.dimension = part.mapping.cholesky.shape[1]
        return part

    def with_mode(self, mode: Formula) -> "Problem":
        """One mode of this problem's expression, in all the variables."""
        alone = self.without_evidence()
        alone.limit_state, alone.gradient = mode, None
        if not mode.outputs:
            alone.model = alone.executor = alone.cache = None
        return alone

    def to_physical(self, u: ArrayLike) -> dict[str, float]:
        """Every variable's value at the point `u` of standard normal space."""
        return self.by_name(self.mapping.to_physical(self.checked_point("u", u)))

    def by_name(self, x: Array) -> dict[str, float]:
        """The values `x` of the random variables, with the constants, in the order given."""
        values = dict(zip(self.names, x.tolist(), strict=True)) | self.constants
        return {name: values[name] for name in self.scalars}

    def checked_point(self, label: str, u: ArrayLike) -> Array:
        try:
            point = np.array(u, dtype=float)
        except (TypeError, ValueError):
            point = np.empty(0)
        if point.shape != (self.dimension,) or not np.isfinite(point).all():
            raise ProblemError(
                f"{label} must be {self.dimension} finite number(s), a point of standard normal "
                f"space, not {shorten(u)}"
            )
        return point

    @property
    def statement(self) -> str:
        """The expression, or the callable's name."""
        g = self.limit_state
        return g.text if isinstance(g, Formula) else getattr(g, "__name__", type(g).__name__)

    def __repr__(self) -> str:
        lines = [self.title or "Problem", f"  g = {self.statement}"]
        lines += [f"  {name} = {law!r}" for name, law in self.variables.items()]
        return "\n".join(lines + [f"  given {self.evidence!r}"] * bool(self.evidence))


def check_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise ProblemError(
            f"expected a relia.Problem, not {shorten(problem)}; relia.load reads one from a file"
        )


def _stated(limit_state: Any, model: Any, problem: Problem) -> Any:
    """The expression, if it needs no model or names its outputs, and else the callable."""
    if isinstance(limit_state, str):
        is_open = model is not None
        formula = Formula(limit_state, problem.definitions, problem.variables, is_open=is_open)
        return formula if formula.outputs or problem.evidence.outputs or not is_open else model
    if (limit_state is None) == (model is None):
        raise ProblemError(
            "give a limit_state, a model, or a model and an expression of its outputs"
        )
    if problem.definitions and not (problem.laws_have_expressions or problem.evidence):
        raise ProblemError("definitions need a limit_state that is an expression")
    return model if limit_state is None else limit_state
