"""`speed`, `weighted`, `lag` and `when` in the deterministic solver, against closed forms and quadrature."""

import math

import numpy as np
import pytest
from models import column, failure, near, sir, tank
from scipy import integrate, optimize, stats
from stratified import both_ways

import sojourn
from sojourn.engine.solver import Solver
from sojourn.model.expr import name

GAMMA, EXACT = "Gamma(mean=8, sd=2.26)", stats.gamma((8 / 2.26) ** 2, scale=2.26**2 / 8)
STAYS = {
    GAMMA: EXACT,
    "Gamma(shape=0.6, scale=9)": stats.gamma(0.6, scale=9),
    "Erlang(mean=8, shape=3)": stats.gamma(3, scale=8 / 3),
    "Uniform(low=2, high=9)": stats.uniform(2, 7),
}


def quad(function, low, high, points=None):
    return integrate.quad(function, low, high, points=points, epsabs=0, epsrel=1e-11, limit=400)[0]


@pytest.mark.parametrize("stay", STAYS)
def test_a_speed_that_follows_time(stay):
    def own(t):
        return t + math.sin(t) / 2

    left = STAYS[stay].sf
    expected = [1000 * left(own(t)) + quad(lambda s, t=t: 30 * left(own(t) - own(s)), 0, t) for t in (3, 12)]
    model = tank(f"A -> B after {stay} speed 1 + cos(t) / 2", "-> A total 30")
    assert column(model, "A", [3, 12]) == near(expected)
    assert column(model, "B", [3, 12]) == near(1000 + 30 * np.array([3, 12]) - expected)


def test_a_fixed_stay_on_a_quickening_clock():
    model = tank("A -> B after Fixed(8) speed 1 + t", "-> A total 30")
    end = math.sqrt(17) - 1
    first = math.sqrt(36 - 16) - 1  # the entry of those who leave at t = 5
    assert column(model, "A", [end - 1e-6, end + 1e-6, 5]) == near([1000 + 30 * end, 30 * end, 30 * (5 - first)], 2e-6)
    assert sojourn.solve(tank("A -> B after Fixed(8) speed t"), at=9).emptied == near({"A": 4}, 1e-9)


def test_a_clock_that_stands_still_for_a_while():
    model = tank(f"A -> B after {GAMMA} speed 1 - during(3, 7)", "-> A total 30")
    entered = quad(lambda s: 30 * EXACT.sf(8 - min(s, 3) - max(s - 7, 0)), 0, 12, [3, 7])
    assert column(model, "A", [12]) == near([1000 * EXACT.sf(8) + entered])


def test_a_slowed_clock_beside_one_in_real_time():
    model = tank(f"A -> B after {GAMMA} speed 2 / (1 + t / 9)", "A -> C after LogNormal(median=9, sdlog=0.5)")
    dead = quad(lambda t: stats.lognorm(0.5, scale=9).pdf(t) * EXACT.sf(18 * math.log1p(t / 9)), 0, 10)
    assert column(model, "C", [10]) == near([1000 * dead])


def test_a_clock_that_slows_with_prevalence():
    """With no inflow, the own time obeys an equation of its own."""
    own = integrate.solve_ivp(lambda _, x: 1 / (1 + 2 * EXACT.sf(x)), (0, 22), [0.0], rtol=1e-12, atol=1e-13).y[0, -1]
    assert column(tank(f"A -> B after {GAMMA} speed 1 / (1 + A / 500)"), "A", [22]) == near([1000 * EXACT.sf(own)])


def test_a_slowed_exponential_is_a_rate():
    plain = column(sir("per capita 0.25 / (1 + I / 100)"), "I", [30])
    assert column(sir("after Exponential(mean=4) speed 1 / (1 + I / 100)"), "I", [30]) == near(plain)


@pytest.mark.parametrize(
    ("profile", "f"),
    [
        ("x * exp(-x / 3)", lambda x: x * math.exp(-x / 3)),
        ("if(x < 2, 0, 1)", lambda x: x >= 2),
        ("sin(x)", math.sin),
    ],
)
@pytest.mark.parametrize(
    ("exit", "left"),
    [
        (f"after {GAMMA}", lambda t, s: EXACT.sf(t - s)),
        ("after Erlang(mean=8, shape=2)", lambda t, s: stats.gamma(2, scale=4).sf(t - s)),
        ("per capita 0.02 * t", lambda t, s: math.exp(-0.01 * (t * t - s * s))),
        (f"after {GAMMA} speed t / 4", lambda t, s: EXACT.sf((t * t - s * s) / 8)),
    ],
)
def test_a_weighted_sum(profile, f, exit, left):
    model = tank(f"A -> B {exit}", "-> A total 30 + t", more=f"define:\nf(x) = {profile}")
    expected = 1000 * f(7) * left(7, 0) + quad(lambda s: (30 + s) * f(7 - s) * left(7, s), 0, 7, [5])
    assert column(model, "w", [7], add={"w": "weighted(A, f)"}) == near([expected])


