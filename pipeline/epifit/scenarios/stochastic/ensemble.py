"""Many stochastic runs, summarised as they come."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from epifit.errors import InputError
from epifit.messages import tr
from epifit.models.model import Model
from epifit.models.thresholds import extinction
from epifit.results.analysis import Chance, Observed
from epifit.runtime.parallel import each
from epifit.scenarios.stochastic.bands import QUANTILES, band_rows, bands_table
from epifit.solvers.schedule import Schedule
from epifit.solvers.stochastic.chain import busiest_times
from epifit.solvers.stochastic.runs import MOST_EVENTS_PER_RUN, Run, Steering, simulate_runs

MOST_WORK = 20_000_000_000  # events, or twenty for each binomial step, over all runs
SAMPLE_PATHS = 20
PILOT_RUNS = 100
BINS = 256


@dataclass(frozen=True)
class Job:
    """A run took off if it reached `takeoff`, a peak or a number of infections, or is still going.

    `low` and `width` place a histogram for each compartment at each of `band_rows`. `total` weighs a
    path into the total that the data observed.
    """

    model: Model
    schedule: Schedule
    times: np.ndarray
    step: float | None
    seed: int
    takeoff: tuple[float, float]
    total: np.ndarray
    observed: float | None
    steering: Steering | None = None
    low: np.ndarray | None = None
    width: np.ndarray | None = None

    @property
    def band_rows(self) -> np.ndarray:
        return band_rows(len(self.times))


@dataclass
class _Summary:
    """Sums of whole numbers are exact, so they do not depend on how the runs were shared out."""

    paths: np.ndarray
    took_off: np.ndarray
    histogram: np.ndarray
    takeoffs: int
    reached: int  # runs whose total is at least the observed one
    end_times: np.ndarray
    ends: np.ndarray  # the peak and the final state of each run


def default_step(model: Model, schedule: Schedule, times: np.ndarray, ode: np.ndarray) -> float:
    """A whole part of the rows' spacing, short enough that a person seldom moves twice in it."""
    moments = np.union1d(times, busiest_times(model, schedule, times))
    states = ode[np.searchsorted(times, moments), : len(model.compartments)].clip(1)
    slopes = model.rate_slopes(states, schedule.at(moments), moments, range(len(model.compartments)))
    fastest = np.nan_to_num(np.abs(slopes)).max()
    return float((times[1] - times[0]) / min(max(math.ceil((times[1] - times[0]) * fastest / 0.02), 1), 10_000))


