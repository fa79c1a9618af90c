"""Steps of a Markov chain in which each state has one move per flow."""

import numpy as np
from numba import njit

Array = np.ndarray
# Most states are out of reach at any one time. Those less likely than this keep their mass and are skipped.
NEGLIGIBLE = 1e-20


@njit("void(float64[::1],int32[:,::1],float64[:,::1],int64,float64[::1])", cache=True, error_model="numpy")
def spread(mass: Array, targets: Array, chances: Array, steps: int, counts: Array) -> None:
    """Advance the distribution `mass` in place, and add each flow's expected events to `counts`."""
    before = np.empty_like(mass)
    for _ in range(steps):
        for state in range(len(mass)):
            before[state] = mass[state]
        for state in range(len(mass)):
            if before[state] > NEGLIGIBLE:
                for flow in range(len(counts)):
                    moved = before[state] * chances[state, flow]
                    mass[state] -= moved
                    mass[targets[state, flow]] += moved
                    counts[flow] += moved
