"""Reading correlations as users give them: by pair, as a matrix or as a labelled frame."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import linalg

from relia.errors import ProblemError, finite, listed, shorten, unknown
from relia.evaluation.calling import text_labels
from relia.expressions.parser import canonical
from relia.joint.arrays import RandomArray, Variable, elements_of, is_field
from relia.records import Array


def correlation_matrix(
    given: Any, random: tuple[str, ...], every: tuple[str, ...]
) -> tuple[Array, str]:
    """The matrix of the random variables, and a warning if its labels had to be ignored.

    An array counts as one variable here.
    """
    matrix, labels, warning = np.eye(len(random)), text_labels(given), ""
    if given is None:
        return matrix, warning
    if set().union(*labels) & set(map(canonical, every)):
        given = _pairs_of_frame(given, labels, every)
    elif not isinstance(given, Mapping):
        given = _pairs_of_matrix(given, random, every)
        if labels:
            names = every if len(labels[-1]) == len(every) else random
            read = [f"{label!r} as {name}" for label, name in zip(labels[-1], names, strict=True)]
            warning = (
                "No label of the correlation frame is a variable's name, so it was read by "
                f"position: {listed(read)}. Label it with the names, or pass .to_numpy()."
            )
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
            advice = (
                f"; if one fixes the other, write {pair[1]} as a definition in terms of {pair[0]}"
            )
            raise ProblemError(
                f"{label}: {rho:g} is not strictly between -1 and 1{advice * (abs(rho) == 1)}"
            )
        if seen.setdefault(frozenset((i, j)), rho) != rho:
            raise ProblemError(f"{label}: given twice, with different values")
        matrix[i, j] = matrix[j, i] = rho
    return matrix, warning


def over_elements(
    matrix: Array,
    random: Mapping[str, Variable],
    variables: Mapping[str, Variable],
    definitions: Mapping[str, str | float],
) -> tuple[list[str], Array, int]:
    """The random scalars, their matrix, and how many of them, at the end, belong to fields.

    An array's ρ with a variable holds for each element. Its ρ with a like array is at lag 0.
    """
    within = {
        name: linalg.toeplitz(one.by_lag(f"variables.{name}.correlation", variables, definitions))
        if isinstance(one, RandomArray)
        else np.ones((1, 1))
        for name, one in random.items()
    }
    names = sorted(random, key=lambda name: is_field(random[name]))
    position = {name: i for i, name in enumerate(random)}
    owners = np.repeat([position[name] for name in names], [len(within[name]) for name in names])
    full, arrays = matrix[np.ix_(owners, owners)], [n for n in names if len(within[n]) > 1]
    for first, second in itertools.product(arrays, repeat=2):
        if matrix[i := position[first], j := position[second]]:
            own, other = within[first], within[second]
            if own.shape != other.shape or not np.allclose(own, other):
                raise ProblemError(
                    f"correlation of {first} and {second}: two arrays need the same count, and the "
                    f"same correlation by lag ({first} has {len(own)}, {second} has {len(other)})"
                )
            full[np.ix_(owners == i, owners == j)] *= own
    in_fields = sum(len(within[name]) for name in names if is_field(random[name]))
    return [one for name in names for one in elements_of(name, random[name])], full, in_fields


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
