"""Reproduction numbers from the next-generation matrix.

Every function takes batches: one state and one set of values per row.
"""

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
    new, leaving = _linearised(model, states, values, times)
    usable = np.isfinite(new + leaving).all(axis=(1, 2))
    # Every infection has to end: otherwise one case causes infinitely many.
    usable[usable] = _eigenvalues(ends := leaving[usable]).real.min(axis=1) > 1e-12 * np.abs(ends).max(axis=(1, 2))
    generation = np.linalg.solve(leaving[usable], new[usable])
    numbers[usable] = np.abs(_eigenvalues(generation)).max(axis=1)
    return numbers


def growth_rate(model: Model, states: np.ndarray, values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The Malthusian parameter at these states: the largest real part among the eigenvalues of F - V."""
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
