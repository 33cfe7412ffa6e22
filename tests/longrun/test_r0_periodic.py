"""R0 under periodic forcing."""

import math

import numpy as np
import pytest
from cycle_models import PULSED, SEASONAL, SIS, parsed, pulsed_r0
from models import codes, failure
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import sojourn

WAVE = "(1 + a * cos(2 * pi * t / 10))"


def test_with_one_stage_it_is_that_of_the_mean():
    result = sojourn.r0(parsed(SIS, cut="0.6 * (mod(t, 8) < 2)"), threshold="beta")
    assert (result.r0, result.growth_rate, result.period) == pytest.approx((1.7, 0.14, 8), 1e-9)
    assert (result.threshold.value, result.threshold.spreads) == (pytest.approx(0.2 / 0.85), "above")
    assert (result.elasticities, result.disease_free, codes(result)) == ({"beta": 1}, {"S": 1000, "I": 0}, [])


def test_with_a_latent_stage_it_is_not():
    def radius(number):
        def changes(t, z):
            new = 12.5 * (1 + 0.8 * math.cos(2 * math.pi * t)) / number
            return (np.array([[-6.02, new], [6, -12.02]]) @ z.reshape(2, 2)).ravel()

        end = solve_ivp(changes, (0, 1), np.eye(2).ravel(), "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
        return abs(np.linalg.eigvals(end.reshape(2, 2))).max()

    model = parsed(SEASONAL, beta=12.5, delta=0.8, alpha=6, gamma=12)
    result = sojourn.r0(model)
    assert (result.r0, result.growth_rate) == pytest.approx(
        (brentq(lambda x: radius(x) - 1, 0.5, 2), math.log(radius(1))), 1e-8
    )
    assert result.r0 < 1 < sojourn.r0(model.set(delta=0)).r0


def test_pulse_vaccination():
    result = sojourn.r0(parsed(PULSED), threshold="p")
    assert result.r0 == pytest.approx(pulsed_r0(), 1e-9)
    assert pulsed_r0(p=result.threshold.value) == pytest.approx(1, 1e-9)
    for key, value in {"beta": 3, "p": 0.5, "T": 2}.items():
        slope = math.log(pulsed_r0(**{key: value * (1 + 1e-5)}) / pulsed_r0(**{key: value * (1 - 1e-5)})) / 2e-5
        assert result.elasticities[key] == pytest.approx(slope, abs=2e-6)


def test_a_pulse_that_removes_the_infected_counts():
    result = sojourn.r0(parsed(SIS + "  I -> S  every 7 from 7 move I / 2\n"))
    assert result.r0 == pytest.approx(0.4 / (0.2 + math.log(2) / 7), 1e-9)


def by_fourier(transform, a):
    """The next-generation operator on Fourier modes (Bacaër, Bull. Math. Biol. 69, 2007)."""
    modes = np.arange(-30, 31)
    forcing = np.eye(61) + a / 2 * (np.eye(61, k=1) + np.eye(61, k=-1))
    return abs(np.linalg.eigvals(forcing * transform(2j * np.pi * modes / 10))).max()


@pytest.mark.parametrize(
    ("compartments", "flows", "transform"),
    [
        (
            "E, I",
            f"S -> E  per capita {WAVE} * I\n  E -> I  after Fixed(3)\n  I ->  per capita 1",
            lambda s: np.exp(-3 * s) / (1 + s),
        ),
        ("I", f"S -> I  per capita {WAVE} * lag(I, 3)\n  I ->  per capita 1", lambda s: np.exp(-3 * s) / (1 + s)),
        ("I", f"S -> I  per capita {WAVE} * weighted(I, g)", lambda s: 1 / (1 + s) ** 2),
    ],
    ids=["stay", "lag", "renewal"],
)
def test_stays_lags_and_profiles(compartments, flows, transform):
    text = f"compartments: S, {compartments}\ninfected: {compartments}\nparameters:\n  a = 0.9\n"
    result = sojourn.r0(parsed(f"{text}define:\n  g(x) = x * exp(-x)\ninitial:\n  S = 1\nflows:\n  {flows}\n"))
    assert result.r0 == pytest.approx(by_fourier(transform, 0.9), 1e-6)
    assert result.elasticities["a"] == pytest.approx(
        math.log(by_fourier(transform, 0.9009) / by_fourier(transform, 0.8991)) / 2e-3, abs=2e-4
    )


def test_imports_leave_no_r0():
    result = sojourn.r0("measles")
    assert (result.r0, codes(result)) == (None, ["W600"])
    assert sojourn.r0(sojourn.load("measles").set(visitors=0)).r0 > 10


def test_a_growing_population_leaves_no_r0():
    result = sojourn.r0(parsed(SIS + "  -> S  total 0.01 * S\n", cut="0.5 * cos(t)"))
    assert (result.r0, codes(result)) == (None, ["W600"])


def test_a_parameter_that_would_part_two_periods_has_no_elasticity():
    result = sojourn.r0(parsed(PULSED.replace("beta * I", "beta * (1 + 0.3 * cos(pi * t)) * I")))
    assert (result.elasticities["T"], result.elasticities["beta"], codes(result)) == (None, 1, ["W605"])


def test_refusals():
    assert failure(sojourn.r0, parsed(PULSED), at=1, period=2).code == "E611"
    assert failure(sojourn.r0, parsed(SIS), period=2).code == "E611"
    assert failure(sojourn.r0, parsed(SIS, cut="during(1, 2)")).code == "E600"
    assert failure(sojourn.r0, parsed(SIS + "  I -> S  total up to 1\n", cut="0.5 * cos(t)")).code == "E356"


def test_it_is_a_summary():
    table = sojourn.sweep(parsed(PULSED), vary={"T": [1, 3], "p": [0.2, 0.7]}, of="r0()").table
    assert [*table["r0()"]] == pytest.approx([pulsed_r0(T=x, p=y) for x in (1, 3) for y in (0.2, 0.7)], 1e-9)


def test_it_has_no_matrices(cli, tmp_path):
    (tmp_path / "m.epi").write_text(PULSED)
    found = cli("r0 m.epi --json").json
    assert (found["period"], found["matrices"], found["direction"], found["formula"]) == (2, None, None, None)
    assert cli("r0 m.epi --plot r0.png").status == 0
