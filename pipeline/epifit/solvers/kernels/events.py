"""One stochastic run, event by event or in binomial steps.

`y` holds the compartments, one slot for the outside world, then each flow's count. `moves` holds each
flow's source and target. `marks` says which compartments are infected (row 0) and count for the peak (row 1).
`notes` returns the peak, when the last infected left, the events or steps done, and the flow at fault.
"""

import math
from typing import Any

import numpy as np
from numba import njit, typeof, types

from epifit.solvers.kernels.pointers import call

DONE, TOO_MANY_EVENTS, BAD_RATE = 0, 1, 2
FEW_COMPARTMENTS = 8
Array = np.ndarray
V, M, I = types.float64[::1], types.float64[:, ::1], types.int64[:, ::1]
SIGNATURE = types.int64(
    types.int64, typeof(np.random.default_rng()), V, M, M, I, M, V, types.float64, types.int64, V, V, V, M, V
)
OPTIONS = {"cache": True, "error_model": "numpy"}
# Without reference counting, nothing may be allocated, and a generator handed in from Python would never be freed.
LEAN = {**OPTIONS, "_nrt": False}


@njit(inline="always", **LEAN)
def _copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@njit(inline="always", **LEAN)
def _total(rates: Array) -> float:
    total = 0.0
    for f in range(len(rates)):
        total += abs(rates[f])
    return total


@njit(inline="always", **LEAN)
def _sum(marks: Array, row: int, y: Array) -> float:
    total = 0.0
    for i in range(marks.shape[1]):
        total += marks[row, i] * y[i]
    return total


@njit(**LEAN)
def _hazard(address: int, t: float, y: Array, p: Array, base: Array, slope: Array, since: float, rates: Array) -> float:
    for i in range(len(slope)):
        p[i] = base[i] + slope[i] * (t - since)
    call(address, (t, y, p, rates))
    return _total(rates)


@njit(**LEAN)
def _wait(
    address: int, t: float, stop: float, longest: float, left: float, y: Array, p: Array, base: Array,
    slope: Array, since: float, rates: Array,
) -> float:  # fmt: skip
    """When a hazard that varies in time has added up to `left`, by Simpson's rule; `stop` if it does not."""
    a, h = _hazard(address, t, y, p, base, slope, since, rates), longest
    while t < stop:
        h = min(2 * h, longest, stop - t, 1.5 * left / a + 1e-9 * longest)
        while True:
            b = _hazard(address, t + h / 2, y, p, base, slope, since, rates)
            c = _hazard(address, t + h, y, p, base, slope, since, rates)
            if not abs(a + c - 2 * b) > 0.01 * b or h < 1e-6 * longest:
                break
            h /= 2
        area = h * (a + 4 * b + c) / 6
        if not area < left:
            low, high = 0.0, 1.0
            for _ in range(36):
                s = (low + high) / 2
                if h * s * (a + s * ((4 * b - 3 * a - c) / 2 + s * 2 * (a + c - 2 * b) / 3)) < left:
                    low = s
                else:
                    high = s
            _hazard(address, t + h * high, y, p, base, slope, since, rates)
            return t + h * high
        t, left, a = (stop if h >= stop - t else t + h), left - area, c
    return stop


