"""Tell a total from its parts."""

import numpy as np

SAME = 0.02  # a part this close to the sum of the others is their total


def are_parts(sizes: np.ndarray) -> np.ndarray:
    """True for all but one that is the sum of the others. Where one part is the whole total, one of the two stays."""
    has_total = len(sizes) > 2 and abs(2 * sizes.max() / (sizes.sum() or 1) - 1) < SAME / 2
    return np.arange(len(sizes)) != sizes.argmax() if has_total else np.ones(len(sizes), bool)
