"""Laws by their own parameters, shifted, truncated and maximised, against SciPy and mpmath."""

import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, stats

import relia
from relia.analysis.sensitivity import sensitivities

TWINS = [
    (relia.Lognormal(log_mean=1, log_std=0.4, shift=2), stats.lognorm(0.4, 2, np.e)),
    (relia.Lognormal(median=3, log_std=0.4), stats.lognorm(0.4, 0, 3)),
    (relia.Gumbel(location=1, scale=2), stats.gumbel_r(1, 2)),
    (relia.GumbelMin(location=1, scale=2), stats.gumbel_l(1, 2)),
    (relia.Weibull(shape=1.5, scale=2, shift=-1), stats.weibull_min(1.5, -1, 2)),
    (relia.Frechet(shape=5, scale=2), stats.invweibull(5, 0, 2)),
    (relia.GEV(location=1, scale=2, xi=0.1), stats.genextreme(-0.1, 1, 2)),
    (relia.GEV(location=1, scale=2, xi=0), stats.gumbel_r(1, 2)),
    (relia.Beta(a=2, b=3, lower=1, upper=5), stats.beta(2, 3, 1, 4)),
    (relia.Beta(0.4, 0.2), stats.beta(2, 3)),
    (relia.Triangular(lower=1, mode=2, upper=5), stats.triang(0.25, 1, 4)),
    (relia.Exponential(rate=2, shift=1), stats.expon(1, 0.5)),
    (relia.Exponential(3, shift=1), stats.expon(1, 2)),
    (relia.Rayleigh(scale=2), stats.rayleigh(0, 2)),
    (relia.Rayleigh(2 * (np.pi / 2) ** 0.5), stats.rayleigh(0, 2)),
    (relia.Gamma(shape=3, rate=2), stats.gamma(3, 0, 0.5)),
    (relia.StudentT(df=5, location=1, scale=2), stats.t(5, 1, 2)),
    (relia.StudentT(1, 2 * (5 / 3) ** 0.5, df=5), stats.t(5, 1, 2)),
    (relia.Normal(1, 2, truncate_below=0, truncate_above=4), stats.truncnorm(-0.5, 1.5, 1, 2)),
    (relia.Gumbel(location=1, scale=2, maximum_of=50), stats.gumbel_r(1 + 2 * np.log(50), 2)),
    (relia.Uniform(lower=0, upper=2, truncate_above=1, maximum_of=2.5), stats.beta(2.5, 1)),
    (relia.ScipyLaw("expon", scale=2, truncate_above=6), stats.truncexpon(3, 0, 2)),
    (stats.Normal(mu=1, sigma=2), stats.norm(1, 2)),
    (stats.truncate(stats.Normal(), lb=1), stats.truncnorm(1, np.inf)),
    (2 * stats.make_distribution(stats.gamma)(a=3), stats.gamma(3, 0, 2)),
    (stats.Mixture([stats.Uniform(a=0, b=1), stats.Uniform(a=1, b=2)]), stats.uniform(0, 2)),
    (stats.rv_histogram(([1, 1], [0, 1, 2]), density=True), stats.uniform(0, 2)),
]


@pytest.mark.parametrize(("given", "twin"), TWINS, ids=range(len(TWINS)))
def test_against_scipy(given, twin):
    law, p = relia.Problem({"x": given}, "x").random["x"], np.array([1e-4, 0.3, 0.6, 0.999])
    x = twin.ppf(p)
    assert np.array([law.ppf(p), law.cdf(x), law.pdf(x)]) == pytest.approx(
        np.array([x, p, twin.pdf(x)]), rel=1e-7
    )
    assert (law.mean, law.std, law.skewness) == pytest.approx(
        (twin.mean(), twin.std(), twin.stats("s")), rel=1e-5, abs=1e-6
    )
    assert law.pdf(twin.support()[0] - 1) == law.cdf(twin.support()[0] - 1) == 0 or np.isinf(
        twin.support()[0]
    )


def weibull_cdf(x):
    return -mp.expm1(-((x / 2) ** 1.5))


