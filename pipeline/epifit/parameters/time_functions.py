"""Parameters that a data column drives."""

from dataclasses import dataclass

import numpy as np

from epifit.study.schema import Input


@dataclass(frozen=True)
class Covariate:
    """A value that holds from each of `times`, the first of which is minus infinity, and is known until `end`."""

    times: np.ndarray
    values: np.ndarray
    end: float
    by_phase: bool

    def steps(self, phases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The times at which the value changes, and the values from then on."""
        if not self.by_phase:
            return self.times, self.values
        first = self.times[1]
        edges = np.array([first, *phases[(phases > first) & (phases < self.end)], self.end])
        knots = np.append(self.times[1:], self.end)
        total = np.interp(edges, knots, np.append(0, np.cumsum(self.values[1:] * np.diff(knots))))
        return np.append(-np.inf, edges[:-1]), np.append(self.values[0], np.diff(total) / np.diff(edges))


def make_driver(spec: Input, t0: np.ndarray, t1: np.ndarray, value: np.ndarray) -> Covariate:
    """Counts become rates, and are zero before the first row. The last value holds through gaps and after the end."""
    values = spec.scale * (value if spec.kind == "level" else value / (t1 - t0))
    before = values[0] if spec.kind == "level" else 0.0
    return Covariate(np.append(-np.inf, t0), np.append(before, values), float(t1[-1]), spec.per == "phase")
