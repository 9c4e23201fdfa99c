"""Mending a correlation matrix that is singular, or that rounding has made indefinite."""

import numpy as np
from scipy.linalg import lapack

from relia.records import Array

# Coefficients count as given to two decimals at least: 0.9 is 0.90, not anything from 0.85 up.
_DECIMALS = range(2, 7)
_SINGLE_PRECISION = 1e-7
# Solving with the Cholesky factor then magnifies an error 1,000 times at most.
_LEAST_EIGENVALUE = 1e-6
_MOST_NUGGET = 1e-4  # independent variance; steadies importance factors, and hardly moves β
_MOST_CHANGE = 0.01  # in normal space, which stretches the rounding of two decimals up to twice
_MARGIN, _ROUNDS = 1.25, 50  # projections only approach their limit; 150 variables need 15 rounds


def failing_size(matrix: Array) -> int:
    """Of the first leading block that is not positive definite; 0 if there is none."""
    return int(lapack.dpotrf(matrix, lower=True)[1])


def mended(given: Array, normal: Array) -> Array | None:
    """A definite matrix near `normal`, the normals' correlation for the coefficients `given`.

    None if those contradict each other beyond their digits, or no normal copula comes near them.
    """
    rounding = _rounding(given)
    if not _nearest(given, rounding)[1]:
        return None
    nugget = min(rounding / 2, _MOST_NUGGET)
    valid = (1 - nugget) * _nearest(normal, rounding)[0] + nugget * np.eye(len(normal))
    return valid if abs(valid - normal).max() <= _MOST_CHANGE else None


def _rounding(matrix: Array) -> float:
    """Half a unit of the last decimal. Small coefficients may show more, as 0.0347 beside 0.973."""
    sizes = abs(matrix[np.triu_indices_from(matrix, 1)])
    large = sizes[sizes >= 0.1] if sizes.max() >= 0.1 else sizes
    fitting = (d for d in _DECIMALS if abs(large.round(d) - large).max() < _SINGLE_PRECISION)
    return 0.5 * 10.0 ** -next(fitting, _DECIMALS[-1])


def _nearest(matrix: Array, rounding: float) -> tuple[Array, bool]:
    """By alternating projections, a definite matrix, and whether it is within the rounding."""
    trial, slack = matrix, rounding * (1 - np.eye(len(matrix)))
    for _ in range(_ROUNDS):
        values, vectors = np.linalg.eigh(trial)
        root = vectors * np.sqrt(np.maximum(values, _LEAST_EIGENVALUE))
        unit = root / np.linalg.norm(root, axis=1, keepdims=True)
        valid = unit @ unit.T
        if abs(valid - matrix).max() <= _MARGIN * rounding + 3 * _LEAST_EIGENVALUE:
            return valid, True
        trial = np.clip(root @ root.T, matrix - slack, matrix + slack)
    return valid, False
