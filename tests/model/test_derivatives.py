"""Derivatives of the functions of a duration, against mpmath at 60 digits."""

import functools
import math

import mpmath as mp
import pytest
from longrun_models import evaluated, model

import sojourn
from sojourn.engine.functions import compile_function
from sojourn.longrun.clocks import clock_node
from sojourn.longrun.formulas import text
from sojourn.longrun.rewriting import jacobian
from sojourn.longrun.tape import value_of
from sojourn.model.calculus import derivative
from sojourn.model.expr import Expr, make, name, num

X = name("x")


@pytest.fixture(autouse=True)
def digits():
    with mp.workdps(60):
        yield


def dist(family, **given):
    return Expr("dist", [name(x) if isinstance(x, str) else num(x) for x in given.values()], (family, tuple(given)))


def gamma(shape, scale):
    return lambda x: mp.gammainc(shape, x / scale, regularized=True)


def beta(a, b, low, high):
    """A Pearson duration of type I, by its moments, and its survival function."""
    size = a + b
    moments = {
        "mean": low + (high - low) * a / size,
        "sd": (high - low) * (a * b / (size + 1)) ** 0.5 / size,
        "skewness": 2 * (b - a) * (size + 1) ** 0.5 / ((size + 2) * (a * b) ** 0.5),
        "kurtosis": 3 + 6 * ((a - b) ** 2 * (size + 1) - a * b * (size + 2)) / (a * b * (size + 2) * (size + 3)),
    }

    def left(x):
        return mp.betainc(b, a, 0, (high - x) / mp.mpf(high - low), regularized=True)

    return dist("Pearson", **moments), lambda x: left(x) / left(max(low, 0))


def student(x):
    """Nine degrees of freedom about 5, with an sd of 2."""
    t = (x - 5) / (2 * mp.sqrt(mp.mpf(7) / 9))
    return 0.5 - t * mp.gamma(5) * mp.hyp2f1(0.5, 5, 1.5, -t * t / 9) / (mp.sqrt(9 * mp.pi) * mp.gamma(4.5))


SURVIVAL = [
    (dist("Exponential", mean=4), lambda x: mp.exp(-x / 4)),
    (dist("Gamma", shape=2, scale=3), gamma(2, 3)),
    (dist("Erlang", shape=3, scale=2), gamma(3, 2)),
    (dist("Gamma", shape=0.5, scale=3), gamma(0.5, 3)),
    (dist("Gamma", shape=40.5, scale=0.125), gamma(40.5, 0.125)),
    (dist("LogNormal", meanlog=1, sdlog=0.5), lambda x: mp.ncdf(2 * (1 - mp.log(x)))),
    (dist("Weibull", shape=2.5, scale=6), lambda x: mp.exp(-((x / 6) ** 2.5))),
    (dist("Uniform", low=0, high=12), lambda x: 1 - x / 12),
    (dist("PowerLaw", mean=8, sd=8 / 2**0.5), lambda x: (1 - x / 24) ** 2),
    (dist("Kumaraswamy", a=2, b=3.5, high=12), lambda x: (1 - (x / 12) ** 2) ** 3.5),
    beta(3, 2.5, 0, 12),
    beta(4, 6, -2, 12),
    (dist("Pearson", mean=5, sd=2, skewness=0, kurtosis=3), lambda x: mp.ncdf((5 - x) / 2) / mp.ncdf(2.5)),
    (dist("Pearson", mean=5, sd=2, skewness=0, kurtosis=4.2), lambda x: student(x) / student(mp.mpf(0))),
]


def by_order(root, most=3):
    return [root := derivative(root, "x") for _ in range(most)]


@pytest.mark.parametrize(("duration", "survival"), SURVIVAL, ids=[str(x) for x, _ in SURVIVAL])
def test_three_derivatives_in_the_age_and_the_share(duration, survival):
    roots = [x for op in ("hazard", "survival", "state_rate") for x in by_order(make(op, duration, X))]
    compiled = compile_function(roots, ["x"])
    for age in (1e-4, 0.7, 3.1, 5.9, 11.5):
        logs = [*mp.diffs(lambda x: -mp.log(survival(x)), mp.mpf(age), 4)]
        left, *falls = mp.diffs(survival, mp.mpf(age), 3)
        found = [value_of(root, {"x": age}) for root in roots[:6]]
        assert found == pytest.approx([*map(float, logs[2:] + falls)], rel=1e-8, abs=1e-17)
        assert compiled([age])[:6] == pytest.approx(found, rel=1e-9, abs=1e-17)
        if left < 0.999:  # the rate in terms of the share: d/du = (1 / S') d/dx
            (h1, h2, h3), (s1, s2, s3) = logs[2:], falls
            second = (h2 * s1 - h1 * s2) / s1**3
            third = (h3 * s1 - h1 * s3) / s1**4 - 3 * s2 * second / s1**2
            found = [value_of(root, {"x": float(left)}) for root in roots[6:]]
            assert found == pytest.approx([*map(float, (h1 / s1, second, third))], rel=1e-8, abs=1e-17)