def test_the_final_size_of_the_renewal_equation():
    text = sir(f"after {GAMMA}", beta=0.35).text.replace("beta * I", "beta * weighted(I, f)")
    r0 = 0.35 * quad(lambda x: x * math.exp(-x / 3) * EXACT.sf(x), 0, 60)
    left = optimize.brentq(lambda s: math.log(s / 999) + r0 * (1000 - s) / 1000, 1, 900)
    assert column(sojourn.parse(text + "define:\nf(x) = x * exp(-x / 3)"), "S", [150]) == near([left])


def test_a_lag_by_the_method_of_steps():
    model = sojourn.parse("initial:\nx = 1\nequations:\nx' = -lag(x, 1)")
    assert column(model, "x", [0.5, 1.5, 3]) == near([0.5, -0.375, -1 / 6])


@pytest.mark.parametrize(("delay", "exact"), [(GAMMA, EXACT), ("Erlang(mean=8, shape=3)", stats.gamma(3, scale=8 / 3))])
def test_the_mean_over_a_delay(delay, exact):
    model = tank("out: A -> B per capita 0.3", "A -> B at 1 move 100")

    def held(t):
        return 1000 * math.exp(-0.3 * t) - 100 * (t >= 1) * math.exp(-0.3 * (t - 1))

    def mean(x):
        return quad(lambda s: x(s) * exact.pdf(9 - s), 0, 9, [1])

    add = {"A0": "A", "r": "rate(out)", "c": "cumulative(out)", "n": "2 * new(A_to_B)"}
    table = sojourn.solve(model, at=[7, 9], add={key: f"lag({x}, {delay})" for key, x in add.items()}).table.iloc[1]
    assert table["A0"] == near(mean(held) + 1000 * exact.sf(9)) and table["r"] == near(0.3 * mean(held))
    assert table["c"] == near(mean(lambda s: 1000 - held(s) - 100 * (s >= 1)))
    earlier = quad(lambda s: (1000 - held(s)) * exact.pdf(7 - s), 0, 7, [1])
    assert table["n"] == near(2 * (mean(lambda s: 1000 - held(s)) - earlier))


def test_a_lag_of_no_length_of_a_lag_and_of_a_stay():
    model = tank(f"out: A -> B after {GAMMA} speed 1 + 0 * lag(A, 1)", more="parameters:\nd = 0")
    add = {"none": "lag(A, d)", "twice": "lag(lag(A, 1), 2)", "out": "lag(rate(out), 3)", "time": "lag(t, 4)"}
    table = sojourn.solve(model, at=[2, 10], add=add).table
    assert table["none"].tolist() == near(table["A"].tolist()) and table["time"].tolist() == near([0, 6])
    assert table["twice"].tolist() == near([1000, 1000 * EXACT.sf(7)])
    assert table["out"].tolist() == near([0, 1000 * EXACT.pdf(7)])


def test_a_pulse_each_time_that_a_condition_becomes_true():
    model = tank("-> A total 10", "A -> B when A > 25 move 20", start=0)
    assert column(model, "B", [2.4, 2.6, 4.4, 4.6, 9]) == near([0, 20, 20, 40, 80])
    assert column(tank("A -> when A > 5 move 1"), "A", [0, 9]) == near([999, 999])
    chain = tank("A -> B when t >= 2 move 10", "B -> C when B > 5 move B")
    assert column(chain, "C", [1, 2]) == near([0, 10])


def test_a_trigger_sees_a_lag_from_the_start():
    model = tank("A -> B per capita 1", "-> C when lag(A, 2) < 500 move t")
    assert column(model, "C", [5]) == near([2 + math.log(2)])


def test_each_stratum_has_its_own_trigger_speed_and_lag(monkeypatch):
    text = """strata:\nk = 1..3\ncompartments: A[k], B[k]\ninitial:\nA[i] = 100 * i\nflows:
    out: A[i] -> B[i] after Erlang(mean=6, shape=2) speed 1 / (1 + lag(B[i], Exponential(mean=i)) / 99)
    B[i] -> when B[i] > 60 move 25"""
    add = {"seen": "lag(new(out[2]), Erlang(mean=2, shape=2))"}
    arrays, flat = (sojourn.solve(x, at=[4, 15], add=add) for x in both_ways(text, monkeypatch))
    assert arrays._model.shapes and arrays.table.to_numpy() == near(flat.table.to_numpy())
    assert flat.table["B[3]"][1] < 60 < 300 - flat.table["A[3]"][1]


def test_the_text_comes_back():
    flows = f"A -> B after {GAMMA} speed lag(C, {GAMMA}) + weighted(A, f)", "A -> when lag(A, 2) < 5 move 1"
    model = tank(*flows, more="parameters:\nk = 1\ndefine:\nf(x) = x").set(k=2)
    assert sojourn.parse(model.text)._form == model._form


