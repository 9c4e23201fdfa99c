import pytest

from relia.compendium.prose import flaws

FACTS = {"beta": -2.9024, "points": 4, "share": 0.821, "calls": 1650}


@pytest.mark.parametrize(
    ("text", "is_right"),
    [
        ("β = −2.90<!--beta-->.", True),
        ("β = −2.91<!--beta-->.", False),
        ("β = 2.90<!--beta-->.", False),
        ("about −3.1<!--beta-->", True),
        ("about −3.3<!--beta-->", False),
        ("Four<!--points--> points, in 82%<!--share--> of 1,650<!--calls--> calls", True),
        ("three<!--points--> points", False),
        ("three points", False),
        ("it is 2.90", False),
        ("it is $\\beta = 2.90$", False),
        ("5<!--unknown-->", False),
        ("The paper's 2.8404, in Tables 3, 4 and 6, Eqs. 2.4-2.5 of Wang (2020): $x^3 - 18$", True),
    ],
)
def test_numbers_in_prose(text, is_right):
    assert (not list(flaws(text, FACTS, ["β = 2.8404"]))) == is_right
