"""The correlation of two normals that gives their variables a Pearson correlation."""

import functools
import math

import numpy as np
from scipy import optimize

from relia.errors import ProblemError
from relia.joint.hermite import ORDERS
from relia.laws.moments import Moments
from relia.records import Array


def third_moment_correlation(first: Moments, second: Moments, rho: float) -> float:
    """Dawod and Fadam's Eq. 2.19, rationalised so that it holds at c = 0 too."""
    linear, quadratic = first.b * second.b, 2 * first.c * second.c
    _attaining_bracket(np.array([0, linear, quadratic]), rho)
    return 2 * rho / (linear + math.sqrt(max(0.0, linear**2 + 4 * quadratic * rho)))


def nataf_correlation(coefficients: Array, rho: float) -> float:
    """Solve ρ = Σ a_k b_k ρ_z^k, Mehler's expansion of the Nataf integral."""
    low, high = _attaining_bracket(coefficients, rho)
    powers = np.arange(len(coefficients))
    return float(optimize.brentq(lambda r: coefficients @ r**powers - rho, low, high, xtol=1e-14))


def _attaining_bracket(coefficients: Array, rho: float) -> tuple[float, float]:
    """The ρ_z of least and greatest ρ. Only a quadratic marginal moves them away from ±1."""
    grid, powers = _grid()
    reach = powers[:, : len(coefficients)] @ coefficients
    low, high = reach[:201].argmin(), 200 + reach[200:].argmax()
    if not reach[low] < rho < reach[high]:
        raise ProblemError(
            f"{rho:g} is not attainable with these distributions; "
            f"the attainable range is {reach[low]:.4f} to {reach[high]:.4f}"
        )
    return grid[low], grid[high]


@functools.cache
def _grid() -> tuple[Array, Array]:
    grid = np.linspace(-1, 1, 401)
    return grid, grid[:, None] ** ORDERS
