"""Sensitivity with signs: `endemic(X)`, elasticities and partial rank correlations."""

import math

import numpy as np
import pytest
from longrun_models import adaptive, by_age, model, sirs, two_strains, with_births
from pytest import approx
from scipy import special, stats

import sojourn
from sojourn.analysis.sobol.correlations import partial_rank_correlations
from sojourn.analysis.sobol.estimators import resamples

SIR = with_births("infection: S -> I per capita beta * I / N", "I -> R per capita gamma")
CONSTANTS = sojourn.parse("parameters:\n a = 2\n b = 3\n c = a * b\n p = 1\n none = 0\nequations:\n x' = 0")


def codes(result):
    return [notice.code for notice in result.warnings]


def level(beta, gamma=0.2, d=0.01):
    return 1000 * d * (1 / (gamma + d) - 1 / beta)


def test_endemic_is_the_closed_form():
    wanted = {"endemic(I)": level(0.5), "endemic(rate(infection))": 0.21 * level(0.5), "r0() * endemic(S / N)": 1}
    result = sojourn.solve(SIR, at=1, of=wanted)
    assert result.of == approx(wanted, rel=1e-12) and not result.warnings
    staying = sirs("after LogNormal(mean=4, sd=2)", "after Fixed(2)")
    assert sojourn.solve(staying, at=1, of="endemic(I)").of["endemic(I)"] == approx(500 * 4 / 6)


@pytest.mark.parametrize(
    ("subject", "text"),
    [(adaptive(w=0.01), "links(S, I)"), (by_age(4), "I[g1] / S"), (two_strains(), "I2 + 2 * I1")],
)
def test_endemic_is_where_a_long_run_ends(subject, text):
    at_rest, at_end = sojourn.solve(subject, at=3e4, of=[f"endemic({text})", f"final({text})"]).of.values()
    assert at_rest == approx(at_end, rel=1e-6) and at_rest > 0


@pytest.mark.parametrize(
    ("subject", "words"),
    [
        (SIR.set(beta=0.1), "no endemic equilibrium"),
        (sojourn.load("sir"), "no endemic equilibrium"),
        (sojourn.load("beds").set(beta=0.25), "unstable"),
        (sojourn.parse("compartments: I\ninfected: I\nequations:\n I' = -I * (I - 1) * (I - 2) * (I - 3)"), "several"),
        (two_strains(0.5, 0.5), "could not be settled"),
    ],
)
def test_no_silent_number(subject, words):
    result = sojourn.solve(subject, at=1, of=f"endemic({subject._core.infected[0]})")
    assert [*result.to_dict()["of"].values()] == [None]
    assert codes(result)[0] == "W644" and words in result.warnings[0].message


def test_a_search_agrees_with_the_proof():
    grid = {"beta": np.linspace(0.2, 0.45, 25), "b": np.geomspace(0.3, 30, 12)}
    searched = sojourn.sweep("beds", vary=grid, of="endemic(I)")
    assert {"W644", "W645", "W646"} <= {*codes(searched)} and "At these values" in searched.failed[0].message
    for beta, b, found in searched.table.to_numpy()[::7]:
        listed = sojourn.equilibria(sojourn.load("beds").set(beta=beta, b=b)).equilibria
        (stable,) = [x.state["I"] for x in listed if (x.kind, x.stability) == ("endemic", "stable")] or [math.nan]
        assert found == approx(stable, rel=1e-10, nan_ok=True)


def test_endemic_needs_no_end():
    assert sojourn.solve(SIR, of="endemic(I)").of == approx({"endemic(I)": level(0.5)})
    with pytest.raises(sojourn.InputError, match="no end"):
        sojourn.solve(SIR, of="endemic(I) / peak(I)")


def test_endemic_in_other_verbs():
    swept = sojourn.sweep(SIR, vary={"beta": [0.3, 0.6]}, of="endemic(I)")
    assert swept.table["endemic(I)"].tolist() == approx([level(0.3), level(0.6)]) and not swept.warnings
    compared = sojourn.scenarios(SIR, scenario={"half": "beta=beta/2"}, of="endemic(I)").to_dict()
    assert compared["outcomes"]["endemic(I)"]["half"]["difference"]["median"] == approx(level(0.25) - level(0.5))
    study = sojourn.sobol(SIR, vary={"beta": (0.4, 1), "gamma": (0.1, 0.3)}, of="endemic(I)", samples=128, seed=0)
    beta, gamma = study.indices["endemic(I)"].values()
    assert beta.prcc > 0.8 and gamma.prcc < -0.9 and not study.failed


@pytest.mark.parametrize(
    ("code", "line"),
    [
        ("E634", "solve beds --at 1 --of 'endemic(cumulative(infection))'"),
        ("E634", "solve beds --at 1 --of 'endemic(I * t)'"),
        ("E206", "solve beds --at 1 --of 'peak(I / endemic(I))'"),
        ("E206", "fit boarding-school boarding-school.csv --add 'x=endemic(I)'"),
        ("E804", "simulate beds --at 1 --of 'endemic(I)'"),
        ("E804", "simulate beds --at 1 --leap 1 --of 'endemic(I)'"),
        ("E600", "solve measles --at 1 --of 'endemic(I)'"),
        ("E352", "solve beds --at 1 --elasticities"),
    ],
)
def test_refusals(cli, code, line):
    error = cli(f"{line} --json").json["error"]
    assert error["code"] == code and (code in ("E600", "E352") or "endemic" in error["message"])


def test_a_model_keeps_its_own_endemic():
    own = sojourn.parse("parameters:\n endemic = 4\ndefine:\n endemic(x) = 3 * x\nequations:\n y' = endemic(endemic)")
    assert sojourn.solve(own, at=1, of=["endemic(2)", "final(y)"]).of == approx({"endemic(2)": 6, "final(y)": 12})


