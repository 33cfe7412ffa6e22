"""`solve` against closed forms and SciPy."""

import pickle
from itertools import pairwise
from math import cos, exp, log, pi, sin, sqrt

import numpy as np
import pandas as pd
import pytest
from models import codes, column, failure, near, sir, tank
from scipy.integrate import solve_ivp
from scipy.special import lambertw

import sojourn


def equations(text):
    return sojourn.parse(text.replace(";", "\n"))


def test_peak_and_final_size():
    of = sojourn.solve(sir(), until=600, step=100, of=["peak(I)", "final(S)", "final(cumulative(infection))"]).of
    final = -500 * lambertw(-1.998 * exp(-2)).real
    assert list(of.values()) == near([1000 - 500 * (1 + log(1.998)), final, 999 - final], 1e-9)


def test_a_wave_out_of_a_deep_trough():
    model = sir(beta=1, gamma=0.2, n=1, first=1e-4, more="-> S total 1/3000\nS, I, R -> per capita 1/3000")

    def in_logs(_, y):
        return [(1 - y[0]) / 3000 - y[0] * exp(y[1]), y[0] - 0.2 - 1 / 3000]

    at = [700, 1400]
    exact = solve_ivp(in_logs, (0, 1400), [1 - 1e-4, log(1e-4)], "DOP853", at, rtol=1e-13, atol=1e-14).y[1]
    assert exact[0] < -60
    assert column(model, "I", at) == near(np.exp(exact))


def test_the_error_follows_the_tolerance():
    model = equations("initial:; x = 1; equations:; x' = y; y' = -x")
    errors = [abs(sojourn.solve(model, at=30, rtol=rtol).table.x[0] - cos(30)) for rtol in (1e-5, 1e-8, 1e-11)]
    assert errors[0] > 100 * errors[1] > 1e4 * errors[2]


def test_a_stiff_system():
    """Robertson's reactions."""
    model = tank("A -> B per capita 0.04", "B -> A per capita 1e4 * C", "B -> C total 3e7 * B^2", start=1)
    system, at = sojourn.ode(model), [40, 4e5, 4e9]
    exact = solve_ivp(system.f, (0, at[-1]), system.y0, "Radau", at, jac=system.jacobian, rtol=1e-10, atol=1e-22).y
    assert column(model, "B", at) == near(exact[1])


def test_a_long_chain_from_zero():
    names = [f"X{k}" for k in range(60)]
    flows = "".join(f"{a} -> {b} per capita 1\n" for a, b in pairwise(names))
    model = sojourn.parse(f"compartments: {', '.join(names)}\ninitial:\nX0 = 1\nflows:\n{flows}")
    assert column(model, "X30", [2, 30]) == near([exp(30 * log(t) - t) / np.prod(np.arange(1.0, 31)) for t in (2, 30)])


@pytest.mark.parametrize(
    "rate, taken",
    [
        ("10 * during(100, 100.1)", 1),
        ("if(mod(t, 50) < 0.01, 10, 0)", 0.8),
        ("0.001 * floor(t / 100)", 0.495),
        ("if(sin(2 * pi * t / 365) > 0.9999, 1, 0)", 365 * np.arccos(0.9999) / pi),
        ("max(0, 0.1 - abs(t - 200) / 100)", 1),
        ("exp(-(t - 200)^2) / sqrt(pi)", 1),
        ("exp(-((t - 200) / 0.001)^2) / 0.001 / sqrt(pi)", 1),
        ("exp(-1e6 * (mod(t, 100) - 30) * (mod(t, 100) - 30)) * 1000 / sqrt(pi)", 4),
        ("50 * (tanh((t - 99) * 1e4) - tanh((t - 99.01) * 1e4))", 1),
        ("0.05 / sqrt(t)", 0.1 * sqrt(365)),
    ],
)
def test_rates_that_follow_time(rate, taken):
    assert column(tank(f"A -> B per capita {rate}"), "A", 365) == near([1000 * exp(-taken)])


def test_a_chain_of_equations_from_zero():
    """Each could go below zero, for all that the solver can tell, and rises as a high power of time."""
    lines = [f"X{k}' = a * X{k - 1}^2 - X{k}" for k in range(1, 6)]
    text = "\n".join(
        ["compartments: X0, X1, X2, X3, X4, X5", "parameters:", "a = 1", "initial:", "X0 = 2", "equations:", *lines]
    )
    model = sojourn.parse(text)
    system = sojourn.ode(model)
    exact = solve_ivp(system.f, (0, 1), system.y0, "DOP853", rtol=1e-12, atol=1e-30).y[-1, -1]
    assert list(sojourn.sweep(model, vary={"a": [1]}, until=1, of="final(X5)").table["final(X5)"]) == near([exact])


