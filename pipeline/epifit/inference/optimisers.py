"""The two optimisers that a study can name, both through lmfit."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from epifit.errors import NumericalError
from epifit.inference.descent import Optimum, descend, evaluate
from epifit.inference.problem import Problem

Reached = list[Optimum | None]  # None where a start failed
# Along a direction with a larger standard error on the fitting scale, the data are all but blind.
BLIND = 5.0
FAR = math.log(100)
ABOUT_AS_WELL = 3.0  # in log-likelihood: what two parameters gain from noise once in twenty times


def best_start(problem: Problem, starts: list[np.ndarray], simplex: bool = False) -> tuple[Optimum, Reached]:
    """The best optimum, and what each start reached."""
    found: Reached = []
    reason = ""
    for theta in starts:
        try:
            found.append(_simplex(problem, theta) if simplex else descend(problem, theta))
        except NumericalError as error:
            found.append(None)
            reason = str(error)
    if not any(found):
        raise NumericalError(f"The fit failed from every start. {reason} Give `start` values under [parameters].")
    best = max(filter(None, found), key=lambda one: one.log_likelihood + 1e-3 * one.converged)
    return best, found


def optimise(problem: Problem, starts: list[np.ndarray], method: str) -> tuple[Optimum, Reached]:
    best, reached = best_start(problem, starts, method == "nelder_mead")
    if method == "least_squares":
        best = _least_squares(problem, best)
    best = _off_the_far_end(problem, best, starts[0])
    if not best.converged:
        advice = 'Use fit.method = "least_squares"' if method == "nelder_mead" else "Fix a parameter that is known"
        raise NumericalError(
            f"The fit did not converge in {best.iterations} iterations. {advice}, or give `start` values."
        )
    return best, reached


def _off_the_far_end(problem: Problem, best: Optimum, usual: np.ndarray) -> Optimum:
    """Along a ridge a fit slides to absurd values, where it picks up noise and the ridge is hard to see.

    If there is a ridge near the first start and it fits about as well, report a point on it instead.
    """
    if np.abs(best.theta - usual).max() < (2 if _blind_axes(problem, best).size else FAR):
        return best
    pull = np.eye(problem.size) / 3
    with suppress(NumericalError):
        near = descend(problem, usual, best.levels, penalty=lambda theta: (pull @ (theta - usual), pull))
        if (held := 100 * _blind_axes(problem, near)).size:
            # Only the ridge's own direction stays held: the others go to their optimum.
            back = descend(problem, near.theta, near.levels, penalty=lambda theta: ((theta - near.theta) @ held, held))
            if back.log_likelihood > best.log_likelihood - ABOUT_AS_WELL:
                return replace(back, iterations=best.iterations)
    return best


def _blind_axes(problem: Problem, at: Optimum) -> np.ndarray:
    slopes = at.prediction[1:] * problem.weights(at.mean, at.levels)
    sizes, axes = np.linalg.eigh(slopes @ slopes.T)
    return axes[:, sizes < BLIND**-2]


def _least_squares(problem: Problem, near: Optimum) -> Optimum:
    """lmfit moves an offset from `near`, which gives scipy a first trust radius of 1."""
    from lmfit import Minimizer

    lower, upper = (side - near.theta for side in problem.box)
    tried = {bytes(8 * problem.size): (near.prediction, *problem.residuals(near.mean, near.levels))}

    def at(parameters: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        offset = parameters if isinstance(parameters, np.ndarray) else np.array([p.value for p in parameters.values()])
        if (key := offset.tobytes()) not in tried:
            if (offset < lower).any() or (offset > upper).any():
                raise NumericalError("The trial is out of range.")
            prediction = problem.predict(near.theta + offset)
            tried[key] = prediction, *problem.residuals(prediction[0], near.levels)
        return tried[key]

    def residuals(parameters: Any) -> np.ndarray:
        try:
            return at(parameters)[1].copy()
        except NumericalError:
            return np.full(len(problem.y), 1e100)

    def jacobian(parameters: Any, **_: Any) -> np.ndarray:
        prediction, _residuals, slopes = at(parameters)
        return (prediction[1:] * slopes).T

    # Bounds that are out of reach would only slow scipy down. A trial past one is rejected like any failure.
    reach = [np.where(np.abs(side) < 1, side, sign * math.inf) for side, sign in ((lower, -1), (upper, 1))]
    offsets = _offsets(*(tuple(side.tolist()) for side in reach))
    with np.errstate(all="ignore"):
        result = Minimizer(residuals, offsets, nan_policy="propagate").least_squares(jac=jacobian, max_nfev=200)
    # At max_nfev lmfit returns its last trial, which need not be its best.
    key = min(tried, key=lambda key: np.nan_to_num(tried[key][1] @ tried[key][1], nan=math.inf))
    prediction = tried[key][0]
    levels = problem.levels(prediction[0], near.levels)
    return Optimum(
        near.theta + np.frombuffer(key), levels, prediction, problem.log_likelihood(prediction[0], levels),
        near.converged or result.success, near.iterations + len(tried) - 1,
    )  # fmt: skip


def _simplex(problem: Problem, theta: np.ndarray) -> Optimum:
    """As MATLAB's fminsearch: on the natural scale, without bounds for lmfit to bend, and with its limits."""
    from lmfit import Minimizer

    layout, count = problem.layout, len(problem.layout.unknowns)
    lower, upper = problem.box
    plain = len(problem.observations) == 1 and problem.observations[0].spec.noise == "normal"

    def scaled(parameters: Any) -> np.ndarray:
        values = np.array([parameter.value for parameter in parameters.values()])
        return np.append(layout.scaled(values[:count]), values[count:])

    def cost(parameters: Any) -> float:
        trial = scaled(parameters)
        if not np.all((trial >= lower - 1e-12) & (trial <= upper + 1e-12)):
            return 1e300
        try:
            mean = problem.predict(trial)[0]
        except NumericalError:
            return 1e300
        return (
            float(np.sum((mean - problem.y) ** 2)) if plain else -2 * problem.log_likelihood(mean, problem.levels(mean))
        )

    unbounded = np.full(problem.size, math.inf)
    parameters = _parameters(np.append(layout.natural(theta), theta[count:]), -unbounded, unbounded)
    options = {"xatol": 1e-4, "fatol": 1e-4, "maxiter": 200 * problem.size, "maxfev": 200 * problem.size}
    result = Minimizer(cost, parameters, calc_covar=False).scalar_minimize("Nelder-Mead", options=options)
    return replace(evaluate(problem, scaled(result.params)), converged=bool(result.success), iterations=result.nit)


@lru_cache(maxsize=64)
def _offsets(lower: tuple[float, ...], upper: tuple[float, ...]) -> Any:
    """Building parameters costs a tenth of a whole fit. lmfit works on a copy, so they can serve again."""
    return _parameters(np.zeros(len(lower)), np.array(lower), np.array(upper))


def _parameters(values: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Any:
    from lmfit import Parameters

    parameters = Parameters()
    rows = enumerate(zip(values.tolist(), lower.tolist(), upper.tolist(), strict=True))
    parameters.add_many(*[(f"x{j}", value, True, low, high) for j, (value, low, high) in rows])
    return parameters
