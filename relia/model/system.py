"""The failure modes of an expression: the arguments of its min and max.

min is a series system and max a parallel one. Arithmetic around them moves inside where it keeps or
reverses their order, so R - max(a, b) is min(R - a, R - b). Any other min or max stays within its
mode, where a search meets it as a kink.
"""

import operator
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from relia.model.expressions import Choice
from relia.model.formula import Formula
from relia.model.problem import Problem
from relia.model.records import Array

MOST_MODES = 2_000
_MOST_CROSSED = 64  # modes from an operation on two systems; a long sum of them would explode
_MOST_DEPTH, _MOST_WORK = 50, 500_000  # of the tree, and steps in all the modes
_SIGN_POINTS, _SIGN_REACH = 64, 3.5  # a factor's sign is read at points this far out in each u


class Gate(NamedTuple):
    """In series it fails if any of its `parts` does, and otherwise if all do."""

    series: bool
    parts: tuple[Any, ...]  # gates and modes

    def dual(self) -> "Gate":
        """The gate that describes survival."""
        return Gate(
            not self.series, tuple(p.dual() if isinstance(p, Gate) else p for p in self.parts)
        )

    def value(self, modes: Array) -> Any:
        """g, from the modes' values along the last axis."""
        parts = [p.value(modes) if isinstance(p, Gate) else modes[..., p] for p in self.parts]
        return np.min(parts, axis=0) if self.series else np.max(parts, axis=0)

    @property
    def modes(self) -> list[int]:
        return sorted({k for p in self.parts for k in (p.modes if isinstance(p, Gate) else [p])})

    @property
    def is_series(self) -> bool:
        return self.series and not any(isinstance(part, Gate) for part in self.parts)


class System(NamedTuple):
    """The modes by name, and the gate over their positions."""

    names: tuple[str, ...]
    modes: tuple[Formula, ...]
    gate: Gate
    whole: Formula


def system_of(problem: Problem) -> System | None:
    """None for a callable, for a single mode, and beyond the limits above."""
    formula = problem.limit_state
    if not isinstance(formula, Formula) or not formula.has_choices:
        return None
    reach = np.random.default_rng(0).uniform(-1, 1, (_SIGN_POINTS, problem.dimension))
    x = problem.mapping.to_physical(_SIGN_REACH * reach)
    values = dict(zip(problem.names, x.T, strict=True)) | problem.constants
    terms = {name: _Term(name, np.asarray(value)) for name, value in values.items()}
    reader = _Reader()
    with np.errstate(all="ignore"):
        for name, expression in formula.steps:
            terms[name] = replace(reader.read(expression.program, terms), code=name)
        tree = reader.read(formula.result.program, terms).tree
    if tree is None:
        return None
    found: dict[tuple[Any, ...], tuple[int, str]] = {}

    def position(mode: _Mode) -> int:
        return found.setdefault(tuple(_flattened(mode.code)), (len(found), mode.name))[0]

    gate = _mapped(tree, position)
    modes = tuple(formula.with_program(list(program)) for program in found)
    return System(_distinct([name for _, name in found.values()]), modes, gate, formula)


@dataclass(frozen=True)
class _Mode:
    code: Any  # a step of a program, or a list of codes
    name: str
    is_whole: bool = True  # it is an argument of min or max, with nothing done to it since


@dataclass(frozen=True)
class _Term:
    code: Any
    values: Array  # at the points where signs are read; one number if nothing in it is random
    tree: Gate | None = None  # of _Mode
    length: int = 1

    @property
    def sign(self) -> int:
        known = self.values[~np.isnan(self.values)]
        return int((known > 0).all()) - int((known < 0).all())


