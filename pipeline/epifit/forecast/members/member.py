"""What a member of the ensemble is given, and what it has to give."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np

from epifit.forecast.snapshots import Snapshot


@dataclass(frozen=True)
class Panel:
    """What was known of each place at one origin, or None of a place that has no week yet."""

    origin: date
    weeks: int  # ahead
    snapshots: list[Snapshot | None]

    @cached_property
    def counts(self) -> np.ndarray:
        """The counts expected once late reports are in, shaped (places, weeks so far), with NaN where unknown."""
        return self.stacked(lambda one: one.expected)

    def stacked(self, weeks_of: Callable[[Snapshot], np.ndarray]) -> np.ndarray:
        longest = max((len(one.expected) for one in self.snapshots if one), default=1)
        counts = np.full((len(self.snapshots), longest), np.nan)
        for place, one in enumerate(self.snapshots):
            if one:
                counts[place, -len(one.expected) :] = weeks_of(one)
        return counts


@dataclass(frozen=True)
class Opinion:
    """`counts` are quantiles shaped (places, weeks ahead, `scores.LEVELS`), and NaN for a place with no forecast.

    `log_odds` sets the member's weight until it has a record. The study's model has 0.
    """

    counts: np.ndarray
    log_odds: float = 0.0


Member = Callable[[Panel], Opinion]
