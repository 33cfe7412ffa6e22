"""Stability where a stay holds many oscillations, against the characteristic equation of SIRS with births."""

import numpy as np
import pytest
from generate import SEEDS
from longrun_models import endemic, model

import sojourn

MU = 0.02
IMMUNITY = {  # with the Laplace transform at mean 1
    "Fixed(w)": lambda s: np.exp(-s),
    "Uniform(low=0.95 * w, high=1.05 * w)": lambda s: np.exp(-s) * np.sinh(0.05 * s) / (0.05 * s),
    "Gamma(mean=w, sd=0.021 * w)": lambda s: (1 + s * 0.021**2) ** (-1 / 0.021**2),
    "Gamma(mean=w, sd=0.3 * w)": lambda s: (1 + s * 0.3**2) ** (-1 / 0.3**2),
}


def sirs(stay, b, g, w):
    flows = f"-> S total {MU}", f"S, I, R -> per capita {MU}", "S -> I per capita b * I", f"I -> R per capita {g}"
    return model("S, I, R", "I", f"b = {b}; w = {w}", "S = 0.999; I = 0.001", *flows, f"R -> S after {stay}")


def rightmost(stay, b, g, w):
    """By Newton's method from all along the imaginary axis."""

    def immune(z):
        return g * (1 - IMMUNITY[stay]((z + MU) * w)) / (z + MU)

    def equation(z):
        return z + b * (1 - (g + MU) / b) / (1 + immune(0)) * (1 + immune(z))

    z = 1j * np.linspace(0.05, 60, 20_000)
    with np.errstate(all="ignore"):
        for _ in range(30):
            z = z - equation(z) * 2e-7 / (equation(z + 1e-7) - equation(z - 1e-7))
        z = z[abs(equation(z)) < 1e-9]
    return z[z.real.argmax()]


def check(*setting):
    (found,), root = endemic(sojourn.equilibria(sirs(*setting))), rightmost(*setting)
    assert found.stability == ("unstable" if root.real > 0 else "stable")
    if root.real > 0:
        assert found.eigenvalues[0] == pytest.approx(complex(root.real, abs(root.imag)), rel=1e-7)


@pytest.mark.parametrize("setting", [(600, 73, 40), (900, 52, 50), (260, 17, 0.3), (260, 17, 90)])
def test_a_fixed_immunity_of_decades(setting):
    check("Fixed(w)", *setting)


@pytest.mark.parametrize("seed", SEEDS)
def test_random_settings(seed):
    draw = np.random.default_rng(seed)
    g = round(draw.uniform(10, 70), 1)
    check([*IMMUNITY][seed % 4], round(g * draw.uniform(1.5, 15)), g, round(10 ** draw.uniform(-0.5, 1.7), 2))


def test_what_is_too_fast_to_follow_has_no_label():
    setting = "Fixed(w)", 30_000, 5000, 60
    result = sojourn.equilibria(sirs(*setting))
    assert rightmost(*setting).real > 0
    assert endemic(result)[0].stability is None and "W611" in [x.code for x in result.warnings]


def test_a_diagram_claims_no_stability_that_it_cannot_show():
    result = sojourn.bifurcations(sirs("Fixed(w)", 600, 73, 40), vary={"w": (40, 70)}, cycles=False)
    assert not any(regime.stable for regime in result.regimes) and "W614" in [x.code for x in result.warnings]


def test_the_first_hopf_point():
    first = sojourn.bifurcations(sirs("Fixed(w)", 260, 17, 1), vary={"w": (0.1, 5)}, cycles=False).points[0]
    root = rightmost("Fixed(w)", 260, 17, first.at["w"])
    assert (root.real, 2 * np.pi / abs(root.imag)) == pytest.approx((0, first.period), abs=1e-7)
