"""Fit smooth curves, and learn their roughness by the Laplace approximation to the marginal likelihood."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from epifit.errors import NumericalError
from epifit.inference.density import LogDensity
from epifit.inference.optimize.gauss_newton import Optimum, gauss_newton
from epifit.inference.optimize.random_walk import fit_logs, follows
from epifit.inference.optimize.starts import first_start

# On the fitting scale, per knot. The lowest is as good as a straight line over a thousand knots.
LEAST_ROUGHNESS, MOST_ROUGHNESS = 1e-5, 1.0
# The prior p(log s) ~ s^OFF_ZERO keeps the roughness off zero (Chung et al., 2013), where the band would collapse to
# that of a straight line. Chosen on artificial series with seeds from 1,000 on, which the calibration does not use.
OFF_ZERO = 0.5
TAILS = 4.0  # of the Student's t that second differences follow, so that one sharp turn leaves the rest smooth


def fit_smooth(density: LogDensity, start: np.ndarray | None = None) -> tuple[LogDensity, Optimum]:
    """The density with the roughness that the data support, and its mode. Without a `start`, the data give one."""
    best = _first_mode(density, start)
    for _ in range(12):
        before = roughness(density)
        density = with_roughness(density, *_learnt(density, best))
        settled = all(np.abs(np.log(now / before[name])).max() < 0.1 for name, now in roughness(density).items())
        best = gauss_newton(density, best.theta, best.dispersions, tolerance=1e-3 if settled else 0.1, most=60)
        if settled:
            break
    return density, best


def roughness(density: LogDensity) -> dict[str, np.ndarray]:
    return {name: function.roughness for name, (_, function) in density.prior.smooth.items()}


def with_roughness(density: LogDensity, values: Mapping[str, ArrayLike], shrinkage: float) -> LogDensity:
    space = density.space
    for name, (_, function) in density.prior.smooth.items():
        curve = replace(function, roughness=np.asarray(values[name]))
        space = space.with_block(replace(space.estimated[name], function=curve))
    return replace(density, space=space, shrinkage=shrinkage)


def inverse(precision: np.ndarray) -> np.ndarray:
    """Of a positive semidefinite matrix, with a ridge that gives an unseen direction a huge variance."""
    ridge = 1e-6 + 1e-13 * precision.diagonal()
    while (factor := lapack.dpotrf(precision + np.diag(ridge), overwrite_a=True))[1]:
        if not np.isfinite(ridge := ridge * 100).all():
            raise NumericalError("The information on the parameters is not a finite number.")
    upper = lapack.dpotri(factor[0], overwrite_c=True)[0]
    return upper + np.triu(upper, 1).T


def _first_mode(density: LogDensity, start: np.ndarray | None) -> Optimum:
    found: list[Optimum] = []
    for attempt in range(2):
        with suppress(NumericalError):
            theta = first_start(density, exact=True) if start is None else start
            theta = fit_logs(density, theta) if attempt or start is None else theta
            found.append(gauss_newton(density, theta, tolerance=0.1, most=60))
            if follows(density, found[-1]):
                break
        start = first_start(density) if start is None else start
    if not found:
        raise NumericalError("The smooth curve could not be fitted. Give `start` values under [parameters].")
    return max(found, key=lambda one: one.log_posterior)


def _learnt(density: LogDensity, best: Optimum) -> tuple[dict[str, np.ndarray], float]:
    """Each curve's roughness in the model linearised at `best`, and the degrees of freedom that they take away.

    Second difference d_j has the prior variance s^2 w_j and the posterior variance v_j. The marginal likelihood is
    level in s where sum(d_j^2 / (s^2 w_j)) = sum(1 - v_j / (s^2 w_j)): the update of MacKay (1992), and of Wood and
    Fasiolo (2017). Secant steps on log s speed it up. Student's t is a scale mixture of normals, whose EM step is
    w_j = (nu + (d_j^2 + v_j) / s^2) / (nu + 1).
    """
    residuals, slopes = density.residuals(best.mean, best.dispersions)
    jacobian = best.prediction[1:] * slopes
    information, score = jacobian @ jacobian.T, -jacobian @ residuals
    curves = [(np.array(entries), function) for entries, function in density.prior.smooth.values()]
    # The weights' reciprocals have the mean 1, as the mixture's own have.
    logs, last = np.log([np.mean(f.roughness**-2.0) ** -0.5 for _, f in curves]), None
    for _ in range(8):
        prior = np.zeros_like(information)
        for at, function in curves:
            prior[np.ix_(at, at)] = function.precision
        covariance = inverse(information + prior)
        theta = best.theta + covariance @ (score - prior @ best.theta)
        bends = [(np.diff(theta[at], 2) / f.roughness) ** 2 for at, f in curves]
        doubts = [_bend_variances(covariance, at) / f.roughness**2 for at, f in curves]
        pairs = list(zip(bends, doubts, strict=True))
        step = np.log([(bend.sum() + OFF_ZERO) / max(np.sum(1 - doubt), 1e-6) for bend, doubt in pairs]) / 2
        with np.errstate(all="ignore"):
            speed = np.nan_to_num((logs - last[0]) / (last[1] - step), nan=1).clip(1, 4) if last else 1
        moved = (logs + (speed * step).clip(-1.5, 1.5)).clip(*np.log([LEAST_ROUGHNESS, MOST_ROUGHNESS]))
        change = 0.0
        for k, ((at, function), (bend, doubt)) in enumerate(zip(curves, pairs, strict=True)):
            weights = TAILS + (bend + doubt) * (function.roughness / np.exp(logs[k])) ** 2
            updated = np.exp(moved[k]) * np.sqrt(weights * np.mean(1 / weights))
            change = max(change, np.abs(np.log(updated / function.roughness)).max())
            curves[k] = at, replace(function, roughness=updated)
        if change < 0.03:
            break
        logs, last = moved, (logs, step)
    found = {name: function.roughness for name, (_, function) in zip(density.prior.smooth, curves, strict=True)}
    return found, float(sum(doubt.sum() for doubt in doubts))


def _bend_variances(covariance: np.ndarray, entries: np.ndarray) -> np.ndarray:
    """The diagonal of D V D'."""
    terms = list(zip((1, -2, 1), (entries[:-2], entries[1:-1], entries[2:]), strict=True))
    return np.sum([a * b * covariance[rows, columns] for a, rows in terms for b, columns in terms], axis=0)
