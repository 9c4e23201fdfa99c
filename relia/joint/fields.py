"""The normals of correlated arrays, in the directions that carry their variance.

A smooth field's matrix is singular to working precision. Its eigenvectors (the discrete
Karhunen-Loève expansion) give it from a few standard normals, however fine the mesh.
"""

import numpy as np
import scipy

from relia.errors import ProblemError, listed
from relia.expressions.arrays import array_name
from relia.records import Array

_LOST_VARIANCE = 1e-8  # of the whole; even the differences of neighbours keep theirs
# Changes of a coefficient. Skewed laws bend a smooth field's Pearson correlations out of reach.
_UNNOTICED, _MOST_CHANGE = 5e-3, 0.05


def field_rows(normal: Array, leading: Array, names: list[str]) -> tuple[Array, str]:
    """The last rows of an F with F Fᵀ = `normal`, and a warning if that had to change.

    `leading` is the Cholesky factor of the variables before the fields.
    """
    k = len(leading)
    explained = np.linalg.solve(leading, normal[:k, k:]).T if k else normal[:, :0]
    rest, blocks = normal[k:, k:] - explained @ explained.T, [explained]
    count, groups = scipy.sparse.csgraph.connected_components(rest != 0)
    for members in (np.flatnonzero(groups == group) for group in range(count)):
        root = _root(rest[np.ix_(members, members)])
        blocks.append(np.zeros((len(rest), root.shape[1])))
        blocks[-1][members] = root
    rows = np.hstack(blocks)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)  # each law stays exactly as it was given
    changes = np.abs(np.hstack([rows[:, :k] @ leading.T, rows @ rows.T]) - normal[k:]).max(axis=1)
    changed = [array_name(names[k + i]) for i in np.flatnonzero(changes > _UNNOTICED)]
    fields, most = listed([*dict.fromkeys(changed)]), changes.max()
    if most > _MOST_CHANGE:
        raise ProblemError(
            f"correlation of {fields}: the matrix is not positive definite in normal space, and "
            f"a valid one would differ by {most:.2g}. Use a function such as exp(-lag/6) or "
            'exp(-(lag/6)^2), and for a skewed law correlation_type = "normal"'
        )
    warning = (
        f"The correlations of {fields} are not quite positive definite in normal space. They were "
        f"adjusted there to a valid matrix, each by at most {most:.2g}."
    )
    return rows, warning * bool(changed)


def _root(covariance: Array) -> Array:
    """Signs and ties are settled, so that every machine works in the same directions."""
    variances, axes = (part[..., ::-1] for part in np.linalg.eigh(covariance))
    remaining = np.cumsum(np.maximum(variances[::-1], 0))[::-1]
    kept = remaining > _LOST_VARIANCE * remaining[0]
    if kept.all():
        return np.asarray(np.linalg.cholesky(covariance))
    return (axes * np.where(axes[0] < 0, -1, 1))[:, kept] * np.sqrt(variances[kept])
