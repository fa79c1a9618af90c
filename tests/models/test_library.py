"""Properties of every library model, and the analysis of users' own."""

import numpy as np
import pytest

import epifit
from benchmarks.outcomes import of
from epifit.models.construction import build_model, library_names
from epifit.study.schema import ModelSpec
from tests.support import fitted, outcome, study

RANGES = {"beta": (0.03, 0.8), "N": (1000, 1000), "B": (20, 50), "K": (2, 20), "n": (2, 3), "u": (2, 20), "p": (0, 0.8)}
RANGES |= {"efficacy": (0.3, 1), "r": (0.001, 0.005), "mu": (0.02, 0.05), "delta": (0, 0.03), "omega": (0.02, 0.1)}


def random_case(name, seed):
    model, rng = build_model(ModelSpec(name=name)), np.random.default_rng([seed, len(name)])
    values = {p: rng.uniform(*RANGES.get(p, (0.08, 0.3))) for p in model.parameters}
    return model, {"model": {"name": name}, "parameters": values, "simulate": {"until": 3000, "every": 5}}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", library_names())
def test_long_paths(name, seed):
    model, tables = random_case(name, seed)
    found = outcome(initial={model.infected[-1]: 20}, **tables)
    states = found.table()[list(model.compartments)].to_numpy()
    assert states.min() >= 0
    if name not in ("sir_open", "exponential", "logistic"):
        assert states @ ~np.isin(model.compartments, model.not_people) == pytest.approx(1000, rel=1e-8)
    stable = [one for one in found.analysis()["equilibria"] if one["stable"]]
    if len(stable) == 1:
        slowest = max(real for real, _ in stable[0]["eigenvalues"])
        longer = study(initial={model.infected[-1]: 20}, **tables | {"simulate": {"until": 3000 - 30 / slowest}})
        assert epifit.simulate(longer).iloc[-1][list(model.compartments)].tolist() == pytest.approx(
            list(stable[0]["state"].values()), abs=1e-4
        )


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("name", [name for name in library_names() if name not in ("si", "exponential", "logistic")])
def test_a_small_infection_dies_away_exactly_when_Rc_is_below_one(name, seed):
    model, tables = random_case(name, seed)
    if "season" in model.parameters:  # rates that change in time have no equilibrium to start from
        births = {"vector_birth": {"to": "Sv", "rate": "mu_v * m * N"}}
        tables["model"] |= {"flows": births, "fractions": []}
    seeds = dict.fromkeys(model.infectious, 1e-9)
    found = outcome(initial=seeds, **tables).analysis()
    free = found["equilibria"][0]
    assert free["kind"] == "disease_free"
    until = {"until": 30 if len(model.infected) < 3 and not model.not_people else 60, "every": 1}
    level = epifit.simulate(study(initial=free["state"] | seeds, **tables | {"simulate": until}))[list(seeds)].sum(
        axis=1
    )
    assert (level.iloc[-1] < level.iloc[-2]) == (found["Rc"] < 1)


def test_closed_forms():
    for name, column, exact in (
        ("exponential", "X", lambda t: 10 * np.exp(0.2 * t)),
        ("logistic", "X", lambda t: 1000 / (1 + 99 * np.exp(-0.2 * t))),
        ("sis", "I", lambda t: 750 / (1 + 149 * np.exp(-1.5 * t))),
    ):
        assert of(name).table()[column].to_numpy() == pytest.approx(
            exact(of(name).table()["time"].to_numpy()), rel=1e-7
        )
    basic = 0.001 * 10 / (0.01 * 0.26)
    assert of("sir_open").analysis()["R0"] == pytest.approx(basic)
    assert of("sir_open").rest("I")[0] == pytest.approx(0.01 * (basic - 1) / 0.001)
    assert sum(of("sir_open").rest("SIR")) == pytest.approx(10 / 0.01 - 0.05 * (basic - 1) / 0.001)
    assert of("sird").analysis()["R0"] == pytest.approx(0.35 / 0.11)
    both = of("eyam_vaccination").analysis("both_low")
    assert both["Rc"] == pytest.approx(both["R0"] * 0.028 * (1 - 0.0125) / (0.028 + 0.015))
    assert of("seir_vaccination").analysis("newborns: p = 0.6")["Rc"] == pytest.approx(4.8534 * 0.4, rel=1e-4)
    vital = of("sir_vital")
    assert (vital.stable()["type"], of("classifier").stable()["type"]) == ("focus", "focus")
    assert vital.analysis()["period"] == pytest.approx(2 * np.pi / 0.19821, rel=1e-4)
    assert vital.analysis()["herd_immunity"] == pytest.approx(1 - 1 / 4.9505, rel=1e-4)
    assert of("sir").analysis()["doubling_time"] == pytest.approx(np.log(2) / 0.2325)


