"""Refit a study with transmission free in each week, and linearise it there, the coming weeks included."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from epifit.cases.cases import Cases
from epifit.clock import Clock
from epifit.errors import InputError, NumericalError
from epifit.inference.density import LogDensity
from epifit.inference.formulation import formulate
from epifit.inference.optimize.random_walk import Candidate, fit_random_walk
from epifit.models.reproduction import growth_rate
from epifit.observation.noise import NOISES
from epifit.solvers.ode.solution import solve
from epifit.study.schema import FitSpec, ParameterTable, Study

MEMORY = 0.7  # the share of a week's growth that the next week keeps
RECENT_WEEKS = 52
MOST_OLDER_CELLS = 60


@dataclass(frozen=True)
class Linearisation:
    """A linear-Gaussian model in `x`: the change in weekly growth in each recent and coming week, then a passing
    error in log counts for each of those weeks. All other parameters are integrated out, by the Schur complement.

    The likelihood of x has this `information` and `score`. `ahead @ x + log_ahead` is the log of each coming week's
    expected count, with the further `variance`.
    """

    growth: np.ndarray
    information: np.ndarray
    score: np.ndarray
    log_ahead: np.ndarray
    log_now: float
    ahead: np.ndarray
    variance: np.ndarray
    overdispersion: float  # the variance of a week's count over its mean squared, beyond Poisson's
    population: float


def linearise(study: Study, cases: Cases, origin: date, weeks: int) -> Linearisation:
    """`cases` must hold nothing after the origin. The study's own breaks are not used."""
    density = _without_phases(study, cases).untied
    space, clock = density.space, density.clock
    if not space.model.infected:
        raise InputError("[forecast] needs a model with `infected` compartments.")
    older, marks = _grid(clock, origin, weeks)
    last = np.flatnonzero(density.observations[0].t1 > marks[max(len(marks) - weeks - 5, 0)])
    fitted = fit_random_walk(density.with_breaks(np.concatenate([older, marks[: -weeks - 1]])))
    if not np.abs(np.log((fitted.optimum.mean[last].sum() + 30) / (density.y[last].sum() + 30))) < np.log(3):
        raise NumericalError(
            "[forecast]: the model cannot follow the last weeks' counts, whatever its transmission. Check N and the "
            "share reported, let immunity wane, or start later with data.from."
        )
    observations = density.observations[0].extended(marks[-weeks - 1 :]), *density.observations[1:]
    whole = replace(density, space=space.until(marks[-1]), observations=observations).with_breaks(
        np.concatenate([older, marks[:-1]])
    )
    values = np.append(fitted.values, fitted.values[-1:].repeat(weeks))
    theta = fitted.theta_for(whole, values)
    first = whole.parts[0][1]
    future = np.arange(first.stop - weeks, first.stop)
    entries = whole.space.entries(space.phased)
    recent = entries[-len(marks) + 1 :]
    growth, per_theta = _growth(whole, theta, recent, marks[:-1], marks[-weeks - 1])
    # Linearise near the likely path: fast growth that is held for weeks would use up the susceptibles.
    theta[recent[-weeks:]] += np.log1p(
        (growth / per_theta)[-weeks:].clip(-1, 0.95) * (MEMORY ** np.arange(1, weeks + 1) - 1)
    )
    growth, per_theta = _growth(whole, theta, recent, marks[:-1], marks[-weeks - 1])
    prediction = whole.predict(theta)
    week = np.searchsorted(marks, np.concatenate([o.t1 for o in whole.observations]) - 1e-9) - 1
    passing = (week == np.arange(len(recent))[:, None]) * (np.arange(len(week)) < first.stop)
    others = [j for j in range(whole.size) if j not in recent]
    slopes = np.vstack([prediction[1:][recent] / per_theta[:, None], passing * prediction[0], prediction[1:][others]])
    weights = density.weights(fitted.optimum.mean, fitted.optimum.dispersions)
    seen = np.delete(slopes, future, axis=1) * weights
    information, score = seen @ seen.T, seen @ ((density.y - fitted.optimum.mean) * weights)
    ahead, kept = (slopes[:, future] / prediction[0, future]).T, 2 * len(recent)
    # A weak prior on the other parameters stands in for the steps and anchors of the flexible fit.
    # Where the study gives one, that is used.
    stated = whole.prior.marginal_quadratic(theta)[1][others]
    rest = np.linalg.inv(information[kept:, kept:] + np.diag(np.where(stated > 0, stated, 4)))
    score[kept:] -= whole.prior.marginal_quadratic(theta)[0][others]
    follows = rest @ information[kept:, :kept]
    return Linearisation(
        growth=growth,
        information=information[:kept, :kept] - information[:kept, kept:] @ follows,
        score=score[:kept] - follows.T @ score[kept:],
        log_ahead=np.log(prediction[0, future].clip(1e-10)),
        log_now=float(np.log(max(_last_week(fitted), 1e-10))),
        ahead=ahead[:, :kept] - ahead[:, kept:] @ follows,
        variance=np.sum(ahead[:, kept:] @ rest * ahead[:, kept:], axis=1),
        overdispersion=_overdispersion(fitted),
        population=density.population,
    )