def run_ensemble(job: Job, ode: np.ndarray, runs: int) -> tuple[np.ndarray, dict[str, pd.DataFrame], Chance]:
    """The mean path, the tables of bands, paths and runs, and the summary."""
    model, count = job.model, len(job.model.compartments)
    _check_work(job, ode, runs)
    chances = None
    if model.infections:
        chances = extinction(model, job.schedule.initial, job.schedule.values[0], job.times[0], job.step)
        job = replace(job, takeoff=_takeoff(job, ode, float(chances.max())))
    pilot = np.array([run.path[job.band_rows, :count] for run in _runs(job, range(min(runs, PILOT_RUNS)))])
    spread = np.ptp(pilot, axis=0)
    job = replace(job, low=(pilot.min(axis=0) - spread // 2 - 8).clip(0), width=np.ceil((2 * spread + 17) / BINS))
    size = min(max(runs // 16, 25), 1000)
    batches = each(
        partial(_summarise, job), [range(at, min(at + size, runs)) for at in range(0, runs, size)], tr("scenario.runs")
    )
    whole = _added(batches, runs)
    mean, ends = whole.paths / runs, dict(zip(("peak", *model.compartments), whole.ends.T, strict=True))
    numbers = np.arange(1, runs + 1, dtype=np.int32)
    tables = {
        "bands": bands_table(model, job.times, mean, ode, _band_columns(job, whole, runs)),
        "paths": _paths_table(job, pilot[:SAMPLE_PATHS]),
        "runs": pd.DataFrame({"run": numbers, "end_time": whole.end_times} | ends, copy=False),
    }
    return mean, tables, _described(job, whole, runs, chances)


def _band_columns(job: Job, whole: _Summary, runs: int) -> dict[str, np.ndarray]:
    assert job.low is not None and job.width is not None
    below = whole.histogram.cumsum(axis=-1)
    columns = {
        name: job.low + job.width * (below < share * runs).sum(axis=-1) + (job.width - 1) // 2
        for name, share in QUANTILES.items()
    }
    took_off = whole.took_off[job.band_rows, : len(job.model.compartments)]
    return columns | {"took_off": took_off / (whole.takeoffs or np.nan)}


def _paths_table(job: Job, samples: np.ndarray) -> pd.DataFrame:
    paths = pd.DataFrame(np.vstack(list(samples)).astype(np.int64), columns=list(job.model.compartments))
    paths.insert(0, "time", np.tile(job.times[job.band_rows], len(samples)))
    paths.insert(0, "run", np.repeat(np.arange(len(samples)) + 1, len(job.band_rows)))
    return paths


def _described(job: Job, whole: _Summary, runs: int, chances: np.ndarray | None) -> Chance:
    """`chances` are those that one case in each infected compartment leaves no line, if the model has infection."""
    model, early = job.model, 1 - whole.takeoffs / runs

    def final(total: np.ndarray, count: int) -> dict[str, float] | None:
        return dict(zip(model.compartments, (total[-1] / count).tolist(), strict=False)) if count else None

    cases = job.schedule.initial[model.rows(model.infected)]
    return Chance(
        runs=runs,
        step=job.step,
        early_extinction=None if chances is None else early,
        early_extinction_stderr=None if chances is None else math.sqrt(early * (1 - early) / runs),
        branching_extinction=None if chances is None else float(np.prod(chances**cases)),
        final_mean=final(whole.paths, runs),
        final_took_off=final(whole.took_off, whole.takeoffs),
        observed=None if job.observed is None else Observed(job.observed, whole.reached / runs),
    )


def _added(batches: Iterator[_Summary], runs: int) -> _Summary:
    """Added in place, so that the runs' rows are held once."""
    whole = next(batches)
    done = len(whole.ends)
    whole.end_times, whole.ends = np.resize(whole.end_times, runs), np.resize(whole.ends, (runs, whole.ends.shape[1]))
    for batch in batches:
        whole.paths += batch.paths
        whole.took_off += batch.took_off
        whole.histogram += batch.histogram
        whole.takeoffs += batch.takeoffs
        whole.reached += batch.reached
        rows, done = slice(done, done + len(batch.ends)), done + len(batch.ends)
        whole.ends = whole.ends.astype(np.promote_types(whole.ends.dtype, batch.ends.dtype), copy=False)
        whole.end_times[rows], whole.ends[rows] = batch.end_times, batch.ends
    return whole


def _runs(job: Job, numbers: range) -> Iterator[Run]:
    return simulate_runs(job.model, job.schedule, job.times, job.step, job.seed, numbers, job.steering)


def _summarise(job: Job, numbers: range) -> _Summary:
    model, count, band = job.model, len(job.model.compartments), job.band_rows
    infections = [count + model.flow_names.index(name) for name in model.infections]
    infected = model.rows(model.infected)
    paths, took_off = np.zeros((2, len(job.times), count + len(model.flows)))
    histogram, rows = np.zeros(len(band) * count * BINS, dtype=np.int32), np.empty((len(numbers), 4 + count))
    cells = np.arange(len(band) * count) * BINS
    for row, run in enumerate(_runs(job, numbers)):
        last = run.path[-1]
        major = (
            not infections
            or run.peak >= job.takeoff[0]
            or last[infections].sum() >= job.takeoff[1]
            or last[infected].any()
        )
        paths += run.path
        if major:
            took_off += run.path
        histogram[cells + ((run.path[band, :count] - job.low) / job.width).clip(0, BINS - 1).astype(int).ravel()] += 1
        rows[row, :4] = run.end_time, run.peak, major, 0 if job.observed is None else np.vdot(run.path, job.total)
        rows[row, 4:] = last[:count]
    ends = np.delete(rows, [0, 2, 3], axis=1)
    reached = int(np.sum(rows[:, 3] >= (job.observed or 0) - 1e-6))
    ends = ends.astype(np.min_scalar_type(-int(ends.max()) - 1))
    histograms = histogram.reshape(len(band), count, BINS)
    return _Summary(paths, took_off, histograms, int(rows[:, 2].sum()), reached, rows[:, 0].copy(), ends)


def _takeoff(job: Job, ode: np.ndarray, chance: float) -> tuple[float, float]:
    """A peak from which extinction has a chance under 1 in 1,000, and half the ODE's infections up to its peak."""
    model = job.model
    level = ode[:, model.rows(model.infectious)].sum(axis=1)
    at_peak = ode[level.argmax(), len(model.compartments) :]
    infections = sum(at_peak[model.flow_names.index(name)] for name in model.infections)
    safe = level[0] + math.log(1e-3) / math.log(max(chance, 1e-300)) if chance < 1 else math.inf
    return safe, infections / 2 or math.inf


def _check_work(job: Job, ode: np.ndarray, runs: int) -> None:
    if job.step:
        if (steps := (job.times[-1] - job.times[0]) / job.step) * runs * 20 > MOST_WORK:
            raise InputError(tr("scenario.too_many_binomial_steps", runs=runs, steps=steps, limit=MOST_WORK // 20))
    elif (events := np.abs(ode[-1, len(job.model.compartments) :]).sum()) > min(MOST_EVENTS_PER_RUN, MOST_WORK / runs):
        raise InputError(
            tr(
                "scenario.too_many_events",
                runs=runs,
                events=events,
                most_each=MOST_EVENTS_PER_RUN,
                most_in_all=MOST_WORK,
            )
        )
