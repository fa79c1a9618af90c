"""Every sentence that reaches a report, in each language, under a stable code."""

import tomllib
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files
from typing import Any


@cache
def catalogue(language: str) -> dict[str, dict[str, str]]:
    """The sentences of one language, by section and code."""
    return tomllib.loads((files(__name__) / f"{language}.toml").read_text(encoding="utf-8"))


def text(key: str, language: str = "en", /, **values: object) -> str:
    """The sentence `section.code`, filled in."""
    section, code = key.split(".")
    return catalogue(language)[section][code].format(**values)


@dataclass(frozen=True)
class Notice:
    """A warning: a stable code, the values that its sentence needs, and which of the code's sentences."""

    code: str
    values: dict[str, Any] = field(default_factory=dict)
    variant: str = ""

    def to_dict(self, language: str = "en") -> dict[str, Any]:
        key = f"{self.code}_{self.variant}" if self.variant else self.code
        return {"code": self.code, "message": text(f"warning.{key}", language, **self.values)}
