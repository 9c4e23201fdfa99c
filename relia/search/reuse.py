"""Building on a design point, which is refused unless the search converged on this problem."""

import numpy as np

from relia.errors import ProblemError, shorten
from relia.problem.evaluator import Evaluator
from relia.problem.problem import Problem
from relia.search.design_point import find
from relia.search.result import FormResult


def given_or_found(evaluator: Evaluator, design: FormResult | None) -> FormResult:
    if design is None:
        design = find(evaluator)
    return checked_design(evaluator.problem, design)


def checked_design(problem: Problem, design: FormResult) -> FormResult:
    if not isinstance(design, FormResult):
        raise ProblemError(f"design must be a result of relia.form, not {shorten(design)}")
    if not design.converged:
        raise ProblemError(
            f"there is no design point to build on: the search did not converge. {design.message}"
        )
    same_variables = list(design.x) == list(problem.scalars) and len(design.u) == problem.dimension
    if not same_variables or not np.allclose(
        list(design.x.values()), list(problem.to_physical(design.u).values()), rtol=1e-9, atol=0
    ):
        raise ProblemError("design belongs to another problem, with other variables")
    return design
