"""What follows from theta at given times: named values and reproduction numbers, with their gradients."""

from enum import Enum

import numpy as np

from epifit.inference.density import LogDensity
from epifit.models.reproduction import basic_number, effective_number
from epifit.solvers.ode.solution import solve

NUDGE = 1e-6


class Derived(Enum):
    """Reproduction numbers, by their names in the results."""

    BASIC = "R0"
    EFFECTIVE = "Rt"
    EFFECTIVE_AT_END = "Rt_end"


def per_phase(density: LogDensity, theta: np.ndarray, name: str | Derived, gradient: bool = True) -> np.ndarray:
    """Shaped (1 + theta, phases): a column of the table or a derived number as each phase begins, and, if asked, its
    derivatives by forward differences. EFFECTIVE_AT_END has one column, for the end of the data."""
    space = density.space
    model, count = space.model, len(space.unknowns) * gradient
    thetas = theta + NUDGE * np.eye(count + 1, len(theta), -1)
    phases = np.array([density.end]) if name is Derived.EFFECTIVE_AT_END else space.phase_edges(theta)
    table = space.table_at(thetas, np.append(space.start, phases))
    initial, values = space.split(table)
    if isinstance(name, str):
        found = table[:, 1:, space.columns[name]]
    else:
        states = np.repeat(initial[:, None], len(phases), axis=1)
        if name is not Derived.BASIC and phases[-1] > space.start:
            schedule, tangents = space.linearise(theta)
            path = solve(model, schedule, phases, model.compartments, tangents if count else None).transpose(1, 2, 0)
            states = np.concatenate([path[:1], path[:1] + NUDGE * path[1:]])
        number = basic_number if name is Derived.BASIC else effective_number
        rows = len(thetas) * len(phases)
        flat = states.reshape(rows, -1), values[:, 1:].reshape(rows, -1), np.tile(phases, len(thetas))
        found = number(model, *flat).reshape(len(thetas), -1)
    result = np.zeros((1 + len(theta) * gradient, len(phases)))
    result[0], result[1 : count + 1] = found[0], (found[1:] - found[0]) / NUDGE
    return result