def test_more_vaccination_delays_and_lowers_the_later_peaks():
    later = [
        of("seir_vaccination").table(scenario=s).query("time > 30")
        for s in ("baseline", "newborns: p = 0.3", "newborns: p = 0.6")
    ]
    assert np.all(np.diff([path["I"].max() for path in later]) < 0)
    assert np.all(np.diff([path["I"].idxmax() for path in later]) > 0)


@pytest.mark.parametrize("example", [1, 2, 3])
def test_small_outbreaks_grow_only_above_the_threshold(example):
    found = of(f"threshold_{example}")
    names = [f"first_cases: I_0 = {v:g}" for v in found.study.scenarios["first_cases"].sweep["I_0"]] + ["baseline"]
    assert [found.analysis(name)["peak"]["time"] > 0 for name in names] == [False, False, True, True]
    start, n = found.values("R_start", "n")
    assert found.analysis()["R0"] == 0
    assert found.analysis()["infected_by_one"] == pytest.approx(start / (10**n + 1))


def test_the_exact_extinction_probability_is_the_default():
    assert of("threshold_1").values("q") == pytest.approx([0.1 / (0.005 * 99)])


def own(compartments, infected, flows, parameters, initial, **more):
    flows = {f"f{k}": {"from": a, "to": b, "rate": rate} for k, (a, b, rate) in enumerate(flows)}
    model = {"compartments": compartments, "infected": infected, "flows": flows, **more}
    return outcome(model=model, parameters=parameters, initial=initial, simulate={"until": 100}).analysis()


def test_two_strains_have_the_larger_number_and_one_winner():
    flows = [("S", "A", "a * S * A / N"), ("S", "B", "b * S * B / N"), ("A", "S", "g * A"), ("B", "S", "g * B")]
    found = own(["S", "A", "B"], ["A", "B"], flows, {"N": 100, "a": 0.2, "b": 0.4, "g": 0.1}, {"A": 1, "B": 1})
    assert found["R0"] == pytest.approx(4)
    ends = {tuple(round(v) for v in one["state"].values()): one["stable"] for one in found["equilibria"]}
    assert ends == {(100, 0, 0): False, (50, 50, 0): False, (25, 0, 75): True}


def test_stages_add_up_and_a_line_of_equilibria_is_undecided():
    flows = [("S", "A", "S * (a * A + b * B) / N"), ("A", "B", "A / 2"), ("B", "R", "B / 5")]
    found = own(["S", "A", "B", "R"], ["A", "B"], flows, {"N": 100, "a": 0.5, "b": 0.2}, {"A": 1})
    assert found["R0"] == pytest.approx(0.5 * 2 + 0.2 * 5)
    assert [(one["type"], one["isolated"]) for one in found["equilibria"]] == [("undecided", False)]
    assert found["critical_level"] is None
    assert found["undefined"]["critical_level"] == "the model has no control"


def test_predators_and_prey_have_a_centre_and_a_saddle():
    flows = [(None, "x", "x"), ("x", "y", "x * y / 10"), ("y", None, "y")]
    found = own(["x", "y"], [], flows, {}, {"x": 12, "y": 5}, rest=False)
    assert [one["type"] for one in found["equilibria"]] == ["saddle", "centre"]
    assert found["period"] == pytest.approx(2 * np.pi)
    assert found["R0"] is None


@pytest.mark.parametrize("births", ["g * M", "g * (Sv + Iv)"])
def test_mosquitoes_and_humans(births):
    """Ross and Macdonald's model, whose R0 from host to host is a^2 b c M / (H r g)."""
    flows = {
        "infection": {"from": "Sh", "to": "Ih", "rate": "a * b * Iv * Sh / H"},
        "recovery": {"from": "Ih", "to": "Sh", "rate": "r * Ih"},
        "mosquito_infection": {"from": "Sv", "to": "Iv", "rate": "a * c * Sv * Ih / H"},
        "mosquito_birth": {"to": "Sv", "rate": births},
        "death_Sv": {"from": "Sv", "rate": "g * Sv"},
        "death_Iv": {"from": "Iv", "rate": "g * Iv"},
    }
    model = {"compartments": ["Sh", "Ih", "Sv", "Iv"], "infected": ["Ih", "Iv"], "rest": False, "flows": flows}
    values = {"H": 10_000, "M": 20_000, "a": 0.3, "b": 0.2, "c": 0.5, "r": 0.05, "g": 0.1}
    tables = {"model": model, "initial": {"Sh": 9990, "Ih": 10, "Sv": "M"}, "simulate": {"until": 270}}
    truth = outcome(parameters=values, **tables)
    assert truth.analysis()["R0"] ** 2 == pytest.approx(3.6)
    assert truth.stable()["state"]["Ih"] == pytest.approx(10_000 * 2.6 / (3.6 + 1.5))
    counts = np.random.default_rng(0).poisson(truth.table()["infection"][1:])
    found = fitted(counts, {"of": "infection"}, parameters=values | {"a": "estimate", "r": "estimate"}, **tables)
    assert found.values("a", "r") == pytest.approx([0.3, 0.05], rel=0.03)
