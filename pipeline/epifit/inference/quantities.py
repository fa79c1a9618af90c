"""What follows from theta at given times: named values and reproduction numbers, with their gradients."""

from collections.abc import Callable
from enum import Enum
from functools import partial

import numpy as np

from epifit.inference.chain.tape import Linearised, Rows, Taped
from epifit.inference.density import CHAIN_TOLERANCE, LogDensity
from epifit.models.reproduction import basic_number, effective_number, growth_rate
from epifit.parameters.blocks import Block
from epifit.parameters.time_functions import Seasonal
from epifit.solvers.ode.solution import solve

NUDGE = 1e-6
MOST_POINTS = 20_000  # draws by times, in memory at once


# From theta, and whether to differentiate, to an array shaped (1 + theta, values): the values, then their Jacobian.
# From several thetas as rows, not to be differentiated, it gives a row of values for each.
Differentiable = Callable[[np.ndarray, bool], Linearised]


class Derived(Enum):
    """Reproduction numbers and the growth rate, by their names in the results."""

    BASIC = "R0"
    EFFECTIVE = "Rt"
    EFFECTIVE_AT_END = "Rt_end"
    GROWTH = "growth_rate"


NUMBERS = dict.fromkeys(Derived, effective_number) | {Derived.BASIC: basic_number, Derived.GROWTH: growth_rate}


def per_phase(density: LogDensity, name: str | Derived, theta: np.ndarray, gradient: bool = True) -> np.ndarray:
    """`over_time` as each phase begins; for EFFECTIVE_AT_END, at the end of the data."""
    if theta.ndim > 1 and density.space.break_unit:
        return np.vstack([per_phase(density, name, one, False) for one in theta])
    times = np.array([density.end]) if name is Derived.EFFECTIVE_AT_END else density.space.phase_edges(theta)
    return np.asarray(over_time(density, name, times, theta, gradient))


def over_time(
    density: LogDensity, name: str | Derived, times: np.ndarray, theta: np.ndarray, gradient: bool = True
) -> Linearised:
    """Shaped (1 + theta, times): a column of the table or a derived number, and, if asked, its Jacobian."""
    space, model = density.space, density.space.model
    if theta.ndim > 1:
        size = 1 if space.break_unit else MOST_POINTS // len(times) + 1
        return np.vstack([_batch(density, name, times, theta[k : k + size]) for k in range(0, len(theta), size)])
    if not (gradient and space.unknowns):
        value = _batch(density, name, times, theta[None], CHAIN_TOLERANCE if density.is_chain else 1e-10)
        return np.vstack([value, np.zeros((len(theta) * gradient, len(times)))])

    design = space.design(theta, np.append(space.start, times))
    table, slopes = space.differentiate(theta, design)
    if isinstance(name, str):
        return _joined(density, table[1:, space.columns[name]], design.entries[1:], slopes[1:, :, space.columns[name]])
    (initial, values), parameters = space.split(table), len(model.parameters)
    by_values, by_initial = slopes[1:, :, :parameters], slopes[0, :, parameters : parameters + len(initial)]
    shot = path = None
    if name is Derived.BASIC or times[-1] <= space.start:
        states, moving = np.tile(initial, (len(times), 1)), by_initial.any(axis=0)
    elif density.is_chain:
        shot = density.shooting.shot(theta, times, model.compartments)
        states = solve(model, space.schedule(theta), times, model.compartments, rtol=CHAIN_TOLERANCE)[:, 0].T
        moving = np.isin(np.arange(len(initial)), density.shooting.carried)
    else:
        schedule, tangents = space.linearise(theta)
        path = solve(model, schedule, times, model.compartments, tangents)
        states, moving = path[:, 0].T, path[:, 1:].any(axis=(1, 2))

    moving = np.append(by_values.any(axis=(0, 1)), moving)
    value, partials = _with_partials(partial(NUMBERS[name], model), states, values[1:], times, moving)
    by_state = partials[:, parameters:]
    entries, local = design.entries[1:], np.einsum("tp,twp->tw", partials[:, :parameters], by_values)
    if shot:
        through_states = np.einsum("tc,ctd->td", by_state, shot.slopes)
        return Taped(
            value, Rows.of(np.hstack([entries, shot.parents]), np.hstack([local, through_states])), shot.dynamics
        )
    if path is None:
        first = np.broadcast_to(design.entries[0], entries.shape)
        return _joined(density, value, np.hstack([entries, first]), np.hstack([local, by_state @ by_initial.T]))
    found = np.asarray(_joined(density, value, entries, local))
    found[1 : len(space.unknowns) + 1] += np.einsum("tc,cdt->dt", by_state, path[:, 1:])
    return found


