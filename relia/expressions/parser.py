"""Arithmetic expressions, parsed to a stack program over NumPy. No input can run code.

The grammar is our own, not Python's: `^` is a power, `lambda` is a name, and a sum of a thousand
terms does not meet a recursion limit.

    sum     = product {("+" | "-") product}
    product = signed {("*" | "/") signed}
    signed  = ("+" | "-") signed | atom [("^" | "**") signed]
    atom    = number | name ["[" number "]"] | "(" sum ")" | function "(" sum {"," sum} ")"
            | "where" "(" sum ("<" | "<=" | ">" | ">=") sum "," sum "," sum ")"
            | "interp" "(" sum "," list "," list ")" | "linspace" "(" sum "," sum "," number ")"
    list    = "[" sum {"," sum} "]", of numbers
"""

import functools
import operator
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn

import numpy as np
from scipy import special

from relia.errors import ProblemError, shorten, unknown

MAX_LENGTH = 100_000
MAX_NESTING = 100
MAX_ELEMENTS = 10_000  # of an array of numbers

_UNARY = "sqrt cbrt exp expm1 log log10 log2 log1p abs sign floor ceil sin cos tan sinh cosh tanh"
# Name: (function, number of arguments)
FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY.split()},
    **{f"{a}{f}": (getattr(np, f"arc{f}"), 1) for f in ("sin", "cos", "tan") for a in ("a", "arc")},
    "ln": (np.log, 1),
    **{name: (getattr(special, name), 1) for name in ("erf", "erfc", "erfinv", "erfcinv")},
    "radians": (np.radians, 1),
    "degrees": (np.degrees, 1),
    "normcdf": (special.ndtr, 1),
    "norminv": (special.ndtri, 1),
    "gamma": (special.gamma, 1),
    "atan2": (np.arctan2, 2),
    "hypot": (np.hypot, 2),
    "pow": (np.power, 2),
}
# Habits from NumPy, spreadsheets and textbooks that have one meaning. Case and _ do not count.
_SPELLINGS = {
    "where": "if",
    "min": "minimum fmin",
    "max": "maximum fmax",
    "abs": "fabs absolute",
    "pow": "power",
    "atan2": "arctan2",
    "radians": "deg2rad",
    "degrees": "rad2deg",
    "normcdf": "normcdf ndtr normsdist",
    "norminv": "norminv normppf ndtri normsinv phiinv φinv",
    "interp": "interpolate",
}
_ALIASES = {other: name for name, others in _SPELLINGS.items() for other in others.split()}
_MODULE = re.compile(r"(?<![\w.])(?:np|numpy|math|(?:scipy\.)?special)\.(?=[^\W\d])")
_ASSIGNMENT = re.compile(r"\s*(?:([gG])\s*(?:\([\w\s,]*\)\s*)?)?=(?!=)")
_SUMS = {"+": operator.add, "-": operator.sub}
_PRODUCTS = {"*": operator.mul, "/": operator.truediv}
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_OPPOSITES = {"<": ">=", "<=": ">", ">": "<=", ">=": "<"}
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "÷": "/", "≤": "<=", "≥": ">="}
)
_SUPERSCRIPT = re.compile("⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_NAME = r"[^\W\d]\w*"
_NUMBER = r"(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"(?P<number>{_NUMBER})|(?P<name>{_NAME})|(?P<symbol>\*\*|[<>]=|\S)")


def canonical(name: str) -> str:
    """One spelling for look-alikes, such as the micro sign and mu."""
    return unicodedata.normalize("NFKC", name)


def is_name(text: object) -> bool:
    return (
        isinstance(text, str)
        and not _SUPERSCRIPT.search(text)
        and re.fullmatch(_NAME, canonical(text)) is not None
    )


@dataclass(frozen=True)
class Choice:
    """min or max of two operands, with their texts. None stands for several earlier arguments."""

    is_min: bool
    labels: tuple[str | None, str] = field(compare=False)

    def __call__(self, first: Any, second: Any) -> Any:
        return np.minimum(first, second) if self.is_min else np.maximum(first, second)


@dataclass(frozen=True)
class Where:
    """With the texts of its condition and the opposite one, and of the branch for each."""

    comparison: str
    conditions: tuple[str, ...] = field(compare=False)
    branches: tuple[str, ...] = field(compare=False)

    def __call__(self, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
        # An undefined condition must not pick a branch in silence.
        chosen = np.where(_COMPARISONS[self.comparison](left, right), then, otherwise)
        return np.where(np.isnan(left) | np.isnan(right), np.nan, chosen)


@dataclass(frozen=True)
class Reduction:
    """min, max or sum of the array with the text `of`; see arrays.py."""

    kind: str
    of: str

    @property
    def complaint(self) -> str:
        others = "two or more argument(s), not 1, or " * (self.kind != "sum")
        return f"{self.kind} takes {others}an array, which {shorten(self.of)} is not"


@dataclass(frozen=True)
class Element:
    """Of the array with the name `of`, counted from 1."""

    of: str
    number: int

    @property
    def complaint(self) -> str:
        return f"{self.of} is not an array, so it has no element {self.number}"


@dataclass(frozen=True)
class Linspace:
    """So many evenly spaced numbers, from its first operand to its second."""

    count: int


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


class Expression:
    """An expression in `names`; call it with a mapping from them to NumPy arrays or scalars."""

    def __init__(self, program: list[Any]) -> None:
        """A step of the program is a number, a name or (function, arity)."""
        self.program = program
        self.names: Collection[str] = {step for step in program if isinstance(step, str)}

    def __call__(self, values: Mapping[str, Any]) -> Any:
        stack: list[Any] = []
        for step in self.program:
            if isinstance(step, tuple):
                function, arity = step
                stack[-arity:] = [function(*stack[-arity:])]
            else:
                stack.append(values[step] if isinstance(step, str) else step)
        return stack[0]


def parse(text: str, names: Mapping[str, str], is_open: bool = False) -> Expression:
    """`names` maps each canonical name to the key of its value. If `is_open`, others may appear."""
    if len(text) > MAX_LENGTH:
        raise ProblemError(f"the expression is longer than {MAX_LENGTH:,} characters")
    return Expression(_Parser(text, names, is_open).parse())


class _Parser:
    """Recursive descent."""

    def __init__(self, text: str, names: Mapping[str, str], is_open: bool) -> None:
        text = _MODULE.sub("", re.sub(r"(Φ|Phi)⁻¹\(", "norminv(", text))
        if (assignment := _ASSIGNMENT.match(text)) and assignment[1] not in names:
            text = text[assignment.end() :]
        self.text = canonical(_SUPERSCRIPT.sub(r"^(\g<0>)", text)).translate(_TYPOGRAPHY)
        self.tokens = [
            _Token(str(m.lastgroup), m[0], m.start()) for m in _TOKEN.finditer(self.text)
        ]
        self.tokens.append(_Token("end", "", len(self.text)))
        self.names, self.is_open, self.position = names, is_open, 0
        self.program: list[Any] = []

    def parse(self) -> list[Any]:
        if self.next.kind == "end":
            raise ProblemError("the expression is empty")
        self.sum(0)
        self.expect("")
        return self.program

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def take(self) -> _Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def sum(self, depth: int) -> None:
        self.product(depth)
        while self.next.text in _SUMS:
            function = _SUMS[self.take().text]
            self.product(depth)
            self.apply(function, 2)

    def product(self, depth: int) -> None:
        self.signed(depth)
        while self.next.text in _PRODUCTS:
            function = _PRODUCTS[self.take().text]
            self.signed(depth)
            self.apply(function, 2)

    def signed(self, depth: int) -> None:
        if depth > MAX_NESTING:
            self.fail(f"the expression is nested more than {MAX_NESTING} deep")
        if self.next.text in _SUMS:
            function = operator.neg if self.take().text == "-" else operator.pos
            self.signed(depth + 1)
            self.apply(function, 1)
            return
        self.atom(depth + 1)
        if self.next.text in ("^", "**"):
            self.take()
            self.signed(depth + 1)
            self.apply(operator.pow, 2)

    def atom(self, depth: int) -> None:
        if self.next.kind not in ("number", "name") and self.next.text != "(":
            self.fail(f"expected a number, a name or '(' but found {self.found()}")
        kind, text, _ = self.take()
        if kind == "number":
            self.push_number(np.float64(text))
        elif text == "(":
            self.sum(depth)
            self.expect(")")
        elif self.next.text == "(":
            self.call(text, depth)
        elif text in self.names or (self.is_open and text not in ("pi", "π")):
            self.program.append(self.names.get(text, text))
            if self.next.text == "[":
                self.element(text)
        elif text.lower() in ("pi", "π"):
            self.push_number(np.float64(np.pi))
        elif self.next.text == "." and text.lower() in ("norm", "stats", "scipy"):
            self.fail("write the standard normal cdf as Phi(x), and its inverse as Phi_inv(p)")
        elif text == "e":
            self.fail("unknown variable 'e'; for the exponential function write exp(...)")
        else:
            raise ProblemError(unknown("variable", text, self.names.values()))

    def element(self, name: str) -> None:
        self.take()
        if not self.next.text.isdecimal():
            self.fail(f"write an element with its number, as in {name}[1] for the first")
        self.program.append((Element(name, int(self.take().text)), 1))
        self.expect("]")

    def call(self, name: str, depth: int) -> None:
        name = self.function_name(name)
        self.take()
        if name == "pi":
            self.expect(")")
            return self.push_number(np.float64(np.pi))
        if name in ("min", "max"):
            return self.choice(name, depth)
        first = self.argument(depth)
        if name == "interp":
            return self.table(depth)
        if name == "sum":
            self.other_arguments(name, 1, depth)
            return self.program.append((Reduction(name, first), 1))
        if name == "where":
            return self.where(first, depth)
        if name == "linspace":
            return self.linspace(depth)
        function, arity = FUNCTIONS[name]
        self.other_arguments(name, arity, depth)
        return self.apply(function, arity)

    def argument(self, depth: int) -> str:
        """Returns its text."""
        start = self.next.start
        self.sum(depth)
        return " ".join(self.text[start : self.next.start].split())

    def other_arguments(self, name: str, arity: int, depth: int) -> tuple[str, ...]:
        texts = []
        while self.next.text == ",":
            self.take()
            texts.append(self.argument(depth))
        self.expect(")")
        if (count := 1 + len(texts)) != arity:
            hint = " (a decimal comma? write 1.5)" if count > arity else ""
            self.fail(f"{name} takes {arity} argument(s), not {count}{hint}")
        return tuple(texts)

    def where(self, left: str, depth: int) -> None:
        if self.next.text not in _COMPARISONS:
            self.fail("where needs a comparison first, as in where(x <= 5, a, b)")
        comparison, right = self.take().text, self.argument(depth)
        conditions = tuple(
            f"{left} {sign} {right}" for sign in (comparison, _OPPOSITES[comparison])
        )
        self.apply(Where(comparison, conditions, self.other_arguments("where", 3, depth)), 4)

    def linspace(self, depth: int) -> None:
        self.other_arguments("linspace", 3, depth)
        count = self.program.pop()
        if not (isinstance(count, float) and count.is_integer() and 1 <= count <= MAX_ELEMENTS):
            self.fail(f"linspace takes its count last, as a whole number of 1 to {MAX_ELEMENTS:,}")
        self.program.append((Linspace(int(count)), 2))

    def choice(self, name: str, depth: int) -> None:
        """The arguments of min or max, in pairs, so that the stack never holds them all."""
        first: str | None = self.argument(depth)
        while self.next.text == ",":
            self.take()
            self.apply(Choice(name == "min", (first, self.argument(depth))), 2)
            first = None
        self.expect(")")
        if first is not None:
            self.program.append((Reduction(name, first), 1))

    def function_name(self, spelling: str) -> str:
        name = spelling.lower()
        every = [*FUNCTIONS, "min", "max", "sum", "where", "interp", "linspace"]
        name = "normcdf" if spelling in ("Phi", "Φ") else _ALIASES.get(name.replace("_", ""), name)
        if name in every or (name == "pi" and self.tokens[self.position + 1].text == ")"):
            return name
        if spelling in self.names:
            self.fail(f"{spelling} is not a function; to multiply, write {spelling}*(...)")
        if name in ("phi", "φ"):
            self.fail(f"{spelling} could be a density; the standard normal cdf is Phi, or normcdf")
        raise ProblemError(unknown("function", spelling, every))

    def table(self, depth: int) -> None:
        """The rest of interp(x, [x1, x2, …], [y1, y2, …])."""
        columns = []
        for _ in "xy":
            if [token.text for token in self.tokens[self.position : self.position + 2]] != [
                ",",
                "[",
            ]:
                self.fail("write a table as in interp(x, [0, 10, 20], [1.0, 0.8, 0.5])")
            self.take()
            start = len(self.program)
            while self.next.text == ("," if len(self.program) > start else "["):
                self.take()
                self.sum(depth)
            self.expect("]")
            columns.append(self.program[start:])
            del self.program[start:]
        self.expect(")")
        x, y = columns
        if not all(isinstance(step, float) for step in x + y) or not len(x) == len(y) > 1:
            self.fail("a table needs two lists of numbers, of one length")
        if not (np.diff(x) > 0).all():
            self.fail("a table's first list must increase")
        self.apply(functools.partial(np.interp, xp=x, fp=y), 1)

    def apply(self, function: Callable[..., Any], arity: int) -> None:
        """Append an operation, or do it now if its operands are all numbers."""
        operands = self.program[-arity:]
        if all(isinstance(operand, float) for operand in operands):
            del self.program[-arity:]
            with np.errstate(all="ignore"):
                self.push_number(np.float64(function(*operands)))
        else:
            self.program.append((function, arity))

    def push_number(self, number: np.float64) -> None:
        if not np.isfinite(number):
            self.fail("a constant part of the expression overflows or is undefined")
        self.program.append(number)

    def expect(self, text: str) -> None:
        token, before = self.next, self.tokens[self.position - 1]
        if token.text == text:
            self.take()
        elif token.text == "," and before.kind == self.tokens[self.position + 1].kind == "number":
            self.fail("a decimal comma? Write numbers with a point, as in 1.5")
        elif token.text == ";":
            self.fail("separate arguments with commas, not semicolons")
        elif token.text in _COMPARISONS or token.text == "=":
            self.fail(f"found {token.text!r}; write g alone, such as R - S, where g <= 0 fails")
        elif token.kind in ("number", "name") or token.text == "(":
            self.fail(f"an operator, such as *, is missing before {self.found()}")
        else:
            self.fail(f"expected {repr(text) if text else 'an operator'} but found {self.found()}")

    def found(self) -> str:
        return shorten(self.next.text) if self.next.text else "the end"

    def fail(self, cause: str) -> NoReturn:
        start = self.next.start
        raise ProblemError(f"{cause}, near {self.text[max(0, start - 20) : start + 12].strip()!r}")
