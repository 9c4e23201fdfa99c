"""A limit state written as text: one expression, and the named expressions that it uses."""

import copy
import graphlib
from collections.abc import Callable, Iterable, Mapping, Sized
from typing import Any

import numpy as np

from relia.errors import ProblemError, finite, shorten
from relia.expressions.arrays import Elements, Program, element_name, written_out
from relia.expressions.parser import (
    Choice,
    Element,
    Expression,
    Linspace,
    Reduction,
    Where,
    canonical,
    is_name,
    parse,
)


class Formula:
    """Callable like a vectorized Python limit state. `variables` are those it depends on.

    If it `is_open`, any other names are a model's `outputs`. It can be called only once
    `with_arrays` has been told which of them are arrays. A variable is an array if it is mapped to
    something with a length. If the result `may_be_array`, its `elements` go along the last axis.
    """

    def __init__(
        self,
        text: str,
        definitions: Mapping[str, str | float],
        variables: Iterable[str],
        key: str = "limit_state",
        is_open: bool = False,
        may_be_array: bool = False,
    ) -> None:
        given = variables.items() if isinstance(variables, Mapping) else ()
        self._lengths = {name: len(value) for name, value in given if isinstance(value, Sized)}
        self._may_be_array, self.elements = may_be_array, tuple[Program, ...]()
        names = {canonical(name): name for name in variables}
        for name in definitions:
            if not is_name(name):
                raise ProblemError(f"definitions: {shorten(name)} is not a valid name")
            if canonical(name) in names:
                raise ProblemError(f"definitions.{name}: this name is already in use")
            names[canonical(name)] = name
        self.text, self.definitions, self._key = text, dict(definitions), key
        self._given, self._inputs = set(names.values()), set[str]()
        self._given |= {element_name(n, i) for n, k in self._lengths.items() for i in range(k)}
        result = _parse(key, text, names, is_open)
        parsed = {
            name: _parse(f"definitions.{name}", body, names, is_open)
            for name, body in definitions.items()
        }
        try:
            sorter = graphlib.TopologicalSorter({name: e.names for name, e in parsed.items()})
            order = [name for name in sorter.static_order() if name in parsed]
        except graphlib.CycleError as error:
            circle = " -> ".join(reversed(error.args[1]))
            raise ProblemError(f"definitions: they go in a circle, {circle}") from None
        self._defined = [(name, parsed[name]) for name in order]
        self._define(result, self._defined)
        has_arrays = self._uses(Element | Reduction | Linspace) or self._read & self._lengths.keys()
        if has_arrays and not self.outputs:
            vars(self).update(vars(self.with_arrays({})))

    def with_arrays(self, lengths: Mapping[str, int], inputs: Iterable[str] = ()) -> "Formula":
        """Written out element by element, given the lengths of the outputs that are arrays.

        What depends on an output then also depends on the model's `inputs`.
        """
        lengths, other = {**self._lengths, **lengths}, copy.copy(self)
        other._inputs, steps = set(inputs), list[tuple[str, Expression]]()

        def define(program: Program) -> str:
            steps.append((f"#{len(steps)}", Expression(program)))
            return steps[-1][0]

        for name, expression in [*self.steps, ("", self.result)]:
            try:
                value = written_out(expression.program, lengths, define)
                if isinstance(value, Elements) and not (name or self._may_be_array):
                    hint = "; for a system, write min(...)" * (self._key == "limit_state")
                    raise ProblemError(f"it is an array of {len(value.programs)}{hint}")
            except ProblemError as error:
                raise ProblemError(
                    f"{f'definitions.{name}' if name else self._key}: {error}"
                ) from None
            if not isinstance(value, Elements):
                steps.append((name, Expression(value)))
            elif name:
                lengths[name] = len(each := value.programs)
                steps += [(element_name(name, i), Expression(one)) for i, one in enumerate(each)]
            else:
                other.elements = value.programs
                every = [step for one in value.programs for step in one]
                steps.append((name, Expression([*every, (_stacked, len(value.programs))])))
        other._define(steps[-1][1], steps[:-1])
        return other

    def _define(self, result: Expression, steps: list[tuple[str, Expression]]) -> None:
        """Keep those of the definitions, each after its own, that the result needs."""
        needed = set(result.names)
        for name, expression in reversed(steps):
            if name in needed:
                needed.update(expression.names)
        self.result, self.steps = result, [step for step in steps if step[0] in needed]
        self.variables = self._read = needed - {name for name, _ in steps}
        self.outputs = sorted(self._read - self._given)
        if self.outputs:
            self.variables = self._read | self._inputs

    def reads_outputs(self, definition: str) -> bool:
        alone = copy.copy(self)
        alone._define(Expression([definition]), self._defined)
        return bool(alone.outputs)

    def with_program(self, program: list[Any]) -> "Formula":
        """A part of this formula, such as one failure mode. It keeps the text of the whole."""
        part = copy.copy(self)
        part.elements = ()
        part._define(Expression(program), self.steps)
        return part

    def rewritten(self, change: Callable[[list[Any]], list[Any]]) -> "Formula":
        """With this change to the program of the result, and to that of each definition."""
        other = copy.copy(self)
        steps = [(name, Expression(change(expression.program))) for name, expression in self.steps]
        other._define(Expression(change(self.result.program)), steps)
        return other

    @property
    def programs(self) -> list[list[Any]]:
        """In the order in which they are run."""
        return [*(expression.program for _, expression in self.steps), self.result.program]

    @property
    def has_choices(self) -> bool:
        return self._uses(Choice | Where)

    def _uses(self, kind: Any) -> bool:
        steps = (step for program in self.programs for step in program if isinstance(step, tuple))
        return any(isinstance(function, kind) for function, _ in steps)

    def __call__(self, /, **given: Any) -> Any:
        values = {name: np.asarray(given[name], dtype=float) for name in self._read}
        for name, expression in self.steps:
            values[name] = expression(values)
        g = self.result(values)
        if np.ndim(g) == bool(self.elements):  # no random variable takes part
            return np.full(np.broadcast_shapes(*map(np.shape, given.values())) + np.shape(g), g)
        return g


def _stacked(*elements: Any) -> Any:
    return np.stack(np.broadcast_arrays(*elements), axis=-1)


def _parse(key: str, body: object, names: Mapping[str, str], is_open: bool) -> Expression:
    if isinstance(body, list | tuple):
        raise ProblemError(f"{key}: a list of numbers belongs among the variables")
    try:
        return parse(body if isinstance(body, str) else repr(finite("it", body)), names, is_open)
    except ProblemError as error:
        raise ProblemError(f"{key}: {error}") from None
