"""From a Model, and what is asked of it, to the draws and assignments of its leaps.

Every count has one more axis, innermost, along the runs of a block. A compartment with `after` flows also has its
members in classes of age, outermost: class 0 holds those who were there at the start, class 1 the entrants of the
last step, and so on to the last, which keeps all who are older.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sojourn.engine.jump import state
from sojourn.engine.jump.process import Propensities, no_flux, no_r0
from sojourn.engine.jump.records import Assignments, Records
from sojourn.model.axes import Axes, Axis, Index, Shapes, band, gather, region, summed
from sojourn.model.errors import InputError, Span
from sojourn.model.expr import (
    INF,
    ONE,
    SUMMARIES,
    TIME,
    ZERO,
    Expr,
    fold,
    make,
    name,
    names_in,
    rebuild,
    substitute,
    total,
)
from sojourn.model.families import FAMILIES, family_name
from sojourn.model.irregular import Irregular
from sojourn.model.model import EACH, Flow, Kind, Model
from sojourn.model.paths import noises_of
from sojourn.system.ode.fluxes import negative

Column = tuple[Expr, Axes]

STEP = name("@step")  # its length. `t` is its middle
RUN_RANK = 1_000_000
# Faults, beside those of `state`.
NEGATIVE_RATE, INVALID_DURATION, TOO_MANY_PEOPLE, NEGATIVE_NOISE = range(101, 105)
MOST_PEOPLE = 2.0**53
_CERTAIN = 1e3  # a cumulative hazard
_SMALL = 1e-4  # one below which a series gives the chance more digits
_ROUNDING = 1e-12  # by which amounts may exceed their source
_SHARES_ROUNDING = 1e-6
EXACTLY = "Leave out --leap, for exact runs."


class Draw(NamedTuple):
    """`sampler` names a kernel of `draws`. With none, the slot just takes the argument."""

    sampler: str
    slot: str
    arguments: tuple[Expr, ...]


class Stage(NamedTuple):
    """Draws, in order, and then assignments that are made all at once."""

    draws: tuple[Draw, ...] = ()
    assignments: Assignments = ()

    @property
    def expressions(self) -> list[Expr]:
        return [*(x for draw in self.draws for x in draw.arguments), *(x for _, x in self.assignments)]


@dataclass(frozen=True)
class Scheme:
    """`kept` is the state of a run: its inputs if they are its own, its compartments, and the rest."""

    run: Axis
    axes: tuple[tuple[str, Axes], ...]
    kept: tuple[str, ...]
    shared: tuple[str, ...]  # the inputs that all runs share
    fixed: tuple[tuple[str, Expr], ...]  # slots, each with its number, table or mask
    stages: tuple[tuple[str, Stage], ...]
    columns: tuple[str, ...]
    summaries: tuple[str, ...]
    classes: tuple[Axis, ...]
    pulse_count: int
    faults: tuple[tuple[int, Flow, Expr], ...] = field(compare=False)  # `@fault` counts them from 1


class Meaning(Propensities):
    """Expressions with a name for each noise."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.noises = {f"@noise {x.name}": x for x in noises_of(model)}

    def _meaning(self, node: Expr, args: list[Expr]) -> Expr | None:
        if node.op == "name" and f"@noise {node.data}" in self.noises:
            return name(f"@noise {node.data}")
        return super()._meaning(node, args)

    def is_noisy(self, written: Expr) -> bool:
        return not names_in(self.expand(written)).isdisjoint(self.noises)

    def is_aged(self, flow: Flow) -> bool:
        """An exponential stay has no memory, and is a rate."""
        return flow.kind is Kind.AFTER and family_name(flow.rate) != "Exponential"

    def require_leaps(self) -> None:
        model = self.model
        if model.network:
            raise InputError("E356", "a `network` does not work in leaps", EXACTLY, model.network.span)
        self.refuse("leaps", ("lag", "weighted"), EXACTLY)
        for variable in model.variables if self.noises else ():
            if self.is_noisy(variable.initial):
                raise _misplaced_noise(variable.span)
        for flow in model.flows:
            if flow.speed and self.is_aged(flow):
                remedy = f"{EXACTLY} Or write the stay as stages, each `after Exponential` with that speed."
                raise InputError("E356", "`speed` works in leaps only with `Exponential`", remedy, flow.span)
            if flow.source and {*flow.axes} - {index.axis for index in region(flow.place)[1]}:
                raise Irregular(f"`{flow.label}` leaves each stratum by many ways at once", flow.span)


