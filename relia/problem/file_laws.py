"""The entries of a problem file's [variables]."""

import contextlib
import math
import re
from functools import partial
from typing import Any

from relia.errors import ProblemError
from relia.joint.arrays import RandomArray, Variable
from relia.laws import bounded, common, extremes, moments
from relia.laws.discrete import Discrete
from relia.laws.given import MODIFIERS, in_variable
from relia.laws.law import Distribution
from relia.laws.scipy_laws import ScipyLaw, keywords_of
from relia.problem.spelling import by_known_key, known, number, plain

# Each name, with its other spellings. Case, accents, spaces, dots, - and _ do not count. A word
# that tools use for different things, such as a Gumbel law's alpha, is no one's spelling.
_COMMON = (
    {"distribution": "dist type law family"}
    | dict.fromkeys(MODIFIERS, "")
    | {"fractile": "quantile"}
)
_ARRAY = {"count": "copies", "correlation": "autocorrelation"}
_PARAMETERS = _COMMON | {
    "mean": "mu μ average",
    "std": "sd stdev stddev stdv sigma σ standarddeviation",
    "cov": "cv coefficientofvariation",
    "skewness": "skew",
    "characteristic": "characteristicvalue",
    "lower": "min low lowerbound",
    "upper": "max high upperbound",
    "location": "loc",
    "log_mean": "meanlog muln lnmean",
    "log_std": "sdlog sigmaln lnstd",
    "xi": "ξ",
    "df": "dof nu ν degreesoffreedom",
    "probabilities": "probs p",
    **dict.fromkeys(["shift", "scale", "shape", "rate", "median", "mode", "a", "b"], ""),
    **dict.fromkeys(["value", "values"], ""),
}
_FAMILIES = {
    "normal": "gauss gaussian norm n",
    "lognormal": "lognorm logn ln",
    "gumbel": "gumbelmax gumbelr extremei extremevaluei ev1 typeilargest",
    "gumbel_min": "gumbell gumbelsmallest typeismallest",
    "frechet": "extremeii extremevalueii ev2 typeiilargest",
    "weibull": "weibullmin",
    "gev": "generalizedextremevalue generalisedextremevalue",
    "uniform": "rectangular unif u",
    "beta": "",
    "triangular": "triangle",
    "exponential": "exp expon shiftedexponential",
    "rayleigh": "",
    "gamma": "",
    "student_t": "t student studentst",
    "moments": "thirdmoment threemoments",
    "discrete": "categorical",
    "constant": "deterministic fixed",
}
# What mu and sigma stand for in textbooks, where that is not the mean and std.
_TEXTBOOK_KEYS = {
    **dict.fromkeys(["gumbel", "gumbel_min", "gev", "student_t"], ("location", "scale")),
    **dict.fromkeys(["exponential", "rayleigh"], ("shift", "scale")),
    **dict.fromkeys(["weibull", "frechet"], ("scale", "shape")),  # as exp(mu) and 1/sigma
    "lognormal": ("log_mean", "log_std"),
}
_SYMBOLS = {"mu", "μ", "sigma", "σ"}
_CLASSES = {
    plain(name): kind
    for module in (bounded, common, extremes, moments)
    for name, kind in vars(module).items()
    if isinstance(kind, type)
}


def read_variable(name: str, entry: Any) -> Variable:
    key = f"variables.{name}"
    if isinstance(entry, list):
        return tuple(number(key, item) for item in entry)
    if not isinstance(entry, dict):
        return number(key, entry)
    words = " ".join([*_ARRAY, *_ARRAY.values()]).split()
    array = by_known_key({k: v for k, v in entry.items() if plain(k) in words}, _ARRAY, key)
    law = _read_law(name, {k: v for k, v in entry.items() if plain(k) not in words})
    if not array:
        return law
    if "count" not in array:
        raise ProblemError(
            f"{key}.correlation: that is for an array, which needs a count. The correlation of two "
            f"variables goes under [correlation], as in {name}.S = 0.3"
        )
    if not isinstance(law, Distribution):
        raise ProblemError(f"{key}: a constant takes no count; an array is written [1.2, 1.5]")
    count, correlation = number(f"{key}.count", array["count"]), array.get("correlation")
    if correlation is not None:
        correlation = _parameter(f"{key}.correlation", correlation, listed=False)
    try:
        return RandomArray(law, count, correlation)  # type: ignore[arg-type]
    except ProblemError as error:
        raise in_variable(key, error) from None


