"""What has been evaluated, and what that says of g elsewhere.

An expression gives the value of each of its modes at every call, so each gets a model of its own.
A black box has one.
"""

from abc import ABC, abstractmethod

import numpy as np

from relia.probability.surrogate.features import Features
from relia.probability.surrogate.mode_model import ModeModel, spread_over
from relia.probability.surrogate.process import Inputs
from relia.problem.evaluator import Evaluator
from relia.problem.problem import Problem
from relia.problem.system import Gate, system_of
from relia.records import Array

MOST_POINTS = 400  # in a process, which bounds its time and memory
_MOST_KNOWN_MODES = 16  # more are modelled as a black box
_MOST_FITTED = 240  # points that one mode's parameters are fitted to; fewer for several


class Belief(ABC):
    """A mean and a standard deviation for each mode, and the points `u` where `g` is known."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.gate = problem, Gate(True, (0,))
        self.u, self.g = np.empty((0, problem.dimension)), np.empty(0)

    @property
    def parts(self) -> list[Gate]:
        """Of the system, each of which fails it."""
        gate = self.gate
        return [Gate(True, (part,)) for part in gate.parts] if gate.series else [gate]

    def lowest(self, u: Array, deviations: float, gate: Gate) -> Array:
        """What g may be, if each mode lies so many standard deviations below its mean."""
        mean, std = self._predict(u, gate.modes)
        return np.asarray(gate.value(mean - deviations * std))

    def index(self, u: Array) -> Array:
        """How many standard deviations each point is from failing."""
        return np.asarray(self.gate.value(np.divide(*self._predict(u, self.gate.modes))))

    def centres(self, u: Array) -> Array:
        """Of failure regions too many to find by clustering the failing points `u`."""
        return u[:0]

    @abstractmethod
    def _predict(self, u: Array, modes: list[int]) -> tuple[Array, Array]:
        """A column for every mode, of which only these need be right."""


class Response(Belief):
    """`u` and `g` hold every evaluation.

    `planes` holds the nearest point of each tangent plane that has been measured.
    """

    def __init__(self, evaluator: Evaluator) -> None:
        super().__init__(evaluator.problem)
        self.evaluator = evaluator
        self.features, system = Features(self.problem), system_of(self.problem)
        self.system = system if system and len(system.modes) <= _MOST_KNOWN_MODES else None
        self.planes = np.empty((0, self.problem.dimension))
        self._values = np.empty((0, len(self.system.modes) if self.system else 1))
        self.gate = self.system.gate if self.system else self.gate
        self.models: list[ModeModel] = []

    def evaluate(self, u: Array) -> Array:
        """g at these points, which are kept."""
        if self.system is None:
            return self.add(u, self.evaluator.values(u))
        found = self.evaluator.modes(u, [*self.system.modes, self.system.whole])
        found[np.isnan(found[:, -1])] = np.nan
        return self.add(u, found[:, -1], found[:, :-1])

    def add(self, u: Array, g: Array, modes: Array | None = None) -> Array:
        self.u, self.g = np.vstack([self.u, u]), np.append(self.g, g)
        self._values = np.vstack([self._values, g[:, None] if modes is None else modes])
        return g

    def fit(self, undefined: float) -> None:
        """NaN counts as `undefined`: ±∞, or NaN to leave such points out."""
        self.models = self.models or self._first_models()
        every = np.where(np.isnan(self._values), undefined, self._values)
        known = np.flatnonzero(~np.isnan(every).any(axis=1))
        self._rows = rows = known[spread_over(len(known), MOST_POINTS)]
        inputs = self._inputs(self.u[rows], self.models)
        for model, own, values in zip(self.models, inputs, every[rows].T, strict=True):
            model.fit(own, values, int(_MOST_FITTED / len(self.models) ** 0.4))

    def add_plane(self, nearest: Array) -> None:
        self.planes = np.vstack([self.planes, nearest])
        if self.system is None:
            self.models[0].outdate()

    def _inputs(self, u: Array, models: list[ModeModel]) -> list[Inputs]:
        """Only a black box's trend bends at the planes, since they stand for its hidden modes."""
        planes = self.planes[:0] if self.system else self.planes
        return self.features.of(u, [model.variables for model in models], planes)

    def _first_models(self) -> list[ModeModel]:
        models, every = [], list(range(self.problem.dimension))
        for k, values in enumerate(self._values.T):
            variables = every
            if self.system and not self.problem.mapping.is_reduced:
                variables = self.problem.positions_in(self.system.modes[k])
            sizes = np.abs(values[np.isfinite(values) & (values != 0)])
            models.append(ModeModel(variables, float(np.median(sizes)) if len(sizes) else 1.0))
        return models

    def shortfalls(self) -> Array:
        """Of each exact value of a black box, from what the others predict."""
        drops = np.zeros(len(self.g))
        if self.system is None:
            drops[self._rows] = self.models[0].shortfalls
        return drops

    def _predict(self, u: Array, modes: list[int]) -> tuple[Array, Array]:
        mean, std = np.ones((2, len(u), len(self.models)))
        every = self._inputs(u, [self.models[k] for k in modes])
        for k, inputs in zip(modes, every, strict=True):
            mean[:, k], std[:, k] = self.models[k].predict(inputs)
        return mean, std