class _Reader:
    """Runs a program on terms in place of numbers."""

    def __init__(self) -> None:
        self.work = 0

    def read(self, program: list[Any], named: dict[str, _Term]) -> _Term:
        stack: list[_Term] = []
        for step in program:
            if not isinstance(step, tuple):
                term = named[step] if isinstance(step, str) else _Term(step, np.asarray(step))
                stack.append(term if term.tree else replace(term, length=1))
                continue
            function, arity = step
            operands = stack[-arity:]
            values = np.asarray(function(*(operand.values for operand in operands)))
            tree = self.tree(step, operands) if values.ndim and self.work < _MOST_WORK else None
            length = 1 + sum(operand.length for operand in operands)
            stack[-arity:] = [_Term([*(o.code for o in operands), step], values, tree, length)]
        return stack[0]

    def tree(self, step: tuple[Any, int], operands: list[_Term]) -> Gate | None:
        function = step[0]
        if isinstance(function, Choice):
            return self.joined(function, operands)
        split = [i for i, operand in enumerate(operands) if operand.tree]
        directions = _directions(function, operands) if split else ()
        if not directions or not all(directions[i] for i in split):
            return None
        count = int(np.prod([_size(operands[i].tree)[0] for i in split]))
        self.work += count * (1 + sum(o.length for o in operands if not o.tree))
        if len(split) > 1 and count > _MOST_CROSSED:
            return None

        def expanded(codes: list[Any], names: list[str]) -> Any:
            if len(codes) == len(operands):
                return _Mode([*codes, step], ", ".join(names), is_whole=False)
            operand = operands[len(codes)]
            if operand.tree is None:
                return expanded([*codes, operand.code], names)
            tree = operand.tree if directions[len(codes)] > 0 else operand.tree.dual()
            return _mapped(tree, lambda mode: expanded([*codes, mode.code], [*names, mode.name]))

        tree: Gate = expanded([], [])
        return tree

    def joined(self, choice: Choice, operands: list[_Term]) -> Gate | None:
        def within(label: str | None, operand: _Term) -> Any:
            if operand.tree is None:
                return _Mode(operand.code, label or "the others")
            if label is None:
                return operand.tree
            return _mapped(
                operand.tree,
                lambda mode: mode if mode.is_whole else _Mode(mode.code, f"{label}: {mode.name}"),
            )

        tree = _gate(choice.is_min, list(map(within, choice.labels, operands)))
        count, depth = _size(tree)
        return tree if count <= MOST_MODES and depth <= _MOST_DEPTH else None


def _directions(function: Any, operands: list[_Term]) -> tuple[int, ...]:
    """Whether the result rises (1) or falls (−1) with each operand; 0 or nothing if not known."""
    first, last = operands[0], operands[-1]
    if function is operator.mul and not (first.tree and last.tree):
        return last.sign, first.sign
    if function is operator.truediv and not last.tree:
        return last.sign, 0
    if function is operator.truediv and not first.tree and last.tree:
        # Only the least of positive numbers shows that all of them are positive.
        return 0, -first.sign * (last.tree.is_series and last.sign > 0)
    fixed = {operator.add: (1, 1), operator.sub: (1, -1), operator.neg: (-1,), operator.pos: (1,)}
    return fixed.get(function, ())


def _gate(series: bool, parts: list[Any]) -> Gate:
    """With the parts of its own kind merged into it."""
    groups = [p.parts if isinstance(p, Gate) and p.series == series else (p,) for p in parts]
    return Gate(series, tuple(part for group in groups for part in group))


def _mapped(gate: Gate, change: Callable[[Any], Any]) -> Gate:
    parts = [_mapped(p, change) if isinstance(p, Gate) else change(p) for p in gate.parts]
    return _gate(gate.series, parts)


def _size(gate: Any) -> tuple[int, int]:
    """Its number of modes, and its depth."""
    inner = [_size(part) for part in gate.parts if isinstance(part, Gate)]
    count = len(gate.parts) - len(inner) + sum(count for count, _ in inner)
    return count, 1 + max((depth for _, depth in inner), default=0)


def _flattened(code: Any) -> Iterator[Any]:
    """Without recursion, since a sum may have thousands of terms."""
    pending = [code]
    while pending:
        if isinstance(item := pending.pop(), list):
            pending += reversed(item)
        else:
            yield item


def _distinct(names: list[str]) -> tuple[str, ...]:
    seen = Counter[str]()
    numbered = []
    for name in names:
        seen[name] += 1
        numbered.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return tuple(numbered)
