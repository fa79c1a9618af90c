"""A fit that misses says so first, and one that does not raises no alarm."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

from benchmarks.artificial import removals
from benchmarks.calibration.phases import alarms
from epifit.inference.misfit import misfit
from epifit.report.findings.answers import findings
from epifit.report.results import Results
from tests.support import base_counts, codes, fitted

E = "estimate"


@pytest.mark.parametrize("initial", [10, E])
def test_weekday_weights_do_not_absorb_a_wrong_population(initial):
    frame = pd.DataFrame({"date": pd.date_range("2020-03-01", periods=120), "cases": base_counts()})
    values = {"N": 1e7, "beta": E, "gamma": 0.2}
    found = fitted(frame, {"of": "recovery", "weekday": True}, parameters=values, initial={"I": initial})
    assert max(found.fit["weekday_weights"]["cases"]) < 1.1
    assert found.fit["warnings"][0]["code"] == "poor_fit"
    assert repr(found.result).startswith("Warning (poor_fit)")


def test_a_missed_peak_is_a_poor_fit_although_the_total_is_right():
    counts = np.random.default_rng(0).poisson(100 + 900 * np.exp(-((np.arange(120) - 60) ** 2) / 50))
    found = fitted(counts, parameters={"N": 1e8, "beta": E, "gamma": 0.2}, initial={"I": E})
    assert "around a peak" in found.fit["warnings"][0]["message"]


def test_the_headline_is_the_first_phase_that_the_data_identify():
    mean = np.append(np.full(25, 0.1), removals("sir", 1e6, 2, np.array([3.0, 0.8]), np.array([25]), 60))
    counts = np.random.default_rng(1).poisson(mean) + np.eye(1, 85)[0]
    values = {"N": 1e6, "beta": E, "gamma": 0.2}
    found = fitted(counts, parameters=values, initial={"I": E}, phases={"breaks": [22, 50]})
    assert found.fit["derived"]["R0"] == found.fit["phases"][0]["R0"]
    assert "in phase 2 of 3" in repr(found.result).split("estimate")[0]
    tables = {"fitted": found.result.fitted(), "simulation": found.table()}
    said = findings(Results(found.study, found.result._record, tables, found._projected[1]))
    assert "In phase 2, from day 22, R0 was" in said.answers["spread"]


def test_complete_independent_data_seldom_raise_a_warning():
    assert max(Counter(code for seed in range(120) for code in alarms(seed)).values(), default=0) <= 6


def test_a_slight_correlation_in_a_long_series_is_no_warning():
    noise = np.random.default_rng(0).normal(size=3001)
    counts = (500 + 20 * (noise[1:] + 0.06 * noise[:-1])).round()
    found = fitted(counts, {"of": "recovery"}, parameters={"N": 1e12, "beta": E, "gamma": 0.2}, initial={"I": E})
    assert "correlated_residuals" not in codes(found.fit)


@pytest.mark.parametrize("seed", range(3))
def test_no_estimate_falls_outside_its_interval(seed):
    breaks, numbers = np.arange(1, 6) * 1000 + 3, np.array([1.03, 0.97] * 3)
    counts = np.random.default_rng(seed).poisson(removals("sir", 1e10, 500, numbers, breaks, 6000))
    values = {"N": 1e10, "beta": E, "gamma": 0.2}
    found = fitted(counts, parameters=values, initial={"I": E}, phases={"breaks": breaks.tolist()}, fit={"draws": 40})
    analysis = found.analysis()
    estimates = analysis | {"peak": analysis["peak"]["value"], "peak_time": analysis["peak"]["time"]}
    assert all(low <= estimates[name] <= high for name, (low, high) in analysis["intervals"].items())
    assert np.ptp(analysis["intervals"]["peak"]) < 0.01 * estimates["peak"]


@pytest.mark.parametrize(("written", "given"), [("lambda", "lambda"), ("µ", "µ"), ("µ", "μ"), ("R₀", "R₀")])
def test_any_name_can_be_a_parameter(written, given):
    flows = {"recovery": {"from": "I", "to": "R", "rate": f"{written} * I"}}
    values = {"N": 1e5, "beta": 0.4, given: E}
    found = fitted(base_counts(), model={"name": "sir", "flows": flows}, parameters=values)
    assert found.values(given) == pytest.approx([0.2], rel=0.01)


def test_two_low_days_among_lumpy_counts_are_no_poor_fit():
    counts = np.random.default_rng(3).negative_binomial(0.8, 0.8 / (0.8 + 6), 40).astype(float)
    counts[-4:] = [3, 1, 1, 1]
    observation = fitted(counts).result._fit.density.observations[0]
    assert misfit(observation, np.linspace(counts.mean(), 1.01 * counts.mean(), 40), 0.8) is None
