"""The distributions that a `prior` can name."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import special

from epifit.errors import InputError, suggest
from epifit.formulas.expressions import parse
from epifit.formulas.transforms import Transform
from epifit.messages import tr

ARGUMENTS = {
    "normal": ("mean", "sd"),
    "lognormal": ("mu", "sigma"),
    "gamma": ("shape", "rate"),
    "beta": ("a", "b"),
    "uniform": ("low", "high"),
    "exponential": ("rate",),
    "between": ("low", "high"),
}
# In the order of kernels/priors.py. "scaled_normal" is normal on the fitting scale.
FAMILIES = ("normal", "lognormal", "gamma", "beta", "uniform", "inverse_gamma", "scaled_normal")
Z95 = float(special.ndtri(0.975))


@dataclass(frozen=True)
class Prior:
    """A distribution with two arguments, cut to the range from `lower` to `upper`. A `weak` one is epifit's own.

    `origin` says where the study gives it, for messages.
    """

    text: str
    family: str
    a: float
    b: float
    origin: str = field(default="", compare=False)
    lower: float = -math.inf
    upper: float = math.inf
    weak: bool = False
    transform: Transform = field(default_factory=Transform)

    @property
    def support(self) -> tuple[float, float]:
        """Of the distribution before it is cut."""
        unbounded = self.family in ("normal", "scaled_normal", "between")
        ends = {"uniform": (self.a, self.b), "beta": (0.0, 1.0)}
        return ends.get(self.family, (-math.inf if unbounded else 0.0, math.inf))

    @property
    def mass(self) -> float:
        """What the cut leaves."""
        return max(self._cut[1] - self._cut[0], 0.0)

    @property
    def is_normal(self) -> bool:
        """On the fitting scale."""
        return self.family == "scaled_normal"

    @cached_property
    def scaled_range(self) -> tuple[float, float]:
        """The central 95% on the fitting scale."""
        low, high = self.transform.scaled(self.quantile(np.array([0.025, 0.975]))).tolist()
        return low, high

    def cdf(self, values: np.ndarray | float) -> np.ndarray:
        return np.clip((self._uncut_cdf(values) - self._cut[0]) / self.mass, 0, 1)

    def quantile(self, shares: np.ndarray | float) -> np.ndarray:
        found = self._distribution.ppf(self._cut[0] + np.multiply(shares, self.mass))
        return np.clip(self.transform.natural(found) if self.is_normal else found, self.lower, self.upper)

    @cached_property
    def _cut(self) -> tuple[float, float]:
        low, high = (0.0, 1.0) if self.is_normal else self._uncut_cdf(np.array([self.lower, self.upper])).tolist()
        return low, high

    def _uncut_cdf(self, values: np.ndarray | float) -> np.ndarray:
        return np.asarray(self._distribution.cdf(self.transform.scaled(values) if self.is_normal else values))

    @property
    def _distribution(self) -> Any:
        return _frozen(self.family, self.a, self.b)


@lru_cache(maxsize=256)
def _frozen(family: str, a: float, b: float) -> Any:
    """scipy's frozen distribution. It takes a millisecond to make, and every region asks for the same."""
    from scipy import stats

    return {
        "lognormal": lambda: stats.lognorm(b, scale=math.exp(a)),
        "gamma": lambda: stats.gamma(a, scale=1 / b),
        "inverse_gamma": lambda: stats.invgamma(a, scale=b),
        "beta": lambda: stats.beta(a, b),
        "uniform": lambda: stats.uniform(a, b - a),
    }.get(family, lambda: stats.norm(a, b))()


def parse_prior(text: str, origin: str, constants: Mapping[str, float]) -> Prior:
    """The arguments may be expressions of `constants`."""
    where = f'{origin} = "{text}"'
    if not (call := re.fullmatch(r"\s*(\w+)\s*\((.*)\)\s*", text, re.DOTALL)):
        raise InputError(tr("parameter.not_a_distribution", where=where))
    if (name := call[1].lower().replace("_", "")) not in ARGUMENTS:
        raise InputError(tr("parameter.no_distribution", where=where, call=call[1], hint=suggest(call[1], ARGUMENTS)))
    arguments, parts = _arguments(name, call[2].split(","), where)
    form, values = f"{name}({', '.join(arguments)})", []
    for argument, part in zip(arguments, parts, strict=True):
        if not isinstance(value := parse(part, origin, constants).tree, float) or not abs(value) < 1e100:
            raise InputError(tr("parameter.not_a_number", where=where, part=part.strip(), form=form))
        if value <= 0 and argument not in ("mu", "low", "high") and (argument, name) != ("mean", "normal"):
            raise InputError(tr("parameter.not_positive", where=where, form=form, argument=argument))
        values.append(value)
    if arguments != ARGUMENTS[name]:
        values = _from_moments(name, values[0], values[-1])
        if name == "beta" and min(values) <= 0:
            raise InputError(tr("parameter.impossible_share", where=where))
    if name in ("uniform", "between") and values[0] >= values[1]:
        raise InputError(tr("parameter.low_above_high", where=where, form=form))
    if name == "lognormal" and (abs(values[0]) > 100 or values[1] > 20):
        raise InputError(tr("parameter.of_the_logarithm", where=where))
    family, (a, b) = ("gamma", (1.0, values[0])) if name == "exponential" else (name, values)
    return Prior(text, family, a, b, where)


def _arguments(name: str, parts: list[str], where: str) -> tuple[tuple[str, ...], list[str]]:
    """Which arguments are given, the distribution's own or its moments, and the text of each in that order."""
    named = [re.fullmatch(r"\s*(?:(\w+)\s*=)?(.*)", part, re.DOTALL) for part in parts]
    moments = ("mean", "sd")[: len(ARGUMENTS[name])]
    forms = [ARGUMENTS[name]] if name in ("uniform", "between") else [ARGUMENTS[name], moments]
    for arguments in forms:
        given = {one[1] or argument: one[2] for one, argument in zip(named, arguments, strict=False) if one}
        if len(parts) == len(arguments) and set(given) == set(arguments) and all(map(str.strip, given.values())):
            return arguments, [given[argument] for argument in arguments]
    raise InputError(tr("parameter.write_as", where=where, place=f"{name}({', '.join(ARGUMENTS[name])})"))


def _from_moments(name: str, mean: float, sd: float) -> list[float]:
    """The distribution's own arguments, by the method of moments."""
    if name == "lognormal":
        variance = math.log1p((sd / mean) ** 2)
        return [math.log(mean) - variance / 2, math.sqrt(variance)]
    if name == "beta":
        size = mean * (1 - mean) / sd**2 - 1
        return [mean * size, (1 - mean) * size]
    return [1 / mean] if name == "exponential" else [(mean / sd) ** 2, mean / sd**2]
