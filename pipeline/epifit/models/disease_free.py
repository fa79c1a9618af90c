"""Where a model would stand without the disease, and who is susceptible there. States come one per row."""

from functools import lru_cache

import numpy as np

from epifit.models.model import Model


def disease_free_state(model: Model, initial: np.ndarray, values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return everyone to the susceptible class they came from, then let the uninfected flows settle.

    A row is NaN where they never settle.
    """
    states = initial @ homes(model)
    _drain(model, states, values, times)
    moving = [i for i in live_rows(model) if model.compartments[i] not in model.infected]
    steady = np.array([flow not in model.limited_flows and not flow.between_groups for flow in model.flows])
    changes = model.stoichiometry[moving] * steady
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
        damping = 0.01 * 0.1**attempt if _is_linear(model) else 2.0 * 0.4**attempt
        inertia = speed * max(damping, 1e-7) * np.eye(len(moving))
        try:
            step = np.linalg.solve(inertia - jacobian, drift[..., None])
        except np.linalg.LinAlgError:
            step = np.linalg.pinv(inertia - jacobian) @ drift[..., None]
        states[:, moving] = np.clip(states[:, moving] + step[..., 0] * ~settled[:, None], 0, 1e100)
    states[states < 1e-13 * states.sum(axis=1, keepdims=True)] = 0
    states[~settled] = np.nan
    return states


@lru_cache(maxsize=128)
def _is_linear(model: Model) -> bool:
    """Whether the rates are linear in the state without the disease. Newton's method then needs little damping."""
    states, values, times = (one[:3] for one in model.probes)
    healthy = states * [name not in model.infected for name in model.compartments]
    first, second, middle = np.nan_to_num(
        model.rates(np.array([*healthy[:2], healthy[:2].mean(0)]), values[0], times[0])
    )
    return bool(np.allclose(first + second, 2 * middle, rtol=1e-9, atol=0))


def _drain(model: Model, states: np.ndarray, values: np.ndarray, times: np.ndarray) -> None:
    """Run to its end each flow that empties a compartment which nothing refills fast enough."""
    for flow in model.limited_flows:
        source = model.compartments.index(str(flow.source))
        emptied = states * (np.arange(states.shape[1]) != source)
        drained = model.rates(emptied, values, times) @ model.stoichiometry[source] < 0
        if flow.target:
            states[drained, model.compartments.index(flow.target)] += states[drained, source]
        states[drained, source] = 0


@lru_cache(maxsize=128)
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
            if flow.target == current and flow.source and flow.source not in queue and not flow.between_groups:
                if flow.source in among:
                    return flow.source
                queue.append(flow.source)
    return None
