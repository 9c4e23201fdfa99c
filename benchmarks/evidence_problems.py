"""Problems with evidence, each with its conditional Pf by a closed form or by quadrature.

The true values use NumPy and SciPy alone. `FILES` has two problems of arrays without evidence too.
"""

import math

import numpy as np
from scipy import linalg, stats

from relia import Discrete, Gumbel, Lognormal, Normal, Problem, RandomArray, Uniform, Weibull, load
from relia.paths import ROOT

PHI, YEARS = stats.norm.cdf, np.arange(1, 51)
PLATE = {"f": Lognormal(300, cov=0.08), "v": Lognormal(0.05, cov=0.5), "S": Gumbel(1000, cov=0.2)}
THICKNESS = {"thickness": {"of": "12 - 30*v", "value": 10.5, "std": 0.3}}


def grid(*counts):
    """Midpoints in standard normals, and the normal density there."""
    u = np.meshgrid(*((np.arange(n) + 0.5) * 16 / n - 8 for n in counts), indexing="ij")
    return *u, np.exp(-sum(one**2 for one in u) / 2)


def lognormal(u, mean, cov):
    spread = math.sqrt(math.log1p(cov**2))
    return mean * np.exp(spread * u - spread**2 / 2)


def gumbel(mean, cov):
    scale = mean * cov * math.sqrt(6) / math.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def reading(found, value, std):
    return np.exp(-(((found - value) / std) ** 2) / 2)


def average(values, weights):
    return float((values * weights).sum() / weights.sum())


def plate():
    a, b, density = grid(300, 600)
    return lognormal(a, 300, 0.08), lognormal(b, 0.05, 0.5), density


def survival(f, v, years):
    return np.exp(sum(gumbel(1000, 0.2).logcdf(f * (12 - year * v)) for year in years))


def linear_posterior(covariance, rows, values, std, weights):
    """The mean and std of weights @ x, for normals of mean 0 after readings of rows @ x."""
    gain = np.linalg.solve(
        rows @ covariance @ rows.T + std**2 * np.eye(len(rows)), rows @ covariance
    )
    left = covariance - covariance @ rows.T @ gain
    return weights @ gain.T @ values, math.sqrt(weights @ left @ weights)


def published(name):
    return load(ROOT / "tests" / "fixtures" / "problems" / f"{name}.toml")


def fifty_years():
    f, v, density = plate()
    return published("fifty-years"), average(1 - survival(f, v, YEARS), density)


def proof_load():
    a, b, density = grid(600, 3000)
    f, v = lognormal(a, 300, 0.08), lognormal(b, 0.05, 0.5)
    failing = gumbel(1000, 0.2).sf(f * (12 - 50 * v))
    return published("proof-load"), average(failing, density * (f * (12 - 49 * v) > 1500))


def measured_frame():
    a, b, density = grid(2000, 2000)
    lower, upper = (
        29.7e6 * np.exp(0.510237 + 0.497868 * a),
        29.7e6 * np.exp(0.169578 + 0.626675 * b),
    )
    trace, determinant = (lower + upper) / 16.5e3 + upper / 16.1e3, lower * upper / 16.5e3 / 16.1e3
    for sign, frequency in ((-1, 3.13), (1, 9.83)):
        squared = (trace + sign * np.sqrt(trace**2 - 4 * determinant)) / 2
        density = density * reading(squared / (2 * math.pi * frequency) ** 2, 1, 0.0625)
    edge = (math.log(0.45) - 0.510237) / 0.497868
    return published("measured-frame"), average(np.clip((edge - a) / 0.008 + 0.5, 0, 1), density)


def linear(count, std, size=12):
    rng = np.random.default_rng(count)
    rows, weights = rng.standard_normal((count, size)).round(2), np.ones(size)
    values = (rows @ rng.standard_normal(size) + std * rng.standard_normal(count)).round(4)
    mean, spread = linear_posterior(np.eye(size), rows, values, std, weights)
    limit = round(mean + 4 * spread, 3)
    variables = {"x": RandomArray(Normal(0, 1), size)} | {f"a{k}": a for k, a in enumerate(rows)}
    readings = {
        f"m{k}": {"of": f"sum(a{k}*x)", "value": y, "std": std} for k, y in enumerate(values)
    }
    problem = Problem(variables, f"{limit} - sum(x)", measurements=readings)
    return problem, PHI((mean - limit) / spread)


def inspected_plate():
    f, v, density = plate()
    pf = average(gumbel(1000, 0.2).sf(f * (12 - 50 * v)), density * reading(12 - 30 * v, 10.5, 0.3))
    return Problem(PLATE, "f*(12 - 50*v) - S", measurements=THICKNESS), pf


def fifty_inspected_years():
    f, v, density = plate()
    pf = average(1 - survival(f, v, YEARS), density * reading(12 - 30 * v, 10.5, 0.3))
    variables = PLATE | {"S": RandomArray(PLATE["S"], 50), "year": YEARS}
    return Problem(variables, "min(f*(12 - year*v) - S)", measurements=THICKNESS), pf


