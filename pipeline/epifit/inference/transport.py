"""A change of variables under which a posterior is about standard normal."""

from typing import NamedTuple

import numpy as np


class Transport(NamedTuple):
    """x = centre + z @ root. Then each `narrow` entry e becomes m + exp(s) e, which bends it along a ridge.

    m and s are functions of v = (x[wide] - origin) @ standardise: [1, v] @ linear + exp(-|v - points|^2 / 2) @ radial,
    with the columns of m first. An entry that is held has a column of zeros in `root`. There is no density where an
    entry is above `highest`.

    Last, each `straight` entry p + v, for its pivot p, becomes p + log(softplus(1 + v)), so that its exponential is
    linear in z. Cases grow with the integral of transmission, so errors in neighbouring phases or knots cancel on that
    scale, while on the log scale they leave a thin, bent sheet.
    """

    centre: np.ndarray = np.empty(0)
    root: np.ndarray = np.empty((0, 0))
    highest: np.ndarray = np.empty(0)
    wide: np.ndarray = np.empty(0, int)
    narrow: np.ndarray = np.empty(0, int)
    origin: np.ndarray = np.empty(0)
    standardise: np.ndarray = np.empty((0, 0))
    points: np.ndarray = np.empty((0, 0))
    linear: np.ndarray = np.empty((0, 0))
    radial: np.ndarray = np.empty((0, 0))
    straight: np.ndarray = np.empty(0, int)
    pivots: np.ndarray = np.empty(0)

    def for_kernels(self) -> tuple[np.ndarray, ...]:
        """With room to work in before them."""
        work = np.empty((4, len(self.points) + 2 * len(self.centre)))
        return work, *map(np.ascontiguousarray, self)
