"""The likelihood of the evidence at a point: L = exp(−|r|²/2) where every margin is positive.

r has each reading's error in its own standard deviations. So a measurement and a condition differ
only in the factor that they give to a sample (Straub 2011).
"""

import math
from collections.abc import Sequence

import numpy as np

from relia.evaluation.account import Account
from relia.expressions.evidence import Observation
from relia.problem.evaluator import Evaluator
from relia.records import Array

_LEAST_MARGIN = 1e-300  # makes a margin of 0 positive, where equality is allowed


class Likelihood:
    """Evidence that reads no output of a model `is_free`: its evaluations are not calls."""

    def __init__(self, evaluator: Evaluator, only: Sequence[Observation] = ()) -> None:
        self.problem = problem = evaluator.problem
        self.observations = list(only or problem.evidence.observations)
        self._formulas = [one.formula for one in self.observations]
        reads_model = any(formula.outputs for formula in self._formulas)
        self.is_free = not reads_model or bool(problem.emulator)
        self.evaluator = evaluator
        if self.is_free:
            alone = problem if reads_model else problem.with_mode(self._formulas[0])
            self.evaluator = Evaluator(alone, Account())
        self.directions = problem.directions({n for f in self._formulas for n in f.variables})
        self.readings = sum(len(one.values) for one in self.observations)
        self.has_conditions = not all(one.values for one in self.observations)

    @property
    def left(self) -> float:
        return self.evaluator.account.left

    def predicted(self, u: Array) -> list[Array]:
        """What each observation's formula gives, with a row for each point."""
        widths = [len(formula.elements) or 1 for formula in self._formulas]
        return np.split(self.evaluator.modes(u, self._formulas), np.cumsum(widths)[:-1], axis=1)

    def terms(self, u: Array) -> Array:
        """For each point, the errors of the `readings` and then the margins."""
        errors, margins = [], []
        for one, found in zip(self.observations, self.predicted(u), strict=True):
            if one.values:
                errors.append((found - one.values) / one.stds)
            else:
                margins.append(found + _LEAST_MARGIN * (not one.is_strict))
        return np.hstack([*errors, *margins])

    def log(self, u: Array) -> Array:
        """What is undefined at a point cannot have been observed there."""
        errors, margins = np.split(self.terms(u), [self.readings], axis=1)
        logs = np.where((margins > 0).all(axis=1), -np.square(errors).sum(axis=1) / 2, -math.inf)
        return np.where(np.isnan(logs), -math.inf, logs)
