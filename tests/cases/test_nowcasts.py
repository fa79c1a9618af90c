"""Late reports, on artificial counts whose final values are known, and on Puerto Rico's dengue."""

import numpy as np
import pandas as pd
import pytest

import epifit
from benchmarks import nowcasts
from tests.support import codes, command, load, sir_path, study

DAYS = pd.date_range(end="2024-03-28", periods=90)
TABLES = {"parameters": {"N": 1e7, "beta": {"varies": "smooth"}, "gamma": 0.2}, "initial": {"I": "estimate"}}


def line_list(seed=0):
    """Cases that keep growing, reported four days late on average and never at a weekend."""
    rng = np.random.default_rng(seed)
    onset = DAYS.repeat(rng.poisson(np.diff(sir_path(90, 0.23, 0.2, 1e7, 150)[2])))
    report = onset + pd.to_timedelta(rng.geometric(0.2, len(onset)) - 1, "D")
    report += pd.to_timedelta(np.where(report.day_of_week > 4, 7 - report.day_of_week, 0), "D")
    return pd.DataFrame({"onset": onset, "report": report})


def known(cases, day=DAYS[-1]):
    return cases[cases["report"] <= day]


def clean(frame, **data):
    made = study(data={"time": "onset", "reported": "report", **data}, observe={"of": "recovery"}, **TABLES)
    return made, epifit.read_cases(made, frame)


def test_a_line_list_its_batches_and_its_versions_give_one_nowcast():
    cases = line_list()
    batches = known(cases).groupby(["onset", "report"]).size().rename("cases").reset_index()
    listed, summed = clean(known(cases), layout="line_list")[1], clean(batches)[1]
    versions = clean(batches.assign(cases=batches.groupby("onset")["cases"].cumsum()))[1]
    final = cases.groupby("onset").size().to_numpy()[-10:]
    assert listed["nowcast"].tail(10).tolist() == summed["nowcast"].tail(10).tolist()
    assert versions["value"].tolist() == summed["value"].tolist()[: len(versions)]
    assert listed["nowcast"].tail(10).to_numpy() == pytest.approx(final, rel=0.15)


def test_intervals_cover_on_any_weekday():
    hits = []
    for seed in range(14):
        cases, day = line_list(seed), DAYS[-1 - seed % 7]
        found = clean(known(cases, day), layout="line_list", to=day.date())[1].set_index("start").tail(7)
        final = cases.groupby("onset").size()[found.index].to_numpy()
        hits += ((found["nowcast_lower"] <= final) & (final <= found["nowcast_upper"])).tolist()
    assert np.mean(hits) >= 0.9


def test_the_incomplete_rows_are_fitted_and_Rt_does_not_sink():
    made, cases = clean(known(line_list()), layout="line_list")
    record, blind = (epifit.fit(made, table).to_dict() for table in (cases, cases.iloc[:, :6]))
    assert record["observations"] == 90 and "incomplete_tail" not in codes(record)
    assert record["now"]["Rt"]["lower"] < 1.15 < record["now"]["Rt"]["upper"] and blind["now"]["Rt"]["upper"] < 1


def test_downward_corrections():
    weeks = pd.date_range("2024-01-06", periods=30, freq="7D")
    rows = [(week, week + pd.Timedelta(weeks=k), count) for week in weeks for k, count in enumerate((1200, 1100, 1000))]
    found = clean(known(pd.DataFrame(rows, columns=["onset", "report", "cases"]), weeks[-1]), revisions=True)[1]
    assert found["nowcast"].tail(2).tolist() == pytest.approx([1000, 1000], rel=0.01)


def test_a_report_before_its_event_is_named_and_set_aside():
    cases = known(line_list()).reset_index(drop=True)
    cases.loc[500, "report"] = DAYS[0]
    made, found = clean(cases, layout="line_list")
    (warning,) = [one for one in epifit.fit(made, found).to_dict()["warnings"] if one["code"] == "early_reports"]
    assert "line 502" in warning["message"] and found["value"].sum() == len(cases) - 1


def test_a_report_without_a_count_is_named():
    counts = known(line_list()).groupby(["onset", "report"]).size().rename("cases").astype(float).reset_index()
    counts.loc[40, "cases"] = np.nan
    made, found = clean(counts)
    (warning,) = [one for one in epifit.fit(made, found).to_dict()["warnings"] if one["code"] == "blank_reports"]
    assert "line 42" in warning["message"] and found["value"].sum() == counts["cases"].sum()


def test_a_study_learns_from_its_own_earlier_versions(tmp_path):
    cases, path = line_list(), tmp_path / "s.toml"
    path.write_text(
        'data = { source = "c.csv", earlier = true }\nmodel.name = "sir"\nobserve.of = "recovery"\nfit.starts = 1\n'
        'parameters = { N = 1e7, beta = "estimate", gamma = 0.2 }\ninitial.I = "estimate"\n'
    )
    for day in DAYS[[-15, -8, -1, -1]]:
        known(cases, day).groupby("onset").size().rename("cases").to_csv(tmp_path / "c.csv")
        command("fit", path, cwd=tmp_path)
    first, _, last = sorted((tmp_path / "outputs/s").glob("v*"))
    assert "no_nowcast" in codes(load(first / "fit.json"))
    found = pd.read_csv(last / "nowcast.csv")
    assert list(found) == ["series", "start", "end", "reported", "value", "lower", "upper"]
    assert found["value"].tail(5).sum() == pytest.approx(cases["onset"].isin(DAYS[-5:]).sum(), rel=0.15)
    command("run", "study.toml", "--out", tmp_path / "again", cwd=last)
    assert (tmp_path / "again/study/v0001/nowcast.csv").read_bytes() == (last / "nowcast.csv").read_bytes()


def test_puerto_rico(mirror):
    _, error, covered = nowcasts.record()
    assert error <= 6.5 and 0.9 <= covered <= 0.98
