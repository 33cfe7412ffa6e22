"""Derivatives of runs, forward and in reverse: against closed forms, and against differences of plain runs."""

import math

import numpy as np
import pytest
from generate import SEEDS
from models import near, sir, tank
from stratified import both_ways, stratified

from sojourn.engine import derivatives
from sojourn.engine.derivatives import Gradients, Jacobians
from sojourn.engine.solver import Solver
from sojourn.model.expr import Expr, name
from sojourn.system.ode.derivatives import has_kinks, is_differentiable
from sojourn.transforms.inputs import as_inputs

TIMES = np.array([0, 4, 9.5, 15, 22, 40])
NEW = Expr("new", (), "infection")


def solver_of(model, columns, keys):
    core, inputs = as_inputs(model._form, keys)
    return Solver(core, columns, (), inputs)


def by_differences(solver, times, point):
    """Of fourth order; by row, input and column."""
    moves = 1e-4 * np.diag(point)
    at = {k: solver.run(times[-1], times, point + k * moves, rtol=1e-13).table for k in (-2, -1, 1, 2)}
    rise = 8 * (at[1] - at[-1]) - (at[2] - at[-2])  # in this order it is exactly 0 for an input with no effect
    return (rise / (12 * np.diag(moves))[:, None, None]).swapaxes(0, 1)


def assert_all_modes_give(expected, solver, times, point, monkeypatch, tolerance=1e-6):
    values, scale = np.array([point], float), abs(expected).max(axis=(0, 2))[:, None] + 1e-9
    for most in (derivatives.MOST_EQUATIONS, 0):
        monkeypatch.setattr(derivatives, "MOST_EQUATIONS", most)
        found = Jacobians(solver).run(times[-1], times, values, rtol=1e-11)[0]
        assert found[:, 0] == near(solver.run(times[-1], times, values).table[0], abs=1e-9)
        assert found[:, 1:] / scale == near(expected / scale, tolerance, tolerance)
    seeds = np.random.default_rng(0).uniform(0.5, 1, (1, len(times), expected.shape[2]))
    gradient = Gradients(solver).run(times[-1], times, values, rtol=1e-11).gradients(seeds)[0]
    size = np.einsum("rpk,rk->p", abs(expected), seeds[0]) + 1e-9
    assert gradient / size == near(np.einsum("rpk,rk->p", expected, seeds[0]) / size, 0, tolerance)


def test_a_rate_that_starts_at_a_varied_time(monkeypatch):
    model = tank("A -> B per capita k * (t > T)", more="parameters:\nk = 1\nT = 1")
    left = 1000 * math.exp(-0.3 * 3)
    expected = np.array([[[0], [0]], [[-3 * left], [0.3 * left]]])
    assert_all_modes_give(expected, solver_of(model, [name("A")], ["k", "T"]), [1, 5], [0.3, 2], monkeypatch)


def test_a_rate_that_changes_at_a_level(monkeypatch):
    """A falls at the rate `k` to the level `c`, and at 0.1 from then on."""
    model = tank("A -> B per capita if(A > c, k, 0.1)", more="parameters:\nk = 1\nc = 1")
    k, c = 0.5, 400
    when = math.log(1000 / c) / k
    left = c * math.exp(-0.1 * (6 - when))
    expected = np.array([[[-0.1 * left * when / k], [left / c * (1 - 0.1 / k)]]])
    assert_all_modes_give(expected, solver_of(model, [name("A")], ["k", "c"]), [6], [k, c], monkeypatch)


MORE = "\nparameters:\n a = 1\n b = 1"
MODELS = {
    "plain": (sir(more=MORE), [0.3, 4]),
    "derived": (sir("per capita c", more=MORE + "\n c = a * gamma + b / 90"), [0.9, 4]),
    "stages": (sir("(a) or S (1 - a) after Erlang(mean=b, shape=3)", more=MORE), [0.8, 4]),
    "interval": (sir("per capita gamma * (1 + during(a, b))", more=MORE), [6.3, 17.1]),
    "period": (sir("per capita gamma * (1 + (mod(t, a) < b) / 2)", more=MORE), [6.3, 2.3]),
    "latch": (sir("per capita gamma * (1 + 2 * latch(I > a, I < b))", more=MORE), [60, 30]),
    "capacity": (sir("total up to a + b * I", more=MORE), [1.5, 0.4]),
    "kink": (sir("total min(gamma * I, a + b * I)", more=MORE), [12, 0.1]),
    "pulse": (sir(more="S -> R at a move b * S * t / 20" + MORE), [11.2, 0.3]),
    "pulses": (sir("after Erlang(mean=4, shape=2)", more="S -> I every a from b move S / 50" + MORE), [6.1, 1.3]),
    "steps": (sir("per capita gamma / (1 + a * floor(I / b))", more=MORE), [0.1, 50]),
    "root": (sir("total a * I^b", more=MORE), [0.3, 0.95]),
}


