"""Between the optimiser's vector, theta, and the named values that the model runs on."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epifit.errors import InputError
from epifit.models.expressions import COMPLEX_STEP
from epifit.models.model import Model
from epifit.parameters.declarations import Declarations, Unknown
from epifit.parameters.time_functions import Covariate
from epifit.solvers.schedule import Schedule, Tangents

BREAK = "<break>"
# For some names, a function from the value they would have had to the one they get.
Changes = Mapping[str, Callable[[np.ndarray], np.ndarray | float]]


@dataclass(frozen=True, eq=False)
class ParameterSpace:
    """The parameter `phased` takes one value per phase. With a `break_unit`, the breaks are in theta too.

    A table holds every name's value, shaped (thetas, segments, names).
    """

    model: Model
    declared: Declarations
    covariates: Mapping[str, Covariate]
    phased: str
    start: float
    breaks: tuple[float, ...] = ()
    break_unit: float | None = None

    @cached_property
    def unknowns(self) -> tuple[Unknown, ...]:
        """Later phases come last, so that the solver can skip them until they begin."""
        phased = self.declared.unknowns.get(self.phased) if self.breaks else None
        found = [unknown for unknown in self.declared.unknowns.values() if unknown is not phased]
        for phase in range(len(self.breaks) + 1 if phased else 0):
            assert phased
            if phase and self.break_unit:
                found.append(Unknown(f"break_{phase}", BREAK, "linear", phase=phase, unit=self.break_unit))
            found.append(phased._replace(name=f"{phased.name}_{phase + 1}", phase=phase))
        return tuple(found)

    @cached_property
    def columns(self) -> dict[str, int]:
        first = [*self.model.parameters, *[f"{name}_0" for name in self.model.compartments]]
        return {name: column for column, name in enumerate(dict.fromkeys([*first, *self.declared.names]))}

    def entries(self, target: str) -> list[int]:
        return [j for j, unknown in enumerate(self.unknowns) if unknown.target == target]

    def natural(self, thetas: np.ndarray) -> np.ndarray:
        """The unknowns on their own scales. Entries of theta past them are left out."""
        thetas = thetas[..., : len(self.unknowns)]
        if self._all_log:
            return np.exp(thetas)
        linear, logit, units = self._scales
        grown = np.exp(np.where(linear, 0, thetas))
        return np.where(linear, thetas * units, grown / (1 + logit * grown))

    def scaled(self, natural: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            if self._all_log:
                return np.log(natural)
            linear, logit, units = self._scales
            return np.where(linear, natural / units, np.log(natural / (1 - logit * natural)))

    def phase_edges(self, theta: np.ndarray) -> np.ndarray:
        if not self.break_unit:
            return np.array([self.start, *self.breaks])
        return np.maximum.accumulate([self.start, *(theta[self.entries(BREAK)].real * self.break_unit)])

    def table(self, thetas: np.ndarray, changes: Changes | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The segments' edges, which are those of the first theta, and the table."""
        edges = phases = self.phase_edges(thetas[0])
        table = self._constants.astype(thetas.dtype)[None].repeat(len(thetas), axis=0)
        entries, cells = self._places
        table.reshape(len(thetas), -1)[:, cells] = self.natural(thetas).take(entries, axis=1)
        if self.covariates:
            steps = {name: driver.steps(phases) for name, driver in self.covariates.items()}
            edges = np.unique(np.concatenate([phases, *[times for times, _ in steps.values()]]).clip(self.start))
            table = table[:, np.searchsorted(phases, edges, side="right") - 1]
            for name, (times, values) in steps.items():
                table[..., self.columns[name]] = values[np.searchsorted(times, edges, side="right") - 1]
        self._derive(table, [*self.declared.names] if changes else self._moving, changes or {})
        return edges, table

    def split(self, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A table's initial states and parameter values."""
        count = len(self.model.parameters)
        return table[..., 0, count : count + len(self.model.compartments)], table[..., :count]

    def schedule(self, theta: np.ndarray, changes: Changes | None = None) -> Schedule:
        edges, table = self.table(theta[None], changes)
        initial, values = self.split(table[0])
        return Schedule(initial, edges, values)

    def differentiate(self, theta: np.ndarray) -> tuple[Schedule, Tangents, np.ndarray]:
        """The schedule, its derivative by each unknown, and the first segment: its row, then the derivatives."""
        count = len(self.unknowns)
        edges, table = self.table(theta[:count] + self._nudges)
        table = np.concatenate([table[:1].real, table[:count].imag / COMPLEX_STEP])
        initial, values = self.split(table)
        shifts = np.zeros((len(edges), count))
        if self.break_unit:
            shifts[np.searchsorted(edges, self.phase_edges(theta)[1:]), self.entries(BREAK)] = self.break_unit
        directions = Tangents(initial[1:], shifts, values[1:].transpose(1, 0, 2))
        return Schedule(initial[0], edges, values[0]), directions, table[:, 0]

    def _derive(self, table: np.ndarray, names: list[str], changes: Changes) -> None:
        for name in names:
            if formula := self.declared.formulas.get(name):
                scope = {other: table[..., self.columns[other]] for other in formula.names}
                table[..., self.columns[name]] = formula.evaluate(scope)
            if name in changes:
                table[..., self.columns[name]] = changes[name](table[..., self.columns[name]])

    @cached_property
    def _moving(self) -> list[str]:
        moving = {*self.declared.unknowns, *self.covariates}
        return [name for name in self.declared.formulas if self.declared.behind(name) & moving]

    @cached_property
    def _constants(self) -> np.ndarray:
        table = np.ones((len(self.breaks) + 1, len(self.columns)))
        for name, value in self.declared.fixed.items():
            if isinstance(value, list) and len(value) != len(table):
                raise InputError(
                    f"parameters.{name} has {len(value)} values for {len(table)} phase(s). "
                    "Give one per phase, and the dates between them under phases.breaks."
                )
            table[:, self.columns[name]] = value
        self._derive(table, list(self.declared.formulas), {})
        return table

    @cached_property
    def _places(self) -> tuple[np.ndarray, np.ndarray]:
        """Which entries of theta go to which cells of the flattened table."""
        places = [
            (entry, phase * len(self.columns) + self.columns[unknown.target])
            for entry, unknown in enumerate(self.unknowns)
            if unknown.target != BREAK
            for phase in (range(len(self.breaks) + 1) if unknown.phase is None else [unknown.phase])
        ]
        entries, cells = np.array(places, dtype=int).reshape(-1, 2).T.copy()
        return entries, cells

    @cached_property
    def _scales(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        scales = np.array([unknown.scale for unknown in self.unknowns], dtype=str)
        return (scales == "linear", (scales == "logit") * 1.0, np.array([unknown.unit for unknown in self.unknowns]))

    @cached_property
    def _all_log(self) -> bool:
        return all(unknown.scale == "log" for unknown in self.unknowns)

    @cached_property
    def _nudges(self) -> np.ndarray:
        return 1j * COMPLEX_STEP * np.eye(max(len(self.unknowns), 1), len(self.unknowns))
