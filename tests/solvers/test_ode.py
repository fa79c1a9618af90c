from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import epifit
from epifit.cases.clean.tidy import clean_table
from epifit.inference.formulation import formulate
from epifit.models.construction import build_model
from epifit.solvers.ode import solution as ode
from epifit.solvers.schedule import Schedule, Tangents
from epifit.study.schema import ModelSpec
from tests.support import outcome, study

FORMS = [
    "{p} * {a}",
    "{p} * {a} * {b} / 100",
    "{p} * {a} / (1 + {b} / 50)",
    "{p} * {a} * (1 + sin(t) / 2)",
    "{p} * {a} * exp(-{b} / 99)",
]


def random_model(seed):
    rng, names = np.random.default_rng(seed), ["S", "I", "E", "gamma"]
    flows = {}
    for k in range(6):
        a, b = rng.choice(names, 2, replace=False)
        flows[f"f{k}"] = {"from": a, "to": b, "rate": rng.choice(FORMS).format(p=f"k{k}", a=a, b=b)}
    model = build_model(ModelSpec.model_validate({"compartments": names, "flows": flows}))
    return model, Schedule(rng.uniform(5, 100, 4), np.array([0, 3.3, 7.1]), rng.uniform(0.05, 1, (3, 6)))


def by_scipy(model, schedule, times):
    state, path = schedule.initial, []
    for begin, end, values in zip(schedule.edges, [*schedule.edges[1:], times[-1]], schedule.values, strict=True):
        found = solve_ivp(
            lambda t, y, v=values: model.stoichiometry @ model.rates(y, v, t),
            (begin, end),
            state,
            "LSODA",
            rtol=1e-12,
            atol=1e-14,
            dense_output=True,
        )
        path.append(found.sol(times[(times > begin) & (times <= end)]))
        state = found.y[:, -1]
    return np.hstack(path)


@pytest.mark.parametrize(("seed", "stiff"), [(0, False), (1, False), (2, False), (3, False), (0, True)])
def test_solution_and_jacobian_on_random_models(seed, stiff, monkeypatch):
    model, schedule = random_model(seed)
    fallbacks, fallback = [], ode.solve_stiff
    monkeypatch.setattr(ode, "solve_stiff", lambda *given: fallbacks.append(1) or fallback(*given))
    if stiff:
        schedule = replace(schedule, values=schedule.values * [1e6, 1, 1, 1, 1, 1])
    rng, times = np.random.default_rng(seed), np.linspace(0.5, 12, 24)
    ways = Tangents(
        rng.normal(size=(3, 4)),
        rng.normal(size=(3, 3)) * [[0], [1], [1]],
        np.tile(np.arange(3), (3, 1)),
        rng.normal(size=(3, 3, 6)) * schedule.values[:, None],
    )
    found = ode.solve(model, schedule, times, model.compartments, ways)
    assert bool(fallbacks) == stiff
    assert found[:, 0] == pytest.approx(by_scipy(model, schedule, times), rel=1e-6, abs=1e-9)
    for j in range(3):
        up, down = (
            by_scipy(
                model,
                Schedule(
                    schedule.initial + h * ways.initial[j],
                    schedule.edges + h * ways.edges[:, j],
                    schedule.values + h * ways.values[:, j],
                ),
                times,
            )
            for h in (1e-4, -1e-4)
        )
        assert found[:, 1 + j] == pytest.approx((up - down) / 2e-4, rel=1e-5, abs=1e-4)


def test_the_fits_jacobian_with_every_kind_of_unknown():
    frame = pd.DataFrame(
        {"date": pd.date_range("2020-03-01", periods=60), "cases": 5, "beds": 7, "doses": np.arange(60) * 90}
    )
    made = study(
        model={"name": "sir_mass_vaccination"},
        parameters={"N": "estimate", "R0": "estimate", "beta": "R0 * gamma", "gamma": "estimate", "rho": "estimate"},
        initial={"I": "estimate"},
        inputs={"u": {"column": "doses"}},
        observe=[
            {"column": "cases", "of": "infection", "reporting": "rho", "weekday": True, "delay": {"mean": 4, "sd": 2}},
            {"column": "beds", "kind": "prevalence", "of": "I + R"},
        ],
        phases={"breaks": [20], "parameter": "R0"},
    )
    density = formulate(made, clean_table(made, frame)).with_breaks([20.4], 7.0)
    theta = density.space.transform.scaled(np.array([1e5, 0.2, 0.4, 30, 2.5, 20.4, 1.6, *np.linspace(-0.3, 0.3, 6)]))
    nudged = [(density.predict(theta + h)[0] - density.predict(theta - h)[0]) / 2e-4 for h in 1e-4 * np.eye(len(theta))]
    assert density.predict(theta)[1:] == pytest.approx(np.array(nudged), rel=1e-4, abs=1e-2)


def test_vaccination_stops_when_no_one_is_left():
    parameters = {"beta": 0.3, "gamma": 0.1, "u": 300}
    path = outcome(model={"name": "sir_mass_vaccination"}, parameters=parameters, initial={"S": 1000, "I": 10}).table()
    assert path["S"].min() == path["S"].iloc[-1] == 0
    assert path[list("SIRV")].sum(axis=1).to_numpy() == pytest.approx(1010)


def test_a_model_that_explodes_fails_cleanly():
    model = {"compartments": ["X"], "flows": {"growth": {"to": "X", "rate": "X**2"}}}
    with pytest.raises(epifit.NumericalError, match="grows without limit"):
        outcome(model=model, parameters={}, initial={"X": 1}, simulate={"until": 5}).table()