def test_the_new_words_reserve_nothing():
    more = "compartments: when\nparameters:\nspeed = 4\nmove = 0.5\ndefine:\nlag(x) = sqrt(x)\nweighted(x, y) = x * y"
    model = tank("A -> when per capita weighted(lag(speed), move)", "B -> when at 1 move 0", more=more)
    assert column(model, "when", [1]) == near([1000 - 1000 / math.e])


@pytest.mark.parametrize(
    ("flow", "code", "words"),
    [
        (f"A -> B after {GAMMA} speed 1 - t / 3", "E512", "speed of `A_to_B` is negative at t = 3"),
        ("A -> B after Erlang(mean=8, shape=2) speed 1 - t / 3", "E512", "at t = 3"),
        ("A -> B per capita lag(A, -1)", "E513", "is -1"),
        ("A -> B per capita lag(A, B)", "E206", "the time of a `lag` cannot depend on the compartment `B`"),
        ("A -> B per capita weighted(A + B, f)", "E217", "`A + B` is none"),
        ("A -> B per capita weighted(A, 2)", "E217", "function of one argument"),
        ("A -> B per capita weighted(A, g)", "E206", "cannot depend on the time"),
        ("-> A total 9\nA -> B when A > 1009 move 1e-12", "E514", "`A_to_B` fires without end at t = 1"),
        ("A -> B when A > 5 move A\nB -> A when B > 5 move B", "E514", "at t = 0"),
    ],
)
def test_bad_input(flow, code, words):
    error = failure(lambda: sojourn.solve(tank(flow, more="define:\nf(x) = x\ng(x) = x * t"), at=5))
    assert error.code == code and words in str(error)


def test_a_lag_that_a_sweep_makes_negative_fails_that_run():
    model = tank("A -> B total lag(A, d) / 99", more="parameters:\nd = 1")
    (failed,) = sojourn.sweep(model, vary={"d": [1, -1]}, until=1, of="final(A)").failed
    assert failed.row == 1 and "is negative" in failed.message


def test_counts_in_a_lag_must_be_linear():
    for subject in ("new(A_to_B)^2", "t * new(A_to_B)", "min(new(A_to_B), 5)"):
        assert failure(sojourn.solve, tank("A -> B per capita 1"), at=1, add={"x": f"lag({subject}, 1)"}).code == "E217"


def test_the_order_of_convergence_with_a_speed_and_a_sum():
    """As for a plain stay, the error falls with the sixth power of the number of steps."""
    more = "-> R total weighted(I, f)\ndefine:\n f(age) = exp(-age / 9)"
    model = sir("after LogNormal(mean=8, sd=4) speed 1 / (1 + 3 * I)", beta=0.25, n=1, first=0.001, more=more)
    solver, rows = Solver(model._core, [name("I"), name("R")]), np.arange(1.0, 80)
    exact, *runs = (solver.run(80, rows, rtol=rtol) for rtol in (1e-12, *np.logspace(-5, -10, 11)))
    errors = [abs(run.table / exact.table - 1).max() for run in runs]
    order = -np.polyfit(np.log([run.steps[0] for run in runs]), np.log(errors), 1)[0]
    assert order > 5.5


def test_nobody_may_pile_up_at_a_fixed_clock_that_stands_still():
    model = tank("A -> B after Fixed(2) speed (t < 1 or t > 3)", "-> A total 10", start=0)
    error = failure(sojourn.solve, model, until=9)
    assert error.code == "E512" and "stands still at t = 1" in error.cause


@pytest.mark.parametrize(
    ("condition", "doubtful"),
    [("t == 3", True), ("mod(t, 2) == 0", True), ("A == 5 or B > 1", True), ("t <= 0", True), ("floor(t) == 3", False)],
)
def test_a_condition_that_holds_only_for_an_instant(condition, doubtful):
    model = tank("A -> B per capita 1", f"A -> C when {condition} move 1")
    assert [x.code for x in sojourn.check(model).warnings] == ["W208"] * doubtful


def test_a_steep_first_inflow_does_not_stall_the_quadrature():
    """The outflow of one stay rises as a high power of time, and feeds a slowed one."""
    model = tank(f"A -> B after {GAMMA}", "B -> C after LogNormal(mean=10, sd=5) speed 1 / (1 + B / 1e30)")
    run = Solver(model._core, [name("C")]).run(15, [15], most_spans=1_000_000)
    second = stats.lognorm(math.sqrt(math.log(1.25)), scale=10 / math.sqrt(1.25))
    assert run.table[0, 0, 0] == near(1000 * quad(lambda s: EXACT.pdf(s) * second.cdf(15 - s), 0, 15))


def test_a_speed_before_a_compartment_that_starts_empty():
    stay = "A -> B after Weibull(mean=2.18, sd=0.7)"
    slowed = tank(f"{stay} speed 1 / (1 + t)", "B -> C per capita 0.5 / (1 + t)")
    found = sojourn.solve(slowed, at=[9], rtol=1e-11).table
    plain = sojourn.solve(tank(stay, "B -> C per capita 0.5"), at=[math.log(10)]).table
    assert [*found.iloc[0, 1:]] == near([*plain.iloc[0, 1:]], 2e-6)
