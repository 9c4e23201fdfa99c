"""From independent standard normals u to physical variables x: z = L u, then x_i = x_i(z_i).

Both transforms have this form. Nataf keeps each marginal law; the third-moment transform replaces
it by a quadratic in z with the same three moments. They differ in how the correlation of x is
turned into that of z. A conditional law is x_i(z_i) given the values of other variables.

The elements of fields come last. L is a Cholesky factor up to them, and from there on it may have
fewer columns than rows; see fields.py.
"""

import copy
import functools
import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import scipy
from numpy.polynomial import polynomial
from scipy import linalg, special
from scipy.linalg import lapack

from relia.errors import ProblemError, listed, unknown
from relia.joint.definite import failing_size, mended
from relia.joint.fields import field_rows
from relia.joint.hermite import ORDERS, hermite_series
from relia.joint.pairs import nataf_correlation, third_moment_correlation
from relia.laws.common import Normal
from relia.laws.conditional import Conditional, in_order
from relia.laws.discrete import Discrete
from relia.laws.law import Distribution
from relia.laws.moments import Moments
from relia.records import Array

KINDS = ("nataf", "third-moment")
# Under a normal copula each of these gives the normals' correlation, and back, whatever the laws.
_RANK_TYPES: dict[str, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
    "spearman": (lambda r: 2 * np.sin(np.pi * r / 6), lambda r: 6 / np.pi * np.arcsin(r / 2)),
    "kendall": (lambda r: np.sin(np.pi * r / 2), lambda r: 2 / np.pi * np.arcsin(r)),
    "normal": (lambda r: r, lambda r: r),
}
_INDEFINITE = "the correlation matrix is not positive definite in normal space"
_SERIES_ERROR = 1e-6  # so near to 1, a correlation is the same in normal space
_STEP = 1e-4  # in z, of central differences
_SAMPLE_NUMBERS, _LEAST_SAMPLE = 2**18, 2**12  # moments to about four digits, in little memory


