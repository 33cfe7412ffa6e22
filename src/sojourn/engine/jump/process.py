"""From a Model, and what is asked of it, to the expressions and routes of its jump process."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sojourn.engine.jump.bounds import END, Bounds, rounded
from sojourn.engine.jump.dependencies import UNIT, Builder, Dependencies
from sojourn.engine.jump.past import Lag, Past, Sum, with_gains
from sojourn.engine.jump.records import Assignments, Records
from sojourn.engine.jump.state import FOR_PEAKS
from sojourn.engine.jump.totals import Totals, with_args
from sojourn.model.errors import InputError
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
    ops_in,
    substitute,
    total,
    walk,
)
from sojourn.model.model import Branch, Flow, Kind, LinkRule, Model
from sojourn.system.system import System

HEAD = ("t", "@span", "@end", "@pick", "@next row", "@idle")  # as in `state`

# The operations in all propensities from which the rejection method is the faster, as measured on models of strata.
FEWEST_FOR_REJECTION = 300
# Products with the zeros of a sparse table are dropped at once. With fewer zeros, all values share one machine code.
FEWEST_ZEROS_DROPPED = 1000
_NEGLIGIBLE_EVENTS = 1e-9  # in a window, by which a lower bound may be below zero with no closer look
_NEGLIGIBLE_TURN = 1e-8  # of a speed times the time
_SAMPLED = frozenset({"hazard", "state_rate"})  # their slopes have no bounds of one sign


class Route(NamedTuple):
    """A branch of a flow, or a rule for links."""

    origin: Flow | LinkRule
    branch: Branch | None = None


class Timer(NamedTuple):
    """A clock of a compartment that has a speed or is `weighted`."""

    clock: int
    speed: Expr
    timed: bool
    summed: bool  # whether the speed reads a sum


@dataclass(frozen=True)
class Process:
    """Expressions name slots and parameters. The routes with propensities come first, then clocks, then pulses."""

    compartments: tuple[str, ...]
    parameters: tuple[str, ...]
    routes: tuple[Route, ...]
    clocks: tuple[tuple[Flow, Expr], ...]  # in order of source, each with its duration
    pulses: tuple[Flow, ...]
    link_kinds: tuple[tuple[int, int], ...]
    slots: tuple[str, ...]
    propensities: tuple[Expr, ...]
    bounds: tuple[Expr, ...]  # if time matters: bounds on the total propensity, and whether a condition may change
    amounts: tuple[Expr, ...]  # the share of each route with no propensity, then the size of each pulse
    latches: Assignments
    records: Assignments  # made for each stretch between events
    marks: Assignments  # made at each row
    columns: tuple[Expr, ...]
    summaries: tuple[Expr, ...]
    mark_times: tuple[Expr, ...]  # rows that the summaries need
    drains: bool  # whether a flow may go on when its source is empty
    shares_vary: bool  # those of the clocks
    totals: tuple[tuple[str, tuple[str, ...]], ...]  # slots that follow a sum of counts, with those counts
    dependencies: Dependencies | None  # for the rejection method, whose `bounds` are 0
    triggers: tuple[Expr, ...]  # if any pulse has a condition: whether that of each has become true
    conditions: Assignments  # made with them
    timers: tuple[Timer, ...]
    lags: tuple[Lag, ...]
    sums: tuple[Sum, ...]
    watched_sums: tuple[int, ...]  # those that the `bounds` read
    sums_in_conditions: bool
    sums_in_amounts: bool
    sums_in_records: bool
    undecided: Expr  # 0 if the bounds on those decide every condition, and the channel at `@pick`

    @property
    def weighed(self) -> list[str]:
        """The compartments whose members' times of entry are logged."""
        return [*dict.fromkeys(x.log for x in self.sums if isinstance(x.log, str))]

    @property
    def followed(self) -> set[str | None]:
        return {*self.weighed, *(self.clocks[x.clock][0].source for x in self.timers)}

    @property
    def extended(self) -> bool:
        return bool(self.triggers or self.timers or self.lags or self.sums)

    def expressions(self) -> list[Expr]:
        assigned = [value for _, value in (*self.latches, *self.records, *self.marks)]
        durations = [duration for _, duration in self.clocks]
        shown = [*self.columns, *self.summaries]
        past = [*itertools.chain(*self.lags), *(x.value for x in self.sums), *(x.speed for x in self.timers)]
        return [*self.propensities, *self.bounds, *self.amounts, *assigned, *shown, *durations, *self.triggers, *past]