def test_elasticities_of_an_outbreak():
    subject = sojourn.load("sir").set(S=999)
    found = sojourn.solve(subject, at=500, of=["peak(I)", "final(S)", "peak_time(I)", "r0()"], elasticities=True)
    peak, left, time, r0 = found.elasticities.values()
    # With rho = gamma N / beta, the peak is 1000 - rho (1 + log(999 / rho)), and S ends at a value of Lambert's W.
    slope = 500 * math.log(999 / 500) / found.of["peak(I)"]
    assert peak == approx({"beta": slope, "gamma": -slope, "N": -slope}, abs=1e-8)
    end = -500 * special.lambertw(-999 / 500 * math.exp(-2)).real
    assert left["beta"] == approx((end - 1000) / (500 - end), abs=1e-8)
    assert time["beta"] + time["gamma"] == approx(-1, abs=1e-7)  # both rates together only scale time
    assert r0 == {"beta": 1, "gamma": -1, "N": -1} and not found.warnings and "elasticity to" in repr(found)
    assert found.to_dict()["elasticities"] == found.elasticities
    assert "elasticities" not in sojourn.solve(subject, at=1).to_dict()


def test_elasticities_of_the_endemic_state():
    found = sojourn.solve(SIR, at=1, of="endemic(I)", elasticities=True).elasticities["endemic(I)"]
    gamma = -10 * 0.2 / 0.21**2 / level(0.5)
    assert found == approx({"beta": 20 / level(0.5), "gamma": gamma, "d": 1 + gamma / 20, "N": 1}, abs=1e-8)


def test_elasticities_with_a_stay_and_a_pulse():
    subject = model(
        "A, B", "", "m = 8; s = 3; when = 2; n = 10", "A = 0", "-> A at when move n", "A -> B after Gamma(mean=m, sd=s)"
    )

    def log_left(m=8, s=3, when=2):
        return stats.gamma.logsf(12 - when, (m / s) ** 2, scale=s * s / m)

    wanted = {
        key: (log_left(**{key: x * math.exp(1e-5)}) - log_left(**{key: x * math.exp(-1e-5)})) / 2e-5
        for key, x in {"m": 8, "s": 3, "when": 2}.items()
    }
    found = sojourn.solve(subject, at=12, of="final(A)", elasticities=True)
    assert found.elasticities["final(A)"] == approx(wanted | {"n": 1}, abs=1e-6) and not found.warnings


def test_an_array_is_scaled_as_a_whole():
    found = sojourn.solve(by_age(25), at=60, of="final(I)", elasticities=True).elasticities["final(I)"]
    assert found["C"] == approx(found["q"], abs=1e-7) and abs(found["q"]) > 0.1


def test_derived_parameters_edges_and_kinks():
    texts = [
        "-a^2 * c + none",
        "1 + (1 - p) + sqrt(1 - p)^8",
        "max(a, 2) * b",
        "floor(b)",
        "none",
        "b + 1e-4 * abs(a - 2)",
    ]
    result = sojourn.solve(CONSTANTS, at=1, of=texts, elasticities=True)
    power, edge, kink, jump, zero, slight = result.elasticities.values()
    assert power == approx({"a": 3, "b": 1, "c": 1, "p": 0, "none": 0}, abs=1e-9) and edge["p"] == approx(-1, abs=1e-6)
    assert (kink["a"], kink["b"], jump["b"], zero["a"]) == (None, 1, None, None)
    assert slight["a"] == approx(0, abs=1e-4) and codes(result) == ["W647", "W647", "W647", "W648"]


def test_partial_rank_correlations_are_those_of_the_residuals():
    draw = np.random.default_rng(1)
    x = draw.random((2, 256, 3))
    x[..., 2] += x[..., 0]
    y = np.exp(3 * x[..., 0] - x[..., 1] + draw.normal(size=(2, 256)))
    y[0, 5] = np.nan
    found = partial_rank_correlations(x, y, (resamples(draw, 256), resamples(draw, 256)))
    ranks = stats.rankdata(np.column_stack([x[~np.isnan(y)], y[~np.isnan(y)]]), axis=0)
    for k, (value, (low, high)) in enumerate(found):
        others = np.column_stack([np.ones(511), np.delete(ranks[:, :3], k, axis=1)])
        left = ranks[:, [k, 3]] - others @ np.linalg.lstsq(others, ranks[:, [k, 3]])[0]
        assert value == approx(stats.pearsonr(*left.T)[0], abs=1e-12)
        assert low < value < high and high - low == approx(3.92 * (1 - value**2) / math.sqrt(511), rel=0.25)


def test_sobol_shows_signs():
    vary = {"a": (1, 2), "b": (1, 2), "p": (0, 1)}
    study = sojourn.sobol(CONSTANTS, vary=vary, of=["a / b", "a"], samples=512, seed=0)
    ratio, alone = study.to_dict()["indices"].values()
    assert ratio["a"]["prcc"] > 0.95 > -0.95 > ratio["b"]["prcc"] and abs(ratio["p"]["prcc"]) < 0.05
    assert (alone["a"]["prcc"], alone["b"]["prcc"]) == (approx(1), None) and "95% for prcc" in repr(study)
    assert [x.get_width() for x in study.plot().axes[1].patches] == [x["prcc"] for x in ratio.values()]
    given = sojourn.sobol(CONSTANTS, vary=vary, of="a / b", given="a > b", samples=512, seed=0).indices["a / b"]
    assert given["a"].prcc > 0.8 > -0.8 > given["b"].prcc
