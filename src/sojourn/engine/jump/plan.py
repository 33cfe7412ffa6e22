"""All that a batch of runs needs, as data that can be sent to another process."""

import hashlib
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.engine import special
from sojourn.engine.functions import compile_function
from sojourn.engine.jump.bounds import END
from sojourn.engine.jump.dependencies import UNIT
from sojourn.engine.jump.graph_tables import graph_fields, ints, leaves_for, offsets
from sojourn.engine.jump.process import Process, link_kind, lower, series_in
from sojourn.engine.jump.state import FOR_NEW, FOR_SUMMARIES, JUST_AFTER, MAX_CLOCKS
from sojourn.engine.network import tables
from sojourn.io.graph import Graph
from sojourn.model.calendar import Calendar
from sojourn.model.dynamics import Dynamics, resolve
from sojourn.model.errors import InputError, Notice
from sojourn.model.evaluate import evaluate
from sojourn.model.expr import DISTRIBUTIONS, ZERO, Expr, ops_in, substitute, walk
from sojourn.model.model import Flow, Kind, LinkRule, Model
from sojourn.model.networks import check_network

Array = NDArray[np.float64]

MAX_EVENTS = 30_000_000  # of one run, by default
MAX_PULSES = 1_000_000
MAX_PEOPLE = 1e15  # counts are exact in a float up to 9e15
_ROUNDING, _MOST_ROUNDED = 1e-12, 0.01  # how far a count such as 0.07 * 100 may be from whole: relatively, and in all


@dataclass(frozen=True, eq=False)
class Plan:
    """`run`, `net` and `graph` are the fields of `state.Run`, `state.Net` and `state.Graph` that no run changes."""

    process: Process
    start: Mapping[str, float]  # the slots that do not start at zero
    listed: frozenset[int]
    run: Mapping[str, Any]
    net: Mapping[str, Any] | None
    graph: Mapping[str, Any] | None
    shape: tuple[int, int]  # of a run's table
    notices: tuple[Notice, ...]
    calendar: Calendar | None


class Constants:
    """The values of expressions of parameters."""

    def __init__(self, model: Model) -> None:
        self.dynamics = dynamics = Dynamics(model)
        self._written = resolve({x.name: dynamics.expand(x.value) for x in model.parameters})
        self._memo: dict[Expr, Expr] = {}

    def __call__(self, written: Expr) -> float:
        root = substitute(self.dynamics.expand(written), self._written, self._memo)
        self.dynamics.require_known(root)
        return float(compile_function([root], [])([])[0]) if ops_in(root) & special.OPERATIONS else evaluate(root, {})

    def parameters(self, used: Iterable[Expr]) -> dict[str, float]:
        return {node.data: self(node) for node in walk(*used) if node.op == "name" and node.data in self._written}


def plan(
    model: Model,
    columns: Sequence[Expr],
    summaries: Sequence[Expr],
    *,
    times: Array,
    since: float,
    until: float,
    seed: int,
    graph: Graph | None = None,
    placed: Mapping[str, Sequence[int]] | None = None,
    max_events: int = MAX_EVENTS,
) -> Plan:
    """`since` is when `new(…)` starts to count for the first row. `placed` gives compartments their nodes."""
    _require_flows(model)
    if model.network or graph:
        check_network(model)
        tables.check_size(model)
    constants, weights = Constants(model), tables.weight_ranges(graph)
    process = lower(model, columns, summaries, len(weights.caps))
    counts = _initial_counts(model, constants, graph, placed or {}, process.weighed)
    start = constants.parameters(process.expressions()) | dict(zip(model.names, counts, strict=True))
    start |= {key: math.nan for key in process.slots if key.startswith(("@peak", "@value"))}
    start |= {f"@cap {k}": cap for k, cap in enumerate(weights.caps)} | {UNIT.data: 1.0}
    net, notices = None, list[Notice]()
    if model.network:
        degree = [constants(argument) for argument in model.network.degree.args] if model.network.degree else []
        net, notices = tables.net_fields(model, process, counts, degree, graph, weights, placed or {})
    run = {
        **_routes(process),
        **_past(process, constants),
        **_stops(process, constants, until),
        **_rows(times, since, until, [constants(time) for time in process.mark_times]),
        "key": int.from_bytes(hashlib.sha256(f"{seed:x}".encode()).digest()[:8], "little", signed=True),
        "most_steps": max_events,
        "column_count": len(columns),
        "table_size": len(times) * len(columns),
        "summary_count": len(summaries),
        "timed": bool(process.bounds),
        "latched": bool(process.latches),
        "recorded": bool(process.records),
        "networked": net is not None,
        "by_rejection": process.dependencies is not None,
        "shares_vary": process.shares_vary,
        "plain": net is None and not (process.clocks or process.lags or process.sums),
    }
    edges = graph_fields(process, start, run) if process.dependencies else None
    shape = len(times), len(columns)
    listed = _listed(model) | {model.names.index(key) for key in process.weighed}
    return Plan(process, start, listed, run, net, edges, shape, tuple(notices), model.calendar)


