"""The maximum of the likelihood by the simplex of Nelder and Mead (1965), which needs no derivatives."""

import numpy as np

from epifit.inference.density import LogDensity
from epifit.inference.estimators.least_squares import Maximum
from epifit.inference.optimize.gauss_newton import Optimum
from epifit.inference.optimize.multistart import Reached, optimise
from epifit.inference.validation import refuse_curves
from epifit.study.schema import Study


class NelderMead(Maximum):
    @classmethod
    def check_unknowns(cls, study: Study, density: LogDensity) -> None:
        refuse_curves(density, "method", study.fit.method)
        super().check_unknowns(study, density)

    @classmethod
    def descend(cls, density: LogDensity, starts: list[np.ndarray]) -> tuple[LogDensity, Optimum, Reached]:
        from epifit.inference.optimize.minimizers import nelder_mead  # lmfit is slow to load

        return density, *optimise(density, starts, nelder_mead)


ESTIMATOR = NelderMead
