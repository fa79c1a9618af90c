"""Score anyone's quantile forecasts in a hub's format."""

from pathlib import Path

import numpy as np
import pandas as pd

from epifit.cases.read.grid import decode
from epifit.cases.read.sources import Source
from epifit.cases.words import MISSING, fold
from epifit.errors import InputError, listing
from epifit.forecast.scores import scores_of, season
from epifit.messages import tr
from epifit.study.schema import Data

KEYS = ["model", "target", "reference_date", "horizon", "target_end_date", "location"]
_OUTPUT_TYPES = ("quantile", "mean", "median", "cdf", "pmf", "sample", "point", "")
_PARQUET = (".parquet", ".pq")
_TRUTH = {"date": ("target_end_date", "date", "week_end"), "value": ("observation", "value", "oracle_value")}


def score_files(forecasts: list[Path], truth: Path, target: str | None) -> tuple[pd.DataFrame, int]:
    """A row for each forecast whose outcome is known, and how many others there are. Folders are searched for files."""
    files = [file for path in forecasts for file in (_files_in(path) if path.is_dir() else [path])]
    if not files:
        raise InputError(tr("forecast.no_files", forecast=forecasts[0]))
    rows = pd.concat(map(_quantiles, files), ignore_index=True)
    targets = sorted(set(rows["target"]))
    if target is None and len(targets) > 1 and "target" in (outcomes := _read(truth, [])):
        targets = sorted(set(targets) & set(outcomes["target"])) or targets
    if (target is None and len(targets) != 1) or (target and target not in targets):
        raise InputError(tr("forecast.which_target", names=listing(targets) or tr("forecast.nothing")))
    rows = rows[rows["target"] == (target or targets[0])]
    for _, row in rows[rows.duplicated([*KEYS, "output_type_id"])].head(1).iterrows():
        raise InputError(tr("forecast.quantile_twice", file=row["file"], line=row["line"]))
    wide = rows.pivot(index=KEYS, columns="output_type_id", values="value")
    known = _truth(truth, target or targets[0], set(rows["location"]))
    observed = known.reindex(wide.index.droplevel(KEYS[:4])).to_numpy()
    if not np.isfinite(observed).any():
        raise InputError(tr("forecast.no_truth", name=truth.name))
    wide, parts = wide.assign(observed=observed)[np.isfinite(observed)], []
    for _, same in wide.groupby([wide[level].notna() for level in wide.columns], sort=False):
        quantiles = same.drop(columns="observed").dropna(axis=1)
        if (falling := (np.diff(quantiles, axis=1) < -1e-9).any(axis=1)).any():
            raise InputError(tr("forecast.quantiles_fall", names=", ".join(map(str, same.index[falling][0]))))
        found = scores_of(quantiles.to_numpy(), same["observed"].to_numpy(), quantiles.columns.to_numpy(float))
        parts.append(pd.DataFrame(found, same.index).reset_index())
    scores = pd.concat(parts, ignore_index=True)
    return scores.assign(season=scores["reference_date"].map(season)), len(observed) - len(scores)


def _files_in(folder: Path) -> list[Path]:
    return sorted(file for file in folder.rglob("*") if file.suffix.lower() in (".csv", *_PARQUET))


def _quantiles(path: Path) -> pd.DataFrame:
    """Of the weekly targets. One that has no horizon in any row, such as a season's peak, is of no week."""
    table = _read(path, [*KEYS[1:], "output_type", "output_type_id", "value"])
    kinds = table["output_type"].map(fold)
    _refuse(path, table["output_type"], ~kinds.isin(_OUTPUT_TYPES), tr("forecast.an_output_type"))
    weekly = table["target"][~table["horizon"].map(fold).isin(MISSING)]
    table = table[(kinds == "quantile") & table["target"].isin(weekly)]
    numbers = {name: _parsed(path, table, name, False) for name in ("horizon", "output_type_id", "value")}
    numbers["horizon"] = pd.to_numeric(numbers["horizon"], downcast="integer")
    days = {name: _parsed(path, table, name, True) for name in ("reference_date", "target_end_date")}
    if not numbers["output_type_id"].between(0, 1, "neither").all():
        raise InputError(tr("forecast.bad_level", file=path.name))
    model = table.get("model_id", path.stem[11:] if path.stem[:4].isdecimal() else path.stem)
    return table.assign(**numbers, **days, model=model, file=path.name, line=table.index + 2)


def _truth(path: Path, target: str, locations: set[str]) -> pd.Series:
    """By week and location. Of several versions, the last counts."""
    table = _read(path, [])
    names = {key: next((name for name in own if name in table), own[0]) for key, own in _TRUTH.items()}
    table = _read(path, [*names.values(), *["location"] * (len(locations) > 1)])
    table = table[table["target"] == target] if "target" in table else table
    table = table[~table[names["value"]].isin(["", "NA", "NaN"])]
    place = table["location"] if "location" in table else pd.Series(min(locations), table.index)
    found = pd.DataFrame({key: _parsed(path, table, name, key == "date") for key, name in names.items()})
    found = found.assign(location=place, as_of=table.get("as_of", "")).drop_duplicates().sort_values("as_of")
    for line in found.index[found.duplicated(["date", "location", "as_of"])][:1]:
        raise InputError(tr("forecast.truth_twice", file=path.name, line=line + 2))
    return found.drop_duplicates(["date", "location"], keep="last").set_index(["date", "location"])["value"]


def _read(path: Path, needed: list[str]) -> pd.DataFrame:
    table = (_parquet(path) if path.suffix.lower() in _PARQUET else _csv(path)).rename(columns=fold)
    table = pd.DataFrame({name: cells.str.strip() for name, cells in table.loc[:, ~table.columns.duplicated()].items()})
    if missing := [name for name in needed if name not in table]:
        raise InputError(tr("forecast.lacks_columns", file=path.name, names=listing(missing)))
    if "location" in table:  # a spreadsheet drops the zero of 06
        table["location"] = table["location"].str.replace(r"^(\d)$", r"0\1", regex=True)
    return table


def _csv(path: Path) -> pd.DataFrame:
    try:
        with path.open(encoding="utf-8-sig") as file:
            separator = max(",;\t", key=file.readline().count)
        return pd.read_csv(path, sep=separator, dtype=str, keep_default_na=False, encoding="utf-8-sig").fillna("")
    except ValueError:
        raise InputError(tr("forecast.not_csv", path=path)) from None


def _parquet(path: Path) -> pd.DataFrame:
    """As text, like a CSV file."""
    (grid,) = decode(Source(path.name, path.read_bytes()), Data(), [])
    return pd.DataFrame({column[0]: pd.Series(column[1:], dtype=str) for column in grid.columns})


def _parsed(path: Path, table: pd.DataFrame, name: str, dates: bool) -> pd.Series:
    cells = table[name]
    found = (
        pd.to_datetime(cells, format="%Y-%m-%d", errors="coerce") if dates else pd.to_numeric(cells, errors="coerce")
    )
    kind = tr("forecast.a_date") if dates else tr("forecast.a_number")
    _refuse(path, cells, found.isna() if dates else ~np.isfinite(found), kind)
    return found


def _refuse(path: Path, cells: pd.Series, wrong: pd.Series, kind: str) -> None:
    for line in cells.index[wrong][:1]:
        raise InputError(
            tr("forecast.bad_cell", file=path.name, line=line + 2, name=cells.name, cell=cells[line][:40], kind=kind)
        )
