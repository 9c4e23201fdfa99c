"""From independent standard normals u to physical variables x: z = L u, then x_i = x_i(z_i).

Both transforms have this form. Nataf keeps each marginal law; the third-moment transform replaces
it by a quadratic in z with the same three moments. They differ in how the correlation of x is
turned into that of z.
"""

import functools
import math
from collections.abc import Mapping

import numpy as np
from numpy.polynomial import polynomial
from scipy import optimize
from scipy.linalg import lapack

from relia.model.distributions import Distribution, Lognormal, Moments, Normal
from relia.model.errors import ProblemError, unknown
from relia.model.hermite import ORDERS, hermite_series
from relia.model.records import Array

KINDS = ("nataf", "third-moment")


class Transform:
    """The map x(u) of the given random variables with Pearson correlation matrix `correlation`."""

    def __init__(self, laws: Mapping[str, Distribution], correlation: Array, kind: str) -> None:
        if kind not in KINDS:
            raise ProblemError("transform: " + unknown("transform", kind, KINDS))
        self._kind, self._names, self._correlation = kind, list(laws), correlation
        self.marginals = [self.marginal(name, law) for name, law in laws.items()]
        self._known_series: dict[int, Array] = {}
        self.normal_correlation = self._normal_correlation()
        self.correlated = bool(np.triu(correlation, 1).any())
        self.cholesky = self._cholesky() if self.correlated else self.normal_correlation

    def marginal(self, name: str, law: Distribution) -> Distribution:
        """What this kind of transform puts in the law's place."""
        try:
            return law if self._kind == "nataf" else Moments(law.mean, law.std, law.skewness)
        except ProblemError as error:
            raise ProblemError(f'variables.{name}: {error}; use transform "nataf"') from None

    def to_physical(self, u: Array) -> Array:
        """x for each u along the last axis."""
        z = u @ self.cholesky.T if self.correlated else u
        return self._marginal_values(z)

    def to_standard(self, x: Array) -> Array:
        """u for one x; NaN if x is outside the support."""
        z = np.array([_to_normal(law, x_i) for law, x_i in zip(self.marginals, x, strict=True)])
        return np.linalg.solve(self.cholesky, z) if self.correlated else z

    def linearised(self, u: Array) -> tuple[Array, Array]:
        """x and dx_i/dz_i at one point, so that the Jacobian dx/du is diag(slopes) L."""
        z, step = self.cholesky @ u if self.correlated else u, 1e-4
        below, x, above = self._marginal_values(np.array([z - step, z, z + step]))
        return x, (above - below) / (2 * step)

    def correlation_change(self, i: int, marginal: Distribution) -> Array:
        """How row i of `normal_correlation` would move with this marginal, to first order.

        ρ = Σ a_k b_k ρ_z^k stays fixed, so dρ_z = −Σ da_k b_k ρ_z^k / Σ k a_k b_k ρ_z^(k−1).
        """
        change = np.zeros(len(self.marginals))
        if partners := [j for j in np.flatnonzero(self._correlation[i]).tolist() if j != i]:
            own, moved = self._series(i), hermite_series(self._names[i], marginal)
            rho = self.normal_correlation[i, partners, None]
            terms = np.array([self._series(j)[1:] for j in partners]) * rho ** ORDERS[:-1]
            change[partners] = (rho * terms) @ (own - moved)[1:] / (terms @ (ORDERS * own)[1:])
        return change

    def _marginal_values(self, z: Array) -> Array:
        x = np.empty(z.shape, order="F")  # each variable contiguous, as the limit state reads them
        with np.errstate(all="ignore"):
            for i, law in enumerate(self.marginals):
                x[..., i] = law.from_normal(z[..., i])
        return x

    def _series(self, i: int) -> Array:
        if i not in self._known_series:
            self._known_series[i] = hermite_series(self._names[i], self.marginals[i])
        return self._known_series[i]

    def _normal_correlation(self) -> Array:
        names, laws, correlation = self._names, self.marginals, self._correlation
        normal = np.eye(len(names))
        for i, j in np.argwhere(np.triu(correlation, 1)):
            first, second, rho = laws[i], laws[j], float(correlation[i, j])
            try:
                if isinstance(first, Normal) and isinstance(second, Normal):
                    normal[i, j] = rho
                elif isinstance(first, Moments) and isinstance(second, Moments):
                    normal[i, j] = _third_moment_correlation(first, second, rho)
                else:
                    normal[i, j] = _nataf_correlation(self._series(i) * self._series(j), rho)
            except ProblemError as error:
                raise ProblemError(f"correlation of {names[i]} and {names[j]}: {error}") from None
            normal[j, i] = normal[i, j]
        return normal

    def _cholesky(self) -> Array:
        names, normal = self._names, self.normal_correlation
        factor, failed_at = lapack.dpotrf(normal, lower=True)
        if not failed_at:
            return np.asarray(factor)
        # Row j is the first that the rows above cannot carry. Say what one of its entries could be:
        # the row r must keep r' P r < 1, with P the inverse of the block above.
        j = failed_at - 1
        precision, row = np.linalg.inv(normal[:j, :j]), normal[j, :j]
        centres = row - precision @ row / np.diag(precision)
        slack = 1 - row @ precision @ row + np.diag(precision) * (row - centres) ** 2
        message = "the correlation matrix is not positive definite in normal space"
        if not (slack > 0).any():
            partners = ", ".join(names[i] for i in np.flatnonzero(row)[:8])
            raise ProblemError(f"correlation of {names[j]} with {partners}: {message}; weaken them")
        i = np.flatnonzero(slack > 0)[-1]
        bounds = centres[i] + np.array([-1, 1]) * math.sqrt(slack[i] / precision[i, i])
        series = self._series(i) * self._series(j)
        reach = polynomial.polyval(np.linspace(bounds[0], bounds[1], 101), series)
        raise ProblemError(
            f"correlation of {names[i]} and {names[j]}: {message}; given the other correlations, "
            f"the attainable range is {reach.min():.4f} to {reach.max():.4f}"
        )


def _to_normal(law: Distribution, x: float) -> float:
    """Bracketed outwards from zero, which keeps a quadratic marginal on its rising branch."""

    if isinstance(law, Normal | Lognormal):
        return law.to_normal(x)

    def excess(z: float) -> float:
        return float(law.from_normal(np.array(z))) - x

    side = -np.sign(excess(0.0))
    if side == 0:
        return 0.0
    for reach in side * np.geomspace(0.5, 32, 13):
        if side * excess(reach) >= 0:
            return float(optimize.brentq(excess, 0.0, reach, xtol=1e-15))
    return math.nan


def _third_moment_correlation(first: Moments, second: Moments, rho: float) -> float:
    """Dawod and Fadam's Eq. 2.19, rationalised so that it holds at c = 0 too."""
    linear, quadratic = first.b * second.b, 2 * first.c * second.c
    _attaining_bracket(np.array([0, linear, quadratic]), rho)
    return 2 * rho / (linear + math.sqrt(max(0.0, linear**2 + 4 * quadratic * rho)))


def _nataf_correlation(coefficients: Array, rho: float) -> float:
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
