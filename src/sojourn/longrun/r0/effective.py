"""The effective reproduction number, as an expression in the state that the solver can compile."""

from collections.abc import Collection, Sequence

from sojourn.longrun.autonomous import Autonomous, with_closed_clocks
from sojourn.longrun.clocks import as_sum
from sojourn.longrun.memories import Lagged, Weighed
from sojourn.longrun.r0.carriers import carriers, refuse
from sojourn.longrun.r0.generation import infected_of, is_new_infection
from sojourn.longrun.r0.past import refuse_delayed_exits, with_exits
from sojourn.longrun.rewriting import jacobian, simplified
from sojourn.longrun.tape import TINY, value_of
from sojourn.model.calculus import derivative
from sojourn.model.errors import InputError
from sojourn.model.expr import (
    ONE,
    ZERO,
    Expr,
    fold,
    make,
    name,
    names_in,
    num,
    readers,
    rebuild,
    substitute,
    total,
    walk,
)
from sojourn.model.model import Model

Matrix = list[list[Expr]]

SHIFTS = 10
MOST_ENTRIES = 24


def next_generation(f: Matrix, v: Matrix, entries: Sequence[int]) -> Matrix:
    """The columns `entries` of F V^-1."""
    columns = solve(v, [[ONE if i == j else ZERO for j in entries] for i in range(len(v))])
    return _product(f, columns)


def solve(matrix: Matrix, sides: Matrix) -> Matrix:
    """By Gaussian elimination. The matrices here are M-matrices, which need no pivoting."""
    m, rows = len(matrix), [[*row, *side] for row, side in zip(matrix, sides, strict=True)]
    for k in range(m):
        for i in range(k + 1, m):
            if rows[i][k] is not ZERO:
                share = rows[i][k] / rows[k][k]
                rows[i] = [a - share * b for a, b in zip(rows[i], rows[k], strict=True)]
    found: Matrix = [[] for _ in range(m)]
    for k in reversed(range(m)):
        for j, side in enumerate(rows[k][m:]):
            rest = side - total(rows[k][i] * found[i][j] for i in range(k + 1, m))
            found[k].append(rest if rest is ZERO else rest / rows[k][k])
    return found


def _product(a: Matrix, b: Matrix) -> Matrix:
    return [[total(x * y for x, y in zip(row, column, strict=True)) for column in zip(*b, strict=True)] for row in a]


def effective_r(model: Model, varied: Collection[str] = ()) -> Expr:
    """The spectral radius of the next-generation matrix, with every rate per head held at its current value.

    With one infected compartment that is its inflow over its outflow.
    """
    infected = infected_of(model)
    model = with_exits(model, infected)
    flows = Autonomous(model, [parameter.name for parameter in model.parameters], timed=True)
    if flows.raw.keys() & {*infected}:
        cause = "`equations:` do not say which terms are new infections, so there is no `effective_r()`"
        raise InputError("E608", cause, "Write the infection as `flows:`.")
    refuse_delayed_exits(flows, infected)
    refuse(carriers(Autonomous(model, [*varied], timed=True), infected), "effective_r()")
    place = {key: k for k, key in enumerate(infected)}
    f, v = ([[ZERO] * len(infected) for _ in infected] for _ in range(2))
    for move in flows.moves:
        source, target = place.get(move.flow.source or ""), place.get(move.target or "")
        if source is not None:
            rate = _per_head(with_closed_clocks(flows.with_clocks_resting(move.flux)), [infected[source]])[0]
            v[source][source] += rate
            if target is not None:
                v[target][source] -= rate
        elif target is not None and is_new_infection(move, infected):
            f[target] = [a + b for a, b in zip(f[target], _per_case(flows, move.flux, infected), strict=True)]
    entries = [k for k, row in enumerate(f) if any(x is not ZERO for x in row)]
    if len(entries) > MOST_ENTRIES:
        cause = f"infection enters {len(entries)} compartments, and `effective_r()` takes {MOST_ENTRIES}"
        raise InputError("E606", cause, "Merge strata.")
    result = _radius(next_generation([f[k] for k in entries], v, entries))
    return flows.as_written(fold(result, lambda node, args: _clock(rebuild(node, args), flows, varied)))


def _per_case(flows: Autonomous, flux: Expr, infected: Sequence[str]) -> list[Expr]:
    """As `_per_head`. Where the infected act through a lag or a profile, those of now will do so in their turn.

    What else the rates remember, such as the prevalence that people react to, keeps its current value.
    """
    flux, zeros = flows.with_clocks_resting(flux), dict.fromkeys(infected, ZERO)
    read = [x for x in flows.memories if isinstance(x, Lagged | Weighed) and x.outputs[0] in names_in(flux)]
    carried = {key: value for x in read for key, value in x.at_rest().items()}
    carried = {key: x for key, x in carried.items() if simplified(flows.resting(x), zeros) is ZERO}
    rates = _per_head(flux, [*infected, *carried])
    found = rates[: len(infected)]
    for rate, value in zip(rates[len(infected) :], carried.values(), strict=True):
        found = [a + rate * b for a, b in zip(found, _per_case(flows, value, infected), strict=True)]
    return found


