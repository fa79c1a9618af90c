"""The log-likelihood with its gradient by the adjoint method, at a cost that does not grow with theta's length."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from epifit.errors import NumericalError
from epifit.models.expressions import Node
from epifit.observation.model import ObservationModel, outputs_and_times
from epifit.parameters.blocks import Role
from epifit.parameters.declarations import dispersion_name, reporting_name
from epifit.parameters.space import Design, ParameterSpace
from epifit.solvers.codegen.cache import kernel
from epifit.solvers.ode import solution
from epifit.solvers.schedule import Schedule, Tangents


class StiffError(NumericalError):
    """The explicit solver gave up, and so left no tape."""


class Adjoint:
    """Call it with the full vector: theta, then the log of each dispersion. It keeps its buffers, so one thread each.

    Each step is a compiled kernel whose arguments are laid out beforehand. A small model's whole gradient takes less
    time than a dozen numpy calls would.
    """

    def __init__(self, space: ParameterSpace, observations: Sequence[ObservationModel], rtol: float) -> None:
        self.space, self.observations, self.rtol = space, observations, rtol
        self.design: Design | None = None
        self.tape = np.empty((0, 0))
        self.gradient = np.zeros(len(space.coordinates) + len(space.of_role(Role.DISPERSION)))
        self.x = np.zeros(len(self.gradient))
        self.integrate, self.sweep = direct(kernel("runge_kutta").integrate), direct(kernel("adjoint").sweep)
        self.tabulate, self.tabulate_back, self.observe, self.observe_back = (
            direct(getattr(kernel("density"), name))
            for name in ("tabulate", "tabulate_back", "observe", "observe_back")
        )

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        self.x[:] = x
        if self.design is None or self.space.break_unit:
            self._lay_out()
        if not self.tabulate(self.x, *self.tabulation, *self.schedule) >= 0 and self.space.model.rest:
            raise NumericalError("The initial values add up to more than N.")
        if status := self.integrate(*self.integration, self.tape):
            return self._failed(status)
        total = 0.0
        self.gradient.fill(0)
        self.paths_bar.fill(0)
        for forward, back, likelihood, mean, mean_bar, entry, column in self.series:
            self.observe(*forward)
            given = math.inf if column is None else self.table[0, column]
            value, by_log = likelihood(mean, math.exp(min(x[entry], 700)) if entry else given, mean_bar)
            self.observe_back(*back)
            total += value
            if entry:
                self.gradient[entry] = by_log
            elif column is not None:
                self.table_bar[0, column] += by_log / given
        self.sweep(*self.seeds, self.tape, *self.reversal)
        self.tabulate_back(self.gradient, *self.tabulation, *self.schedule_bar)
        if self.space.break_unit:
            moved = self.edges.searchsorted(self.space.phase_edges(x)[1:])
            self.gradient[self.space.entries(Role.BREAK)] = self.edges_bar[moved] * self.space.break_unit
        return total, self.gradient.copy()

    def _failed(self, status: int) -> tuple[float, np.ndarray]:
        solver = kernel("runge_kutta")
        if status == solver.TAPE_FULL:
            self.tape = np.empty((4 * len(self.tape), self.tape.shape[1]))
            return self(self.x)
        raise (StiffError if status == solver.TOO_MANY_STEPS else NumericalError)("The model cannot be solved here.")

    def _lay_out(self) -> None:
        space, model, theta = self.space, self.space.model, self.x[: len(self.space.coordinates)]
        self.edges, grid = space.grid(theta)
        designs = [grid] + [
            space.design(theta, one.middles[: None if space.varies(reporting_name(i)) else 0])
            for i, one in enumerate(self.observations)
        ]
        constants, index, weight, self.offset = (np.vstack([design[k] for design in designs]) for k in (0, 1, 2, 4))
        program, numbers = _program(space)
        table = np.hstack([constants, np.tile(numbers, (len(constants), 1))])
        columns, transform = space.placement
        blocks = np.column_stack([columns, *transform]).astype(float)
        links, compartments = np.empty((len(table), len(blocks))), len(model.compartments)
        self.design = grid
        self.tabulation = index, weight, grid.owner, blocks, program, table, links, self.edges, compartments
        self.table, self.table_bar = table, np.zeros_like(table)
        paths = self._lay_out_solver(space.schedule(theta))
        firsts = np.cumsum([len(design.entries) for design in designs])
        self.series = [self._series(i, paths, table, firsts[i : i + 2]) for i in range(len(self.observations))]

    def _lay_out_solver(self, schedule: Schedule) -> np.ndarray:
        model, (outputs, times) = self.space.model, outputs_and_times(self.observations)
        address, slots, rows, limited, size = solution.layout(model, outputs)
        edges, values, slopes = (array.copy() for array in schedule.for_kernels())
        work, p = np.zeros((solution.WORK_ROWS, size)), np.empty(values.shape[1] + len(limited))
        paths, self.paths_bar = np.zeros((len(rows), 1, len(times))), np.zeros((len(rows), len(times)))
        self.tape = np.empty((max(256 + 2 * len(edges), len(self.tape)), solution.WORK_ROWS * size + len(limited) + 6))
        self.schedule = self.offset, values, slopes, work[0]
        self.integration = (
            address, edges, values, slopes, *Tangents.none(schedule).for_kernels(), slots, limited, times, rows,
            self.rtol, solution.absolute_tolerance(schedule.initial, self.rtol),
            solution.longest_step(model, times[-1] - edges[0]), solution.MAX_STEPS + 20 * len(edges), work, p,
            np.zeros((0, values.shape[1])), paths,
        )  # fmt: skip
        vjp, state_bar, self.edges_bar = solution.model_function(model, "vjp").address, np.zeros(size), 0 * edges
        bars = np.zeros_like(values), np.zeros_like(slopes)
        self.seeds = vjp, edges, values, slopes, slots, len(model.compartments), times, rows, self.paths_bar
        self.reversal = np.zeros((kernel("adjoint").WORK_ROWS, size)), p, p.copy(), state_bar, self.edges_bar, *bars
        self.schedule_bar = *bars, state_bar, self.table_bar
        return paths

    def _series(self, number: int, paths: np.ndarray, table: np.ndarray, points: np.ndarray) -> tuple[Any, ...]:
        """`points` bound the table's rows for this series, of which it has none if its share is constant."""
        space, one = self.space, self.observations[number]
        matrix, count = one.matrix(*outputs_and_times(self.observations)), len(one.y)
        shares = (np.arange(*points) if np.ptp(points) else np.zeros(count, int)) * table.shape[1]
        shared: tuple[Any, ...] = matrix.indptr.astype(int), matrix.indices.astype(int), matrix.data, table.ravel()
        shared += shares + space.columns[reporting_name(number)], one.exposure
        logits, days, cycle = slice(0, 0), np.empty((count, 0)), 1
        if one.calendar:
            logits, days, cycle = space.calendar_entries(one.name), one.calendar.shares.T.copy(), one.calendar.cycle
        kept, (mean, mean_bar) = (np.empty(max(days.shape[1], 1)), np.empty((count, 2))), np.empty((2, count))
        forward = paths.ravel(), *shared, self.x[logits], days, cycle, one.floor, *kept, mean
        back = (
            self.paths_bar.ravel(),
            *shared,
            self.gradient[logits],
            days,
            cycle,
            *kept,
            mean_bar,
            self.table_bar.ravel(),
        )
        dispersed = [block.name for block in space.of_role(Role.DISPERSION)]
        entry = dispersed.index(one.name) - len(dispersed) if one.name in dispersed else 0
        return (
            forward,
            back,
            one.noise.differentiable(one.y),
            mean,
            mean_bar,
            entry,
            space.columns.get(dispersion_name(number)),
        )


def direct(function: Any) -> Any:
    """A kernel's one compiled version, without the cost of choosing it. Its arguments' types go unchecked."""
    return function.get_overload(function.signatures[0])


def _program(space: ParameterSpace) -> tuple[np.ndarray, list[float]]:
    """The formulas that theta moves, as rows of (operation, column, operand, operand); and the added columns."""
    operations, rows, added = kernel("density").OPERATIONS, [], []

    def column(node: Node) -> int:
        if isinstance(node, str):
            return space.columns[node]
        operands = [column(operand) for operand in node[1:]] if isinstance(node, tuple) else []
        added.append(0.0 if isinstance(node, tuple) else node)
        if isinstance(node, tuple):
            rows.append([operations.index(node[0]), len(space.columns) + len(added) - 1, operands[0], operands[-1]])
        return len(space.columns) + len(added) - 1

    for name in space.moving_formulas:
        result = column(space.declared.formulas[name].tree)
        rows.append([operations.index("copy"), space.columns[name], result, result])
    return np.array(rows, dtype=int).reshape(-1, 4), added
