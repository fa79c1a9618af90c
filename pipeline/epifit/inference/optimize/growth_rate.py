"""The published per-phase method: fit k exp(rate t) to each phase, and turn each rate into transmission."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from epifit.errors import InputError, NumericalError
from epifit.inference.autocorrelation import measure_correlation
from epifit.inference.density import Problem
from epifit.inference.optimize.gauss_newton import Optimum, descend, hold
from epifit.inference.optimize.starts import first_start, match_growth
from epifit.models.disease_free import disease_free_state
from epifit.models.reproduction import growth_rate


@dataclass(frozen=True)
class Growth:
    """Each phase's rate and its standard error, and that error carried over to the phased entries of theta."""

    rates: np.ndarray
    errors: np.ndarray
    theta_errors: np.ndarray


def fit_growth(problem: Problem) -> tuple[Optimum, Growth]:
    layout, model = problem.layout, problem.layout.model
    entries = layout.entries(layout.phased)
    others = [name for name in layout.declared.unknowns if name != layout.phased and not name.endswith("_0")]
    if not entries or others or len(problem.observations) > 1 or not model.infected:
        raise InputError(
            f'fit.method = "growth_rate" estimates {layout.phased} and initial values, from one series. '
            'Fix the other parameters, or use "least_squares".'
        )
    theta = first_start(problem)
    edges, schedule = layout.phase_edges(theta), layout.schedule(theta)
    rates, errors = np.array([_exponential(problem, *span) for span in zip(edges, [*edges[1:], np.inf], strict=True)]).T
    states = disease_free_state(model, np.tile(schedule.initial, (len(edges), 1)), schedule.at(edges), edges)
    theta = match_growth(problem, theta, entries, rates, states)
    nudge = 1e-6 * np.isin(np.arange(len(theta)), entries)
    got, nudged = (growth_rate(model, states, layout.schedule(t).at(edges), edges) for t in (theta, theta + nudge))
    for phase in np.flatnonzero(~(np.abs(got - rates) < 1e-6 * np.abs(rates).max() + 1e-12)):
        raise NumericalError(
            f"No value of {layout.phased} gives the growth rate {rates[phase]:.4g} of phase {phase + 1}. "
            "Cases cannot fall faster than people recover: check the fixed rates and the breaks."
        )
    optimum = descend(problem, theta, box=hold(problem.box, theta, entries))
    return optimum, Growth(rates, errors, errors * 1e-6 / np.abs(nudged - got))


def _exponential(problem: Problem, begin: float, end: float) -> tuple[float, float]:
    observation = problem.observations[0]
    times = observation.middles
    inside = (times >= begin) & (times < end)
    if inside.sum() < 3 or observation.y[inside].max() <= 0:
        raise InputError(
            f"phases.breaks: the phase from {problem.clock.label(begin)} needs three rows, and some cases."
        )
    widths, span = observation.widths[inside], np.ptp(times[inside])
    x, y = (times[inside] - times[inside].mean()) / span, observation.y[inside] / observation.y[inside].max()
    start = np.polyfit(x, np.log(y.clip(1e-6) / widths), 1, w=y.clip(1e-6))
    found = least_squares(lambda p: widths * np.exp(p[1] + p[0] * x) - y, start, xtol=1e-13, ftol=1e-13, gtol=1e-13)
    variance = np.linalg.pinv(found.jac.T @ found.jac)[0, 0] * 2 * found.cost / (len(x) - 2)
    return found.x[0] / span, np.sqrt(variance * measure_correlation(found.fun, 2).inflation) / span