def _require_flows(model: Model) -> None:
    for variable in model.variables:
        if variable.equation is not None:
            cause = f"`simulate` follows individuals, so it needs flows, and `{variable.name}` has an equation"
            remedy = "Write each term as a flow, such as `S -> I  per capita beta * I / N`."
            raise InputError("E803", cause, remedy, variable.span)


def _initial_counts(
    model: Model, constants: Constants, graph: Graph | None, placed: Mapping[str, Sequence[int]], weighed: Sequence[str]
) -> list[int]:
    filler = model.names[0] if graph else None
    values = [
        len(placed.get(key, ())) if key in placed or key == filler else constants(constants.dynamics.initial[key])
        for key in model.names
    ]
    slack = min(_ROUNDING * max(1, *values), _MOST_ROUNDED)
    people = sum(values)
    clocked = {flow.source for flow in model.flows if flow.kind is Kind.AFTER} | {*weighed}
    for variable, value in zip(model.variables, values, strict=True):
        most = MAX_CLOCKS if variable.name in clocked else MAX_PEOPLE
        if not value <= most:
            cause = f"`{variable.name}` starts at {value:,.16g}, and the limit of `simulate` is {most:,.0f}"
            cause += " where there is an `after` flow or `weighted`" * (variable.name in clocked)
            raise InputError("E805", cause, "Use a smaller population, or `solve`.", variable.span)
        if abs(value - round(value)) > slack or (people < 0.5 and value > 0):
            cause = f"`simulate` counts whole people, and `{variable.name}` starts at {value:.12g}"
            remedy = f"Give it a whole number, as in --set '{variable.name}={max(round(value), 1)}'."
            if people <= 1 + 1e-9:
                remedy = "These look like shares. To scale them, multiply each initial value and each `total` rate by "
                remedy += "a population N, and write `I / N` for `I` in the rates."
            raise InputError("E805", cause, remedy, variable.span)
    counts = [round(value) for value in values]
    if graph:
        if sum(counts) > len(graph.labels):
            cause = f"the initial values need {sum(counts):,} nodes, and the graph has {len(graph.labels):,}"
            raise InputError("E805", cause, "Lower them with --set, or name the nodes with --place.")
        counts[0] += len(graph.labels) - sum(counts)
    return counts


def _listed(model: Model) -> frozenset[int]:
    """The compartments from which an individual is ever drawn."""
    if model.network:
        keys = {flow.source for flow in model.flows if not flow.partner}
        keys |= {key for rule in model.network.rules for key in rule.targets}
    else:
        keys = {flow.source for flow in model.flows if flow.kind is Kind.AFTER}
    return frozenset(k for k, key in enumerate(model.names) if key in keys)