def test_a_switch_on_the_state():
    model = tank("A -> B per capita if(A > 500, 1, 0.1)")
    assert column(model, "A", 5) == near([500 * exp(-0.1 * (5 - log(2)))])


def test_a_date_is_a_time_and_never_arithmetic():
    model = tank("A -> B total 7 * (t >= day)", more="time: weeks from 2020-03-01\nparameters:\n day = 2020-03-15")
    assert column(model, "B", 5) == near([21])
    assert (
        model.set(day="2020-03-08").parameters["day"] == 1 and model.set(day="2020 - 3 - 8").parameters["day"] == 2009
    )
    for text in ("27/12/2020", "2020-02-30"):
        assert failure(model.set, day=text).code == "E110"
    assert failure(sir().set, N="2020-12-27").code == "E110"


def test_pulses():
    model = tank("shots: A -> B every 0.1 from 0.1 move A / 2", "A -> C at 0 move 200")
    assert column(model, "A", [0, 0.29, 0.3]) == near([800, 200, 100])
    assert column(model, "n", [0.1, 0.3], add={"n": "new(shots)"}) == near([400, 300])


@pytest.mark.parametrize(
    "flow, time", [("total sqrt(A)", 2), ("per capita A^-0.25", 4), ("total up to 0.5", 2), ("at 3 move A", 3)]
)
def test_emptying(flow, time):
    result = sojourn.solve(tank(f"A -> B {flow}", start=1), at=9)
    assert (result.emptied, result.table.A[0], result.table.B[0]) == ({"A": near(time)}, 0, near(1, 1e-9))
    assert not result.warnings


def test_underflow_is_not_emptying():
    result = sojourn.solve(tank("A -> B per capita 1"), at=[600, 2000])
    assert (result.emptied, list(result.table.A)) == ({}, near([1000 * exp(-600), 0]))


@pytest.mark.parametrize("name, w, gone", [("rewiring-to-susceptibles", 0.3, "S"), ("rewiring", 1, "SI")])
def test_underflow_of_links_neither_empties_nor_revives(name, w, gone):
    """In the first, SI / S grows as exp((w - beta - gamma) t), so S falls ever faster and never reaches 0."""
    result = sojourn.solve(sojourn.load(name).set(w=w), at=2000)
    assert (result.table[gone][0], result.emptied, result.warnings) == (0, {}, ())


def test_a_capacity_serves_a_backlog_again():
    model = tank("A -> B total up to 50", "-> A total if(t < 30, 10, 80)")
    assert column(model, "A", [10, 28, 40]) == near([600, 0, 300])


def test_a_latch():
    model = tank("A -> B total 30 * latch(A > 100, A < 40)", "-> A total 10", start=0)
    assert column(model, "A", [12, 16, 21, 912]) == near([60, 70, 60, 60])


def test_summaries():
    model = equations("equations:; x' = cos(t) * exp(-t / 10) - sin(t) * exp(-t / 10) / 10")
    of = ["peak_time(x)", "value(x, 2.5)", "time_above(x, 0)", "peak(-x)"]
    top = np.arctan(10)
    expected = [top, sin(2.5) * exp(-0.25), 2 * pi, sin(top) * exp(-(top + pi) / 10)]
    assert list(sojourn.solve(model, until=12, step=12, of=of).of.values()) == near(expected)


def test_new_covers_one_spacing_in_the_first_row():
    model = tank("f: A -> B total 2")
    assert column(model, "n", [10, 13, 20], add={"n": "new(f)"}) == near([6, 6, 14])
    assert column(model, "n", [1, 8], add={"n": "new(f)"}) == near([2, 14])
    assert column(model, "n", 10, add={"n": "new(f)"}) == near([20])


def test_series():
    frame = pd.DataFrame({"t": [0, 2, 4], "r": [1, 3, 0]})

    def model(options):
        text = f'compartments: B\nflows:\n-> B total series("r.csv", "r"{options})'
        return sojourn.parse(text, files={"r.csv": frame})

    assert column(model(""), "B", [1, 4]) == near([1.5, 7])
    assert column(model(", steps, hold"), "B", [1, 9]) == near([1, 8])
    assert failure(sojourn.solve, model(""), until=5).code == "E511"


