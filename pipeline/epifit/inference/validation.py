"""Refuse values that no epidemic can have, and data that nothing can be fitted to."""

import math

import numpy as np

from epifit.errors import InputError, NumericalError, listing
from epifit.inference.density import LogDensity
from epifit.messages import tr
from epifit.models.model import Model, bare
from epifit.parameters.declarations import dispersion_name
from epifit.solvers.schedule import Schedule
from epifit.study.schema import Study


def check_schedule(model: Model, schedule: Schedule, where: str, guessed: bool = False) -> None:
    """`where` begins each message. Guessed values excuse what a fit may yet mend."""
    for name, values in zip(model.parameters, schedule.values.T.tolist(), strict=True):
        if not guessed and not all(map(math.isfinite, values)):
            raise InputError(tr("{}parameters.{} is not a finite number. Check its formula.", where, name))
        no_share = name in model.fractions and not guessed and not 0 <= min(values) <= max(values) <= 1
        if no_share or (name == "N" and min(values) <= 0):
            raise InputError(
                tr("{}{} = {:g} is out of range. N is positive, and a share is 0 to 1.", where, name, values[-1])
            )
    for name, value in zip(model.compartments, schedule.initial, strict=True):
        if not value >= 0 and (model.rest or model.infected) and not (guessed and bare(name) == model.plain.rest):
            fix = (
                tr("The initial values add up to more than N.")
                if bare(name) == model.plain.rest
                else tr("Give 0 or more.")
            )
            raise InputError(tr("{}initial.{} comes to {:g}. {}", where, name, value, fix))
    # With a trace of people in the empty compartments, the flows out of those show their sign too.
    rates = model.rates(np.where(schedule.initial > 0, schedule.initial, 1e-9), schedule.values, schedule.edges)
    for flow, least in zip(model.flows, rates.min(axis=0).tolist(), strict=True):
        net_growth = flow.source is None and set(flow.rate.names) & set(model.compartments)
        if least < 0 and not net_growth and not (guessed and schedule.initial.min() < 0):
            raise InputError(
                tr(
                    '{}model.flows.{}: the rate "{}" is negative with these values. Check the sign of its parameters: '
                    "`from` and `to` give a flow its direction.",
                    where,
                    flow.name,
                    flow.rate.text,
                )
            )


def check_dispersions(density: LogDensity) -> None:
    for series, value in density.given_dispersions(density.typical).items():
        if density.space.varies(key := dispersion_name(series)):
            raise InputError(tr("{} cannot vary in time. Give it a constant parameter.", key))
        if not 0 < value < math.inf:
            raise InputError(tr("{} comes to {:g}. Give a value above 0.", key, value))


def check_method(study: Study, density: LogDensity) -> None:
    method, asked = study.fit.method, study.fit.intervals
    if method == "bayes" and asked != "auto":
        raise InputError(
            tr('fit.intervals = "{}" is not for method = "bayes", whose draws give them. Remove it.', asked)
        )
    for block in density.space.estimated.values():
        if block.prior and (method == "growth_rate" or asked == "bootstrap"):
            key = 'method = "growth_rate"' if method == "growth_rate" else 'intervals = "bootstrap"'
            raise InputError(tr('{} has a prior, which fit.{} cannot take. Use method = "bayes".', block.name, key))
    for name in density.prior.smooth:
        if method not in ("least_squares", "bayes") or asked in ("profile", "bootstrap"):
            key = "method" if method != "least_squares" else "intervals"
            raise InputError(
                tr(
                    'parameters.{} is smooth, which fit.{} = "{}" cannot take. Remove that key.',
                    name,
                    key,
                    getattr(study.fit, key),
                )
            )


def check_data(density: LogDensity) -> None:
    names = listing(density.space.declared.unknowns)
    if not density.observations:
        raise InputError(tr("The study estimates {} but has no [data]. Add data, or give the values.", names))
    least = sum(not block.prior for block in density.space.estimated.values()) + 4 * len(density.space.curves)
    if len(density.y) < least + density.size - len(density.space.unknowns):
        raise InputError(
            tr("{} row(s) of data are too few to estimate {}. Fix some, or add data.", len(density.y), names)
        )
    if not density.y.any():
        raise NumericalError(
            tr("Every value in the data is zero, so there is no epidemic to fit. Check the column and rows.")
        )
    space = density.space
    seeds = space.declared.behind(*space.model.seeds)
    empty = seeds and all(space.declared.fixed.get(name) == 0 for name in seeds)
    if empty and not density.predict(density.typical)[1 : len(space.unknowns) + 1].any():
        raise InputError(tr('No one is infected at the start. Set initial.{} = "estimate".', space.model.infected[-1]))
