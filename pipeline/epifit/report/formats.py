"""Numbers and estimates as readers want them."""

import math
from typing import Any

from epifit.messages import text

NOTHING = "–"
STABILITY = {True: "stable", False: "unstable", None: "undecided"}


def number(value: float | None, digits: int = 3, language: str = "en") -> str:
    """At least `digits` significant digits, and whole numbers in full."""
    if value is None or not math.isfinite(value):
        return NOTHING
    if value and not 1e-4 <= abs(value) < 1e12:
        mantissa, power = f"{value:.{digits - 1}e}".split("e")
        return f"{mantissa}e{int(power)}"
    decimals = 0 if value == round(value) else max(digits - 1 - math.floor(math.log10(abs(value))), 0)
    if abs(value) < 10_000:
        return f"{value:.{decimals}f}"
    return f"{value:,.{decimals}f}".replace(",", text("word.thousands", language))


def percent(share: float | None) -> str:
    return NOTHING if share is None else f"{100 * share:.{0 if abs(share) >= 0.1 or not share else 1}f}%"


def chance(share: float, language: str = "en") -> str:
    """No estimate is certain, so the ends read as under 1% and over 99%."""
    if 0.01 <= share <= 0.99:
        return f"{share:.0%}"
    return text("word.above", language, lower="99%") if share > 0.5 else text("word.below", language, upper="1%")


def duration(days: float, language: str = "en") -> str:
    """In the unit that a person would say."""
    units = (("hours", 1 / 24, 2), ("days", 1, 35), ("weeks", 7, 105), ("months", 365.25 / 12, 730))
    unit, size = next(((unit, size) for unit, size, below in units if days < below), ("years", 365.25))
    return f"{number(float(f'{days / size:.2g}'), 2, language)} {text(f'word.{unit}', language)}"


def interval(lower: float | None, upper: float | None, digits: int = 3, language: str = "en") -> str:
    low, high = number(lower, digits, language), number(upper, digits, language)
    forms = {(True, True): "between", (True, False): "above", (False, True): "below", (False, False): "open"}
    form = forms[lower is not None, upper is not None]
    return text(f"word.{form}", language, lower=low, upper=high)


def digits_for(estimate: dict[str, Any]) -> int:
    """Enough digits to show the standard error's first."""
    if not estimate["value"] or not estimate["stderr"]:
        return 4 if estimate["fixed"] else 3
    return min(max(math.ceil(math.log10(abs(estimate["value"]) / estimate["stderr"])) + 1, 3), 6)


def with_interval(estimate: dict[str, Any], language: str = "en") -> str:
    digits = digits_for(estimate)
    value = number(estimate["value"], digits, language)
    if estimate["fixed"] or estimate["value"] is None:
        return value
    if not estimate["identified"]:
        return f"{value} ({text('word.not_identified', language)})"
    return f"{value} ({interval(estimate['lower'], estimate['upper'], digits, language)})"
