"""One claim for a reader."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from epifit.messages import text
from epifit.results.estimate import Estimate
from epifit.results.fit import FitRecord

# From which chance that Rt is above 1 each word is said. Below a half, the same words are said of shrinking.
GRADES = {"sure": 0.975, "very_likely": 0.9, "likely": 0.75}
LEVEL = 1.15  # an interval of Rt within this factor of 1 says that the counts are about level


@dataclass(frozen=True)
class Finding:
    """An answer to a `question`: the `code` of its sentence, and the stored `numbers` in it as they are shown.

    It `rests_on` the study's fit, on a fit of the last weeks alone, or just on the data. A claim about the coming
    cases has a `direction`, 1 for up and -1 for down.
    """

    question: str
    code: str
    numbers: Mapping[str, object] = field(default_factory=dict)
    rests_on: Literal["fit", "last_weeks", "data"] = "fit"
    direction: int = 0

    def holds(self, fit: FitRecord) -> bool:
        """Nothing is concluded from a fit that was rejected."""
        return self.rests_on != "fit" or not fit.is_rejected

    def told(self, language: str) -> str:
        return text(self.code, language, **self.numbers)


def graded(chance: float | None) -> tuple[str | None, int]:
    """The grade of a chance that Rt is above 1, and its direction; None and 0 if it has no grade."""
    if chance is not None:
        for grade, least in GRADES.items():
            if max(chance, 1 - chance) >= least:
                return grade, 1 if chance > 0.5 else -1
    return None, 0


def trend_words(number: Estimate, above_one: float | None, language: str) -> str:
    """Such as "very likely growing"."""
    grade, direction = graded(above_one)
    if not grade:
        is_level = number.lower and number.upper and 1 / LEVEL < number.lower <= number.upper < LEVEL
        return text("trend.level" if is_level else "trend.unclear", language)
    return text(f"trend.{grade}_{'up' if direction > 0 else 'down'}", language)
