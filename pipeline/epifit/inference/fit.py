"""Fit a study. What is costly and not always wanted waits until it is asked for."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from epifit.cases.cases import Cases
from epifit.errors import InputError
from epifit.inference.changepoints.search import search, shortest_phase
from epifit.inference.density import Problem
from epifit.inference.formulation import pose
from epifit.inference.optimize.gauss_newton import Optimum, evaluate
from epifit.inference.optimize.growth_rate import Growth, fit_growth
from epifit.inference.optimize.multistart import Reached, best_start, optimise
from epifit.inference.optimize.random_walk import Candidate
from epifit.inference.optimize.starts import start_values
from epifit.inference.quantities import per_phase
from epifit.inference.uncertainty.covariance import assess
from epifit.inference.uncertainty.estimates import Estimate, Estimator
from epifit.inference.validation import check_data, check_schedule
from epifit.study.schema import Study


@dataclass(frozen=True, eq=False)
class Fit:
    """Breaks that were searched for are entries of theta, so that their uncertainty reaches every interval."""

    study: Study
    problem: Problem
    optimum: Optimum
    reached: Reached = field(default_factory=list)
    growth: Growth | None = None

    @cached_property
    def estimator(self) -> Estimator | None:
        """None when nothing is estimated."""
        if not self.problem.size:
            return None
        uncertainty = assess(self.problem, self.optimum, "wald" if self.growth else self.study.fit.intervals)
        if self.growth:
            entries = self.problem.layout.entries(self.problem.layout.phased)
            others = np.delete(np.arange(self.problem.size), entries)
            covariance = np.zeros_like(uncertainty.covariance)
            covariance[entries, entries] = self.growth.theta_errors**2
            covariance[others, others] = uncertainty.covariance[others, others]
            uncertainty = replace(uncertainty, covariance=covariance, reason="growth_rate")
        ends = [one for one in self.reached if one and len(one.theta) == self.problem.size]
        study = self.study
        return Estimator(self.problem, self.optimum, uncertainty, ends, study.fit.draws, study.seed, not self.growth)

    @property
    def starts(self) -> list[float | None]:
        """The log-likelihood that each start reached."""
        return [one.log_likelihood if one else None for one in self.reached]

    @cached_property
    def parameters(self) -> dict[str, Estimate]:
        """Every value that the study names, then the noise levels. A phased one is numbered from 1."""
        layout = self.problem.layout
        found: dict[str, Estimate] = {}
        for name in layout.declared.given:
            varies = any(
                isinstance(layout.declared.fixed.get(other), list) or len(layout.entries(other)) > 1
                for other in layout.declared.behind(name)
            )
            estimates = self.per_phase(name)
            found |= {f"{name}_{k}": e for k, e in enumerate(estimates, 1)} if varies else {name: estimates[0]}
        for index, observation in enumerate(self.problem.observations):
            if level := observation.noise.level_name:
                name = f"{level}_{index + 1}" if len(self.problem.observations) > 1 else level
                found[name] = (
                    self.estimator.noise_level(index) if self.estimator else Estimate(self.optimum.levels[index])
                )
        return found

    def per_phase(self, name: str) -> list[Estimate]:
        """A named value, "<R0>" or "<Rt>", as each phase begins; or "<Rt_end>", once."""
        if name not in self._per_phase:
            layout = self.problem.layout
            if name in layout.declared.fixed:
                found = [Estimate(value, fixed=True) for value in layout.declared.values(name)]
                found *= (len(layout.breaks) + 1) // len(found)
            elif self.estimator and (entries := layout.entries(name)):
                found = [self.estimator.unknowns[layout.unknowns[j].name] for j in entries]
                found *= (len(layout.breaks) + 1) // len(found)
            elif self.estimator:
                found = self.estimator.per_phase(name)
            else:
                values = per_phase(self.problem, self.optimum.theta, name, gradient=False)[0].tolist()
                found = [Estimate(value if np.isfinite(value) else None, fixed=True) for value in values]
            self._per_phase[name] = found
        return self._per_phase[name]

    @cached_property
    def _per_phase(self) -> dict[str, list[Estimate]]:
        return {}

    def solution(self) -> dict[str, Any]:
        """What `restore` needs."""
        layout = self.problem.layout
        names = [unknown.name for unknown in layout.unknowns]
        return {
            "names": names,
            "theta": self.optimum.theta.tolist(),
            "rivals": [rival.theta.tolist() for rival in self.estimator.rivals] if self.estimator else [],
            "breaks": layout.breaks,
            "break_unit": layout.break_unit,
        }


def fit_study(study: Study, cases: Cases) -> Fit:
    problem = pose(study, cases)
    if not problem.size:
        return _given(study, problem)
    check_data(problem)
    method = study.fit.method
    if method == "growth_rate":
        if study.phases.breaks == "auto":
            raise InputError('fit.method = "growth_rate" needs the dates under phases.breaks, not "auto".')
        optimum, growth = fit_growth(problem)
        return Fit(study, problem, optimum, growth=growth)
    starts = list(start_values(problem, study.fit.starts, study.seed))
    if study.phases.breaks != "auto":
        return Fit(study, *_optimised(problem, starts, method))
    problem, theta = search(Candidate(problem, best_start(problem, starts)[0]), study.phases)
    others = islice(start_values(problem, study.fit.starts, study.seed), study.fit.starts - 1)
    problem, optimum, reached = _optimised(problem, [theta, *others], method)
    if problem.layout.breaks:
        found = Candidate(problem, optimum)
        problem = problem.with_breaks(problem.layout.breaks, shortest_phase(problem, study.phases))
        prediction = problem.predict(theta := found.theta_for(problem, found.values))
        optimum = replace(optimum, theta=theta, prediction=prediction)
    return Fit(study, problem, optimum, reached)


def _optimised(problem: Problem, starts: list[np.ndarray], method: str) -> tuple[Problem, Optimum, Reached]:
    optimum, reached = optimise(problem, starts, method)
    if (pinned := problem.with_weekdays_pinned(optimum.theta)) is problem or method == "nelder_mead":
        return problem, optimum, reached
    return pinned, *optimise(pinned, starts, method)


def restore(study: Study, cases: Cases, solution: dict[str, Any]) -> Fit:
    """A fit from its solution, which also serves a study that differs in what it holds fixed."""
    problem = pose(study, cases)
    if study.phases.breaks == "auto":
        problem = problem.with_breaks(solution["breaks"], solution["break_unit"])
    if not problem.size:
        return _given(study, problem)
    if [u.name for u in problem.layout.unknowns] != solution["names"] or problem.size != len(solution["theta"]):
        raise InputError("This study estimates other parameters than the fit did. Fit this study first.")
    if study.fit.method == "growth_rate":
        return fit_study(study, cases)
    problem = problem.with_weekdays_pinned(np.array(solution["theta"]))
    best, *rivals = (evaluate(problem, np.array(theta)) for theta in [solution["theta"], *solution["rivals"]])
    return Fit(study, problem, best, [*rivals])


def _given(study: Study, problem: Problem) -> Fit:
    theta = np.empty(0)
    check_schedule(problem.layout.model, problem.layout.schedule(theta), "")
    optimum = evaluate(problem, theta) if problem.observations else Optimum(theta, (), np.empty((1, 0)), np.nan)
    return Fit(study, problem, optimum)