class _Moves:
    """The counts as a step, or a round of pulses, moves people."""

    def __init__(self, lowering: "Lowering") -> None:
        self.of, self.model = lowering, lowering.model
        self.draws: list[Draw] = []
        self.counts = {key: name(key) for key in self.model.names}
        self.classes = {key: name(f"@classes {key}") for key in lowering.classes}
        self.moved: dict[tuple[int, int], Expr] = {}
        self.faults: list[tuple[Expr, int]] = []

    def draw(self, sampler: str, axes: Axes, *arguments: Expr, slot: str = "") -> Expr:
        slot = slot or f"@draw {len(self.of.axes)}"
        self.draws.append(Draw(sampler, slot, arguments))
        return self.of.declare(slot, axes)

    def refuse(self, condition: Expr, fault: int, flow: Flow, culprit: Expr = ZERO) -> None:
        self.of.faults.append((fault, flow, culprit))
        self.faults.append((condition, len(self.of.faults)))

    def split(self, count: Expr, weights: Sequence[Expr], axes: Axes) -> list[Expr]:
        """A multinomial draw, as conditional binomial ones."""
        parts = []
        for k, weight in enumerate(weights[:-1]):
            share = make("if", make("gt", weight, 0), weight / total(weights[k:]), 0)
            parts.append(self.draw("binomials", axes, count, share))
            count -= parts[-1]
        return [*parts, count]

    def remove(self, key: str, count: Expr) -> None:
        """Whatever their ages."""
        self.counts[key] -= count
        if key in self.classes:
            self.classes[key] -= self.draw("subsets", self.of.aged_axes(key), self.classes[key], count)

    def deliver(self, flow: Flow, count: Expr, initial: Expr = ZERO) -> None:
        """`count` is by the elements of the source, if there is one. Entrants may count among the `initial` members."""
        count = make("if", flow.exists, flow.at_source(count) if flow.source else count, 0)
        shares = [self.of.noiseless(branch.share, flow) for branch in flow.branches]
        if shares != [ONE]:
            wrong = total(make("gt", negative(x), 0) for x in shares)
            wrong += make("not", make("le", make("abs", total(shares) - 1), _SHARES_ROUNDING))
            self.refuse(make("and", count, wrong), state.WRONG_SHARE, flow)
        parts = self.split(count, [make("max", x, 0) for x in shares], flow.axes)
        for branch, part in zip(flow.branches, parts, strict=True):
            self.moved[id(flow), id(branch)] = part
            if key := branch.target:
                self.counts[key] += (arrived := flow.by_target(branch, part))
                if axis := self.of.classes.get(key):
                    self.classes[key] += make("if", make("if", initial, band(axis, 0, 1), band(axis, 1, 2)), arrived, 0)

    def stage(self) -> Stage:
        model, of, fault = self.model, self.of, ZERO
        changed = {**self.counts, **{f"@classes {key}": x for key, x in self.classes.items()}}
        for key, slot in of.counters.items():
            parts = ((flow, branch, self.moved.get((id(flow), id(branch)), ZERO)) for flow, branch in model.moves[key])
            changed[slot.data] = slot + total(model.counted(key, *part) for part in parts)
        if of.counts_events:
            routes = ((flow, self.moved.get((id(flow), id(x)), ZERO)) for flow in model.flows for x in flow.branches)
            changed["@events"] = name("@events") + total(summed(count, flow.axes) for flow, count in routes)
        for condition, number in reversed(self.faults):
            fault = make("if", of.anywhere(condition), number, fault)
        changed["@fault"] = fault
        return Stage(tuple(self.draws), tuple((key, x) for key, x in changed.items() if x is not name(key)))


