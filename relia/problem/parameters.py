"""A problem with one number changed: a constant such as "A_s", or a parameter such as "R.mean"."""

import copy
from dataclasses import replace
from typing import Any

from relia.errors import ProblemError, finite, shorten, unknown
from relia.expressions.parser import canonical
from relia.joint.arrays import RandomArray, law_of
from relia.laws.discrete import Discrete
from relia.laws.given import in_variable
from relia.laws.law import Distribution
from relia.problem.problem import Problem, check_problem

# A law takes one of each pair, so giving one replaces the other.
_IN_PLACE_OF = {"std": "cov", "cov": "std", "mean": "characteristic", "characteristic": "mean"}


class Parameter:
    """`value` is what the problem has. The rest of a law stays as it was given."""

    def __init__(self, problem: Problem, name: str) -> None:
        check_problem(problem)
        if not isinstance(name, str):
            raise ProblemError(f'name a constant or a parameter, as in "R.mean": {shorten(name)}')
        self.problem, self.name = problem, name
        spelt, _, self._key = name.strip().partition(".")
        variable = {canonical(v): v for v in problem.variables}.get(canonical(spelt))
        if variable is None and spelt in problem.definitions:
            raise ProblemError(f"{spelt} is a definition; only a number in [variables] can vary")
        if variable is None:
            raise ProblemError(unknown("variable", spelt, problem.variables))
        self._variable = variable
        self.value = finite(name, self._current(law_of(problem.variables[variable])))

    def at(self, value: float) -> Problem:
        """The problem at this value. It shares the cache, which goes by the model's inputs."""
        problem, variable, value = self.problem, self._variable, finite(self.name, value)
        law = law_of(whole := problem.variables[variable])
        if isinstance(law, Distribution):
            try:
                moved = self._law_at(law, value)
            except ProblemError as error:
                raise in_variable(f"variables.{variable}", error) from None
            moved.doubt = law.doubt
            new = replace(whole, law=moved) if isinstance(whole, RandomArray) else moved
            variables = problem.variables | {variable: new}
        else:
            variables = problem.variables | {variable: value}
        if self._key or problem.laws_have_expressions:
            changed = problem.replace(variables=variables)
        else:  # nothing has to be worked out again
            changed = copy.copy(problem)
            changed.variables, changed.constants = variables, problem.constants | {variable: value}
            changed.scalars = problem.scalars | {variable: value}
        changed.cache, changed.emulator = problem.cache, problem.emulator
        changed = changed.with_output() if problem.model else changed
        if problem.first_outputs and not changed.first_outputs:
            changed.learn_outputs(problem.first_outputs)
        return changed

    def _current(self, law: Any) -> Any:
        variable, key = self._variable, self._key
        if isinstance(law, tuple):
            raise ProblemError(f"{variable} is a list; to vary it, multiply it by a constant")
        if not isinstance(law, Distribution):
            if key:
                raise ProblemError(f"{variable} is a constant; name it alone, not {self.name!r}")
            return law
        if isinstance(law, Discrete):
            raise ProblemError(f"{variable} is discrete, and has no parameter to vary")
        if not key:
            raise ProblemError(f"{variable} is random; name a parameter, as in {variable}.mean")
        if key in law.expressions:
            raise ProblemError(f"{self.name} is an expression; vary a constant in it instead")
        known = dict(law.given)
        if not law.expressions:
            mean, std = law.unmodified_moments
            known = {"mean": mean, "std": std} | ({"cov": std / abs(mean)} if mean else {}) | known
            if law.characteristic is not None and "mean" in law.given:
                known["characteristic"] = law.characteristic
        if key not in known:
            raise ProblemError(f"variables.{variable}: {unknown('parameter', key, known)}")
        return known[key]

    def _law_at(self, law: Distribution, value: float) -> Distribution:
        key, given = self._key, law.given
        if key in given or _IN_PLACE_OF[key] in given:
            kept = {k: v for k, v in given.items() if k != _IN_PLACE_OF.get(key)}
            return law.like(kept | {key: value})
        mean, std = law.unmodified_moments
        if key != "mean" and value <= 0:
            raise ProblemError(f"{key} must be positive, not {value:g}")
        moments = {"mean": (value, std), "std": (mean, value), "cov": (mean, value * abs(mean))}
        return law.with_moments(*moments[key])
