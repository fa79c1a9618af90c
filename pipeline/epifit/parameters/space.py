"""Between the vector of unknowns, theta, and the named values that the model runs on."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epifit.formulas.expressions import COMPLEX_STEP
from epifit.formulas.transforms import Transform
from epifit.models.model import Model, bare
from epifit.parameters.blocks import Block, Coordinate, Role
from epifit.parameters.declared import Declarations
from epifit.parameters.time_functions import CONSTANT, Covariate, Steps
from epifit.solvers.schedule import Schedule, Tangents, segments

# For some names, a function from the value they would have had to the one they get.
Changes = Mapping[str, Callable[[np.ndarray], np.ndarray | float]]


class Design(NamedTuple):
    """A sparse design matrix at some points in time: on the fitting scale, block b has sum(theta[entries] * weight)
    over the w that `owner` gives to it."""

    constants: np.ndarray  # (points, columns): every value that theta does not move
    entries: np.ndarray  # (points, w)
    weight: np.ndarray  # (points, w)
    owner: np.ndarray  # (w,)
    offset: np.ndarray  # (points, blocks): added to that sum, for a step that is given

    def dense(self, derivatives: np.ndarray, size: int) -> np.ndarray:
        """One column's derivatives, shaped (points, w), as (theta, points)."""
        found = np.zeros((size, len(self.entries)))
        np.add.at(found, (self.entries, np.arange(len(self.entries))[:, None]), derivatives)
        return found


