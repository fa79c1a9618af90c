"""What the data cannot tell, and the warnings that say so."""

import numpy as np
import pandas as pd
import pytest

import epifit
from benchmarks.artificial import noisy
from benchmarks.outcomes import of
from tests.support import codes, fitted, sir_path

E = "estimate"


def counts(days=100, dispersion=20, lag_one=0.0, share=1.0, **values):
    return noisy(np.random.default_rng(5), share * np.diff(sir_path(days, **values)[2]), dispersion, lag_one)


def message(found, code):
    return " ".join(warning["message"] for warning in found.fit["warnings"] if warning["code"] == code)


def test_a_sound_fit_has_no_warning():
    found = fitted(counts(people=10**7, first=1000), parameters={"beta": E, "gamma": E, "N": 1e7}, initial={"I": 1000})
    assert codes(found.fit) == set()
    assert found.fit["derived"]["R0"]["lower"] < 3 < found.fit["derived"]["R0"]["upper"]


@pytest.mark.parametrize("method", ["least_squares", "nelder_mead"])
def test_a_tiny_beta_is_no_harder(method):
    model, values = {"name": "sir", "transmission": "density"}, {"N": 1.4e9, "beta": E, "gamma": 0.1}
    found = fitted([40, 60, 90, 135, 200], model=model, parameters=values, initial={"I": E}, fit={"method": method})
    assert found.values("beta")[0] * 1.4e9 - 0.1 == pytest.approx(np.log(1.5), rel=0.01)
    assert found.fit["parameters"]["beta"]["identified"]


@pytest.mark.parametrize("intervals", ["auto", "wald", "bootstrap"])
@pytest.mark.parametrize("exact", [True, False])
def test_pure_growth_fixes_neither_beta_nor_gamma(intervals, exact):
    data = np.diff(sir_path(20, people=1e8, first=100)[2]) if exact else counts(20, people=1e8, first=100)
    found = fitted(
        data, parameters={"N": 1e8, "beta": E, "gamma": E}, initial={"I": E}, fit={"intervals": intervals, "draws": 40}
    )
    basic = found.fit["derived"]["R0"]
    assert (basic["identified"], basic["upper"], found.fit["parameters"]["gamma"]["lower"]) == (False, None, None)
    assert not found.fit["parameters"]["beta"]["identified"]
    assert "beta, gamma" in message(found, "not_identified")
    assert "Fix gamma" in message(found, "not_identified")
    assert found.analysis()["intervals"] == {}


def test_the_population_and_the_share_reported_trade_off():
    found = fitted(
        counts(share=0.5),
        {"of": "recovery", "reporting": "rho"},
        parameters={"N": E, "beta": E, "rho": E},
        initial={"I": E},
    )
    verdicts = {name: estimate["identified"] for name, estimate in found.fit["parameters"].items()}
    assert (verdicts["N"], verdicts["rho"], verdicts["beta"]) == (False, False, True)
    assert np.prod(found.values("N", "rho")) == pytest.approx(50_000, rel=0.1)
    assert "N, rho" in message(found, "not_identified")


def test_peru_with_the_share_reported_free():
    found = of("peru_hepatitis", "parameters.reported_share=estimate")
    assert not found.fit["parameters"]["reported_share"]["identified"]
    assert "reported_share" in message(found, "not_identified")


def test_running_totals_fitted_as_levels():
    assert codes(of("eyam").fit) == {"running_total", "chance_matters"}
    found = fitted(
        100_000 - sir_path(100)[0, 1:],
        {"kind": "prevalence", "of": "I", "noise": "normal"},
        parameters={"beta": E, "gamma": E},
    )
    assert found.values("R0")[0] > 50
    assert "R0 far too high" in message(found, "running_total")


def test_a_phase_after_the_data_spoils_no_other_interval():
    found = fitted(counts(), parameters={"beta": E}, phases={"breaks": [150]})
    first, late = (found.fit["parameters"][f"beta_{k}"] for k in (1, 2))
    assert message(found, "no_effect").startswith("beta_2 has no effect")
    assert (late["identified"], late["lower"], late["upper"]) == (False, None, None)
    assert first == pytest.approx(fitted(counts(), parameters={"beta": E}).fit["parameters"]["beta"], rel=1e-3)


def test_an_estimate_at_its_bound():
    found = fitted(counts(), parameters={"beta": {"max": 0.28}})
    assert found.values("beta") == pytest.approx([0.28])
    assert "at_bound" in codes(found.fit)
    assert found.fit["parameters"]["beta"]["upper"] is None


def test_correlated_residuals_widen_the_default_interval():
    auto, wald = (
        fitted(counts(lag_one=0.7), parameters={"beta": E}, fit={"intervals": how}) for how in ("auto", "wald")
    )
    assert auto.fit["parameters"]["beta"]["stderr"] > 1.5 * wald.fit["parameters"]["beta"]["stderr"]
    assert "were widened" in message(auto, "correlated_residuals")
    assert "too narrow" in message(wald, "correlated_residuals")


