"""A study's text: change some of its keys and keep its comments, and find the line that a complaint is about."""

import re
from collections.abc import Mapping
from typing import Any

import tomlkit

Place = tuple[str | int, ...]  # a key's tables and its name; a number is an entry of a list


def edited(text: str, changes: Mapping[Place, object], inherited: Mapping[str, Any] | None = None) -> str:
    """None removes a key. A list, a model or a parameter's table replaces the `inherited` one, so is copied whole."""
    document = tomlkit.parse(text)
    for place, value in changes.items():
        node: Any = document
        base: Any = inherited or {}
        for depth, part in enumerate(place[:-1]):
            base = base.get(part, {}) if isinstance(base, Mapping) else base[part]
            if isinstance(part, str) and part not in node:
                is_replaced_whole = isinstance(base, list) or part == "model" or depth > 0
                node[part] = base if is_replaced_whole else {}
            node = node[part]
        if value is None:
            node.pop(place[-1], None)
        else:
            node[place[-1]] = value
    return tomlkit.dumps(document)


def line_of(text: str, complaint: str, file: str) -> int | None:
    """From 1: the line that the complaint names, or else the one that holds most of the key that it begins with."""
    if file in complaint and (numbered := re.search(r"TOML.*?\(.*?l[ií]nea? (\d+)", complaint)):
        return int(numbered[1])
    complaint = complaint.removeprefix(f"{file}: ")
    named = re.match(r"(?:l[ií]nea? \d+, )?([\w.]+)[: ]", complaint)
    parts = named[1].split(".") if named else []
    quoted = re.search(r'"([^"]+)"', complaint)
    best, table, observed = (0.0, 0), list[str](), 0
    for number, line in enumerate(text.split("\n"), 1):
        code = line.partition("#")[0].strip()
        if heading := re.fullmatch(r"(\[+)\s*(.+?)\s*\]+", code):
            table = [*_parts(heading[2]), *[str(observed)] * (heading[1] == "[[")]
            observed += heading[1] == "[["
        key = table if heading else [*table, *_parts(code.partition("=")[0])]
        own = key if any(map(str.isdigit, parts)) else [part for part in key if not part.isdigit()]
        is_on_the_way = all(a == b for a, b in zip(own, parts, strict=False))
        holds_the_word = bool(quoted and re.search(rf"(?<!\w){re.escape(quoted[1])}(?!\w)", code))
        score = min(len(own), len(parts)) * is_on_the_way + holds_the_word / 2
        if code and score > best[0]:
            best = score, number
    return best[1] or None


def _parts(key: str) -> list[str]:
    return [part.strip(" \t\"'") for part in key.split(".")]
