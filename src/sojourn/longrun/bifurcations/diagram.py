"""The bifurcation diagram of a model: its tables, its regimes and what is in doubt."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sojourn.longrun.autonomous import Autonomous, check_used
from sojourn.longrun.bifurcations.branches import Branch
from sojourn.longrun.bifurcations.explore import DenseExplorer, Explorer
from sojourn.longrun.bifurcations.faces import Special
from sojourn.longrun.bifurcations.planar import Line
from sojourn.longrun.bifurcations.result import Bifurcation, Bifurcations, Regime, label, present, with_cycles
from sojourn.longrun.dense import DenseSystem
from sojourn.longrun.equations import Equations
from sojourn.longrun.equilibria.locate import checked_ranges, checked_within
from sojourn.longrun.memories import Lagged
from sojourn.longrun.sizes import by_size
from sojourn.longrun.tape import Array, Tape
from sojourn.longrun.timing import needless_period, noting_triggers, unless_not_periodic
from sojourn.model.errors import InputError, Notice
from sojourn.model.expr import DISTRIBUTIONS
from sojourn.model.model import Model
from sojourn.model.result import Columns
from sojourn.transforms.inputs import as_inputs
from sojourn.transforms.prepare import deterministic, links_of

MOST_COMPARTMENTS = 30_000
ROUNDED_ZERO = 1e-14  # of a variable's size or a parameter's range
NARROWEST, SAME_VALUE = 1e-11, 1e-7  # a regime, against the range and against the parameter's value
JOINED = 3e-3  # the relative distance from the end of a branch to the transcritical point that it falls to
_ENDS = {
    "stuck": "a branch could not be followed past {}: it meets another there, or a rate has a jump, a pole or no value",
    "infinite": "a branch grows without bound near {}",
    "long": "a branch was followed as far as {} only",
}


def bifurcations(
    model: Model,
    vary: object,
    within: object = None,
    dated: Sequence[str] = (),
    cycles: bool = True,
    period: float | None = None,
) -> Bifurcations:
    ranges = checked_ranges(vary, "--vary")
    if not 1 <= len(ranges) <= 2:
        raise InputError("E604", f"--vary names {len(ranges)} parameters", "Give one or two, each as name=low:high.")
    is_dated, model = [key in dated for key in ranges], noting_triggers(model)

    def in_arrays() -> Bifurcations:
        from sojourn.longrun.bifurcations.sparse import explorer_for  # which imports SciPy

        return _explored(explorer_for(model, ranges, within), is_dated, frozenset(), cycles)

    def written_out(flat: Model) -> Bifurcations:
        flat, inputs = as_inputs(flat, map(str, ranges))
        named, closed = dict(zip(inputs, ranges.values(), strict=True)), deterministic(flat)
        links = links_of(flat, closed)
        try:
            system = DenseSystem(Autonomous(closed, [*named]))
        except InputError as error:
            if error.code not in ("E600", "E601") or not cycles or len(named) == 2:
                raise
            from sojourn.longrun.bifurcations.seasons import forced_diagram

            if within:
                raise InputError(
                    "E356", "--within bounds equilibria, and this model has none", "Leave it out."
                ) from None
            with unless_not_periodic(error):
                return forced_diagram(closed, named, period, [*itertools.compress(named, is_dated)], links)
        system.flows.dynamics.require_known(*system.equations)
        delays = [part for x in system.flows.memories for part in (x.speed, *x.arguments)]  # these move no equilibrium
        check_used(system.flows, [*system.equations, *delays], "--vary")
        _check_signs(system.flows, [*named.values()])
        if period is not None:
            raise needless_period()
        return _explored(DenseExplorer(system, named, checked_within(system, within)), is_dated, links, cycles)

    return by_size(model, MOST_COMPARTMENTS, "bifurcations", in_arrays, written_out)


def _check_signs(flows: Autonomous, ranges: Sequence[tuple[float, float]]) -> None:
    """Of the fixed lags, at the ends of the ranges."""
    lags = [x.node.args[1] for x in flows.memories if isinstance(x, Lagged) and x.node.args[1].op not in DISTRIBUTIONS]
    if lags and (Tape(lags, flows.parameters).rows(np.array([*itertools.product(*ranges)], float)) < 0).any():
        raise InputError("E604", "--vary makes a `lag` negative, so it would look ahead", "Keep it at least 0.")


def _has_drifting_clocks(explorer: Explorer) -> bool:
    return isinstance(explorer.system, DenseSystem) and any(x.drifting for x in explorer.system.flows.memories)


def _explored(explorer: Explorer, is_dated: Sequence[bool], links: frozenset[str], cycles: bool) -> Bifurcations:
    system = explorer.system
    model, ranges = system.model, dict(zip(system.parameters, explorer.ranges, strict=True))
    curves: Sequence[Branch | Line]
    with np.errstate(all="ignore"):
        if len(ranges) == 1:
            diagram = explorer.one()
            curves, specials = diagram.branches, diagram.specials
            tables = [_branch_table(system, branch, specials) for branch in diagram.branches]
            if (
                explorer.continua
                and model.infected
                and not any(x[label(system, "kind")][0] == "disease-free" for x in tables)
            ):
                table, crossings = _along_continuum(explorer, *ranges.values())
                tables, specials = [*table, *tables], sorted([*specials, *crossings], key=lambda x: x.point[-1])
        else:
            lines, specials = explorer.two()
            curves, tables = lines, [_line_table(system, line) for line in lines]
    n = len(system.names)
    for special in specials:  # what rounding leaves of a zero
        widths = [*np.where(system.signed, 1.0, 0.0) * explorer.sizes, *(high - low for low, high in ranges.values())]
        special.point[abs(special.point) < ROUNDED_ZERO * np.array(widths)] = 0
    points = [
        Bifurcation(
            x.kind,
            dict(zip(ranges, x.point[n:].tolist(), strict=True)),
            system.state_of(x.point),
            x.direction,
            x.period,
            x.lyapunov,
            x.normal_form,
        )
        for x in specials
    ]
    result = Bifurcations(
        _system=system,
        _ranges=ranges,
        _dated=tuple(itertools.compress(ranges, is_dated)),
        _links=links,
        points=tuple(points),
        branches=tuple(tables),
        regimes=_regimes(system, tables, *ranges.values()) if len(ranges) == 1 else (),
        left_out=system.tallies,
        warnings=tuple(dict.fromkeys([*model.notices, *_doubts(explorer, curves, specials)])),
    )
    return _and_cycles(result, [x.rows for x in curves], specials) if cycles and len(ranges) == 1 else result


def _and_cycles(result: Bifurcations, branches: Sequence[Sequence[Array]], specials: Sequence[Special]) -> Bifurcations:
    """What keeps the cycles from being followed does not cost the equilibria."""
    from sojourn.longrun.cycles.diagram import along
    from sojourn.longrun.cycles.forcing import Forced
    from sojourn.longrun.cycles.search import require_room

    system = result._system
    try:
        require_room(system.model)
        if not isinstance(system, DenseSystem):
            raise InputError("E606", "the strata are not written out", "")
        forcing = Forced(system.flows, has_equilibria=True)
        return with_cycles(result, along(forcing, next(iter(result._ranges.values())), system, branches, specials))
    except InputError as error:
        notice = Notice("W624", f"cycles are not followed: {error.cause}")
        return replace(result, warnings=(*result.warnings, notice))


def _columns(system: Equations, rows: Sequence[Array]) -> dict[str, Any]:
    states, values = np.hsplit(np.array(rows), [len(system.names)])
    columns = [*values.T, *system.in_compartments(states).T]
    return dict(zip((*system.parameters, *system.compartments), columns, strict=True))


def _branch_table(system: Equations, branch: Branch, specials: Sequence[Special]) -> Columns:
    """A branch that falls to a transcritical point is joined to it."""
    rows, stable = list(branch.rows), list(branch.stable)
    kinds = [system.kind_of(row) for row in rows]
    for end, place in zip(branch.ends, (0, -1), strict=True):
        weights = abs(rows[place]) + np.append(branch.curve.frame.sizes, branch.curve.caps[-1])
        near = [
            x for x in specials if x.kind == "transcritical" and abs((x.point - rows[place]) / weights).max() < JOINED
        ]
        if end == "edge" and near:
            at = len(rows) if place else 0
            rows.insert(at, near[0].point)
            stable.insert(at, stable[place])
            kinds.insert(at, kinds[place])
    return _columns(system, rows) | {label(system, "kind"): kinds, label(system, "stable"): stable}


def _line_table(system: Equations, line: Line) -> Columns:
    labels = {label(system, "kind"): [line.kind] * len(line.rows), label(system, "direction"): line.directions}
    return _columns(system, line.rows) | labels


def _along_continuum(explorer: Explorer, ends: tuple[float, float]) -> tuple[list[Columns], list[Special]]:
    """The one disease-free state that `initial:` leads to. It counts as stable while an outbreak cannot start."""
    from sojourn.longrun.r0.threshold import crossings

    system, (excess, rows_at) = explorer.system, explorer.disease_free()
    grid = np.linspace(*ends, 65)
    roots = [root for root, _ in crossings(excess, grid, excess(grid))]
    grid = np.union1d(grid, roots)
    signs = excess(np.append((grid[:-1] + grid[1:]) / 2, grid[-1]))
    known = ~np.isnan(signs)
    if not known.any():
        return [], []
    labels = {
        label(system, "kind"): ["disease-free"] * known.sum(),
        label(system, "stable"): (signs[known] < 0).tolist(),
    }
    specials = [Special("transcritical", rows_at(np.array([root]))[0]) for root in roots]
    return [_columns(system, list(rows_at(grid[known]))) | labels], specials


def _regimes(system: Equations, tables: Sequence[Columns], ends: tuple[float, float]) -> tuple[Regime, ...]:
    spans = []
    for table in tables:
        values, stable, kinds = (
            table[key] for key in (*system.parameters, label(system, "stable"), label(system, "kind"))
        )
        # Through a pitchfork a branch turns back and stays stable, and so counts twice.
        labels = [*zip(stable, np.diff(values) > 0, strict=False)]
        for (is_stable, _), group in itertools.groupby(range(len(labels)), key=labels.__getitem__):
            places = list(group)
            covered = values[places[0] : places[-1] + 2]
            if is_stable:
                low = ends[0] if ends[0] == 0 and min(covered) < 1e-8 * ends[1] else float(min(covered))
                middle = places[len(places) // 2]
                spans.append((low, float(max(covered)), (kinds[middle], present(system, table, middle))))
    cuts, least = [ends[0]], NARROWEST * (ends[1] - ends[0])
    for cut in sorted({ends[1], *(end if abs(end) > least else 0.0 for span in spans for end in span[:2])}):
        if cut - cuts[-1] > SAME_VALUE * abs(cut) + least:
            cuts.append(cut)
    found: list[Regime] = []
    for low, high in itertools.pairwise(cuts):
        states = sorted((state for a, b, state in spans if a < (low + high) / 2 < b), key=str)
        held = tuple(kind for kind, _ in states), tuple(keys for _, keys in states)
        goes_on = found and (found[-1].stable, found[-1].present) == held
        found.append(Regime(found.pop().low if goes_on else low, high, *held))
    return tuple(found)


def _doubts(explorer: Explorer, curves: Sequence[Branch | Line], specials: Sequence[Special]) -> list[Notice]:
    system, notices = explorer.system, []

    def place(point: Array) -> str:
        return ", ".join(
            f"{key} = {x:.6g}" for key, x in zip(system.parameters, point[len(system.names) :], strict=True)
        )

    kinks = [x for x in curves if isinstance(x, Line) and x.kind == "kink"]
    for curve in curves:
        for end, point in zip(curve.ends, (curve.points[0], curve.points[-1]), strict=True):
            if end == "stuck" and any(
                x.curve.holds(x.points, curve.curve.full(point.z)) for x in kinks if x is not curve
            ):
                continue  # it ends on a curve that is listed
            if end in _ENDS:
                notices.append(Notice("W620", _ENDS[end].format(place(curve.curve.full(point.z)))))
            elif end == "edge" and isinstance(curve, Line) and curve.kind == "hopf":
                what = f"a Hopf curve was followed as far as {place(curve.curve.full(point.z))} only"
                notices.append(Notice("W620", f"{what}, where a compartment is all but empty"))
            elif end == "switch":
                what = f"a branch meets a kink of a rate at {place(curve.curve.full(point.z))}"
                notices.append(Notice("W621", f"{what}, where an empty compartment starts to fill"))
        for before, point in itertools.pairwise(curve.points):
            if point.after_kink:
                turns = len(system.parameters) == 1 and before.tangent[-1] * point.tangent[-1] < 0
                verb, where = "turns back at" if turns else "crosses", place(curve.curve.full(before.z))
                what = f"a branch {verb} a kink of a rate at {where}"
                notices.append(Notice("W621", f"{what}. Stability can change there with no point in the list"))
    for branch in (curve for curve in curves if isinstance(curve, Branch)):
        known = [k for k in range(1, len(branch.rows) - 1) if None not in branch.stable[k - 1 : k + 1]]
        changes = [k for k in known if branch.stable[k - 1] != branch.stable[k]]
        if changes and not branch.specials and not branch.kinks:
            message = f"stability changes near {place(branch.rows[changes[0]])}, at a point that could not be located"
            notices.append(Notice("W622", message))
        if branch.crowded:
            cause = (
                f"a state has {branch.curve.watched} or more growing modes, and the Hopf points that add further ones"
            )
            notices.append(Notice("W622", f"{cause} are not listed. They do not change its stability"))
    if explorer.lost:
        notices.append(Notice("W620", f"no branch could be started from the equilibrium at {place(explorer.lost[0])}"))
    if explorer.unfollowed:
        what = (
            f"equilibria meet or end at {place(explorer.unfollowed[0])}, in a way that is not followed across the plane"
        )
        notices.append(Notice("W620", f"{what}, so a boundary may be missing. Vary one parameter to see it"))
    for x in specials:
        if x.direction is None and (x.kind == "hopf" or x.invader is not None):
            cause = "lacks a third derivative" if np.isnan(x.lyapunov or 0) else "is degenerate"
            if np.isnan(x.lyapunov or 0) and _has_drifting_clocks(explorer):
                cause = "has a changing `speed` beside another clock or a `weighted` sum"
            notices.append(Notice("W622", f"the {x.kind} point at {place(x.point)} {cause}, so it has no direction"))
    if explorer.continua:
        message = "some equilibria form a continuum, which has no branches"
        more = ". The disease-free state that `initial:` leads to stands for it" * (
            len(system.parameters) == 1 and bool(system.model.infected)
        )
        notices.append(Notice("W622", message + more))
    return [*notices, *explorer.notices(curves[0].rows[0] if curves else None)]
