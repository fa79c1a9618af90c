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

    def segments(self, times: np.ndarray) -> np.ndarray:
        return np.maximum(np.searchsorted(self.edges, times, side="right") - 1, 0)

    def at(self, times: np.ndarray) -> np.ndarray:
        """The values that hold from each of these times."""
        segments = self.segments(times)
        if self.slopes is None:
            return self.values[segments]
        return self.values[segments] + self.slopes[segments] * (times - self.edges[segments])[:, None]


@dataclass(frozen=True)
class Directions:
    """The derivative of each part of a schedule along some directions in parameter space."""

    initial: np.ndarray  # (directions, compartments)
    edges: np.ndarray  # (segments, directions)
    values: np.ndarray  # (segments, directions, parameters)