@dataclass(frozen=True, eq=False)
class ParameterSpace:
    """Theta holds the constant blocks; then the coefficients of the others by onset, so that the solver can skip each
    until it begins; then the calendar effects. The dispersions follow theta in the `full` vector.

    The block named `phased` takes one value per phase, as do its `followers`. With a `break_unit`, the breaks are in
    theta too. A *table* holds every name's value, on its last axis. Seasons are laid out up to `end`.
    """

    model: Model
    declared: Declarations
    blocks: tuple[Block, ...]
    covariates: Mapping[str, Covariate]
    phased: str
    start: float
    end: float
    breaks: tuple[float, ...] = ()
    break_unit: float | None = None
    followers: tuple[str, ...] = ()

    def until(self, end: float) -> "ParameterSpace":
        return replace(self, end=end) if end > self.end and (self.curves or self.repeats) else self

    @property
    def repeats(self) -> bool:
        """Whether some value has steps that repeat."""
        return any(one.repeats for one in [*self.covariates.values(), *[block.function for block in self.blocks]])

    def is_phased(self, name: str) -> bool:
        return bool(self.breaks) and (name == self.phased or name in self.followers)

    @cached_property
    def curves(self) -> list[Block]:
        """The smooth and the seasonal blocks."""
        return [block for block in self.blocks if block.is_curve]

    def with_breaks(self, breaks: Sequence[float] | np.ndarray, unit: float | None = None) -> "ParameterSpace":
        steps = Steps(np.array(breaks, dtype=float)) if len(breaks) else CONSTANT
        names = {self.phased, *self.followers} & self.estimated.keys() if len(breaks) or self.breaks else set()
        blocks = [replace(b, function=steps) if b.name in names else b for b in self.blocks]
        blocks = [block for block in blocks if block.role is not Role.BREAK]
        if unit and len(breaks):
            limits = np.array(np.broadcast_arrays(steps.knots, self.start, self.end))
            blocks.insert(0, Block("break", Role.BREAK, "linear", unit, limits=limits, taken=self.declared.taken))
        return replace(self, blocks=tuple(blocks), breaks=tuple(steps.knots.tolist()), break_unit=unit)

    def with_block(self, block: Block) -> "ParameterSpace":
        """With this in place of the block of its name and role."""
        same = block.name, block.role
        return replace(self, blocks=tuple(block if (b.name, b.role) == same else b for b in self.blocks))

    def of_role(self, *roles: Role) -> list[Block]:
        return [block for block in self.blocks if block.role in roles]

    @cached_property
    def estimated(self) -> dict[str, Block]:
        """The blocks that have a column in the table."""
        return {block.name: block for block in self.of_role(Role.PARAMETER, Role.INITIAL)}

    @cached_property
    def unknowns(self) -> tuple[Coordinate, ...]:
        """The entries of theta that the model depends on."""
        timed = []
        for block in self.of_role(Role.BREAK, Role.PARAMETER, Role.INITIAL):
            onsets = self.breaks if block.role is Role.BREAK else block.function.onsets.tolist()
            later = block.varies or block.role is Role.BREAK
            timed += [((later, onsets[k]), Coordinate(block, k)) for k in block.free]
        return tuple(coordinate for _, coordinate in sorted(timed, key=lambda pair: pair[0]))

    @cached_property
    def coordinates(self) -> tuple[Coordinate, ...]:
        return (*self.unknowns, *[Coordinate(b, k) for b in self.of_role(Role.CALENDAR) for k in range(b.size)])

    @cached_property
    def columns(self) -> dict[str, int]:
        first = [*self.model.parameters, *self.model.initial_names.values()]
        return {name: column for column, name in enumerate(dict.fromkeys([*first, *self.declared.names]))}

    def entries(self, which: str | Role | Block) -> list[int]:
        """The places in theta of a block, given itself or by its column's name, or of all with a role."""
        return list(self._places.get(self.estimated.get(which) if isinstance(which, str) else which, ()))

    @cached_property
    def seed_entries(self) -> list[int]:
        """Those of the first infections."""
        seeds = self.model.plain.seeds
        return [j for seed in seeds for name in self.estimated if bare(name) == seed for j in self.entries(name)]

    def calendar_entries(self, series: str) -> slice:
        return self._calendars[series]

    def varies(self, name: str) -> bool:
        """Whether a column's value depends on time."""
        moving = [*self.covariates, *[block.name for block in self.estimated.values() if block.varies]]
        return not self.declared.behind(name).isdisjoint(moving)

    @cached_property
    def transform(self) -> Transform:
        return Transform.stacked([one.block.transform for one in self.coordinates])

    @cached_property
    def limits(self) -> np.ndarray:
        """Shaped (3, theta): typical values, and the bounds that are searched."""
        limits = [b.limits[:, k] if isinstance(b.limits, np.ndarray) else b.limits for b, k in self.coordinates]
        return self.transform.scaled(np.array(limits).reshape(-1, 3).T)

    def phase_edges(self, theta: np.ndarray) -> np.ndarray:
        if not self.break_unit:
            return np.array([self.start, *self.breaks])
        return np.maximum.accumulate([self.start, *(theta[self._break_entries] * self.break_unit)])

    def design(self, theta: np.ndarray, times: np.ndarray, within: np.ndarray | None = None) -> Design:
        """Theta matters only where it holds the breaks."""
        within, phases = times if within is None else within, self.phase_edges(theta)
        constants = self._constants.repeat(len(times), axis=0)
        for name, covariate in self.covariates.items():
            steps = covariate.in_phases(phases)
            constants[:, self.columns[name]] = steps(steps.values, times, within)
        if self.covariates:
            self._derive(constants, list(self.declared.formulas), {})
        index, weight, owner = [np.empty((len(times), 0), int)], [np.empty((len(times), 0))], []
        offset = np.zeros((len(times), len(self.estimated)))
        for number, (name, block) in enumerate(self.estimated.items()):
            function = Steps(phases[1:]) if self.break_unit and self.is_phased(name) else block.function
            own, values = function.basis(times, within)
            if block.known:
                given = block.transform.scaled(np.array(block.known))[own]
                offset[:, number] = np.nan_to_num(given[:, 0], neginf=-700, posinf=40)
                values = values * np.isnan(given)
                own = np.searchsorted(block.free, own).clip(max=len(block.free) - 1)
            index.append(self._entries[number][own])
            weight.append(values)
            owner += [number] * own.shape[1]
        return Design(constants, np.hstack(index), np.hstack(weight), np.array(owner, dtype=int), offset)

    def table(self, thetas: np.ndarray, design: Design, changes: Changes | None = None) -> np.ndarray:
        """Shaped (..., points, columns), for thetas shaped (..., theta)."""
        return self._filled(self._predictors(thetas, design), design, changes)

    def table_at(self, thetas: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The breaks are those of the first theta."""
        return self.table(thetas, self.design(np.atleast_2d(thetas)[0], times))

    def differentiate(self, theta: np.ndarray, design: Design) -> tuple[np.ndarray, np.ndarray]:
        """The table, and its derivatives by theta[design.entries], shaped (points, w, columns).

        Formulas are differentiated by the complex step (Squire and Trapp, 1998), once for each block.
        """
        tables = self._filled(self._predictors(theta, design) + self._nudges, design)
        by_block = tables.imag[design.owner].transpose(1, 0, 2)
        return tables[0].real, by_block * (design.weight / COMPLEX_STEP)[..., None]

    def split(self, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A table's initial state, if its first point is the start, and its parameter values."""
        count = len(self.model.parameters)
        return table[..., 0, count : count + len(self.model.compartments)], table[..., :count]

    def grid(self, theta: np.ndarray) -> tuple[np.ndarray, Design]:
        """The edges of the solver's segments, and the design at each segment's beginning, then at each one's end
        unless all is stepwise."""
        if not self.break_unit:
            return self._grid
        alone = not self.covariates and all(self.is_phased(block.name) for block in self.blocks if block.varies)
        return (self.phase_edges(theta), self._grid[1]) if alone else self._make_grid(theta)

    def schedule(self, theta: np.ndarray, changes: Changes | None = None) -> Schedule:
        edges, design = self.grid(theta)
        initial, values = self.split(self.table(theta, design, changes))
        return Schedule.through(initial, edges, values)

    def refined(self, theta: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, Design]:
        """The design on other edges, laid out as in `grid`; and for each of its points, where its segment begins."""
        within = np.tile(edges, 1 + bool(self.curves))
        times = np.concatenate([edges, edges[1:], edges[-1:]])[: len(within)]
        return within, self.design(theta, times, within)

    def schedules(self, thetas: np.ndarray) -> list[Schedule]:
        """Of thetas that share their breaks."""
        edges, design = self.grid(thetas[0])
        pairs = zip(*self.split(self.table(thetas, design)), strict=True)
        return [Schedule.through(initial, edges, values) for initial, values in pairs]

    def linearise(self, theta: np.ndarray) -> tuple[Schedule, Tangents]:
        """The schedule, and its derivative by each of the unknowns."""
        edges, design = self.grid(theta)
        table, derivatives = self.differentiate(theta, design)
        (initial, values), count = self.split(table), len(self.model.parameters)
        by_initial = np.zeros((len(self.unknowns), len(initial)))
        np.add.at(by_initial, design.entries[0], derivatives[0, :, count : count + len(initial)])
        shifts = np.zeros((len(edges), len(self.unknowns) if self.break_unit else 0))
        if self.break_unit:
            shifts[edges.searchsorted(self.phase_edges(theta)[1:]), self._break_entries] = self.break_unit
        tangents = Tangents(
            by_initial, shifts, design.entries[: len(edges)], *segments(derivatives[..., :count], edges)
        )
        return Schedule.through(initial, edges, values), tangents

    @cached_property
    def moving_formulas(self) -> list[str]:
        return [name for name in self.declared.formulas if self.declared.behind(name) & self.estimated.keys()]

    @cached_property
    def placement(self) -> tuple[np.ndarray, Transform]:
        """The column and the transform of each estimated block."""
        columns = np.array([self.columns[name] for name in self.estimated], dtype=int)
        return columns, Transform.stacked([block.transform for block in self.estimated.values()])

    def _make_grid(self, theta: np.ndarray) -> tuple[np.ndarray, Design]:
        edges = phases = self.phase_edges(theta)
        functions = [b.function for b in self.estimated.values() if b.varies and not self.is_phased(b.name)]
        functions += [covariate.in_phases(phases) for covariate in self.covariates.values()]
        if functions:
            edges = np.unique(
                np.concatenate([phases, *[f.edges(self.start, self.end) for f in functions]]).clip(self.start)
            )
        if all(function.stepwise for function in functions):
            return edges, self.design(theta, edges)
        return edges, self.design(theta, np.concatenate([edges, edges[1:], edges[-1:]]), np.tile(edges, 2))

    def _predictors(self, thetas: np.ndarray, design: Design) -> np.ndarray:
        terms = thetas[..., design.entries] * design.weight
        return design.offset + (terms @ np.eye(len(self.estimated))[design.owner] if self.curves else terms)

    def _filled(self, predictors: np.ndarray, design: Design, changes: Changes | None = None) -> np.ndarray:
        table = np.empty((*predictors.shape[:-1], len(self.columns)), predictors.dtype)
        table[...] = design.constants
        columns, transform = self.placement
        table[..., columns] = np.exp(predictors) if self._all_log else transform.natural(predictors)
        self._derive(table, self.declared.names if changes else self.moving_formulas, changes or {})
        return table

    def _derive(self, table: np.ndarray, names: list[str], changes: Changes) -> None:
        for name in names:
            if formula := self.declared.formulas.get(name):
                points = table[..., :1, :] if name in self._of_the_start and table.ndim > 1 else table
                scope = {other: points[..., self.columns[other]] for other in formula.names}
                table[..., self.columns[name]] = formula.evaluate(scope)
            if name in changes:
                table[..., self.columns[name]] = changes[name](table[..., self.columns[name]])

    @cached_property
    def _of_the_start(self) -> set[str]:
        """The formulas that only the initial state reads, and that are worked out at a table's first point alone."""
        declared = self.declared
        others = [*self.model.parameters, *declared.given, *[name for name in declared.formulas if "." in name]]
        return declared.behind(*self.model.initial_names.values()) - declared.behind(*others)

    @cached_property
    def _grid(self) -> tuple[np.ndarray, Design]:
        return self._make_grid(self.limits[0])

    @cached_property
    def _constants(self) -> np.ndarray:
        table = np.ones((1, len(self.columns)))
        for name in self.declared.fixed:
            table[0, self.columns[name]] = self.declared.values(name)[0]
        self._derive(table, list(self.declared.formulas), {})
        return table

    @cached_property
    def _places(self) -> dict[Block | Role | None, list[int]]:
        found = defaultdict[Block | Role | None, list[int]](list)
        for j, (block, _) in enumerate(self.coordinates):
            found[block].append(j)
        for role in Role:
            found[role] = sorted(j for block in self.of_role(role) for j in found[block])
        return dict(found)

    @cached_property
    def _entries(self) -> list[np.ndarray]:
        return [np.array(self.entries(name)) for name in self.estimated]

    @cached_property
    def _calendars(self) -> dict[str, slice]:
        return {b.name: slice(at := self.entries(b)[0], at + b.size) for b in self.of_role(Role.CALENDAR)}

    @cached_property
    def _break_entries(self) -> list[int]:
        return self.entries(Role.BREAK)

    @cached_property
    def _all_log(self) -> bool:
        return all(block.scale == "log" and not block.shift for block in self.estimated.values())

    @cached_property
    def _nudges(self) -> np.ndarray:
        return 1j * COMPLEX_STEP * np.eye(max(len(self.estimated), 1), len(self.estimated))[:, None]
