"""The Dormand-Prince 5(4) method with dense output and forward sensitivities.

The vector `y` is a row of blocks. The first holds the compartments and then the counted flows; each
further block holds their derivatives along one direction in parameter space. Steps are chosen from the
first block. The others have a say only if their error is far larger: at rest, the solution would allow steps
so long that its derivatives blow up.
"""

import numpy as np
from numba import njit

from epifit.engine.kernels.calling import call

DONE, TOO_MANY_STEPS, BLEW_UP = 0, 1, 2
V, M, T, I = "float64[::1]", "float64[:,::1]", "float64[:,:,::1]", "int64[::1]"
SENSITIVITY_SLACK = 1e4
Array = np.ndarray
# No kernel allocates, so reference counting is off: it would cost as much as a small model's arithmetic.
OPTIONS = {"cache": True, "error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
INNER = {**OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


@njit(**INNER)
def _step(
    rhs: int, t: float, h: float, work: Array, p: Array, base: Array, slope: Array, since: float,
    dp: Array, slots: Array, size: int, active: int,
) -> None:  # fmt: skip
    """From y = work[0] and its derivative work[1], fill the stages work[2:8] and the new y, work[8]."""
    y, k1, k2, k3, k4, k5, k6, new = work[0], work[1], work[2], work[3], work[4], work[5], work[6], work[8]
    length = size * (active + 1)
    for stage in range(2, 8):
        c = 1.0
        if stage == 2:
            c = 1 / 5
            for i in range(length):
                new[i] = y[i] + h * (1 / 5 * k1[i])
        elif stage == 3:
            c = 3 / 10
            for i in range(length):
                new[i] = y[i] + h * (3 / 40 * k1[i] + 9 / 40 * k2[i])
        elif stage == 4:
            c = 4 / 5
            for i in range(length):
                new[i] = y[i] + h * (44 / 45 * k1[i] - 56 / 15 * k2[i] + 32 / 9 * k3[i])
        elif stage == 5:
            c = 8 / 9
            for i in range(length):
                new[i] = y[i] + h * (
                    19372 / 6561 * k1[i] - 25360 / 2187 * k2[i] + 64448 / 6561 * k3[i] - 212 / 729 * k4[i]
                )
        elif stage == 6:
            for i in range(length):
                new[i] = y[i] + h * (
                    9017 / 3168 * k1[i] - 355 / 33 * k2[i] + 46732 / 5247 * k3[i] + 49 / 176 * k4[i]
                    - 5103 / 18656 * k5[i]
                )  # fmt: skip
        else:
            for i in range(length):
                new[i] = y[i] + h * (
                    35 / 384 * k1[i] + 500 / 1113 * k3[i] + 125 / 192 * k4[i] - 2187 / 6784 * k5[i]
                    + 11 / 84 * k6[i]
                )  # fmt: skip
        for i in range(len(slope)):
            p[i] = base[i] + slope[i] * (t + c * h - since)
        call(rhs, (t + c * h, new, p, dp, slots, size, active, work[stage]))


@njit(**INNER)
def _error(work: Array, h: float, size: int, blocks: int, rtol: float, atol: float) -> float:
    """The step's largest error, in tolerances; NaN if the step left the finite numbers."""
    worst = 0.0
    for block in range(blocks):
        slack = SENSITIVITY_SLACK if block else 1.0
        for own in range(size):
            i = block * size + own
            error = h * (
                71 / 57600 * work[1, i] - 71 / 16695 * work[3, i] + 71 / 1920 * work[4, i]
                - 17253 / 339200 * work[5, i] + 22 / 525 * work[6, i] - 1 / 40 * work[7, i]
            )  # fmt: skip
            allowed = slack * (atol + rtol * max(abs(work[0, i]), abs(work[8, i]), abs(work[0, own])))
            if not abs(error) <= worst * allowed:
                worst = abs(error) / allowed
                if not worst < np.inf:
                    return np.nan
    for i in range(size):
        if not abs(work[8, i]) < 1e200:
            return np.nan
    return worst


@njit(**INNER)
def _polynomial(work: Array, h: float, i: int, into: Array, column: int) -> None:
    """The coefficients of the fourth-order interpolant of entry i over the step."""
    rise = work[8, i] - work[0, i]
    bend = h * work[1, i] - rise
    into[0, column], into[1, column], into[2, column] = work[0, i], rise, bend
    into[3, column] = rise - h * work[7, i] - bend
    into[4, column] = h * (
        -12715105075 / 11282082432 * work[1, i] + 87487479700 / 32700410799 * work[3, i]
        - 10690763975 / 1880347072 * work[4, i] + 701980252875 / 199316789632 * work[5, i]
        - 1453857185 / 822651844 * work[6, i] + 69997945 / 29380423 * work[7, i]
    )  # fmt: skip


@njit(**INNER)
def _at(c: Array, i: int, s: float) -> float:
    return c[0, i] + s * (c[1, i] + (1 - s) * (c[2, i] + s * (c[3, i] + (1 - s) * c[4, i])))


@njit(**INNER)
def _first_emptied(work: Array, h: float, limited: Array, modes: Array, dense: Array) -> tuple[int, float]:
    """Which limited compartment runs out first in the step, or -1, and at what share of the step."""
    which, share = -1, 1.0
    for g in range(len(limited)):
        if modes[g] < 0 and work[8, limited[g]] < 0:
            _polynomial(work, h, limited[g], dense, 0)
            low, high = 0.0, 1.0
            while high - low > 1e-15:
                if _at(dense, 0, (low + high) / 2) > 0:
                    low = (low + high) / 2
                else:
                    high = (low + high) / 2
            if high <= share:
                which, share = g, high
    return which, share


@njit(f"int64(int64,{V},{M},{M},{M},{T},{I},{I},{V},{I},float64,float64,float64,int64,{M},{M},{V},{T})", **OPTIONS)
def integrate(
    rhs: int, edges: Array, values: Array, slopes: Array, d_edges: Array, d_values: Array, slots: Array,
    limited: Array, times: Array, rows: Array, rtol: float, atol: float, longest: float, max_steps: int,
    work: Array, dense: Array, p: Array, out: Array,
) -> int:  # fmt: skip
    """Advance work[0] from edges[0], and write out[row, direction, time]. Restart at each edge.

    `p` is room for the parameter values and, after them, one mode per limited compartment: -1 while it
    has people, 0 once it is empty and its outflows are held to what flows in.
    """
    y, k1, before, shift = work[0], work[1], work[9], work[10]
    count, directions = values.shape[1], d_values.shape[1]
    size = len(y) // (directions + 1)
    modes = p[count:]
    # Later phases have no effect yet, so their blocks stay zero and are skipped.
    active = 0
    for i in range(size, len(y)):
        if y[i] != 0:
            active = i // size
    t, end, done, steps = edges[0], times[len(times) - 1], 0, 0
    h = (end - t) / 1000
    segment, emptied, restart = -1, -1, True
    stop = t
    while done < len(times):
        if restart:
            for i in range(size):
                before[i] = k1[i]
            for j in range(directions):
                # An event's time moves with the parameters, and the sensitivities jump by the change of slope.
                shift[j] = -y[(j + 1) * size + limited[emptied]] / k1[limited[emptied]] if emptied >= 0 else 0.0
            if emptied < 0:
                segment += 1
                stop = min(edges[segment + 1], end) if segment + 1 < len(edges) else end
                for j in range(directions):
                    shift[j] = d_edges[segment, j]
                    for i in range(count):
                        if d_values[segment, j, i] != 0 or shift[j] != 0:
                            active = max(active, j + 1)
            for i in range(count):
                p[i] = values[segment, i]
            for i in range(slopes.shape[1]):
                p[i] += slopes[segment, i] * (t - edges[segment])
            for g in range(len(limited)):
                modes[g] = -1.0 if y[limited[g]] > 0 else 0.0
            call(rhs, (t, y, p, d_values[segment], slots, size, active, k1))
            for j in range(active):
                if 0 < abs(shift[j]) < np.inf:
                    for i in range(size):
                        y[(j + 1) * size + i] += (before[i] - k1[i]) * shift[j]
            call(rhs, (t, y, p, d_values[segment], slots, size, active, k1))
            restart = False
        h = min(h, longest)
        last = t + 1.01 * h >= stop
        step = stop - t if last else h
        _step(
            rhs, t, step, work, p, values[segment], slopes[segment], edges[segment], d_values[segment],
            slots, size, active,
        )  # fmt: skip
        error = _error(work, step, size, active + 1, rtol, atol)
        steps += 1
        if steps > max_steps or (steps % 4096 == 0 and steps * (end - edges[0]) > 4 * max_steps * (t - edges[0])):
            return TOO_MANY_STEPS
        if not error <= 1:
            h = step * (max(0.2, 0.9 * error**-0.2) if error > 1 else 0.2)
            if not h > 1e-15 * (abs(t) + 1e-6 * (end - edges[0])):
                return BLEW_UP
            continue
        h = max(step * min(5.0, 0.9 * (error + 1e-10) ** -0.2), h if last else 0.0)
        emptied, share = _first_emptied(work, step, limited, modes, dense)
        reached = stop if last and emptied < 0 else t + share * step
        upto = done
        while upto < len(times) and times[upto] <= reached:
            upto += 1
        if upto > done:
            inverse = 1 / step if step > 0 else 0.0
            for r in range(len(rows)):
                for j in range(active + 1):
                    _polynomial(work, step, j * size + rows[r], dense, 0)
                    for n in range(done, upto):
                        out[r, j, n] = _at(dense, 0, (times[n] - t) * inverse)
            done = upto
        t = reached
        if emptied >= 0:
            for i in range(size * (active + 1)):
                _polynomial(work, step, i, dense, 0)
                y[i] = _at(dense, 0, share)
            for i in range(slopes.shape[1]):
                p[i] = values[segment, i] + slopes[segment, i] * (t - edges[segment])
            y[limited[emptied]] = 0.0
            call(rhs, (t, y, p, d_values[segment], slots, size, active, k1))
        else:
            for i in range(size * (active + 1)):
                y[i], k1[i] = work[8, i], work[7, i]
            for g in range(len(limited)):
                if modes[g] == 0 and y[limited[g]] > atol:
                    modes[g] = -1.0
                    call(rhs, (t, y, p, d_values[segment], slots, size, active, k1))
        restart = last or emptied >= 0
    return DONE
