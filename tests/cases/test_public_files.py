"""What a correct reading of each mirrored file gives."""

from benchmarks.outcomes import of
from tests.support import read

TOTAL = {"kind": "cumulative"}


def with_backlog(cleaned):
    assert cleaned.table["value"].min() >= 0
    return cleaned.table["value"].sum() + sum(c["old"] for c in cleaned.record["changes"] if c["code"] == "backlog")


def test_mexico(mirror):
    cases = of("mexico").cases
    assert (len(cases), cases["value"].sum(), set(cases["column.poblacion"])) == (602, 3_775_402, {127_792_286})
    deaths = read((mirror / "mexico_deaths_20211026.csv").read_bytes(), where={"nombre": "Nacional"}, to="2021-10-19")
    assert deaths.table["value"].sum() == 286_211
    doses = read(
        (mirror / "mexico_vaccinations.csv").read_bytes(),
        TOTAL | {"column": "people_fully_vaccinated"},
        to="2021-10-19",
    )
    assert with_backlog(doses) == 51_521_552


def test_the_last_days_of_mexico_look_incomplete(mirror):
    cleaned = read((mirror / "mexico_cases_20211026.csv").read_bytes(), where={"nombre": "Nacional"})
    assert [warning["code"] for warning in cleaned.record["warnings"]] == ["incomplete_tail"]


def test_italy(mirror):
    content = (mirror / "italy_national.csv").read_bytes()
    table = read(content, {"column": "nuovi_positivi"}).table
    assert (len(table), str(table["start"][0].date()), table["value"].sum()) == (1781, "2020-02-24", 26_661_679)
    assert with_backlog(read(content, TOTAL | {"column": "deceduti"})) == 198_683


def test_germany(mirror):
    table = read(
        (mirror / "germany_influenza.tsv").read_bytes(),
        {"column": "Fallzahl"},
        where={"Region": "Deutschland", "Altersgruppe": "00+"},
    ).table
    assert (len(table), table["value"].sum()) == (338, 1_368_191)
    assert (table["start"] == "2020-12-28").any()


def test_spain(mirror):
    cleaned = read(
        (mirror / "spain_regions.csv").read_bytes(), TOTAL | {"column": "CASOS"}, where={"CCAA": "MD"}, to="2020-04-17"
    )
    assert with_backlog(cleaned) == 52_946