def a_year_given_survival():
    f, v, density = plate()
    pf = average(1 - survival(f, v, [50]), density * survival(f, v, YEARS[:-1]))
    variables = PLATE | {"past": RandomArray(PLATE["S"], 49), "year": YEARS[:-1]}
    return Problem(variables, "f*(12 - 50*v) - S", given="f*(12 - year*v) > past"), pf


def a_precise_sum():
    u, density = grid(4000)
    a = lognormal(u, 10, 0.3)
    b = stats.lognorm(math.sqrt(math.log1p(0.4**2)), scale=lognormal(0, 8, 0.4))
    errors = 0.01 * np.linspace(-6, 6, 49)[:, None]
    weights = density * (b.pdf(20 - a + errors) * reading(errors, 0, 0.01)).sum(axis=0)
    variables = {"a": Lognormal(10, cov=0.3), "b": Lognormal(8, cov=0.4), "S": Normal(3, 0.4)}
    readings = {"sum": {"of": "a + b", "value": 20, "std": 0.01}}
    return Problem(variables, "a - S", measurements=readings), average(PHI((3 - a) / 0.4), weights)


def a_field_with_ten_cores():
    count, cores = 200, np.arange(10, 200, 20)
    covariance = 0.2**2 * linalg.toeplitz(np.exp(-np.arange(count) / 30))
    values, weights = (0.2 * np.sin(cores / 25)).round(3), np.ones(count) / count
    mean, spread = linear_posterior(covariance, np.eye(count)[cores], values, 0.02, weights)
    field = RandomArray(Lognormal(log_mean=0, log_std=0.2), count, "exp(-lag/30)")
    readings = {
        f"core{k}": {"of": f"ln(E[{k + 1}])", "value": y, "std": 0.02}
        for k, y in zip(cores, values, strict=True)
    }
    options = {"correlation_type": "normal", "measurements": readings}
    problem = Problem({"E": field}, f"sum(ln(E))/{count} + 0.05", **options)
    return problem, PHI((-0.05 - mean) / spread)


def found_damaged():
    u, density = grid(16000)
    problem = Problem({"R": Normal(10, 1), "S": Normal(2, 1)}, "R - S", given="R < 6.5")
    return problem, average(PHI(-8 - u), density * (u < -3.5))


def two_modes_of_a_black_box():
    """The proof load rules out the mode that governed."""
    u, density = grid(16000)
    first = average(PHI((-3 - u) / 0.3), density * (u > -1))
    variables = {"a": Normal(3, 1), "b": Normal(5.5, 1), "S": Normal(0, 0.3), "T": Normal(0, 0.5)}

    def g(a, b, S, T):
        return np.minimum(a - S, 10 * (b - T))

    problem = Problem(variables, g, vectorized=True, given="a > 2")
    return problem, first + PHI(-5.5 / math.hypot(1, 0.5))


def a_square():
    u, density = grid(160_000)
    variables = {"x": Normal(0.6, 1), "S": Normal(0, 1)}
    readings = {"square": {"of": "x^2", "value": 2, "std": 0.02}}
    pf = average(PHI(-4.6 - u), density * reading((u + 0.6) ** 2, 2, 0.02))
    return Problem(variables, "4 + x - S", measurements=readings), pf


def a_defect_or_none():
    u, density = grid(4000)
    r = lognormal(u, 10, 0.1) * np.array([[1.0], [0.6]])
    weights = density * np.array([[0.98], [0.02]]) * reading(r, 8.5, 0.7)
    variables = {"R": Lognormal(10, cov=0.1), "d": Discrete([1, 0.6], [0.98, 0.02])}
    readings = {"test": {"of": "d*R", "value": 8.5, "std": 0.7}}
    problem = Problem(variables | {"S": Gumbel(3, cov=0.2)}, "d*R - S", measurements=readings)
    return problem, average(gumbel(3, 0.2).sf(r), weights)


def a_crack_too_small_to_read():
    a, b, density = grid(1600, 1600)
    start, rate = lognormal(a, 0.2, 0.8), lognormal(b, 0.05, 0.4)
    weights = density * reading(start * np.exp(20 * rate), 0.0, 1.0)
    variables = {"a0": Lognormal(0.2, cov=0.8), "c": Lognormal(0.05, cov=0.4)}
    readings = {"crack": {"of": "a0*exp(20*c)", "value": 0, "std": 1}}
    problem = Problem(variables, "15 - a0*exp(30*c)", measurements=readings)
    return problem, average(start * np.exp(30 * rate) > 15, weights)


# The problems from here on are held out: change nothing for their sake.


