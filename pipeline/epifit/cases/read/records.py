"""Formats that hold typed records: JSON and Parquet."""

import io
import json
import re
from typing import Any

import pandas as pd

from epifit.cases.read.limits import check_limit
from epifit.errors import InputError, in_brackets, listing
from epifit.messages import tr


def is_parquet(content: bytes) -> bool:
    return content.startswith(b"PAR1") and b"\0" in content[:200]


def is_json(content: bytes) -> bool:
    return bool(re.match(rb"\s*(\[\s*)?(\{\s*\"|\[\s*\"|\]\s*$)", content[:2000]))


def read_parquet(name: str, content: bytes) -> pd.DataFrame:
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise InputError(tr("read.needs_parquet", name=name)) from None
    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        check_limit(name, "rows", file.metadata.num_rows)
        check_limit(name, "cells", file.metadata.num_rows * file.metadata.num_columns)
        groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
        check_limit(name, "bytes", sum(group.total_byte_size for group in groups))  # once unpacked
        texts = [
            column.path
            for column in file.schema
            if column.physical_type.endswith("BYTE_ARRAY") and "DECIMAL" not in str(column.logical_type).upper()
        ]
        table = parquet.ParquetFile(io.BytesIO(content), read_dictionary=texts).read(use_threads=False)
        _check_unpacked(name, table)
        return _flat(_with_periods(table).to_pandas(use_threads=False))
    except (ArrowException, OSError):
        raise InputError(tr("read.damaged_parquet", name=name)) from None


def _check_unpacked(name: str, table: Any) -> None:
    """A dictionary holds a long text once, however many rows repeat it."""
    import pyarrow
    from pyarrow import compute

    size = 0
    for piece in (piece for column in table.columns for piece in column.chunks):
        if pyarrow.types.is_dictionary(piece.type) and not pyarrow.types.is_primitive(piece.type.value_type):
            lengths = compute.binary_length(piece.dictionary)
            check_limit(name, "characters in a cell", compute.max(lengths).as_py() or 0)
            size += compute.sum(lengths.take(piece.indices)).as_py() or 0
        else:
            size += piece.nbytes
        check_limit(name, "bytes", size)


def _with_periods(table: Any) -> Any:
    """pandas stores a period as its number since 1970, and knows that type only once it has loaded it itself."""
    import pyarrow

    for place, field in enumerate(table.schema):
        about = field.metadata or {}
        if about.get(b"ARROW:extension:name") == b"pandas.period":
            ordinals, freq = table.column(place).to_pylist(), json.loads(about[b"ARROW:extension:metadata"])["freq"]
            cells = [None if number is None else str(pd.Period(ordinal=number, freq=freq)) for number in ordinals]
            table = table.set_column(place, field.name, pyarrow.array(cells)).replace_schema_metadata()
    return table


def read_json(name: str, content: bytes) -> pd.DataFrame:
    """A list of records, alone, on lines of their own or somewhere inside an object; or an object of columns."""
    try:
        try:
            document = json.loads(content)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            document = [json.loads(line) for line in content.splitlines() if line.strip()]
        tables = _tables(document, "")
    except (ValueError, RecursionError) as error:
        raise InputError(tr("read.bad_json", name=name, detail=in_brackets(error))) from None
    if len(tables) != 1:
        found = tr("read.several_lists", names=listing(tables)) if tables else tr("read.no_list")
        raise InputError(tr("read.no_one_list", name=name, found=found))
    return _flat(tables.popitem()[1])


def _tables(node: Any, path: str) -> dict[str, pd.DataFrame]:
    if isinstance(node, list) and node and all(isinstance(item, dict) for item in node):
        frame = pd.json_normalize(node)
        short = [column.rsplit(".")[-1] for column in frame]
        return {path: frame.set_axis(short, axis=1) if len(set(short)) == len(short) else frame}
    if isinstance(node, list) and len(node) > 1 and all(isinstance(item, list) for item in node):
        return {path: pd.DataFrame(node[1:], columns=node[0], dtype=object)}
    if not isinstance(node, dict):
        return {}
    if isinstance(node.get("headers"), list) and isinstance(node.get("rows"), list):
        return {path: _dhis2(node)}
    if {"columns", "data"} <= node.keys():
        return _tables([node["columns"], *node["data"]], path)
    columns = [list(part.values()) if isinstance(part, dict) else part for part in node.values()]
    plain = all(isinstance(part, list) and not any(isinstance(v, dict | list) for v in part) for part in columns)
    if plain and len(columns) > 1 and len(set(map(len, columns))) == 1:
        return {path: pd.DataFrame(dict(zip(node, columns, strict=True)), dtype=object)}
    found = {key: table for name, part in node.items() for key, table in _tables(part, f"{path}/{name}").items()}
    # Beside the data there is often a short list that describes their fields.
    return {key: table for key, table in found.items() if not key.endswith(("/fields", "/links"))}


def _dhis2(answer: dict[str, Any]) -> pd.DataFrame:
    """DHIS2's analytics. Places and indicators come as identifiers, whose names are in the metadata."""
    headings = [one.get("name", "") if isinstance(one, dict) else one for one in answer["headers"]]
    frame = pd.DataFrame(answer["rows"], columns=headings, dtype=object)
    items = answer.get("metaData", {}).get("items", {})
    names = {code: item.get("name", code) for code, item in items.items()}
    for heading in set(headings) - {"pe", "value"}:
        frame[heading] = frame[heading].map(lambda cell: names.get(cell, cell))
    return frame


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    """A cell that holds a list becomes text, which can be compared."""
    return frame.apply(lambda column: column.map(str, na_action="ignore") if _is_nested(column) else column)


def _is_nested(column: pd.Series) -> bool:
    return column.dtype == object and not all(map(pd.api.types.is_hashable, column))
