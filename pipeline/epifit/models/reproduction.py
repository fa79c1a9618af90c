"""Reproduction numbers from the next-generation matrix, and the disease-free state they are taken at.

Every function takes batches: one state and one set of values per row.
"""

from functools import lru_cache

import numpy as np

from epifit.models.model import Model


def basic_number(model: Model, initial: np.ndarray, values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """R0: at the disease-free state, with the controls off."""
    return control_number(model, initial, model.with_controls_off(values), times)


def control_number(model: Model, initial: np.ndarray, values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Rc: at the disease-free state that the controls lead to."""
    return effective_number(model, disease_free_state(model, initial, values, times), values, times)


def effective_number(model: Model, states: np.ndarray, values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Rt: the spectral radius of the next-generation matrix at these states; NaN where there is none."""
    numbers = np.full(len(states), np.nan)
    if not any(flow.infection for flow in model.flows):
        return numbers
    new, leaving = _linearised(model, states, values, times)
    usable = np.isfinite(new + leaving).all(axis=(1, 2))
    # Every infection has to end: otherwise one case causes infinitely many.
    usable[usable] = _eigenvalues(ends := leaving[usable]).real.min(axis=1) > 1e-12 * np.abs(ends).max(axis=(1, 2))
    generation = np.linalg.solve(leaving[usable], new[usable])
    numbers[usable] = np.abs(_eigenvalues(generation)).max(axis=1)
    return numbers


def growth_rate(model: Model, states: np.ndarray, values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The exponential rate at which a small infection grows from these states."""
    rates = np.full(len(states), np.nan)
    if model.infected:
        new, leaving = _linearised(model, states, values, times)
        usable = np.isfinite(new + leaving).all(axis=(1, 2))
        rates[usable] = _eigenvalues(new[usable] - leaving[usable]).real.max(axis=1)
    return rates


def _eigenvalues(matrices: np.ndarray) -> np.ndarray:
    return matrices[..., 0] if matrices.shape[-1] == 1 else np.linalg.eigvals(matrices)


@lru_cache(maxsize=128)
def infection_matrices(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """The infected rows of the stoichiometry, split into new infections and all else with its sign turned."""
    changes = model.stoichiometry[model.rows(model.infected)]
    new = np.maximum(changes, 0) * [flow.infection for flow in model.flows]
    return new, new - changes


def _linearised(
    model: Model, states: np.ndarray, values: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    rows = model.rows(model.infected)
    slopes = model.rate_slopes(states, values, times, rows)
    # What is left of a rate that vanishes faster than the cases do is the complex step's own size.
    slopes[np.abs(slopes) < 1e-30] = 0
    cases = states[:, rows]
    if (present := cases > 1e-9 * states.sum(axis=1, keepdims=True)).any():
        # Where there are cases, a rate per case is the rate over their number, whatever its slope.
        without = states[:, None, :] * (1 - np.eye(states.shape[1])[rows])
        with np.errstate(all="ignore"):
            own = model.rates(states, values, times)[:, None] - model.rates(without, values[:, None], times[:, None])
            own = np.swapaxes(own / cases[..., None], 1, 2)
        slopes = np.where(present[:, None] & np.isfinite(own), own, slopes)
    new, leaving = infection_matrices(model)
    with np.errstate(invalid="ignore"):
        return new @ slopes, leaving @ slopes


def disease_free_state(model: Model, initial: np.ndarray, values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return everyone to the susceptible class they came from, then let the uninfected flows settle.

    A row is NaN where they never settle.
    """
    states = initial @ homes(model)
    _drain(model, states, values, times)
    moving = [i for i in live_rows(model) if model.compartments[i] not in model.infected]
    steady = np.array([flow not in model.limited_flows for flow in model.flows])
    changes = model.stoichiometry[moving] * steady
    settled = np.ones(len(states), dtype=bool)
    for attempt in range(80):
        rates = np.nan_to_num(model.rates(states, values, times))
        drift = rates @ changes.T
        turnover = np.abs(rates) @ np.abs(changes.T)
        if attempt == 0:
            floor = 1e-14 * turnover.max(axis=1, keepdims=True, initial=0)
        settled = (np.abs(drift) <= 1e-12 * turnover + floor).all(axis=1)
        if settled.all():
            break
        # Ever longer implicit Euler steps end as Newton's method, and keep conserved totals on the way.
        jacobian = changes @ np.nan_to_num(model.rate_slopes(states, values, times, moving))
        speed = np.abs(jacobian).max(axis=(1, 2), keepdims=True) + 1e-100
        inertia = speed * max(2.0 * 0.4**attempt, 1e-7) * np.eye(len(moving))
        step = np.linalg.pinv(inertia - jacobian) @ drift[..., None]
        states[:, moving] = np.clip(states[:, moving] + step[..., 0] * ~settled[:, None], 0, 1e100)
    states[states < 1e-13 * states.sum(axis=1, keepdims=True)] = 0
    states[~settled] = np.nan
    return states


def _drain(model: Model, states: np.ndarray, values: np.ndarray, times: np.ndarray) -> None:
    """Run to its end each flow that empties a compartment which nothing refills fast enough."""
    for flow in model.limited_flows:
        source = model.compartments.index(str(flow.source))
        emptied = states * (np.arange(states.shape[1]) != source)
        drained = model.rates(emptied, values, times) @ model.stoichiometry[source] < 0
        if flow.target:
            states[drained, model.compartments.index(flow.target)] += states[drained, source]
        states[drained, source] = 0


def live_rows(model: Model) -> list[int]:
    """The compartments that matter to some rate. The others, such as the dead, only keep count."""
    used = {name for flow in model.flows for name in (*flow.rate.names, flow.source)}
    return [i for i, name in enumerate(model.compartments) if name in used]


@lru_cache(maxsize=128)
def susceptible(model: Model) -> tuple[str, ...]:
    """The compartments of people who can be infected and have not been."""
    sources = [f.source for f in model.flows if f.infection and f.source and f.source not in model.infected]
    recovered = {flow.target for flow in model.flows if flow.source in model.infected}
    # Recovery may lead straight back (SIS); such a class counts unless another one leads to it.
    first = [name for name in sources if name not in recovered]
    return tuple(dict.fromkeys(name for name in sources if name in first or not _upstream(model, name, first)))


@lru_cache(maxsize=128)
def homes(model: Model) -> np.ndarray:
    """A matrix whose row says where the people of that compartment would be, had there been no disease."""
    matrix = np.zeros((len(model.compartments),) * 2)
    for row, name in enumerate(model.compartments):
        home = name if name in susceptible(model) else _upstream(model, name, list(susceptible(model)))
        if home or name not in model.infected:
            matrix[row, model.compartments.index(home or name)] = 1
    return matrix


def _upstream(model: Model, name: str, among: list[str]) -> str | None:
    queue = [name]
    for current in queue:
        for flow in model.flows:
            if flow.target == current and flow.source and flow.source not in queue:
                if flow.source in among:
                    return flow.source
                queue.append(flow.source)
    return None
