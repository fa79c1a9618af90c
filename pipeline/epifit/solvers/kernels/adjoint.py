"""The discrete adjoint of runge_kutta.py: reverse-mode differentiation of the steps on its tape.

With the steps held fixed, it is the exact gradient of the numerical solution (Sanz-Serna, 2016). A name that ends in
`_bar` is the derivative of the objective by that quantity.
"""

import numpy as np
from numba import njit

from epifit.solvers.kernels.pointers import call, pointer

Array = np.ndarray
V, M, I = "f8[::1]", "f8[:,::1]", "i8[::1]"
NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
TABLEAU = np.array([
    [0, 0, 0, 0, 0, 0, 0],
    [1 / 5, 0, 0, 0, 0, 0, 0],
    [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
    [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
    [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
    [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
    [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
])  # fmt: skip
DENSE = np.array([
    -12715105075 / 11282082432, 0, 87487479700 / 32700410799, -10690763975 / 1880347072,
    701980252875 / 199316789632, -1453857185 / 822651844, 69997945 / 29380423,
])  # fmt: skip
WORK_ROWS = 16


@njit(
    f"void(i8,{V},{M},{M},{I},i8,{V},{I},{M},{M},{M},{V},{V},{V},{V},{M},{M})",
    cache=True, nogil=True, error_model="numpy", fastmath={"contract"}, _nrt=False, no_cfunc_wrapper=True,
)  # fmt: skip
def sweep(
    vjp: int, edges: Array, values: Array, slopes: Array, slots: Array, compartments: int, times: Array, rows: Array,
    out_bar: Array, tape: Array, work: Array, p: Array, p_bar: Array, y_bar: Array, edges_bar: Array,
    values_bar: Array, slopes_bar: Array,
) -> None:  # fmt: skip
    """From `out_bar`, shaped (rows, times), add to the last three; `y_bar` ends as that of the initial state."""
    n, count, ramps, notes = work.shape[1], values.shape[1], slopes.shape[1], tape.shape[1] - 6
    k_bar, moments = pointer(work, 0), pointer(work, 7 * n)
    state, state_bar = pointer(work, 12 * n), pointer(work, 13 * n)
    carried, last = pointer(work, 14 * n), 0
    while tape[last, notes + 5] < len(times):
        last += 1
    for i in range(n):
        y_bar[i] = carried[i] = 0.0
    for step in range(last, -1, -1):
        first = step * tape.shape[1]
        y, k, jump = pointer(tape, first), pointer(tape, first + n), pointer(tape, first + 9 * n)
        t, h, share, segment = y[notes], y[notes + 1], y[notes + 2], int(y[notes + 4])
        for i in range(count):
            p[i] = values[segment, i]
        for i in range(count, len(p)):
            p[i] = y[10 * n + i - count]
        # The interpolant is a polynomial with five coefficients. The step's end and its outputs all read it.
        a, b = share * (1 - share), share * share * (1 - share)
        for i in range(n):
            bar = y_bar[i]
            moments[i], moments[n + i], moments[2 * n + i] = bar, bar * share, bar * a
            moments[3 * n + i], moments[4 * n + i] = bar * b, bar * a * a
        inverse = 1 / h if h > 0 else 0.0
        for r in range(len(rows)):
            m0 = m1 = m2 = m3 = m4 = 0.0
            for at in range(int(tape[step - 1, notes + 5]) if step else 0, int(y[notes + 5])):
                s, bar = (times[at] - t) * inverse, out_bar[r, at]
                a = s * (1 - s)
                m0, m1, m2, m3, m4 = m0 + bar, m1 + bar * s, m2 + bar * a, m3 + bar * a * s, m4 + bar * a * a
            i = rows[r]
            moments[i] += m0
            moments[n + i] += m1
            moments[2 * n + i] += m2
            moments[3 * n + i] += m3
            moments[4 * n + i] += m4
        for i in range(n):
            y_bar[i], rise = moments[i], moments[n + i] - moments[2 * n + i] + 2 * moments[3 * n + i]
            for j in range(7):
                k_bar[j * n + i] = h * (TABLEAU[6, j] * rise + DENSE[j] * moments[4 * n + i])
            k_bar[i] += h * (moments[2 * n + i] - moments[3 * n + i])
            k_bar[6 * n + i] += carried[i] - h * moments[3 * n + i]
        # Within a segment the first slope is the last of the step before, which can differentiate both at once.
        restarted = step == 0 or int(tape[step - 1, notes + 4]) != segment
        joined = not restarted and len(p) == count
        for stage in range(6, 0 if joined else -1, -1):
            now = t + NODES[stage] * h
            for i in range(compartments):
                state[i] = y[i]
            for j in range(stage):
                weight, own = h * TABLEAU[stage, j], pointer(tape, first + (1 + j) * n)
                for i in range(compartments):
                    state[i] += weight * own[i]
            for i in range(ramps):
                p[i] = values[segment, i] + slopes[segment, i] * (now - edges[segment])
            call(vjp, (now, state, p, slots, pointer(work, stage * n), state_bar, p_bar))
            for i in range(compartments):
                y_bar[i] += state_bar[i]
            for j in range(stage):
                weight, own = h * TABLEAU[stage, j], pointer(work, j * n)
                for i in range(compartments):
                    own[i] += weight * state_bar[i]
            own = pointer(values_bar, segment * count)
            for i in range(count):
                own[i] += p_bar[i]
            for i in range(ramps):
                slopes_bar[segment, i] += p_bar[i] * (now - edges[segment])
        # Where the slope jumps, moving that moment moves the whole later path by the jump.
        moved = 0.0
        for i in range(n):
            carried[i], moved = k_bar[i] if joined else 0.0, moved + y_bar[i] * jump[i]
        emptied = int(tape[max(step - 1, 0), notes + 3])
        if restarted:
            edges_bar[segment] = moved
        elif emptied >= 0 and jump[emptied] + k[emptied] != 0:
            y_bar[emptied] -= moved / (jump[emptied] + k[emptied])