@pytest.mark.parametrize("age", [0, 1e-290, 1e-12])
def test_at_the_start_of_the_support(age):
    def slopes(duration):
        return [value_of(root, {"x": age}) for root in by_order(make("hazard", duration, X))]

    assert slopes(dist("Gamma", shape=2, scale=1)) == pytest.approx([1, -2, 6], 1e-10)  # x / (1 + x)
    assert slopes(dist("Gamma", shape=3, scale=1)) == pytest.approx([0, 1, -3], abs=1e-10)
    assert slopes(dist("Weibull", shape=2, scale=2)) == pytest.approx([0.5, 0, 0], abs=1e-14)
    assert slopes(dist("LogNormal", meanlog=0, sdlog=1)) == pytest.approx([0, 0, 0], abs=1e-99)


def test_outside_the_support():
    uniform = dist("Uniform", low=2, high=4)
    assert [value_of(derivative(make("survival", uniform, X), "x"), {"x": x}) for x in (1, 3, 5)] == [0, -0.5, 0]
    assert value_of(derivative(make("state_rate", uniform, X), "x"), {"x": 1.5}) == 0


def test_a_force_that_is_a_hazard_has_its_whole_slope_at_zero():
    flows = "S -> I per capita beta * hazard(Gamma(shape=2, scale=1), I)", "I -> S per capita 1"
    assert sojourn.r0(model("S, I", "I", "beta = 3", "S = 1 - I; I = 0.01", *flows)).r0 == pytest.approx(3, 1e-12)


@pytest.mark.parametrize(
    ("rate", "limit"),
    [
        ("hazard(Gamma(shape=1.05, scale=9), I)", 0),
        ("hazard(Weibull(shape=1.5, scale=9), I)", 0),
        ("hazard(LogNormal(mean=2, sd=1), I)", 0),
        ("hazard(Gamma(shape=2, scale=1), I) / I", 1),
        ("hazard(Weibull(shape=3, scale=1), I) / I^2", 3),
        ("state_rate(Gamma(shape=2, scale=9), S / (S + I))", 0),
        ("state_rate(Uniform(low=1, high=9), I)", math.inf),
        ("0.1 / I", math.inf),
        ("state_rate(Gamma(shape=1, scale=0.5), I)", 2),
        ("state_rate(Weibull(shape=1, scale=0.5), I)", 2),
        ("state_rate(Gamma(shape=3.5, scale=0.5), I)", 2),
        ("state_rate(Gamma(shape=0.5, scale=0.5), I)", 2),
        ("state_rate(Weibull(shape=2, scale=5), I)", math.inf),
        ("state_rate(Weibull(shape=0.8, scale=5), I)", 0),
        ("state_rate(LogNormal(mean=5, sd=2), I)", 0),
    ],
)
def test_r0_where_a_slope_is_infinite_at_zero(rate, limit):
    flows = "S -> I per capita beta * I", f"I -> S per capita 1 + {rate}"
    subject = model("S, I", "I", "beta = 6", "S = 1 - I; I = 0.01", *flows)
    result = sojourn.r0(subject)
    assert (result.r0, result.growth_rate) == pytest.approx((6 / (1 + limit), 5 - limit), 1e-10)


def mixed(root, names):
    return functools.reduce(lambda x, key: jacobian([x], [key])[0], names, root)


@pytest.mark.parametrize(
    "duration",
    [*(x for x, _ in SURVIVAL), *(dist(x, mean=5, sd=2) for x in ("Gamma", "Weibull", "LogNormal"))],
    ids=str,
)
def test_the_formula_of_a_slope(duration):
    slope = derivative(make("hazard", duration, X), "x")
    assert evaluated(text(slope), x=3.1) == pytest.approx(value_of(slope, {"x": 3.1}), 1e-11)


@pytest.mark.parametrize("h", [0, 1e-9, 0.3, 40])
@pytest.mark.parametrize("names", ["h", "hh", "hhh"])
def test_of_a_clocks_rate_at_rest(h, names):
    root = mixed(clock_node(0, name("h"), [dist("Gamma", mean="m", shape=2.5)]), names)
    right = mp.diff(lambda h, m: h / mp.expm1(2.5 * mp.log1p(h * m / 2.5)), (h or 1e-30, 4), [*map(names.count, "hm")])
    assert value_of(root, {"h": h, "m": 4}) == pytest.approx(float(right), 1e-8)
