"""`residual`, and the functions of a duration inside models, in each verb that varies their arguments."""

import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import integrate, optimize, stats

import sojourn

CASES = pd.DataFrame({"day": [0, 3, 6, 9, 12], "cases": [5, 40, 20, 2, 0]})


def gamma(mean, sd):
    return stats.gamma((mean / sd) ** 2, scale=sd * sd / mean)


def time_left(peer):
    """By quadrature, at each row."""
    beyond = [integrate.quad(peer.sf, age, np.inf)[0] for age in CASES.day]
    return np.convolve(CASES.cases, beyond)[:5] / np.convolve(CASES.cases, peer.sf(CASES.day))[:5]


def test_the_table():
    peer, table = gamma(8, 4), sojourn.residual(CASES, duration="Gamma(mean=8, sd=4)").table
    left = time_left(peer)
    assert list(table.residual) == approx(left)
    assert list(table.rate) == approx((1 + np.diff(left)[[0, 1, 2, 3, 3]] / 3) / left)
    leaving, there = (np.convolve(CASES.cases, f(CASES.day))[:5] for f in (peer.pdf, peer.sf))
    assert list(table.hazard) == approx(leaving / there)


def test_an_exponential_has_one_rate(cli):
    CASES.to_csv("c.csv", index=False)
    answer = cli("residual c.csv --duration 'Exponential(mean=5)' --plot r.png --json").json
    assert (answer["table"]["rate"] + answer["table"]["hazard"], answer["warnings"]) == (approx([0.2] * 10), [])


def test_what_cannot_be_trusted_is_said():
    fixed = sojourn.residual(CASES, duration="Fixed(2)")
    assert fixed.table.hazard.isna().all()
    assert [notice.code for notice in fixed.warnings] == ["W730"] * 2
    gap = sojourn.residual(CASES.replace(20, np.nan), duration="Gamma(mean=8, sd=4)")
    assert (list(gap.table.t), gap.warnings[0].code) == ([0, 3, 9, 12], "W411")


@pytest.mark.parametrize(
    "data, duration, code",
    [
        (CASES[:1], "Fixed(8)", "E721"),
        (CASES.replace(20, -1), "Fixed(8)", "E421"),
        (CASES, "Gamma(mean=8, sd=-1)", "E700"),
    ],
)
def test_bad_input(data, duration, code):
    with pytest.raises(sojourn.InputError, match=code):
        sojourn.residual(data, duration=duration)


def left_by_residual_rate(sd):
    """The integral of (m' + 1) / m, with m linear between rows."""
    m = time_left(gamma(8, sd))
    exponents = (1 + 3 / np.diff(m)) * np.diff(np.log(m))
    return np.exp(-np.cumsum(exponents))


AGES = np.array([3, 6, 9, 12])
D = "Gamma(mean=8, sd=sd)"
RATES = {
    f'per capita residual_rate("c.csv", "cases", {D})': left_by_residual_rate,
    f"per capita hazard({D}, t)": lambda sd: gamma(8, sd).sf(AGES),
    f"total hazard({D}, t) * survival({D}, t)": lambda sd: gamma(8, sd).sf(AGES),
    "per capita state_rate(PowerLaw(mean=8, sd=sd), A)": lambda sd: stats.beta.sf(
        AGES, 1, power := 2 / (64 / sd**2 - 1), scale=8 * (1 + power)
    ),
}


@pytest.mark.parametrize("rate", RATES)
def test_in_a_model(rate):
    exact = RATES[rate]
    text = f"compartments: A\nparameters:\n sd = 5 in [4.7, 7.5]\n z = 0\ninitial:\n A = 1\nflows:\n A -> {rate}\n"
    model = sojourn.parse(text + "observe:\n y ~ Normal(mean=A, sd=0.001)", files={"c.csv": CASES})
    assert list(sojourn.solve(model, at=AGES).table.A) == approx(exact(5), rel=1e-6)
    sds = np.linspace(5, 7, 9)
    finals = [exact(sd)[-1] for sd in sds]
    assert list(sojourn.sweep(model, vary={"sd": sds}, until=12, of="final(A)").table["final(A)"]) == approx(finals)
    study = sojourn.sobol(model, vary={"sd": (5, 7), "z": (0, 1)}, until=12, of="final(A)", samples=256, seed=0)
    assert study.mean["final(A)"] == approx(integrate.simpson(finals, x=sds) / 2, rel=1e-3)
    assert study.indices["final(A)"]["sd"].total == approx(1, abs=0.03)
    fitted = sojourn.fit(model, pd.DataFrame({"t": AGES, "y": exact(6.2)}), starts=3, seed=0)
    assert fitted.to_dict()["estimates"]["sd"]["value"] == approx(6.2, rel=1e-4)


@pytest.mark.parametrize("sd", [8 / math.sqrt(3), 4.62, 5, 6, 7, 7.9, 8])
@pytest.mark.parametrize("r0", [1.335, 10])
def test_the_power_law_wave(sd, r0):
    model = sojourn.load("power-law").set(sd=sd, R0=r0)
    s0, i0, top = (model.parameters[key] for key in ("s0", "i0", "i_star"))
    run = sojourn.solve(model, at=[3000], of="peak(I)").to_dict()
    assert run["of"]["peak(I)"] == approx(top)
    # With u = log(s0 / s), prevalence is known in u, and du/dt = R0 eta i.
    end = optimize.brentq(lambda u: i0 - s0 * math.expm1(-u) - u / r0, math.log(s0 * r0), 50, xtol=1e-15)
    assert run["table"]["S"] == approx([s0 * math.exp(-end)])
    if sd == 8:
        assert run["emptied"] == {}
        return
    xi = (64 / sd**2 - 1) / 2

    def smooth_part(v):
        return (1 / r0 - s0 * math.exp(-end) * (math.expm1(v) / v if v else 1)) ** (xi - 1)

    integral = integrate.quad(smooth_part, 0, end, weight="alg", wvar=(xi - 1, 0), limit=200)[0]
    assert run["emptied"]["I"] == approx(8 * (1 + xi) * integral / (r0 * top**xi))
