"""Straighten a curved ridge for the sampler, by a triangular transport map (Parno and Marzouk, 2018).

Priors are most often given for what the data cannot tell. The posterior is then a thin, bent sheet: wide in some
entries u, and narrow in the others w, whose place and width depend on u. The sampler sees u and e, where
w = m(u) + exp(s(u)) e. The map's Jacobian is accounted for, so a rough m or s costs time, but no accuracy.
"""

from contextlib import suppress

import numpy as np
from scipy import linalg

from epifit.errors import NumericalError
from epifit.inference.density import LogDensity
from epifit.inference.optimize.gauss_newton import Optimum, gauss_newton, hold
from epifit.inference.optimize.smoothing import inverse
from epifit.inference.transport import Transport

MOST_WIDE, MOST_ENTRIES = 8, 40
UNINFORMED = 3.0  # a direction is wide if the data hold less than this many times its prior's information
POINTS_PER_DIRECTION, REACH, LENGTH = 60, 1.7, 2.5  # the last two in standard deviations of u


def information(density: LogDensity, at: Optimum) -> np.ndarray:
    """The expected curvature of the log posterior in theta."""
    slopes = at.prediction[1:] * density.weights(at.mean, at.dispersions)
    beyond = density.beyond_residuals(at.theta, at.mean, at.dispersions)
    return slopes @ slopes.T + (beyond[1] if beyond else 0)


def find_ridge(density: LogDensity, mode: Optimum) -> tuple[Transport, np.ndarray] | None:
    """The bend, and the covariance of u and e in the places of theta.

    m(u) is the mode given u, and exp(s(u)) its standard errors over those at the mode.
    """
    if density.size > MOST_ENTRIES or not np.less(*density.box).all() or density.prior.smooth:
        return None
    precision = information(density, mode)
    if not 0 < len(wide := _wide_entries(density, mode, precision)) <= min(MOST_WIDE, density.size - 1):
        return None
    narrow, covariance = np.delete(np.arange(density.size), wide), np.zeros_like(precision)
    covariance[np.ix_(wide, wide)] = inverse(precision)[np.ix_(wide, wide)]
    covariance[np.ix_(narrow, narrow)] = inverse(precision[np.ix_(narrow, narrow)])
    root = np.linalg.cholesky(covariance[np.ix_(wide, wide)]).T
    points, targets = _walk(density, mode, wide, narrow, root)
    targets[:, len(narrow) :] -= targets[0, len(narrow) :]
    points, root = points / LENGTH, root * LENGTH
    design = np.column_stack([np.ones(len(points)), points])
    linear = np.linalg.lstsq(design, targets, rcond=None)[0]
    gram = np.exp(-np.sum((points[:, None] - points) ** 2, axis=2) / 2)
    radial = _ridge_regression(gram, targets - design @ linear)
    bend = {"standardise": np.linalg.inv(root), "points": points, "linear": linear, "radial": radial}
    return Transport(wide=wide, narrow=narrow, origin=mode.theta[wide], **bend), covariance


def _wide_entries(density: LogDensity, mode: Optimum, precision: np.ndarray) -> np.ndarray:
    """As many entries as there are uninformed directions: those that span them best, by pivoted QR."""
    scales = density.prior.marginal_quadratic(mode.theta)[1].clip(0.01) ** -0.5
    sizes, axes = np.linalg.eigh(precision * np.outer(scales, scales))
    count = int(np.sum(sizes < 1 + UNINFORMED))
    return np.sort(linalg.qr(axes[:, :count].T, pivoting=True)[2][:count]).astype(int) if count else np.empty(0, int)


def _walk(
    density: LogDensity, mode: Optimum, wide: np.ndarray, narrow: np.ndarray, root: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Outwards over scattered u, each fit starting from its nearest neighbour's. The first point is the mode."""
    scattered = REACH * np.random.default_rng(0).normal(size=(POINTS_PER_DIRECTION * len(wide), len(wide)))
    points, optima = [np.zeros(len(wide))], [mode]
    for point in sorted(scattered, key=lambda one: one @ one):
        near = optima[int(np.sum((np.array(points) - point) ** 2, axis=1).argmin())]
        theta = near.theta.copy()
        theta[wide] = (mode.theta[wide] + point @ root).clip(density.box[0][wide], density.box[1][wide])
        with suppress(NumericalError), np.errstate(all="ignore"):
            found = gauss_newton(density, theta, near.dispersions, box=hold(density.box, theta, list(wide)), most=40)
            if found.converged and found.log_likelihood > mode.log_likelihood - 12:
                points.append(np.linalg.solve(root.T, theta[wide] - mode.theta[wide]))
                optima.append(found)
    variances = [inverse(information(density, one)[np.ix_(narrow, narrow)]).diagonal() for one in optima]
    return np.array(points), np.hstack([[one.theta[narrow] for one in optima], np.log(variances) / 2])


def _ridge_regression(gram: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Kernel regression of each column, with the penalty that leave-one-out cross-validation prefers."""
    sizes, axes = np.linalg.eigh(gram)
    fits, errors = [], []
    for penalty in 10.0 ** np.arange(-9, 2):
        solver = (axes / (sizes.clip(0) + penalty)) @ axes.T
        fits.append(solver @ targets)
        errors.append(np.abs(fits[-1] / solver.diagonal()[:, None]).mean(axis=0))
    return np.array(fits)[np.argmin(errors, axis=0), :, np.arange(targets.shape[1])].T.copy()
