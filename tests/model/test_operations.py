"""Every operation of the table, through every back end, at edge values."""

import ctypes
import itertools
import math

import numpy as np
import pytest
from flint import arb

from sojourn.engine.functions import compile_function, library_of
from sojourn.engine.jump.bounds import Bounds, Range
from sojourn.longrun.algebra import OutOfReach, constant
from sojourn.longrun.balls import balls
from sojourn.longrun.intervals import intervals
from sojourn.longrun.tape import Tape
from sojourn.model.axes import Axis
from sojourn.model.blocks import Block
from sojourn.model.calculus import derivative
from sojourn.model.evaluate import evaluate, value_of
from sojourn.model.expr import Expr, name, num
from sojourn.model.operations import OPERATIONS, Operation

INF, NAN = math.inf, math.nan
FINITE = (0.0, 1.0, -1.0, 0.1, -0.3, 0.5, 2.0, -2.0, 3.0, 7.5)
EDGES = (*FINITE, -0.0, 1e-300, 1e300, -1e300, 710.0, INF, -INF, NAN)
every = pytest.mark.parametrize("op", OPERATIONS)
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def applied(op):
    keys = "wxyz"[: OPERATIONS[op].arity or 4]
    return Expr(op, [*map(name, keys)]), keys


def rows_for(op, values):
    columns = [values] * len(applied(op)[1])
    if op == "lambertw":
        columns[1] = (0.0, -1.0)
    rows = np.array([*itertools.product(*columns)])
    return rows if len(rows) < 400 else np.random.default_rng(0).permutation(rows)[:400]


def interpreted(root, keys, rows):
    return np.array([evaluate(root, dict(zip(keys, row, strict=True))) for row in rows.tolist()])


