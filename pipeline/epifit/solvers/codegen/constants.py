"""A grouped model's matrices and moves as constants in generated source, with the loop that applies a matrix."""

import numpy as np

from epifit.models.groups import GroupedModel


def constants(model: GroupedModel) -> str:
    """G is the number of groups. C holds each sum's matrix by columns, and then by rows."""
    matrices = [matrix.T for _, matrix in model.sums] + [matrix for _, matrix in model.sums]
    arrays = {"C": np.append(matrices, 0.0), "RATE": np.append(model.moves[:, 2], 0.0)}
    arrays["ENDS"] = np.append(model.moves[:, :2], 0).astype(np.int64)
    lines = ["import numpy as np", "from epifit.solvers.kernels.pointers import pointer, scratch"]
    lines += [
        f'{name} = np.frombuffer(bytes.fromhex("{a.tobytes().hex()}"), np.{a.dtype})' for name, a in arrays.items()
    ]
    return "\n".join([*lines, f"G, MOVES = {len(model.groups.labels)}, {len(model.moves)}", ""])


def mixing(model: GroupedModel, source: str, target: str, transposed: bool = False) -> list[str]:
    """Lines that add each sum's matrix times its part of `source` to its part of `target`."""
    return [
        f"for a in range({len(model.sums)} * G):",
        f"    column, first, weight = pointer(C, (a + {len(model.sums) * transposed} * G) * G), a - a % G, {source}[a]",
        "    for b in range(G):",
        f"        {target}[first + b] += weight * column[b]",
    ] * bool(model.sums)


def indented(lines: list[str]) -> list[str]:
    return [f"    {line}" for line in lines]
