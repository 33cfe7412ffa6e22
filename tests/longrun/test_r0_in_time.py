"""R0 at a given time, and the warnings of an R0 at rest that says nothing of the outbreak."""

import datetime
import math
from pathlib import Path

import pytest
from longrun_models import evaluated, model, raw, two_strains
from scipy import stats
from scipy.integrate import quad, solve_ivp

import sojourn

near = pytest.approx


def codes(result):
    return [x.code for x in result.warnings]


def sir(*flows, force="beta * I / N", parameters="", more=""):
    return model(
        "S, I, R", "I", f"beta = 0.5; gamma = 0.25; N = 1000; {parameters}", "S = N - I; I = 1",
        f"infection: S -> I per capita {force}", "I -> R per capita gamma", *flows, more=more,
    )  # fmt: skip


def refusal(*arguments, **options):
    with pytest.raises(sojourn.Error) as caught:
        sojourn.r0(*arguments, **options)
    return caught.value


def test_an_outbreak_that_comes_before_the_state_settles():
    assert codes(sojourn.r0("distancing")) == ["W606"]
    assert sojourn.r0("distancing", at=0).r0 == near(0.5 / 0.26, 1e-12)
    assert sojourn.r0("distancing", at=30).r0 == near(0.5 / 0.26 * math.exp(-0.3), 1e-10)
    assert "W606" in codes(sojourn.solve("distancing", until=9, of="r0()"))
    (notice,) = sojourn.sweep("distancing", vary={"beta": [0.005, 0.05, 0.5]}, of="r0()").warnings
    assert notice.code == "W606" and "2 of the runs" in notice.message
    assert "W606" in codes(
        sojourn.sobol("distancing", vary={"beta": (0.04, 0.1)}, of="beta + r0()", samples=64, seed=0)
    )


def test_the_warning_goes_both_ways_and_only_across_one():
    immune = sojourn.parse(sir("R -> S per capita 0.01").text.replace("S = N - I", "S = 100\nR = N - S - I"))
    assert "can grow later" in sojourn.r0(immune).warnings[0].message
    assert not sojourn.r0(immune.set(beta=5)).warnings and not sojourn.r0(sir().set(beta=0.25)).warnings
    head = "infected: I\ninitial:\n S = 1\n I = 0.01"
    assert "W606" in codes(sojourn.r0(raw("b = 2", "S' = 0.1 - S - b * S * I", "I' = b * S * I - I", head=head)))


def test_a_season():
    seasonal = sir(force="beta * (1 + a * cos(2 * pi * t / 365)) * I / N", parameters="a = 0.8")
    result, wave = sojourn.r0(seasonal, at=100, threshold="a"), math.cos(200 * math.pi / 365)
    assert (result.r0, result.at, result.warnings) == (near(2 + 1.6 * wave, 1e-12), 100, ())
    assert result.growth_rate == near(0.25 + 0.4 * wave)
    assert evaluated(result.formula, beta=1, gamma=2, a=0.1) == near((1 + 0.1 * wave) / 2)
    assert result.elasticities == near({"beta": 1, "gamma": -1, "N": 0, "a": 0.8 * wave / (1 + 0.8 * wave)}, abs=1e-7)
    assert result.threshold.value == near(-0.5 / wave) == evaluated(result.threshold.formula, beta=0.5, gamma=0.25)
    error = refusal(sir(force="beta * (1 + a * cos(t^2)) * I / N", parameters="a = 0.8"))
    assert error.code == "E600" and "other side of 1" in error.remedy and "--at" in error.remedy


@pytest.mark.parametrize(("time", "right"), [(0, 2), (20, 0.8), (49.9, 0.8), (50, 2)])
def test_a_lockdown(time, right):
    assert sojourn.r0(sir(force="beta * (1 - 0.6 * during(20, 50)) * I / N"), at=time).r0 == near(right, 1e-12)


def test_the_formulas_take_the_branch_of_that_time():
    subject = sir(force="beta * if(t > start, c, 1) * I / N", parameters="start = 10; c = 0.3")
    result = sojourn.r0(subject, at=20, threshold="c")
    assert (result.formula, result.threshold.formula) == ("beta * c / gamma", "gamma / beta")


