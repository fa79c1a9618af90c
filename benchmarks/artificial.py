"""Artificial outbreaks with a known truth. They come from scipy, so they share no code with the engine."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal, special, stats
from scipy.integrate import odeint

import epifit
from epifit.study.loader import check_study
from epifit.study.schema import Study

GAMMA, SIGMA = 0.2, 0.25


@dataclass(frozen=True)
class Outbreak:
    study: Study
    cases: pd.DataFrame
    basic_numbers: np.ndarray
    breaks: np.ndarray


def removals(model: str, people: float, first: float, numbers: np.ndarray, breaks: np.ndarray, days: int) -> np.ndarray:
    """Daily recoveries in an SIR or SEIR epidemic with one R0 per phase."""

    def slope(y: np.ndarray, _: float, beta: float) -> list[float]:
        s, e, i, _r = y
        infection = beta * s * i / people
        onset = SIGMA * e if model == "seir" else infection
        return [-infection, infection - onset, onset - GAMMA * i, GAMMA * i]

    path = np.array([[people - first, 0, first, 0]])
    for number, begin, end in zip(numbers, [0, *breaks], [*breaks, days], strict=True):
        path = np.vstack(
            [path, odeint(slope, path[-1], np.arange(begin, end + 1), (number * GAMMA,), rtol=1e-10, atol=1e-10)[1:]]
        )
    return np.diff(path[:, 3]).clip(1e-9)


def noisy(rng: np.random.Generator, mean: np.ndarray, dispersion: float, lag_one: float = 0.0) -> np.ndarray:
    """Negative binomial counts whose ranks follow an autoregression."""
    normal = signal.lfilter([np.sqrt(1 - lag_one**2)], [1, -lag_one], rng.normal(size=len(mean) + 50))[50:]
    return np.asarray(stats.nbinom.ppf(special.ndtr(normal), dispersion, dispersion / (dispersion + mean)))


def outbreak(
    model: str, people: float, counts: np.ndarray, numbers: np.ndarray, breaks: np.ndarray, **more: Any
) -> Outbreak:
    parameters = {"N": people, "beta": "estimate", "gamma": GAMMA} | ({"sigma": SIGMA} if model == "seir" else {})
    document = {
        "model": {"name": model},
        "parameters": parameters,
        "initial": {"I": "estimate"},
        "observe": [{"of": "recovery"}],
    }
    study = check_study(document | more, "artificial")
    frame = pd.DataFrame({"day": np.arange(len(counts)) + 1, "cases": counts})
    return Outbreak(study, epifit.read_cases(study, frame), numbers, breaks)


def single_wave(model: str, seed: int, lag_one: float) -> Outbreak:
    rng = np.random.default_rng([seed, model == "seir", int(10 * lag_one)])
    number, days, people = rng.uniform([1.5], 3), int(rng.integers(60, 150)), 10 ** rng.uniform(4.5, 6)
    mean = removals(model, people, rng.uniform(10, 50), number, np.empty(0), days)
    return outbreak(model, people, noisy(rng, mean, rng.uniform(5, 30), lag_one), number, np.empty(0))


def phased(seed: int, count: int, lag_one: float = 0.0, weekly_swing: float = 0.0) -> Outbreak:
    """Phases of 30 to 60 days that rise and fall in turn. The study is not told of any weekday pattern."""
    rng = np.random.default_rng([seed, count])
    ends = np.cumsum(rng.integers(30, 61, count) if count > 1 else rng.integers(60, 150, 1))
    numbers = np.where(np.arange(count) % 2, rng.uniform(0.65, 0.85, count), rng.uniform(1.15, 1.4, count))
    mean = removals("sir", 1e7, 300, numbers, ends[:-1], ends[-1])
    mean *= 1 + weekly_swing * np.sin(2 * np.pi * np.arange(len(mean)) / 7)
    return outbreak(
        "sir", 1e7, noisy(rng, mean, rng.uniform(10, 30), lag_one), numbers, ends[:-1], phases={"breaks": "auto"}
    )
