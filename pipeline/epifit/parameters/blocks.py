"""The parts of the vector of unknowns: what each is for, its transform, and how it depends on time."""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epifit.formulas.distributions import Prior
from epifit.formulas.transforms import Scale, Transform
from epifit.parameters.time_functions import CONSTANT, TimeFunction
from epifit.results.estimate import step_label


class Role(Enum):
    PARAMETER = auto()
    INITIAL = auto()
    BREAK = auto()
    CALENDAR = auto()
    DISPERSION = auto()


@dataclass(frozen=True, eq=False)
class Block:
    """One estimated quantity, with a coefficient for each basis function of `function`.

    `start`, `lower` and `upper` are the study's own. `limits` are the typical value and the range that is searched, on
    the natural scale: three numbers, or three rows with a column per coefficient. `known` holds the
    steps that are given, and NaN for those to estimate. A `prior` holds for each step, or for a curve's first
    coefficient.
    """

    name: str
    role: Role
    scale: Scale = "log"
    unit: float = 1.0
    start: float | None = None
    lower: float | None = None
    upper: float | None = None
    limits: tuple[float, float, float] | np.ndarray = (1.0, 1e-12, 1e12)
    function: TimeFunction = CONSTANT
    known: tuple[float, ...] = ()
    prior: Prior | None = None
    shift: float = 0.0
    pooled: tuple[Prior, ...] = ()  # what the other regions say of the first coefficients
    taken: frozenset[str] = frozenset()  # names that the labels of its steps have to avoid

    @property
    def free(self) -> list[int]:
        """The coefficients that are estimated."""
        return [k for k in range(self.size) if not self.known or np.isnan(self.known[k])]

    @property
    def is_curve(self) -> bool:
        return not self.function.stepwise

    @property
    def transform(self) -> Transform:
        return Transform.of(self.scale, self.unit, self.shift)

    @cached_property
    def size(self) -> int:
        return self.limits.shape[1] if isinstance(self.limits, np.ndarray) else len(self.function.onsets)

    @property
    def varies(self) -> bool:
        return self.function is not CONSTANT


class Coordinate(NamedTuple):
    """One entry of the vector: a block's coefficient, numbered from 1 in its name if there are several."""

    block: Block
    position: int

    @property
    def name(self) -> str:
        block = self.block
        numbered = block.varies or block.role in (Role.BREAK, Role.CALENDAR)
        return step_label(block.name, self.position + 1, block.size, block.taken) if numbered else block.name