def test_lambert_w():
    at = [1e-12, 1e-3, 0.2, 0.36787]
    for branch in (0, -1):
        found = column(tank("A -> B total 0"), "w", at, add={"w": f"lambertw(-t, {branch})"})
        assert found == near(lambertw(-np.array(at), branch).real, 1e-11)
    assert column(tank("A -> B total 0"), "w", 5, add={"w": "lambertw(exp(100 * t), 0)"}) == near(
        [lambertw(exp(500)).real]
    )


@pytest.mark.parametrize(
    "model, code, words",
    [
        (tank("doses: A -> B total 50"), "E502", "`doses` would take more than `A` holds at t = 20"),
        (tank("A -> B at 5 move 2000"), "E502", "at t = 5"),
        (tank("A -> B per capita 1 - t / 7"), "E501", "at t = 7"),
        (tank("A -> B per capita 0.01 * sqrt(3 - t)"), "E503", "at t = 3"),
        (equations("initial:; x = 1; equations:; x' = x^2"), "E504", "at t = 1"),
        (tank("A -> B total if(A > 900, 30, 0)", "-> A total 10"), "E505", "line 5"),
    ],
)
def test_runs_that_fail(model, code, words):
    error = failure(sojourn.solve, model, until=30)
    assert (error.code, error.status) == (code, 3)
    assert words in error.message


def test_chaos_is_flagged():
    lorenz = equations("initial:; x = 1; equations:; x' = 10 * (y - x); y' = x * (28 - z) - y; z' = x * y - 8 / 3 * z")
    assert codes(sojourn.solve(lorenz, until=60)) == ["W501"]
    assert codes(sojourn.solve(lorenz, until=5)) == []


def test_doubts_about_summaries_and_columns():
    assert codes(sojourn.solve(sir(), until=5, of="peak(I)")) == ["W505"]
    assert codes(sojourn.solve(sir(), until=5, add={"x": "sqrt(2 - t)"})) == ["W506"]
    assert codes(sojourn.solve(sir(), until=50, add={"x": "S + I + R - N"})) == []
    stuck = tank("A -> B per capita state_rate(Weibull(shape=2, scale=4), A / 1000)")
    assert codes(sojourn.solve(stuck, until=9)) == ["W510"]
    assert failure(sojourn.solve, sir(), until=5, of="value(I, 6)").code == "E350"


@pytest.mark.parametrize(
    "options",
    [{}, {"until": 0}, {"until": "x"}, {"until": 5, "at": 6}, {"until": 5, "step": -1}, {"until": 1e9, "step": 1}],
)
def test_wrong_rows(options):
    assert failure(sojourn.solve, sir(), **options).status == 2


def test_rows_are_round_and_results_pickle():
    result = pickle.loads(pickle.dumps(sojourn.solve(sir(), until=0.35, step=0.1)))
    assert list(result.table.t) == [0, 0.1, 0.2, 0.3, 0.35]


def test_ode_refuses_memory():
    assert failure(sojourn.ode, sir("after Fixed(3)")).code == "E355"


def test_a_large_stiff_system():
    """Fast diffusion along 1,000 compartments, from its slowest mode."""
    n, speed = 1000, 1e4
    start = 2 + np.cos(pi * (np.arange(n) + 0.5) / n)
    lines = [
        f"compartments: {', '.join(f'X{k}' for k in range(n))}",
        "initial:",
        *(f"X{k} = {x}" for k, x in enumerate(start)),
    ]
    lines += [
        "flows:",
        *(f"X{a} -> X{b} per capita {speed}" for k in range(n - 1) for a, b in ((k, k + 1), (k + 1, k))),
    ]
    decay = 2 * speed * (1 - cos(pi / n))
    assert column(sojourn.parse("\n".join(lines)), "X0", 30) == near([2 + (start[0] - 2) * exp(-30 * decay)])


def test_a_stiff_oscillator():
    """Van der Pol's."""
    model = equations("initial:; x = 2; equations:; x' = y; y' = 1000 * (1 - x^2) * y - x")
    system = sojourn.ode(model)
    exact = solve_ivp(system.f, (0, 1200), system.y0, "LSODA", jac=system.jacobian, rtol=1e-11, atol=1e-14)
    assert column(model, "x", 1200) == near([exact.y[0, -1]])


@pytest.mark.parametrize("until", [99, 365, 1000])
def test_of_equal_peaks_the_first_has_the_time(until):
    flows = "-> A total 0.13 * A", "A -> B per capita 0.31 * latch(A > 500, A < 100)"
    result = sojourn.solve(tank(*flows, start=10), at=until, of="peak_time(A)")
    assert result.of["peak_time(A)"] == near(np.log(50) / 0.13)
