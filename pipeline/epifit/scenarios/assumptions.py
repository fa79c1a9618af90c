"""How the results depend on what the study holds fixed."""

from functools import partial

from epifit.cases.cases import Cases
from epifit.errors import EpifitError, InputError, suggest
from epifit.inference.estimators.choice import fit_study
from epifit.inference.fit import Fit
from epifit.inference.formulation import Borrowed
from epifit.inference.quantities import Derived
from epifit.messages import tr
from epifit.parameters.declarations import number
from epifit.results.analysis import Assumption
from epifit.runtime.parallel import each
from epifit.scenarios.outcomes import outcomes
from epifit.scenarios.paths import time_grid
from epifit.scenarios.scenario import interventions
from epifit.study.schema import Study


def other_values(study: Study, fit: Fit) -> list[tuple[str, float]]:
    for name in filter(study.assumptions.get, study.assumptions):
        if name not in study.parameters or name in fit.density.space.declared.unknowns:
            fixed = [one for one in study.parameters if one not in fit.density.space.declared.unknowns]
            raise InputError(tr("scenario.not_fixed", name=name, hint=suggest(name, fixed)))
    given = [(name, value) for name, values in study.assumptions.items() for value in values]
    return [(name, number(value, f"assumptions.{name}", fit.density.clock.constants)) for name, value in given]


def vary_assumptions(study: Study, fit: Fit) -> list[Assumption]:
    """The study as it stands, then refitted with each other value of each assumption, one at a time."""
    changes = other_values(study, fit)
    refit = partial(_assuming, study, fit.cases, fit.borrowed)
    return list(each(refit, [None, *changes], tr("scenario.assumptions"))) if changes else []


def _assuming(study: Study, cases: Cases, borrowed: Borrowed, change: tuple[str, float] | None) -> Assumption:
    varied, value = change or (None, None)
    study = study.model_copy(update={"parameters": study.parameters | dict([change] if change else [])})
    try:
        fit = fit_study(study, cases, borrowed)
        space, end = fit.density.space, float(time_grid(study, fit)[-1])
        sizes = {
            p.name: outcomes(space.model, p.schedule(fit.optimum.theta), end, 0)[2]
            for p in interventions(study, fit.density, end)
        }
    except EpifitError as error:
        return Assumption(name=varied, value=value, failure=str(error))
    base = sizes.pop("baseline")
    return Assumption(
        name=varied,
        value=value,
        R0=fit.per_phase(Derived.BASIC)[0].value,
        Rt=fit.per_phase(Derived.EFFECTIVE)[0].value,
        infections_averted={name: float(base - size) for name, size in sizes.items()},
        share_averted={name: float(1 - size / base) if base else None for name, size in sizes.items()},
    )
