"""`r0` and `bifurcations` with capacities and switches, and with an incomplete `infected:`."""

import math
import re

import pytest
from longrun_models import model, two_strains, with_births

import sojourn

INFECTION = "S -> I per capita beta * I / N"


def vaccinated(*flows, doses=3000):
    parameters = f"beta = 0.5; doses = {doses}; N = 1e6"
    return model("S, V, I, R", "I", parameters, "S = N - I; I = 20", INFECTION, "I -> R per capita 0.2", *flows)


LEAKY, DOSES, WANING = "V -> I per capita 0.39 * beta * I / N", "S -> V total up to doses", "R, V -> S per capita 1/365"


def codes(result):
    return [notice.code for notice in result.warnings]


@pytest.mark.parametrize("doses", [1, 1000, 3000, 5000, 10000, 1e7])
def test_doses_stop_when_nobody_is_left(doses):
    result = sojourn.r0(vaccinated(LEAKY, DOSES, doses=doses))
    assert result.r0 == pytest.approx(0.975, rel=1e-11) and codes(result) == ["W606"]  # it starts at 2.5
    assert result.disease_free == {"S": 0, "V": pytest.approx(1e6, rel=1e-11), "I": 0, "R": 0}
    assert result.elasticities == {"beta": pytest.approx(1), "doses": 0, "N": 0}


@pytest.mark.parametrize("doses", [1000, 2739, 2740, 4000])
def test_doses_against_waning(doses):
    share = min(365 * doses / 1e6, 1)
    assert sojourn.r0(vaccinated(LEAKY, DOSES, WANING, doses=doses)).r0 == pytest.approx(2.5 * (1 - 0.61 * share))


@pytest.mark.parametrize(
    ("flows", "left"),
    [
        (["S -> V per capita if(V < 0.6 * N, 0.01, 0)"], 0.4),
        (["S -> V total if(V < 0.6 * N, doses, 0)"], 0.4),
        (["S -> V total min(doses, 0.1 * max(0.6 * N - V, 0))"], 0.4),
    ],
)
def test_a_campaign_stops_at_its_target(flows, left):
    result = sojourn.r0(vaccinated(*flows))
    assert result.r0 == pytest.approx(2.5 * left, rel=1e-9) and result.elasticities["doses"] == 0


def test_the_path_decides_where_a_capacity_leaves_people():
    """S' = -3000 - S / 1000 empties at t = 1000 log(4 / 3)."""
    state = sojourn.r0(vaccinated(LEAKY, DOSES, "S -> R per capita 0.001")).disease_free
    assert state["V"] == pytest.approx(3e6 * math.log(4 / 3), rel=1e-7)


def test_an_overdrawn_compartment_is_no_rest():
    result = sojourn.r0(vaccinated(LEAKY, "S -> V total doses", WANING, doses=4000))
    assert result.r0 is None and codes(result) == ["W600"]


def test_a_capacity_takes_a_few_infected_at_once():
    result = sojourn.r0(with_births(INFECTION, "I -> R per capita gamma", "I -> R total up to 2"))
    assert (result.r0, result.growth_rate) == (0, -math.inf)
    flows = "S -> E per capita beta * I / N", "E -> I total up to 5", "I -> R per capita gamma"
    result = sojourn.r0(with_births(*flows, compartments="S, E, I, R", infected="E, I"))
    assert (result.r0, result.growth_rate) == pytest.approx((0.5 / 0.21, 0.29))


def test_an_elasticity_of_zero_is_zero():
    assert sojourn.r0("quarantine-ends").elasticities["N"] == 0


@pytest.mark.parametrize("mu", [0, 1e-4])
def test_a_branch_ends_with_its_piece(mu):
    vital = [f"-> S total {mu} * N", f"S, V, I, R -> per capita {mu}"] * bool(mu)
    result = sojourn.bifurcations(vaccinated(DOSES, WANING, *vital), vary={"doses": (0, 4000)}, cycles=False)
    threshold = 1e6 * (1 / 365 + mu) * (1 - (0.2 + mu) / 0.5)
    assert [(x.high, x.stable) for x in result.regimes] == [
        (pytest.approx(threshold), ("endemic",)),
        (4000, ("disease-free",)),
    ]
    (empty,) = (x for x in result.branches if not x["S"].any())
    assert empty["doses"].min() == pytest.approx(1e6 * (1 / 365 + mu))


def test_a_threshold_while_a_capacity_keeps_a_compartment_empty():
    (point,) = sojourn.bifurcations(
        vaccinated(LEAKY, DOSES, WANING, doses=9000), vary={"beta": (0.1, 1)}, cycles=False
    ).points
    assert (point.kind, point.direction, point.at["beta"]) == ("transcritical", "forward", pytest.approx(0.2 / 0.39))


