"""A fit in the forms that users of lmfit know. lmfit is imported late: it takes a second to load."""

import keyword
import re
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from epifit.inference.fit import Fit
from epifit.inference.immunity import supports_basic_number
from epifit.inference.quantities import Derived
from epifit.report.terminal import warning_text
from epifit.results.estimate import Estimate
from epifit.results.fit import FitRecord

if TYPE_CHECKING:
    from lmfit import Parameters


def with_basic_number(fit: Fit) -> dict[str, Estimate]:
    """The parameters, and R0 if the model has one and the data can tell it."""
    basic = fit.per_phase(Derived.BASIC)[0]
    is_told = basic.value is not None and supports_basic_number(fit)
    return fit.parameters | ({fit.label_of(Derived.BASIC): basic} if is_told else {})


def covariance(fit: Fit) -> pd.DataFrame:
    """The correlations on the fitting scale hold on the natural one too, to first order."""
    entries = {one.name: j for j, one in enumerate(fit.density.space.unknowns) if one.name in fit.parameters}
    errors, rows = np.array([fit.parameters[name].stderr for name in entries], float), list(entries.values())
    with np.errstate(all="ignore"):
        correlations = fit.intervals.correlations()[np.ix_(rows, rows)] if fit.intervals else np.empty((0, 0))
    return pd.DataFrame(correlations * np.outer(errors, errors), list(entries), list(entries))


def as_parameters(fit: Fit) -> "Parameters":
    from lmfit import Parameters

    found, matrix = Parameters(), covariance(fit).dropna(how="all").dropna(axis=1)
    blocks = {one.name: one.block for one in fit.density.space.unknowns}
    formulas = fit.density.space.declared.formulas
    for label, estimate in with_basic_number(fit).items():
        if estimate.value is None:
            continue
        is_derived = label in formulas or label not in fit.parameters
        block = blocks.get(label)
        ends = {"min": block.lower, "max": block.upper} if block else {}
        limits = {end: value for end, value in ends.items() if value is not None}
        found.add(_name(label), estimate.value, vary=not (estimate.fixed or is_derived), **limits)
        parameter = found[_name(label)]
        parameter.stderr, parameter.init_value = estimate.stderr, block.start if block else None
        if label in matrix:
            correlations = matrix[label] / np.sqrt(matrix[label][label] * matrix.to_numpy().diagonal())
            parameter.correl = {_name(other): value for other, value in correlations.drop(label).items()}
    return found


def fit_report(record: FitRecord, parameters: "Parameters") -> str:
    from lmfit import fit_report

    statistics = {
        "# fitting method": record.method,
        "# data points": record.observations,
        "# variables": record.estimated,
        "sum of squares": record.sum_of_squares,
        "log likelihood": record.log_likelihood,
        "Akaike info crit": record.aic,
        "Bayesian info crit": record.bic,
    }
    shown = {key: f"{value:.8g}" if isinstance(value, float) else value for key, value in statistics.items()}
    lines = [f"    {key:18} = {value}" for key, value in shown.items() if value is not None]
    # lmfit would call them fixed, since they have no expression that it could evaluate.
    derived = [parameters.pop(name) for name, one in list(parameters.items()) if one.stderr and not one.vary]
    following = [f"    {one.name}: {one.value:.8g} +/- {one.stderr:.4g}" for one in derived]
    parts = [fit_report(parameters), *["[[Derived]]"] * bool(derived), *following]
    return "\n".join(["[[Fit Statistics]]", *lines, *parts, *map(warning_text, record.warnings)])


def _name(label: str) -> str:
    name = re.sub(r"[^A-Za-z0-9_]", lambda sign: f"u{ord(sign[0]):x}" if sign[0].isalpha() else "_", label.rstrip("]"))
    return name + "_" * keyword.iskeyword(name)
