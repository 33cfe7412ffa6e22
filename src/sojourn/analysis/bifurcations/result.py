"""The verb `bifurcations`."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from sojourn.analysis.bifurcations.branches import WATCHED, Branch, Special
from sojourn.analysis.bifurcations.explore import Explorer, Ranges
from sojourn.analysis.bifurcations.planar import Line
from sojourn.analysis.equilibria.locate import checked_ranges, checked_within
from sojourn.analysis.longrun.autonomous import Autonomous, check_used
from sojourn.analysis.longrun.stability import APPROXIMATE
from sojourn.analysis.longrun.system import System
from sojourn.analysis.longrun.tape import Array
from sojourn.model.errors import InputError, Notice
from sojourn.model.model import Model
from sojourn.model.result import Columns, Result
from sojourn.transforms.inputs import as_inputs
from sojourn.transforms.prepare import deterministic

_ENDS = {
    "stuck": "a branch could not be followed past {}: it meets another there, or a rate has a jump, a pole or no value",
    "infinite": "a branch grows without bound near {}",
    "long": "a branch was followed as far as {} only",
}


@dataclass(frozen=True)
class Bifurcation:
    """`period` and `lyapunov` belong to Hopf points."""

    kind: str
    at: Mapping[str, float]
    state: Mapping[str, float]
    direction: str | None = None
    period: float | None = None
    lyapunov: float | None = None


@dataclass(frozen=True)
class Regime:
    """The kinds of the stable equilibria, over a stretch of the parameter, and the infected `present` in each."""

    low: float
    high: float
    stable: tuple[str | None, ...]
    present: tuple[tuple[str, ...], ...]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Bifurcations(Result):
    """Each of `branches` is a table of columns. In a row, the labels hold for the stretch up to the next row."""

    _verb = "bifurcations"
    _system: System
    _ranges: Ranges
    _links: frozenset[str]
    _dated: tuple[str, ...]  # the parameters whose ranges were given as dates
    points: tuple[Bifurcation, ...]
    branches: tuple[Columns, ...]
    regimes: tuple[Regime, ...]
    left_out: tuple[str, ...]

    def _label(self, key: str) -> str:
        return label(self._system, key)

    def _json(self) -> dict[str, Any]:
        lists = {key: [asdict(x) for x in getattr(self, key)] for key in ("points", "regimes")}
        return {**lists, "branches": self.branches, "left_out": self.left_out}

    def _columns(self) -> Columns:
        sizes = [len(next(iter(branch.values()))) for branch in self.branches]
        columns = {key: [x for branch in self.branches for x in branch[key]] for key in (*self.branches, {})[0]}
        return {self._label("branch"): np.repeat(np.arange(len(sizes)) + 1, sizes), **columns}


def label(system: System, key: str) -> str:
    """The heading of a column of ours, kept apart from the model's names."""
    return key + "_" * (key in system.inputs)


def bifurcations(model: Model, vary: object, within: object = None, dated: Sequence[str] = ()) -> Bifurcations:
    ranges = checked_ranges(vary, "--vary")
    if not 1 <= len(ranges) <= 2:
        raise InputError("E604", f"--vary names {len(ranges)} parameters", "Give one or two, each as name=low:high.")
    model, inputs = as_inputs(model, map(str, ranges))
    dated = [new for old, new in zip(ranges, inputs, strict=True) if old in dated]
    ranges = dict(zip(inputs, ranges.values(), strict=True))
    people, model = model.names, deterministic(model)
    system = System(Autonomous(model, [*ranges]))
    system.flows.dynamics.require_known(*system.equations)
    check_used(system.flows, system.equations, "--vary")
    explorer, notices = Explorer(system, ranges, checked_within(system, within)), list(model.notices)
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
                table, crossings = _along_continuum(system, *ranges.values())
                tables, specials = [*table, *tables], sorted([*specials, *crossings], key=lambda x: x.point[-1])
        else:
            lines, specials, _ = explorer.two()
            curves, tables = lines, [_line_table(system, line) for line in lines]
    n = len(system.names)
    for special in specials:  # what rounding leaves of a zero
        widths = [*np.where(system.signed, 1.0, 0.0) * explorer.sizes, *(high - low for low, high in ranges.values())]
        special.point[abs(special.point) < 1e-14 * np.array(widths)] = 0
    points = [
        Bifurcation(
            x.kind,
            dict(zip(ranges, x.point[n:].tolist(), strict=True)),
            dict(zip(system.names, x.point[:n].tolist(), strict=True)),
            x.direction,
            x.period,
            x.lyapunov,
        )
        for x in specials
    ]
    return Bifurcations(
        _system=system,
        _ranges=ranges,
        _dated=tuple(dated),
        _links=frozenset(model.names) - {*people} if {*people} <= {*model.names} else frozenset(),
        points=tuple(points),
        branches=tuple(tables),
        regimes=_regimes(system, tables, *ranges.values()) if len(ranges) == 1 else (),
        left_out=system.tallies,
        warnings=tuple(dict.fromkeys([*notices, *_doubts(explorer, curves, specials)])),
    )


