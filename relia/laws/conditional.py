"""Laws whose parameters are expressions of constants or of other variables.

With other variables this is Rosenblatt's transform: x_i = F⁻¹(Φ(z_i) | the variables it is given).
"""

import graphlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from relia.errors import ProblemError, describe_point, shorten
from relia.expressions.arrays import by_array
from relia.expressions.formula import Formula
from relia.laws.given import in_variable
from relia.laws.law import Distribution


class Conditional(Distribution):
    """A law given its `parents`. Its moments are those over all their values; see `Transform`."""

    def __init__(
        self, law: Distribution, formulas: dict[str, Formula], constants: dict[str, float]
    ) -> None:
        self._law, self._formulas, self._constants = law, formulas, constants
        self.given, self.expressions, self.is_modified = law.given, law.expressions, False
        self.parents = {name for f in formulas.values() for name in f.variables} - set(constants)

    def at(self, values: Mapping[str, Any]) -> Distribution:
        """The law at these values of its parents. Impossible numbers raise; arrays give NaN."""
        known = {name: values[name] for name in self.parents} | self._constants
        with np.errstate(all="ignore"):
            found = {key: np.asarray(formula(**known)) for key, formula in self._formulas.items()}
        return self._law.with_values(**found)

    @property
    def family(self) -> str:
        return self._law.family

    @property
    def characteristic(self) -> None:
        return None

    def __repr__(self) -> str:
        return repr(self._law)


def bound_laws(
    scalars: Mapping[str, Distribution | float],
    definitions: Mapping[str, str | float],
    variables: Mapping[str, Any],
) -> dict[str, Distribution]:
    """The random scalars, with expressions of constants worked out and the rest conditional."""
    constants = {name: v for name, v in scalars.items() if isinstance(v, float)}
    laws = {name: v for name, v in scalars.items() if isinstance(v, Distribution)}
    for name, elements in by_array(laws).items():
        formulas = {}
        for key, text in (law := laws[elements[0]]).expressions.items():
            where = f"variables.{name}.{key}"
            formulas[key] = Formula(text, definitions, variables, where, may_be_array=True)
            if (size := len(formulas[key].elements)) and size != len(elements):
                own = f"has {len(elements)}" if name != elements[0] else "has no count"
                raise ProblemError(
                    f"{where}: {shorten(text)} has {size} elements, but {name} {own}"
                )
        if any(formula.elements for formula in formulas.values()):
            for i, element in enumerate(elements):
                each = {k: f.with_program(f.elements[i]) for k, f in formulas.items() if f.elements}
                laws[element] = Conditional(law, formulas | each, constants)
        elif formulas:
            laws |= dict.fromkeys(elements, Conditional(law, formulas, constants))
    if not any(isinstance(law, Conditional) for law in laws.values()):
        return laws
    medians: dict[str, float] = {}  # a law that is impossible even there is a mistake
    centrals: dict[Distribution, Distribution] = {}  # the elements of an array may share theirs
    for name in in_order(laws):
        if isinstance(law := laws[name], Conditional):
            central = centrals[law] = centrals.get(law) or _checked(name, law, medians)
            laws[name] = law if law.parents else central
            law = central
        medians[name] = float(law.from_normal(np.zeros(1))[0])
    return laws


def in_order(laws: Mapping[str, Distribution]) -> list[str]:
    """Each name after those that its law is given."""
    parents = {name: sorted(getattr(law, "parents", ())) for name, law in laws.items()}
    try:
        return list(graphlib.TopologicalSorter(parents).static_order())
    except graphlib.CycleError as error:
        circle = " -> ".join(reversed(error.args[1]))
        raise ProblemError(f"variables: their parameters go in a circle, {circle}") from None


def _checked(name: str, law: Conditional, medians: Mapping[str, float]) -> Distribution:
    try:
        return law.at(medians)
    except ProblemError as error:
        point = describe_point({parent: medians[parent] for parent in sorted(law.parents)})
        where = f", at the median {point}" if point else ""
        raise in_variable(f"variables.{name}", error, where) from None
