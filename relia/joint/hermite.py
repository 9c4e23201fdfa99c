"""A marginal x(z) as a series of Hermite polynomials, from which correlations follow."""

import functools
import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from relia.errors import ProblemError
from relia.laws.law import Distribution, quietly
from relia.records import Array

ORDERS = np.arange(128)
_MOMENT_TOLERANCE = 2e-4  # in the standardised mean and variance, and so about that in ρ
_REACHES = (8.0, 6.0, 12.0, 37.0)  # in z: short of a law's broken tails, or out to its heavy ones
_FINE_NODES = 1200


def hermite_series(name: str, law: Distribution) -> Array:
    """The coefficients of the standardised x(z) in orthonormal Hermite polynomials.

    SciPy's far tails can be finite nonsense, so a quadrature rule is believed only if it gives
    back the law's mean and variance.
    """
    if not math.isfinite(law.std):
        raise ProblemError(f"{name} has no finite variance, so no Pearson correlation")
    for nodes, weighted_basis in _rules():
        with quietly():
            try:
                standardised = (law.from_normal(nodes) - law.mean) / law.std
            except (ArithmeticError, RuntimeError, ValueError):  # SciPy's root finders give up
                continue
            standardised = np.where(np.isfinite(standardised), standardised, 0.0)
            series, variance = weighted_basis @ standardised, weighted_basis[0] @ standardised**2
        if abs(series[0]) < _MOMENT_TOLERANCE and abs(variance - 1) < _MOMENT_TOLERANCE:
            series[0] = 0.0
            return series
    raise ProblemError(
        f"the quantiles of {name} = {law!r} do not give back its mean and variance, so its "
        "Pearson correlation cannot be matched; its tails are too heavy or inaccurate"
    )


def _rules() -> Iterator[tuple[Array, Array]]:
    yield _rule(None)
    yield from map(_rule, _REACHES)


@functools.cache
def _rule(reach: float | None) -> tuple[Array, Array]:
    """Gauss-Hermite or, for laws that are not smooth, the trapezoidal rule in asinh z."""
    if reach is None:
        nodes, weights = special.roots_hermitenorm(len(ORDERS))
    else:
        nodes = np.sinh(math.asinh(reach) * np.linspace(-1, 1, _FINE_NODES))
        weights = np.exp(-(nodes**2) / 2) * np.hypot(1, nodes)
    orders = ORDERS[:, None]
    basis = special.eval_hermitenorm(orders, nodes) / np.sqrt(special.factorial(orders))
    return nodes, basis * weights / weights.sum()