def ten_curved_readings():
    a, b, density = grid(1600, 1600)
    k, n, times = lognormal(a, 0.1, 0.5), 0.7 + 0.1 * b, np.arange(2, 22, 2)
    values = (0.13 * times**0.72 + 0.03 * np.sin(times)).round(3)
    weights = density * math.prod(
        reading(k * t**n, y, 0.05) for t, y in zip(times, values, strict=True)
    )
    variables = {
        "k": Lognormal(0.1, cov=0.5),
        "n": Normal(0.7, 0.1),
        "t": times,
        "d": Normal(4, 0.3),
    }
    readings = {"depth": {"of": "k*t^n", "value": values, "std": 0.05}}
    problem = Problem(variables, "d - k*60^n", measurements=readings)
    return problem, average(PHI((k * 60**n - 4) / 0.3), weights)


def a_ring():
    a, b, density = grid(1600, 1600)
    readings = {"radius": {"of": "hypot(x, y)", "value": 2, "std": 0.05}}
    variables = {"x": Normal(0.5, 1), "y": Normal(0, 1), "S": Normal(0, 0.5)}
    pf = average(PHI((-3.5 - b) / 0.5), density * reading(np.hypot(a + 0.5, b), 2, 0.05))
    return Problem(variables, "3.5 + y - S", measurements=readings), pf


def between_two_gauges():
    u, density = grid(160_000)
    r = stats.weibull_min(8, scale=10).ppf(PHI(u))
    variables = {"R": Weibull(shape=8, scale=10), "S": Gumbel(3, cov=0.25)}
    pf = average(gumbel(3, 0.25).sf(r), density * (r > 8.4) * (r < 8.5))
    return Problem(variables, "R - S", given="8.4 < R < 8.5"), pf


def one_of_two_bars_held():
    a, b, density = grid(1600, 1600)
    first, second = lognormal(a, 10, 0.2), lognormal(0.6 * a + 0.8 * b, 10, 0.2)
    variables = dict.fromkeys("AB", Lognormal(10, cov=0.2)) | {"S": Gumbel(8, cov=0.15)}
    options = {"correlation_type": "normal", "given": "max(A, B) > 11"}
    pf = average(gumbel(8, 0.15).sf(first + second), density * (np.maximum(first, second) > 11))
    return Problem(variables, "A + B - S", {("A", "B"): 0.6}, **options), pf


def a_missed_crack():
    """A probability of detection is a condition on one more variable."""
    u, density = grid(16000)
    size = lognormal(u, 2, 0.7)
    variables = {"a": Lognormal(2, cov=0.7), "U": Uniform(lower=0, upper=1), "c": Normal(20, 3)}
    pf = average(PHI((1.5 * size - 20) / 3), density * np.exp(-size / 2))
    return Problem(variables, "c - 1.5*a", given="U > 1 - exp(-a/2)"), pf


def survived_proved_and_measured():
    f, v, density = plate()
    weights = density * survival(f, v, YEARS[:30]) * reading(12 - 30 * v, 8.0, 0.2)
    weights *= PHI((f * (12 - 30 * v) - 2200) / 50)
    variables = PLATE | {"P": Normal(2200, 50), "year": YEARS[:30]}
    variables |= {"past": RandomArray(PLATE["S"], 30), "S": RandomArray(PLATE["S"], 10)}
    problem = Problem(
        variables,
        "min(f*(12 - linspace(31, 40, 10)*v) - S)",
        given=["f*(12 - year*v) > past", "f*(12 - 30*v) > P"],
        measurements={"thickness": {"of": "12 - 30*v", "value": 8.0, "std": 0.2}},
    )
    return problem, average(1 - survival(f, v, YEARS[30:40]), weights)


def a_likely_failure():
    readings = {"test": {"of": "R", "value": 7, "std": 0.5}}
    problem = Problem({"R": Normal(10, 1), "S": Normal(8, 1)}, "R - S", measurements=readings)
    return problem, PHI(0.4 / math.sqrt(1.2))


FILES = {
    "`fifty-years.toml`": fifty_years,
    "`field.toml`": lambda: (published("field"), 7.1936e-4),
    "`proof-load.toml`": proof_load,
    "`measured-frame.toml`": measured_frame,
}
DEVELOPED = {
    "Linear, 1 reading": lambda: linear(1, 0.5),
    "Linear, 10 readings": lambda: linear(10, 0.3),
    "Linear, 10 precise readings": lambda: linear(10, 0.001),
    "An inspected plate": inspected_plate,
    "Fifty inspected years": fifty_inspected_years,
    "A year, given survival": a_year_given_survival,
    "A precise reading of a sum": a_precise_sum,
    "A field of 200, with 10 cores": a_field_with_ten_cores,
    "Found damaged": found_damaged,
    "Two modes of a black box": two_modes_of_a_black_box,
    "A reading of a square": a_square,
    "A defect, or none": a_defect_or_none,
    "A crack too small to read": a_crack_too_small_to_read,
}
HELD_OUT = {
    "10 curved readings": ten_curved_readings,
    "A ring": a_ring,
    "Between two gauges": between_two_gauges,
    "One of two bars held": one_of_two_bars_held,
    "A missed crack": a_missed_crack,
    "Survived, proved and measured": survived_proved_and_measured,
    "A likely failure": a_likely_failure,
}
