"""The master equation of a Markov chain in which each state has one move per flow, in steps: p <- p (I + Q dt)."""

import numpy as np
from numba import njit

Array = np.ndarray
# Most states are out of reach at any one time. Those less likely than this keep their mass and are skipped.
NEGLIGIBLE = 1e-16


@njit("void(float64[::1],int32[:,::1],float64[:,::1],int64,float64[::1])", cache=True, error_model="numpy")
def advance(mass: Array, targets: Array, chances: Array, steps: int, counts: Array) -> None:
    """Advance the distribution `mass` in place, and add each flow's expected events to `counts`."""
    before, active = np.empty_like(mass), np.empty(len(mass), np.int32)
    can_move = chances.sum(axis=1) > 0
    low, high = 0, len(mass) - 1
    for _ in range(steps):
        count = 0
        for state in range(low, high + 1):
            before[count], active[count] = mass[state], state
            count += (mass[state] > NEGLIGIBLE) & can_move[state]
        low, high = (active[0], active[count - 1]) if count else (0, -1)
        for k in range(count):
            state, left = active[k], 0.0
            for flow in range(len(counts)):
                target, moved = targets[state, flow], before[k] * chances[state, flow]
                mass[target] += moved
                counts[flow] += moved
                left += moved
                low, high = min(low, target), max(high, target)
            mass[state] -= left
