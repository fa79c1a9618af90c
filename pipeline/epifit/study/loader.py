"""Read a study file, with what it extends and what the caller overrides."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from epifit.errors import InputError, in_brackets, suggest, system_reason
from epifit.messages import LANGUAGES, speaking, spoken, tr
from epifit.results.record import Document
from epifit.runtime.folders import allowed
from epifit.study.contacts import read_contacts
from epifit.study.plain import plain
from epifit.study.schema import Study


def load_study(path: str | os.PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> Study:
    """Read and check a study.

    Parameters
    ----------
    path : path or mapping
        A TOML file, or its tables as a dictionary, with paths from the working folder. docs/study.md lists the keys.
        A value may be a numpy number or an `lmfit.Parameter`.
    overrides : mapping, optional
        Dotted keys with their values. None removes a key.

    Returns
    -------
    Study
        To hand to `read_cases`, `fit`, `simulate` and `run`.

    Raises
    ------
    InputError
        If the file cannot be read, or a key is wrong.

    Examples
    --------
    >>> study = epifit.load_study("configs/eyam.toml", {"fit.method": "nelder_mead"})
    """
    if isinstance(path, Mapping):
        files: list[Path] = []
        return _finished(_extended(plain(path), Path("study"), files), files, Path("study"), overrides)
    return read_study(Path(path), overrides)


def read_study(path: Path, overrides: Mapping[str, Any] | None, language: str | None = None) -> Study:
    """`language` is for a study that names none."""
    files: list[Path] = []
    return _finished(_inherit(path, files), files, path, overrides, language)


def parse_study(text: str, path: Path, language: str) -> Study:
    """The study that the file would be with this text, but in this language."""
    files = [as_opened(path)]
    document = _extended(read_toml(path, text), path, files)
    is_known = document.get("language", language) in LANGUAGES
    return _finished(document, files, path, {"language": language} if is_known else None)


def merged_document(path: Path) -> Document:
    """A study's tables as they are written, with those that it extends."""
    return _inherit(path, [])


def _finished(
    document: Document, files: list[Path], path: Path, overrides: Mapping[str, Any] | None, language: str | None = None
) -> Study:
    for key, value in (overrides or {}).items():
        as_toml = os.fspath(value) if isinstance(value, os.PathLike) else plain(value)
        _assign(document, key.split("."), as_toml, key)
    if language and "language" not in document:
        document["language"] = language
    with speaking(document["language"] if document.get("language") in LANGUAGES else spoken.get()):
        _anchor_paths(document, Path.cwd())
        _inline_model(document, files)
        for table, key, names in _contact_files(document):
            files.append(Path(table[key]))
            table[key] = read_contacts(files[-1], names)
        document.setdefault("title", path.stem)
        study = check_study(document, path.name)
    with speaking(study.language):
        study._files = tuple(map(str, files))
        study._prior_lines = _prior_lines(files)
        study._name = path.stem
    return study


def check_study(document: Document, name: str) -> Study:
    try:
        return Study.model_validate(document)
    except ValidationError as error:
        raise InputError("\n".join(f"{name}: {line}" for line in _explain(error))) from None


def parse_setting(setting: str) -> tuple[str, Any]:
    """Split KEY=VALUE. The value is TOML, and a bare word stands for itself."""
    key, equals, value = setting.partition("=")
    if not equals or not key.strip():
        raise InputError(tr("study.bad_setting", setting=setting))
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return key.strip(), value.strip()


def is_url(source: str) -> bool:
    return "://" in source


def as_opened(path: Path) -> Path:
    """The absolute path without `..`, which leads out of a link's target, as in the shell. Other links stay."""
    allowed(path)
    found = Path()
    for part in path.absolute().parts:
        found = found.resolve().parent if part == ".." else found / part
    return found


