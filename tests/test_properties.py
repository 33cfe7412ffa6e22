"""What must hold for any model, over random ones."""

import random

import numpy as np
import pytest
from generate import SEEDS, expression, model_text
from models import near
from scipy.integrate import solve_ivp

import sojourn
from sojourn.engine.functions import compile_function
from sojourn.language import format_expression, format_model, parse_expression
from sojourn.model.calculus import derivative
from sojourn.model.dynamics import Dynamics
from sojourn.model.evaluate import evaluate
from sojourn.model.expr import fold, rebuild

pytestmark = pytest.mark.parametrize("seed", SEEDS)
XY = sojourn.parse("compartments: x, y\ninitial:\n x = 1\nflows:\n x -> y per capita 1")._core
AT = [5, 17, 40]


def expressions(seed):
    draw = random.Random(seed)
    points = [{"x": draw.uniform(-2, 2), "y": draw.uniform(0.1, 2)} for _ in range(4)]
    return [parse_expression(expression(draw), XY, "column") for _ in range(15)], points


def states(model, **options):
    result = sojourn.solve(model, at=AT, **options)
    assert not [notice for notice in result.warnings if notice.code.startswith("W5")]
    return result.table[list(model.compartments)].to_numpy()


def test_text_round_trips(seed):
    model = sojourn.parse(model_text(seed, rough=True, clocks=True, memory=seed % 2))._core
    assert sojourn.parse(format_model(model))._core == model
    roots, points = expressions(seed)
    for root in roots:
        again = parse_expression(format_expression(root), XY, "column")  # a minus may have moved into a product
        np.testing.assert_equal(*([evaluate(x, point) for point in points] for x in (root, again)))


def nudged(root, factor):
    """With every name and every fraction a little off."""
    return fold(
        root, lambda x, args: rebuild(x, args) if args else x if x.op == "num" and x.data % 1 == 0 else x * factor
    )


def test_compiled_and_interpreted_expressions_agree(seed):
    roots, points = expressions(seed)
    function = compile_function(roots, ["x", "y"])
    for point in points:
        exact = np.array([evaluate(root, point) for root in roots])
        # Where a few roundings move the value, two correct programs may differ as much.
        others = np.array([[evaluate(nudged(root, 1 + k * 1e-14), point) for root in roots] for k in (-7, -2, 3, 9)])
        with np.errstate(invalid="ignore"):
            slack = 2 * np.nan_to_num(abs(others - exact), posinf=0).max(axis=0) + 1e-13
            assert np.isclose(function([*point.values()]), exact, rtol=1e-12, atol=slack, equal_nan=True).all()


def test_derivatives_match_differences(seed):
    roots, points = expressions(seed)
    checked = 0
    for root in roots:
        for point in points:
            value = evaluate(root, point)
            wide, narrow = (
                (evaluate(root, point | {"x": point["x"] + h}) - evaluate(root, point | {"x": point["x"] - h}))
                / (2 * h)
                for h in (1e-4, 1e-5)
            )
            slope = evaluate(derivative(root, "x"), point)
            if abs(wide - narrow) < 1e-6 * abs(narrow) and abs(value) < 1e4 * abs(narrow) and np.isfinite(slope):
                assert slope == near(narrow, 1e-5)
                checked += 1
    assert checked


def test_solve_matches_scipy(seed):
    model = sojourn.parse(model_text(seed))
    dynamics, values = Dynamics(model._core), model.parameters

    def slopes(t, y):
        point, memo = values | dict(zip(model.compartments, y, strict=True)) | {"t": t}, {}
        return [evaluate(x, point, memo) for x in dynamics.equations.values()]

    start = [evaluate(x, values) for x in dynamics.initial.values()]
    exact = solve_ivp(slopes, (0, AT[-1]), start, "DOP853", AT, rtol=1e-11, atol=1e-25, max_step=0.9).y.T
    assert states(model) == near(exact)


def test_people_are_conserved_and_not_negative(seed):
    result = sojourn.solve(sojourn.parse(model_text(seed, rough=True, clocks=True, closed=True)), at=AT)
    found = result.table.drop(columns="t").to_numpy()
    assert np.isfinite(result.error_estimate)  # the tighter run got through as well
    assert (found >= 0).all() and found.sum(axis=1) == near([1000] * len(AT), 1e-8)


def test_lanes_and_threads_change_nothing(seed):
    model, betas = sojourn.parse(model_text(seed, rough=True)), np.linspace(0.2, 2, 2100)

    def finals(values, workers):
        return sojourn.sweep(model, vary={"beta": values}, until=40, of=["final(S)", "peak(I0)"], workers=workers)

    together, alone = finals(betas, 2), finals(betas[::700], 1)
    assert not together.failed and (together.table[::700].to_numpy() == alone.table.to_numpy()).all()


def test_large_simulations_approach_the_solution(seed):
    size = 100_000
    model = sojourn.parse(model_text(seed, clocks=True, size=size))
    runs = sojourn.simulate(model, at=AT[:2], runs=8, seed=seed)
    mean, sd = (table[list(model.compartments)].to_numpy() for table in (runs.mean, runs.sd))
    # An sd from eight runs can be far too small, so the spread of a binomial is allowed as well.
    assert (abs(mean - states(model)[:2]) < 5 * (sd + np.sqrt(mean + 1)) / np.sqrt(8)).all()


def test_r0_crosses_one_where_growth_stops(seed):
    model = sojourn.parse(model_text(seed, timed=False, clocks=True))
    critical = model.parameters["beta"] / sojourn.r0(model).r0
    below, above = (sojourn.r0(model.set(beta=critical * x)) for x in (0.99, 1.01))
    assert below.growth_rate < 0 < above.growth_rate and (below.r0, above.r0) == near((0.99, 1.01))
    # The solver, which knows nothing of either, must see a small seed grow at that rate.
    fast = model.set(beta=2 * critical, I0=1e-200)
    early, late = sojourn.solve(fast, at=[500, 700], add={"cases": "new(infection)"}).table.cases
    assert np.log(late / early) / 200 == near(sojourn.r0(fast).growth_rate, 0.02)
