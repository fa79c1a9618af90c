"""analysis.json. docs/outputs.md says what each key means."""

from dataclasses import Field, dataclass, field
from typing import Any

from epifit.results.forecast import ForecastRecord
from epifit.results.plan import PlanRecord
from epifit.results.record import Record, if_any
from epifit.results.surveillance import Capacity, Choice, Ending, Fatality, Leverage, Standing


@dataclass(frozen=True)
class Peak(Record):
    time: float
    date: str | None
    value: float


@dataclass(frozen=True, kw_only=True)
class EquilibriumRecord(Record):
    kind: str
    state: dict[str, float | None]
    stable: bool | None
    type: str
    isolated: bool
    eigenvalues: list[list[float]]
    period: float | None


@dataclass(frozen=True, kw_only=True)
class Group(Record):
    population: float
    final_size: float
    attack_rate: float
    deaths: float | None
    peak: float


@dataclass(frozen=True)
class Observed(Record):
    """The data's total, and the share of the runs that reach it."""

    total: float
    share_at_least: float


@dataclass(frozen=True, kw_only=True)
class Chance(Record):
    """The summary of a stochastic method. Each fills the fields that it can know."""

    method: str = ""
    initial: dict[str, float] = if_any(dict)
    runs: int | None = if_any()
    states: int | None = if_any()
    step: float | None = None
    early_extinction: float | None = None
    early_extinction_stderr: float | None = None
    branching_extinction: float | None = None
    mean_time: float | None = None
    mean_steps: float | None = None
    final_mean: dict[str, float] | None = None
    final_took_off: dict[str, float] | None = None
    observed: Observed | None = None
    from_: float | None = None
    chance_ended: float | None = None


@dataclass(frozen=True, kw_only=True)
class ScenarioRecord(Record):
    """What does not exist is written as null if `undefined` gives the reason, and is otherwise left out."""

    R0: float | None = None
    Rc: float | None = None
    Rt: float | None = None
    herd_immunity: float | None = None
    doubling_time: float | None = None
    critical_level: dict[str, float | None] | None = None
    threshold: float | None = None
    infected_by_one: float | None = None
    peak: Peak | None = None
    final: dict[str, float]
    final_size: float | None = None
    deaths: float | None = None
    matrix: list[list[float]] | None = None
    equilibria: list[EquilibriumRecord]
    period: float | None = None
    groups: dict[str, Group] = if_any(dict)
    infections_averted: float | None = None
    deaths_averted: float | None = None
    stochastic: Chance | None = None
    intervals: dict[str, list[float]]
    undefined: dict[str, str]

    def _writes(self, one: Field[Any]) -> bool:
        return super()._writes(one) and (getattr(self, one.name) is not None or one.name in self.undefined)


@dataclass(frozen=True, kw_only=True)
class Assumption(Record):
    """The results with another `value` of a fixed parameter. Without a `name`, it is the study as it stands."""

    name: str | None
    value: float | None
    R0: float | None = None
    Rt: float | None = None
    infections_averted: dict[str, float] = field(default_factory=dict)
    share_averted: dict[str, float | None] = field(default_factory=dict)
    failure: str | None = None


@dataclass(frozen=True)
class Route(Record):
    """The part of R0 that passes through one compartment."""

    formula: str
    value: float


@dataclass(frozen=True, kw_only=True)
class Backward(Record):
    """Rc is 1 at a parameter's `threshold`, but an established infection lasts up to its `fold`, where it is `Rc`."""

    parameter: str
    threshold: float
    fold: float | None
    Rc: float | None


@dataclass(frozen=True, kw_only=True)
class BifurcationRecord(Record):
    """`parameter` is that of bifurcation.csv, and `folds` its values where two equilibria meet."""

    parameter: str
    folds: list[float]
    backward: list[Backward]


@dataclass(frozen=True)
class RegionAnalysis(Record):
    failure: str | None = None
    forecast: ForecastRecord | None = None
    standing: Standing | None = if_any()
    is_total: bool = if_any(bool)  # of the other regions, so that no sum may count it


@dataclass(frozen=True, kw_only=True)
class Analysis(Record):
    """That of many regions has `regions`, and that of a region that could not be simulated a `failure`."""

    format: int = 1
    scenarios: dict[str, ScenarioRecord] = field(default_factory=dict)
    plans: dict[str, PlanRecord] = if_any(dict)
    assumptions: list[Assumption] = field(default_factory=list)
    regions: dict[str, RegionAnalysis] = if_any(dict)
    forecast: ForecastRecord | None = if_any()
    R0_formula: str | None = if_any()
    R0_routes: dict[str, Route] = if_any(dict)
    bifurcation: BifurcationRecord | None = if_any()
    choice: Choice | None = if_any()
    leverage: Leverage | None = if_any()
    capacity: dict[str, dict[str, Capacity]] = if_any(dict)
    standing: Standing | None = if_any()
    fatality: Fatality | None = if_any()
    ending: Ending | None = if_any()
    failure: str | None = if_any()
