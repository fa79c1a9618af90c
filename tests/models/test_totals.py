"""A total among its parts."""

import numpy as np
import pytest

from epifit.formulas.totals import are_parts


@pytest.mark.parametrize(("sizes", "total"), [([30, 50, 20], 50), ([50, 50, 0, 0], 50), ([30, 40, 20], 90)])
def test_the_parts_add_up_to_the_total(sizes, total):
    sizes = np.array(sizes, dtype=float)
    assert sizes[are_parts(sizes)].sum() == total