def _joined(density: LogDensity, value: np.ndarray, entries: np.ndarray, slopes: np.ndarray) -> Linearised:
    """Values with their derivatives by a few entries of theta each, both shaped (values, w)."""
    if density.is_chain:
        return Taped(value, Rows.of(entries, slopes), density.shooting.without_states)
    found = np.zeros((1 + density.size, len(value)))
    found[0] = value
    np.add.at(found, (1 + entries, np.arange(len(value))[:, None]), slopes)
    return found


def _with_partials(
    number: Callable[..., np.ndarray], states: np.ndarray, values: np.ndarray, times: np.ndarray, moving: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A number g(state, values) at each time, and its forward differences by the values and then the state.

    Only those arguments are tried that are `moving`. The chain rule does the rest, at a cost that theta's length does
    not square.
    """
    arguments, parameters = np.hstack([values, states]), values.shape[1]

    def differences(columns: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values at these rows, and their slopes by these columns, from one batch."""
        own = arguments[rows]
        sizes = np.where(columns < parameters, np.abs(own[:, columns]), np.abs(states[rows]).max(axis=1)[:, None])
        steps = NUDGE * np.maximum(np.abs(own[:, columns]), 1e-3 * sizes).T + 1e-300
        batch = np.concatenate([own, *(own + steps[..., None] * (columns[:, None, None] == np.arange(own.shape[1])))])
        numbers = number(batch[:, parameters:], batch[:, :parameters], np.tile(times[rows], 1 + len(columns)))
        value = numbers[: len(rows)]
        change = numbers[len(rows) :].reshape(steps.shape) - value
        return value, (np.where(np.abs(change) > 1e-13 * np.abs(value), change, 0) / steps).T

    columns = np.flatnonzero(moving)
    if len(times) > 20 and len(columns):  # most compartments do not matter, which a few times are enough to show
        some = np.linspace(0, len(times) - 1, 5).astype(int)
        columns = columns[(columns < parameters) | differences(columns, some)[1].any(axis=0)]
    size = max(MOST_POINTS // len(times), 1)
    found = np.zeros(arguments.shape)
    for part in np.split(columns, range(size, len(columns), size)):
        value, found[:, part] = differences(part, np.arange(len(times)))
    return value, found


def _batch(
    density: LogDensity, name: str | Derived, times: np.ndarray, thetas: np.ndarray, rtol: float = 1e-7
) -> np.ndarray:
    """`over_time` for thetas that share their breaks."""
    space, model = density.space, density.space.model
    table = space.table_at(thetas, np.append(space.start, times))
    if isinstance(name, str):
        return table[:, 1:, space.columns[name]]
    initial, values = space.split(table)
    if name is Derived.BASIC or times[-1] <= space.start:
        states = initial.repeat(len(times), axis=0)
    else:
        states = np.vstack(
            [solve(model, one, times, model.compartments, rtol=rtol)[:, 0].T for one in space.schedules(thetas)]
        )
    found = NUMBERS[name](model, states, np.concatenate(values[:, 1:]), np.tile(times, len(thetas)))
    return found.reshape(len(thetas), -1)


def season(density: LogDensity, block: Block, near: np.ndarray, theta: np.ndarray, gradient: bool = True) -> np.ndarray:
    """Shaped (1 + theta, 2): the amplitude (max - min) / (max + min), and the time of the first peak.

    The peak is the one within half a period of that at `near`, so that it does not wrap around.
    """
    function, entries = block.function, density.space.entries(block)
    assert isinstance(function, Seasonal)
    times = density.space.start + np.linspace(0, function.period, 3000, endpoint=False)
    basis = function.basis(times, times)[1]
    first = int(np.argmax(basis @ near[entries]))

    def shape(coefficients: np.ndarray) -> np.ndarray:
        curve = basis @ coefficients
        top = int(curve.argmax())
        before, at, after = curve[[top - 1, top, (top + 1) % len(curve)]]
        place = top + (before - after) / (2 * min(before - 2 * at + after, -1e-300))  # the vertex of a parabola
        place = first + (place - first + len(times) / 2) % len(times) - len(times) / 2
        low, high = block.transform.natural(np.array([curve.min(), at]))
        return np.array([(high - low) / (abs(high) + abs(low)), times[0] + place * (times[1] - times[0])])

    if theta.ndim > 1:
        return np.array([shape(one[entries]) for one in theta])
    result = np.zeros((1 + len(theta) * gradient, 2))
    result[0] = shape(theta[entries])
    for j, unit in zip(entries, np.eye(len(entries)), strict=True) if gradient else ():
        result[1 + j] = (shape(theta[entries] + 1e-5 * unit) - result[0]) / 1e-5
    return result
