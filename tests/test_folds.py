import pytest

import relia
from relia.compendium.resources import paper_problem
from tests.helpers import margin

ANALYSES = [
    relia.form,
    relia.sorm,
    relia.design_points,
    relia.failure_probability,
    relia.importance_sampling,
    relia.line_sampling,
    relia.probability_expectation,
    relia.monte_carlo,
    relia.subset_simulation,
]


@pytest.mark.parametrize("analysis", ANALYSES)
def test_a_result_past_a_fold_says_so(analysis):
    folding = paper_problem("two-exponentials")
    assert "turning point of the third-moment transform of x" in repr(analysis(folding))
    assert "turning point" not in repr(analysis(folding.replace(transform="nataf")))
    assert "turning point" not in repr(analysis(folding.replace(correlation=None)))


def test_each_design_point_names_its_own_variable():
    first, second = relia.design_points(paper_problem("two-exponentials"))
    assert "transform of x2," in first.message and "transform of x1," in second.message


def test_a_variable_that_g_ignores_does_no_harm():
    problem = margin(
        relia.Moments(1, 1, 2), relia.Normal(0, 1), "3 - S", correlation={("R", "S"): -0.7}
    )
    assert "turning point" not in relia.form(problem).message
