"""The master equation of a Markov chain in which each state has one move per flow, in steps: p <- p (I + Q dt)."""

import math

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


@njit("void(float64[::1],int32[:,::1],float64[:,::1],float64)", cache=True, error_model="numpy", nogil=True)
def uniformise(mass: Array, targets: Array, rates: Array, span: float) -> None:
    """p <- p exp(Q span), as a Poisson mixture of steps (Jensen, 1953). What moves to the target -1 is lost."""
    size, fastest = len(mass), 1e-300
    stay, now, after = np.zeros(size), np.zeros(size + 1), np.zeros(size + 1)
    for state in range(size):
        for flow in range(rates.shape[1]):
            stay[state] += rates[state, flow]
        fastest, now[state], mass[state] = max(fastest, stay[state]), mass[state], 0.0
    mean = fastest * span
    for step in range(int(mean + 8 * math.sqrt(mean) + 20 + 2 * math.sqrt(size))):
        weight = math.exp(step * math.log(mean) - mean - math.lgamma(step + 1.0))
        for state in range(size):
            mass[state] += weight * now[state]
            after[state] = now[state] * (1 - stay[state] / fastest)
        for state in range(size):
            if now[state] > 1e-200:
                for flow in range(rates.shape[1]):
                    after[targets[state, flow]] += now[state] * (1 / fastest) * rates[state, flow]
            else:
                after[state] -= now[state] * (1 - stay[state] / fastest)
        now, after = after, now