class Transform:
    """The map x(u) of the given random variables with the matrix `correlation`."""

    def __init__(
        self,
        laws: Mapping[str, Distribution],
        correlation: Array,
        kind: str,
        correlation_type: str = "pearson",
        in_fields: int = 0,
    ) -> None:
        if not isinstance(correlation_type, str) or correlation_type not in (
            "pearson",
            *_RANK_TYPES,
        ):
            raise ProblemError(
                "correlation_type: " + unknown("type", correlation_type, ["pearson", *_RANK_TYPES])
            )
        self._rank = _RANK_TYPES.get(correlation_type)
        self._is_conditional = any(isinstance(law, Conditional) for law in laws.values())
        position = {name: i for i, name in enumerate(laws)}
        self._order = [position[name] for name in in_order(laws)]
        if kind not in KINDS:
            raise ProblemError("transform: " + unknown("transform", kind, KINDS))
        self._kind, self._names, self._correlation = kind, list(laws), correlation
        in_place = {law: self.marginal(name, law) for name, law in laws.items()}
        self.marginals = [in_place[law] for law in laws.values()]
        self._known_series: dict[Distribution, Array] = {}
        self._leading, self.normal_correlation = len(laws) - in_fields, self._normal_correlation()
        self.adjustment = self._factorise()
        for i, law in enumerate(self.marginals):
            if isinstance(law, Conditional):
                x = self.sample[:, i][np.isfinite(self.sample[:, i])]
                law.unmodified_moments = float(x.mean()), float(x.std())

    def marginal(self, name: str, law: Distribution) -> Distribution:
        """What this kind of transform puts in the law's place."""
        if self._kind == "nataf":
            return law
        try:
            if isinstance(law, Conditional | Discrete):
                raise ProblemError(
                    "the third-moment transform takes no conditional or discrete law"
                )
            return Moments(law.mean, law.std, law.skewness)
        except ProblemError as error:
            raise ProblemError(f'variables.{name}: {error}; use transform "nataf"') from None

    def restricted(self, kept: list[int]) -> "Transform":
        """The map of these variables alone, which must include all that their laws are given."""
        part, block = copy.copy(self), np.ix_(kept, kept)
        for cached in ("sample", "_runs", "_field_axes"):
            vars(part).pop(cached, None)
        part._names = [self._names[i] for i in kept]
        part.marginals = [self.marginals[i] for i in kept]
        position = {i: k for k, i in enumerate(kept)}
        part._order = [position[i] for i in self._order if i in position]
        part._correlation = self._correlation[block]
        part.normal_correlation = self.normal_correlation[block]
        part._leading = sum(i < self._leading for i in kept)
        part._factorise()  # a block of a barely definite matrix may fail by round-off
        return part

    @property
    def is_reduced(self) -> bool:
        """Whether u has fewer coordinates than x."""
        return self.cholesky.shape[1] < len(self._names)

    def solve(self, z: Array, transposed: bool = False) -> Array:
        """The least u with L u = z. `transposed`, it takes slopes in u to a gradient in z."""
        factor = self.cholesky.T if transposed else self.cholesky
        found = np.linalg.lstsq(factor, z)[0] if self.is_reduced else np.linalg.solve(factor, z)
        return np.asarray(found, dtype=float)

    def loadings(self, alpha: Array) -> Array:
        """The gradient in z. A field keeps its length in u instead, which no mesh changes."""
        if not self.correlated:
            return alpha.copy()
        k = self._leading
        first = linalg.solve_triangular(self.cholesky[:k, :k], alpha[:k], trans="T", lower=True)
        return np.append(first, self._field_axes @ alpha[k:])

    def carried(self, u: Array, source: "Transform") -> Array:
        """The like point here, of one in a variant whose fields may have other directions."""
        if (k := self._leading) == len(self._names) or source is self:
            return u
        return np.append(u[:k], source._field_axes @ u[k:] @ self._field_axes)

    @functools.cached_property
    def _field_axes(self) -> Array:
        """The orthonormal columns nearest to the fields' own; they favour neither end."""
        block = self.cholesky[self._leading :, self._leading :]
        left, _, right = np.linalg.svd(block, full_matrices=False)
        return np.asarray(left @ right)

    def to_physical(self, u: Array) -> Array:
        """x for each u along the last axis."""
        z = u @ self.cholesky.T if self.correlated else u
        return self.from_normals(z)

    def to_standard(self, x: Array) -> Array:
        """u for one x; not finite if x is outside the support."""
        z = np.hstack([law.to_normal(x_i) for law, x_i in zip(self.laws_at(x), x, strict=True)])
        return self.solve(z) if self.correlated else np.asarray(z, dtype=float)

    def laws_at(self, x: Array) -> list[Distribution]:
        """The marginals, with each conditional law given the values at the one point x."""
        values = dict(zip(self._names, x[:, None], strict=True)) if self._is_conditional else {}
        return [law.at(values) if isinstance(law, Conditional) else law for law in self.marginals]

    def linearised(self, u: Array) -> tuple[Array, Array]:
        """x and ∂x_i/∂z_i at one point. Without conditional laws, dx/du is diag(slopes) L."""
        z = self.cholesky @ u if self.correlated else u
        if self._is_conditional:
            return self.from_normals(z), np.diag(self._jacobian(z))
        below, x, above = self.from_normals(np.array([z - _STEP, z, z + _STEP]))
        return x, (above - below) / (2 * _STEP)

    def gradient_in_u(self, u: Array, in_x: Array) -> Array:
        if self._is_conditional:
            return self._jacobian(self.cholesky @ u) @ in_x @ self.cholesky
        return (in_x * self.linearised(u)[1]) @ self.cholesky

    def with_ancestors(self, names: Iterable[str]) -> set[str]:
        """These variables, and all that their laws are given."""
        found = set(names)
        for i in reversed(self._order):
            if self._names[i] in found:
                found |= getattr(self.marginals[i], "parents", set())
        return found

    @functools.cached_property
    def sample(self) -> Array:
        """A fixed quasi-random sample of x, for the laws that only their parents' values define."""
        size = max(_LEAST_SAMPLE, _SAMPLE_NUMBERS >> len(self._names).bit_length())
        engine = scipy.stats.qmc.Sobol(self.cholesky.shape[1], rng=0)
        return self.to_physical(special.ndtri(engine.random(size)))

    def _jacobian(self, z: Array) -> Array:
        """∂x_j/∂z_i in row i."""
        offsets = _STEP * np.eye(len(z))
        return (self.from_normals(z + offsets) - self.from_normals(z - offsets)) / (2 * _STEP)

    def correlation_change(self, i: int, marginal: Distribution) -> Array:
        """How row i of `normal_correlation` would move with this marginal, to first order.

        ρ = Σ a_k b_k ρ_z^k stays fixed, so dρ_z = −Σ da_k b_k ρ_z^k / Σ k a_k b_k ρ_z^(k−1).
        """
        change = np.zeros(len(self.marginals))
        row = self._correlation[i] * (not self._rank)  # ranks do not depend on the marginals
        if partners := [j for j in np.flatnonzero(row).tolist() if j != i]:
            own, moved = self._series(i), self._series(i, marginal)
            rho = self.normal_correlation[i, partners, None]
            powers = np.vander(rho[:, 0], len(ORDERS) - 1, increasing=True)
            terms = np.array([self._series(j)[1:] for j in partners]) * powers
            change[partners] = (rho * terms) @ (own - moved)[1:] / (terms @ (ORDERS * own)[1:])
        return change

    def from_normals(self, z: Array) -> Array:
        x = np.empty(z.shape, order="F")  # each variable contiguous, as the limit state reads them
        with np.errstate(all="ignore"):
            for law, run, parents in self._runs:
                own = z[..., run]
                if isinstance(law, Conditional):  # as arrays, so that an impossible law gives NaN
                    copies = len(self._names[run])
                    law = law.at({n: np.tile(x[..., j].ravel("F"), copies) for n, j in parents})
                x[..., run] = law.from_normal(own.ravel("F")).reshape(own.shape, order="F")
        return x

    @functools.cached_property
    def _runs(self) -> list[tuple[Distribution, slice, list[tuple[str, int]]]]:
        """Neighbours with one law, as in an array, are mapped at once, and after their parents."""
        position, runs = {name: i for i, name in enumerate(self._names)}, []
        for law, same in itertools.groupby(range(len(position)), self.marginals.__getitem__):
            members = list(same)
            parents = [(name, position[name]) for name in getattr(law, "parents", ())]
            runs.append((law, slice(members[0], members[-1] + 1), parents))
        turn = np.argsort(self._order)
        return sorted(runs, key=lambda run: turn[run[1]].min())

    def _series(self, i: int, instead: Distribution | None = None) -> Array:
        if (law := instead or self.marginals[i]) not in self._known_series:
            self._known_series[law] = hermite_series(self._names[i], law)
        return self._known_series[law]

    def _normal_correlation(self) -> Array:
        """A field has one law and few coefficients, so each is worked out once."""
        names, laws, correlation = self._names, self.marginals, self._correlation
        normal, known = np.eye(len(names)), dict[tuple[Any, ...], float]()
        for i, row in enumerate(np.triu(correlation, 1)):
            for j in np.flatnonzero(row).tolist():
                if (pair := (laws[i], laws[j], float(row[j]))) not in known:
                    known[pair] = self._between_normals(i, j, pair[2])
                normal[i, j] = normal[j, i] = known[pair]
        return normal

    def _between_normals(self, i: int, j: int, rho: float) -> float:
        names, first, second = self._names, self.marginals[i], self.marginals[j]
        try:
            _check_correlatable({names[i]: first, names[j]: second})
            if self._rank:
                return float(self._rank[0](rho))
            if all(isinstance(law, Normal) and not law.is_modified for law in (first, second)):
                return rho
            if first is second and rho > 1 - _SERIES_ERROR:
                return rho
            if isinstance(first, Moments) and isinstance(second, Moments):
                return third_moment_correlation(first, second, rho)
            return nataf_correlation(self._series(i) * self._series(j), rho)
        except ProblemError as error:
            raise ProblemError(f"correlation of {names[i]} and {names[j]}: {error}") from None

    def _factorise(self) -> str:
        """Set L, and say what had to be adjusted for it."""
        k, normal = self._leading, self.normal_correlation
        self.correlated, self.cholesky = bool(np.triu(normal, 1).any()), normal
        if not self.correlated:
            return ""
        adjusted = self._adjust() if k else ""
        self.cholesky = self._cholesky() if k else normal[:0, :0]
        if k < len(normal):
            rows, in_fields = field_rows(normal, self.cholesky, self._names)
            self.cholesky = np.vstack([self.cholesky @ np.eye(k, rows.shape[1]), rows])
            self.normal_correlation = self.cholesky @ self.cholesky.T
            adjusted = f"{adjusted} {in_fields}".strip()
        return adjusted

    def _adjust(self) -> str:
        """Mend each group of correlated variables that needs and allows it, and say so."""
        scalars = np.s_[: self._leading, : self._leading]
        normal = self.normal_correlation[scalars]
        if not failing_size(normal):
            return ""
        changes = np.zeros_like(normal)
        count, groups = scipy.sparse.csgraph.connected_components(self._correlation[scalars] != 0)
        for group in range(count):
            members = np.flatnonzero(groups == group)
            block = np.ix_(members, members)
            if not (size := failing_size(normal[block])):
                continue
            if (valid := mended(self._correlation[block], normal[block])) is None:
                leading = np.ix_(members[:size], members[:size])
                if mended(self._correlation[leading], normal[leading]) is None:
                    return ""  # `_cholesky` stops at the contradiction itself, and names it
                weights = abs(np.linalg.eigh(normal[block])[1][:, 0])  # in the negative variance
                suspects = [self._names[k] for k in sorted(members[weights.argsort()[-4:]])]
                raise ProblemError(
                    f"correlation of {listed(suspects)}: {_INDEFINITE}, by more than rounding "
                    "explains; check these variables' coefficients first"
                )
            changes[block], normal[block] = abs(valid - normal[block]), valid
        names = [self._names[i] for i in np.flatnonzero(changes.any(axis=0))]
        i, j = np.unravel_index(changes.argmax(), changes.shape)
        return (
            f"The correlations of {listed(names)} are not quite positive definite in normal space, "
            "as happens when a smooth field's are rounded. They were adjusted there to a valid "
            f"matrix, each by at most {changes.max():.2g} (for {self._names[i]} and "
            f"{self._names[j]})."
        )

    def _cholesky(self) -> Array:
        names, normal = self._names, self.normal_correlation[: self._leading, : self._leading]
        factor, failed_at = lapack.dpotrf(normal, lower=True)
        if not failed_at:
            return np.asarray(factor)
        # Row j is the first that the rows above cannot carry. Say what one of its entries could be:
        # the row r must keep r' P r < 1, with P the inverse of the block above.
        j = failed_at - 1
        precision, row = np.linalg.inv(normal[:j, :j]), normal[j, :j]
        centres = row - precision @ row / np.diag(precision)
        slack = 1 - row @ precision @ row + np.diag(precision) * (row - centres) ** 2
        if not (slack > 0).any():
            partners = ", ".join(names[i] for i in np.flatnonzero(row)[:8])
            raise ProblemError(
                f"correlation of {names[j]} with {partners}: {_INDEFINITE}; weaken them"
            )
        i = np.flatnonzero(slack > 0)[-1]
        bounds = centres[i] + np.array([-1, 1]) * math.sqrt(slack[i] / precision[i, i])
        between = np.linspace(bounds[0], bounds[1], 101)
        reach = (
            self._rank[1](between)
            if self._rank
            else polynomial.polyval(between, self._series(i) * self._series(j))
        )
        raise ProblemError(
            f"correlation of {names[i]} and {names[j]}: {_INDEFINITE}; given the other "
            f"correlations, the attainable range is {reach.min():.4f} to {reach.max():.4f}"
        )


def _check_correlatable(laws: Mapping[str, Distribution]) -> None:
    for name, law in laws.items():
        if isinstance(law, Conditional):
            raise ProblemError(
                f"{name} is given other variables, so put that dependence in its parameters"
            )
        if isinstance(law, Discrete):
            raise ProblemError(
                f"{name} is discrete; let the other's parameters depend on it instead"
            )
