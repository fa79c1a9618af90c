"""What a study takes from its earlier versions: their clean tables as dated reports, and their fits as starts."""

from contextlib import suppress
from typing import Any

from epifit.errors import InputError
from epifit.results.provenance import Hashes
from epifit.store.formats import to_csv
from epifit.store.versions import VersionStore, is_whole, read_json, read_table
from epifit.study.loader import read_toml
from epifit.study.schema import Study

COLUMNS = ["region", "series", "start", "end", "as_of", "value"]
MOST_VERSIONS, MOST_ROWS = 104, 120  # and of each, the last rows of a series


def earlier_tables(store: VersionStore, data_hash: str, study: Study) -> bytes:
    """The earlier versions' clean tables as one CSV file, each dated by the last day that it covers.

    Versions from the first that read today's file onwards are left out, as are those that selected other rows.
    """
    import pandas as pd

    parts = []
    for version in store.versions():
        with suppress(InputError, OSError, KeyError):
            if read_json(version / "manifest.json")["inputs"]["data"] == data_hash:
                break
            if _selection(read_toml(version / "study.toml")) != _selection(study.to_dict()):
                continue
            table = read_table(version / "clean.csv").dropna(subset="end")
            table = table.assign(region=table.get("region", ""), as_of=table["end"].max())
            parts.append(table.groupby(["region", "series"]).tail(MOST_ROWS)[COLUMNS])
    tables = pd.concat(parts[-MOST_VERSIONS:]) if parts else pd.DataFrame(columns=COLUMNS)
    return to_csv(tables.drop_duplicates(COLUMNS[:-1], keep="last"))


def earlier_solutions(store: VersionStore, now: Hashes) -> dict[str, bytes]:
    """Each region's solution.json by its folder, from the last version that differs only in its data."""
    for version in reversed(store.versions()):
        with suppress(InputError, OSError, KeyError):
            manifest = read_json(version / "manifest.json")
            is_alike = (manifest["study"], manifest["package"]) == (now["study"], now["package"])
            if is_alike and manifest["inputs"] != now["inputs"] and is_whole(version, manifest):
                return {path.parent.name: path.read_bytes() for path in version.glob("regions/*/solution.json")}
    return {}


def _selection(study: dict[str, Any]) -> list[Any]:
    """Which rows are read, and what they count. Not the file's name, since each week may bring a new one."""
    return [[part.get(key) for key in ("where", "by", "kind")] for part in (study["data"], *study["observe"])]
