"""The prior on theta."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epifit.parameters.space import ParameterSpace
from epifit.parameters.time_functions import Smooth


@dataclass(frozen=True, eq=False)
class JointPrior:
    """Up to a constant, -2 log p(theta) = theta' P theta, where P joins the random-walk penalties of smooth blocks."""

    space: ParameterSpace

    def __bool__(self) -> bool:
        return bool(self.smooth)

    @cached_property
    def smooth(self) -> dict[str, tuple[list[int], Smooth]]:
        """Each smooth block's entries in theta, and its function."""
        blocks = self.space.estimated.items()
        return {name: (self.space.entries(b), b.function) for name, b in blocks if isinstance(b.function, Smooth)}

    @cached_property
    def precision(self) -> np.ndarray:
        found = np.zeros((len(self.space.coordinates),) * 2)
        for entries, function in self.smooth.values():
            found[np.ix_(entries, entries)] = function.precision
        return found

    def deviance(self, theta: np.ndarray) -> float:
        return sum(float(np.sum((f.innovations @ theta[at]) ** 2)) for at, f in self.smooth.values())

    def quadratic(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Half the deviance's gradient and half its curvature."""
        return self.precision @ theta, self.precision
