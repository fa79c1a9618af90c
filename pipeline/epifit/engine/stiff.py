"""The fallback for stiff problems: scipy's LSODA on the same compiled right-hand side."""

import ctypes
import warnings

import numpy as np

from epifit.engine.schedule import Directions, Schedule

MAX_EVALUATIONS = 300_000
_RHS = ctypes.CFUNCTYPE(None, ctypes.c_double, *[ctypes.c_void_p] * 4, *[ctypes.c_int64] * 2, ctypes.c_void_p)


class _GaveUpError(Exception):
    pass


def solve_stiff(
    address: int,
    schedule: Schedule,
    directions: Directions,
    start: np.ndarray,
    slots: np.ndarray,
    limited: int,
    times: np.ndarray,
    rtol: float,
    atol: float,
    longest: float,
) -> np.ndarray | None:
    """The solution shaped (times, blocks, entries), or None if it cannot be had within the cap."""
    from scipy.integrate import ODEintWarning, odeint

    blocks, size = start.shape
    count = schedule.values.shape[1]
    # A stiff solver needs no event for a compartment that runs out: a very fast last draw does it.
    p = np.full(count + limited, 1e9 / (times[-1] - schedule.edges[0]))
    y, dp, slope = np.empty(start.size), np.empty(directions.values.shape[1:]), np.empty(start.size)
    arguments = (y.ctypes.data, p.ctypes.data, dp.ctypes.data, slots.ctypes.data, size, blocks - 1, slope.ctypes.data)
    rhs, budget = _RHS(address), MAX_EVALUATIONS + 500 * len(schedule.edges)

    def derivative(state: np.ndarray, t: float, segment: int) -> np.ndarray:
        nonlocal budget
        if (budget := budget - 1) < 0:
            raise _GaveUpError
        y[:] = state
        if schedule.slopes is not None:
            p[:count] = schedule.values[segment] + schedule.slopes[segment] * (t - schedule.edges[segment])
        rhs(t, *arguments)
        return slope

    out = np.repeat(start[None], len(times), axis=0)
    state = start.ravel().copy()
    before = np.zeros(size)
    # As in the explicit solver, the sensitivities follow the steps that the solution needs.
    tolerances = np.where(np.arange(start.size) < size, atol, 1e30)
    stops = np.minimum([*schedule.edges[1:], times[-1]], times[-1])
    for segment, (edge, stop) in enumerate(zip(schedule.edges, stops, strict=True)):
        if edge >= times[-1]:
            break
        p[:count], dp[:] = schedule.values[segment], directions.values[segment]
        inside = (times > edge) & (times <= stop)
        try:
            with warnings.catch_warnings(action="error", category=ODEintWarning):
                jump = before - derivative(state, edge, segment)[:size]
                state[size:] += np.outer(directions.edges[segment], jump).ravel()
                grid = [edge, *times[inside], stop]
                path = odeint(
                    derivative,
                    state,
                    grid,
                    (segment,),
                    rtol=rtol / 10,
                    atol=tolerances,
                    mxstep=10**6,
                    hmax=min(longest, 1e300),
                )
                state, out[inside] = path[-1], path[1:-1].reshape(-1, blocks, size)
                before = derivative(state, stop, segment)[:size].copy()
        except (ODEintWarning, _GaveUpError):
            return None
    return out if np.isfinite(out).all() else None
