"""Derivatives of an OdeSystem's columns in its varied inputs, forward and in reverse.

Forward, the sensitivity `s` of the state becomes more variables. At an event that is shifted by `d`, `s` first gains
`f d`, where `f` is the derivative before it, then follows any pulse, and then loses `f d` with the derivative after it.
In reverse the same steps are transposed.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from sojourn.model.adjoint import gradient
from sojourn.model.axes import Axes, Shapes, summed
from sojourn.model.calculus import OF_DURATIONS, directional
from sojourn.model.evaluate import value_of
from sojourn.model.expr import ONE, ZERO, Expr, fold, make, name, names_in, rebuild, substitute, total, walk
from sojourn.model.operations import OPERATIONS
from sojourn.system.ode.hybrid import Adjoint, Assignments, Crossing, OdeSystem
from sojourn.system.ode.kinds import SIGNED
from sojourn.system.ode.shifts import Shifts, reached


def _moved_nodes(system: OdeSystem) -> list[Expr]:
    """Those of the run and its columns that depend on the state or on what is varied."""
    timing, moving, moves = Shifts(system), {*system.variables, *system.varied}, dict[Expr, bool]()
    modes = [update for _, update in system.modes]
    for root in map(timing.plain, (*system.initial, *system.derivatives, *system.jumped, *system.columns, *modes)):
        fold(root, lambda node, args: any(args) or (node.op == "name" and node.data in moving), moves)
    return [node for node, moved in moves.items() if moved]


def is_differentiable(system: OdeSystem) -> bool:
    """Not with integral equations, nor through a distribution's functions, whose jumps have no trigger."""
    rough = {*OF_DURATIONS, "residual_rate", "series", "row"}
    return not system.clocks and not any(node.op in rough for node in _moved_nodes(system))


def has_kinks(system: OdeSystem) -> bool:
    """If so, a derivative is that of the branch taken, which at a tie may be the one on the other side."""
    return any(node.op in OPERATIONS and OPERATIONS[node.op].switches for node in _moved_nodes(system))


def forward(system: OdeSystem) -> OdeSystem:
    """With the derivatives in each varied input."""
    return _with_sensitivities(system, [{key: ONE} for key in system.varied])


def directed(system: OdeSystem) -> OdeSystem:
    """With the derivatives in one direction, whose components each run sets after the varied inputs."""
    along = {key: f"@along {key}" for key in system.varied}
    found = _with_sensitivities(system, [{key: name(x) for key, x in along.items()}])
    inputs = {**found.inputs, **dict.fromkeys(along.values(), 0.0)}
    return replace(found, varied=(*system.varied, *along.values()), inputs=inputs)


def _with_sensitivities(system: OdeSystem, directions: Sequence[Mapping[str, Expr]]) -> OdeSystem:
    timing = Shifts(system)
    initial, flow, jumped = (
        dict(zip(system.variables, map(timing.plain, part), strict=False))
        for part in (system.initial, system.derivatives, system.jumped)
    )
    columns = [*map(timing.plain, system.columns)]
    reads = {key: names_in(initial[key], x, jumped.get(key, ZERO)) for key, x in flow.items()}
    needed = reached(names_in(*columns, timing.time), {key: x + jumped.get(key, ZERO) for key, x in flow.items()})
    owners: dict[str, str] = {}
    new: dict[str, list[Expr]] = {part: [] for part in ("initial", "derivatives", "jumped", "columns")}
    shifts, arrived, departed = [], [], []
    for k, direction in enumerate(directions):
        responding = _downstream(direction, reads)
        shifted = not names_in(timing.time).isdisjoint(responding)
        own = {key: name(f"@s{k} {key}") for key in flow if key in needed and (shifted or key in responding)}
        moves, shift = {**direction, **own}, name(f"@shift {k}") if shifted else ZERO
        owners |= {x.data: key for key, x in own.items()}
        new["initial"] += _tangents((initial[key] for key in own), direction)
        new["derivatives"] += _tangents((flow[key] for key in own), moves)
        new["jumped"] += _tangents((jumped[key] for key in own if jumped), moves | {"t": shift})
        new["columns"] += _tangents(columns, moves)
        shifts += [(shift.data, directional(timing.time, moves))] * shifted
        arrived += [make("if", shift, x + flow[key] * shift, x) for key, x in own.items()]
        departed += [make("if", shift, x - flow[key] * shift, x) for key, x in own.items()]
    resets = dict(zip(system.variables, system.resets, strict=True))
    return replace(
        system,
        variables=(*system.variables, *owners),
        roles=(*system.roles, *(SIGNED for _ in owners)),
        resets=(*system.resets, *(resets[key] for key in owners.values())),
        shapes={**system.shapes, **{x: system.axes.get(key, ()) for x, key in owners.items()}},
        constants=(*system.constants, *((key, ZERO) for key, _ in shifts)),
        initial=(*system.initial, *new["initial"]),
        derivatives=(*system.derivatives, *new["derivatives"]),
        jumped=(*system.jumped, *new["jumped"]),
        columns=(*system.columns, *new["columns"]),
        sensitivities=len(owners),
        directions=len(directions),
        crossing=_crossing(timing, shifts, arrived, departed),
    )


