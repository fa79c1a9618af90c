"""One series from several files, sheets or tables, and the formats of other programs. Every table is artificial."""

import io
import struct
import subprocess
import sys
from datetime import date
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import rdata

from epifit.cases.clean.tidy import clean_table
from epifit.cases.read import sources, streams
from epifit.cases.read.limits import LIMITS, STREAM_LIMITS
from epifit.errors import InputError
from epifit.study.loader import load_study
from tests.support import base_counts, command, daily, load, read

DAYS = [date(2024, 3, 1), date(2024, 3, 2), date(2024, 3, 3)]
FRAME = pd.DataFrame({"fecha": DAYS, "casos": [4, 9, 7]})
EXPECTED = [("2024-03-01", 4), ("2024-03-02", 9), ("2024-03-03", 7)]


def pairs(found):
    return [(str(start)[:10], value) for start, value in zip(found.table["start"], found.table["value"], strict=True)]


def new(folder, *arguments, status=0):
    done = command("new", *arguments, "--output", "study.toml", cwd=folder, status=status)
    return done.stdout + done.stderr


def test_files_follow_each_other_and_make_refits_when_one_joins(tmp_path):
    counts = base_counts()
    (tmp_path / "part1.csv").write_text(daily(counts[:40], date(2020, 3, 1)))
    (tmp_path / "part2.csv").write_text(daily(counts[40:80], date(2020, 4, 10)))
    assert f"Read: {counts[:80].sum():,} cases" in new(tmp_path, "part*.csv", "--population", 100_000)
    command("init", work := tmp_path / "work")
    (tmp_path / "study.toml").replace(work / "configs/study.toml")
    for part in tmp_path.glob("part*"):
        part.replace(work / "configs" / part.name)
    make = ["make", "clean-data", "STUDY=study", f"EPIFIT={sys.executable} -m epifit"]
    subprocess.run(make, cwd=work, check=True)
    (work / "configs/part3.csv").write_text(daily(counts[80:], date(2020, 5, 20)))
    subprocess.run(make, cwd=work, check=True)
    assert pd.read_csv(work / "outputs/study/staging/clean.csv")["value"].sum() == counts.sum()


@pytest.mark.parametrize(
    ("second", "said"),
    [
        (daily([5, 6, 7], date(2020, 3, 3)), "overlap from 2020-03-03 to 2020-03-04"),
        (daily([5, 6, 7], date(2020, 3, 5)).replace("cases", "deaths"), "different columns"),
    ],
    ids=["overlap", "columns"],
)
def test_files_that_do_not_go_together(second, said, tmp_path):
    (tmp_path / "a.csv").write_text(daily([1, 2, 3, 4]))
    (tmp_path / "b.csv").write_text(second)
    assert said in new(tmp_path, "a.csv", "b.csv", "--population", 1000, status=2)


def test_a_second_table_gives_the_population_and_names_what_it_lacks(tmp_path):
    rows = [f"{day},{code},{k + 3}\n" for k, day in enumerate(DAYS) for code in ("01", "02", "77")]
    (tmp_path / "cases.csv").write_text("date,code,cases\n" + "".join(rows))
    (tmp_path / "places.csv").write_text("code,name,people\n1,Norte,1000\n2,Sur,2500\n")
    said = new(
        tmp_path,
        "cases.csv",
        "--join",
        "places.csv",
        "--join-on",
        "code",
        "--where",
        "name=Sur",
        "--population",
        "people",
    )
    assert ('"77"' in said, "Read: 12 cases" in said) == (True, True)
    command("clean", "study.toml", cwd=tmp_path)
    assert load(tmp_path / "outputs/study/staging/cleaning.json")["constants"] == {"people": 2500}


def sheets(tables, hidden=()):
    book, out = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in tables.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save(out)
    return out.getvalue()


def test_a_year_in_each_sheet():
    rows = [["semana", "casos"], *[[week, week] for week in range(1, 53)]]
    found = pairs(read(sheets({"2022": rows, "2023": rows}), weeks="cdc"))
    assert (len(found), found[0], found[52]) == (104, ("2022-01-02", 1), ("2023-01-01", 1))


def test_a_hidden_sheet_is_no_candidate():
    rows = [list(FRAME), *FRAME.to_numpy().tolist()]
    assert pairs(read(sheets({"shown": rows, "old": [*rows, [date(2024, 3, 4), 1]]}, ["old"]))) == EXPECTED


