"""Many stochastic runs, summarised as they come."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from epifit.engine.chain import busiest_times
from epifit.engine.schedule import Schedule
from epifit.engine.stochastic import MOST_EVENTS_PER_RUN, Run, simulate_runs
from epifit.errors import InputError
from epifit.models.model import Model
from epifit.models.thresholds import extinction
from epifit.parallel import each

QUANTILES = {"q025": 0.025, "q25": 0.25, "median": 0.5, "q75": 0.75, "q975": 0.975}
MOST_WORK = 20_000_000_000  # events, or twenty for each binomial step, over all runs
SAMPLE_PATHS = 20
PILOT_RUNS = 100
BINS = 256
BAND_ROWS = 200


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
    low: np.ndarray | None = None
    width: np.ndarray | None = None

    @property
    def band_rows(self) -> np.ndarray:
        return band_rows(len(self.times))


@dataclass
class Summary:
    """Sums of whole numbers are exact, so they do not depend on how the runs were shared out."""

    paths: np.ndarray
    took_off: np.ndarray
    histogram: np.ndarray
    takeoffs: int
    reached: int  # runs whose total is at least the observed one
    end_times: np.ndarray
    ends: np.ndarray  # the peak and the final state of each run


def band_rows(count: int) -> np.ndarray:
    return np.unique(np.append(np.arange(0, count, math.ceil(count / BAND_ROWS)), count - 1))


def default_step(model: Model, schedule: Schedule, times: np.ndarray, ode: np.ndarray) -> float:
    """A whole part of the rows' spacing, short enough that a person seldom moves twice in it."""
    moments = np.union1d(times, busiest_times(model, schedule, times))
    states = ode[np.searchsorted(times, moments), : len(model.compartments)].clip(1)
    slopes = model.rate_slopes(states, schedule.at(moments), moments, range(len(model.compartments)))
    fastest = np.nan_to_num(np.abs(slopes)).max()
    return float((times[1] - times[0]) / min(max(math.ceil((times[1] - times[0]) * fastest / 0.02), 1), 10_000))


