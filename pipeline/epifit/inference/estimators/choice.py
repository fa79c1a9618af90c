"""Fit a study by the estimator that it names, or restore its fit."""

from importlib import import_module
from importlib.util import find_spec

import numpy as np

from epifit.cases.cases import Cases
from epifit.errors import InputError
from epifit.inference.density import LogDensity
from epifit.inference.fit import Fit, Solution, scales_of
from epifit.inference.formulation import Borrowed, formulate
from epifit.inference.lead_in import lead_in
from epifit.inference.validation import check_data, check_schedule
from epifit.messages import tr
from epifit.study.schema import FitSpec, Study


def estimator_of(spec: FitSpec) -> type[Fit]:
    """The ESTIMATOR of the file in this folder that is named after fit.method, with "process_" for a random one."""
    module = f"{__package__}.{'process_' * (spec.process == 'stochastic')}{spec.method}"
    if not find_spec(module):
        raise InputError(tr("fit.process_refuses", reason=tr("fit.a_key", key="method", value=spec.method)))
    estimator: type[Fit] = import_module(module).ESTIMATOR
    return estimator


def fit_study(study: Study, cases: Cases, borrowed: Borrowed | None = None, earlier: Solution | None = None) -> Fit:
    """An `earlier` solution, of the same study on fewer rows, may shorten the search."""
    density, estimator = formulate(study, cases, borrowed), estimator_of(study.fit)
    estimator.check_model(study, density)
    if not density.size:
        return _given(study, cases, density)
    check_data(density, is_region=bool(study.data and study.data.by))
    estimator.check_unknowns(study, density)
    if estimator.can_start_early and (lead := lead_in(study, density)):
        density = formulate(study, cases, borrowed, lead)
    return (earlier and estimator.resumed(study, cases, density, earlier)) or estimator.estimate(study, cases, density)


def restore(study: Study, cases: Cases, solution: Solution) -> Fit:
    """A fit from its solution, which also serves a study that differs in what it holds fixed."""
    density = formulate(study, cases, solution.get("borrowed"), solution.get("lead_in", 0.0))
    if study.phases.breaks == "auto":
        density = density.with_breaks(solution["breaks"], solution["break_unit"])
    if not density.size:
        return _given(study, cases, density)
    if [u.name for u in density.space.unknowns] != solution["names"] or density.size != len(solution["theta"]):
        raise InputError(tr("fit.other_parameters"))
    if scales_of(density) != solution.get("scales"):
        raise InputError(tr("fit.other_priors"))
    return estimator_of(_made_by(solution, study.fit)).restored(study, cases, density, solution)


def _made_by(solution: Solution, spec: FitSpec) -> FitSpec:
    """What was stored decides, since the study may now name another estimator."""
    method = "bayes" if solution.get("chains") else "least_squares"
    if solution.get("filtered"):
        return FitSpec.model_construct(process="stochastic", method=method)
    # The other estimators store the same keys, so only the study can tell them apart.
    return FitSpec.model_construct(method=method if "bayes" in (method, spec.method) else spec.method)


def _given(study: Study, cases: Cases, density: LogDensity) -> Fit:
    """Nothing is estimated."""
    check_schedule(density.space.model, density.space.schedule(np.empty(0)), "")
    return estimator_of(study.fit).given(study, cases, density)