def _routes(process: Process) -> dict[str, Any]:
    names, routes = process.compartments, process.routes
    index: dict[str | None, int] = {key: k for k, key in enumerate([*names, None])}
    kinds = {kind: k for k, kind in enumerate(process.link_kinds)}
    choices = [[index[key] for key in x.targets] if isinstance(x, LinkRule) else [] for x, _ in routes]
    unrated = [*(flow for flow, _ in process.clocks), *process.pulses]
    clock_sources = ints(index[flow.source] for flow, _ in process.clocks)
    timer_clocks = ints(timer.clock for timer in process.timers)
    in_heaps = np.unique(np.delete(clock_sources, timer_clocks))
    return {
        "compartments": len(names),
        "channels": len(process.propensities),
        "routes": len(routes),
        "moved_at": process.slots.index("@outside") + 1,
        "sources": ints(index[x.source if isinstance(x, Flow) else x.keeper] for x, _ in routes),
        "targets": ints(index[branch.target] if branch else -1 for _, branch in routes),
        "kinds": ints(kinds[kind] if (kind := link_kind(x, names)) else -1 for x, _ in routes),
        "first_choice": offsets(map(len, choices)),
        "choices": ints(itertools.chain(*choices)),
        "first_route": offsets((len(x.branches) for x in unrated), len(process.propensities)),
        "first_clock": ints(np.searchsorted(clock_sources, np.arange(len(names) + 2))),
        "clocked": in_heaps,
        "clock_leaves": leaves_for(len(in_heaps)),
        "pulse_count": len(process.pulses),
        "triggered": bool(process.triggers),
        "timer_count": len(timer_clocks),
        "timer_clocks": timer_clocks,
        "first_timer": ints(np.searchsorted(clock_sources[timer_clocks], np.arange(len(names) + 2))),
        "summed_speeds": ints(timer.summed for timer in process.timers),
        "timed_speeds": ints(timer.timed for timer in process.timers),
    }


def _past(process: Process, constants: Constants) -> dict[str, Any]:
    delays = [math.inf if lag.delay.op in DISTRIBUTIONS else constants(lag.delay) for lag in process.lags]
    if not all(delay >= 0 for delay in delays):
        raise InputError("E513", "the time of a `lag` is negative", "A lag looks back, so give it 0 or more.")
    return {
        "extended": process.extended,
        "lag_count": len(delays),
        "delays": np.array(delays, float),
        "sum_count": len(process.sums),
        "watched_count": len(process.watched_sums),
        "watched_sums": ints(process.watched_sums),
        "sums_in_conditions": process.sums_in_conditions,
        "sums_in_records": process.sums_in_records,
        "only_bounds": ints(x.only_bounds for x in process.sums),
        "sums_in_amounts": process.sums_in_amounts,
    }


def _stops(process: Process, constants: Constants, until: float) -> dict[str, Any]:
    """The pulses, and the rows of each series, across which no bound on a propensity holds."""
    stops: list[tuple[float, int]] = []
    for k, flow in enumerate(process.pulses):
        times = [constants(time) for time in flow.times]
        if flow.period:
            period = constants(flow.period)
            if len(stops) + (count := (until - times[0]) / period) > MAX_PULSES:
                cause = f"the run has over {MAX_PULSES:,} pulses, the limit"
                raise InputError("E806", cause, "Give a longer period, or write a rate in its place.", flow.span)
            times = [times[0] + j * period for j in range(int(max(count, 0)) + 2)]
        stops += [(float(f"{time:.15g}"), k) for time in times]  # so that 3 * 0.1 and 0.3 come together
    series = series_in([*process.bounds, *(process.propensities if process.dependencies else ())])
    lagged = {node: -constants(substitute(node.args[-1], {"t": ZERO, END.data: ZERO})) for node in series}
    stops += {(time + lag, -1) for node, lag in lagged.items() for time in node.data.times if time + lag > 0}
    stops += [(until, -1)] * bool(process.triggers)  # no window looks past the end, where `t > until` turns true
    stops = [*sorted(stop for stop in stops if stop[0] <= until * JUST_AFTER), (math.inf, -1)]
    return {"stop_times": np.array([time for time, _ in stops], float), "stop_pulses": ints(k for _, k in stops)}


def _rows(times: Array, since: float, until: float, marks: list[float]) -> dict[str, Any]:
    for time in marks:
        if not 0 <= time <= until:
            cause = f"a summary asks for t = {time:.6g}, and the run goes from 0 to {until:.6g}"
            raise InputError("E350", cause, "Give a later --until, or a time within the run.")
    unshown = dict.fromkeys([*marks, until], FOR_SUMMARIES) | ({since: FOR_NEW} if since > 0 else {})
    every = np.concatenate([times, [*unshown]])
    order = np.argsort(every, kind="stable")
    places = np.concatenate([np.arange(len(times)), [*unshown.values()]]).astype(np.int64)
    return {"until": until, "row_times": np.append(every[order], math.inf), "row_places": places[order],
            "row_count": len(order)}  # fmt: skip