def read_text(path: Path) -> str:
    allowed(path)
    try:
        raw = path.read_bytes()
        return raw.decode("utf-16" if raw.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig")
    except OSError as error:
        raise InputError(tr("study.cannot_open", path=path, reason=system_reason(error))) from None
    except UnicodeDecodeError:
        raise InputError(tr("study.not_utf8", path=path)) from None


def read_toml(path: Path, text: str | None = None) -> Document:
    """A `text` stands in for what the file holds."""
    text = read_text(path) if text is None else text
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(tr("study.bad_toml", path=path, detail=in_brackets(error))) from None


def _prior_lines(files: list[Path]) -> dict[str, str]:
    """Where each prior stands, by its text, for messages. Empty for a text that occurs on several lines."""
    found: dict[str, str] = {}
    for path in files:
        for number, line in enumerate(path.read_text("utf-8", "replace").split("\n"), 1):
            for _, text in re.findall(r"""prior\s*=\s*(["'])(.*?)\1""", line.partition("#")[0]):
                of_file = "" if path == files[0] else tr("study.of_file", file=path.name)
                found[text] = "" if text in found else tr("study.at_line", number=number, what=of_file)
    return found


def _inherit(path: Path, files: list[Path]) -> Document:
    absolute = as_opened(path)
    if absolute in files:
        raise InputError(tr("study.extends_itself", file=path.name, name=files[-1].name))
    files.append(absolute)
    return _extended(read_toml(path), path, files)


def _extended(document: Document, path: Path, files: list[Path]) -> Document:
    _anchor_paths(document, as_opened(path).parent)
    parent = document.pop("extends", None)
    if parent is None:
        return document
    if not isinstance(parent, str):
        raise InputError(tr("study.bad_extends", file=path.name))
    base = _inherit(path.parent / parent, files)
    base.pop("reproduces", None)  # a study that changes a published one no longer repeats it
    return _merge(base, document, ())


def _merge(base: Document, change: Document, at: tuple[str, ...]) -> Document:
    if at == ("model",) and change.keys() & {"name", "compartments", "generation"}:
        keeps_form = "name" in change and not str(change["name"]).endswith(".toml")
        base = {key: value for key, value in base.items() if key == "transmission" and keeps_form}
    merged = {key: value for key, value in base.items() if not (key == "sha256" and "source" in change)}
    for key, value in change.items():
        # A parameter's table and a selection of rows are replaced whole: half of each would be neither.
        whole = at in (("parameters",), ("initial",)) or key in ("where", "title", "notes")
        if isinstance(value, dict) and isinstance(merged.get(key), dict) and not whole:
            value = _merge(merged[key], value, (*at, key))
        merged[key] = value
    return merged


def _assign(node: Any, path: list[str], value: Any, key: str) -> None:
    head, rest = path[0], path[1:]
    if isinstance(node, list):
        if not head.isdecimal():
            for item in node:
                _assign(item, path, value, key)
        elif int(head) >= len(node):
            raise InputError(tr("study.no_entry", key=key, count=len(node)))
        elif rest:
            _assign(node[int(head)], rest, value, key)
        else:
            node[int(head)] = value
    elif not isinstance(node, dict):
        raise InputError(tr("study.no_table", key=key, head=head))
    elif rest:
        if not isinstance(node.get(head), dict | list):
            node[head] = {}
        _assign(node[head], rest, value, key)
    elif value is None:
        node.pop(head, None)
    else:
        if head == "source":
            node.pop("sha256", None)
        node[head] = value


def _anchor_paths(document: Document, folder: Path) -> None:
    inputs, observed = document.get("inputs"), document.get("observe")
    series = observed if isinstance(observed, list) else [observed]
    earlier = data.get("earlier") if isinstance(data := document.get("data"), dict) else None
    tables = [data, earlier, *series, *(inputs.values() if isinstance(inputs, dict) else ())]

    def anchored(source: Any) -> Any:
        if isinstance(source, list):
            return [anchored(one) for one in source]
        is_path = isinstance(source, str) and source and not is_url(source)
        return str(as_opened(folder / Path(source).expanduser())) if is_path else source

    for table in [*tables, *[one.get("join") for one in tables if isinstance(one, dict)]]:
        if isinstance(table, dict) and "source" in table:
            table["source"] = anchored(table["source"])
    if name := _model_file(document):
        document["model"]["name"] = str(as_opened(folder / name))
    for table, key, _ in _contact_files(document):
        table[key] = str(as_opened(folder / Path(table[key]).expanduser()))


def _contact_files(document: Document) -> Iterator[tuple[Document, str, list[str]]]:
    """Each table and key that holds the path of a matrix, with the names of its groups."""
    for group in groups.values() if isinstance(groups := document.get("groups"), dict) else ():
        if isinstance(group, dict):
            names = [str(name) for name in group["names"]] if isinstance(group.get("names"), list) else []
            table = group["contacts"] if isinstance(group.get("contacts"), dict) else group
            keys = ["contacts"] if table is group else list(table)
            yield from ((table, key, names) for key in keys if isinstance(table.get(key), str))


def _model_file(document: Document) -> str | None:
    model = document.get("model")
    name = model.get("name") if isinstance(model, dict) else None
    return name if isinstance(name, str) and name.endswith(".toml") else None


def _inline_model(document: Document, files: list[Path]) -> None:
    if name := _model_file(document):
        files.append(Path(name))
        own = {key: value for key, value in document["model"].items() if key != "name"}
        document["model"] = _merge(read_toml(Path(name)), own, ())


def _explain(error: ValidationError) -> list[str]:
    lines: dict[str, str] = {}
    for problem in error.errors():
        parts = [str(part) for part in problem["loc"]]
        key = ".".join(part for part in parts if part != "str" and not part.startswith(("<", "literal[", "list[")))
        if problem["type"] == "value_error":
            what = str(problem["ctx"]["error"])
        elif problem["type"] == "missing":
            what = tr("study.required")
        elif problem["type"] == "literal_error":
            choices = problem["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
            what = tr("study.not_known", input=problem["input"], hint=suggest(str(problem["input"]), choices))
        elif problem["type"] in ("model_type", "dict_type"):
            what = tr("study.not_a_table", input=problem["input"])
        else:
            requirement = _requirement(problem["type"], problem.get("ctx", {}))
            what = tr("study.not_this", requirement=requirement, input=problem["input"])
        lines.setdefault(key, (f"{key}: " if key else "") + what + ("" if what[-1] in ".?" else "."))
    return list(lines.values())


def _requirement(kind: str, context: Mapping[str, Any]) -> str:
    """What pydantic asked of a value, by the type of its error."""
    bound = next((context[key] for key in ("gt", "ge", "lt", "le", "min_length", "max_length") if key in context), "")
    bound = f"{bound:g}" if isinstance(bound, float) else bound
    whole = {
        "greater_than": tr("study.greater_than", bound=bound),
        "greater_than_equal": tr("study.greater_than_equal", bound=bound),
        "less_than": tr("study.less_than", bound=bound),
        "less_than_equal": tr("study.less_than_equal", bound=bound),
        "too_short": tr("study.too_short", bound=bound),
        "too_long": tr("study.too_long", bound=bound),
        "string_too_short": tr("study.empty_text"),
        "string_pattern_mismatch": tr("study.pattern", context=context.get("pattern")),
        "finite_number": tr("study.finite"),
    }
    by_type = {
        "int": tr("study.integer"),
        "float": tr("study.number"),
        "bool": tr("study.boolean"),
        "string": tr("study.text"),
        "list": tr("study.list"),
    }
    return whole.get(kind) or by_type.get(kind.split("_")[0]) or tr("study.other_kind")