def lower(
    model: Model, columns: Sequence[Expr], summaries: Sequence[Expr], bins: int = 0, drifting: bool = False
) -> Process:
    """`bins` is the number of ranges of link weights, or 0 if links have none. For `drifting`, see `Planner`."""
    return _Lowering(model, bins).process(columns, summaries, drifting)


def link_kind(origin: Flow | LinkRule, names: Sequence[str]) -> tuple[int, int] | None:
    ends = (origin.keeper, origin.dropped) if isinstance(origin, LinkRule) else (origin.source, origin.partner)
    if not (ends[0] and ends[1]):
        return None
    a, b = sorted((names.index(ends[0]), names.index(ends[1])))
    return a, b


class Propensities(System):
    def __init__(self, model: Model) -> None:
        super().__init__(model)
        zeros = {name(parameter.name) for parameter in model.parameters if parameter.value is ZERO}
        self._zeros = zeros if len(zeros) >= FEWEST_ZEROS_DROPPED else set()

    def _meaning(self, node: Expr, args: list[Expr]) -> Expr | None:
        if node.op == "lag" and len(args) == 2:  # a given graph has its own initial counts
            return Expr("lag", (*args, self.before_start(node.args[0], {})))
        return ZERO if node.op == "mul" and not self._zeros.isdisjoint(args) else super()._meaning(node, args)

    def _flux(self, flow: Flow) -> Expr:
        if flow.source and flow.kind in (Kind.PER_CAPITA, Kind.UP_TO):
            size, rate = flow.held, flow.own_rate
            return make("if", make("gt", size, 0), rate * size if flow.kind is Kind.PER_CAPITA else rate, 0)
        return super()._flux(flow)


