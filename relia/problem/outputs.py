"""A model with named outputs: what it takes, and the limit state once its outputs are known."""

import inspect
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from typing import Any

from relia.errors import ProblemError, shorten, unknown
from relia.evaluation.calling import ONE_NUMBER
from relia.expressions.arrays import array_name, by_array
from relia.expressions.evidence import Evidence
from relia.expressions.formula import Formula


def inputs_of(model: Callable[..., Any], variables: Collection[str]) -> list[str]:
    """The variables in its signature; all of them if it takes any keyword."""
    if not callable(model):
        raise ProblemError(f"model must be a callable, not {shorten(model)}")
    try:
        signature = inspect.signature(model)
    except ValueError:  # a compiled function need not have one
        return list(variables)
    takes_all = any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values())
    inputs = [name for name in variables if takes_all or name in signature.parameters]
    try:
        signature.bind(**dict.fromkeys(inputs))
    except TypeError as error:
        known = shorten(list(variables))
        raise ProblemError(f"model must take variables as keywords ({known}): {error}") from None
    return inputs


def without_outputs(
    definitions: Mapping[str, str | float], variables: Collection[str]
) -> dict[str, str | float]:
    """The definitions that a law may use, since they need no run of the model."""
    formula = Formula("0", definitions, variables, is_open=True)
    return {name: body for name, body in definitions.items() if not formula.reads_outputs(name)}


def over_columns(
    formula: Formula,
    evidence: Evidence,
    columns: tuple[str, ...],
    variables: Collection[str],
    inputs: Collection[str],
) -> tuple[Formula, Evidence, str]:
    """Both in the model's columns, such as stress[3], and a warning if g was set aside."""
    warning, names = "", by_array(columns)
    if columns == ONE_NUMBER and {*formula.outputs, *evidence.outputs} != {*columns}:
        warning = (
            "The model returned one number, so that is the limit state, and "
            f"{shorten(formula.text)} was not used. To use it, return a dictionary of outputs."
        )
        formula = Formula(columns[0], {}, (), is_open=True)
    elif taken := [name for name in names if name in variables or name in formula.definitions]:
        raise ProblemError(
            f"the model's output {taken[0]} has the name of a variable or definition"
        )
    readers = [("limit_state", formula), *((one.key, one.formula) for one in evidence.observations)]
    for key, reader in readers:
        for name in reader.outputs:
            if name not in names and name not in columns:
                raise ProblemError(f"{key}: {unknown('name', name, [*names, *variables])}")
    lengths = Counter(array_name(column) for column in columns if column not in names)
    return formula.with_arrays(lengths, inputs), evidence.with_arrays(lengths, inputs), warning