def test_a_compartment_fills_past_a_kink():
    overflow = "I -> H total 0.1 * max(I - 20, 0)", "H -> R per capita 0.1"
    subject = with_births(INFECTION, "I -> R per capita gamma", *overflow, compartments="S, I, H, R")
    regimes = sojourn.bifurcations(subject, vary={"beta": (0.1, 1)}, cycles=False).regimes
    assert [(x.high, x.stable) for x in regimes] == [(pytest.approx(0.21), ("disease-free",)), (1, ("endemic",))]


def test_a_law_whose_first_compartment_is_empty():
    subject = model(
        "C, S, I, R", "I", "beta = 0.5; N = 1000", "C = N - I; I = 1", "C -> S per capita 0.01",
        "C -> I per capita beta * I / (C + S + I + R)", INFECTION, "I -> R per capita 0.2", "R -> S per capita 0.01",
    )  # fmt: skip
    regimes = sojourn.bifurcations(subject, vary={"beta": (0.1, 1)}, cycles=False).regimes
    assert [(x.high, x.stable) for x in regimes] == [(pytest.approx(0.2), ("disease-free",)), (1, ("endemic",))]


def test_a_rest_on_a_jump_is_not_denied():
    subject = with_births(INFECTION, "I -> R per capita if(I > 10, 2, 0.1)")
    text = str(sojourn.bifurcations(subject, vary={"beta": (0.05, 1)}))
    assert "the search, which was incomplete, found no stable equilibrium" in text and "\nno stable" not in text


def test_regimes_name_the_strain():
    result = sojourn.bifurcations(two_strains(), vary={"b2": (0.1, 1)}, cycles=False)
    assert [(x.high, x.present) for x in result.regimes] == [(pytest.approx(0.4), (("I1",),)), (1, (("I2",),))]
    assert "endemic with I2 only" in str(result)
    assert "endemic with I1 only, stable" in [x.get_text() for x in result.plot().axes[0].get_legend().get_texts()]


def vectors(infected, initial=""):
    return model(
        "Sh, Ih, Rh, Sv, Ev, Iv", infected, "a = 0.3", f"Sh = 10000 - Ih; Ih = 1; Sv = 50000; {initial}",
        "Sh -> Ih per capita a * 0.5 * Iv / 10000", "Ih -> Rh per capita 0.1", "Rh -> Sh per capita 0.005",
        "-> Sv total 5000", "Sv -> Ev per capita a * 0.5 * Ih / 10000", "Ev -> Iv after Fixed(10)",
        "Sv, Ev, Iv -> per capita 0.1",
    )  # fmt: skip


@pytest.mark.parametrize("initial", ["", "Ev = 10"])
@pytest.mark.parametrize(("listed", "missing"), [("Ih, Iv", "Ev"), ("Ih", "Ev, Iv"), ("Ev, Iv", "Ih")])
def test_a_carrier_that_is_not_listed(listed, missing, initial):
    whole, subject = sojourn.r0(vectors("Ih, Ev, Iv")), vectors(listed, initial)
    assert whole.r0 == pytest.approx(math.sqrt(0.15**2 * 5 / math.e / 0.01)) and "W602" not in codes(whole)
    result = sojourn.r0(subject)
    (warning,) = (x.message for x in result.warnings if x.code == "W602")
    assert f"Add {missing} to" in warning and "R0 = 2.03437" in warning
    assert result.growth_rate == pytest.approx(whole.growth_rate)
    with pytest.raises(sojourn.Error, match="passes through"):
        sojourn.solve(subject, until=5, add={"Re": "effective_r()"})
    with pytest.raises(sojourn.Error, match="passes through"):
        sojourn.sweep(subject, vary={"a": [0.2, 0.3]}, of="r0()")


def test_imports_and_other_strains_are_no_carriers():
    imported = with_births("S -> I per capita beta * I / N + 1e-4", "I -> R per capita gamma", "R -> S per capita 0.1")
    assert sojourn.solve(imported, until=5, add={"Re": "effective_r()"}).table["Re"].min() > 1
    assert "W602" not in codes(sojourn.r0(imported)) + codes(sojourn.r0(two_strains(), infected=["I2"]))


@pytest.mark.parametrize(
    ("flow", "remedy"),
    [
        ("S -> I every 30 from 30 move min(S, 10)", "Remove it"),
        ("S -> I every 30 from 30 move min(S, n)", 'model.set({"n": "0"})'),
        ("S -> R per capita gamma * (1 - n * (t > 4) / 9)", 'model.set({"n": "0"})'),
        ("S -> R per capita 0.1 * t", "Write it without `t`"),
    ],
)
def test_the_remedy_for_time_fits_the_model(flow, remedy):
    subject = with_births(INFECTION, "I -> R per capita gamma", flow, parameters="n = 3")
    with pytest.raises(sojourn.Error, match=re.escape(remedy)):
        sojourn.equilibria(subject)
    if "model.set" in remedy:
        assert sojourn.r0(subject.set(n=0)).r0 > 0
