"""What a file leaves open, with the evidence and the ways to settle it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import tomli_w

from epifit.errors import InputError
from epifit.messages import tr

MOST_EVIDENCE, MOST_OPTIONS = 10, 7


@dataclass(frozen=True)
class Option:
    """One answer: the study's `keys` that it sets, by their dotted names. None removes a key.

    Where the user has to supply the value, the keys hold an example of it, and `blank` is what stands in its place.
    """

    keys: Mapping[str, Any]
    says: str = ""
    blank: str = ""

    @property
    def settings(self) -> str:
        written = [f"{key} = {self.blank or as_toml(value)}" for key, value in self.keys.items() if value is not None]
        removed = [tr("table.without_key", key=key) for key, value in self.keys.items() if value is None]
        return ", ".join(written + removed)


class Question(InputError):
    """A reading that the file cannot settle. The likeliest option comes first.

    `evidence` pairs values or headings with what the file holds of each. If the file `settles` it, an option that is
    the only one to pass the checks may be taken without asking.
    """

    def __init__(
        self, problem: str, options: Sequence[Option], evidence: Sequence[tuple[str, str]] = (), settles: bool = False
    ) -> None:
        self.problem, self.options, self.evidence, self.settles = problem, options[:MOST_OPTIONS], evidence, settles
        answers = [f"  {one.settings}" + f"  # {one.says}" * bool(one.says) for one in self.options]
        super().__init__("\n".join([*self.statement, tr("table.set_one"), *answers]))

    def __reduce__(self) -> tuple[Any, ...]:
        return Question, (self.problem, self.options, self.evidence, self.settles)

    @property
    def statement(self) -> list[str]:
        """The problem and its evidence, as lines."""
        shown = [(f'"{value[:50]}"', amount) for value, amount in self.evidence[:MOST_EVIDENCE]]
        width, others = max((len(value) for value, _ in shown), default=0), len(self.evidence) - len(shown)
        lines = [f"    {value:{width}}  {amount}" for value, amount in shown]
        return [self.problem, *lines, *["   " + tr("table.more", others=others)] * bool(others)]

    @property
    def in_a_line(self) -> str:
        """For a warning."""
        values = "; ".join(f'"{value}": {amount}' for value, amount in self.evidence[:4])
        return (
            f"{self.problem} "
            + f"({values}) " * bool(values)
            + tr("table.likely_answer", settings=self.options[0].settings)
        )


def rows_of(count: int) -> str:
    return tr("table.row", count=count) if count == 1 else tr("table.rows", count=count)


def as_toml(value: Any) -> str:
    """On one line. A list of one is written as its item, which every key that takes a list accepts."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{as_toml(name)} = {as_toml(item)}" for name, item in value.items()) + " }"
    if isinstance(value, list):
        return as_toml(value[0]) if len(value) == 1 else f"[{', '.join(map(as_toml, value))}]"
    return tomli_w.dumps({"value": value}).removeprefix("value = ").strip()
