"""The adjoint against the forward Jacobian, over the whole library."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from epifit.cases.clean.tidy import clean_table
from epifit.inference.formulation import formulate
from epifit.models.construction import build_model, library_names
from epifit.observation.noise import NOISES
from epifit.study.schema import ModelSpec
from tests.support import study

USUAL = {"N": 1e4, "beta": 0.5, "K": 50, "n": 2.2, "u": 250, "B": 20, "r": 0.08, "mu": 0.01, "gamma": 0.2, "p": 0.3}


def agree(density, rng, rtol=1e-6):
    x = density.full(density.typical, (3.0,) * len(density.observations))
    function = density.value_and_gradient()
    for _ in range(2):  # the second call finds the buffers as the first left them
        x = x + rng.normal(0, 0.05, len(x))
        (value, gradient), (expected, slopes) = function(x), density.forward_gradient(x)
        mean = density.predict(x[: density.size])[0]
        assert [value, expected] == pytest.approx(
            [density.log_likelihood(mean, density.dispersions_in(x))] * 2, rel=rtol
        )
        assert gradient == pytest.approx(slopes, rel=rtol, abs=rtol * np.abs(slopes).max())


@pytest.mark.parametrize("name", library_names())
@given(st.sampled_from(list(NOISES)), st.tuples(*[st.booleans()] * 4), st.integers(0, 99))
@settings(max_examples=12, phases=[Phase.generate])
def test_the_adjoint_agrees_with_the_jacobian(name, noise, flags, seed):
    (delay, weekday, gaps, moving), rng, model = flags, np.random.default_rng(seed), build_model(ModelSpec(name=name))
    frame = pd.DataFrame({"date": pd.date_range("2020-03-01", periods=50), "a": rng.poisson(40, 50), "b": 300})
    frame = frame.drop(index=[7, 8, 30] if gaps else [])
    seeded = (model.infected or model.compartments)[-1]
    # Once the susceptibles run out there are no infections, and a mean of zero would only amplify rounding errors.
    counted = "recovery" if model.limited_flows else model.flow_names[0]
    observe = [
        {"column": "a", "of": counted, "noise": noise, "weekday": weekday, "reporting": "rho"},
        {"column": "b", "kind": "prevalence", "of": " + ".join(model.compartments[-2:]), "reporting": "rho / 2"},
    ]
    made = study(
        model={"name": name},
        parameters={one: {"start": USUAL.get(one, 0.1)} for one in [*model.parameters, "rho"]},
        initial={seeded: {"start": 60}},
        observe=[observe[0] | ({"delay": {"mean": 3, "sd": 2}} if delay else {}), observe[1]],
        phases={"breaks": [20.3], "parameter": model.parameters[0]},
    )
    agree(formulate(made, clean_table(made, frame)).with_breaks([20.3], 7.0 if moving else None), rng)


@pytest.mark.parametrize(
    "formula",
    ["exp(log(a) / 2) * sqrt(b)", "a**b * abs(-b) + tanh(a) / 9", "min(a, b) * cos(b) + max(a, b) * sin(a)", "a * x"],
)
def test_formulas_covariates_and_hidden_counts(formula):
    frame = pd.DataFrame({"day": np.arange(30) + 1, "cases": ["<5"] * 5 + [9] * 25, "x": np.linspace(1, 2, 30)})
    values = {"beta": f"({formula}) + 0 * b * x", "a": {"start": 0.3}, "b": {"start": 0.6, "min": -1}}
    observe = {"column": "cases", "of": "recovery", "reporting": "a"}
    made = study(
        parameters=values, inputs={"x": {"column": "x"}}, observe=observe, phases={"breaks": [12], "parameter": "a"}
    )
    agree(formulate(made, clean_table(made, frame)), np.random.default_rng(0))


def test_a_stiff_problem_falls_back_on_the_jacobian():
    values = {"N": 1e5, "beta": {"start": 0.3}, "sigma": 1e6, "gamma": 0.1}
    made = study(model={"name": "seir"}, parameters=values, observe={"of": "recovery"})
    agree(formulate(made, clean_table(made, pd.DataFrame({"day": [10, 20], "cases": 9}))), np.random.default_rng(0))
