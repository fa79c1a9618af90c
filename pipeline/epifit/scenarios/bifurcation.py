"""Equilibria against one parameter, and whether an established infection outlasts an Rc of 1."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from epifit.errors import InputError
from epifit.inference.fit import Fit
from epifit.inference.formulation import transmission_names
from epifit.messages import tr
from epifit.models.continuation import Continuation, Point
from epifit.models.disease_free import disease_free_state
from epifit.models.equilibria import equilibria
from epifit.models.reproduction import basic_number, control_number
from epifit.parameters.declarations import number
from epifit.parameters.space import Design, ParameterSpace
from epifit.results.analysis import Backward, BifurcationRecord, ScenarioRecord
from epifit.scenarios.analysis import MOST_FOR_EQUILIBRIA
from epifit.scenarios.measures import columns_of, set_to

SEEDS = np.linspace(1e-4, 1 - 1e-4, 5)  # shares of the range at which branches are looked for
FREE_POINTS = 101
JUST_BELOW = 0.999  # the Rc at which a lasting infection shows a backward bifurcation
FACTORS = np.geomspace(1e-3, 1e3, 25)  # on a parameter, among which its threshold is looked for


@dataclass(frozen=True, eq=False)
class _Family:
    """The model under its last values, with one parameter set freely."""

    space: ParameterSpace
    theta: np.ndarray
    end: float
    parameter: str

    def settings(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The initial state and the parameter values, a row for each level."""
        changes = set_to(self._columns, levels)
        table = self.space.table(np.tile(self.theta, (len(levels), 1)), self._design, changes)
        initial, values = self.space.split(table)
        return initial, values[:, 1]

    def setting(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        initial, values = self.settings(np.array([level]))
        return initial[0], values[0]

    def control_numbers(self, levels: np.ndarray) -> np.ndarray:
        return control_number(self.space.model, *self.settings(levels), 0 * levels)

    def endemic(self, level: float) -> list[np.ndarray]:
        initial, values = self.setting(level)
        found = equilibria(self.space.model, initial, values, initial[None])
        return [one.state for one in found if one.kind == "endemic" and one.isolated and not (one.state < 0).any()]

    def branches(self, low: float, high: float, levels: Iterable[float]) -> list[list[Point]]:
        """Those that pass through any of these levels."""
        found: list[list[Point]] = []
        for level in levels:
            for state in self.endemic(level):
                if not any(_passes(branch, level, state) for branch in found):
                    found.append(Continuation(self.space.model, self.setting, low, high, level, state).branch())
        return found

    def table(self, low: float, high: float, branches: list[list[Point]]) -> pd.DataFrame:
        """bifurcation.csv. Branch 0 is the disease-free one, which is stable where Rc is below 1."""
        model, levels = self.space.model, np.linspace(low, high, FREE_POINTS)
        initial, values = self.settings(levels)
        free = disease_free_state(model, initial, values, 0 * levels)
        imports = np.nan_to_num(model.rates(free, values)) @ model.stoichiometry[model.rows(model.infected)].T
        exists = np.isfinite(free).all(axis=1) & ~imports.any(axis=1)
        healthy = map(Point, levels[exists], free[exists], self.control_numbers(levels)[exists] < 1)
        numbered = [(k, point) for k, branch in enumerate([list(healthy), *branches]) for point in branch]
        levels = np.array([point.value for _, point in numbered])
        people = model.rows([name for name in model.infected if name not in model.not_people])
        columns = {
            "value": levels,
            "R0": basic_number(model, *self.settings(levels), 0 * levels),
            "infected": [point.state[people].sum() for _, point in numbered],
            "stable": [point.stable for _, point in numbered],
            "Rc": self.control_numbers(levels),
            "branch": [k for k, _ in numbered],
        }
        return pd.DataFrame(columns)

    @cached_property
    def _columns(self) -> dict[str, float]:
        return columns_of(self.space, self.parameter, "bifurcation.parameter")

    @cached_property
    def _design(self) -> Design:
        return self.space.design(self.theta, np.array([self.space.start, self.end - 1e-9]))


def asked_range(fit: Fit) -> tuple[float, float] | None:
    """That of the study's [bifurcation], checked."""
    space = fit.density.space
    if not (spec := fit.study.bifurcation):
        return None
    if space.model.uses_time or space.repeats:
        raise InputError(tr("scenario.bifurcation_varies"))
    if not space.model.infections or len(space.model.compartments) > 2 * MOST_FOR_EQUILIBRIA:
        raise InputError(tr("scenario.bifurcation_model", limit=2 * MOST_FOR_EQUILIBRIA))
    columns_of(space, spec.parameter, "bifurcation.parameter")
    low, high = (number(end, "bifurcation.range", fit.density.clock.constants) for end in spec.range)
    if not low < high or (spec.parameter in space.model.plain.fractions and not 0 <= low < high <= 1):
        raise InputError(tr("scenario.bad_range", key="bifurcation.range"))
    return low, high


def bifurcation(fit: Fit, baseline: ScenarioRecord, end: float) -> tuple[pd.DataFrame, BifurcationRecord] | None:
    """Over the study's own range; or, without being asked, over that of a backward bifurcation."""
    family = partial(_Family, fit.density.space.until(end), fit.optimum.theta, end)
    found = [one for name, level in _suspects(fit, baseline).items() if (one := _backward(family(name), level))]
    if (spec := fit.study.bifurcation) and (ends := asked_range(fit)):
        name, (low, high) = spec.parameter, ends
        branches = family(name).branches(low, high, low + (high - low) * SEEDS)
    elif found:
        first, high, branches = found[0]
        name, low = first.parameter, 0.0
    else:
        return None
    folds = sorted(point.value for branch in branches for point in branch if point.is_fold)
    record = BifurcationRecord(parameter=name, folds=folds, backward=[one for one, _, _ in found])
    return family(name).table(low, high, branches), record


def _suspects(fit: Fit, baseline: ScenarioRecord) -> dict[str, float]:
    """Each control that can bring Rc to 1, and transmission, with a level near which to look."""
    space, study = fit.density.space, fit.study
    sources = {flow.source for flow in space.model.flows if flow.infection}
    is_refilled = any(flow.target in sources and not flow.between_groups for flow in space.model.flows)
    if not (baseline.equilibria and baseline.Rc and is_refilled) or (study.data and study.data.by):
        return {}
    levels = {name: level for name, level in (baseline.critical_level or {}).items() if level}
    names = [name for name in transmission_names(space.model, space.declared) if name in space.columns][:1]
    last = space.table_at(fit.optimum.theta, np.array([fit.density.end]))[0]
    return levels | {name: float(last[space.columns[name]]) for name in names}


def _backward(family: _Family, near: float) -> tuple[Backward, float, list[list[Point]]] | None:
    """If the infection can last where Rc is just below 1: with the end of the range that shows it, and the branches."""
    most = 1.0 if family.parameter in family.space.model.plain.fractions else np.inf
    levels = np.unique((near * FACTORS).clip(max=most))
    numbers = family.control_numbers(levels)
    crossings = np.flatnonzero((numbers[:-1] - JUST_BELOW) * (numbers[1:] - JUST_BELOW) < 0)
    if not len(crossings):
        return None

    def level_of(number: float, low: float, high: float) -> float:
        return float(brentq(lambda one: family.control_numbers(np.array([one]))[0] - number, low, high, rtol=1e-7))

    below = level_of(JUST_BELOW, *levels[crossings[0] :][:2])
    passing = np.flatnonzero((numbers[:-1] - 1) * (numbers[1:] - 1) <= 0)
    if not len(passing) or not family.endemic(below):
        return None
    threshold, is_a_brake = level_of(1, *levels[passing[0] :][:2]), numbers[passing[0]] > 1
    further = [min(factor * threshold, most) for factor in (2, 5, 20, 100)]
    high = next((level for level in further if not (is_a_brake and family.endemic(level))), further[-1])
    branches = family.branches(0.0, high, [below])
    points = [point for branch in branches for point in branch]
    lasting = family.control_numbers(np.array([point.value for point in points]))
    last = points[int(np.nanargmin(lasting))]
    fold, number = (last.value, float(np.nanmin(lasting))) if last.is_fold else (None, None)
    return Backward(parameter=family.parameter, threshold=threshold, fold=fold, Rc=number), high, branches


def _passes(branch: list[Point], level: float, state: np.ndarray) -> bool:
    """Whether the state lies between two neighbours on the branch, with some slack."""
    for one, other in pairwise(branch):
        if (one.value - level) * (other.value - level) <= 0:
            low, high = np.minimum(one.state, other.state), np.maximum(one.state, other.state)
            if not ((state < 0.98 * low) | (state > 1.02 * high)).any():
                return True
    return False
