"""The log density of independent priors on the fitting scale, with the Jacobians of their transforms."""

import math

import numpy as np
from numba import njit


@njit("f8(f8[::1],f8[:,::1],f8[::1])", cache=True, error_model="numpy", _nrt=False, no_cfunc_wrapper=True)
def log_prior(x: np.ndarray, rows: np.ndarray, x_bar: np.ndarray) -> float:
    """Up to a constant; its gradient is added to `x_bar`.

    A row holds an entry of x, the number of its family, the two arguments, and the four fields of its transform.
    """
    total = 0.0
    for r in range(len(rows)):
        j, family, a, b, unit = int(rows[r, 0]), int(rows[r, 1]), rows[r, 2], rows[r, 3], rows[r, 6]
        if family == 6:
            total -= ((x[j] - a) / b) ** 2 / 2
            x_bar[j] -= (x[j] - a) / b**2
            continue
        if rows[r, 4]:
            v, slope = x[j] * unit + rows[r, 7], unit
        else:
            rest = 1 / (1 + rows[r, 5] * math.exp(x[j]))
            plain = math.exp(x[j]) * rest
            v, slope = plain * unit + rows[r, 7], plain * rest * unit
            total += x[j] + 2 * math.log(rest)
            x_bar[j] += 2 * rest - 1
        if family == 0:
            value, by_v = -(((v - a) / b) ** 2) / 2, (a - v) / b**2
        elif family == 1:
            z = (math.log(v) - a) / b
            value, by_v = -z * z / 2 - math.log(v), -(z / b + 1) / v
        elif family == 2:
            value, by_v = (a - 1) * math.log(v) - b * v, (a - 1) / v - b
        elif family == 3:
            value, by_v = (a - 1) * math.log(v) + (b - 1) * math.log1p(-v), (a - 1) / v - (b - 1) / (1 - v)
        elif family == 4:
            value, by_v = 0.0, 0.0
        else:
            value, by_v = -(a + 1) * math.log(v) - b / v, (b / v - a - 1) / v
        total += value
        x_bar[j] += by_v * slope
    return total
