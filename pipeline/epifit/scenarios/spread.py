"""The simulated curves under the fit's draws: their bands, and the chance that a capacity is passed."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from epifit.clock import Clock
from epifit.errors import InputError, NumericalError, suggest
from epifit.formulas.expressions import Expression
from epifit.inference.fit import Fit
from epifit.messages import tr
from epifit.parameters.formula import along, formula_of
from epifit.results.surveillance import Capacity, When
from epifit.scenarios.scenario import Intervention
from epifit.solvers.ode.solution import solve

MOST_DRAWS, MOST_TIMES = 200, 240
MOST_CURVES = 14


def term_formulas(fit: Fit) -> dict[str, Expression]:
    """The terms that have one value for the whole population: not those that mix groups."""
    space, constants = fit.density.space, fit.density.clock.constants
    whole = [
        name for name in space.model.named_terms if not re.search(r"\b(mix|total)\s*\(", space.model.definitions[name])
    ]
    return {name: formula_of(name, f"model.terms.{name}", space.model, space.declared, constants) for name in whole}


def capacity_formulas(fit: Fit) -> dict[str, Expression]:
    space, found = fit.density.space, term_formulas(fit)
    for name in fit.study.capacity.keys() - found.keys():
        for part in set(space.model.members(name)) - set(space.model.compartments):
            hint = suggest(part, [*space.model.wholes(space.model.plain.compartments), *found])
            raise InputError(tr("scenario.no_capacity", name=part, hint=hint))
    return {name: found[name] for name in fit.study.capacity if name in found}


def spread_of(fit: Fit, intervention: Intervention, times: np.ndarray) -> tuple[pd.DataFrame, dict[str, Capacity]]:
    """One scenario's rows of spread.csv, and its capacities. These count from the end of the data."""
    model, limits = intervention.space.model, fit.study.capacity
    kept = times[np.unique(np.linspace(0, len(times) - 1, MOST_TIMES).round().astype(int))]
    begins = intervention.data_end if intervention.data_end < times[-1] else times[0]
    kept = np.union1d(kept, np.linspace(begins, times[-1], MOST_TIMES // 2)) if limits else kept
    states, thetas = _drawn_states(fit, intervention, kept)

    plain = model.plain
    infectious = " + ".join(plain.wholes(plain.infectious))
    names = dict.fromkeys(filter(None, [infectious, *limits, *plain.wholes(plain.compartments)[:MOST_CURVES]]))
    terms = capacity_formulas(fit)
    levels = {name: states[..., model.rows(model.members(name))].sum(axis=-1) for name in names if name not in terms}
    for name, formula in terms.items():
        drawn = zip(thetas, map(intervention.schedule, thetas), states, strict=True)
        levels[name] = np.array([along(formula, intervention.space, *one[:2], kept, one[2]) for one in drawn])
    bands = [
        pd.DataFrame({"scenario": intervention.name, "name": name, "time": kept, "lower": lower, "upper": upper})
        for name, level in levels.items()
        for lower, upper in [np.quantile(level, [0.025, 0.975], axis=0)]
    ]
    ahead = kept >= begins - 1e-9
    passed = {name: _passing(levels[name][:, ahead], kept[ahead], limits[name], intervention.clock) for name in limits}
    return pd.concat(bands, ignore_index=True), passed


def _drawn_states(fit: Fit, intervention: Intervention, times: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """Shaped (draws, times, compartments): a random process's runs, or each draw's path; and their thetas."""
    model = intervention.space.model
    if (runs := fit.runs(times, intervention.leaves_data, intervention.schedule)) is not None:
        return runs[..., : len(model.compartments)], [fit.optimum.theta] * len(runs)
    thetas = fit.draws.thetas if fit.draws else None
    found, solved = [], []
    for theta in [fit.optimum.theta, *(() if thetas is None else thetas[:: max(len(thetas) // MOST_DRAWS, 1)])]:
        with suppress(NumericalError):
            found.append(solve(model, intervention.schedule(theta), times, model.compartments, rtol=1e-6)[:, 0].T)
            solved.append(theta)
    return np.array(found), solved


def _passing(levels: np.ndarray, times: np.ndarray, limit: float, clock: Clock) -> Capacity:
    passes, now = levels.max(axis=1) > limit, float(np.median(levels[:, 0]))
    if not passes.any():
        return Capacity(limit=limit, now=now, chance=0.0, when=None)
    peaks = np.maximum.accumulate(levels[passes], axis=1)
    firsts = (peaks > limit).argmax(axis=1)
    moments = [
        np.interp(limit, own[max(k - 1, 0) : k + 1], times[max(k - 1, 0) : k + 1])
        for own, k in zip(peaks, firsts, strict=True)
    ]
    lower, time, upper = np.quantile(moments, [0.025, 0.5, 0.975]).tolist()
    dates = {"date": clock.iso(time), "date_lower": clock.iso(lower), "date_upper": clock.iso(upper)}
    return Capacity(
        limit=limit, now=now, chance=float(passes.mean()), when=When(time=time, lower=lower, upper=upper, **dates)
    )
