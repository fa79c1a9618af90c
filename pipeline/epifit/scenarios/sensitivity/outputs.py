"""The numbers whose sensitivity is asked for: over many sets of values, and with their derivatives at one."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from epifit.errors import NumericalError
from epifit.formulas.expressions import COMPLEX_STEP
from epifit.models.reproduction import basic_number, control_number
from epifit.parameters.space import Changes, ParameterSpace
from epifit.scenarios.measures import set_to
from epifit.scenarios.plans.courses import quadrature
from epifit.scenarios.plans.statement import Functional
from epifit.solvers.ode.solution import solve
from epifit.solvers.schedule import Schedule, Tangents, segments

NUMBERS = {"R0": basic_number, "Rc": control_number}
PANELS = 200
NUDGE = 1e-5  # of a logarithm: a central difference is then right to about 1e-10
Columns = dict[str, float]  # those that a parameter addresses, each with its portion


@dataclass(frozen=True, eq=False)
class Outputs:
    """`numbers` are of NUMBERS, at the start. `outcomes` are of the path from there to the `end`."""

    space: ParameterSpace
    numbers: list[str]
    outcomes: list[Functional]
    end: float

    @property
    def names(self) -> list[str]:
        return [*self.numbers, *[one.text for one in self.outcomes]]

    def at(self, theta: np.ndarray, parameters: list[Columns], values: np.ndarray) -> np.ndarray:
        """Shaped (runs, outputs), for values shaped (runs, parameters). A run that cannot be solved gives NaN."""
        changes = {name: change for one in map(set_to, parameters, values.T) for name, change in one.items()}
        thetas = np.tile(theta, (len(values), 1))
        found = self._numbers(thetas, changes)
        if self.outcomes:
            edges, design = self.space.grid(theta)
            paths = np.full((len(values), len(self._solved), len(self._times[0])), np.nan)
            table = self.space.table(thetas, design, changes)
            for run, (initial, own) in enumerate(zip(*self.space.split(table), strict=True)):
                with suppress(NumericalError):
                    if initial.min() >= 0 or not self.space.model.rest:
                        paths[run] = self._solve(Schedule.through(initial, edges, own), None, 1e-7)[:, 0]
            found += self._outcomes(paths, thetas, changes)
        return np.column_stack(found)

    def elasticities(self, thetas: np.ndarray, parameters: list[Columns]) -> np.ndarray:
        """d log(output) / d log(parameter), shaped (thetas, parameters, outputs)."""
        count, parts = len(parameters), []
        with np.errstate(all="ignore"):
            if self.numbers:
                logs = np.tile(np.vstack([np.eye(count), -np.eye(count)]) * NUDGE, (len(thetas), 1))
                numbers = self._numbers(thetas.repeat(2 * count, axis=0), _scaled(parameters, np.exp(logs)))
                up, down = np.log(np.column_stack(numbers)).reshape(len(thetas), 2, count, -1).swapaxes(0, 1)
                parts.append((up - down) / (2 * NUDGE))
            if self.outcomes:
                parts.append(np.array([self._by_sensitivities(theta, parameters) for theta in thetas]))
        return np.concatenate(parts, axis=2)

    def _by_sensitivities(self, theta: np.ndarray, parameters: list[Columns]) -> np.ndarray:
        """The solver's forward sensitivities give the path's derivatives, and the complex step all others."""
        count = len(parameters)
        thetas, changes = np.tile(theta + 0j, (count, 1)), _scaled(parameters, 1 + 1j * COMPLEX_STEP * np.eye(count))
        edges, design = self.space.grid(theta)
        initial, values = self.space.split(self.space.table(thetas, design, changes))
        index, slopes = np.tile(np.arange(count), (len(edges), 1)), values.imag.swapaxes(0, 1) / COMPLEX_STEP
        tangents = Tangents(initial.imag / COMPLEX_STEP, np.empty((len(edges), 0)), index, *segments(slopes, edges))
        try:
            paths = self._solve(Schedule.through(initial[0].real, edges, values[0].real), tangents, 1e-9).swapaxes(0, 1)
        except NumericalError:
            return np.full((count, len(self.outcomes)), np.nan)
        found = np.column_stack(self._outcomes(paths[0] + 1j * COMPLEX_STEP * paths[1:], thetas, changes))
        return np.asarray(found.imag / COMPLEX_STEP / found.real)

    def _numbers(self, thetas: np.ndarray, changes: Changes) -> list[np.ndarray]:
        space, times = self.space, np.full(len(thetas), self.space.start)
        initial, values = space.split(space.table(thetas, space.design(thetas[0], times[:1]), changes))
        return [NUMBERS[name](space.model, initial, values[:, 0], times) for name in self.numbers]

    def _solve(self, schedule: Schedule, tangents: Tangents | None, rtol: float) -> np.ndarray:
        return solve(self.space.model, schedule, self._times[0], self._solved, tangents, rtol)

    def _outcomes(self, paths: np.ndarray, thetas: np.ndarray, changes: Changes) -> list[np.ndarray]:
        """From paths shaped (runs, solved, times)."""
        space, (times, weights) = self.space, self._times
        scope = {"t": times} | dict(zip(self._solved, paths.swapaxes(0, 1), strict=True))
        if named := [name for name in self._named if name not in scope]:
            table = space.table(thetas, space.design(thetas[0].real, times), changes)
            scope |= {name: table[..., space.columns[name]] for name in named}
        found = []
        for outcome in self.outcomes:
            terms = {}
            for k, (kind, expression) in enumerate(outcome.terms):
                series = expression.evaluate(scope) * np.ones(paths[:, 0].shape)
                if kind == "peak":
                    terms[f"#{k}"] = _peaks(series, times, self._edges)
                else:
                    terms[f"#{k}"] = series @ weights if kind == "integral" else series[:, -1]
            found.append(outcome.formula.evaluate(terms))
        return found

    @cached_property
    def _times(self) -> tuple[np.ndarray, np.ndarray]:
        return quadrature(self._edges, PANELS)

    @cached_property
    def _edges(self) -> np.ndarray:
        edges = self.space.grid(self.space.limits[0])[0]
        return np.append(np.unique(edges[edges < self.end]), self.end)

    @cached_property
    def _named(self) -> list[str]:
        return list(dict.fromkeys(name for one in self.outcomes for _, term in one.terms for name in term.names))

    @cached_property
    def _solved(self) -> tuple[str, ...]:
        model = self.space.model
        return (
            tuple(name for name in self._named if name in model.compartments + model.flow_names)
            or model.compartments[:1]
        )


def _peaks(series: np.ndarray, times: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The top of a quartic through the five points around each row's highest; or that point, at a segment's edge.

    To move the top changes nothing to first order, so its place is found from the real part alone.
    """
    runs, top = np.arange(len(series)), series.real.argmax(axis=1)
    near = top.clip(2, len(times) - 3)[:, None] + np.arange(-2, 3)
    offsets = (times[near] - times[top, None]) / np.ptp(times[near], axis=1, keepdims=True)
    quartics = np.linalg.solve(offsets[..., None] ** np.arange(5), series[runs[:, None], near, None])[..., 0].T
    slope, bend, place = polyder(quartics.real), polyder(quartics.real, 2), np.zeros(len(series))
    for _ in range(3):
        step = polyval(place, slope, False) / np.minimum(polyval(place, bend, False), -1e-200)
        place = (place - step).clip(offsets[:, 1], offsets[:, 3])
    return np.where(np.isin(times[top], edges), series[runs, top], polyval(place, quartics, False))


def _scaled(parameters: list[Columns], factors: np.ndarray) -> Changes:
    """`factors` is shaped (runs, parameters). Two parameters may share a column."""
    found: dict[str, np.ndarray] = {}
    for k, columns in enumerate(parameters):
        found |= {column: found.get(column, 1) * factors[:, [k]] for column in columns}
    return {column: partial(np.multiply, factor) for column, factor in found.items()}
