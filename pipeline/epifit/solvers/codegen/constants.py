"""A grouped model's matrices and moves as constants in generated source, with the call that applies them."""

import re

import numpy as np

from epifit.models.groups import GroupedModel


def constants(model: GroupedModel) -> str:
    """G is the number of groups. C holds each sum's matrix and then each one's transpose."""
    matrices = [matrix for _, matrix in model.sums] + [matrix.T for _, matrix in model.sums]
    arrays = {"C": np.append(matrices, 0.0), "RATE": np.append(model.moves[:, 2], 0.0)}
    arrays["ENDS"] = np.append(model.moves[:, :2], 0).astype(np.int64)
    lines = ["import numpy as np", "from epifit.solvers.kernels.pointers import pointer, scratch"]
    lines += ["from epifit.solvers.codegen.cache import kernel", 'mix = kernel("mixing").mix']
    lines += [
        f'{name} = np.frombuffer(bytes.fromhex("{a.tobytes().hex()}"), np.{a.dtype})' for name, a in arrays.items()
    ]
    return "\n".join([*lines, f"G, MOVES = {len(model.groups.labels)}, {len(model.moves)}", ""])


def mixing(model: GroupedModel, source: str, target: str, transposed: bool = False) -> list[str]:
    """The line that sets `target` to each sum's matrix times its part of `source`."""
    count, size = len(model.sums), len(model.groups.labels)
    return [f"mix(pointer(C, {transposed * count * size**2}), {count}, G, {source}, {target})"] * bool(count)


def folded(source: str, model: GroupedModel) -> str:
    """With each index worked out as far as it can be. Numba's time goes with the number of operations that it sees."""
    size = len(model.groups.labels)
    source = re.sub(r"\b(\d+) \* G\b", lambda found: str(int(found[1]) * size), source)
    return re.sub(r"(?<![\w.])0 \+ ", "", source)


def indented(lines: list[str]) -> list[str]:
    return [f"    {line}" for line in lines]
