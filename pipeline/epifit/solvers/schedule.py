"""What a solver needs besides the model: where to start, and the parameter values over time."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Schedule:
    """Values that jump, or change their slope, only at `edges`. The first edge is the start."""

    initial: np.ndarray  # (compartments,)
    edges: np.ndarray  # (segments,)
    values: np.ndarray  # (segments, parameters), at the beginning of each segment
    slopes: np.ndarray | None = None  # like values: their change per unit time

    def for_kernels(self) -> tuple[np.ndarray, ...]:
        """The edges, values and slopes as contiguous arrays. Without slopes, the last has no column."""
        slopes = np.empty((len(self.edges), 0)) if self.slopes is None else self.slopes
        return tuple(map(np.ascontiguousarray, (self.edges, self.values, slopes)))

    def at(self, times: np.ndarray) -> np.ndarray:
        """The values that hold from each of these times."""
        segments = np.maximum(self.edges.searchsorted(times, side="right") - 1, 0)
        if self.slopes is None:
            return self.values[segments]
        return self.values[segments] + self.slopes[segments] * (times - self.edges[segments])[:, None]


@dataclass(frozen=True)
class Tangents:
    """The derivative of each part of a schedule along some directions in parameter space.

    A segment's values move along a few directions only, which `index` lists. An index may repeat.
    """

    initial: np.ndarray  # (directions, compartments)
    edges: np.ndarray  # (segments, directions), or with no column if no edge moves
    index: np.ndarray  # (segments, w)
    values: np.ndarray  # (segments, w, parameters)
    slopes: np.ndarray | None = None  # like values; given if and only if the schedule has slopes

    @classmethod
    def none(cls, schedule: Schedule) -> "Tangents":
        segments, count = schedule.values.shape
        flat = np.empty((segments, 0))
        return cls(np.empty((0, len(schedule.initial))), flat, flat.astype(int), np.empty((segments, 0, count)))

    def for_kernels(self) -> tuple[np.ndarray, ...]:
        slopes = self.values if self.slopes is None else self.slopes  # the solver reads them only on a ramp
        return tuple(map(np.ascontiguousarray, (self.edges, self.index, self.values, slopes)))
