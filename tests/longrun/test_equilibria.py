import itertools
import math
import random
import time

import numpy as np
import pytest
from longrun_models import adaptive, by_age, endemic, evaluated, model, raw, sirs, two_strains, with_births
from models import codes, failure, near, sir
from scipy import optimize, special

import sojourn

INFECTION, RECOVERY = "S -> I per capita beta * I / N", "I -> R per capita gamma"


def scaled(rate, **values):
    return sojourn.load("nonlinear-recovery").set({"K(x)": rate}, **values)


def lambert(eps, rho, b):
    return [-special.lambertw(-b * eps * math.exp(-b * eps / rho), k).real / b - eps / rho for k in (0, -1)]


ROWS = {
    "1": lambda eps, rho, a, b: [eps * (1 - 1 / rho)],
    "1/(a+b*x)": lambda eps, rho, a, b: [eps / rho * (a * rho - 1) / (1 - b * eps)],
    "a-x": lambda eps, rho, a, b: sorted(np.roots([1, eps / rho - a, eps * (1 - a / rho)])),
    "exp(-b*x)": lambda eps, rho, a, b: lambert(eps, rho, b),
    "x^(-1/2)": lambda eps, rho, a, b: sorted(np.roots([1, -eps, eps / rho]) ** 2),
    "x": lambda eps, rho, a, b: [eps * (math.sqrt(1 / eps + 1 / (4 * rho**2)) - 1 / (2 * rho))],
}


@pytest.mark.parametrize("rate", ROWS)
def test_the_table_of_recovery_rates(rate):
    result = sojourn.equilibria(scaled(rate, rho=50), symbolic=True)
    assert result.complete and [x.state["I"] for x in endemic(result)] == near(ROWS[rate](0.1, 50, 1, 2), 1e-11)
    other = {"eps": 0.07, "rho": 90, "a": 1.3, "b": 1.7}
    formulas = [x["state"]["I"] for x in result.solutions if x["kind"] == "endemic"]
    assert sorted(evaluated(x, **other) for x in formulas) == near(ROWS[rate](**other), 1e-10)


def test_beds_and_its_conditions():
    result, values = sojourn.equilibria("beds", symbolic=True), sojourn.load("beds").parameters
    assert [(x.stability, x.type) for x in result.equilibria] == [
        ("stable", "node"),
        ("unstable", "saddle"),
        ("stable", "focus"),
    ]
    for one in result.equilibria:
        assert all(evaluated(x, **values, **one.state) > 0 for x in result.stable_if) == (one.stability == "stable")
    assert r"\frac" in result.latex


@pytest.mark.parametrize("size", [3, 4, 5])
def test_routh_hurwitz_agrees_with_eigenvalues(size):
    chain = [f"x{k}' = x{k + 1}" for k in range(size - 1)]
    last = f"x{size - 1}' = " + "".join(f"- a{k} * x{k}" for k in range(size))
    conditions = sojourn.equilibria(
        raw(";".join(f"a{k} = 1" for k in range(size)), *chain, last), symbolic=True
    ).stable_if
    verdicts = set()
    for weights in np.poly([-1] * size)[:0:-1] * np.random.default_rng(1).lognormal(0, 0.9, (25, size)):
        stable = np.roots([1, *weights[::-1]]).real.max() < 0
        assert all(evaluated(x, **{f"a{k}": w for k, w in enumerate(weights)}) > 0 for x in conditions) == stable
        verdicts.add(stable)
    assert len(verdicts) == 2


def test_unknown_functions_give_c_and_d():
    abstract = sojourn.load("general-sir").set({"phi(x)": "unknown", "r(x)": "unknown"})
    conditions = sojourn.equilibria(abstract, symbolic=True).solutions[1]["stable_if"]
    beta, d, i, phi, dphi, r, dr = 0.3, 0.7, 2.1, 1.9, 0.4, 1.3, -0.2
    for written, value in (("phi'(I)", dphi), ("phi(I)", phi), ("r'(I)", dr), ("r(I)", r)):
        conditions = [x.replace(written, f"({value})") for x in conditions]
    u, v = beta * i / phi, (d + r) * i * dphi / phi + dr * i
    expected = [d, d + u + v, (d + u) * v + u * (d + r) * (1 - i * dphi / phi)]
    assert [evaluated(x, beta=beta, d=d, I=i) for x in conditions] == near(expected)
    assert failure(sojourn.equilibria, abstract).code == "E291"