class _Lowering:
    def __init__(self, model: Model, bins: int) -> None:
        self.model, self.bins, self.system, self.bounds = model, bins, Propensities(model), Bounds()
        rank = {key: k for k, key in enumerate(model.names)}

        def by_source(flows: Iterable[Flow]) -> list[Flow]:
            return sorted(flows, key=lambda flow: rank.get(flow.source or "", -1))

        self.clocks, self.pulses = by_source(self.system.stays), by_source(x.flow for x in self.system.events)
        self.channels = [*_branches(self.system.steady), *map(Route, model.network.rules if model.network else ())]
        self.routes = [*self.channels, *_branches(self.clocks), *_branches(self.pulses)]
        self.numbers: dict[tuple[int, int], int] = {(id(x.origin), id(x.branch)): k for k, x in enumerate(self.routes)}
        self.kinds = list(dict.fromkeys(filter(None, (link_kind(x.origin, model.names) for x in self.channels))))
        self.kept = Records()
        self.unsure: list[Expr] = []  # whether a condition may change in a window
        self.turns: list[Expr] = []  # and whether a peak or a speed may turn
        self.open_peaks: list[Expr] = []  # whether a value that reads a sum may be a new peak
        self.totals = Totals([*model.names, *(f"@moved {k}" for k in range(len(self.routes)))])
        self.counts_links = False
        self._memo: dict[Expr, Expr] = {}
        self._gains: dict[Expr, Expr] = {}
        self.past = Past(self.bounds, [parameter.name for parameter in model.parameters])
        self.conditions: dict[str, Expr] = {}
        self.timers: list[Timer] = []

    def live(self, written: Expr) -> Expr:
        return fold(self.system.expand(written), self._visit, self._memo)

    def _shown(self, written: Expr) -> Expr:
        root = self.system.expand(written)
        if root.args and {"lag", "new"} <= ops_in(root):
            root = with_gains(root, self.model.names, self._gains)
        return fold(root, self._visit, self._memo)

    def _visit(self, node: Expr, args: list[Expr]) -> Expr:
        match node.op:
            case "cumulative" | "new":
                routes = (self.numbers[id(flow), id(branch)] for flow, branch in self.model.moves[node.data])
                moved = total(name(f"@moved {k}") for k in routes)
                return moved if node.op == "cumulative" else self.kept.gain(moved, node.data)
            case "gain":
                return self.kept.gain(args[0], str(len(self.kept.marks)))
            case "lag":
                return self.past.lag(*args)
            case "weighted":
                return self.past.weighted(node.args[0].data, args[1])
            case "links":
                return self._links("@links", *node.data)
            case "flux":
                return self._flux(node.data)
            case "latch":
                self.unsure.append(self.bounds.unsure(latch := self.kept.latch(*args)))
                return latch
            case "call":
                self.system.require_known(node)
            case "r0" | "effective_r" | "endemic":
                raise no_r0(node.op)
            case op if op in SUMMARIES:
                return self._summary(op, args[0], args[-1])
        return with_args(node, args)

    def _links(self, table: str, a: str, b: str) -> Expr:
        self.counts_links = True
        i, j = self.model.names.index(a), self.model.names.index(b)
        return total(name(f"{table} {row} {column}") for row, column in sorted({(i, j), (j, i)}))

    def _flux(self, flow: Flow) -> Expr:
        if not (flow.source and flow.partner):
            raise no_flux(flow)
        count = self._links("@links", flow.source, flow.partner)
        exposure = self._links("@weights", flow.source, flow.partner) if self.bins else count
        return make("if", count, self.live(flow.rate) * exposure * (1 + (flow.source == flow.partner)), 0)

    def _summary(self, op: str, subject: Expr, other: Expr) -> Expr:
        found = self.kept.summary(op, subject, other)
        if op == "time_above":
            self.unsure.append(self.bounds.unsure(make("gt", subject, other)))
        elif op in ("peak", "peak_time") and self.bounds.varies(subject):
            may_beat = make("not", make("le", self.bounds(subject).high, name(f"@peak {self.kept.peaks[subject]}")))
            self.turns.append(make("and", may_beat, self.past.may_turn(subject, f"`{op}`")))
            self.open_peaks += [may_beat] * bool(self.past.sums_in(subject))
        return found

    def _propensity(self, route: Route) -> Expr:
        origin, share = route.origin, self.live(route.branch.share) if route.branch else ONE
        kind = link_kind(origin, self.model.names)
        if kind is None:
            assert isinstance(origin, Flow)
            flux = self.live(self.system.flux(origin))
            return flux if share is ONE else make("if", flux, flux * share, 0)
        first = self.kinds.index(kind) * max(self.bins, 1)
        pools = [name(f"@pool {first + k}") for k in range(max(self.bins, 1))]
        if route.branch:
            pools = [pool * name(f"@cap {k}") for k, pool in enumerate(pools)] if self.bins else pools
            share = share * (1 + (kind[0] == kind[1]))
        # A stale entry must not have a rate read where it has no value, so both ends must exist.
        ends = (make("gt", name(self.model.names[end]), 0) for end in kind)
        return make(
            "if", make("and", total(pools), make("and", *ends)), self.live(origin.rate) * share * total(pools), 0
        )

    def process(self, columns: Sequence[Expr], summaries: Sequence[Expr], drifting: bool) -> Process:
        propensities = [self._propensity(route) for route in self.channels]
        shares = [route.branch.share for route in self.routes[len(self.channels) :] if route.branch]
        amounts = tuple(rounded(self.live(x)) for x in (*shares, *(flow.rate for flow in self.pulses)))
        triggers = tuple(map(self._trigger, self.pulses)) if any(flow.condition for flow in self.pulses) else ()
        speeds = [rounded(self.live(self.system.speed(flow))) for flow in self.clocks]
        looks_back = bool(self.past.lags or self.past.sums)
        shown, answers = tuple(map(self._shown, columns)), tuple(map(self._shown, summaries))
        in_conditions = self.past.sums_in(*self.unsure)
        self._add_timers(speeds)
        watched = self.past.sums_in(*propensities, *self.unsure, *self.turns)
        undecided = self._undecided(propensities) if watched else ZERO
        self.unsure += self.turns
        dependencies = None
        if not (looks_back or watched or drifting) and self._suits_rejection(propensities):
            propensities = self._follow_totals(propensities)
            dependencies = Builder([*self._changing_slots()]).graph(propensities)
        bounds = self._window_bounds([] if dependencies else propensities)
        parameters = tuple(parameter.name for parameter in self.model.parameters)
        clock_shares = amounts[: sum(len(flow.branches) for flow in self.clocks)]
        return Process(
            compartments=self.model.names,
            parameters=parameters,
            routes=tuple(self.routes),
            clocks=tuple((flow, self.live(flow.rate)) for flow in self.clocks),
            pulses=tuple(self.pulses),
            link_kinds=tuple(self.kinds),
            slots=(*self._changing_slots(), *parameters),
            propensities=tuple(propensities if dependencies else map(rounded, propensities)),
            bounds=bounds,
            amounts=amounts,
            latches=tuple(self.kept.latches.items()),
            records=tuple(self.kept.records.items()),
            marks=tuple(self.kept.marks.items()),
            columns=shown,
            summaries=answers,
            mark_times=tuple(self.kept.mark_times),
            drains=any(self.system.drains(flow) for flow in self.system.steady if flow.kind is Kind.TOTAL),
            shares_vary=drifting or not names_in(*clock_shares) <= {*parameters, "pi"},
            totals=tuple((slot, tuple(counts)) for slot, counts in self.totals.members.items()),
            dependencies=dependencies,
            triggers=triggers,
            conditions=tuple(self.conditions.items()),
            timers=tuple(self.timers),
            lags=tuple(self.past.lags),
            sums=tuple(self.past.sums),
            watched_sums=watched,
            sums_in_conditions=bool(in_conditions),
            sums_in_amounts=bool(self.past.sums_in(*amounts)),
            sums_in_records=bool(self.past.sums_in(*self.kept.records.values())),
            undecided=undecided,
        )

    def _trigger(self, pulse: Flow) -> Expr:
        if pulse.condition is None:
            return ZERO
        slot, holds = f"@held {len(self.conditions)}", make("ne", self.live(pulse.condition), 0)
        self.conditions[slot] = holds
        self.unsure.append(self.bounds.unsure(holds))
        return make("gt", holds, name(slot))

    def _add_timers(self, speeds: Sequence[Expr]) -> None:
        """A window ends where a speed turns, jumps or goes wrong."""
        followed = {flow.source for flow in self.clocks if flow.speed} | {x.log for x in self.past.sums}
        for clock, (flow, speed) in enumerate(zip(self.clocks, speeds, strict=True)):
            if flow.source not in followed:
                continue
            self.timers.append(Timer(clock, speed, self.bounds.varies(speed), bool(self.past.sums_in(speed))))
            if self.bounds.varies(speed):
                self.turns.append(self._may_be_rough(self.live(self.system.speed(flow))))

    def _may_be_rough(self, speed: Expr) -> Expr:
        """0 if quadrature over the window can be trusted."""
        low, high = self.bounds(speed)
        rough = self.bounds.may_jump(speed) + make("not", make("lt", high, INF)) + self._may_be_wrong(speed)
        if not self.past.sums_in(speed) and any(x.op in _SAMPLED and self.bounds.varies(x) for x in walk(speed)):
            return rough
        # On a plateau, the bounds on a slope may never have one sign.
        matters = make("not", make("le", (high - low) * (END - TIME), _NEGLIGIBLE_TURN * high * TIME))
        return rough + make("and", matters, self.past.may_turn(speed, "a `speed`"))

    def _undecided(self, propensities: Sequence[Expr]) -> Expr:
        passed = (make("le", x, name("@pick")) for x in itertools.accumulate(propensities))
        read = [self.bounds(x) for x in propensities if self.past.sums_in(x)]
        wrong = (make("not", make("and", make("ge", x.low, 0), make("lt", x.high, INF))) for x in read)
        channel = total((*map(self.bounds.unsure, passed), *wrong))
        peaks = make("if", make("eq", name("@pick"), FOR_PEAKS), total(self.open_peaks), 0)
        return total(self.unsure) + make("if", make("ge", name("@pick"), 0), channel, peaks)

    def _suits_rejection(self, propensities: Sequence[Expr]) -> bool:
        """The choice rests on the model alone, so that a run is the same however many are asked for."""
        if self.model.network or not propensities:
            return False
        operations = sum(len(node.args) // 2 for node in walk(*propensities))
        return operations >= FEWEST_FOR_REJECTION and Builder([*self._changing_slots()]).can_bound(propensities)

    def _follow_totals(self, propensities: Sequence[Expr]) -> list[Expr]:
        """Put slots in place of the totals in all that an event computes, and of the latches in the propensities."""
        memo = {value: name(slot) for slot, value in self.kept.latches.items()}
        self.kept.latches = {slot: self.totals(value) for slot, value in self.kept.latches.items()}
        self.kept.records = {slot: self.totals(value) for slot, value in self.kept.records.items()}
        self.unsure = [self.totals(value) for value in self.unsure]
        return [self.totals(fold(value, with_args, memo) if self.kept.latches else value) for value in propensities]

    def _window_bounds(self, propensities: Sequence[Expr]) -> tuple[Expr, ...]:
        if (
            not any(map(self.bounds.varies, (*propensities, *self.kept.latches.values())))
            and total(self.unsure) is ZERO
        ):
            return ()
        low, high = (total(make("max", self.bounds(x)[side], 0) for x in propensities) for side in (0, 1))
        # A propensity that turns negative has no events to show it, so the window must stop short of that.
        return low, high, total((*self.unsure, *map(self._may_be_wrong, propensities)))

    def _may_be_wrong(self, rate: Expr) -> Expr:
        if not self.past.sums_in(rate):
            return make("not", make("ge", substitute(rounded(rate), {"t": END}), 0))
        low, high = self.bounds(rate)
        return make("not", make("and", make("ge", high, 0), make("ge", low * (END - TIME), -_NEGLIGIBLE_EVENTS)))

    def _changing_slots(self) -> Iterator[str]:
        yield from (*HEAD, *self.model.names, "@outside")
        yield from (f"@moved {k}" for k in range(len(self.routes)))
        yield from (f"@pool {k}" for k in range(len(self.kinds) * max(self.bins, 1)))
        yield from (f"@cap {k}" for k in range(self.bins))
        if self.counts_links:
            cells = list(itertools.product(range(len(self.model.names) + 1), repeat=2))
            yield from (f"{table} {i} {j}" for table in ("@links", "@weights") for i, j in cells)
        yield from (*self.conditions, *self.past.slots())
        yield from (f"@own {part} {k}" for k in range(len(self.timers)) for part in ("time", "rounding"))
        yield from (*self.kept.latches, *self.kept.records, *self.kept.marks, *self.totals.members, UNIT.data)


def no_r0(op: str) -> InputError:
    remedy = "Ask `solve` or `r0` for it: it belongs to the model's equations."
    return InputError("E804", f"a random run has no `{op}()`", remedy)


def no_flux(flow: Flow) -> InputError:
    cause = f"in a random run, those who leave by `{flow.label}` do so at set times and have no `rate`"
    return InputError("E804", cause, "Count them with `new(…)` or `cumulative(…)`.", flow.span)


def _branches(flows: Sequence[Flow]) -> list[Route]:
    return [Route(flow, branch) for flow in flows for branch in flow.branches]


def series_in(roots: Sequence[Expr]) -> list[Expr]:
    return [node for node in walk(*roots) if node.op in ("series", "residual_rate")]
