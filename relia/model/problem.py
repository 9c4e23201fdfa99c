"""A reliability problem, checked once when it is made."""

import inspect
import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from relia.model.cache import Cache
from relia.model.distributions import Distribution, ScipyLaw
from relia.model.errors import ProblemError, finite, shorten, unknown
from relia.model.expressions import canonical, is_name
from relia.model.fingerprint import fingerprint
from relia.model.formula import Formula
from relia.model.records import Array
from relia.model.transforms import Transform

Correlation = Mapping[tuple[str, str], float] | ArrayLike | None


class Problem:
    """Random variables and a limit state g. Failure is g <= 0.

    variables: each a relia distribution, a frozen continuous `scipy.stats` law, or a number.
    limit_state: an expression, or a callable that takes every variable as a keyword.
    correlation: Pearson coefficients of the physical variables, by pair or as a matrix. A data
        frame is read by its labels.
    transform: "nataf" or "third-moment".
    vectorized: the callable takes arrays and returns an array.
    definitions: named expressions that a limit-state expression may use.
    gradient: a callable like `limit_state` that gives ∂g/∂x at one point, by name or in order.
    executor: a `concurrent.futures` executor that does every evaluation.
    cache: an SQLite file that keeps every evaluation.
    model_id: names the limit state to the cache, which then takes it on trust.
    """

    def __init__(
        self,
        variables: Mapping[str, Any],
        limit_state: str | Callable[..., Any],
        correlation: Correlation = None,
        transform: str = "nataf",
        vectorized: bool = False,
        *,
        definitions: Mapping[str, str | float] | None = None,
        gradient: Callable[..., Any] | None = None,
        title: str = "",
        executor: Executor | None = None,
        cache: str | os.PathLike[str] | None = None,
        model_id: str | float | None = None,
    ) -> None:
        self.variables = _checked_variables(variables)
        self.random = {n: v for n, v in self.variables.items() if isinstance(v, Distribution)}
        self.constants = {n: v for n, v in self.variables.items() if isinstance(v, float)}
        if not self.random:
            raise ProblemError("variables: at least one must be random")
        self.names, self.dimension = tuple(self.random), len(self.random)
        self.correlation = _correlation_matrix(correlation, self.names, tuple(self.variables))
        self.transform = transform
        self.mapping = Transform(self.random, self.correlation, transform)
        if isinstance(limit_state, str):
            limit_state = Formula(limit_state, definitions or {}, self.variables)
        elif definitions:
            raise ProblemError("definitions need a limit_state that is an expression")
        self.limit_state = _checked_callable("limit_state", limit_state, self.variables)
        self.gradient = gradient and _checked_callable("gradient", gradient, self.variables)
        self.vectorized = vectorized or isinstance(limit_state, Formula)
        self.title = title
        self.executor = _checked_executor(executor)
        self.cache = None
        if cache is not None:
            label, g = _checked_model_id(model_id), self.limit_state
            identity = fingerprint(self.variables, self.correlation, transform, g, label)
            self.cache = Cache(cache, identity, trusted=bool(label) or isinstance(g, Formula))

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some arguments changed, and without this problem's cache."""
        same: dict[str, Any] = {
            "variables": self.variables,
            "limit_state": self.limit_state,
            "correlation": {
                (self.names[i], self.names[j]): self.correlation[i, j]
                for i, j in np.argwhere(np.triu(self.correlation, 1))
            },
            "transform": self.transform,
            "title": self.title,
            "executor": self.executor,
        }
        if "limit_state" not in changes:
            same["gradient"] = self.gradient
        if not isinstance(self.limit_state, Formula):
            same["vectorized"] = self.vectorized
        elif isinstance(changes.get("limit_state", ""), str):
            same["limit_state"] = self.limit_state.text
            same["definitions"] = self.limit_state.definitions
        return Problem(**same | changes)

    def to_physical(self, u: ArrayLike) -> dict[str, float]:
        """Every variable's value at the point `u` of standard normal space."""
        return self.by_name(self.mapping.to_physical(self.checked_point("u", u)))

    def by_name(self, x: Array) -> dict[str, float]:
        """The values `x` of the random variables, with the constants, in the order given."""
        values = dict(zip(self.names, x.tolist(), strict=True)) | self.constants
        return {name: values[name] for name in self.variables}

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

    def __repr__(self) -> str:
        g = self.limit_state
        text = g.text if isinstance(g, Formula) else getattr(g, "__name__", type(g).__name__)
        lines = [self.title or "Problem", f"  g = {text}"]
        return "\n".join(lines + [f"  {name} = {law!r}" for name, law in self.variables.items()])


def check_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise ProblemError(
            f"expected a relia.Problem, not {shorten(problem)}; relia.load reads one from a file"
        )


