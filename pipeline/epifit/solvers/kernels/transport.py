"""The map from a sampler's vector z to the full vector x, and back for gradients. See inference/transport.py."""

import math

import numpy as np
from numba import njit

Array = np.ndarray
V, M, I = "f8[::1]", "f8[:,::1]", "i8[::1]"
FIELDS = f"{V},{M},{V},{I},{I},{V},{M},{M},{M},{M},{I},{V}"
SHARPNESS = 8.0  # of the softplus, which is then within 1% of a straight line down to 0.4 times the pivot
OPTIONS = {"cache": True, "error_model": "numpy", "fastmath": {"contract", "reassoc"}, "_nrt": False}


@njit(f"f8({V},{V},{M},{FIELDS})", **OPTIONS)
def push(
    z: Array, x: Array, work: Array, centre: Array, root: Array, highest: Array, wide: Array, narrow: Array,
    origin: Array, standardise: Array, points: Array, linear: Array, radial: Array, straight: Array, pivots: Array,
) -> float:  # fmt: skip
    """Fill x, and return the log of the Jacobian; NaN above `highest`. `work` keeps four rows for `pull`."""
    for j in range(len(x)):
        x[j] = centre[j]
    for i in range(len(z)):
        for j in range(len(x)):
            x[j] += z[i] * root[i, j]
    v, bells, both, count, volume = work[0], work[1], work[2], len(narrow), 0.0
    for k in range(2 * count):
        both[k] = linear[0, k]
    for a in range(len(wide)):
        v[a] = 0.0
        for b in range(len(wide)):
            v[a] += (x[wide[b]] - origin[b]) * standardise[b, a]
        for k in range(2 * count):
            both[k] += v[a] * linear[1 + a, k]
    for p in range(len(points)):
        square = 0.0
        for a in range(len(wide)):
            square += (points[p, a] - v[a]) ** 2
        bells[p] = math.exp(-square / 2)
        for k in range(2 * count):
            both[k] += bells[p] * radial[p, k]
    for k in range(count):
        volume, width = volume + both[count + k], math.exp(both[count + k])
        offset = width * x[narrow[k]]
        x[narrow[k]], both[k], both[count + k] = both[k] + offset, width, offset
    for k in range(len(straight)):
        a = SHARPNESS * (1 + x[straight[k]] - pivots[k])
        tail = math.exp(-abs(a))
        soft, rise = max(a, 0.0) + math.log1p(tail), (1.0 if a > 0 else tail) / (1 + tail)
        x[straight[k]], slope = pivots[k] + math.log(soft / SHARPNESS), SHARPNESS * rise / soft
        work[3, 2 * k], work[3, 2 * k + 1] = slope, SHARPNESS * (1 - rise) - slope
        volume += math.log(slope)
    for j in range(len(x)):
        volume = volume if x[j] < highest[j] else np.nan
    return volume


@njit(f"void({V},{V},{M},{FIELDS})", **OPTIONS)
def pull(
    z_bar: Array, x_bar: Array, work: Array, centre: Array, root: Array, highest: Array, wide: Array, narrow: Array,
    origin: Array, standardise: Array, points: Array, linear: Array, radial: Array, straight: Array, pivots: Array,
) -> None:  # fmt: skip
    """From the gradient by x, which is used up, to that by z, with the Jacobian's own."""
    v, bells, both, count = work[0], work[1], work[2], len(narrow)
    for k in range(len(straight)):
        x_bar[straight[k]] = x_bar[straight[k]] * work[3, 2 * k] + work[3, 2 * k + 1]
    for k in range(count):
        bar = x_bar[narrow[k]]
        x_bar[narrow[k]], both[k], both[count + k] = bar * both[k], bar, bar * both[count + k] + 1
    for p in range(len(points)):
        bar = 0.0
        for k in range(2 * count):
            bar += radial[p, k] * both[k]
        bells[p] *= bar
    for a in range(len(wide)):
        bar = 0.0
        for k in range(2 * count):
            bar += linear[1 + a, k] * both[k]
        for p in range(len(points)):
            bar += bells[p] * (points[p, a] - v[a])
        for b in range(len(wide)):
            x_bar[wide[b]] += standardise[b, a] * bar
    for i in range(len(z_bar)):
        bar = 0.0
        for j in range(len(x_bar)):
            bar += root[i, j] * x_bar[j]
        z_bar[i] = bar
