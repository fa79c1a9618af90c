"""Solve a model's differential equations, with the derivatives of the solution if asked."""

from functools import lru_cache
from typing import Any

import numpy as np

from epifit.errors import NumericalError
from epifit.models.model import Model
from epifit.solvers.codegen.cache import compiled, generated, kernel
from epifit.solvers.ode.stiff import solve_stiff
from epifit.solvers.schedule import Schedule, Tangents

MAX_STEPS = 100_000
PULSE_STEPS = 1000


def solve(
    model: Model,
    schedule: Schedule,
    times: np.ndarray,
    outputs: tuple[str, ...],
    tangents: Tangents | None = None,
    rtol: float = 1e-10,
) -> np.ndarray:
    """Each output at rising `times`: a compartment's level, or a flow's count since the start.

    The result is shaped (outputs, 1 + directions, times): the value, then its derivatives.
    """
    address, slots, rows, limited, size = _plan(model, outputs)
    segments, count = schedule.values.shape
    compartments = len(schedule.initial)
    if tangents is None:
        tangents = Tangents(np.empty((0, compartments)), np.empty((segments, 0)), np.empty((segments, 0, count)))
    blocks = 1 + len(tangents.initial)
    start = np.zeros((blocks, size))
    start[0, :compartments], start[1:, :compartments] = schedule.initial, tangents.initial
    # Far below the smallest seed, so that an infection is followed through deep troughs.
    atol = 1e-4 * rtol * min([1.0, *[level for level in schedule.initial.tolist() if level > 1e-12]])
    arrays = *schedule.for_kernels(), np.ascontiguousarray(tangents.edges), np.ascontiguousarray(tangents.values)
    out = np.zeros((len(rows), blocks, len(times)))
    # A step that is too long could pass over a pulse that a rate writes with t, and never know.
    longest = (times[-1] - schedule.edges[0]) / PULSE_STEPS if model.uses_time else np.inf
    solver = kernel("runge_kutta")
    status = solver.integrate(
        address, *arrays, slots, limited, np.array(times, float), rows, rtol, atol, longest,
        MAX_STEPS + 20 * segments, start.reshape(1, -1).repeat(9, axis=0), np.empty(count + len(limited)), out,
    )  # fmt: skip
    if status == solver.TOO_MANY_STEPS:
        stiff = solve_stiff(address, schedule, tangents, start, slots, len(limited), times, rtol, atol, longest)
        if stiff is not None:
            return np.ascontiguousarray(stiff[:, :, rows].transpose(2, 1, 0))
    if status != solver.DONE:
        values = ", ".join(f"{n} = {v:.4g}" for n, v in zip(model.parameters, schedule.values[0], strict=True))
        raise NumericalError(
            f"The model cannot be solved up to time {times[-1]:g} with {values or 'these values'}: it grows "
            "without limit or a rate is not a number. Check the rates, their units and the initial values."
        )
    return out


@lru_cache(maxsize=256)
def _plan(model: Model, outputs: tuple[str, ...]) -> tuple[int, np.ndarray, np.ndarray, np.ndarray, int]:
    entries = [*model.compartments, *[name for name in model.flow_names if name in outputs]]
    slots = np.array([entries.index(name) if name in outputs else 0 for name in model.flow_names], dtype=np.int64)
    rows = np.array([entries.index(name) for name in outputs], dtype=np.int64)
    limited = np.array(model.rows(model.limited_compartments), dtype=np.int64)
    return _right_hand_side(model).address, slots, rows, limited, len(entries)


@lru_cache(maxsize=128)
def _right_hand_side(model: Model) -> Any:
    def generate() -> str:
        from epifit.solvers.codegen.derivatives import rhs_source  # sympy is slow to import, and a warm run needs none

        return rhs_source(model)

    structure = (model.compartments, [(flow.source, flow.target, flow.rate.tree) for flow in model.flows])
    return compiled(generated(repr(structure), generate)).rhs
