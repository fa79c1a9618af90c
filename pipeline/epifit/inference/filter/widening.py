"""How much chance in the epidemic itself would widen a deterministic fit's intervals."""

import numpy as np

from epifit.inference.density import LogDensity
from epifit.inference.optimize.gauss_newton import Optimum
from epifit.inference.uncertainty.covariance import Uncertainty
from epifit.observation.model import outputs_and_times
from epifit.parameters.blocks import Role
from epifit.solvers.ode.solution import solve

# The noise of counting and that of chance shrink alike as an epidemic grows, so their ratio alone would flag millions
# of cases. Chance has to add this much to a relative standard error too. On artificial series with seeds from 1,000 on,
# that flags every outbreak among 5,000 people, and no epidemic among 30,000 or more.
LEAST_ERROR = 0.025
FEWEST_INFECTED = 0.5
MOST_CASES = 1e6  # with more, chance cannot add LEAST_ERROR


def widening(density: LogDensity, optimum: Optimum, uncertainty: Uncertainty) -> float:
    """The factor for the parameter that is affected most; for one with phases, the median over them."""
    space = density.space
    blocks = [space.entries(block) for block in space.of_role(Role.PARAMETER)]
    if not blocks or np.abs(density.y).sum() > MOST_CASES:
        return 1.0
    added = added_variances(density, optimum, uncertainty, np.eye(density.size))
    ratios = np.sqrt(1 + np.where(added > LEAST_ERROR**2, added, 0) / uncertainty.spread.diagonal.clip(1e-300))
    return max(float(np.median(ratios[entries])) for entries in blocks)


def added_variances(
    density: LogDensity, optimum: Optimum, uncertainty: Uncertainty, gradients: np.ndarray
) -> np.ndarray:
    """What chance adds to the variances of estimates with these gradients by theta, shaped (estimates, theta)."""
    weights, shares = density.weights(optimum.mean, optimum.dispersions), density.shares(optimum.theta)
    influence = uncertainty.spread.influence(gradients) * weights
    # A count's noise model already holds the Poisson part of its own flow.
    counted = np.concatenate([np.full(len(o.y), o.noise.counts and not o.is_prevalence) for o in density.observations])
    added = _variances(density, optimum.theta, influence * shares) - influence**2 @ (counted * shares * optimum.mean)
    return np.asarray(np.nan_to_num(added).clip(0))


def _variances(density: LogDensity, theta: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """Of weighted sums of the rows' true counts, shaped (sums, rows), in the linear noise approximation.

    With the adjoint l(t) of a sum, it is the integral of sum_f a_f (l . e_f)^2 over the flows' rates a and effects e.
    """
    model, schedule = density.space.model, density.space.schedule(theta)
    outputs, seen = outputs_and_times(density.observations)
    times = np.union1d(seen, np.linspace(density.space.start, density.end, 120))
    counters = [name for name in outputs if name in model.flow_names]
    effects = np.vstack([model.stoichiometry, *[np.equal(model.flow_names, name) for name in counters]])
    seeds, names = np.zeros((len(times), len(effects), len(sums))), [*model.compartments, *counters]
    for one, rows in density.parts:
        own = (one.matrix(outputs, seen).T @ sums[:, rows].T).reshape(len(outputs), len(seen), -1)
        seeds[times.searchsorted(seen)[:, None], [names.index(name) for name in outputs]] += own.swapaxes(0, 1)
    middles, widths = (times[1:] + times[:-1]) / 2, np.diff(times)
    states, values = solve(model, schedule, middles, model.compartments)[:, 0].T, schedule.at(middles)
    half = np.zeros((len(middles), len(effects), len(effects)))
    slopes = np.nan_to_num(model.rate_slopes(states, values, middles, range(len(model.compartments))))
    half[:, : len(model.compartments)] = (effects @ slopes).swapaxes(1, 2) * widths[:, None, None] / 2
    back = np.linalg.inv(np.eye(len(effects)) - half)  # the implicit midpoint rule
    adjoint, inside = seeds[-1], np.empty_like(seeds[1:])
    for k in range(len(middles) - 1, -1, -1):
        inside[k] = back[k] @ adjoint
        adjoint = 2 * inside[k] - adjoint + seeds[k]
    events = np.abs(model.rates(states, values, middles)) * widths[:, None]
    # Where less than one person is infected there is no chain to vary, and the approximation has no meaning.
    if model.infected:
        events *= states[:, model.rows(model.infected)].sum(axis=1, keepdims=True) >= FEWEST_INFECTED
    return np.asarray(np.einsum("tf,tfs->s", events, (effects.T @ inside) ** 2))