def test_a_double_root_is_proved_and_marginal():
    (one,) = sojourn.equilibria(raw("a = 0.1", "x' = (x - a)^2")).equilibria
    assert (one.state["x"], one.stability) == (0.1, "marginal")
    assert [x.state["I"] for x in endemic(sojourn.equilibria(scaled("x^(-1/2)", rho=40)))] == near([0.0025])


def test_tallies_and_laws_add_no_zero_eigenvalue():
    counted = with_births(INFECTION, RECOVERY, "I -> D per capita 0.05", compartments="S, I, R, D", dying="S, I, R")
    result = sojourn.equilibria(counted)
    assert result.left_out == ("D",) and endemic(result)[0].stability == "stable"
    (one,) = endemic(sojourn.equilibria(sirs()))
    assert (one.stability, len(one.eigenvalues), one.state["S"]) == ("stable", 2, near(500))


def test_continua():
    (one,) = sojourn.equilibria(sir()).equilibria
    assert one.continuum and one.family.attracts == (near((500, 1000)),)
    by_share = model("S, I, R", "I", "b = 1", "S = 9; I = 1", "S -> I total b*S*I/(S+I+R)", "I -> R per capita 0.5")
    assert [x.continuum for x in sojourn.equilibria(by_share).equilibria] == [True]
    assert [x.continuum for x in sojourn.equilibria(adaptive("R")).equilibria] == [True]
    assert any(x.continuum and x.kind == "endemic" for x in sojourn.equilibria(two_strains(0.4, 0.4)).equilibria)
    circle = sojourn.equilibria(raw("a = 1", "x' = x * (a - x^2 - y^2)", "y' = y * (a - x^2 - y^2)"))
    assert not circle.complete and any(x.continuum for x in circle.equilibria)


def test_kinks_and_caps():
    assert [x.kind for x in sojourn.equilibria(scaled("min(1, 0.3/x)")).equilibria] == ["disease-free", "endemic"]
    on_kink = sojourn.equilibria(raw("a = 1", "x' = abs(x - a)"))
    assert on_kink.equilibria[0].stability is None and "W611" in codes(on_kink)
    (one,) = sojourn.equilibria(with_births(INFECTION, RECOVERY, "S -> R total up to 15")).equilibria
    assert (one.state["S"], one.stability) == (0, "stable")
    assert "W611" in codes(sojourn.equilibria(raw("a = 1", "x' = if(x < a, 1, -1)")))


@pytest.fixture
def counted(monkeypatch):
    """A time limit then counts the steps of the work, which are the same on every processor."""
    monkeypatch.setattr(time, "thread_time", itertools.count(0, 5e-4).__next__)


def test_endless_roots_are_not_complete(counted):
    wave = raw("a = 1", "x' = sin(a * x)")
    assert not sojourn.equilibria(wave, time_limit=0.3).complete
    bounded = sojourn.equilibria(wave, within={"x": (-1, 10)})
    assert bounded.complete and [x.state["x"] for x in bounded.equilibria] == near([k * math.pi for k in range(4)])
    assert failure(sojourn.equilibria, wave, within={"z": (0, 1)}).code == "E605"


def test_a_delay_has_the_roots_of_its_characteristic_equation():
    result = sojourn.equilibria(sirs(waning="after Fixed(tau)"))
    (one,) = endemic(result)
    assert one.state["I"] == near(500 / 8.5, 1e-12) and "W610" in codes(result)
    root, force = one.eigenvalues[0], 0.5 * one.state["I"] / 1000
    assert abs(root + force * (1 + 0.25 * (1 - np.exp(-30 * root)) / root)) < 1e-10


def test_a_clock_with_a_competing_exit_that_follows_the_state():
    def spectrum(*flows, **options):
        return endemic(sojourn.equilibria(with_births(*flows, **options)))[0]

    clocked = spectrum(INFECTION, "I -> R after Erlang(mean=5, shape=2)", "I -> R per capita 0.002 * I")
    stages = "S -> I per capita beta * (I + J) / N", "I -> J per capita 0.4", "J -> R per capita 0.4"
    staged = spectrum(*stages, "I, J -> R per capita 0.002 * (I + J)", compartments="S, I, J, R", infected="I, J")
    assert clocked.eigenvalues == near(staged.eigenvalues, 1e-8)
    almost = spectrum(INFECTION, "I -> R after Gamma(mean=5, shape=2.0000001)", "I -> R per capita 0.002 * I")
    assert almost.eigenvalues[:3] == near(staged.eigenvalues[:3], 1e-6)


