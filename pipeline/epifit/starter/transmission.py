"""Which kind of change in transmission a draft study should have."""

from epifit.cases.cases import Cases
from epifit.errors import EpifitError
from epifit.inference.changepoints.comparison import smooth_advantage
from epifit.inference.fit import fit_study
from epifit.inference.optimize.random_walk import Candidate
from epifit.study.schema import Study
from epifit.threads import one_thread

FEWEST_ROWS = 20


def supports_smooth(study: Study, cases: Cases) -> bool:
    """Whether a smooth curve beats the phases that the study searches for. One phase is simpler than any curve."""
    if len(cases.table) < FEWEST_ROWS:
        return False
    try:
        with one_thread():
            fit = fit_study(study.model_copy(update={"fit": study.fit.model_copy(update={"starts": 2})}), cases)
            return bool(fit.density.space.breaks) and smooth_advantage(Candidate(fit.density, fit.optimum)) > 0
    except EpifitError:
        return False
