"""Pose a study and its clean table as a problem, and refuse what cannot be one."""

import math
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import pandas as pd

from epifit.clock import DAYS, Clock
from epifit.engine.schedule import Schedule
from epifit.errors import InputError, suggest
from epifit.inference.declared import Declared, declare
from epifit.inference.inputs import make_driver
from epifit.inference.layout import Layout
from epifit.inference.observation import Observation, make_observation
from epifit.inference.problem import Problem
from epifit.models.building import model_of
from epifit.models.dimensions import dimensions
from epifit.models.model import Model
from epifit.study.schema import Study

Rows = dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]]  # t0, t1 and value, by series


def pose(study: Study, cases: pd.DataFrame) -> Problem:
    model = model_of(study)
    declared = declare(study, model, cases.attrs.get("constants", {}))
    series = _series(study, cases)
    clock = _clock(study, cases, series)
    observations = tuple(
        make_observation(f"observe.{i}", name, spec, model, clock, *series[name])
        for i, (name, spec) in enumerate(zip(study.series_names, study.observe, strict=True))
        if name in series
    )
    drivers = {name: make_driver(spec, *series[f"inputs.{name}"]) for name, spec in study.inputs.items()}
    layout = Layout(model, declared, drivers, _phased(study, declared), clock.start, _breaks(study, clock))
    problem = Problem(layout, observations, clock, _limits(layout, observations))
    check_schedule(model, layout.schedule(problem.typical), "", guessed=bool(declared.unknowns))
    return problem


def check_schedule(model: Model, schedule: Schedule, where: str, guessed: bool = False) -> None:
    """Refuse values that no epidemic can have. Guessed values excuse what a fit may yet mend."""
    for name, values in zip(model.parameters, schedule.values.T.tolist(), strict=True):
        if not guessed and not all(map(math.isfinite, values)):
            raise InputError(f"{where}parameters.{name} is not a finite number. Check its formula.")
        no_share = name in model.fractions and not guessed and not 0 <= min(values) <= max(values) <= 1
        if no_share or (name == "N" and min(values) <= 0):
            raise InputError(f"{where}{name} = {values[-1]:g} is out of range. N is positive, and a share is 0 to 1.")
    for name, value in zip(model.compartments, schedule.initial, strict=True):
        if not value >= 0 and (model.rest or model.infected) and not (guessed and name == model.rest):
            fix = "The initial values add up to more than N." if name == model.rest else "Give 0 or more."
            raise InputError(f"{where}initial.{name} comes to {value:g}. {fix}")
    # With a trace of people in the empty compartments, the flows out of those show their sign too.
    rates = model.rates(np.where(schedule.initial > 0, schedule.initial, 1e-9), schedule.values, schedule.edges)
    for flow, least in zip(model.flows, rates.min(axis=0).tolist(), strict=True):
        net_growth = flow.source is None and set(flow.rate.names) & set(model.compartments)
        if least < 0 and not net_growth and not (guessed and schedule.initial.min() < 0):
            raise InputError(
                f'{where}model.flows.{flow.name}: the rate "{flow.rate.text}" is negative with these values. '
                "Check the sign of its parameters: `from` and `to` give a flow its direction."
            )


def _series(study: Study, cases: pd.DataFrame) -> Rows:
    if not all(name in cases for name in ("series", "t0", "t1", "value")):
        raise InputError("This is not a clean table. Pass your DataFrame through epifit.read_cases(study, frame).")
    names = np.asarray(cases["series"].array)
    t0, t1, value = (cases[column].to_numpy(float) for column in ("t0", "t1", "value"))
    found = {}
    for name in [*(study.series_names if study.data or len(names) else ()), *[f"inputs.{n}" for n in study.inputs]]:
        rows = np.flatnonzero((names == name) & ~np.isnan(value))
        if not len(rows):
            raise InputError(f'The clean table has no value for "{name}". Read it with this same study.')
        rows = rows[np.argsort(t1[rows], kind="stable")]
        found[name] = t0[rows], t1[rows], value[rows]
    return found


