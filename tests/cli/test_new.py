"""What `epifit new` finds, assumes and says."""

import tomllib

import numpy as np
import pandas as pd

from tests.support import base_counts, command, daily, load, sir_path


def new(folder, content, *flags, status=0):
    (folder / "cases.csv").write_text(content)
    (folder / "cases.toml").unlink(missing_ok=True)
    done = command("new", "cases.csv", "--population", 100_000, *flags, cwd=folder, status=status)
    return done.stdout + done.stderr, None if status else tomllib.loads((folder / "cases.toml").read_text())


def test_every_assumption_is_printed_and_infections_give_one_phase(tmp_path):
    content = daily(np.random.default_rng(0).poisson(-np.diff(sir_path(120, 0.4, 0.2)[0])))
    said, _ = new(tmp_path, content)
    assert all(part in said for part in ("on leaving I", "--of infection", "100% of infections", "immune", "5 days"))
    new(tmp_path, content, "--of", "infection")
    command("fit", "cases.toml", cwd=tmp_path)
    assert len(load(tmp_path / "outputs/cases/latest/fit.json")["phases"]) == 1


def test_deaths_are_warned_of_by_run_too(tmp_path):
    assert "looks like deaths" in new(tmp_path, daily(base_counts() // 50).replace("cases", "deaths"))[0]
    assert "deaths_as_cases" in command("fit", "cases.toml", cwd=tmp_path).stderr


def test_the_day_that_labels_a_week_is_printed_and_has_a_flag(tmp_path):
    content = "week_start,cases\n2024-01-07,5\n2024-01-14,9\n2024-01-21,7\n"
    said, written = new(tmp_path, content)
    assert ("the start of its week (--week-label" in said, written["data"]["week_label"]) == (True, "start")
    assert "to 2024-01-21" in new(tmp_path, content, "--week-label", "end")[0]


def test_questions_name_their_flags(tmp_path):
    rates = daily([1.5, 2.5, 4.5]).replace("cases", "cases_per_100k")
    assert "--per 100000" in new(tmp_path, rates, status=2)[0]
    assert new(tmp_path, rates, "--per", 100_000)[1]["observe"][0]["per"] == 100_000
    weeks = "Municipio;Semana 01;Semana 02;Total\nA;1;-;1\n"
    assert "--year" in new(tmp_path, weeks, status=2)[0]
    assert "to 2023-01-14" in new(tmp_path, weeks, "--year", 2023)[0]


def test_a_line_list_is_recognised(tmp_path):
    rng = np.random.default_rng(0)
    onset = pd.date_range("2020-03-01", periods=120).repeat(base_counts())
    frame = pd.DataFrame({"id": range(len(onset)), "onset": onset, "age": rng.integers(0, 90, len(onset)), "sex": "F"})
    for table in (frame, frame.drop(columns="id"), frame.assign(weight=rng.integers(3, 99, len(onset)))):
        said, written = new(tmp_path, table.to_csv(index=False))
        assert (written["data"]["layout"], f"{len(onset):,} cases" in said) == ("line_list", True)


def test_a_linked_folder_leads_where_the_shell_would(tmp_path):
    for folder, count in ((tmp_path / "real", 5), (tmp_path, 900)):
        (folder / "data").mkdir(parents=True)
        (folder / "data" / "x.csv").write_text(daily([count] * 6))
    (tmp_path / "real" / "configs").mkdir()
    (tmp_path / "configs").symlink_to(tmp_path / "real" / "configs")
    command("new", "real/data/x.csv", "--population", 100_000, cwd=tmp_path)
    assert 'source = "../data/x.csv"' in (tmp_path / "configs" / "x.toml").read_text()
    command("clean", "configs/x.toml", cwd=tmp_path)
    assert pd.read_csv(tmp_path / "outputs/x/staging/clean.csv")["value"].sum() == 30


def test_a_window_may_begin_at_time_zero(tmp_path):
    content = "day,cases\n" + "".join(f"{day},{day * 7 % 11 + 3}\n" for day in range(-8, 20))
    said, written = new(tmp_path, content, "--from", 0)
    assert (written["data"]["from"], "from 0 to 19" in said) == (0, True)