class Lowering:
    """`inputs` are parameters that change without compiling; they are each run's `own`, or else shared by all.

    `classes` says how many each compartment with a stay has.
    """

    def __init__(self, model: Model, inputs: Sequence[str], own: bool, lanes: int, classes: Mapping[str, int]) -> None:
        self.model, self.system, self.inputs, self.own = model, Meaning(model), tuple(inputs), own
        self.run = Axis(RUN_RANK, 0, lanes, "run")
        self.classes = {key: Axis(-1, 0, count, f"age in {key}") for key, count in classes.items()}
        self.axes: dict[str, Axes] = {}
        self.shapes, self.records = Shapes(self.axes), Records()
        self.counters: dict[str, Expr] = {}
        self.faults: list[tuple[int, Flow, Expr]] = []
        self.counts_events = False
        self._memo: dict[Expr, Expr] = {}
        self._fixed: dict[Expr, str] = {}
        self._values = {x.name: x.value for x in model.parameters if x.name not in inputs}
        for key in ("@fault", "@again", "@events", *(inputs if own else ())):
            self.declare(key, ())
        for key in model.names:
            self.declare(key, model.axes.get(key, ()))
        for key in classes:
            self.declare(f"@classes {key}", self.aged_axes(key))
        for key, noise in self.system.noises.items():
            self.declare(key, model.axes.get(noise.name, ()))

    def declare(self, slot: str, axes: Axes) -> Expr:
        self.axes[slot] = (*(axis for axis in axes if axis != self.run), self.run)
        return name(slot)

    def aged_axes(self, key: str) -> Axes:
        return (self.classes[key], *self.axes[key])

    def anywhere(self, condition: Expr) -> Expr:
        """In each run: whether it holds in any element."""
        return summed(condition, {*self.shapes.of(condition)} - {self.run})

    def live(self, written: Expr) -> Expr:
        return fold(self.system.expand(written), self._visit, self._memo)

    def shown(self, written: Expr) -> Expr:
        """At an instant, white noise has only its mean."""
        return self.live(substitute(self.system.expand(written), dict.fromkeys(self.system.noises, ONE)))

    def noiseless(self, written: Expr, flow: Flow) -> Expr:
        if self.system.is_noisy(written):
            raise _misplaced_noise(flow.span)
        return self.live(written)

    def _visit(self, node: Expr, args: list[Expr]) -> Expr:
        match node.op:
            case "name" if node.data in self._values:
                value = self._values[node.data]
                if value.op != "num":
                    return self.live(value)
                self._fixed[node] = node.data
            case "cumulative" | "new":
                axes = self.model.axes.get(node.data, ()) if node.data.endswith(EACH) else ()
                count = self.counters.setdefault(node.data, self.declare(f"@count {node.data}", axes))
                if node.op == "cumulative":
                    return count
                self.declare(f"@before {node.data}", axes)
                return self.records.gain(count, node.data)
            case "latch":
                self.declare(f"@latch {len(self.records.latches)}", self.shapes.of(args[0] + args[1]))
                return self.records.latch(*args)
            case "lag" | "weighted" | "links":
                raise InputError("E356", f"`{node.op}` does not work in leaps", EXACTLY)
            case "flux":
                raise no_flux(node.data)
            case "r0" | "effective_r" | "endemic":
                raise no_r0(node.op)
            case "call":
                self.system.require_known(node)
            case op if op in SUMMARIES:
                found = self.records.summary(op, args[0], args[-1])
                for slot in (*self.records.records, *self.records.marks):
                    self.axes.setdefault(slot, (self.run,))
                return found
        return rebuild(node, args)

    def _rate(self, moves: _Moves, flow: Flow, written: Expr, active: Expr) -> Expr:
        """Its integral over the step, by the elements of the flow."""
        rate, active = self.live(written), make("and", flow.exists, active)
        if _degree(self.system.expand(written), self.system.noises) > 1:
            raise _misplaced_noise(flow.span)
        moves.refuse(make("and", active, make("not", make("lt", make("abs", rate), INF))), state.WRONG_RATE, flow, rate)
        moves.refuse(make("and", active, make("gt", negative(rate), 0)), NEGATIVE_RATE, flow)
        return make("if", make("and", active, make("gt", rate, 0)), rate * STEP, 0)

    def _hazard(self, moves: _Moves, flow: Flow) -> Expr:
        """Of each member over the step."""
        rate = flow.rate / flow.held if flow.kind is Kind.TOTAL else flow.rate
        if flow.kind is Kind.AFTER:
            rate = FAMILIES["Exponential"].standard(flow.rate)[1] * (flow.speed or ONE)
        return flow.by_source(self._rate(moves, flow, rate, make("gt", flow.held, 0)))

    def _aged_hazard(self, moves: _Moves, flow: Flow, tables: dict[str, Expr]) -> Expr:
        """By class. All but the first come from a table, which holds while the steps keep their length."""
        axis, duration = self.classes[flow.source or ""], self.live(flow.rate)
        moves.refuse(make("and", flow.exists, Expr("invalid", (duration,))), INVALID_DURATION, flow)

        def between(start: Expr, end: Expr) -> Expr:
            before, after = (Expr("survival", (duration, age * state.JUST_AFTER)) for age in (start, end))
            before = make("if", make("gt", start, 0), before, 1)
            return make("if", make("gt", after, 0), make("max", make("log", before / after), 0), _CERTAIN)

        ends = [f"@{side} {axis.stratum}" for side in ("from", "to")]
        self.axes |= dict.fromkeys(ends, (axis,))
        tables[slot := f"@hazards {len(tables)}"] = between(*map(name, ends))
        self.axes[slot] = self.shapes.of(tables[slot])
        hazard = make("if", band(axis, 0, 1), between(name("@start"), name("@end")), name(slot))
        return flow.by_source(make("if", flow.exists, hazard, 0))

    def _exits(self, moves: _Moves, key: str, tables: dict[str, Expr]) -> list[tuple[Flow, Expr]]:
        """Those who leave by the flows that act on each member, which compete."""
        system, axes = self.system, self.axes[key]
        flows = [x for x in system.leaving(key) if x.kind is not Kind.PULSE and not system.drains(x)]
        stays, rated = [*filter(system.is_aged, flows)], [*itertools.filterfalse(system.is_aged, flows)]
        hazards = [self._hazard(moves, flow) for flow in rated]
        if not flows:
            return []
        if stays:
            axis, held = self.classes[key], moves.classes[key]
            aged = [*(self._aged_hazard(moves, flow, tables) for flow in stays), *[total(hazards)] * bool(rated)]
            gone = moves.draw("binomials", self.aged_axes(key), held, _chance(total(aged)))
            counts = [summed(x, [axis]) for x in moves.split(gone, aged, self.aged_axes(key))]
            counts += moves.split(counts.pop(), hazards, axes) if rated else []
            moves.classes[key], gone = _one_class_on(held - gone, axis), summed(gone, [axis])
        else:
            gone = moves.draw("binomials", axes, name(key), _chance(total(hazards)))
            counts = moves.split(gone, hazards, axes)
        moves.counts[key] -= gone
        return [*zip([*stays, *rated], counts, strict=True)]

    def _drain(self, moves: _Moves, key: str, flows: Sequence[Flow]) -> None:
        """Flows whose rate need not fall with their source take from what the others have left or brought."""
        means = [flow.by_source(self._rate(moves, flow, flow.rate, ONE)) for flow in flows]
        wanted = moves.draw("poissons", self.axes[key], total(means))
        short, count = make("gt", wanted, moves.counts[key]), make("min", wanted, moves.counts[key])
        for flow in (x for x in flows if x.kind is Kind.TOTAL):
            rate = self.live(flow.own_rate)
            goes_on = make("if", make("gt", flow.held, 0), substitute(rate, {key: ZERO}), rate)
            moves.refuse(make("and", flow.at_source(short), make("gt", goes_on, 0)), state.OVERDRAWN, flow)
        moves.remove(key, count)
        for flow, part in zip(flows, moves.split(count, means, self.axes[key]), strict=True):
            moves.deliver(flow, part)

    def _step(self, tables: dict[str, Expr]) -> _Moves:
        moves, system = _Moves(self), self.system
        flows = system.continuous if system.noises else []
        users = {key: flow for flow in flows for key in names_in(*map(system.expand, flow.expressions))}
        for key in (key for key in system.noises if key in users):
            spread = (sd := self.live(system.noises[key].argument("sd"))) ** 2 / STEP
            moves.refuse(make("lt", sd, 0), NEGATIVE_NOISE, users[key])
            drawn = moves.draw("gammas", self.axes[key], 1 / spread)
            moves.draw("", self.axes[key], make("if", make("eq", spread, 0), 1, drawn * spread), slot=key)
        counts = [x for key in self.model.names for x in self._exits(moves, key, tables)]
        births = [flow for flow in system.leaving(None) if flow.kind is not Kind.PULSE]
        counts += [(x, moves.draw("poissons", x.axes, self._rate(moves, x, x.rate, ONE))) for x in births]
        for flow, count in counts:
            moves.deliver(flow, count)
        for key, kind in itertools.product(self.model.names, (Kind.TOTAL, Kind.UP_TO)):
            if flows := [x for x in system.leaving(key) if x.kind is kind and system.drains(x)]:
                self._drain(moves, key, flows)
        for flow in births:
            for key in filter(None, (branch.target for branch in flow.branches)):
                moves.refuse(make("ge", moves.counts[key], MOST_PEOPLE), TOO_MANY_PEOPLE, flow)
        return moves

    def _pulses(self, firing: Mapping[int, Expr]) -> _Moves:
        """They are rounded as in exact runs: see `jump/pulses.py`."""
        moves, counts = _Moves(self), list[tuple[Flow, Expr]]()
        for key in (None, *self.model.names):
            flows = [flow for flow in self.system.leaving(key) if flow.kind is Kind.PULSE]
            offset = moves.draw("uniforms", self.axes[key]) if key and flows else ZERO
            wanted = taken = ZERO
            for flow in flows:
                amount, fires = self.noiseless(flow.rate, flow), make("if", flow.exists, firing[id(flow)], 0)
                valid = make("and", make("le", negative(amount), 0), make("lt", amount, MOST_PEOPLE))
                moves.refuse(make("and", fires, make("not", valid)), state.WRONG_PULSE, flow)
                amount = make("if", make("and", fires, valid), make("max", amount, 0) * fires, 0)
                if key is None:
                    counts.append((flow, _rounded(amount, moves.draw("uniforms", flow.axes))))
                    continue
                wanted += flow.by_source(amount)
                moves.refuse(make("gt", wanted, name(key) * (1 + _ROUNDING)), state.OVERDRAWN, flow)
                before, taken = taken, make("min", _rounded(wanted, offset), name(key))
                counts.append((flow, taken - before))
            if key and flows:
                moves.remove(key, taken)
        for flow, count in counts:
            moves.deliver(flow, count, make("eq", TIME, 0))
        return moves

    def _triggers(self) -> tuple[dict[int, Expr], dict[str, Expr]]:
        """How often each pulse is to come now, and the assignments that say so for `when`."""
        firing, settled, again = dict[int, Expr](), dict[str, Expr](), ZERO
        for k, flow in enumerate(event.flow for event in self.system.events):
            firing[id(flow)] = name(f"@due {k}")
            if flow.condition:
                holds = make("and", flow.exists, self.noiseless(flow.condition, flow))
                rises = make("gt", holds, self.declare(f"@held {k}", flow.axes))
                firing[id(flow)] = self.declare(f"@firing {k}", flow.axes)
                settled |= {f"@held {k}": holds, f"@firing {k}": rises}
                self.faults.append((state.ENDLESS, flow, ZERO))
                again = make("if", self.anywhere(rises), len(self.faults), again)
        return firing, settled | ({"@again": again} if settled else {})

    def scheme(self, columns: Sequence[Column], summaries: Sequence[Expr], counts_events: bool) -> Scheme:
        self.counts_events, records, tables = counts_events, self.records, dict[str, Expr]()
        shown = {self.declare(f"@column {k}", axes).data: self.shown(x) for k, (x, axes) in enumerate(columns)}
        answers = {self.declare(f"@summary {k}", ()).data: self.shown(x) for k, x in enumerate(summaries)}
        answers |= {self.declare("@all events", ()).data: name("@events")} if counts_events else {}
        firing, settled = self._triggers()
        step, pulses = self._step(tables), self._pulses(firing)
        first = {f"@classes {key}": band(axis, 0, 1) * name(key) for key, axis in self.classes.items()}
        memory = [*(x.data for x in self.counters.values()), *records.latches, *records.records, *records.marks]
        memory += [*(key for key in settled if key.startswith("@held")), *["@events"] * counts_events]
        first |= {key: INF - INF if key.startswith(("@peak", "@value")) else ZERO for key in memory}
        stages = {
            "start": Stage((), tuple(first.items())),
            "tabulate": Stage((), tuple(tables.items())),
            "step": step.stage(),
            "settle": Stage((), (*records.latches.items(), *settled.items())),
            "pulse": pulses.stage(),
            "record": Stage((), tuple(records.records.items())),
            "columns": Stage((), (*shown.items(), *records.marks.items())),
            "summaries": Stage((), tuple(answers.items())),
        }
        memo: dict[Expr, Expr] = {}

        def stored(root: Expr) -> Expr:
            return fold(root, self._with_slots, memo)

        for key, (draws, assignments) in stages.items():
            draws = tuple(x._replace(arguments=tuple(map(stored, x.arguments))) for x in draws)
            stages[key] = Stage(draws, tuple((slot, stored(x)) for slot, x in assignments))
        return Scheme(
            run=self.run,
            axes=tuple(self.axes.items()),
            kept=(*(self.inputs if self.own else ()), *self.model.names, *first),
            shared=() if self.own else self.inputs,
            fixed=tuple((slot, self._values.get(slot, node)) for node, slot in self._fixed.items()),
            stages=tuple(stages.items()),
            columns=tuple(shown),
            summaries=tuple(answers),
            classes=tuple(self.classes.values()),
            pulse_count=len(firing),
            faults=tuple(self.faults),
        )

    def _with_slots(self, node: Expr, args: list[Expr]) -> Expr:
        if node.op not in ("table", "mask"):
            return rebuild(node, args)
        slot = self._fixed.setdefault(node, f"@table {len(self._fixed)}")
        self.axes[slot] = self.shapes.of(node)
        return name(slot)


