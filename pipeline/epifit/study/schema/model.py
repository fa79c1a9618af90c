"""The tables that describe the model and its groups."""

from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator
from pydantic import model_validator as validator

from epifit.errors import suggest
from epifit.messages import tr
from epifit.study.schema.values import Amount, Positive, Section, Texts, as_list, as_moment


def _moment_or_name(value: Any) -> date | float | str:
    return value if isinstance(value, str) and value.isidentifier() else as_moment(value)


class FlowSpec(Section):
    source: str | None = Field(default=None, alias="from")
    target: str | None = Field(default=None, alias="to")
    rate: Amount
    infection: bool | None = None


class Generation(Section):
    mean: Amount
    sd: Amount


class ModelSpec(Section):
    name: str | None = None
    generation: Generation | None = None
    assumed: Annotated[list[Literal["period", "immunity"]], BeforeValidator(as_list)] = []
    description: str = ""
    transmission: Literal["frequency", "density"] | None = None
    compartments: list[str] = []
    infected: list[str] = []
    rest: str | Literal[False] | None = None
    controls: dict[str, float] = {}
    fractions: list[str] = []
    signed: list[str] = []
    deaths: list[str] | None = None
    not_people: list[str] = []
    defaults: dict[str, Amount] = {}
    erlang: dict[str, Annotated[int, Field(ge=1, le=50)]] = {}
    noise: dict[str, Amount] = {}
    terms: dict[str, Amount] = {}
    introduced: Annotated[Any, PlainValidator(_moment_or_name)] = None
    flows: dict[str, FlowSpec] = {}

    @validator(mode="after")
    def _one_source_of_flows(self) -> Self:
        for key in ("name", "compartments", "erlang", "transmission") if self.generation else ():
            if getattr(self, key):
                raise ValueError(tr("study.generation_alone", key=key))
        return self


Matrix = list[list[Annotated[float, Field(ge=0)]]]


class Move(Section):
    source: str = Field(alias="from")
    target: str = Field(alias="to")
    rate: Amount


class Grouping(Section):
    names: Texts = Field(min_length=1)
    population: list[Positive] | list[list[Positive]] | None = None
    contacts: dict[str, Matrix] = {}
    moves: list[Move] = []

    @validator(mode="before")
    @classmethod
    def _one_setting(cls, table: Any) -> Any:
        alone = isinstance(table, dict) and isinstance(table.get("contacts"), list)
        return table | {"contacts": {"contacts": table["contacts"]}} if alone else table

    @validator(mode="after")
    def _sizes_agree(self) -> Self:
        count = len(self.names)
        for name in self.names:
            if self.names.count(name) > 1 or name != name.strip() or not name or set(name) & set("[],"):
                raise ValueError(tr("study.bad_group_name", name=name))
        if self.population is not None and len(self.population) != count:
            raise ValueError(tr("study.population_entries", count=len(self.population), names=count))
        for setting, matrix in self.contacts.items():
            if {len(matrix), *map(len, matrix)} != {count}:
                widths = tr("study.or").join(map(str, sorted(set(map(len, matrix))))) or 0
                raise ValueError(
                    tr("study.matrix_shape", setting=setting, rows=len(matrix), widths=widths, count=count)
                )
        for name in [end for move in self.moves for end in (move.source, move.target) if end not in self.names]:
            raise ValueError(tr("study.no_group_to_move", name=name, hint=suggest(name, self.names)))
        return self


class ChainSpec(Section):
    states: list[str] = Field(min_length=2)
    matrix: list[list[float]]
    infected: list[str] = []

    @validator(mode="after")
    def _is_stochastic(self) -> Self:
        if {len(self.matrix), *map(len, self.matrix)} != {len(self.states)}:
            raise ValueError(tr("study.chain_shape", count=len(self.states)))
        for state, row in zip(self.states, self.matrix, strict=True):
            if min(row) < 0 or abs(sum(row) - 1) > 1e-6:
                raise ValueError(tr("study.chain_row", state=state, total=sum(row)))
        return self