def _clock(study: Study, cases: pd.DataFrame, series: Rows) -> Clock:
    if isinstance(study.start, date):
        return Clock(study.time_unit, study.start)
    days = cases["start"].to_numpy() if "start" in cases else np.empty(0)
    if days.dtype.kind == "M" and len(days) and not np.isnat(days[0]):
        t0 = cases["t0"].to_numpy()
        row = int(np.abs(t0).argmin())
        day = days[row].astype("datetime64[D]").item()
        return Clock(study.time_unit, day - timedelta(round(t0[row] * DAYS[study.time_unit])))
    observed = [series[name][0][0] for name in study.series_names if name in series]
    return Clock(study.time_unit, None, float(min(observed, default=0.0) if study.start is None else study.start))


def _phased(study: Study, declared: Declared) -> str:
    name = study.phases.parameter
    if name not in declared.names and name == "beta" and "r" in declared.names:
        name = "r"
    if not study.phases.breaks:
        return name
    if name not in declared.names:
        raise InputError(f'phases.parameter: there is no parameter "{name}". {suggest(name, declared.given)}')
    estimated = [other for other in declared.unknowns if other in declared.behind(name)]
    if len(estimated) == 1:
        return estimated[0]
    if estimated:
        raise InputError(f"phases.parameter: {name} is a formula. Name the one of {', '.join(estimated)} that changes.")
    if study.phases.breaks == "auto":
        raise InputError(f'phases.breaks = "auto" needs parameters.{name} = "estimate".')
    return name


def _breaks(study: Study, clock: Clock) -> tuple[float, ...]:
    if study.phases.breaks == "auto":
        return ()
    breaks = tuple(clock.time(moment, "phases.breaks") for moment in study.phases.breaks)
    if any(later <= earlier for earlier, later in pairwise([clock.start, *breaks])):
        raise InputError(f"phases.breaks must rise, each after the start ({clock.label(clock.start)}). Sort them.")
    return breaks


def _limits(layout: Layout, observations: tuple[Observation, ...]) -> dict[str, tuple[float, float, float]]:
    """From each unknown's unit, a typical value and a range wider than any that the data could resolve."""
    declared, model = layout.declared, layout.model
    span = max((o.t1[-1] - layout.start for o in observations), default=1.0) or 1.0
    step = min((o.step for o in observations), default=1.0)
    seen = (
        max((float(np.abs(o.y).max() if o.is_level else np.abs(o.y).sum()) for o in observations), default=1.0) or 1.0
    )
    fixed = [max(declared.values(name), default=0.0) for name in ["N", *[f"{n}_0" for n in model.compartments]]]
    people = fixed[0] or (sum(fixed) if model.rest and "N" not in declared.unknowns else 0) or 3 * seen
    limits = {}
    for name, unknown in declared.unknowns.items():
        heads, rate = dimensions(model).get(name, (0.0, 0.0))
        if unknown.scale == "logit":
            typical, lower, upper = 0.5, 1e-9, 1 - 1e-7
        elif name.removesuffix("_0") in model.compartments:
            seed = name.removesuffix("_0") in model.infected or len(model.compartments) == 1
            typical = min(seen, people) / 1000 if seed else people / 3
            lower, upper = 1e-9 * min(typical, 1), fixed[0] or 1e8 * people
        elif name == "N" or (heads, rate) == (1, 0):
            typical, lower, upper = max(3 * seen, 2 * sum(fixed[1:])), 1e-6 * seen, 1e8 * seen
        elif rate:
            typical = people**heads * (1 / np.sqrt(span * step / 3)) ** rate
            slack = 1e4 if heads and not fixed[0] else 1.0
            # Powers that are not whole were shared out in a product, and say little of either factor.
            slack = 1e10 if heads % 1 or rate % 1 else slack
            lower, upper = sorted(people**heads * speed**rate for speed in (1e-6 / span, 100 / step))
            lower, upper = lower / slack, upper * slack
        else:
            typical, lower, upper = 2 * people**heads, 1e-12 * people**heads, 1e12 * people**heads
        if unknown.scale == "linear":
            typical, lower, upper = unknown.unit / 2, -1e6 * unknown.unit, 1e6 * unknown.unit
        for given in (unknown.start, unknown.lower, unknown.upper):
            if given and unknown.scale == "log":
                lower, upper = min(lower, given / 100), max(upper, given * 100)
        lower = lower if unknown.lower is None or (unknown.lower == 0 and unknown.scale != "linear") else unknown.lower
        upper = upper if unknown.upper is None or (unknown.upper == 1 and unknown.scale == "logit") else unknown.upper
        typical = typical if unknown.start is None else unknown.start
        limits[name] = (float(min(max(typical, lower), upper)), float(lower), float(upper))
    return limits
