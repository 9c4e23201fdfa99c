"""The checks of a problem's arguments, each on its own."""

import inspect
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from numbers import Real
from typing import Any

import numpy as np

from relia.errors import ProblemError, finite, shorten
from relia.expressions.parser import MAX_ELEMENTS, canonical, is_name
from relia.joint.arrays import MOST_IN_ALL, RandomArray, Variable, is_field, law_of
from relia.laws.law import Distribution
from relia.laws.scipy_laws import from_scipy


def checked_variables(variables: Mapping[str, Any]) -> dict[str, Variable]:
    if not isinstance(variables, Mapping):
        raise ProblemError("variables must map each name to a distribution or a number")
    checked: dict[str, Variable] = {}
    spellings: dict[str, str] = {}
    for name, law in variables.items():
        if not is_name(name):
            raise ProblemError(
                f"variables: {shorten(name)} is not a valid name; use letters, digits and _, "
                "and start with a letter"
            )
        if spellings.setdefault(canonical(name), name) != name:
            raise ProblemError(f"variables.{name}: the same name as {spellings[canonical(name)]}")
        if isinstance(law, Distribution | RandomArray):
            checked[name] = law
        elif isinstance(law, Real):
            checked[name] = finite(f"variables.{name}", law)
        elif isinstance(law, list | tuple | range) or np.ndim(law) == 1:
            if not 0 < len(law) <= MAX_ELEMENTS:
                raise ProblemError(f"variables.{name}: give 1 to {MAX_ELEMENTS:,} numbers")
            checked[name] = tuple(finite(f"each element of variables.{name}", x) for x in law)
        elif (adopted := _adopted(name, law)) is not None:
            checked[name] = adopted
        else:
            raise ProblemError(
                f"variables.{name}: expected a relia distribution, a scipy.stats law with its "
                f"parameters, or a number, not {shorten(law)}"
            )
    if (count := sum(len(v) for v in checked.values() if isinstance(v, RandomArray))) > MOST_IN_ALL:
        raise ProblemError(
            f"variables: the counts add up to {count:,}, more than the limit of {MOST_IN_ALL:,}"
        )
    return checked


def _adopted(name: str, law: Any) -> Distribution | None:
    try:
        return from_scipy(law)
    except ProblemError as error:
        raise ProblemError(f"variables.{name}: {error}") from None


def have_expressions(variables: Any) -> bool:
    """In a law's parameters, or as a field's correlation."""
    every = variables.values() if isinstance(variables, Mapping) else ()
    return any(
        (isinstance(law := law_of(one), Distribution) and law.expressions)
        or (is_field(one) and isinstance(one.correlation, str))
        for one in every
    )


def needs_definitions(arguments: Mapping[str, Any]) -> bool:
    """Whether any of these arguments of a problem is an expression."""
    has_evidence = bool(arguments.get("given") or arguments.get("measurements"))
    is_text = isinstance(arguments["limit_state"], str)
    return is_text or has_evidence or have_expressions(arguments["variables"])


def checked_callable(label: str, function: Any, names: Mapping[str, Any]) -> Callable[..., Any]:
    if not callable(function):
        raise ProblemError(f"{label} must be an expression or a callable, not {shorten(function)}")
    try:
        inspect.signature(function).bind(**names)
    except TypeError as error:
        hint = ". To take fewer, a model needs a limit_state that is an expression of its outputs"
        raise ProblemError(
            f"{label} must take the variables as keywords ({shorten(list(names))}): {error}"
            + hint * (label == "limit_state" and "unexpected" in str(error))
        ) from None
    except ValueError:
        pass  # a compiled function need not have a signature
    return function


def checked_model_id(model_id: object) -> str:
    if not isinstance(model_id, str | Real | None):
        raise ProblemError(f"model_id must be text or a number, not {shorten(model_id)}")
    return "" if model_id is None else str(model_id)


def checked_executor(executor: Any) -> Executor | None:
    if hasattr(executor, "get_executor"):  # a dask Client
        return executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise ProblemError(f"executor must be a concurrent.futures executor: {shorten(executor)}")
    return executor
