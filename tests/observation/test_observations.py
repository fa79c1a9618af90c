import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from epifit.observation.noise import NOISES, Noise
from tests.support import fitted, sir_path

FREE = {"beta": "estimate"}
DENSITIES = {
    "normal": lambda y, m, k: stats.norm.logpdf(y, m, k),
    "lognormal": lambda y, m, k: stats.lognorm.logpdf(y, k, scale=m),
    "poisson": lambda y, m, k: stats.poisson.logpmf(y, m),
    "negative_binomial": lambda y, m, k: stats.nbinom.logpmf(y, k, k / (k + m)),
}

DENSITIES["binomial"] = DENSITIES["poisson"]  # in a deterministic fit, where the events themselves are Poisson


@pytest.mark.parametrize("name", NOISES)
def test_each_noise_agrees_with_scipy(name):
    noise, mean, pdf = NOISES[name], np.linspace(20, 400, 300), DENSITIES[name]
    y = noise.draw(np.random.default_rng(1), mean, 0.3 if name == "lognormal" else 8.0)
    dispersion = noise.fit_dispersion(y, mean, noise.fit_dispersion(y, mean, None))
    assert noise.log_likelihood(y, mean, dispersion) == pytest.approx(pdf(y, mean, dispersion).sum())
    residuals, slopes = noise.residuals(y, mean, dispersion)
    assert residuals**2 == pytest.approx(2 * (pdf(y, y, dispersion) - pdf(y, mean, dispersion)), abs=1e-7)
    assert slopes == pytest.approx((noise.residuals(y, mean + 1e-4, dispersion)[0] - residuals) / 1e-4, rel=1e-3)
    if noise.dispersion_name:
        assert dispersion == pytest.approx(
            optimize.minimize_scalar(lambda k: -pdf(y, mean, k).sum(), bounds=(0.01, 50)).x, rel=1e-3
        )


@pytest.mark.parametrize("size", [0.05, 3.0, 400.0])
def test_count_quantiles_agree_with_scipy(size):
    mean, shares = np.geomspace(1e-3, 1e8, 60), np.array([[0.01], [0.025], [0.5], [0.975]])
    expected = stats.nbinom.ppf(shares, size, size / (size + mean))
    assert NOISES["negative_binomial"].quantile(shares, mean, size).tolist() == expected.tolist()


def test_a_mean_of_zero_scores_badly_but_finitely():
    assert (
        -1e3 < fitted([3, 3, 3], {"of": "recovery", "noise": "poisson"}, initial={"I": 0}).fit["log_likelihood"] < -100
    )


def test_cases_and_deaths_together_over_uneven_intervals():
    days = np.cumsum(np.random.default_rng(0).integers(1, 5, 40))
    s, i, r = sir_path(days[-1])[:, days]
    frame = pd.DataFrame({"day": days, "total": 0.25 * (99_990 - s), "ill": i, "removed": np.diff(r, prepend=0)}).iloc[
        1:
    ]
    observe = [
        {"column": "total", "kind": "cumulative", "of": "infection", "reporting": "rho", "noise": "poisson"},
        {"column": "ill", "kind": "prevalence", "of": "I", "noise": "lognormal"},
    ]
    found = fitted(frame, observe, start=0, parameters=FREE | {"gamma": "estimate", "rho": "estimate"})
    assert found.values("beta", "gamma", "rho") == pytest.approx([0.3, 0.1, 0.25], rel=1e-4)


def test_weekday_weights_start_on_monday():
    days, weights = pd.date_range("2020-03-04", periods=90), np.array([1.3, 1.2, 1.1, 1, 1, 0.8, 0.6])
    frame = pd.DataFrame({"date": days, "cases": np.diff(sir_path(90)[2]) * weights[days.day_of_week]})
    found = fitted(frame, {"of": "recovery", "weekday": True}, parameters=FREE)
    assert found.fit["weekday_weights"]["cases"] == pytest.approx(weights, rel=1e-3)


def test_a_delay_is_a_gamma_convolution():
    events = -np.diff(sir_path(100, per_day=50)[0])
    reported = np.convolve(events, stats.gamma.cdf((np.arange(5000) + 0.5) / 50, 6.25, scale=0.8))[49:5000:50]
    found = fitted(np.diff(reported, prepend=0), {"of": "infection", "delay": {"mean": 5, "sd": 2}}, parameters=FREE)
    assert found.values("beta") == pytest.approx([0.3], rel=1e-3)
    assert found.result.fitted()["fitted"].to_numpy()[8:] == pytest.approx(np.diff(reported)[7:], rel=5e-3)


def test_bands_hold_about_95_percent_of_the_observations():
    counts = NOISES["negative_binomial"].draw(np.random.default_rng(3), np.diff(sir_path(400, 0.14)[2]), 10)
    table = fitted(counts, parameters=FREE).result.fitted()
    assert 0.93 < table["value"].between(table["lower"], table["upper"]).mean() < 0.99
    assert table["fitted"].between(table["curve_lower"], table["curve_upper"]).all()


class StudentT(Noise):
    """All that a new noise model has to write."""

    def log_density(self, y, mean, dispersion):
        return stats.t.logpdf(y, 4, mean, dispersion)

    def cdf(self, y, mean, dispersion):
        return stats.t.cdf(y, 4, mean, dispersion)

    def weights(self, mean, dispersion):
        return np.full(len(mean), np.sqrt(5 / 7) / dispersion)

    def quantile(self, share, mean, dispersion, stderr=0.0):
        return stats.t.ppf(share, 4, mean, np.hypot(dispersion, stderr))


def test_four_methods_make_a_noise_model(monkeypatch):
    monkeypatch.setitem(NOISES, "normal", StudentT())
    y = np.diff(sir_path(100)[2]) + 30 * np.random.default_rng(0).standard_t(4, 100)
    found = fitted(y, {"of": "recovery", "noise": "normal"}, parameters=FREE)

    def cost(x):
        return -stats.t.logpdf(y, 4, np.diff(sir_path(100, x[0])[2]), x[1]).sum()

    assert found.values("beta", "noise_sd") == pytest.approx(optimize.fmin(cost, [0.3, 30], disp=False), rel=1e-3)
    table = found.result.fitted()
    assert table["value"].between(table["lower"], table["upper"]).mean() > 0.9
