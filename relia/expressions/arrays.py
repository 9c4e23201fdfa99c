"""Arrays in an expression, which are written out element by element once their lengths are known.

All that reads an expression afterwards sees numbers alone, named as in stress[3]. So the elements
under a min or max are modes, like any other arguments.
"""

import operator
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from relia.errors import ProblemError
from relia.expressions.parser import Choice, Element, Linspace, Reduction, Where

Program = list[Any]
_LONGEST_REPEATED = 100  # steps of a number, such as sum(E), that each element may work out anew


@dataclass(frozen=True)
class Elements:
    """An array, with the name of one that gave it its length."""

    name: str
    programs: tuple[Program, ...]


Value = Program | Elements


def element_name(name: str, index: int) -> str:
    return f"{name}[{index + 1}]"


def array_name(name: str) -> str:
    """That of an element's array; any other name stays as it is."""
    return name.partition("[")[0]


def by_array(names: Iterable[str]) -> dict[str, list[str]]:
    """The elements of each array together, and each other name alone."""
    grouped: dict[str, list[str]] = {}
    for name in names:
        grouped.setdefault(array_name(name), []).append(name)
    return grouped


def written_out(
    program: Program, lengths: Mapping[str, int], define: Callable[[Program], str]
) -> Value:
    """`lengths` are those of the names that are arrays. `define` gives a number a name."""
    stack: list[Value] = []
    for step in program:
        if isinstance(step, tuple):
            stack[-step[1] :] = [_applied(step, stack[-step[1] :], lengths, define)]
        elif isinstance(step, str) and step in lengths:
            names = (element_name(step, i) for i in range(lengths[step]))
            stack.append(Elements(step, tuple([name] for name in names)))
        else:
            stack.append([step])
    return stack[0]


def _applied(
    step: tuple[Any, int],
    operands: list[Value],
    lengths: Mapping[str, int],
    define: Callable[[Program], str],
) -> Value:
    function = step[0]
    arrays = [one for one in operands if isinstance(one, Elements)]
    numbers = [one for one in operands if isinstance(one, list)]
    if isinstance(function, Linspace):
        if arrays:
            raise ProblemError(f"linspace takes numbers, but {arrays[0].name} is an array")
        return Elements("linspace(...)", _spaced(numbers[0], numbers[1], function.count))
    if not arrays:
        if isinstance(function, Element | Reduction):
            raise ProblemError(function.complaint)
        return [*(part for number in numbers for part in number), step]
    name, first = arrays[0].name, arrays[0].programs
    if isinstance(function, Element):
        if not 1 <= function.number <= len(first):
            raise ProblemError(
                f"{function.of} has the elements 1 to {len(first)}, not {function.number}"
            )
        return list(first[function.number - 1])
    if isinstance(function, Reduction):
        return _reduced(function, first, lengths)
    for other in arrays:
        if (size := len(other.programs)) != len(first):
            raise ProblemError(
                f"arrays of {len(first)} and {size} elements do not match "
                f"({name} has {len(first)}, {other.name} has {size})"
            )
    columns = [
        one.programs
        if isinstance(one, Elements)
        else [one if len(one) <= _LONGEST_REPEATED else [define(one)]] * len(first)
        for one in operands
    ]
    programs = (
        [*(part for one in row for part in one), (_relabelled(function, i, lengths), step[1])]
        for i, row in enumerate(zip(*columns, strict=True))
    )
    return Elements(name, tuple(programs))


def _spaced(start: Program, stop: Program, count: int) -> tuple[Program, ...]:
    if len(ends := start + stop) == 2 and all(isinstance(end, float) for end in ends):
        return tuple([value] for value in np.linspace(ends[0], ends[1], count))
    times, shares = (operator.mul, 2), np.linspace(0, 1, count)
    return tuple([*start, 1 - s, times, *stop, s, times, (operator.add, 2)] for s in shares)


def _reduced(
    reduction: Reduction, elements: tuple[Program, ...], lengths: Mapping[str, int]
) -> Program:
    if reduction.kind == "sum":
        return [*elements[0], *(part for one in elements[1:] for part in (*one, (operator.add, 2)))]
    terms = [(_labelled(reduction.of, i, lengths), one) for i, one in enumerate(elements)]
    if reduction.kind == "max" and elements[0][-1] == (np.abs, 1):  # each sign is a mode
        inside = [(re.sub(r"^\w+\((.*)\)$", r"\1", label), one[:-1]) for label, one in terms]
        negated = [
            (f"-{label}" if len(one) == 1 else f"-({label})", [*one, (operator.neg, 1)])
            for label, one in inside
        ]
        terms = [*inside, *negated]
    program = list(terms[0][1])
    for k, (label, one) in enumerate(terms[1:]):
        choice = Choice(reduction.kind == "min", (None if k else terms[0][0], label))
        program += [*one, (choice, 2)]
    return program


def _relabelled(function: Any, index: int, lengths: Mapping[str, int]) -> Any:
    def each(labels: Any) -> Any:
        return tuple(label and _labelled(label, index, lengths) for label in labels)

    if isinstance(function, Where):
        return replace(
            function, conditions=each(function.conditions), branches=each(function.branches)
        )
    return (
        replace(function, labels=each(function.labels))
        if isinstance(function, Choice)
        else function
    )


def _labelled(text: str, index: int, lengths: Mapping[str, int]) -> str:
    def indexed(name: re.Match[str]) -> str:
        return element_name(name[0], index) if name[0] in lengths else name[0]

    return re.sub(r"\b[^\W\d]\w*\b(?! *[\[(])", indexed, text)