def test_a_large_model_is_searched_and_says_so():
    assert sojourn.equilibria(by_age(4)).complete
    large = sojourn.equilibria(by_age(10))
    assert not large.complete and "W612" in codes(large)
    (one,) = endemic(large)
    assert list(one.state.values()) == near(sojourn.solve(by_age(10), at=[5000]).table.iloc[0, 1:].tolist())


def test_symbolic_work_stops_and_says_so(counted):
    result = sojourn.equilibria(by_age(6), symbolic=True, time_limit=0.5)
    assert "W613" in codes(result) and result.solutions[0]["kind"] == "disease-free"


def random_model(draw):
    def size():
        return f"{10 ** draw.uniform(-1, 1):.3g}"

    shapes = ["{}", "{} / (1 + {} * X)", "{} * exp(-{} * X)", "{} * X / (1 + {} * X^2)", "{} * X^0.5", "{} * X^1.37",
              "min({}, {} * X)", "{} + {} * tanh(5 * (0.3 - X))^2", "{} / (0.1 + S + I)"]  # fmt: skip

    def rate(key):
        return "(" + draw.choice(shapes).format(size(), size()).replace("X", key) + ")"

    flows = [f"S -> I per capita 8 * I * {rate(draw.choice('ISI'))}", f"I -> R per capita {rate('I')}"]
    flows += draw.sample([f"R -> S per capita {rate(draw.choice('RI'))}", f"S -> R per capita 0.1 * {size()}",
                          f"R -> I per capita I * {size()}", f"I -> per capita {size()}"],
                         draw.randint(0, 3))  # fmt: skip
    return model("S, I, R", "I", "d = 0.2", "S = 1", "-> S total d", "S, I, R -> per capita d", *flows)


def brute_force(subject, draw):
    f = sojourn.ode(subject).f
    for _ in range(40):
        start = np.array([draw.uniform(-7, 0) for _ in range(3)])
        found = optimize.root(lambda u: f(0, np.exp(u)) / np.exp(u), start)
        if found.success and abs(found.fun).max() < 1e-10 and found.x.min() > -25:
            yield np.exp(found.x)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_brute_force_finds_nothing_that_a_complete_answer_lacks(counted):
    draw, proved, compared = random.Random(3), 0, 0
    for _ in range(40):
        subject = random_model(draw)
        result = sojourn.equilibria(subject, time_limit=1)
        states = np.array([list(x.state.values()) for x in result.equilibria])
        assert abs(np.array([sojourn.ode(subject).f(0, x) for x in states])).max() < 1e-9, subject.text
        proved += result.complete
        for state in brute_force(subject, draw) if result.complete else ():
            assert np.isclose(states, state, rtol=1e-5).all(axis=1).any(), subject.text
            compared += 1
    assert proved >= 30 and compared > 200


@pytest.mark.parametrize("subject", ["beds", "sir", "seir", raw("a = 1", "x' = a - x^2")])
def test_the_portrait_draws(subject):
    assert sojourn.equilibria(subject).plot().axes[0].lines


def test_formulas_with_a_capacity_have_the_disease_free_state_and_no_dead_case():
    found = sojourn.equilibria(with_births("S -> I per capita beta * I / N", "I -> R total up to gamma"), symbolic=True)
    free, *endemic = found.to_dict()["solutions"]
    assert free["state"] == {"S": "N", "I": "0", "R": "0"}
    assert endemic
    assert "if(" not in str([x["jacobian"] for x in endemic])


def test_the_point_of_a_networks_continuum_is_the_one_that_r0_takes():
    model = sojourn.load("rewiring").set(w=0.347)  # R0 = beta mu / (beta + gamma + w) is just above 1
    (found,) = sojourn.equilibria(model).equilibria
    assert found.state["SS"] == pytest.approx(10 * 10_000 / 2) and found.stability == "unstable"
    assert max(x.real for x in found.eigenvalues) == pytest.approx(0.5 - 0.497)