def run_ensemble(job: Job, ode: np.ndarray, runs: int) -> tuple[np.ndarray, dict[str, pd.DataFrame], dict[str, Any]]:
    """The mean path, the tables of bands, paths and runs, and the summary."""
    model, count = job.model, len(job.model.compartments)
    _check_work(job, ode, runs)
    chances = np.ones(0)
    if model.infections:
        chances = extinction(model, job.schedule.initial, job.schedule.values[0], job.times[0], job.step)
        job = replace(job, takeoff=_takeoff(job, ode, float(chances.max())))
    pilot = np.array([run.path[job.band_rows, :count] for run in _runs(job, range(min(runs, PILOT_RUNS)))])
    spread = np.ptp(pilot, axis=0)
    job = replace(job, low=(pilot.min(axis=0) - spread // 2 - 8).clip(0), width=np.ceil((2 * spread + 17) / BINS))
    size = min(max(runs // 16, 25), 1000)
    batches = each(partial(_summarise, job), [range(at, min(at + size, runs)) for at in range(0, runs, size)], "Runs")
    whole = _added(batches)
    took_off = whole.takeoffs
    below = whole.histogram.cumsum(axis=-1)
    assert job.low is not None and job.width is not None
    columns = {
        name: job.low + job.width * (below < share * runs).sum(axis=-1) + (job.width - 1) // 2
        for name, share in QUANTILES.items()
    }
    columns["took_off"] = whole.took_off[job.band_rows, :count] / (took_off or np.nan)
    samples = pilot[:SAMPLE_PATHS]
    paths = pd.DataFrame(samples.reshape(-1, count).astype(np.int64), columns=list(model.compartments))
    paths.insert(0, "time", np.tile(job.times[job.band_rows], len(samples)))
    paths.insert(0, "run", np.repeat(np.arange(len(samples)) + 1, len(job.band_rows)))
    ends = dict(zip(("peak", *model.compartments), whole.ends.T, strict=True))
    table = pd.DataFrame(
        {"run": np.arange(1, runs + 1, dtype=np.int32), "end_time": whole.end_times} | ends, copy=False
    )
    early = 1 - took_off / runs
    summary = {
        "runs": runs,
        "step": job.step,
        "early_extinction": early if model.infections else None,
        "early_extinction_stderr": math.sqrt(early * (1 - early) / runs) if model.infections else None,
        "branching_extinction": float(np.prod(chances ** job.schedule.initial[model.rows(model.infected)]))
        if len(chances)
        else None,
        "final_mean": dict(zip(model.compartments, (whole.paths[-1, :count] / runs).tolist(), strict=True)),
        "final_took_off": dict(zip(model.compartments, columns["took_off"][-1].tolist(), strict=True))
        if took_off
        else None,
        "observed": None if job.observed is None else {"total": job.observed, "share_at_least": whole.reached / runs},
    }
    mean = whole.paths / runs
    tables = {"bands": bands_table(model, job.times, mean, ode, columns), "paths": paths, "runs": table}
    return mean, tables, summary


def _added(batches: Iterator[Summary]) -> Summary:
    whole = next(batches)
    end_times, ends = [whole.end_times], [whole.ends]
    for batch in batches:
        for name in ("paths", "took_off", "histogram", "takeoffs", "reached"):
            setattr(whole, name, getattr(whole, name) + getattr(batch, name))
        end_times.append(batch.end_times)
        ends.append(batch.ends)
    return replace(whole, end_times=np.concatenate(end_times), ends=np.concatenate(ends))


def bands_table(
    model: Model, times: np.ndarray, mean: np.ndarray, ode: np.ndarray, columns: dict[str, np.ndarray]
) -> pd.DataFrame:
    """`columns` are shaped (band rows, compartments)."""
    rows, count = band_rows(len(times)), len(model.compartments)
    columns = {"mean": mean[rows, :count], **columns, "ode": ode[rows, :count]}
    labels = {"compartment": np.repeat(model.compartments, len(rows)), "time": np.tile(times[rows], count)}
    return pd.DataFrame(labels | {name: values.T.ravel() for name, values in columns.items()})


def _runs(job: Job, numbers: range) -> Iterator[Run]:
    return simulate_runs(job.model, job.schedule, job.times, job.step, job.seed, numbers)


def _summarise(job: Job, numbers: range) -> Summary:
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
    narrow = np.min_scalar_type(-int(ends.max()) - 1)
    return Summary(
        paths,
        took_off,
        histogram.reshape(len(band), count, BINS),
        int(rows[:, 2].sum()),
        reached,
        rows[:, 0].copy(),
        ends.astype(narrow),
    )


def _takeoff(job: Job, ode: np.ndarray, chance: float) -> tuple[float, float]:
    """A peak from which extinction has a chance under 1 in 1,000, and half the ODE's infections up to its peak."""
    model = job.model
    level = ode[:, model.rows(model.infectious)].sum(axis=1)
    by_peak = sum(
        ode[level.argmax(), len(model.compartments) + model.flow_names.index(name)] for name in model.infections
    )
    return level[0] + math.log(1e-3) / math.log(
        max(chance, 1e-300)
    ) if chance < 1 else math.inf, by_peak / 2 or math.inf


def _check_work(job: Job, ode: np.ndarray, runs: int) -> None:
    if job.step:
        if (steps := (job.times[-1] - job.times[0]) / job.step) * runs * 20 > MOST_WORK:
            raise InputError(
                f"{runs:,} runs of {steps:,.0f} steps pass the limit of {MOST_WORK // 20:,} steps. "
                'Raise simulate.step, lower simulate.runs, or use simulate.method = "ode".'
            )
    elif (events := np.abs(ode[-1, len(job.model.compartments) :]).sum()) > min(MOST_EVENTS_PER_RUN, MOST_WORK / runs):
        raise InputError(
            f"{runs:,} runs of about {events:,.0f} events pass the limit ({MOST_EVENTS_PER_RUN:,} a run, {MOST_WORK:,} "
            'in all). Use simulate.method = "binomial", whose cost does not grow with the population.'
        )