def _columns(system: System, rows: Sequence[Array]) -> dict[str, Any]:
    columns = dict(zip(system.inputs, np.array(rows).T, strict=True))
    return {key: columns[key] for key in (*system.parameters, *system.names)}


def _kind(system: System, row: Array) -> str | None:
    infected = row[: len(system.names)][system.infected]
    return None if not len(infected) else "endemic" if infected.any() else "disease-free"


def present(system: System, table: Columns, row: int) -> tuple[str, ...]:
    """The infected compartments that hold anyone, in one row of a branch."""
    return tuple(key for key in system.model.infected if table[key][row] > 0)


def _branch_table(system: System, branch: Branch, specials: Sequence[Special]) -> Columns:
    """A branch that falls to a transcritical point is joined to it."""
    rows, stable = list(branch.rows), list(branch.stable)
    kinds = [_kind(system, row) for row in rows]
    for end, place in zip(branch.ends, (0, -1), strict=True):
        weights = abs(rows[place]) + np.append(branch.curve.frame.sizes, branch.curve.caps[-1])
        near = [
            x for x in specials if x.kind == "transcritical" and abs((x.point - rows[place]) / weights).max() < 3e-3
        ]
        if end == "edge" and near:
            at = len(rows) if place else 0
            rows.insert(at, near[0].point)
            stable.insert(at, stable[place])
            kinds.insert(at, kinds[place])
    return _columns(system, rows) | {label(system, "kind"): kinds, label(system, "stable"): stable}


def _line_table(system: System, line: Line) -> Columns:
    labels = {label(system, "kind"): [line.kind] * len(line.rows), label(system, "direction"): line.directions}
    return _columns(system, line.rows) | labels


def _along_continuum(system: System, ends: tuple[float, float]) -> tuple[list[Columns], list[Special]]:
    """The one disease-free state that `initial:` leads to. It counts as stable while an outbreak cannot start."""
    from sojourn.analysis.r0.generation import Generation
    from sojourn.analysis.r0.threshold import crossings

    generation = Generation(system.flows, system.model.infected)

    def excess(values: Array) -> Array:
        return generation.r0(values[:, None]) - 1 if generation.has_split else generation.growth(values[:, None])

    def rows_at(values: Array) -> Array:
        found = dict(zip(generation.inputs, generation.settled(values[:, None]).T, strict=True))
        return np.array([found.get(key, 0 * values) for key in system.inputs]).T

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


def _regimes(system: System, tables: Sequence[Columns], ends: tuple[float, float]) -> tuple[Regime, ...]:
    spans = []
    for table in tables:
        values, stable, kinds = (
            table[key] for key in (*system.parameters, label(system, "stable"), label(system, "kind"))
        )
        for is_stable, group in itertools.groupby(range(len(values) - 1), key=stable.__getitem__):
            places = list(group)
            covered = values[places[0] : places[-1] + 2]
            if is_stable:
                low = ends[0] if ends[0] == 0 and min(covered) < 1e-8 * ends[1] else float(min(covered))
                middle = places[len(places) // 2]
                spans.append((low, float(max(covered)), (kinds[middle], present(system, table, middle))))
    cuts = [ends[0]]
    for cut in sorted({ends[1], *(end for span in spans for end in span[:2])}):
        if cut - cuts[-1] > 1e-7 * abs(cut) + 1e-11 * (ends[1] - ends[0]):
            cuts.append(cut)
    found: list[Regime] = []
    for low, high in itertools.pairwise(cuts):
        states = sorted((state for a, b, state in spans if a < (low + high) / 2 < b), key=str)
        labels = tuple(kind for kind, _ in states), tuple(keys for _, keys in states)
        goes_on = found and (found[-1].stable, found[-1].present) == labels
        found.append(Regime(found.pop().low if goes_on else low, high, *labels))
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
            cause = f"a state has {WATCHED} or more growing modes, and the Hopf points that add further ones"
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
            notices.append(Notice("W622", f"the {x.kind} point at {place(x.point)} {cause}, so it has no direction"))
    if explorer.gap:
        notices.append(
            Notice(
                "W612", f"the branches start from a search, and there may be more. The proof stopped: {explorer.gap}"
            )
        )
    if explorer.continua:
        message = "some equilibria form a continuum, which has no branches"
        more = ". The disease-free state that `initial:` leads to stands for it" * (
            len(system.parameters) == 1 and bool(system.model.infected)
        )
        notices.append(Notice("W622", message + more))
    if not explorer.converged:
        cause = "the approximation of the `after` flows did not converge everywhere, so Hopf points may be missing"
        notices.append(Notice("W614", f"{cause} and some stretches have no label. `equilibria` goes further"))
    elif system.flows.clocked and curves and not system.linear.at(curves[0].rows[0]).exact:
        notices.append(APPROXIMATE)
    return notices