@njit(SIGNATURE, **OPTIONS)
def gillespie(
    address: int, rng: Any, edges: Array, values: Array, slopes: Array, moves: Array, marks: Array, times: Array,
    longest: float, most: int, y: Array, p: Array, rates: Array, out: Array, notes: Array,
) -> int:  # fmt: skip
    """`longest` is 0 where the rates change only at the edges, and otherwise the longest step of quadrature."""
    outside = marks.shape[1] - 1
    infected, level = _sum(marks, 0, y), _sum(marks, 1, y)
    peak, ended, events, done = level, edges[0], 0, 0
    for segment in range(len(edges)):
        t = since = edges[segment]
        stop = min(edges[segment + 1], times[-1]) if segment + 1 < len(edges) else times[-1]
        _copy(values[segment], p)
        while t < stop:
            uniform = rng.random()
            if longest > 0:
                left = rng.standard_exponential()
                t = _wait(address, t, stop, longest, left, y, p, values[segment], slopes[segment], since, rates)
                total = _total(rates)
            else:
                call(address, (t, y, p, rates))
                total = _total(rates)
                t += rng.standard_exponential() / total
            if not total < np.inf:
                for g in range(len(rates)):
                    notes[3] = notes[3] if abs(rates[g]) < np.inf else g
                return BAD_RATE
            if not t < stop:
                break
            while times[done] < t:
                _copy(y, out[done])
                done += 1
            # Counting the flows that the draw passes needs no branch, which the processor would mispredict.
            pick, f = uniform * total, 0
            for g in range(len(rates) - 1):
                pick -= abs(rates[g])
                f += pick >= 0
            source, target, amount = moves[f, 0], moves[f, 1], 1.0
            if not rates[f] > 0:
                if rates[f] == 0:
                    continue
                if source != outside or y[target] < 1:
                    notes[3] = f
                    return BAD_RATE
                amount = -1.0
            if outside <= FEW_COMPARTMENTS:
                # Writing to fixed places lets the processor run ahead into the next event's rates.
                for i in range(outside):
                    y[i] += amount * (int(i == target) - int(i == source))
            else:
                y[source] -= amount
                y[target] += amount
            y[outside + 1 + f] += amount
            ended = t if infected > 0 else ended
            infected += amount * (marks[0, target] - marks[0, source])
            level += amount * (marks[1, target] - marks[1, source])
            peak = max(peak, level)
            events += 1
            if events > most:
                return TOO_MANY_EVENTS
    for row in range(done, len(times)):
        _copy(y, out[row])
    notes[0], notes[1], notes[2] = peak, times[-1] if infected > 0 else ended, events
    return DONE


@njit(SIGNATURE, **OPTIONS)
def binomial(
    address: int, rng: Any, edges: Array, values: Array, slopes: Array, moves: Array, marks: Array, times: Array,
    step: float, most: int, y: Array, p: Array, rates: Array, out: Array, notes: Array,
) -> int:  # fmt: skip
    """Steps are counted from the start, and are cut short only by an edge or the end."""
    outside = marks.shape[1] - 1
    leaving, hazard = np.empty(outside + 1), np.empty(outside + 1)
    t, segment, whole, done = edges[0], 0, 1, 0
    peak, ended = _sum(marks, 1, y), edges[0]
    while t < times[-1] - 1e-9 * step:
        while segment + 1 < len(edges) and edges[segment + 1] <= t + 1e-9 * step:
            segment += 1
        stop = min(edges[0] + whole * step, edges[segment + 1] if segment + 1 < len(edges) else np.inf, times[-1])
        whole += stop > edges[0] + (whole - 1e-9) * step
        while times[done] < stop - 1e-9 * step:
            out[done] = y
            done += 1
        p[:] = values[segment]
        _hazard(address, (t + stop) / 2, y, p, values[segment], slopes[segment], edges[segment], rates)
        hazard[:] = 0
        for f in range(len(rates)):
            if not abs(rates[f]) * (stop - t) < 1e17 or (rates[f] < 0 and moves[f, 0] != outside):
                notes[3] = f
                return BAD_RATE
            hazard[moves[f, 0]] += rates[f]
        for i in range(outside):
            leaving[i] = rng.binomial(int(y[i]), -math.expm1(-hazard[i] / y[i] * (stop - t))) if hazard[i] > 0 else 0
        ended = stop if _sum(marks, 0, y) > 0 else ended
        for f in range(len(rates)):
            source, target = moves[f, 0], moves[f, 1]
            if source == outside:
                amount = max(
                    math.copysign(rng.poisson(abs(rates[f]) * (stop - t)), rates[f]), leaving[target] - y[target]
                )
            else:
                # Those who leave are shared among the competing exits, one exit at a time.
                share = rates[f] / hazard[source] if rates[f] > 0 else 0.0
                amount = leaving[source] if share > 1 - 1e-12 else rng.binomial(int(leaving[source]), share)
                leaving[source] -= amount
                hazard[source] -= rates[f]
            y[source] -= amount
            y[target] += amount
            y[outside + 1 + f] += amount
        t, peak = stop, max(peak, _sum(marks, 1, y))
    out[done:] = y
    notes[0], notes[1], notes[2] = peak, times[-1] if _sum(marks, 0, y) > 0 else ended, whole
    return DONE
