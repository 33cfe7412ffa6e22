"""Stays and delays are typeset as integrals and as values at an earlier time."""

import pytest

import sojourn

MODEL = """compartments: S, I
parameters:
  mu = 0.1
  tau = 2
define:
  f(age) = exp(-age)
initial:
  I = 1
flows:
  birth: -> I  total 3
"""


@pytest.mark.parametrize(
    ("flows", "expected"),
    [
        ("I -> S total lag(mu * I * t, tau)", r"\mu \, I\left(t - \tau\right) \, \left(t - \tau\right)"),
        (
            "I -> S total lag(I, Gamma(mean=2, sd=1))",
            r"\int_{0}^{\infty} f_{\mathrm{lag}}(a) \, I\left(t - a\right)",
        ),
        ("I -> S after Gamma(mean=2, sd=1)\n  I -> per capita mu", r"\exp\left(-\mu \, a\right) \, da"),
        ("I -> S after Gamma(mean=2, sd=1) speed S", r"\left(\int_{t - a}^{t} S(u) \, du\right)"),
        ("-> S total weighted(I, f)", r"b_{I}(t) &= 3 + I(0) \, \delta(t)"),
        ("-> S total weighted(I, f)\n  -> I at 3 move 1", r"\operatorname{weighted}\left(I, f\right)"),
    ],
)
def test_latex(flows, expected):
    assert expected in sojourn.equations(sojourn.parse(f"{MODEL}  {flows}\n")).latex