@pytest.mark.parametrize(
    ("law", "cdf", "scores"),
    [
        (
            relia.Normal(0, 1, truncate_below=5),
            lambda x: 1 - mp.ncdf(-x) / mp.ncdf(-5),
            (-4, 9, 30),
        ),
        (relia.Normal(0, 1, truncate_above=-5), lambda x: mp.ncdf(x) / mp.ncdf(-5), (-30, -9, 4)),
        (relia.Normal(0, 1, maximum_of=1e6), lambda x: mp.ncdf(x) ** 10**6, (-30, 0.5, 30)),
        (
            relia.Weibull(shape=1.5, scale=2, maximum_of=1e6),
            lambda x: weibull_cdf(x) ** 10**6,
            (-30, 30),
        ),
        (relia.GumbelMin(location=0, scale=1), lambda x: -mp.expm1(-mp.exp(x)), (-30, 30)),
        (relia.GEV(location=0, scale=1, xi=0.2), lambda x: mp.exp(-((1 + x / 5) ** -5)), (-30, 30)),
        (relia.Rayleigh(scale=1), lambda x: -mp.expm1(-x * x / 2), (-30, 30)),
        (
            relia.Beta(a=2.5, b=4),
            lambda x: mp.betainc(2.5, 4, 0, x, regularized=True),
            (-30, -9, 6),
        ),
        (relia.Triangular(lower=0, mode=0, upper=1), lambda x: x * (2 - x), (-30, 0.5, 5)),
        (
            relia.StudentT(df=5, location=0, scale=1),
            lambda x: mp.betainc(2.5, 0.5, 0, 5 / (5 + x * x), regularized=True) / 2,
            (-30, -9, -0.5),
        ),
    ],
    ids=range(10),
)
def test_far_tails(law, cdf, scores):
    with mp.workdps(260):
        for z in scores:
            x = law.from_normal(np.array(float(z)))
            p = cdf(mp.mpf(float(x)))
            assert float(min(p, 1 - p) / mp.ncdf(-abs(z))) == pytest.approx(1, rel=1e-7)


@pytest.mark.parametrize("family", ["Normal", "Lognormal", "Gumbel", "Weibull", "Frechet", "Gamma"])
@pytest.mark.parametrize("fractile", [0.05, 0.98])
@pytest.mark.parametrize("scatter", [{"cov": 0.3}, {"std": 25}])
def test_a_characteristic_value(family, fractile, scatter):
    law = getattr(relia, family)(characteristic=355, fractile=fractile, **scatter)
    assert law.cdf(355) == pytest.approx(fractile) and law.characteristic == pytest.approx(355)
    assert law.std == pytest.approx(scatter.get("std", 0.3 * law.mean))


@pytest.mark.parametrize("skewness", [-2, 0, 1])
def test_the_third_moment_law_holds_both_branches(skewness):
    law = relia.Moments(1, 2, skewness)
    x = law.from_normal(stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000))
    assert law.cdf([0, 2]) == pytest.approx([np.mean(x <= 0), np.mean(x <= 2)], abs=1e-4)
    assert integrate.quad(law.pdf, 0, 2)[0] == pytest.approx(np.diff(law.cdf([0, 2]))[0])
    assert law.cdf(law.ppf(0.1)) == pytest.approx(0.1)


def test_truncation_on_one_side_leaves_a_heavy_tail_heavy():
    assert relia.StudentT(df=1.5, location=0, scale=1, truncate_below=0).std == np.inf


def test_discrete_laws():
    for given in (stats.binom(2, 0.5), stats.rv_discrete(values=([0, 1, 2], [0.25, 0.5, 0.25]))):
        law = relia.Problem({"x": given}, "x").random["x"]
        assert (law.mean, law.std, law.cdf(1), law.pdf(1), law.ppf(0.8)) == pytest.approx(
            (1, 0.5**0.5, 0.75, 0.5, 2)
        )


@pytest.mark.parametrize(
    "make",
    [
        lambda mean, std: relia.Lognormal(mean, std, shift=1, maximum_of=50),
        lambda mean, std: relia.Normal(mean, std, truncate_above=7),
        lambda mean, std: relia.Beta(mean, std, lower=0, upper=12),
        lambda mean, std: relia.ScipyLaw("laplace", loc=mean, scale=std / 2**0.5, truncate_below=2),
    ],
)
@pytest.mark.parametrize("kind", ["pearson", "kendall"])
def test_sensitivities_are_to_the_given_moments(make, kind):
    def problem(mean=4.0, std=1.0):
        variables = {"R": relia.Normal(11, 1.5), "S": make(mean, std)}
        return relia.Problem(variables, "R - S", {("R", "S"): 0.3}, correlation_type=kind)

    up, down = (
        [relia.form(problem(4 + a, 1 + b), tol=1e-9).beta for a, b in h * np.eye(2)]
        for h in (2e-3, -2e-3)
    )
    found = sensitivities(problem(), relia.form(problem(), tol=1e-9))["S"]
    assert found == pytest.approx(np.subtract(up, down) / 4e-3, rel=3e-3)


def test_a_law_with_expressions_has_no_values_of_its_own():
    law = relia.Normal("2*h", 1, truncate_below=0)
    for ask in (lambda: law.mean, lambda: law.pdf(1), lambda: law.cdf(1), lambda: law.ppf(0.5)):
        with pytest.raises(relia.ProblemError, match="depends on other names"):
            ask()
