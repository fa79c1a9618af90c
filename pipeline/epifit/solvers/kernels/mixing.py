"""The sums over groups, which every grouped model's generated code calls."""

from typing import Any

from numba import njit, types

F = types.CPointer(types.float64)


@njit(types.void(F, types.int64, types.int64, F, F), cache=True, fastmath={"contract", "reassoc"}, _nrt=False)
def mix(matrices: Any, count: int, size: int, source: Any, target: Any) -> None:
    """Each of `count` square matrices, by rows, times its own part of `source`."""
    for k in range(count):
        for row in range(k * size, (k + 1) * size):
            total = 0.0
            for column in range(size):
                total += matrices[row * size + column] * source[k * size + column]
            target[row] = total
