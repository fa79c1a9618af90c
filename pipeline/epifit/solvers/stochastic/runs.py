"""Stochastic runs of any model, by Gillespie's method or in binomial steps."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from epifit.errors import InputError
from epifit.models.model import Model
from epifit.solvers.codegen.cache import kernel
from epifit.solvers.codegen.rates import rates_function
from epifit.solvers.schedule import Schedule

MOST_EVENTS_PER_RUN = 200_000_000


@dataclass(frozen=True)
class Run:
    """`path` has a row per time: the compartments, then each flow's count since the start."""

    path: np.ndarray
    peak: float
    end_time: float
    events: int


def simulate_runs(
    model: Model, schedule: Schedule, times: np.ndarray, step: float | None, seed: int, numbers: range
) -> Iterator[Run]:
    """The direct method of Gillespie (1977), or with a `step` the Euler-multinomial scheme (Bretó et al., 2009).

    A run's random stream depends on the seed and its number alone.
    """
    count = len(model.compartments)
    ends = [
        [count if end is None else model.compartments.index(end) for end in (f.source, f.target)] for f in model.flows
    ]
    watched = (model.infected or model.compartments, model.infectious or model.compartments)
    marks = np.array([[name in names for name in (*model.compartments, None)] for names in watched], dtype=float)
    edges, values, slopes = schedule.for_kernels()
    varies = model.uses_time or slopes.any()
    longest = min((times[-1] - times[0]) / 1000, np.diff(times).max()) if varies else 0.0
    events = kernel("events")
    fixed = edges, values, slopes, np.array(ends), marks, times
    start = np.concatenate([schedule.initial, np.zeros(1 + len(model.flows))])
    out, notes = np.empty((len(times), len(start))), np.zeros(4)
    room = np.empty(len(model.parameters)), np.empty(len(model.flows))
    method, address = events.binomial if step else events.gillespie, rates_function(model).address
    kept = np.arange(len(start)) != count
    rng = np.random.Generator(np.random.SFC64())
    for number in numbers:
        # Handing numba a new generator costs as much as a few thousand events, so one is seeded anew.
        stream = {"state": np.random.SeedSequence([seed, 3, number]).generate_state(4, np.uint64)}
        rng.bit_generator.state = {"bit_generator": "SFC64", "state": stream, "has_uint32": 0, "uinteger": 0}
        status = method(address, rng, *fixed, step or longest, MOST_EVENTS_PER_RUN, start.copy(), *room, out, notes)
        if status == events.TOO_MANY_EVENTS:
            raise InputError(
                f'A run passed {MOST_EVENTS_PER_RUN:,} events, the limit. Use simulate.method = "binomial".'
            )
        if status == events.BAD_RATE:
            flow = model.flows[int(notes[3])]
            raise InputError(
                f'model.flows.{flow.name}: in a run, the rate "{flow.rate.text}" became negative or too large. '
                'Wrap it in max(0, ...), shorten simulate.until, or use simulate.method = "ode".'
            )
        yield Run(out[:, kept], float(notes[0]), float(notes[1]), int(notes[2]))
