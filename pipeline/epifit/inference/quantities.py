"""What follows from theta in each phase: named values and reproduction numbers, with their gradients."""

import numpy as np

from epifit.inference.density import LogDensity
from epifit.models.reproduction import basic_number, effective_number
from epifit.solvers.ode.solution import solve

NUDGE = 1e-6


def per_phase(density: LogDensity, theta: np.ndarray, name: str, gradient: bool = True) -> np.ndarray:
    """The values in row 0 and, if asked, their derivatives by theta below. Columns are phases.

    `name` is a column of the space, or "<R0>" or "<Rt>". Each is taken as its phase begins.
    "<Rt_end>" has one column, for the end of the data.
    """
    space = density.space
    model, count = space.model, len(space.unknowns) * gradient
    thetas = theta + NUDGE * np.eye(count + 1, len(theta), -1)
    phases = np.array([density.end]) if name == "<Rt_end>" else space.phase_edges(theta)
    edges, table = space.table(thetas)
    initial, values = space.split(table)
    segments = np.searchsorted(edges, phases, side="right") - 1
    if name in space.columns:
        found = table[:, segments, space.columns[name]]
    else:
        states = np.repeat(initial[:, None], len(phases), axis=1)
        if name != "<R0>" and phases[-1] > space.start:
            schedule, directions, _ = space.differentiate(theta)
            path = solve(model, schedule, phases, model.compartments, directions if count else None).transpose(1, 2, 0)
            states = np.concatenate([path[:1], path[:1] + NUDGE * path[1:]])
        number = basic_number if name == "<R0>" else effective_number
        rows = len(thetas) * len(phases)
        flat = states.reshape(rows, -1), values[:, segments].reshape(rows, -1), np.tile(phases, len(thetas))
        found = number(model, *flat).reshape(len(thetas), -1)
    result = np.zeros((1 + len(theta) * gradient, len(phases)))
    result[0], result[1 : count + 1] = found[0], (found[1:] - found[0]) / NUDGE
    return result
