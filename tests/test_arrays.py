"""Arrays in expressions, against NumPy."""

import numpy as np
import pytest

import relia
from relia.errors import listed
from relia.expressions.formula import Formula

RNG = np.random.default_rng(0)
A, B, K = RNG.normal(size=(4, 50)), RNG.normal(size=(4, 50)), RNG.normal(size=50)


def written(text, **definitions):
    return Formula(text, definitions, ["k"], is_open=True).with_arrays({"a": 4, "b": 4, "c": 3})


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("min(a)", A.min(0)),
        ("k - max(abs(a))", K - abs(A).max(0)),
        ("max(abs(a - k*b))", abs(A - K * B).max(0)),
        ("max(2*abs(a))", 2 * abs(A).max(0)),
        ("min(abs(a))", abs(A).min(0)),
        ("sum(a*b)/sum(a^2)", (A * B).sum(0) / (A**2).sum(0)),
        ("a[1] - b[4]^2", A[0] - B[3] ** 2),
        ("sum(max(a, b, 0))", np.maximum(np.maximum(A, B), 0).sum(0)),
        ("min(k, min(a), max(b))", np.minimum(K, np.minimum(A.min(0), B.max(0)))),
        ("sum(where(a < k, b, 1))", np.where(A < K, B, 1).sum(0)),
        ("max(a - sum(a)/4)", (A - A.mean(0)).max(0)),
        ("sum(interp(a, [0, 1], [2, 5]))", np.interp(A, [0, 1], [2, 5]).sum(0)),
        ("twice[2] + np.min(twice)", 2 * (A + B)[1] + 2 * (A + B).min(0)),
    ],
)
def test_an_expression_of_arrays(text, truth):
    values = {f"{n}[{i + 1}]": x[i] for n, x in (("a", A), ("b", B)) for i in range(4)}
    formula = written(text, twice="2*both", both="a + b")
    np.testing.assert_allclose(formula(k=K, **values), truth, rtol=1e-12)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("k - a", r"array of 4; for a system, write min"),
        ("min(a + c)", "4 and 3 elements do not match .a has 4, c has 3"),
        ("a[0]", "elements 1 to 4, not 0"),
        ("a[5]", "elements 1 to 4, not 5"),
        ("a[-1]", r"as in a\[1\] for the first"),
        ("a[k]", r"as in a\[1\] for the first"),
        ("a[1", "expected ']'"),
        ("k[1]", "k is not an array"),
        ("sum(k)", "sum takes an array"),
        ("sum(a, b)", "sum takes 1 argument"),
        ("min(k)", "two or more argument"),
    ],
)
def test_a_misused_array_is_named(text, cause):
    with pytest.raises(relia.ProblemError, match=f"limit_state: .*{cause}"):
        written(text)


def test_each_element_and_sign_is_a_mode_that_the_answer_names():
    def bars(x, y):
        return {"stress_in_the_bars": [x, y - 1]}

    problem = relia.Problem(
        {"x": relia.Normal(0, 1), "y": relia.Normal(0, 1), "f_y": 4},
        "min(10 - x, f_y - max(abs(stress_in_the_bars)))",
        model=bars,
    )
    analysis = relia.analyse(problem, form_only=True)
    betas = {mode.name.rpartition(": ")[2]: mode.beta for mode in analysis.form.modes}
    truth = {"stress_in_the_bars[1]": 4, "stress_in_the_bars[2]": 5, "10 - x": 10}
    truth |= {"-stress_in_the_bars[1]": 4, "-stress_in_the_bars[2]": 3}
    assert betas == pytest.approx(truth, abs=1e-3)
    assert "... -stress_in_the_bars[2]" in str(analysis)


@pytest.mark.parametrize(
    ("name", "end"),
    [
        ("f_y - max(abs(stress/area_of_the_bar)): -(stress[12]/area_of_the_bar)", " -stress[12]"),
        ("resistance_of_the_section*reduction_by_corrosion - moment[3]", "... moment[3]"),
        ("resistance_of_the_section*reduction_by_corrosion - moment", "corros..."),
    ],
)
def test_a_shortened_name_keeps_its_element(name, end):
    assert listed([name]).endswith(end) and len(listed([name])) == 48


def test_a_plot_tells_the_long_modes_of_an_array_apart():
    variables = {"R": relia.Normal(mean=3, std=1), "t": 0.0}
    g = "min(R*1.0*1.0*1.0*1.0*1.0*1.0 - t, R*1.0*1.0*1.0*1.0*1.0*1.0 + t)"
    axes = relia.sweep(relia.Problem(variables, g), "t", [-1, 1]).plot().axes[0]
    assert {label[-3:] for label in axes.get_legend_handles_labels()[1][1:]} == {"- t", "+ t"}