def _tangents(roots: Iterable[Expr], direction: Mapping[str, Expr]) -> list[Expr]:
    memo: dict[Expr, Expr] = {}
    return [directional(root, direction, memo) for root in roots]


def _downstream(first: Iterable[str], reads: Mapping[str, set[str]]) -> set[str]:
    found = set(first)
    while new := {key for key, read in reads.items() if key not in found and not read.isdisjoint(found)}:
        found |= new
    return found


def _crossing(
    timing: Shifts, shifts: Sequence[tuple[str, Expr]] = (), arrived: Sequence[Expr] = (), departed: Sequence[Expr] = ()
) -> Crossing | None:
    if not timing.move:
        return None
    state = [*map(name, timing.system.variables)]
    return Crossing((*timing.arrival, *shifts), (*state, *arrived, timing.parting), (*state, *departed, timing.poised))


def reverse(system: OdeSystem) -> OdeSystem:
    """With the vector-Jacobian products that a reverse sweep needs."""
    timing, state, picks, varied = Shifts(system), system.variables, dict[Expr, Expr](), {*map(name, system.varied)}

    def picked(node: Expr, args: list[Expr]) -> Expr:
        listed = node.op == "pick" and args[0].op == "name" and all(x in varied or x.op == "num" for x in args[1:])
        return picks.setdefault(node, name(f"@picked {len(picks)}")) if listed else rebuild(node, args)

    def plain(*roots: Expr) -> list[Expr]:
        memo: dict[Expr, Expr] = {}
        return [fold(timing.plain(root), picked, memo) for root in roots]

    parts = (system.initial, system.derivatives, system.jumped, system.columns, [timing.time])
    initial, flow, jumped, shown, time = (plain(*part) for part in parts)
    read = names_in(*initial, *flow, *jumped, *shown, *time)
    inputs = (*(key for key in system.varied if key in read), *(x.data for x in picks.values()))
    flow, coefficients = _with_coefficients(state, inputs, flow)
    columns = {f"@column {k}": x for k, x in enumerate(shown)}
    meanings = {x.data: node for node, x in picks.items()}
    meanings |= {key: substitute(x, meanings) for key, x in coefficients.items()}
    crossing = _crossing(timing)
    axes = dict(replace(system, crossing=crossing).axes)
    axes |= {key: timing.shapes.of(x) for key, x in (coefficients | columns).items() if axes}
    shapes = Shapes(axes | {f"@d {key}": own for key, own in axes.items()})

    masks: dict[Expr, str] = {}

    def restored(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "mask":
            return name(masks.setdefault(node, f"@mask {len(masks)}"))
        return meanings.get(node.data, node) if node.op == "name" else rebuild(node, args)

    def product(values: Iterable[tuple[str, Expr]], keys: Sequence[str]) -> Assignments:
        root = total(summed(name(f"@d {key}") * x, axes.get(key, ())) for key, x in values)
        memo: dict[Expr, Expr] = {}
        found = gradient(root, dict.fromkeys(keys), shapes)
        return tuple((key, fold(x, restored, memo)) for key, x in found.items() if x is not ZERO)

    functions = {
        "start_adjoint": product(zip(state, initial, strict=False), inputs),
        "derivative_adjoint": product(zip(state, flow, strict=True), (*state, *coefficients)),
        "coefficient_adjoint": product(coefficients.items(), inputs),
        "output_adjoint": product(columns.items(), (*state, *inputs)),
        "jump_adjoint": product(zip(state, jumped, strict=False), (*state, "t", *inputs)),
        "trigger_adjoint": product(zip("t", time, strict=True), (*state, *inputs)),
    }
    regions: dict[str, Axes] = {key: axes.get(key, ()) for key in coefficients}
    tables = {key: value_of(mask, {}) for mask, key in masks.items()}
    return replace(
        system,
        inputs={**system.inputs, **tables},
        shapes={**system.shapes, **{key: table.axes for key, table in tables.items()}},
        crossing=crossing,
        adjoint=Adjoint(inputs, tuple(picks), regions, functions),
    )


def _with_coefficients(
    state: Sequence[str], inputs: Sequence[str], roots: Sequence[Expr]
) -> tuple[list[Expr], dict[str, Expr]]:
    """With a name for each largest part that depends on what is varied, and stays put between events.

    A rate that is made of many parameters then costs a step no more than one that is a parameter.
    """
    moving, varied = {*state, "t"}, set(inputs)
    moves: dict[Expr, bool] = {}
    varies: dict[Expr, bool] = {}
    for node in walk(*roots):
        moves[node] = any(moves[x] for x in node.args) or (node.op == "name" and node.data in moving)
        varies[node] = any(varies[x] for x in node.args) or (node.op == "name" and node.data in varied)
    named: dict[Expr, Expr] = {}

    def standing(old: Expr, new: Expr) -> Expr:
        return new if moves[old] or not varies[old] else named.setdefault(old, name(f"@coefficient {len(named)}"))

    def visit(node: Expr, args: list[Expr]) -> Expr:
        return rebuild(node, [*map(standing, node.args, args)]) if moves[node] else node

    memo: dict[Expr, Expr] = {}
    return [standing(root, fold(root, visit, memo)) for root in roots], {x.data: node for node, x in named.items()}
