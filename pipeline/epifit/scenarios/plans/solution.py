"""Solve a plan, and set it beside doing nothing and beside the best constant measure."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from epifit.formulas.expressions import Expression, Node
from epifit.inference.fit import Fit
from epifit.parameters.space import ParameterSpace
from epifit.results.plan import LimitRecord, Outcome, PlanRecord, TradeOff, scenarios_of
from epifit.scenarios.plans.courses import Shooting
from epifit.scenarios.plans.optimiser import Point, Programme, holds, robust
from epifit.scenarios.plans.statement import Functional, Limit, Statement, functional, state_plan
from epifit.scenarios.scenario import Intervention
from epifit.solvers.ode.solution import solve
from epifit.study.schema import Scenario

DRAWS = 200  # the most that the optimiser sees
CHECKED = 600  # draws in each of two sets: one sets the back-offs, and the other checks the plan
MOST_VALUES = 4e7  # draws by levels by times, in memory at once
STARTS = (0.5, 0.95, 0.05)  # constant shares of each control's range


@dataclass(frozen=True, eq=False)
class Solver:
    name: str
    fit: Fit
    end: float

    @cached_property
    def plan(self) -> Statement:
        density = self.fit.density
        return state_plan(self.name, self.fit.study.plans[self.name], density.space, density.clock, density.end)

    @cached_property
    def space(self) -> ParameterSpace:
        return self.fit.density.space.until(max(self.end, self._horizon))

    @cached_property
    def sets(self) -> tuple[np.ndarray, np.ndarray] | None:
        return self.fit.draws.two_sets(CHECKED) if self.fit.draws else None

    @cached_property
    def at_estimate(self) -> Point:
        """The plan that takes the parameters as known."""
        return self._programme(self._point).best([np.full(np.prod(self.plan.shape), share) for share in STARTS])

    @cached_property
    def best(self) -> Point:
        return self._robust(self.at_estimate, None)

    @cached_property
    def constant(self) -> Point:
        tied = np.tile(np.eye(self.plan.shape[1]), (self.plan.shape[0], 1))
        found = self._programme(self._point, tied).best([np.full(tied.shape[1], share) for share in STARTS])
        found = self._robust(found, tied)
        return found._replace(x=tied @ found.x)

    def interventions(self) -> list[Intervention]:
        """None of a plan that cannot meet its limits."""
        points = {"plan": self.best, "constant": self.constant} if self.best.feasible else {}
        names = scenarios_of(self.name)
        return [self._intervention(names[option], point.x) for option, point in points.items() if point.feasible]

    def table(self) -> pd.DataFrame:
        """Its rows of plans.csv."""
        steps, clock = self.plan.steps, self.fit.density.clock
        labels = pd.DataFrame({"plan": self.name, "t0": steps[:-1], "t1": steps[1:], "date": clock.days(steps[:-1])})
        levels = pd.DataFrame(self.plan.levels(self.best.x.round(10)), columns=list(self.plan.controls))
        return pd.concat([labels, levels], axis=1)[: None if self.best.feasible else 0]

    def entry(self) -> PlanRecord:
        """For analysis.json. With draws, all of it comes from ones that the optimiser did not see."""
        plan, best = self.plan, self.best
        fresh = Shooting(plan, self.space, self.sets[1], self._wanted) if self.sets else self._point
        course, naive = fresh.course(best.x, False), fresh.course(self.at_estimate.x, False)
        limits = {}
        for limit in plan.limits:
            value = limit.sign * np.quantile(limit.sign * course.value(limit.value)[0], plan.confidence)
            met = best.feasible or limit.sign * (value - limit.bound) <= 1e-3 * abs(limit.bound)
            limits[limit.text] = LimitRecord(
                share=holds(course, limit).mean(),
                share_from_estimate=holds(naive, limit).mean(),
                value=value,
                bound=limit.bound,
                met=bool(met),
            )
        found = PlanRecord(
            feasible=best.feasible,
            limits=limits,
            confidence=plan.confidence if self.sets else None,
            draws=len(self.sets[1]) if self.sets else 0,
            from_=plan.steps[0],
            until=plan.steps[-1],
            controls=list(plan.controls),
        )
        if not best.feasible:
            return found
        options = {"nothing": None, "plan": best.x} | ({"constant": self.constant.x} if self.constant.feasible else {})
        drawn = {name: self._outcomes(fresh, x) for name, x in options.items()}
        return replace(
            found,
            objective=drawn["plan"]["objective"].mean(),
            options={name: _summary(own, drawn["nothing"]) for name, own in drawn.items()},
            constant=plan.levels(self.constant.x)[0].tolist() if self.constant.feasible else None,
            postponed=self._postponed(),
            trade_off=self._trade_off(),
        )

    @cached_property
    def _harms(self) -> dict[str, Functional]:
        model = self.space.model.plain
        parts = {
            "infections": ("total", model.infections),
            "peak": ("peak", model.infectious),
            "deaths": ("total", model.deaths),
        }
        texts = {name: f"{kind}({' + '.join(names)})" for name, (kind, names) in parts.items() if names}
        return {
            name: functional(text, self.plan.key, self.space, self.fit.density.clock) for name, text in texts.items()
        }

    @property
    def _needed(self) -> list[Functional]:
        return [self.plan.objective, *[limit.value for limit in self.plan.limits]]

    @property
    def _wanted(self) -> list[Functional]:
        return [*self._needed, *self._harms.values()]

    @property
    def _horizon(self) -> float:
        """Twice the plan's length after its end."""
        return float(self.plan.steps[-1] + 2 * np.ptp(self.plan.steps))

    @cached_property
    def _point(self) -> Shooting:
        return Shooting(self.plan, self.space, self.fit.optimum.theta[None], self._wanted)

    @cached_property
    def _seen(self) -> tuple[Shooting, Shooting]:
        assert self.sets
        size = np.prod(self.plan.shape) * len(self._point.times) * len(self._point.outputs)
        count = int(np.clip(MOST_VALUES / size, 30, DRAWS)) // 2 * 2
        few, all_of_them = (Shooting(self.plan, self.space, self.sets[0][:n], self._needed) for n in (count, None))
        return few, all_of_them

    def _programme(self, shooting: Shooting, tied: np.ndarray | None = None) -> Programme:
        return Programme(shooting, self.plan, np.zeros(len(self.plan.limits)), tied)

    def _robust(self, found: Point, tied: np.ndarray | None) -> Point:
        return robust(self._programme(self._seen[0], tied), found.x, self._seen[1]) if self.sets else found

    def _intervention(self, name: str, x: np.ndarray) -> Intervention:
        density, levels = self.fit.density, self.plan.by_column(self.plan.levels(x))
        return Intervention(
            name, Scenario(), None, self.space, density.clock, self.end, density.end, (), self.plan.steps, levels
        )

    def _outcomes(self, shooting: Shooting, x: np.ndarray | None) -> dict[str, np.ndarray]:
        course = shooting.course(x, False)
        return {name: course.value(one)[0] for name, one in ({"objective": self.plan.objective} | self._harms).items()}

    def _postponed(self) -> float | None:
        """The share of the infections averted that come after the plan's end all the same."""
        model, theta = self.space.model, self.fit.optimum.theta
        if not model.infections:
            return None
        schedules = self.space.schedule(theta), self._intervention("", self.best.x).schedule(theta)
        times = np.array([self.plan.steps[-1], self._horizon])
        without, planned = (solve(model, one, times, model.infections)[:, 0].sum(axis=0) for one in schedules)
        averted, lasting = without - planned
        return float(np.clip(1 - lasting / averted, 0, 1)) if averted > 1e-6 * without[0] else None

    def _trade_off(self) -> TradeOff | None:
        """Pairs of effort and harm, at the estimate. Effort is the mean share of the controls' ranges in use.

        The harm is the plan's objective, unless that counts the effort too: then it is the infections.
        """
        plan, point = self.plan, self._point
        named = self.space.declared.behind(*[name for _, term in plan.objective.terms for name in term.names])
        of = "infections" if any(named & own.keys() for own in plan.controls.values()) else "objective"
        if not (harm := (self._harms | {"objective": plan.objective}).get(of)):
            return None
        # A control such as a factor on contacts works downwards.
        down = point.course(np.full(np.prod(plan.shape), 0.1)).value(harm)[1].reshape(plan.shape).sum(axis=0) > 0
        weights = np.outer(np.diff(plan.steps), np.where(down, -1, 1)).ravel() / (np.ptp(plan.steps) * len(down))

        def pair(x: np.ndarray) -> list[float]:
            return [float(weights @ x + down.mean()), float(point.course(x, False).value(harm)[0][0])]

        def level(effort: float) -> np.ndarray:
            return np.tile(np.where(down, 1 - effort, effort), plan.shape[0])

        effort = _effort(plan, down)
        efforts, frontier = np.linspace(0, min(max(2 * pair(self.best.x)[0], 0.1), 1), 9), []
        for most in efforts[1:]:
            capped = replace(plan, objective=harm, limits=(Limit("", effort, 1, float(most)),))
            frontier.append(pair(Programme(point, capped, np.zeros(1)).solve(level(most), 1e-4, 60).x))
        constant = [pair(level(one)) for one in efforts]
        return TradeOff(of=of, plan=[pair(self.best.x)], constant=constant, best=[constant[0], *frontier])


def _effort(plan: Statement, down: np.ndarray) -> Functional:
    """The mean share of the controls' ranges in use. One that works `down` is measured from the top of its range."""
    used: Node = 0.0
    for columns, low, high, falls in zip(plan.controls.values(), *plan.ranges, down, strict=True):
        column, portion = next(iter(columns.items()))
        idle, full = (high, low) if falls else (low, high)
        level = ("/", column, portion)
        share = ("/", ("-", level, float(idle)), float(full - idle))
        used = ("+", used, share)
    mean = Expression("", ("/", "#0", float(np.ptp(plan.steps) * len(down))))
    return Functional("", mean, (("integral", Expression("", used)),))


def _summary(drawn: dict[str, np.ndarray], nothing: dict[str, np.ndarray]) -> dict[str, Outcome]:
    """Medians with 95% intervals; the objective is a mean. What is averted is compared draw by draw."""
    drawn = drawn | {f"{name}_averted": nothing[name] - own for name, own in drawn.items() if name != "objective"}
    found = {}
    for name, own in drawn.items():
        lower, median, upper = np.quantile(own, [0.025, 0.5, 0.975]).tolist()
        found[name] = Outcome(own.mean() if name == "objective" else median, [lower, upper] if len(own) > 1 else None)
    return found
