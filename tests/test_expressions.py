import contextlib
import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import relia
from relia.expressions.formula import Formula
from relia.expressions.parser import parse

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=300)


def value(text, **variables):
    with np.errstate(all="ignore"):
        return float(Formula(text, {}, [*variables])(**variables))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -9),
        ("2^x^2", 512),
        ("2**-x", 0.125),
        ("1 - x - 1", -3),
        ("12/x/2", 2),
        ("2*x^2 + 1", 19),
        ("x² − 2×x + x⁻¹·3", 4),
        ("LN(exp(x)) + log10(100)", 5),
        ("min(x, 2, 5) + max(x, 1)", 5),
        ("where(x <= 3, 1, 2) + where(x > 3, 10, 20)", 21),
        ("1.5e1 + .5 + 2.\n + 1_000", 1017.5),
        ("cos(pi) * x", -3),
    ],
)
def test_values(text, expected):
    assert value(text, x=3.0) == pytest.approx(expected)


def test_names_that_mean_something_elsewhere_are_just_names():
    names = {"E": 2.0, "gamma": 4.0, "lambda": 5.0, "σ_y": 7.0, "pi": 11.0, "µ": 13.0, "self": 1.0}
    assert value("E*gamma*lambda*σ_y*pi*μ*self + gamma(gamma)", **names) == 40046


@pytest.mark.parametrize("text", ["where(sqrt(x) < 1, 1, 2)", "min(sqrt(x), 1)", "x^0.5"])
def test_nan_is_never_swallowed(text):
    assert math.isnan(value(text, x=-1.0))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("lod - 1", "unknown variable 'lod'; did you mean 'load'"),
        ("sqr(load)", "did you mean 'sqrt'"),
        ("1,5*load", "decimal comma"),
        ("sqrt(1,5)", "decimal comma"),
        ("2 load", "operator, such as \\*, is missing"),
        ("load(2)", "not a function"),
        ("(load", "expected '\\)'"),
        ("load > 1", "write g alone"),
        ("e^load", "exp"),
        ("9**9**9**9", "overflows"),
        ("(" * 500 + "load" + ")" * 500, "nested more than 100"),
        ("-" * 500 + "load", "nested more than 100"),
        ("load+" * 30_000 + "1", "longer than"),
        ("__import__('os').system('true')", "unknown function"),
        ("load.real", "found '.'"),
        ("[load for load in (1, 2)]", "found '\\['"),
    ],
    ids=lambda text: text[:20],
)
def test_mistakes(text, cause):
    with pytest.raises(relia.ProblemError, match=cause):
        value(text, load=1.0)


def test_a_long_sum_needs_no_deep_recursion():
    assert value("+".join(["x"] * 20_000), x=1.0) == 20_000


def test_definitions_may_come_in_any_order_but_not_in_a_circle():
    assert Formula("a", {"a": "b + 1", "b": "2*x"}, ["x"])(x=2.0) == 5
    with pytest.raises(relia.ProblemError, match="circle"):
        Formula("a", {"a": "b", "b": "a"}, ["x"])


sources = st.recursive(
    st.sampled_from(["x", "y", "z"]),
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from(["+", "-", "*", "/", "**"]), inner),
        st.builds(str.format, st.sampled_from(["({})", "-{}", "abs({})", "sin({})"]), inner),
    ),
)


@seeded
@given(sources, st.floats(-3, 3), st.floats(-3, 3))
def test_the_parser_agrees_with_python(source, x, y):
    values = {"x": np.array([x]), "y": np.array([y]), "z": np.array([1.5])}
    with np.errstate(all="ignore"):
        expected = eval(source, {"sin": np.sin}, values)
        for text in (source, source.replace("**", "^")):
            np.testing.assert_array_equal(Formula(text, {}, [*values])(**values), expected)


pieces = st.sampled_from([*"x1(),.^*-+<=e² ", "min", "where", "sqrt", "1e999"])


@seeded
@given(st.one_of(st.text(), st.lists(pieces).map("".join)))
def test_any_text_gives_a_number_or_a_clear_error(text):
    with contextlib.suppress(relia.ProblemError):
        assert isinstance(value(text, x=0.5), float)


def test_a_long_minimum_holds_few_arrays_at_once():
    expression = parse(f"min({','.join(f'{i}-x' for i in range(2000, 0, -1))})", {"x": "x"})
    x = np.arange(1000.0)
    tracemalloc.start()
    found, peak = expression({"x": x}), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(found, 1 - x) and peak < 10 * x.nbytes


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("erfinv(erf(x)) + erfc(0)", 1.5),
        ("Φ(0) + Phi_inv(Phi(x)) + Φ⁻¹(0.5) + NORMSINV(normcdf(x))", 1.5),
        ("degrees(radians(x)) + RADIANS(180)/PI()", 1.5),
        ("interp(x, [0, 1, 2], [10, 20, 0]) + np.interp(9*x, [-1, 2], [0, 2^2])", 19),
        ("=IF(x < 1, POWER(x, 2), 0)", 0.25),
        ("g = np.sqrt(8*x) - math.cos(np.pi) + np.maximum(x, 1)", 4),
        ("g(x) = x", 0.5),
    ],
)
def test_further_functions_and_habits(text, expected):
    assert value(text, x=0.5) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("phi(x)", "cdf is Phi"),
        ("norm.cdf(x)", "cdf as Phi"),
        ("MAX(x; 1)", "commas, not semicolons"),
        ("interp(x, 1, 2)", "write a table as in"),
        ("interp(x, [0, x], [1, 2])", "two lists of numbers"),
        ("interp(x, [0, 1], [1])", "of one length"),
        ("interp(x, [1, 0], [1, 2])", "must increase"),
    ],
)
def test_a_habit_without_one_meaning_is_told_the_spelling(text, cause):
    with pytest.raises(relia.ProblemError, match=cause):
        value(text, x=0.5)
