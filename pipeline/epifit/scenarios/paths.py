"""The times at which a simulation is written down, and its table."""

import math

import numpy as np
import pandas as pd

from epifit.clock import Clock
from epifit.errors import InputError, NumericalError
from epifit.inference.fit import Fit
from epifit.messages import tr
from epifit.models.model import Model
from epifit.solvers.ode.solution import solve
from epifit.solvers.schedule import Schedule
from epifit.study.schema import Study

MOST_ROWS = 1_000_000
CAPACITY_WEEKS = 8  # how far past the data a [capacity] looks, unless simulate.until says


def time_grid(study: Study, fit: Fit) -> np.ndarray:
    """From the start to `until`: by default the end of the data, or else when the model has settled."""
    clock, spec = fit.density.clock, study.simulate
    if spec.until is not None:
        end = clock.time(spec.until, "simulate.until", end=True)
    elif study.chain:
        end = clock.start + 12
    else:
        end = fit.density.end if fit.density.observations else _settled(fit, study)
        starts = [
            clock.time(one.first, f"scenarios.{name}.from")
            for name, one in study.scenarios.items()
            if one.first is not None
        ]
        starts += [end] if study.policy and study.policy.first is None and fit.density.observations else []
        if max(starts, default=-math.inf) >= end:
            end = max(starts) + math.ceil((end - clock.start) / 2)
        if study.capacity and fit.density.observations:
            end = max(end, fit.density.end + CAPACITY_WEEKS * clock.constants["week"])
    for name, plan in study.plans.items():
        until = clock.time(plan.until, f"plans.{name}.until", end=True)
        if spec.until is not None and until > end + 1e-9:
            raise InputError(tr("scenario.plan_ends_late", name=name, time=clock.label(end)))
        end = max(end, until)
    span = end - clock.start
    if span <= 0:
        raise InputError(tr("scenario.until_before_start", time=clock.label(clock.start)))
    every = spec.every or _default_spacing(span)
    if study.model.generation and study.data and study.data.by and not spec.every:
        every = max(every, fit.density.observations[0].step)  # finer rows were most of a district's bytes
    if study.chain or (spec.step and spec.method in ("binomial", "markov") and not spec.every):
        step = 1.0 if study.chain else spec.step or 1.0
        every = step * max(round(every / step), 1)
    if span / every > MOST_ROWS:
        raise InputError(tr("scenario.too_many_rows", limit=MOST_ROWS))
    inner = (clock.start + every * np.arange(1, math.ceil(span / every - 1e-6))).round(12)
    return np.concatenate([[clock.start], inner, [end]])


def _default_spacing(span: float) -> float:
    """One unit of time, or the nearest power of ten that gives between 20 and 4,000 rows."""
    if span > 4000:
        return 10.0 ** math.ceil(math.log10(span / 4000))
    return 10.0 ** min(math.floor(math.log10(span / 20)), 0)


def _settled(fit: Fit, study: Study) -> float:
    space = fit.density.space
    schedule = space.schedule(fit.optimum.theta)
    last = float(schedule.edges[-1])
    for span in (10, 20, 50, 100, 200, 400, 1000, 2000):
        times = np.linspace(space.start, last + span, 41)
        try:
            schedule = space.until(times[-1]).schedule(fit.optimum.theta) if space.repeats else schedule
            path = solve(space.model, schedule, times, space.model.compartments)[:, 0]
        except NumericalError:
            break
        if np.abs(path).max() > 1e6 * np.abs(path[:, 0]).sum() > 0:
            break
        if np.ptp(path[:, 30:], axis=1).max() <= 1e-3 * np.ptp(path, axis=1).max():
            # Chance can hold an outbreak back, so that a run ends later than the ODE does.
            return last + span * (1 if study.simulate.method == "ode" else 2)
    return last + span


def solve_path(model: Model, schedule: Schedule, times: np.ndarray) -> np.ndarray:
    """A row per time: the compartments, then each flow's count since the start."""
    path = solve(model, schedule, times, model.compartments + model.flow_names)[:, 0].T
    if model.infected or model.rest:
        # An emptied compartment can end a rounding error below zero.
        path[(path < 0) & (path > -1e-9 * np.abs(path).max())] = 0
    return path


def path_table(model: Model, clock: Clock, scenario: str, times: np.ndarray, path: np.ndarray) -> pd.DataFrame:
    count = len(model.compartments)
    columns = np.hstack([path[:, :count], np.diff(path[:, count:], axis=0, prepend=0)])
    labels = pd.DataFrame({"scenario": scenario, "time": times, "date": clock.days(times)})
    table = labels.join(pd.DataFrame(columns, columns=[*model.compartments, *model.flow_names]))
    return table.join(pd.DataFrame({name: table[list(parts)].sum(axis=1) for name, parts in model.stages.items()}))
