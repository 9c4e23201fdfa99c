"""Runs that failed where the surrogate holds the structure safe, and so no audit goes."""

import numpy as np

from relia.probability.surrogate.audit import Audits, Verdict
from relia.probability.surrogate.pool import REACH, SMALL_POOL, as_problem, pool_of
from relia.probability.surrogate.response import Belief, Response
from relia.problem.evaluator import Evaluator
from relia.records import Mask

_ROUGH = 4.0  # a factor; about the upper end for pass or fail in a hundred runs


def reported(audits: Audits, belief: Belief, on_nan: str) -> tuple[Verdict, list[str]]:
    """The audits' verdict and remarks, with what such runs may hide."""
    (verdict, remarks), is_failed = audits.reported(on_nan), np.isnan(belief.g)
    if not (is_unaudited := is_failed & (belief.index(belief.u) >= REACH)).any():
        return verdict, remarks
    chance = _chance(belief, ~is_failed | is_unaudited)
    failed = f"{is_unaudited.sum()} run(s) gave no value where the surrogate sees no failure."
    if on_nan == "fail":
        high = min(1.0, verdict.high + _ROUGH * chance)
        verdict = verdict._replace(pf=min(1.0, verdict.pf + chance), high=high)
        return verdict, [
            *remarks,
            f"{failed} Such points add roughly {chance:.0e} to this Pf.",
        ]
    warning = (
        f"Warning: {failed} If the structure fails at such points, add roughly {chance:.0e} to "
        "Pf; the interval leaves that out."
    )
    return verdict, [*remarks, warning]


def _chance(belief: Belief, rows: Mask) -> float:
    """That a run fails, from a surrogate of pass or fail."""
    passing = Response(Evaluator(as_problem(belief, 0.0, belief.gate)))
    u, signs = belief.u[rows], np.where(np.isnan(belief.g[rows]), -1.0, 1.0)
    passing.add(np.vstack([0 * u[:1], u]), np.append(1.0, signs))
    passing.fit(np.nan)
    pool = pool_of(passing, np.random.default_rng(0), SMALL_POOL, None)
    return pool.pf if pool else 0.0
