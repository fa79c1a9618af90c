"""Questions about a file, as the command line puts them: each answer is a whole command."""

import re
import shlex
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from epifit.cli.language import asked as chosen_language
from epifit.errors import without_secrets
from epifit.messages import tr

if TYPE_CHECKING:
    from epifit.starter.draft import Reading
    from epifit.starter.interview import Answer, Asked

_RENAMED = {"data.join.source": "--join", "data.join.on": "--join-on"}


def questions_text(asked: "list[Asked[Reading]]", others: list[str]) -> str:
    """`others` are the command's words that set no key."""
    from epifit.starter.summary import what_it_gives

    language = ["--language", code] if (code := chosen_language.get()) else []
    parts = []
    for number, one in enumerate(asked, 1):
        first, *evidence = one.question.statement
        heading = tr("cli.question_number", number=number, count=len(asked)) if len(asked) > 1 else ""
        lines = [heading + in_flags(first), *evidence]
        for place, answer in enumerate(_distinct(one.answers), 1):
            reading = answer.reading
            own = " ".join(map(_quoted, _flags(answer.option.keys, answer.blanks)))
            gives = what_it_gives(reading.cleaned.table, reading.study.time_unit, reading.regions, bool(answer.blanks))
            lines.append(f"  {place}. {answer.option.says or own}: {gives}")
            sources = answer.keys["data.source"]
            words = ["epifit", "new", *sources, *others, *_flags(answer.keys, answer.blanks), *language]
            lines.append("     " + " ".join(_quoted(without_secrets(word)) for word in words))
        parts.append("\n".join(lines))
    ending = [tr("cli.first_answers")] * (len(asked) > 1)
    return "\n\n".join([*parts, *ending])


def _distinct(answers: "list[Answer[Reading]]") -> "list[Answer[Reading]]":
    """Of answers that end in the same keys, the first."""
    found: dict[str, Answer[Reading]] = {}
    for answer in answers:
        found.setdefault(repr(sorted(answer.keys.items())), answer)
    return list(found.values())


def in_flags(message: str) -> str:
    """A message that names a study's keys, for someone who has only flags."""
    keys = (
        "time|sheet|weeks|decimal|where|from|to|by|encoding|year|timezone|missing|date_order|week_label|layout|column"
    )
    return re.sub(
        rf"\b(?:data|observe)\.({keys}|sum_rows|reported|end|step)\b( = true| =)?",
        lambda found: _flag(found[0].split()[0]),
        message,
    )


def _flag(key: str) -> str:
    return _RENAMED.get(key) or "--" + key.partition(".")[2].replace("_", "-")


def _flags(keys: Mapping[str, Any], blanks: Mapping[str, str]) -> Iterator[str]:
    for key, value in keys.items():
        if key == "data.source" or value is None:
            continue
        if key == "data.where":
            value = [f"{name}={one}" for name, values in value.items() for one in values]
        if isinstance(value, bool) and key != "observe.per":
            yield _flag(key) if value else _flag(key).replace("--", "--no-")
            continue
        for one in [blanks[key]] if key in blanks else value if isinstance(value, list) else [value]:
            yield from (_flag(key), f"{one:.10g}" if isinstance(one, float | bool) else str(one))


def _quoted(word: str) -> str:
    """In double quotes where that is safe, since the shells of Windows know no others."""
    if re.fullmatch(r"[\w.=/:+@%-]+", word):
        return word
    return shlex.quote(word) if re.search(r'["$`\\!]', word) else f'"{word}"'
