"""What the numbers in a column stand for: marks, codes, ranges, rates and windows."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import epifit
from epifit import InputError
from tests.support import base_counts, codes, daily, fitted, read, sir_path

FREE = {"parameters": {"beta": "estimate", "gamma": 0.2}}
DAYS = pd.date_range("2020-03-04", periods=120)


def changes(cleaned):
    return {change["code"] for change in cleaned.record["changes"]}


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("mark", ",.")
@pytest.mark.parametrize("noise", ["poisson", "normal"])
def test_counts_are_whole_numbers(separator, mark, noise):
    cells = [800, 950, f'"1{mark}100"', f'"1{mark}250"', 1400]
    content = f"date{separator}cases\n" + "".join(f"2020-03-0{k + 1}{separator}{v}\n" for k, v in enumerate(cells))
    cleaned = read(content, {"noise": noise})
    assert (cleaned.table["value"].sum(), changes(cleaned)) == (5500, {"thousands"})


def test_three_decimals_among_numbers_of_their_size_are_decimals():
    values = [100, 100.143, 101.286, 103, 104.571]
    assert read(daily(values), {"noise": "normal"}).table["value"].tolist() == values


@pytest.mark.parametrize("code", [-99, -1, -9999, -5])
@pytest.mark.parametrize("kind", ["incidence", "prevalence"])
def test_a_repeated_negative_value_is_a_code(code, kind):
    values = [code, 6, code, 8, code, 12, 9, code, 7]
    cleaned = read(daily(values), {"kind": kind})
    assert cleaned.table["value"].tolist() == [6, 8, 12, 9, 7]
    assert f"has {code} in 4 cell" in cleaned.record["warnings"][0]["message"]


def test_codes_can_be_named_or_denied():
    assert read(daily([5, 9999, 7, "x"]), missing=[9999, "x"]).table["value"].tolist() == [5, 7]
    assert read(daily([9, -2, 9, -2, 9, -2]), missing=[]).table["value"].sum() == 21
    assert read(daily([9, -1, 9, -2, 9, -1, 9, -4, 9, -1])).table["value"].sum() == 36


@pytest.mark.parametrize("noise", ["poisson", "negative_binomial"])
def test_hidden_counts_are_scored_as_a_range(noise):
    counts = base_counts()
    frame = pd.DataFrame({"date": DAYS, "cases": ["<5" if count < 5 else str(count) for count in counts]})
    found = fitted(frame, {"of": "recovery", "noise": noise}, **FREE)

    def cost(beta):
        mean, k = np.diff(sir_path(120, beta, 0.2)[2]), found.values("dispersion")[0] if noise != "poisson" else 0
        law = stats.nbinom(k, k / (k + mean)) if k else stats.poisson(mean)
        return -np.where(counts < 5, law.logcdf(4), law.logpmf(counts)).sum()

    best = optimize.minimize_scalar(cost, bounds=(0.39, 0.41), options={"xatol": 1e-9})
    assert (counts < 5).sum() > 10
    assert found.fit["log_likelihood"] == pytest.approx(-best.fun, abs=1e-3)
    assert found.values("beta") == pytest.approx([best.x], rel=1e-5)
    assert codes(found.fit) == {"chance_matters"}  # ten first cases, taken as known


def test_ranges_add_up_and_leave_out_a_zero_that_is_shown():
    table = read(daily([0, "<5", "≤ 9", "1-4", 20, 30, 40]), clean={"weekly": True}).table
    assert table[["at_least", "at_most"]].to_numpy().tolist() == [[93, 107]]


@pytest.mark.parametrize(
    "heading", ["cases_per_100k", "percent_positive", "Inzidenz", "tasa", "casos x 100.000", "new_cases_smoothed"]
)
def test_rates_and_means_are_a_question(heading):
    content = daily([1.5, 2.25, 4.1]).replace("cases", heading)
    with pytest.raises(InputError, match=r"observe\.(per = 100000|mean_over = 7)"):
        read(content)
    assert len(read(content, {"per": False}).table) == 3


def test_decimals_under_a_plain_heading_get_a_warning():
    assert codes(read(daily([1.5, 2.25, 4.1])).record) == {"not_whole"}
    assert codes(read(daily([1, 2, 4]).replace("cases", "cases per day")).record) == set()


@pytest.mark.parametrize(
    ("keys", "factor", "window"),
    [({"per": 1000}, 0.01, 1), ({"mean_over": 7}, 1 / 7, 7), ({"sum_over": 14, "per": 1000}, 0.01, 14)],
)
def test_rates_and_windows_are_fitted_as_the_counts_behind_them(keys, factor, window):
    values = pd.Series(base_counts()).rolling(window).sum() * factor
    frame = pd.DataFrame({"date": DAYS, "value": values}).dropna()
    found = fitted(frame, {"of": "recovery", **keys}, start="2020-03-04", **FREE)
    assert found.cases["value"].tolist() == base_counts()[120 % window :].reshape(-1, window).sum(axis=1).tolist()
    assert found.values("R0") == pytest.approx([2], rel=0.005)


def test_deaths_without_a_share_reported_get_a_warning():
    content = daily([1, 2, 4]).replace("cases", "Defunciones")
    assert codes(read(content).record) == {"deaths_as_cases"}
    assert codes(read(content, {"reporting": 0.01}).record) == set()


@pytest.mark.parametrize("name", ["cases", "01", "=cases"])
def test_a_clean_table_survives_a_csv(name):
    counts = (base_counts() * np.array([1.3, 1.2, 1.1, 1, 1, 0.8, 0.6])[DAYS.day_of_week]).round()
    counts[60] *= 20
    frame = pd.DataFrame({"date": DAYS, "people": 100_000, name: [v if v > 4 else "<5" for v in counts]})
    parameters = FREE["parameters"] | {"N": {"column": "people"}}
    made = fitted(frame, {"column": name, "of": "recovery", "weekday": True}, parameters=parameters)
    again = epifit.fit(made.study, pd.read_csv(io.StringIO(made.cases.to_csv(index=False))))
    assert again.to_dict() == made.fit
    assert (again.to_dict()["phases"][0]["start"], "spike" in codes(made.fit)) == ("2020-03-04", True)
    assert again.fitted()["start"].iloc[0] == DAYS[0]