def _checked_variables(variables: Mapping[str, Any]) -> dict[str, Distribution | float]:
    if not isinstance(variables, Mapping):
        raise ProblemError("variables must map each name to a distribution or a number")
    checked: dict[str, Distribution | float] = {}
    spellings: dict[str, str] = {}
    for name, law in variables.items():
        if not is_name(name):
            raise ProblemError(
                f"variables: {shorten(name)} is not a valid name; use letters, digits and _, "
                "and start with a letter"
            )
        if spellings.setdefault(canonical(name), name) != name:
            raise ProblemError(f"variables.{name}: the same name as {spellings[canonical(name)]}")
        if isinstance(law, Distribution):
            checked[name] = law
        elif isinstance(law, Real):
            checked[name] = finite(f"variables.{name}", law)
        elif hasattr(law, "dist") and hasattr(law, "pdf") and hasattr(law.dist, "pdf"):
            checked[name] = ScipyLaw(law)
        else:
            raise ProblemError(
                f"variables.{name}: expected a relia distribution, a frozen continuous "
                f"scipy.stats law or a number, not {shorten(law)}"
            )
    return checked


def _checked_callable(label: str, function: Any, names: Mapping[str, Any]) -> Callable[..., Any]:
    if not callable(function):
        raise ProblemError(f"{label} must be an expression or a callable, not {shorten(function)}")
    try:
        inspect.signature(function).bind(**names)
    except TypeError as error:
        raise ProblemError(
            f"{label} must take the variables as keywords ({shorten(list(names))}): {error}"
        ) from None
    except ValueError:
        pass  # a compiled function need not have a signature
    return function


def _checked_model_id(model_id: object) -> str:
    if not isinstance(model_id, str | Real | None):
        raise ProblemError(f"model_id must be text or a number, not {shorten(model_id)}")
    return "" if model_id is None else str(model_id)


def _checked_executor(executor: Any) -> Executor | None:
    if hasattr(executor, "get_executor"):  # a dask Client
        return executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise ProblemError(f"executor must be a concurrent.futures executor: {shorten(executor)}")
    return executor


def _correlation_matrix(given: Any, random: tuple[str, ...], every: tuple[str, ...]) -> Array:
    matrix = np.eye(len(random))
    if given is None:
        return matrix
    if labels := text_labels(given):
        given = _pairs_of_frame(given, labels, every)
    elif not isinstance(given, Mapping):
        given = _pairs_of_matrix(given, random, every)
    index = {canonical(name): i for i, name in enumerate(random)}
    seen: dict[frozenset[int], float] = {}
    for pair, value in given.items():
        if not (isinstance(pair, tuple) and len(pair) == 2):
            raise ProblemError(f"correlation: {shorten(pair)} is not a pair of names")
        label = f"correlation of {pair[0]} and {pair[1]}"
        for name in pair:
            if canonical(str(name)) not in index:
                cause = f"{name} is a constant" if name in every else None
                raise ProblemError(f"{label}: {cause or unknown('variable', name, random)}")
        i, j = (index[canonical(name)] for name in pair)
        rho = finite(label, value)
        if i == j and rho != 1:
            raise ProblemError(f"{label}: a variable's correlation with itself is 1")
        if i != j and abs(rho) >= 1:
            raise ProblemError(f"{label}: {rho:g} is not strictly between -1 and 1")
        if seen.setdefault(frozenset((i, j)), rho) != rho:
            raise ProblemError(f"{label}: given twice, with different values")
        matrix[i, j] = matrix[j, i] = rho
    return matrix


def text_labels(given: Any) -> list[list[str]]:
    """The labels of each axis of a pandas object that has text for them."""
    axes = [list(axis) for axis in getattr(given, "axes", ())]
    return [
        [canonical(str(x)) for x in axis] for axis in axes if any(isinstance(x, str) for x in axis)
    ]


def _pairs_of_frame(
    frame: Any, labels: list[list[str]], every: tuple[str, ...]
) -> dict[tuple[str, str], float]:
    """By name, in any order, and for any of the variables."""
    rows, columns, known = labels[0], labels[-1], {canonical(name): name for name in every}
    if np.shape(frame) != (len(rows),) * 2 or sorted(set(rows)) != sorted(columns):
        raise ProblemError("correlation: the rows and columns must have the same labels, once each")
    for label in rows:
        if label not in known:
            raise ProblemError(
                f"correlation: {unknown('variable', label, every)} "
                "(to go by position, pass .to_numpy())"
            )
    names = tuple(known[label] for label in rows)
    return _pairs_of_matrix(np.asarray(frame)[:, list(map(columns.index, rows))], names, names)


def _pairs_of_matrix(
    given: Any, random: tuple[str, ...], every: tuple[str, ...]
) -> dict[tuple[str, str], float]:
    """A matrix may cover the random variables alone, or the constants too."""
    try:
        matrix = np.array(given, dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    names = every if matrix.shape == (len(every),) * 2 else random
    if matrix.shape != (len(names),) * 2:
        raise ProblemError(
            f"correlation must map pairs of names to numbers, or be a {len(random)} by "
            f"{len(random)} matrix in the order of the random variables"
        )
    if not (np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)):
        raise ProblemError("correlation: the matrix must be symmetric, with ones on its diagonal")
    return {(names[i], names[j]): matrix[i, j] for i, j in np.argwhere(np.triu(matrix, 1))}