def _clock(node: Expr, flows: Autonomous, varied: Collection[str]) -> Expr:
    """A clock's rate with no formula is a sum over ages, which are fixed when the model is compiled."""
    if node.op not in ("clock", "clock_slope"):
        return node
    derived = flows.dynamics.in_terms_of(varied)
    given = [simplified(x, derived) for x in node.args[1:]]
    if changing := names_in(*given) & {*varied}:
        what = "profile" if isinstance(node.data[0], Expr) else "`after` flow"
        cause = f"`effective_r()` cannot follow `{min(changing)}` through this {what}"
        other = "Run" if what == "profile" else "Use a Gamma, Fixed or Uniform duration, or run"
        raise InputError("E608", cause, f"{other} each value with --set.")
    values = flows.dynamics.parameter_values()
    if names_in(*given) - {*values, "pi"}:
        cause = "`effective_r()` cannot follow a changing `speed` beside another clock or a `weighted` sum"
        raise InputError("E356", cause, "`sojourn r0` with --at gives R0 at one time.")
    which, forms, *order = node.data
    numbers, hazard = tuple(value_of(x, values) for x in given), name("#hazard") if order else node.args[0]
    if isinstance(which, Expr):
        from sojourn.longrun.profiles import profile_of

        profile, steady = profile_of(which, forms, numbers), simplified(node.args[0], derived)
        if names_in(steady) <= {*values, "pi"} - {*varied}:
            return num(profile.mean(value_of(steady, values), sum(order)))
        rate = profile.as_sum(hazard)
    else:
        rate = as_sum((which, forms), hazard, numbers)
    for _ in range(sum(order)):
        rate = derivative(rate, "#hazard")
    return substitute(rate, {"#hazard": node.args[0]})


def _per_head(flux: Expr, infected: Sequence[str]) -> list[Expr]:
    """Rates that, each times its infected compartment, add up to the flux."""
    masks = readers([flux], infected)
    zeros, memo = dict.fromkeys(infected, ZERO), dict[Expr, Expr]()
    found: dict[Expr, list[Expr] | None] = {}
    for node in walk(flux, skip=lambda x: not masks[x]):
        parts = [found.get(arg) for arg in node.args]
        if node.op == "name":
            found[node] = [ONE if key == node.data else ZERO for key in infected]
        elif node.op in ("add", "sub", "neg") and all(parts):
            found[node] = [rebuild(node, column) for column in zip(*filter(None, parts), strict=True)]
        elif node.op in ("mul", "dot") and all(a or b for a, b in zip(parts[::2], parts[1::2], strict=True)):
            pairs = [(k + 1, k) if parts[k + 1] else (k, k + 1) for k in range(0, len(parts), 2)]
            found[node] = [total((parts[a] or [])[j] * node.args[b] for a, b in pairs) for j in range(len(infected))]
        elif node.op == "div" and parts[0]:
            found[node] = [x if x is ZERO else x / node.args[1] for x in parts[0]]
        elif node is flux or simplified(node, zeros, memo) is ZERO:
            found[node] = _by_derivatives(node, infected)
    return found.get(flux) or _by_derivatives(flux, infected)


def _by_derivatives(part: Expr, infected: Sequence[str]) -> list[Expr]:
    """Share a flux that is not linear among the infected, as its derivatives do."""
    partials = jacobian([part], infected)
    if len(names_in(part) & {*infected}) <= 1:
        own = [key in names_in(part) or len(infected) == 1 for key in infected]
        return [
            make("if", make("gt", name(k), 0), part / name(k), x) if mine else ZERO
            for k, x, mine in zip(infected, partials, own, strict=True)
        ]
    linear = total(partial * name(key) for partial, key in zip(partials, infected, strict=True))
    return [partial * make("if", make("gt", linear, 0), part / linear, 1) for partial in partials]


def _radius(k: Matrix) -> Expr:
    """Of a non-negative matrix. Beyond 2 by 2: Noda's iteration (1971), which converges quadratically."""
    n = len(k)
    if n < 2:
        return k[0][0] if k else ZERO
    if n == 2:
        (a, b), (c, d) = k
        return (a + d) / 2 + make("sqrt", ((a - d) / 2) ** 2 + b * c)
    size = total(x for row in k for x in row) + TINY
    unit = [[x / size for x in row] for row in k]
    vector: Matrix = [[ONE] for _ in k]
    for _ in range(SHIFTS):
        bound = ZERO
        for (image,), (x,) in zip(_product(unit, vector), vector, strict=True):
            bound = make("max", bound, image / x)
        shifted = [
            [bound * (1 + 1e-12) + 1e-30 - x if i == j else -x for j, x in enumerate(row)] for i, row in enumerate(unit)
        ]
        solved = solve(shifted, vector)
        scale = total(x for (x,) in solved)
        vector = [[x / scale] for (x,) in solved]
    return size * total(x for (x,) in _product(unit, vector))