def in_lanes(root, keys, rows, width=4):
    library = library_of([root], keys, width)
    function, found = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)(library.address("function")), []
    for part in np.resize(rows, (-(-len(rows) // width), width, len(keys))):
        given, out = np.ascontiguousarray(part.T), np.empty(width)
        function(given.ctypes.data, out.ctypes.data)
        found += out.tolist()
    return found[: len(rows)]


def boxes(op):
    """The two ends of each box, and points in it with their values."""
    draw, (root, keys), middles = np.random.default_rng(1), applied(op), rows_for(op, FINITE)
    middles = np.tile(middles, (1 + 100 // len(middles), 1))
    low, high = (middles + sign * draw.choice([0, 0.01, 0.6, 4], middles.shape) for sign in (-1, 1))
    if op == "lambertw":
        low[:, 1] = high[:, 1] = middles[:, 1]
    points = [low, high, middles, *(np.clip(low + x * (high - low), low, high) for x in (0.3, 0.7))]
    return low, high, np.array([interpreted(root, keys, x) for x in points])


@pytest.mark.parametrize(
    ("op", "args", "value"),
    [
        ("mod", (1, 0.1), 0),
        ("mod", (-1, 3), 2),
        ("mod", (1, 0), NAN),
        ("pow", (0, 0), 1),
        ("pow", (-2, 3), -8),
        ("pow", (-2, 0.5), NAN),
        ("pow", (0, -1), INF),
        ("div", (-1, 0), -INF),
        ("div", (0, 0), NAN),
        ("log", (0,), -INF),
        ("sqrt", (-1,), NAN),
        ("exp", (710,), INF),
        ("min", (1, NAN), NAN),
        ("max", (NAN, 1), NAN),
        ("floor", (-INF,), -INF),
        ("ne", (NAN, NAN), 1),
    ],
)
def test_the_table_at_its_edges(op, args, value):
    np.testing.assert_equal(evaluate(Expr(op, [*map(num, args)]), {}), float(value))


@every
def test_values_agree(op):
    (root, keys), rows = applied(op), rows_for(op, EDGES)
    columns = {key: Block(column, [Axis(0, 0, len(rows), "row")]) for key, column in zip(keys, rows.T, strict=True)}
    tape = Tape([root], keys)
    found = {
        "arrays": value_of(root, columns).items,
        "compiled": compile_function([root], keys)(rows)[:, 0],
        "tape": [tape(row)[0] for row in rows],
        "tape of rows": tape.rows(rows)[:, 0],
    }
    for back_end, values in found.items():
        np.testing.assert_allclose(values, interpreted(root, keys, rows), rtol=1e-13, err_msg=back_end)


@pytest.mark.parametrize("op", [op for op, x in OPERATIONS.items() if not x.kernel])
def test_lanes_agree(op):
    """Their own powers and waves may give NaN at an extreme argument, which stops a run, but no other number."""
    (root, keys), rows = applied(op), rows_for(op, [x for x in EDGES if repr(x) != "-0.0"])
    found = np.array(in_lanes(root, keys, rows))
    kept = ~np.isnan(found) | (abs(rows) < 1e5).all(axis=1) | (op not in ("pow", "sin", "cos"))
    np.testing.assert_allclose(found[kept], interpreted(root, keys, rows)[kept], rtol=1e-13)


@every
def test_derivatives_equal_differences(op):
    (root, keys), draw = applied(op), np.random.default_rng(2)
    rows = draw.uniform(-1 if OPERATIONS[op].switches else 0.1, 0.9, (40, len(keys)))
    if op == "lambertw":
        rows[:, 1], keys = 0, keys[:1]
    for k, key in enumerate(keys):
        step = 1e-6 * np.eye(rows.shape[1])[k]
        above, below = (interpreted(root, applied(op)[1], rows + x) for x in (step, -step))
        exact = interpreted(derivative(root, key), applied(op)[1], rows)
        assert np.isfinite(exact).all()
        np.testing.assert_allclose(exact, (above - below) / 2e-6, rtol=1e-6, atol=1e-8)


@every
def test_the_range_and_the_monotonicity_in_the_table_hold(op):
    operation, (low, high, values) = OPERATIONS[op], boxes(op)
    for k, column in enumerate(values.T):
        ends = zip(low[k].tolist(), high[k].tolist(), strict=True)
        least, most = operation.bounds(*ends) if callable(operation.bounds) else operation.bounds
        column = column[np.isfinite(column)]
        assert (column >= least - 1e-12).all() and (column <= most + 1e-12).all()
    assert not operation.increasing or not (values[0] > values[1]).any()


@every
def test_intervals_enclose_or_refuse(op):
    (root, keys), (low, high, values) = applied(op), boxes(op)
    operation = OPERATIONS[op]
    try:
        ((least, most),) = Tape([root], keys).run([*zip(low.T, high.T, strict=True)], intervals)
    except OutOfReach:
        assert operation.switches or operation.kernel
    else:
        assert ((least <= values) & (values <= most))[np.isfinite(values)].all()
        assert np.isfinite(np.subtract(most, least)).mean() > 0.1


@every
def test_balls_enclose_or_refuse(op):
    (root, keys), rows = applied(op), rows_for(op, FINITE)
    tape = Tape([root], keys)
    try:
        found = [tape.run([*map(arb, row)], balls)[0] for row in rows.tolist()]
    except OutOfReach:
        assert OPERATIONS[op].kernel and not OPERATIONS[op].usage
        return
    for row, ball, value in zip(rows, found, interpreted(root, keys, rows), strict=True):
        if math.isfinite(value):
            assert ball.is_finite() and abs(ball - value) < 1e-12 * max(abs(value), 1), row
        else:
            assert not ball.is_finite(), row


@every
def test_the_bounds_of_the_jump_engine_enclose(op):
    (root, keys), (low, high, values) = applied(op), boxes(op)
    bounds = Bounds({name(key): Range(name(key), name(key.upper())) for key in keys})(root)
    least, most = Tape(bounds, keys + keys.upper()).rows(np.hstack([low, high])).T
    known, rounding = np.isfinite(values), 1e-12 * (1 + abs(values))
    if op == "pow":  # below 0 a moving exponent gives a number at single moments only
        known &= (low[:, 0] >= 0) | (low[:, 1] == high[:, 1])
    assert not ((values < least - rounding) | (values > most + rounding))[known].any()
    assert (least <= most)[known.all(axis=0)].all()


@pytest.mark.parametrize("op", ["add", "sub", "mul", "div", "neg", "pow", "dot", "mod"])
def test_exact_constants_round_to_the_floats(op):
    for row in rows_for(op, FINITE).tolist():
        value, exact = evaluate(root := Expr(op, [*map(num, row)]), {}), constant(root)
        assert float(exact) == pytest.approx(value, 1e-14, 1e-14) if math.isfinite(value) else exact is None


def test_a_new_increasing_function_needs_only_its_entry(monkeypatch):
    entry = Operation(1, math.cbrt, "cbrt", lambda x, d: d[0] / (3 * x * x), increasing=True)
    monkeypatch.setitem(OPERATIONS, "cbrt", entry)
    root, keys = applied("cbrt")
    tape = Tape([root, derivative(root, "w")], keys)
    assert tape([8]) == pytest.approx([2, 1 / 12]) and tape.rows(np.array([[8.0], [-1]]))[1, 0] == -1
    assert tape.run([(np.float64(1), np.float64(8))], intervals)[0] == pytest.approx((1, 2))
    assert tape.run([arb(8)], balls)[0].contains(2)
    bounds = Bounds({name("w"): Range(num(1), num(8))})(root)
    assert [evaluate(x, {}) for x in bounds] == [1, 2]


def test_a_missing_rule_is_an_error():
    root = Expr("sinh", [name("x")])
    tape = Tape([root], "x")
    for attempt in (
        lambda: evaluate(root, {"x": 1.0}),
        lambda: derivative(root, "x"),
        lambda: tape([1]),
        lambda: tape.rows(np.ones((2, 1))),
        lambda: tape.run([arb(1)], balls),
        lambda: compile_function([root], "x"),
    ):
        with pytest.raises(KeyError):
            attempt()
    with pytest.raises(OutOfReach):
        tape.run([(1.0, 2.0)], intervals)
