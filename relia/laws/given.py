"""Reading a law's parameters: its moments, a characteristic value, or its family's own."""

import re
from typing import Any, Self

import numpy as np

from relia.errors import ProblemError, finite
from relia.laws.characteristic import mean_from_characteristic

Parameter = float | str | None  # text is an expression of constants or other variables

MODIFIERS = ("truncate_below", "truncate_above", "maximum_of", "fractile")
_MOMENTS: tuple[str, ...] = ("mean", "characteristic", "std", "cov")
_ADVICE = {
    "lower": "to move the law's start give shift, or to cut it off give truncate_below",
    "upper": "to cut the law off give truncate_above",
    "shift": "that is for laws that start at 0",
    "count": "in Python an array is relia.RandomArray(law, count, correlation)",
}


class Given:
    """The part of a law that checks its parameters and hands them to its family."""

    own_parameters: tuple[tuple[str, ...], ...] = ()  # each a way to give the family
    held_parameters: tuple[str, ...] = ()  # these go with the moments too
    positive_only = False
    _shift: Any = 0.0
    unmodified_moments: Any  # set here if they are given, and else computed

    def __init__(
        self, mean: Parameter = None, std: Parameter = None, *, cov: Parameter = None, **more: Any
    ) -> None:
        given = {"mean": mean, "std": std, "cov": cov} | more
        self.given: dict[str, Any] = {k: v for k, v in given.items() if v is not None}
        self._check_keys()
        self.expressions = {k: v for k, v in self.given.items() if _is_expression(v)}
        self._possible: Any = True  # where parameters that are arrays make a law
        self.is_modified = not self.expressions and any(k in self.given for k in MODIFIERS[:3])
        if self.expressions:
            return
        self.given = {
            k: v if isinstance(v, Varying) else finite(k, v) for k, v in self.given.items()
        }
        with np.errstate(all="ignore"):
            self._set_family({k: np.asarray(v) if np.ndim(v) else v for k, v in self.given.items()})
            self._set_modifiers()

    @property
    def family(self) -> str:
        return type(self).__name__

    def like(self, given: dict[str, Any]) -> Self:
        return type(self)(**given)

    # What a family defines.

    def _from_moments(self, mean: Any, std: Any, **held: Any) -> None:
        raise NotImplementedError

    def _from_own(self, **parameters: Any) -> None:
        raise NotImplementedError

    def _default_std(self, mean: Any) -> Any:
        raise ProblemError("give one of std and cov")

    def _set_modifiers(self) -> None:
        raise NotImplementedError

    # Reading the parameters.

    def _require(self, holds: Any, complaint: str) -> None:
        if np.ndim(holds):
            self._possible = self._possible & holds
        elif not holds:
            raise ProblemError(complaint)

    def _positive(self, name: str, value: Any) -> Any:
        self._require(value > 0, f"{name} must be positive, not {_shown(value)}")
        return value

    def _accepted(self) -> list[str]:
        own = [key for way in self.own_parameters for key in way]
        common = [*_MOMENTS, *MODIFIERS]
        return [*own, *self.held_parameters, *common, *["shift"] * self.positive_only]

    def _ways(self) -> str:
        ways = [" and ".join(way) for way in self.own_parameters]
        if self._takes_moments:
            ways.insert(0, "mean with std or cov")
        return f"either {', or '.join(ways)}" if len(ways) > 1 else ways[0]

    def _check_keys(self) -> None:
        for key in self.given:
            if key not in self._accepted():
                advice = (
                    self._advice(key) or f"a {self.family.lower()} variable takes {self._ways()}"
                )
                raise ParameterError(key, advice)

    def _advice(self, key: str) -> str | None:
        if key == "lower" and "shift" not in self._accepted():
            return "to cut the law off give truncate_below"
        return _ADVICE.get(key)

    def _set_family(self, given: dict[str, Any]) -> None:
        self._shift = given.get("shift", 0.0)
        self._is_moved = "shift" in given
        self._check_fractile(given.get("fractile"))
        moments = {key: given[key] for key in _MOMENTS if key in given}
        own = {k: v for k, v in given.items() if k not in (*_MOMENTS, *MODIFIERS, "shift")}
        unheld = set(own) - set(self.held_parameters)
        ways = [set(way) for way in self.own_parameters if set(way) <= set(own)]
        if not moments and any(unheld <= way for way in ways):
            self._from_own(**own)
            return
        if not moments or unheld or not self._takes_moments:
            raise ProblemError(f"give {self._ways()}")
        if "std" in moments and "cov" in moments:
            raise ProblemError("give one of std and cov, not both")
        if "characteristic" in moments:
            unmodified = {key: value for key, value in given.items() if key not in MODIFIERS[:3]}
            moments["mean"] = mean_from_characteristic(self.like, unmodified)
        if "mean" not in moments:
            raise ParameterError("mean", "missing")
        self._set_moments(moments["mean"], moments.get("std"), moments.get("cov"), own)

    @property
    def _takes_moments(self) -> bool:
        return type(self)._from_moments is not Given._from_moments

    def _check_fractile(self, fractile: Any) -> None:
        if fractile is not None:
            complaint = f"fractile must be between 0 and 1, as in 0.05, not {_shown(fractile)}"
            self._require((fractile > 0) & (fractile < 1), complaint)

    def _set_moments(self, mean: Any, std: Any, cov: Any, held: dict[str, Any]) -> None:
        if self.positive_only:
            least = "above its shift" if "shift" in self.given else "positive"
            self._require(
                mean > self._shift, f"a {self.family} mean must be {least}, not {_shown(mean)}"
            )
        if cov is not None:
            self._require(mean != 0, "cov has no meaning when the mean is 0; give std")
            std = self._positive("cov", cov) * abs(mean)
        own_mean = mean - self._shift
        std = self._default_std(own_mean) if std is None else self._positive("std", std)
        self.unmodified_moments = mean, std
        try:
            if (
                self.positive_only
                and not np.ndim(ratio := std / own_mean)
                and not 1e-100 < ratio < 1e100
            ):
                raise OverflowError
            self._from_moments(own_mean, std, **held)
        except OverflowError:
            raise ProblemError(f"std / mean is too extreme in {self!r}") from None


class ParameterError(ProblemError):
    """About one key, which a problem file puts in its place."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(f"{key}: {cause}")


def in_variable(key: str, error: ProblemError, more: str = "") -> ProblemError:
    """A law's complaint, under its variable's `key` in a problem."""
    joint = "." if isinstance(error, ParameterError) else ": "
    return ProblemError(f"{key}{joint}{error}{more}")


class Varying(np.ndarray):
    """A parameter with a value for each sample. An impossible one gives NaN, not an error."""


def _is_expression(value: object) -> bool:
    return isinstance(value, str) and not re.fullmatch(r"\s*[-+]?[\d.]*(e[-+]?\d+)?\s*", value)


def _shown(value: Any) -> str:
    return "" if np.ndim(value) else f"{value:g}"