def test_overdispersion_and_a_flat_series():
    assert "overdispersion" in codes(
        fitted(counts(), {"of": "recovery", "noise": "poisson"}, parameters={"beta": E}).fit
    )
    flat = np.random.default_rng(2).poisson(50, 60)
    assert "no_better_than_constant" in codes(fitted(flat, parameters={"beta": E}, initial={"I": E}).fit)


def test_starts_that_disagree():
    model = {"compartments": ["X"], "rest": False, "flows": {"wave": {"to": "X", "rate": "50 + 40 * sin(w * t)"}}}
    data = np.random.default_rng(0).poisson(50 + 40 * np.sin(0.9 * (np.arange(200) + 0.5)))
    assert "starts_disagree" in codes(
        fitted(data, {"of": "wave"}, model=model, parameters={"w": {"start": 0.9}}, initial={"X": 0}).fit
    )


def test_trials_that_explode_are_rejected_and_the_fit_goes_on():
    model = {"compartments": ["X"], "rest": False, "flows": {"growth": {"to": "X", "rate": "a * X**2"}}}
    data = 1 / (1 - 0.045 * np.arange(1, 21))
    found = fitted(
        data, {"kind": "prevalence", "of": "X", "noise": "normal"}, model=model, parameters={"a": E}, initial={"X": 1}
    )
    assert found.values("a") == pytest.approx([0.045], rel=1e-5)


def test_the_three_kinds_of_interval_agree_where_the_data_are_rich():
    made = [
        fitted(counts(), parameters={"beta": E}, initial={"I": E}, fit={"intervals": how})
        for how in ("wald", "profile", "bootstrap")
    ]
    widths = [one.fit["derived"]["R0"]["upper"] - one.fit["derived"]["R0"]["lower"] for one in made]
    assert widths[1:] == pytest.approx(widths[:1] * 2, rel=0.15)
    peaks = [np.ptp(one.analysis()["intervals"]["peak"]) for one in made]
    assert peaks[2] == pytest.approx(peaks[0], rel=0.2)


def test_data_that_cannot_be_fitted():
    with pytest.raises(epifit.NumericalError, match="Every value in the data is zero"):
        fitted([0] * 20, parameters={"beta": E}).values("beta")
    with pytest.raises(epifit.InputError, match="too few"):
        fitted([4, 5], parameters={"beta": E, "gamma": E}, initial={"I": E}).values("beta")
    with pytest.raises(epifit.InputError, match="No one is infected"):
        fitted(counts(), parameters={"beta": E}, initial={}).values("beta")


def test_a_share_out_of_range_in_an_early_phase_is_the_one_named():
    values = {"N": 1e5, "beta": 0.5, "gamma": 0.1, "mu": 0.01, "doses": [0.9, 0.2], "p": "2 * doses"}
    tables = {"model": {"name": "sir_vaccination"}, "parameters": values, "phases": {"breaks": [10]}}
    with pytest.raises(epifit.InputError, match=r"p = 1\.8 is out of range"):
        fitted(counts(), **tables).values("beta")


def test_a_rival_optimum_is_inside_the_interval():
    """Seen from day 41 only, fast recovery and slow recovery can give the same fall."""
    frame = pd.DataFrame({"day": np.arange(41, 121), "cases": -np.diff(sir_path(120)[0])[40:]})
    frame["cases"] = noisy(np.random.default_rng(0), frame["cases"].to_numpy(), 20)
    found = fitted(frame, {"of": "infection"}, start=0, parameters={"beta": E, "gamma": E}, initial={"I": E})
    basic = found.fit["derived"]["R0"]
    assert basic["lower"] < 3 < 8 < basic["upper"]
    assert not basic["identified"]
    assert "Fix gamma" in message(found, "not_identified")


def test_more_cases_than_people():
    assert "exceeds_population" in codes(fitted(counts(), parameters={"N": 1000, "beta": E}).fit)


def test_poisson_counts_set_only_a_lower_limit_on_the_dispersion():
    found = fitted(np.diff(sir_path(100)[2]).round(), parameters={"beta": E}).fit
    assert found["parameters"]["dispersion"]["upper"] is None
    assert found["parameters"]["dispersion"]["lower"] > 1000
    assert found["derived"]["Rt_end"]["value"] == pytest.approx(3 * sir_path(100)[0, -1] / 1e5, rel=1e-3)


def test_exponential_decay():
    data, values = 900 * np.exp(-0.1 * np.arange(1, 30)), {"parameters": {"r": E}, "initial": {"X": E}}
    found = fitted(data, {"kind": "prevalence", "of": "X"}, model={"name": "exponential"}, **values)
    assert found.values("r") == pytest.approx([-0.1], rel=1e-3)