@pytest.mark.parametrize("kind", MODELS)
def test_all_modes_agree_with_differences(kind, monkeypatch):
    model, own = MODELS[kind]
    solver = solver_of(model, [name("I"), NEW * name("a"), name("R")], ["beta", "I", "a", "b"])
    point = np.array([0.5, 9, *own], float)
    assert is_differentiable(solver.system)
    assert_all_modes_give(by_differences(solver, TIMES, point), solver, TIMES, point, monkeypatch)


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 2])
def test_arrays_agree_with_differences(seed, monkeypatch):
    # Cells that switch together, as empty ones do when they begin to fill, have no derivative here.
    text = stratified(seed, most=5).replace("= n[a] - I", "= n[a] + 7 * r - I").replace("up to 1 + ", "")
    arrays = both_ways(text, monkeypatch)[0]
    solver = solver_of(arrays, [name("I"), NEW], ["beta", "w[g0]", "gamma", "C[g1,g0]"])
    point, times = np.array([0.45, 0.9, 0.27, 0.6]), TIMES[:4] + 0.1
    if is_differentiable(solver.system):
        assert_all_modes_give(by_differences(solver, times, point), solver, times, point, monkeypatch, 1e-5)
    else:
        assert "hazard(" in arrays.text


def test_cells_that_empty_in_turn(monkeypatch):
    text = "strata:\nk = 1..3\ncompartments: A[k], B\nparameters:\nc = 1\ninitial:\nA[i] = 5 * i\nflows:\n"
    arrays = both_ways(text + "A[i] -> B total up to c\nB -> per capita 1", monkeypatch)[0]
    solver, ends = solver_of(arrays, [name("B")], ["c"]), np.array([2.5, 5, 7.5])
    expected = np.sum(np.exp(ends - 9) * (1 - ends) - math.exp(-9))  # of B = c * sum(exp(end - t) - exp(-t))
    assert_all_modes_give(np.array([[[expected]]]), solver, [9], [2], monkeypatch)


def test_many_runs_in_lanes_equal_each_alone():
    solver = solver_of(MODELS["latch"][0], [name("I")], ["a", "b"])
    values = np.column_stack([np.linspace(40, 70, 50), np.linspace(30, 10, 50)])
    jacobians, gradients = Jacobians(solver), Gradients(solver)
    found, seeds = jacobians.run(40, TIMES, values), np.ones((50, len(TIMES), 1))
    assert np.array_equal(found[17], jacobians.run(40, TIMES, values[17:18])[0])
    assert gradients.run(40, TIMES, values).gradients(seeds) == near(found[:, :, 1:, 0].sum(axis=1), abs=1e-6)


@pytest.mark.parametrize(
    ("flows", "point"),
    [
        (["A -> B at T move A / 2", "A -> C at 3 move 100"], 3),  # the order of the two matters
        (["A -> B at T move A / 2"], 0),  # an earlier one would not happen
        (["A -> B total T * A^0.01"], 500),  # it empties
    ],
)
def test_where_there_is_no_derivative_none_is_given(flows, point):
    solver, values = solver_of(tank(*flows, more="parameters:\nT = 1"), [name("B")], ["T"]), np.array([[point]], float)
    assert np.isfinite(solver.run(5, [5], values).table).all()
    assert np.isnan(Jacobians(solver).run(5, [5], values)).all()
    assert np.isnan(Gradients(solver).run(5, np.array([5.0]), values).gradients(np.ones((1, 1, 1)))).all()


def test_a_stiff_run_has_derivatives_forward_only():
    model = tank("A -> B per capita 1e7", "B -> A per capita 1e7", "B -> C per capita k", more="parameters:\nk = 1")
    solver, values = solver_of(model, [name("C")], ["k"]), np.array([[0.4]])
    assert Jacobians(solver).run(5, [5], values)[0, 0, 1] == near([2500 * math.exp(-1)])
    assert np.isnan(Gradients(solver).run(5, np.array([5.0]), values).batch.table).all()


def test_a_tape_grows_with_the_run():
    model = tank("A -> B per capita k * (1 + cos(t))", more="parameters:\nk = 1")
    taped = Gradients(solver_of(model, [name("A")], ["k"])).run(3000, np.array([3000.0]), np.array([[1e-3]]))
    exposure = 3000 + math.sin(3000)
    assert taped.batch.steps[0] > 4 * derivatives.FIRST_STEPS
    assert taped.gradients(np.ones((1, 1, 1)))[0] == near([-1000 * exposure * math.exp(-1e-3 * exposure)])


@pytest.mark.parametrize(
    ("recovery", "smooth", "kinked"),
    [
        ("per capita gamma * (1 + (t > 4))", True, False),
        ("per capita max(0, gamma - 0.1)", True, True),
        ("per capita survival(Gamma(mean=40, sd=30), t) * gamma", True, False),
        ("per capita hazard(Uniform(low=1, high=90), gamma * t)", False, None),
        ("after LogNormal(mean=4, sd=2)", False, None),
    ],
)
def test_what_is_differentiable(recovery, smooth, kinked):
    system = solver_of(sir(recovery), [name("I")], ["gamma"]).system
    assert is_differentiable(system) == smooth and kinked in (None, has_kinks(system))