def _chance(hazard: Expr) -> Expr:
    series = hazard * (1 - hazard * 0.5 * (1 - hazard * (1 / 3)))
    return make("if", make("lt", hazard, _SMALL), series, 1 - make("exp", -hazard))


def _rounded(amount: Expr, uniform: Expr) -> Expr:
    whole = make("floor", amount)
    return whole + make("lt", uniform, amount - whole)


def _one_class_on(held: Expr, axis: Axis) -> Expr:
    younger = make("if", band(axis, 2, axis.size), gather(held, (Index(axis, axis, -1),)), 0)
    return younger + make("if", band(axis, 1, axis.size - 1), 0, held)


def _degree(root: Expr, noises: Mapping[str, object]) -> int:
    """In the noises. Above 1 the rate has no limit as the step shrinks."""

    def visit(node: Expr, args: list[int]) -> int:
        match node.op:
            case "name":
                return int(node.data in noises)
            case "mul" | "dot":
                return max(a + b for a, b in zip(args[::2], args[1::2], strict=True))
            case "div":
                return args[0] + 2 * args[1]
            case "if":
                return 2 * args[0] + max(args[1:])
            case "add" | "sub" | "neg" | "sum" | "gather":
                return max(args)
        return 2 * any(args)

    return fold(root, visit)


def _misplaced_noise(span: Span | None) -> InputError:
    remedy = "Multiply a rate, or a term of it, by one `noise`. For a value that wanders, use `walk`."
    return InputError("E821", "`noise` has a meaning only as a factor of a rate", remedy, span)
