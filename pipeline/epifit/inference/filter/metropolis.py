"""The posterior of a random process, by particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein, 2010).

Each proposal is the end of a short reversible chain on the smooth likelihood (Liu, 2001, section 9.4). One particle
filter then accepts it or not, so the draws are from the exact posterior however rough the smooth likelihood is.
"""

import math

import numpy as np

from epifit.inference.filter.likelihood import Likelihood, scatter
from epifit.inference.sample.chains import Chains
from epifit.messages import tr
from epifit.runtime.parallel import in_threads
from epifit.runtime.progress import progress

WARMUP, TAILS = 150, 6  # draws; degrees of freedom of the independent proposals


def metropolis(likelihood: Likelihood, mode: np.ndarray, chains: int, draws: int, seed: int) -> Chains:
    """Two rounds of warm-up on the smooth likelihood give the proposals their centre and shape."""
    centre, root = mode, scatter(likelihood, mode)
    starts = [mode] * chains
    with progress(tr("fit.sampling"), chains * (draws + 2 * WARMUP)) as advance:
        stopped: list[bool] = []

        def run(turn: int, number: int) -> tuple[np.ndarray, np.ndarray]:
            walker = _Walker(likelihood, centre, root, [seed, 7, 4, turn, number])
            is_last = turn == 2
            count = draws + WARMUP // 3 if is_last else WARMUP
            by_particles = is_last and likelihood.means == "particle"
            x, smooth = starts[number], likelihood.log_posterior(starts[number])
            gap = -math.inf if by_particles else 0.0
            found, values = np.empty((count, len(x))), np.empty(count)
            for k in range(count):
                trial, tried = walker.walk(x, smooth)
                new = walker.gap(trial, tried) if by_particles else 0.0
                if new > gap - walker.rng.exponential():
                    x, smooth, gap = trial, tried, new
                found[k], values[k] = x, smooth + gap
                advance(1)
                if stopped:
                    break
            return found, values

        for turn in range(3):
            done = in_threads(lambda number, turn=turn: run(turn, number), range(chains), stopped)  # type: ignore[misc]
            x, values = (np.array(part) for part in zip(*done, strict=True))
            flat, starts = x.reshape(-1, len(mode)), list(x[:, -1])
            centre = flat.mean(axis=0)
            root = np.linalg.cholesky(0.9 * np.atleast_2d(np.cov(flat.T)) + 0.1 * root.T @ root).T
    return Chains(x[:, -draws:], values[:, -draws:], np.zeros((chains, draws), bool))


class _Walker:
    def __init__(self, likelihood: Likelihood, centre: np.ndarray, root: np.ndarray, seed: list[int]) -> None:
        self.likelihood, self.centre, self.root, self.whiten = likelihood, centre, root, np.linalg.inv(root)
        self.rng, self.free = np.random.default_rng(seed), np.less(*likelihood.box)

    def walk(self, x: np.ndarray, value: float) -> tuple[np.ndarray, float]:
        """Each move is at random an independent draw from Student's t, or a step of a random walk."""
        for _ in range(2 + len(x) // 2):
            step, odds = self.rng.normal(size=len(x)) @ self.root, 0.0
            if self.rng.random() < 0.75:
                trial = self.centre + step / math.sqrt(self.rng.chisquare(TAILS) / TAILS)
                odds = self._proposal(x) - self._proposal(trial)
            else:
                trial = x + step * 2.4 / math.sqrt(len(x))
            trial = np.where(self.free, trial, x)
            inside = np.all(np.abs(trial - trial.clip(*self.likelihood.box)) < 3)
            tried = self.likelihood.log_posterior(trial) if inside else -math.inf
            if tried + odds > value - self.rng.exponential():
                x, value = trial, tried
        return x, value

    def gap(self, x: np.ndarray, smooth: float) -> float:
        """How far a new run of the particle filter is above the smooth log posterior."""
        run = self.likelihood.process.particles(x, self.likelihood.particles, [int(self.rng.integers(2**62))])
        return run.log_likelihood + self.likelihood.log_prior(x) - smooth

    def _proposal(self, x: np.ndarray) -> float:
        z = (x - self.centre) @ self.whiten
        return -(TAILS + len(x)) / 2 * math.log1p(z @ z / TAILS)
