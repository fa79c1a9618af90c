"""The maximum of a random process's likelihood, and what a fit keeps of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from epifit.errors import InputError, NumericalError
from epifit.inference.changepoints.search import PRICE
from epifit.inference.density import LogDensity
from epifit.inference.filter.emulator import Emulator
from epifit.inference.filter.exact import Exact, exact_likelihood
from epifit.inference.filter.likelihood import Correction, Likelihood, best_likelihood
from epifit.inference.filter.projection import Projection, projection
from epifit.inference.filter.quasi_newton import curvature, maximise
from epifit.inference.filter.state_space import Gaussian, StateSpace
from epifit.inference.optimize.gauss_newton import Optimum
from epifit.inference.optimize.random_walk import Candidate
from epifit.inference.optimize.starts import first_start
from epifit.messages import tr
from epifit.parameters.declarations import noise_name

MOST_COMPARTMENTS, MOST_UNKNOWNS, MOST_STEPS = 64, 40, 20_000
MOST_WORK = 1e9  # steps by the cube of the state by unknowns: the Gaussian filter's gradient then takes some seconds
PACE = 0.1  # the fastest rate per person, times a step


@dataclass(frozen=True, eq=False)
class Filtered:
    """A fit of the random process at the full vector x. `stderr` is the Monte Carlo error of `log_likelihood`."""

    likelihood: Likelihood
    x: np.ndarray
    log_likelihood: float
    stderr: float | None

    @property
    def process(self) -> StateSpace:
        return self.likelihood.process

    @cached_property
    def predicted(self) -> Gaussian:
        return self.process.gaussian(self.x)

    @cached_property
    def information(self) -> np.ndarray:
        return curvature(self.likelihood.log_posterior, self.x)

    @property
    def innovations(self) -> np.ndarray:
        """Each row's error from its prediction, standardised on the root scale if it counts."""
        found, density = self.predicted, self.process.density
        y, counts = density.y, np.concatenate([np.full(len(o.y), o.noise.counts) for o in density.observations])
        errors = np.where(counts, 2 * (np.sqrt(np.abs(y * found.mean)) - found.mean), y - found.mean)
        return np.asarray(errors / np.sqrt(found.variance + 0.25 * counts))

    @property
    def optimum(self) -> Optimum:
        """Its mean is each row's, given the rows before."""
        density = self.process.density
        theta, prior = self.x[: density.size], self.likelihood.log_prior(self.x)
        mean = self.predicted.mean[None]
        return Optimum(theta, density.dispersions_in(self.x), mean, self.log_likelihood, log_prior=prior)

    def packed(self) -> dict[str, Any]:
        own, correction = self.likelihood, self.likelihood.correction
        return {
            "step": self.process.step,
            "exact": bool(own.exact),
            "correction": correction and [part.tolist() for part in correction],
            "cap": own.exact.cap if isinstance(own.exact, Projection) else None,
            "emulator": own.emulator and [part.tolist() for part in own.emulator],
            "unconfirmed": own.unconfirmed,
            "particles": own.particles,
            "unchecked": own.unchecked,
            "at": [self.x.tolist(), self.log_likelihood, self.stderr],
        }

    @classmethod
    def unpacked(cls, density: LogDensity, packed: dict[str, Any]) -> "Filtered":
        process, (x, value, error) = StateSpace(density, packed["step"]), packed["at"]
        exact: Exact | Projection | None = exact_likelihood(process, np.array(x)) if packed["exact"] else None
        exact = projection(process, np.array(x), packed["cap"]) if packed.get("cap") else exact
        correction = Correction(*map(np.array, packed["correction"])) if packed["correction"] else None
        emulator = Emulator(*map(np.array, packed["emulator"])) if packed.get("emulator") else None
        checks = packed["particles"], packed["unchecked"], emulator, packed.get("unconfirmed", False)
        return cls(Likelihood(process, exact, correction, *checks), np.array(x), value, error)


def obstacle(density: LogDensity) -> str | None:
    """What keeps a study from being fitted as a random process, and what to do."""
    model = density.space.model
    for name in density.prior.smooth:
        return tr("fit.a_smooth_curve", name=name)
    if model.introduced:
        return tr("fit.an_introduction")
    for number, one in enumerate(density.observations):
        if one.formula:
            return tr("fit.a_survey" if one.spec.kind == "survey" else "fit.a_formula", number=number)
        if one.spec.delay:
            return tr("fit.a_delay", number=number)
        if one.spec.noise == "binomial" and (one.calendar or one.spec.tested or np.any((one.y + one.margin) % 1)):
            return tr("fit.binomial_noise", name=one.name)
    if len(model.compartments) > MOST_COMPARTMENTS or density.size > MOST_UNKNOWNS:
        return tr("fit.too_large", compartments=MOST_COMPARTMENTS, unknowns=MOST_UNKNOWNS)
    if 0 < density.space.schedule(density.typical).initial.sum() < 2 and model.rest:
        return tr("fit.shares")
    return None


