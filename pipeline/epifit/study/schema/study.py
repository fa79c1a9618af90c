"""The whole study, and the checks that span its tables."""

from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field
from pydantic import model_validator as validator

from epifit.errors import suggest
from epifit.messages import LANGUAGES, tr
from epifit.study.generation import with_defaults
from epifit.study.schema.analyses import Bifurcation, Channel, Forecast, Plan, Policy, Scenario, Sensitivity, Simulate
from epifit.study.schema.data import Clean, Data, Input
from epifit.study.schema.model import ChainSpec, Grouping, ModelSpec
from epifit.study.schema.observe import Observe
from epifit.study.schema.parameters import FitSpec, Parameter, ParameterTable, Phases
from epifit.study.schema.values import Amount, Moment, Positive, Section, Texts, as_list


class Study(Section):
    """A study, with `extends` and overrides applied and every path absolute."""

    title: str = ""
    notes: Texts = []
    reproduces: str | None = None
    time_unit: Literal["day", "week", "month", "year"] = "day"
    start: Moment = None
    seed: int = Field(default=1, ge=0, lt=2**63)
    language: Literal["en", "es"] = "en"
    data: Data | None = None
    clean: Clean = Clean()
    model: ModelSpec = ModelSpec()
    groups: dict[str, Grouping] = Field(default={}, max_length=2)
    parameters: dict[str, Parameter] = {}
    initial: dict[str, Parameter] = {}
    observe: Annotated[list[Observe], BeforeValidator(as_list)] = []
    inputs: dict[str, Input] = {}
    phases: Phases = Phases()
    fit: FitSpec = FitSpec()
    simulate: Simulate = Simulate()
    scenarios: dict[str, Scenario] = {}
    assumptions: dict[str, list[Amount]] = {}
    policy: Policy | None = None
    chain: ChainSpec | None = None
    plans: dict[str, Plan] = {}
    forecast: Forecast | None = None
    channel: Channel | None = None
    capacity: dict[str, Positive] = {}
    sensitivity: Sensitivity | None = None
    bifurcation: Bifurcation | None = None

    _files: tuple[str, ...] = ()  # as text, since a worker on another system could not unpickle a Path
    _prior_lines: dict[str, str] = {}
    _name: str = "study"

    @validator(mode="before")
    @classmethod
    def _in_its_language(cls, table: Any) -> Any:
        """A title or notes may be given by language. Where the study's is missing, the first stands in."""
        for key in ("title", "notes", "reproduces") if isinstance(table, dict) else ():
            if isinstance(given := table.get(key), dict) and given:
                for other in given.keys() - {*LANGUAGES}:
                    raise ValueError(tr("study.not_a_language", key=key, other=other, hint=suggest(other, LANGUAGES)))
                table = table | {key: given.get(str(table.get("language", "en")), next(iter(given.values())))}
        return table

    @validator(mode="before")
    @classmethod
    def _with_generation_defaults(cls, table: Any) -> Any:
        model = table.get("model") if isinstance(table, dict) else None
        return with_defaults(table) if isinstance(model, dict) and "generation" in model else table

    @validator(mode="after")
    def _one_series_per_group(self) -> Self:
        """An observation with `group` becomes one for each, selected by `where`. Doing that again changes nothing."""
        found = []
        for spec in self.observe:
            for name in spec.group.keys() - self.groups.keys():
                raise ValueError(tr("study.no_grouping", name=name, hint=suggest(name, self.groups)))
            chosen = [spec.where.get(column, self.groups[name].names) for name, column in spec.group.items()]
            for labels in (cells := list(product(*chosen))):
                where = spec.where | {
                    column: [label] for column, label in zip(spec.group.values(), labels, strict=True)
                }
                own = {"name": " ".join([spec.name, *labels])} if spec.name and len(cells) > 1 else {}
                found.append(spec.model_copy(update={"where": where} | own) if spec.group else spec)
        self.observe[:] = found
        return self

    @validator(mode="after")
    def _parameters_agree(self) -> Self:
        for name, value in (self.parameters | self.initial).items():
            table = value if isinstance(value, ParameterTable) else ParameterTable()
            for key in set(value if isinstance(value, dict) else table.each or ()) - self.groups.keys():
                known = [*self.groups, *ParameterTable.model_fields]
                raise ValueError(tr("study.neither_key_nor_group", name=name, key=key, hint=suggest(key, known)))
            if table.pooled and not (self.data and self.data.by):
                raise ValueError(tr("study.pooled_needs_by", name=name))
        return self

    @validator(mode="after")
    def _tables_agree(self) -> Self:
        if self.data and not self.observe:
            raise ValueError(tr("study.no_observe"))
        if self.data and self.data.reported and (self.data.earlier or any(spec.tested for spec in self.observe)):
            raise ValueError(tr("study.reported_conflicts"))
        if any(spec.time for spec in self.observe) and not (self.data and self.data.layout == "line_list"):
            raise ValueError(tr("study.time_needs_line_list"))
        if self.chain and (self.data or self.groups or self.model.model_fields_set):
            raise ValueError(tr("study.chain_alone"))
        for name in self.plans.keys() & {"baseline", *self.scenarios}:
            raise ValueError(tr("study.plan_name_taken", name=name))
        is_random = self.fit.process == "stochastic"
        if self.plans and (self.chain or self.policy or is_random):
            raise ValueError(tr("study.plans_conflict"))
        if self.model.introduced is not None and self.simulate.method != "ode":
            raise ValueError(tr("study.introduced_needs_ode", method=self.simulate.method))
        for key in ("sensitivity", "bifurcation"):
            if getattr(self, key) and (self.chain or self.policy):
                raise ValueError(tr("study.analysis_conflict", key=key))
        if self.policy and is_random:
            raise ValueError(tr("study.policy_with_process"))
        if "baseline" in self.scenarios and self.scenarios["baseline"] != Scenario():
            raise ValueError(tr("study.baseline_taken"))
        return self

    @property
    def files(self) -> tuple[Path, ...]:
        """The study's own file, then those that it extends or takes its model from."""
        return tuple(map(Path, self._files))

    @property
    def name(self) -> str:
        """That of its file, and of its folder of versions."""
        return self._name

    def line_of(self, prior: str) -> str:
        """Where a prior stands in the files, as the beginning of a message."""
        return self._prior_lines.get(prior, "")

    @property
    def tables(self) -> dict[str, Data]:
        """Every table that names a data file, by its dotted key."""
        inputs: dict[str, Data] = {f"inputs.{name}": table for name, table in self.inputs.items() if table.source}
        own = {
            f"observe.{i}": self.data.model_copy(update={"source": spec.source, "sha256": spec.sha256, "join": None})
            for i, spec in enumerate(self.observe)
            if spec.source and self.data
        }
        if self.data and (earlier := self.data.earlier) and earlier.source:
            own["data.earlier"] = Data(source=earlier.source, sha256=earlier.sha256)
        tables = ({"data": self.data} if self.data else {}) | own | inputs
        joins = {key: table.join for key, table in tables.items() if table.join}
        return tables | {f"{key}.join": Data(source=one.source, sha256=one.sha256) for key, one in joins.items()}

    @property
    def series_names(self) -> list[str]:
        """The name of each observation's rows in the clean table."""
        names: list[str] = []
        for number, observation in enumerate(self.observe, 1):
            chosen = " ".join(value for values in observation.where.values() for value in values)
            name = observation.name or observation.time or chosen or observation.column or "cases"
            names.append(f"{name} {number}" if name in names else name)
        return names

    @property
    def main_series(self) -> list[int]:
        """The observations that add up to the counts that are forecast and watched: the first, in all its groups."""
        first = self.observe[0]
        alike = [
            (one.group, one.column, one.of, one.source) == (first.group, first.column, first.of, first.source)
            for one in self.observe
        ]
        return [number for number, is_alike in enumerate(alike) if is_alike] if first.group else [0]

    @property
    def main_name(self) -> str:
        return self.series_names[0] if len(self.main_series) == 1 else self.observe[0].column or "cases"

    def to_dict(self) -> dict[str, Any]:
        """The study as a TOML document, with its defaults written out."""
        document = self.model_dump(by_alias=True, exclude_none=True)
        document["model"] = self.model.model_dump(by_alias=True, exclude_none=True, exclude_unset=True)
        for table, observation in zip(document["observe"], self.observe, strict=True):
            if "reporting" not in observation.model_fields_set:  # to state a share of 1 silences a warning
                del table["reporting"]
        return document
