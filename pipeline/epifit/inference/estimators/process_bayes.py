"""The posterior of a random process, by Metropolis steps on the filter's likelihood."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epifit.cases.cases import Cases
from epifit.inference.density import LogDensity
from epifit.inference.estimators.process_least_squares import ProcessMaximum, maximum_of_process, stored_process
from epifit.inference.estimators.sampled import Sampled
from epifit.inference.filter.hidden import Hidden
from epifit.inference.filter.intervals import assess_process
from epifit.inference.filter.maximum import Filtered
from epifit.inference.filter.metropolis import metropolis
from epifit.inference.fit import Fit, Solution
from epifit.inference.sample.chains import Chains
from epifit.inference.sample.nuts import check_sampler
from epifit.inference.uncertainty.covariance import Uncertainty
from epifit.study.schema import Study


@dataclass(frozen=True, eq=False, kw_only=True)
class ProcessBayes(Sampled, ProcessMaximum):
    """Its rows are not independent, so none can be left out alone, and it has no PSIS-LOO."""

    sampler = "method.metropolis"

    @classmethod
    def estimate(cls, study: Study, cases: Cases, density: LogDensity) -> "ProcessBayes":
        check_sampler(density, study.fit.chains, study.fit.draws)
        filtered = maximum_of_process(study, cases, density)
        chains = metropolis(filtered.likelihood, filtered.x, study.fit.chains, study.fit.draws, study.seed)
        return cls._with(study, cases, filtered, chains)

    @classmethod
    def restored(cls, study: Study, cases: Cases, density: LogDensity, solution: Solution) -> Fit:
        assert solution["chains"]
        return cls._with(study, cases, stored_process(density, solution), Chains.unpacked(solution["chains"]))

    @classmethod
    def _with(cls, study: Study, cases: Cases, filtered: Filtered, chains: Chains) -> "ProcessBayes":
        optimum = replace(filtered.optimum, converged=chains.mixed)
        return cls(study, cases, filtered.process.density, optimum, filtered=filtered, chains=chains)

    @cached_property
    def hidden(self) -> Hidden:
        return Hidden(self.filtered, self.chains.flat, self.study.seed, at_maximum=False)

    def curvature(self) -> Uncertainty:
        return assess_process(self.filtered, "bayes")

    def replicates(self) -> np.ndarray:
        """Series simulated from the initial state, without regard to the data, so that some die out."""
        stops = self.filtered.process.stops
        paths = self.hidden.paths(stops, self.density.space.start - 1)
        series = [self.hidden.observed(paths, stops, i, one) for i, one in enumerate(self.density.observations)]
        return np.asarray(np.hstack(series) / self.density.thinning)


ESTIMATOR = ProcessBayes