def check_process(density: LogDensity) -> None:
    if reason := obstacle(density):
        raise InputError(tr("fit.process_refuses", reason=reason))
    if density.observations:
        theta = first_start(density) if density.size else density.typical
        steps = (density.end - density.space.start) / _step(density, theta)
        state = len(density.space.model.compartments) + sum(not one.is_prevalence for one in density.observations)
        if (work := (steps + len(density.y)) * state**3 * (density.size + 1)) > MOST_WORK:
            raise InputError(tr("fit.process_too_slow", work=work / MOST_WORK))


def fit_process(start: Candidate, searched: bool, seed: int) -> Filtered:
    """From a deterministic fit. A break that was `searched` for stays only if it pays despite chance."""
    best = _gaussian_fit(start.density, [start.optimum.theta, first_start(start.density)], start.optimum.dispersions)
    while searched and best.process.density.space.breaks:
        fewer = max(_with_one_break_less(best), key=lambda one: one.log_likelihood)
        if 2 * (best.log_likelihood - fewer.log_likelihood) > PRICE:
            break
        best = fewer
    likelihood, x = best_likelihood(best.process, best.x, seed)
    return Filtered(likelihood, x, *likelihood.replicated(x, seed))


def _with_one_break_less(fit: Filtered) -> list[Filtered]:
    """Without each of the two breaks across which the value moves least for its standard error."""
    old = Candidate(density := fit.process.density, fit.optimum)
    jumps = np.diff(np.eye(len(fit.x))[density.space.entries(density.space.phased)], axis=0)
    sizes = (jumps @ fit.x) ** 2 / np.sum(jumps @ np.linalg.inv(fit.information) * jumps, axis=1)
    found = []
    for k in np.argsort(sizes)[:2]:
        merged, values = density.with_breaks(np.delete(old.breaks, k)), np.delete(old.values, k)
        values[k] = old.values[k : k + 2].mean()
        found.append(_gaussian_fit(merged, [old.theta_for(merged, values)], fit.optimum.dispersions))
    return found


def _gaussian_fit(density: LogDensity, thetas: list[np.ndarray], dispersions: Sequence[float]) -> Filtered:
    space = density.space
    # Further out the likelihood is flat in a dispersion, and a search would not come back.
    levels = tuple(
        min(k, 50) if one.noise.counts else k for one, k in zip(density.observations, dispersions, strict=True)
    )
    starts = [density.full(theta, levels) for theta in thetas]
    for x in starts:
        for j in space.seed_entries:  # at least one person, where the range allows
            x[j] = max(x[j], np.nan_to_num(space.unknowns[j].block.transform.scaled(1.0), nan=x[j], posinf=x[j]))
        for name in space.declared.behind(*map(noise_name, space.model.noise)) & space.estimated.keys():
            block = space.estimated[name]
            if block.start is None and not block.prior:
                x[space.entries(name)] = block.transform.scaled(0.1 * math.sqrt(density.observations[0].step))
    step = _step(density, starts[-1])
    for _ in range(3):
        likelihood = Likelihood(StateSpace(density, step))
        ends = [maximise(likelihood.log_posterior, x, likelihood.box, tolerance=1e-4) for x in starts]
        x, value = max(ends, key=lambda end: end[1])
        if not math.isfinite(value):
            raise NumericalError(tr("fit.process_has_no_start"))
        if (needed := _step(density, x)) > step / 1.5:
            break
        starts, step = [x], needed
    likelihood = replace(likelihood, process=StateSpace(density, needed if needed > 1.5 * step else step))
    return Filtered(likelihood, x, likelihood(x), None)


def _step(density: LogDensity, x: np.ndarray) -> float:
    """Short enough that a person seldom moves twice in it, at the start or were all compartments equally full."""
    model, schedule = density.space.model, density.space.schedule(x[: density.size])
    states = np.array([schedule.initial.clip(1), np.full(len(schedule.initial), schedule.initial.mean())])[:, None]
    slopes = model.rate_slopes(states, schedule.values, schedule.edges, range(len(model.compartments)))
    fastest = float(np.abs(np.nan_to_num(slopes)).max()) + 1e-12
    return max(PACE / fastest, (density.end - density.space.start) / MOST_STEPS)