@pytest.mark.parametrize("kind", ["dta", "sav", "rds", "rda", "dbf"])
def test_tables_of_other_programs(kind, tmp_path):
    path = tmp_path / f"cases.{kind}"
    if kind == "dbf":
        fields = [struct.pack("<11sc4xB15x", *one) for one in ((b"FECHA", b"D", 8), (b"CASOS", b"N", 4))]
        records = "".join(f" {day:%Y%m%d}{count:4}" for day, count in FRAME.to_numpy())
        path.write_bytes(struct.pack("<4BIHH20x", 3, 24, 3, 4, 3, 97, 13) + b"".join(fields) + b"\r" + records.encode())
    elif kind in ("rds", "rda"):
        frame = pd.DataFrame({"fecha": np.array(DAYS, str), "casos": FRAME["casos"].astype(float)}).astype(
            {"fecha": object}
        )
        rdata.write_rds(path, frame) if kind == "rds" else rdata.write_rda(path, {"cases": frame})
    else:
        getattr(pyreadstat, f"write_{kind}")(FRAME, str(path))
    assert pairs(read(path.read_bytes())) == EXPECTED


def parquet(table, **options):
    pq.write_table(table, out := io.BytesIO(), **options)
    return out.getvalue()


def test_parquet_decimals_and_periods():
    decimals = pa.table({"fecha": DAYS, "casos": [Decimal("4.000"), Decimal("9.000"), Decimal("7.000")]})
    assert pairs(read(parquet(decimals))) == EXPECTED
    assert pairs(read(FRAME.assign(fecha=pd.period_range(DAYS[0], periods=3)).to_parquet())) == EXPECTED
    months = FRAME.assign(fecha=pd.period_range("2024-01", periods=3, freq="M")).to_parquet()
    assert [start for start, _ in pairs(read(months))] == ["2024-01-01", "2024-02-01", "2024-03-01"]


def test_the_size_limit_holds_once_dictionaries_are_unpacked(monkeypatch):
    content = parquet(pa.table({"note": ["x" * 10_000] * 2000}), compression="zstd")
    monkeypatch.setitem(LIMITS, "bytes", 1_000_000)
    with pytest.raises(InputError, match="more than 1,000,000 bytes"):
        read(content)


@pytest.fixture
def line_list(monkeypatch):
    for module in (sources, streams):
        monkeypatch.setattr(module, "LARGE", 1000)
    monkeypatch.setattr(streams, "HEAD", 20_000)
    monkeypatch.setattr(streams, "CELLS_A_PIECE", 3000)
    rng = np.random.default_rng(0)
    onset = pd.Timestamp("2024-03-01") + pd.to_timedelta(rng.integers(0, 30, 5000), "D")
    return pd.DataFrame(
        {"id": range(5000), "inicio": onset, "lugar": rng.choice(["Perú", "Chile, sur"], 5000), "ubigeo": "007"}
    )


def test_a_stream_gives_what_the_whole_file_gives(line_list):
    found = read(
        line_list.to_csv(index=False), layout="line_list", time="inicio", where={"lugar": "Perú", "ubigeo": "007"}
    )
    assert found.table["value"].tolist() == line_list.query("lugar == 'Perú'").groupby("inicio").size().tolist()


@pytest.mark.parametrize("limit", STREAM_LIMITS)
def test_each_limit_of_a_stream_refuses(limit, line_list, monkeypatch):
    monkeypatch.setitem(STREAM_LIMITS, limit, 1)
    with pytest.raises(InputError, match="more than 1 "):
        read(line_list.to_csv(index=False), layout="line_list", time="inicio")


def test_line_lists_that_share_a_heading_are_each_counted(tmp_path):
    sizes = {"cases": 200, "admissions": 60, "deaths": 20}
    for name, size in sizes.items():
        (tmp_path / name).write_text("id,date\n" + "".join(f"{i},2024-01-{1 + i % 20:02}\n" for i in range(size)))
    data = {"source": str(tmp_path / "cases"), "layout": "line_list", "time": "date"}
    own = [{"name": name, "source": str(tmp_path / name), "time": "date"} for name in ("admissions", "deaths")]
    table = clean_table(load_study({"data": data, "observe": [{}, *own]})).table
    assert table.groupby("series")["value"].sum().to_dict() == sizes