def test_pulses_of_vaccination():
    pulsed = sir("S -> R at 10, 20 move p * S", "R -> S per capita w", parameters="p = 0.3; w = 0.02")

    def r0(p=0.3, w=0.02):
        return 2 * (1 - (1 - (1 - p) * (1 - p * math.exp(-10 * w))) * math.exp(-5 * w))

    result = sojourn.r0(pulsed, at=25, threshold="p")
    assert result.r0 == near(r0(), 1e-11) and not result.warnings
    assert evaluated(result.formula, beta=0.5, gamma=0.25, N=1000, S=result.disease_free["S"]) == near(r0())
    assert result.elasticities["p"] == near((r0(p=0.300003) - r0(p=0.299997)) / 2e-5 / r0(), abs=2e-7)
    assert result.elasticities["w"] == near((r0(w=0.0200002) - r0(w=0.0199998)) / 2e-5 / r0(), abs=2e-7)
    assert r0(p=result.threshold.value) == near(1, 1e-9) and result.threshold.spreads == "below"
    assert sojourn.r0(pulsed, at=10).r0 == near(1.4) and "other side of 1" in refusal(pulsed).remedy


def test_no_formula_for_a_threshold_that_moves_the_state():
    subject = sir("S -> R per capita gamma / 25")
    found = sojourn.r0(subject, at=30, threshold="gamma").threshold
    assert 0.5 * math.exp(-1.2 * found.value) == near(found.value, 1e-9) and found.formula is None


def test_seasonal_births_against_scipy():
    subject = sir("-> S total 20 * (1 + sin(t / 5))", "S, I, R -> per capita 0.01 + (S + I + R) / 1e5")
    (s,) = solve_ivp(
        lambda t, s: 20 * (1 + math.sin(t / 5)) - (0.01 + s / 1e5) * s, (0, 77), [1000], "DOP853", rtol=1e-12
    ).y[:, -1]
    assert sojourn.r0(subject, at=77).r0 == near(0.5 * s / 1000 / (0.26 + s / 1e5), 1e-9)


def test_immunity_that_lasts_a_set_time():
    subject = sir("S -> R total v * during(0, 10)", "R -> S after LogNormal(median=20, sdlog=0.5)", parameters="v = 40")
    immune = 40 * quad(stats.lognorm(0.5, scale=20).sf, 15, 25)[0]
    result = sojourn.r0(subject, at=25)
    assert result.r0 == near(2 * (1 - immune / 1000), 1e-7)
    assert result.elasticities["v"] == near(-immune / (1000 - immune), abs=1e-4)


def test_seeds_are_left_out_and_other_pulses_of_the_infected_warn():
    result = sojourn.r0(sir("S -> I at 5 move 100", "-> I total during(0, 8)"), at=10)
    assert result.r0 == near(2) and not result.warnings
    assert codes(sojourn.r0(sir("-> I total during(0, 8)"), at=3)) == ["W600"]
    assert codes(sojourn.r0(sir("I -> R every 7 from 7 move I / 2"), at=10)) == ["W607"]


def test_rates_that_remember():
    force = "beta * if(cumulative(jab) > 100, 3, 1) * (1 - latch(I > 5, I < 1)) * I / N"
    subject = sir("jab: S -> R total 10", force=force)
    assert [sojourn.r0(subject, at=time).r0 for time in (5, 20)] == near([1.9, 4.8])


def test_a_series_and_a_date(cli):
    Path("m.csv").write_text("t,contact\n0,1\n10,0.5\n")
    subject = sir(force='beta * series("m.csv", "contact") * I / N', more="time: days from 2020-02-24")
    result = sojourn.r0(subject, at=datetime.date(2020, 3, 1))
    assert result.r0 == near(1.4) == evaluated(result.formula, beta=0.5, gamma=0.25) and "2020-03-01" in repr(result)
    assert "m.csv" in refusal(subject, at=11).message and refusal(subject, at="2020-02-01").code == "E350"
    Path("m.epi").write_text(subject.text)
    assert cli("r0 m.epi --at 2020-03-01 --json").json["at"] == 6


def test_a_strain_that_invades_during_the_first_wave():
    def change(_, y):
        return [0.01 - (0.4 * y[1] + 0.01) * y[0], (0.4 * y[0] - 0.2) * y[1]]

    s = solve_ivp(change, (0, 40), [0.999, 1e-3], "DOP853", rtol=1e-12, atol=1e-15).y[0, -1]
    assert sojourn.r0(two_strains(), infected="I2", at=40).r0 == near(3 * s, 1e-9)
