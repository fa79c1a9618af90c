"""Estimates with intervals and a verdict on whether the data fix them."""

import math
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from scipy.optimize import brentq

from epifit.formulas.distributions import Z95
from epifit.formulas.transforms import Transform
from epifit.inference.density import LogDensity
from epifit.inference.optimize.gauss_newton import Optimum, Penalty, gauss_newton
from epifit.inference.quantities import Differentiable
from epifit.inference.uncertainty.bootstrap import bootstrap
from epifit.inference.uncertainty.concurvity import confounded_curves
from epifit.inference.uncertainty.covariance import Uncertainty
from epifit.inference.uncertainty.profile import Profile, Quantity, profile
from epifit.messages import tr
from epifit.parameters.blocks import Role
from epifit.results.estimate import Estimate, step_label
from epifit.runtime.progress import progress

# On the fitting scale. A Wald interval that reaches further is checked by profile likelihood.
DOUBTFUL_REACH = 1.0
# An interval whose ends differ by more than a hundredfold tells nothing of use.
WIDEST = math.log(100)


@dataclass
class Intervals:
    """Intervals around a maximum: Wald's, by profile likelihood, or the bootstrap's percentiles."""

    density: LogDensity
    optimum: Optimum
    uncertainty: Uncertainty
    others: list[Optimum]  # where the starts ended
    draws: int
    seed: int
    may_profile: bool = True
    profiles: dict[str, list[tuple[float, float]]] = field(default_factory=dict)

    @cached_property
    def refits(self) -> np.ndarray:
        return bootstrap(self.density, self.optimum, self.uncertainty.correlations, self.draws, self.seed)

    def sample(self) -> np.ndarray:
        return self.refits

    def refit(self, near: Optimum, penalty: Penalty, tolerance: float) -> Optimum:
        return gauss_newton(self.density, near.theta, near.dispersions, penalty=penalty, tolerance=tolerance, most=60)

    @cached_property
    def rivals(self) -> list[Optimum]:
        """Optima that the data do not reject, though they lie far outside the best one's own interval."""
        best, found = self.optimum, list[Optimum]()
        for other in self.others:
            apart = min(self.uncertainty.distance(other.theta - one.theta) for one in (best, *found))
            if 2 * (best.log_posterior - other.log_posterior) < self.uncertainty.cutoff < apart / 4:
                found.append(other)
        return found

    @cached_property
    def unknowns(self) -> dict[str, Estimate]:
        """All but the knots of smooth curves, which mean little one by one."""
        unknowns, smooth = self.density.space.unknowns, self.density.prior.smooth
        wanted, found = {one.name: j for j, one in enumerate(unknowns) if one.block.name not in smooth}, {}
        with progress(tr("fit.intervals"), len(wanted)) as advance:
            for name, j in wanted.items():
                found[name] = self._entry(j)
                advance(1)
        return found

    def correlations(self) -> np.ndarray:
        """Between the entries of theta."""
        if self.uncertainty.method == "bootstrap":
            return np.atleast_2d(np.corrcoef(self.density.space.transform.natural(self.refits).T))
        errors = np.sqrt(self.uncertainty.spread.diagonal)
        return np.asarray(self.uncertainty.spread.covariance / np.outer(errors, errors))

    @cached_property
    def confounded(self) -> list[str]:
        if len(self.density.prior.smooth) < 2:
            return []
        return confounded_curves(self.density, self.uncertainty.spread.slopes)

    def derived(self, name: str, function: Differentiable, signed: bool = False) -> list[Estimate]:
        """An estimate for each of a function's values. A positive one gets its interval on the log scale."""
        theta = self.optimum.theta
        found = np.asarray(function(theta, True))
        drawn = None
        if self.uncertainty.method == "bootstrap" and found[1:].any():
            drawn = np.asarray(function(self.refits, False))

        def quantity(phase: int, scale: Transform, at: np.ndarray) -> tuple[float, np.ndarray]:
            row = (found if at is theta else function(at, True))[:, phase]
            if scale.linear:
                return row[0] / scale.unit, row[1:] / scale.unit
            with np.errstate(all="ignore"):
                return np.log(row[0]), row[1:] / row[0]

        estimates = []
        for phase, value in enumerate(found[0].tolist()):
            if not math.isfinite(value):
                estimates.append(Estimate(None, identified=False))
            elif not (np.abs(found[1:, phase]) > 1e-7 * abs(value)).any():
                estimates.append(Estimate(value, fixed=True))
            else:
                scale = Transform() if value > 0 and not signed else Transform.of("linear", abs(value) or 1.0)
                label = self._labels(name, found.shape[1])[phase]
                own = None if drawn is None else drawn[:, phase]
                estimates.append(self._estimate(label, partial(quantity, phase, scale), scale, own, smooth=not signed))
        return estimates

    def noise_dispersion(self, series: int) -> Estimate:
        observation, rows = self.density.parts[series]
        dispersion, noise = self.optimum.dispersions[series], observation.noise
        information = noise.dispersion_information(
            observation.y, self.optimum.mean[rows], dispersion, round(self.density.size - self.density.shrinkage)
        )
        if information < 0.25:
            # As good as Poisson noise: the data set a lower limit only.
            score = partial(noise.log_likelihood, observation.y, self.optimum.mean[rows])

            def excess(log: float) -> float:
                return 2 * (score(dispersion) - score(math.exp(log))) - Z95**2

            lower = math.exp(brentq(excess, -12, math.log(dispersion))) if excess(-12) > 0 else None
            return Estimate(dispersion, lower=lower)
        error = math.sqrt(self.uncertainty.correlations[series].inflation / information)
        return Estimate(
            dispersion, dispersion * error, dispersion * math.exp(-Z95 * error), dispersion * math.exp(Z95 * error)
        )

    def _labels(self, name: str, steps: int) -> list[str]:
        taken = self.density.space.declared.taken
        return [step_label(name, k + 1, steps, taken) for k in range(steps)] if steps > 1 else [name]

    def _entry(self, j: int) -> Estimate:
        space, unknown = self.density.space, self.density.space.unknowns[j]
        unit = np.eye(1, self.density.size, j)[0]
        drawn = space.transform.natural(self.refits)[:, j] if self.uncertainty.method == "bootstrap" else None
        scale, limits = unknown.block.transform, (self.density.box[0][j], self.density.box[1][j])
        if j in self.density.prior.marginals and self.uncertainty.method == "laplace":
            return self._under_prior(j)
        return self._estimate(
            unknown.name, lambda theta: (theta[j], unit), scale, drawn, limits, unknown.block.role is not Role.BREAK
        )

    def _under_prior(self, j: int) -> Estimate:
        """Laplace's interval, which the prior closes however wide it is.

        A wide posterior is far from normal unless its prior is, so it is profiled. What correlated residuals add
        stays within the prior's own range.
        """
        uncertainty, prior = self.uncertainty, self.density.prior.marginals[j]
        scale, centre = self.density.space.unknowns[j].block.transform, self.optimum.theta[j]
        error = uncertainty.error(unit := np.eye(1, self.density.size, j)[0])
        low, high = centre - uncertainty.critical * error, centre + uncertainty.critical * error
        if uncertainty.critical * error > DOUBTFUL_REACH and not prior.is_normal and not scale.linear:
            plain = uncertainty.error(unit, is_plain=True)
            found = profile(self.refit, self.optimum, lambda theta: (theta[j], unit), plain, uncertainty.cutoff)
            own = np.clip([low, high], *prior.scaled_range)
            widened = uncertainty.widening > 1
            low = min(found.lower, own[0] if widened else math.inf) if math.isfinite(found.lower) else own[0]
            high = max(found.upper, own[1] if widened else -math.inf) if math.isfinite(found.upper) else own[1]
        slope = (_natural(scale, centre + 1e-4 * error) - _natural(scale, centre - 1e-4 * error)) / 2e-4
        lower, upper = _natural(scale, min(low, centre)), _natural(scale, max(high, centre))
        return Estimate(_natural(scale, centre), slope, lower, upper)

    def _estimate(
        self, name: str, quantity: Quantity, scale: Transform, drawn: np.ndarray | None,
        limits: tuple[float, float] = (-math.inf, math.inf), smooth: bool = True,
    ) -> Estimate:  # fmt: skip
        uncertainty = self.uncertainty
        centre, gradient = quantity(self.optimum.theta)
        error, plain = uncertainty.error(gradient), max(uncertainty.error(gradient, is_plain=True), 1e-150)
        reach = uncertainty.critical * error
        low, high = max(centre - reach, limits[0]), min(centre + reach, limits[1])
        doubtful = 2 * plain > DOUBTFUL_REACH or reach > WIDEST or (low, high) != (centre - reach, centre + reach)
        if self.may_profile and smooth and (doubtful or uncertainty.method == "profile"):
            low, high = self._profiled(name, quantity, scale, plain, error)
        elif self.density.prior and (
            (2 * reach > WIDEST and not scale.linear)
            or any(gradient[self.density.space.entries(n)].any() for n in self.confounded)
        ):
            low, high = -math.inf, math.inf
        identified = math.isfinite(high - low)
        if identified and (beyond := [one for one in self.rivals if not low <= quantity(one.theta)[0] <= high]):
            (low, high), identified = self._spanning(beyond, quantity, plain, low, high), False
        elif identified and len(self.density.y) <= self.density.size and not self.density.prior:
            low, high, identified = -math.inf, math.inf, False
        value = _natural(scale, centre)
        lower, upper = (_natural(scale, end) if math.isfinite(end) else None for end in (low, high))
        if not identified:
            return Estimate(value, None, lower, upper, identified=False)
        if drawn is not None:
            lower, upper = np.nanquantile(drawn, [0.025, 0.975]).tolist()
            return Estimate(value, float(np.nanstd(drawn)), min(lower, value), max(upper, value))
        slope = (_natural(scale, centre + 1e-6) - _natural(scale, centre - 1e-6)) / 2e-6
        return Estimate(value, error * slope, lower, upper)

    def _profiled(
        self, name: str, quantity: Quantity, scale: Transform, plain: float, error: float
    ) -> tuple[float, float]:
        """The cut-off grows with what correlated residuals did to the Wald interval."""
        widening = max(error / plain, self.uncertainty.widening) ** 2 if self.uncertainty.widening > 1 else 1.0
        found = profile(self.refit, self.optimum, quantity, plain, self.uncertainty.cutoff * widening)
        self.profiles[name] = [(_natural(scale, value), rise / widening) for value, rise in found.points]
        if scale.linear or found.upper - found.lower <= WIDEST:
            return found.lower, found.upper
        return _opened(found, quantity(self.density.typical)[0])

    def _spanning(
        self, rivals: list[Optimum], quantity: Quantity, error: float, low: float, high: float
    ) -> tuple[float, float]:
        """One interval that holds the best optimum's and each rival's."""
        for rival in rivals:
            left = self.uncertainty.cutoff - 2 * max(self.optimum.log_posterior - rival.log_posterior, 0)
            found = profile(self.refit, rival, quantity, error, left)
            low, high = min(low, found.lower), max(high, found.upper)
        return low, high


def summary(values: np.ndarray) -> Estimate:
    """The median of draws, with their central 95% interval."""
    if np.isfinite(values).mean() < 0.9:
        return Estimate(None, identified=False)
    lower, median, upper = np.quantile(finite := values[np.isfinite(values)], [0.025, 0.5, 0.975]).tolist()
    if upper - lower <= 1e-9 * abs(median):
        return Estimate(median, fixed=True)
    return Estimate(median, float(finite.std()), lower, upper)


def _opened(found: Profile, usual: float) -> tuple[float, float]:
    """On a ridge the estimate may lie anywhere, so an end is judged by how far it is from a usual value."""
    lower = found.lower if found.lower > usual - WIDEST else -math.inf
    upper = found.upper if found.upper < usual + WIDEST else math.inf
    if math.isfinite(upper - lower):
        return (lower, math.inf) if upper - usual > usual - lower else (-math.inf, upper)
    return lower, upper


def _natural(scale: Transform, value: float) -> float:
    """`Transform.natural` for one number, at a tenth of numpy's cost."""
    plain = value if scale.linear else 1 / (math.exp(min(-value, 700)) + scale.logit + 1e-300)
    return float(plain * scale.unit + scale.shift)
