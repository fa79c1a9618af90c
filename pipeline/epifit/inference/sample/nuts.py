"""Draw from the posterior by the No-U-Turn sampler (Hoffman and Gelman, 2014), as nutpie runs it."""

import importlib.util
import math
import os
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from epifit.errors import InputError, NumericalError
from epifit.inference.density import LogDensity
from epifit.inference.optimize.gauss_newton import Optimum
from epifit.inference.optimize.smoothing import inverse
from epifit.inference.sample.chains import Chains, library
from epifit.progress import progress

TOLERANCE = 1e-6  # of the solver: its error is then a thousandth of the noise in a count of a million
# The acceptance rate and the warm-up draws of each attempt. The next is made only if the last one went wrong.
ATTEMPTS = ((0.8, 300), (0.95, 400), (0.99, 600))
# Threads take turns at Python's lock, which costs more than it gains while a gradient takes less than this.
SECONDS_FOR_THREADS = 1.5e-4
MOST_VALUES = 50_000_000  # chains by draws by unknowns


@dataclass(frozen=True)
class _Whitening:
    """x = centre + z @ root, with z about standard normal. An entry that is held has a column of zeros."""

    centre: np.ndarray
    root: np.ndarray


def check_sampler(density: LogDensity, chains: int, draws: int) -> None:
    if not all(importlib.util.find_spec(name) for name in ("nutpie", "arviz")):
        raise InputError('fit.method = "bayes" needs an extra. Install it with: pip install "epifit[bayes]"')
    if chains * draws * density.size > MOST_VALUES:
        raise InputError(f"fit.chains times fit.draws may be {MOST_VALUES // density.size:,} here at most. Lower one.")


def sample(density: LogDensity, mode: Optimum, chains: int, draws: int, seed: int) -> Chains:
    """Chains start near the mode, in coordinates that the Laplace approximation makes standard normal.

    After divergences or poor mixing it starts again with shorter steps, in coordinates that the draws suggest.
    """
    whitening = _laplace(density, mode)
    for attempt, (acceptance, warmup) in enumerate(ATTEMPTS):
        found = _run(density, whitening, chains, draws, warmup, acceptance, [seed, 5, attempt])
        if not found.divergences and (found.mixed or attempt or draws < 250):
            break
        whitening = _from_draws(whitening, found.flat)
    return found


def _laplace(density: LogDensity, mode: Optimum) -> _Whitening:
    slopes = mode.prediction[1:] * density.weights(mode.mean, mode.dispersions)
    beyond = density.beyond_residuals(mode.theta, mode.mean, mode.dispersions)
    free, centre = np.less(*density.box), density.full(mode.theta, mode.dispersions)
    precision = (slopes @ slopes.T + (beyond[1] if beyond else 0))[np.ix_(free, free)]
    root = np.zeros((len(centre), len(centre)))
    root[np.ix_(np.flatnonzero(free), np.flatnonzero(free))] = np.linalg.cholesky(inverse(precision)).T
    # The mode has the dispersions profiled out, without their priors: each gets the moments of its conditional.
    function = density.value_and_gradient(TOLERANCE)
    for j in range(density.size, len(centre)):
        grid = centre[j] + np.sinh(np.linspace(-3.7, 2, 58))
        values = np.array([function(np.where(np.arange(len(centre)) == j, one, centre))[0] for one in grid])
        weights = np.exp(values - values.max()) * np.gradient(grid)
        centre[j] = np.average(grid, weights=weights)
        root[j, j] = math.sqrt(np.average((grid - centre[j]) ** 2, weights=weights) + 0.02**2)
    return _Whitening(centre, root[root.any(axis=1)])


def _from_draws(old: _Whitening, draws: np.ndarray) -> _Whitening:
    """The draws' own covariance, shrunk towards the old one as far as they are few."""
    z = (draws - old.centre) @ np.linalg.pinv(old.root)
    trust = len(z) / (len(z) + 10 * z.shape[1])
    covariance = trust * np.atleast_2d(np.cov(z.T)) + (1 - trust) * np.diag(z.var(axis=0) + 1e-6)
    return _Whitening(old.centre + np.median(z, axis=0) @ old.root, np.linalg.cholesky(covariance).T @ old.root)


def _whitened(density: LogDensity, whitening: _Whitening) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
    function, centre, root = density.value_and_gradient(TOLERANCE), whitening.centre, whitening.root
    # Beyond the search's limits the model is so stiff that one step could take minutes.
    highest = np.append(density.box[1] + 3, np.full(len(centre) - density.size, 100))

    def log_density(z: np.ndarray) -> tuple[float, np.ndarray]:
        x = z.dot(root)
        x += centre
        try:
            if max((x - highest).tolist()) < 0:
                value, gradient = function(x)
                return value, root.dot(gradient)
        except (ArithmeticError, ValueError, RuntimeWarning):
            pass
        return math.nan, z  # nutpie counts that as a divergence

    return log_density


def _run(
    density: LogDensity, whitening: _Whitening, chains: int, draws: int, warmup: int, acceptance: float, seed: list[int]
) -> Chains:
    nutpie, size, made = library("nutpie"), len(whitening.root), [0]
    function = _whitened(density, whitening)

    def start(number: int) -> np.ndarray:
        """As far out as the posterior is not absurdly low there."""
        z, top = np.random.default_rng(number).normal(size=size), (own := _whitened(density, whitening))(np.zeros(size))
        while not own(z)[0] > top[0] - 10 - 2 * size and z.any():
            z = z / 2
        return z

    def keep(z: np.ndarray) -> dict[str, np.ndarray]:
        made[0] += 1
        return {"z": z}

    model = library("nutpie.compiled_pyfunc").from_pyfunc(
        size, lambda: _whitened(density, whitening), lambda *_: keep, [np.dtype(float)], [(size,)], ["z"],
        make_initial_point_fn=start,
    )  # fmt: skip
    cores = min(chains, os.cpu_count() or 1) if _seconds(function, size) > SECONDS_FOR_THREADS else 1
    running = nutpie.sample(
        model, draws=draws, tune=warmup, chains=chains, cores=cores, target_accept=acceptance, blocking=False,
        seed=int(np.random.SeedSequence(seed).generate_state(1)[0]), progress_bar=False, save_warmup=False,
    )  # fmt: skip
    trace = _awaited(running, made, chains * (draws + warmup))
    x = whitening.centre + trace.posterior["z"].to_numpy() @ whitening.root
    return Chains(x, trace.sample_stats["logp"].to_numpy(), trace.sample_stats["diverging"].to_numpy().astype(bool))


def _seconds(function: Callable[[np.ndarray], object], size: int) -> float:
    times = []
    for _ in range(5):
        begun = time.perf_counter()
        function(np.zeros(size))
        times.append(time.perf_counter() - begun)
    return min(times)


def _awaited(running: Any, made: list[int], total: int) -> Any:
    """Left to itself, nutpie answers Ctrl-C with the draws so far, which would pass for a result."""
    shown = 0
    with progress("Sampling", total) as advance, warnings.catch_warnings(action="ignore"):
        try:
            while True:
                with suppress(TimeoutError):
                    return running.wait(timeout=0.2)
                advance(made[0] - shown)
                shown = made[0]
        except RuntimeError as error:
            raise NumericalError(f"The sampler failed ({error}). Give priors or `start` values.") from None
        except BaseException:
            running.cancel()
            raise
