"""Profile-likelihood intervals, for an entry of theta or any smooth function of it.

The interval is {q : 2 (max l - max l given quantity = q) <= cutoff} (Venzon and Moolgavkar, 1988). One that stays
open shows practical non-identifiability (Raue et al., 2009).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epifit.errors import NumericalError
from epifit.inference.optimize.gauss_newton import Optimum, Penalty

# A quantity at theta, on a scale such as the logarithm, and its gradient.
Quantity = Callable[[np.ndarray], tuple[float, np.ndarray]]
# From a nearby optimum, the one under a penalty, to a tolerance in deviance.
Refit = Callable[[Optimum, Penalty, float], Optimum]
FARTHEST = 16.0


@dataclass(frozen=True)
class Profile:
    """A side is infinite where the data set no limit. `points` pairs values with the rise in deviance."""

    lower: float
    upper: float
    points: list[tuple[float, float]]


def profile(refit: Refit, best: Optimum, quantity: Quantity, error: float, cutoff: float) -> Profile:
    centre = quantity(best.theta)[0]
    points = [(centre, 0.0)]
    lower, upper = (_side(refit, best, quantity, centre, sign, error, cutoff, points) for sign in (-1, 1))
    return Profile(lower, upper, sorted(points))


def _side(
    refit: Refit, best: Optimum, quantity: Quantity, centre: float, sign: int, error: float, cutoff: float,
    points: list[tuple[float, float]],
) -> float:  # fmt: skip
    """Walk out until the deviance passes the cut-off, then close in on the crossing by the secant method.

    A quadratic penalty stands in for the constraint. Wherever the fit then settles is a point of the profile.
    """
    goal, weight = math.sqrt(cutoff), 40 / min(max(error, 1e-9), 1.0)
    inside, near = (0.0, 0.0), best
    outside: tuple[float, float] | None = None
    distance = min(0.55 * goal * error, 0.5)
    for attempt in range(30):

        def constraint(theta: np.ndarray, target: float = centre + sign * distance) -> tuple[np.ndarray, np.ndarray]:
            value, gradient = quantity(theta)
            return np.array([weight * (value - target)]), weight * gradient[:, None]

        try:
            found = refit(near, constraint, 1e-4 * cutoff)
        except NumericalError:
            return sign * math.inf
        reached = sign * (quantity(found.theta)[0] - centre)
        root = math.sqrt(max(2 * (best.log_posterior - found.log_posterior), 0))
        points.append((centre + sign * reached, root**2))
        if abs(root - goal) < 2e-3 * goal:
            return centre + sign * reached * goal / root
        if root > goal:
            outside = min(outside or (reached, root), (reached, root))
        elif not outside and (reached > FARTHEST or reached - inside[0] < 0.02 * (distance - inside[0])):
            return sign * math.inf
        else:
            inside, near = (reached, root), found
        if outside:
            share = (goal - inside[1]) / (outside[1] - inside[1])
            if outside[0] - inside[0] < 2e-3 * outside[0]:
                return centre + sign * (inside[0] + share * (outside[0] - inside[0]))
            # On a bent profile the secant creeps from one side, so every third try halves the bracket.
            target = inside[0] + (0.5 if attempt % 3 == 2 and attempt > 3 else share) * (outside[0] - inside[0])
        else:
            target = reached * min(goal / max(root, 1e-9), 2.5)
        distance = target + cutoff / (weight**2 * max(target, 1e-12))
    # The profile ends in a cliff, which the penalty cannot push the fit over.
    return centre + sign * inside[0] if outside else sign * math.inf
