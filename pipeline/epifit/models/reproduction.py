"""Reproduction numbers from the next-generation matrix.

Every function takes batches: one state and one set of values per row.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from epifit.models.disease_free import disease_free_state
from epifit.models.model import Model


def basic_number(model: Model, initial: np.ndarray, values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """R0: at the disease-free state, with the controls off."""
    return control_number(model, initial, model.with_controls_off(values), times)


def control_number(model: Model, initial: np.ndarray, values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Rc: at the disease-free state that the controls lead to."""
    return effective_number(model, disease_free_state(model, initial, values, times), values, times)


def effective_number(model: Model, states: np.ndarray, values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Rt: the spectral radius of the next-generation matrix F V^-1 at these states; NaN where there is none.

    F holds the new infections per case, and V all other moves of the infected (Diekmann, Heesterbeek and Metz, 1990;
    van den Driessche and Watmough, 2002). `states` is (n, compartments), `values` (n, parameters) and `times` (n,).
    """
    numbers = np.full(len(states), np.nan)
    if not model.infections:
        return numbers
    if len(states) > (batch := _batch(model)):
        return _in_batches(effective_number, batch, model, states, values, times)
    new, leaving = _linearised(model, states, values, times)
    usable = np.isfinite(new + leaving).all(axis=(1, 2))
    # Every infection has to end: otherwise one case causes infinitely many. Among many groups, a norm shows that.
    ends, size = leaving[usable], np.abs(leaving[usable]).max(axis=(1, 2), initial=0)
    if len(model.infected) > 8:
        with np.errstate(all="ignore"):
            stays = np.linalg.solve(
                ends + 1e-14 * (size[:, None, None] + 1e-280) * np.eye(ends.shape[1]), np.ones(ends.shape[1])
            )
        usable[usable] = (stays.min(axis=1) > 0) & (stays.max(axis=1) * size < 1e12)
    else:
        usable[usable] = _eigenvalues(ends).real.min(axis=1) > 1e-12 * size
    # Only the compartments that new infections enter add an eigenvalue (Diekmann, Heesterbeek and Roberts, 2010).
    entered = _entered(model)
    generation = new[usable][:, entered] @ np.linalg.solve(leaving[usable], np.eye(new.shape[1])[:, entered])
    numbers[usable] = np.abs(_eigenvalues(generation)).max(axis=1)
    return numbers


def _batch(model: Model) -> int:
    return max(2_000_000 // (len(model.infected) * (len(model.compartments) + len(model.flows))), 1)


def _in_batches(function: Callable[..., np.ndarray], size: int, model: Model, *rows: np.ndarray) -> np.ndarray:
    return np.concatenate([function(model, *[a[k : k + size] for a in rows]) for k in range(0, len(rows[0]), size)])


def growth_rate(model: Model, states: np.ndarray, values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The Malthusian parameter at these states: the largest real part among the eigenvalues of F - V."""
    rates = np.full(len(states), np.nan)
    if not model.infected:
        return rates
    if len(states) > (batch := _batch(model)):
        return _in_batches(growth_rate, batch, model, states, values, times)
    new, leaving = _linearised(model, states, values, times)
    usable = np.isfinite(new + leaving).all(axis=(1, 2))
    rates[usable] = _eigenvalues(new[usable] - leaving[usable]).real.max(axis=1)
    return rates


def exit_rates(model: Model, state: np.ndarray, values: np.ndarray, time: float) -> np.ndarray:
    """The rate at which one person leaves each infected compartment: the diagonal of V."""
    return np.asarray(_linearised(model, state[None], values[None], np.array([time]))[1][0].diagonal())


def _eigenvalues(matrices: np.ndarray) -> np.ndarray:
    return matrices[..., 0] if matrices.shape[-1] == 1 else np.linalg.eigvals(matrices)


@lru_cache(maxsize=128)
def infection_matrices(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """The infected rows of the stoichiometry, split into new infections and all else with its sign turned."""
    changes = model.stoichiometry[model.rows(model.infected)]
    new = np.maximum(changes, 0) * [flow.infection for flow in model.flows]
    return new, new - changes


def _entered(model: Model) -> np.ndarray:
    """The places, among the infected compartments, of those that new infections enter."""
    return np.flatnonzero(infection_matrices(model)[0].sum(axis=1))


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


def generation_moments(model: Model, state: np.ndarray, values: np.ndarray, time: float) -> tuple[float, float] | None:
    """The generation time's mean and sd, where all new infections enter one compartment.

    Its density is in proportion to f' exp(-V t) e, so its n-th moment is n! f' V^-(n+1) e / f' V^-1 e.
    """
    if not model.infections or len(entered := _entered(model)) != 1:
        return None
    new, leaving = (one[0] for one in _linearised(model, state[None], values[None], np.array([time])))
    if not np.isfinite(new + leaving).all() or np.linalg.eigvals(leaving).real.min() <= 0:
        return None
    powers = [new[entered[0]] @ np.linalg.matrix_power(np.linalg.inv(leaving), n)[:, entered[0]] for n in (1, 2, 3)]
    if not powers[0] > 0:
        return None
    mean = powers[1] / powers[0]
    return float(mean), float(np.sqrt(2 * powers[2] / powers[0] - mean**2))