def _without_phases(study: Study, cases: Cases) -> LogDensity:
    """The phased parameter is estimated. Another with a value per phase keeps them, as an input would."""
    study = study.model_copy(update={"fit": FitSpec()})
    if isinstance(table := study.parameters.get(name := "beta"), ParameterTable) and (
        table.varies or table.breaks or table.prior
    ):
        study = study.model_copy(update={"parameters": study.parameters | {name: "estimate"}})
    lists = {name: value for name, value in study.parameters.items() if isinstance(value, list)}
    if study.phases.breaks == "auto" or not lists:
        return formulate(study.model_copy(update={"phases": study.phases.model_copy(update={"breaks": "auto"})}), cases)
    phased = "beta" if "beta" in (given := formulate(study, cases).space).estimated else given.phased
    freed = study.parameters | ({phased: "estimate"} if phased in lists else {})
    phases = study.phases.model_copy(update={"parameter": phased})
    return formulate(study.model_copy(update={"phases": phases, "parameters": freed}), cases).with_breaks(())


def _grid(clock: Clock, origin: date, weeks: int) -> tuple[np.ndarray, np.ndarray]:
    """Coarse breaks for the distant past, and the edges of the recent and the coming weeks."""
    marks = np.array([clock.time_of_day(origin.toordinal() + 1 + 7 * k) for k in range(-RECENT_WEEKS, weeks + 1)])
    marks = marks[marks > clock.start + clock.constants["week"] / 2]
    cells = min(int((marks[0] - clock.start) / (2 * clock.constants["week"])), MOST_OLDER_CELLS)
    return np.linspace(clock.start, marks[0], cells + 1)[1:-1], marks


def _last_week(fitted: Candidate) -> float:
    """The expected count of the first series' last seven days."""
    observation, rows = fitted.density.parts[0]
    so_far, week_ago = np.cumsum(fitted.optimum.mean[rows]), observation.t1[-1] - fitted.density.clock.constants["week"]
    return float(so_far[-1] - np.interp(week_ago, observation.t1, so_far, left=0))


def _overdispersion(fitted: Candidate) -> float:
    observation, rows = fitted.density.parts[0]
    last, per_week = fitted.optimum.mean[rows][-1:], max(fitted.density.clock.constants["week"] / observation.step, 1)
    variance = (
        NOISES[observation.spec.noise].weights(last, fitted.optimum.dispersions[0])[0] ** -2
        - last[0] * observation.noise.counts
    )
    return float(np.clip(variance / last[0] ** 2 / per_week, 0, 4))


def _growth(
    density: LogDensity, theta: np.ndarray, entries: list[int], times: np.ndarray, now: float
) -> tuple[np.ndarray, np.ndarray]:
    """The growth per week that each cell's transmission would give among today's susceptibles, and its slope."""
    space, week = density.space, density.clock.constants["week"]
    today = solve(space.model, space.schedule(theta), np.array([now]), space.model.compartments)[:, 0, 0]
    states = np.tile(today, (len(times), 1))
    nudged = theta + 1e-3 * np.isin(np.arange(len(theta)), entries)
    rates = [week * growth_rate(space.model, states, space.schedule(at).at(times), times) for at in (theta, nudged)]
    slopes = (rates[1] - rates[0]) / 1e-3
    if not np.all(np.abs(slopes) > 0):
        raise InputError(
            f"[forecast] lets {space.phased} change, but it does not move the growth rate. Set phases.parameter."
        )
    return rates[0], slopes