def _read_law(name: str, entry: dict[str, Any]) -> Distribution | float:
    key = f"variables.{name}"
    spelt = [
        v
        for k, v in entry.items()
        if plain(k) in ("distribution", *_COMMON["distribution"].split())
    ]
    if spelt and (
        found := re.fullmatch(r"\s*scipy\.(?:stats\.)?(.*?)\s*", str(spelt[0]), re.I | re.S)
    ):
        return _scipy_law(key, found[1].lower(), entry)
    given = by_known_key(entry, _PARAMETERS | _ARRAY, key)
    if "distribution" not in given and set(given) != {"value"}:
        raise ProblemError(f'{key}: give its law, as in distribution = "normal"')
    spelling = given.pop("distribution", "constant")
    family = known(spelling, _FAMILIES, "distribution", f"{key}.distribution")
    if family == "constant":
        if set(given) not in ({"value"}, {"mean"}):
            raise ProblemError(f"{key}: a constant takes one value, as in {name} = 1.2")
        ((part, value),) = given.items()
        return number(f"{key}.{part}", value)
    if family in _TEXTBOOK_KEYS and "std" in given and _SYMBOLS & set(map(plain, entry)):
        return _doubtful_law(key, family, given)
    if family != "discrete":
        return _made(key, _CLASSES[plain(family)], given)
    if set(given) - {"probabilities"} != {"values"}:
        raise ProblemError(f"{key}: a discrete variable takes values and probabilities")
    return _made(key, Discrete, given)


def _doubtful_law(key: str, family: str, given: dict[str, Any]) -> Distribution:
    """mu and sigma are the moments, as in every release, but the other reading is spelt out."""
    kind, (first, second) = _CLASSES[plain(family)], _TEXTBOOK_KEYS[family]
    is_of_logarithm = second == "shape"
    usual = f"In textbooks the {family} law's mu and sigma often give its {first} and {second}"
    usual += ", as exp(mu) and 1/sigma" * is_of_logarithm
    try:
        law = _made(key, kind, given)
    except ProblemError as error:
        raise ProblemError(f"{error}. {usual}; here they are mean and std") from None
    # The other reading has no numbers with an expression, a characteristic value or an overflow.
    with contextlib.suppress(ProblemError, KeyError, TypeError, OverflowError):
        rest = dict(law.given)
        mu, sigma = rest.pop("mean"), rest.pop("std")
        own = (math.exp(mu), 1 / sigma) if is_of_logarithm else (mu, sigma)
        other = kind(**dict(zip((first, second), own, strict=True)) | rest)
        mean, std = other.unmodified_moments
        usual += f": that would be {other.description()}, with mean {mean:.4g} and std {std:.4g}"
    law.doubt = (
        f"In {key}, mu and sigma mean the variable's own mean and standard deviation, so it was "
        f"read as {law.description()}. {usual}. To settle it, write mean and std, or {first} and "
        f"{second}."
    )
    return law


def _scipy_law(key: str, name: str, entry: dict[str, Any]) -> Distribution:
    try:
        own = dict.fromkeys(keywords_of(name), "")
    except ProblemError as error:
        raise in_variable(key, error) from None
    others = {k: "" for k in entry if k not in _COMMON}  # the law refuses them, and lists its own
    given = by_known_key(entry, own | _COMMON | others, key)
    del given["distribution"]
    return _made(key, partial(ScipyLaw, name), given)


def _made(key: str, kind: Any, given: dict[str, Any]) -> Distribution:
    parameters = {
        part: _parameter(f"{key}.{part}", value, kind is Discrete) for part, value in given.items()
    }
    try:
        return kind(**parameters)
    except ProblemError as error:
        raise in_variable(key, error) from None


def _parameter(key: str, value: Any, listed: bool) -> Any:
    """A number, a list of them, or an expression."""
    if listed and isinstance(value, list):
        return [number(key, item) for item in value]
    if isinstance(value, str) and not re.fullmatch(r"\s*[-+−]?[\d.,_]*([eE][-+−]?\d+)?\s*", value):
        return value
    return number(key, value)
