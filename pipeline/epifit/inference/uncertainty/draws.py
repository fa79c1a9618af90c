"""Plausible thetas, for carrying a fit's uncertainty to what is simulated from it."""

from contextlib import suppress

import numpy as np

from epifit.errors import NumericalError
from epifit.inference.fit import Fit
from epifit.inference.uncertainty.covariance import Z95
from epifit.inference.uncertainty.estimates import Estimator


def plausible_thetas(fit: Fit) -> np.ndarray | None:
    """One per row. None if nothing is estimated, or along a ridge, which no draws would cover."""
    if not (estimator := fit.estimator):
        return None
    space, uncertainty = fit.density.space, estimator.uncertainty
    vague = {unknown.target for unknown in space.unknowns if not estimator.unknowns[unknown.name].identified}
    # One short phase or the first cases may be vague and the curve still be known. Refits handle that, at a cost.
    passing = space.breaks and fit.study.scenarios and all(n == space.phased or n.endswith("_0") for n in vague)
    if vague and not (passing and np.abs(fit.optimum.prediction[1:]).max(axis=1).all()):
        return None
    if vague or uncertainty.method == "bootstrap":
        return estimator.refits
    sizes, axes = np.linalg.eigh(uncertainty.covariance)
    noise = np.random.default_rng([fit.study.seed, 2]).normal(size=(fit.study.fit.draws // 2, len(sizes)))
    steps = np.vstack([noise, -noise]) @ (axes * np.sqrt(sizes.clip(0))) @ axes.T * uncertainty.reach / Z95
    if space.breaks and not fit.growth:
        return _curvature_corrected(estimator, steps)
    return np.clip(fit.optimum.theta + steps, *fit.density.box)


def _curvature_corrected(estimator: Estimator, steps: np.ndarray) -> np.ndarray:
    """Errors in neighbouring phases cancel only to first order, and what is left grows exponentially.

    A few Gauss-Newton steps move each draw to where the model gives the curve that the linear theory expects of it.
    """
    density, best = estimator.density, estimator.optimum
    size = np.abs(best.mean) + 1e-300
    weights, slopes = size * density.weights(best.mean, best.dispersions), best.prediction[1:] / size
    thetas = np.clip(best.theta + steps, *density.box)
    for theta, step in zip(thetas, steps, strict=True):
        trial, least = theta.copy(), np.inf
        with suppress(NumericalError):
            for _ in range(5):
                found = density.predict(trial)
                mean = np.abs(found[0]) + 1e-300
                miss, jacobian = (np.log(mean / size) - step @ slopes) * weights, found[1:] / mean * weights
                if (cost := miss @ miss) < least:
                    theta[:], least = trial, cost
                move = np.linalg.solve(jacobian @ jacobian.T + 25 * np.eye(len(theta)), jacobian @ miss)
                if move @ jacobian @ miss < 4:
                    break
                trial = np.clip(trial - move, *density.box)
    return thetas
