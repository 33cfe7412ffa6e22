"""All that a batch of runs needs, as data that can be sent to another process."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn.engine import special
from sojourn.engine.functions import compile_function
from sojourn.engine.jump.bounds import END
from sojourn.engine.jump.counts import require_whole, tidied
from sojourn.engine.jump.dependencies import UNIT
from sojourn.engine.jump.graph_tables import graph_fields, ints, leaves_for, offsets
from sojourn.engine.jump.process import Process, link_kind, lower, series_in
from sojourn.engine.jump.random import key_of
from sojourn.engine.jump.state import FOR_NEW, FOR_SUMMARIES, JUST_AFTER
from sojourn.engine.network import tables
from sojourn.io.graph import Graph
from sojourn.model.calendar import Calendar
from sojourn.model.distributions import check_distribution
from sojourn.model.dynamics import Dynamics, resolve
from sojourn.model.errors import InputError, Notice
from sojourn.model.evaluate import evaluate
from sojourn.model.expr import (
    COMPARISONS,
    DISTRIBUTIONS,
    ONE,
    TIME,
    ZERO,
    Expr,
    name,
    names_in,
    num,
    ops_in,
    substitute,
    walk,
)
from sojourn.model.model import Flow, Kind, LinkRule, Model
from sojourn.model.networks import check_network
from sojourn.model.paths import noises_of
from sojourn.transforms.paths import used_paths

Array = NDArray[np.float64]

MAX_EVENTS = 30_000_000  # of one run, by default
MAX_PULSES = 1_000_000


class Own(NamedTuple):
    """The values with which each run from number `first` on starts some slots. A row of their table has `each` runs."""

    slots: tuple[str, ...]
    values: Array  # run by slot
    first: int
    each: int


def run_in_words(run: int, each: int) -> str:
    return f"run {run + 1}" + (f" (row {run // each + 1} of the table)" if each else "")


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
    own: Own | None = None


class Constants:
    """The values of expressions of parameters, with the `inputs` at their present `values`."""

    def __init__(self, model: Model, inputs: Sequence[str] = ()) -> None:
        self.dynamics = dynamics = Dynamics(model)
        self.inputs, self.values = tuple(inputs), dict[str, float]()
        given = {*inputs}
        self._written = resolve({x.name: dynamics.expand(x.value) for x in model.parameters if x.name not in given})
        self._memo: dict[Expr, Expr] = {}

    def formula(self, written: Expr) -> Expr:
        """In terms of the inputs alone."""
        root = substitute(self.dynamics.expand(written), self._written, self._memo)
        self.dynamics.require_known(root)
        return root

    def __call__(self, written: Expr) -> float:
        root = self.formula(written)
        if ops_in(root) & special.OPERATIONS:
            return float(compile_function([root], [*self.values])([*self.values.values()])[0])
        return evaluate(root, self.values)


class Planner:
    """A model that is lowered once, and gives a Plan for any values of the parameters that are its `inputs`.

    `since` is when `new(…)` starts to count for the first row. `placed` gives compartments their nodes. Runs that
    are `in_step` stop at each time that a rate switches at, so that no later rate changes which numbers they draw.
    If the inputs are `drifting`, they may change within a run, and whoever changes them prepares the durations anew.
    """

    def __init__(
        self,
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
        inputs: Sequence[str] = (),
        in_step: bool = False,
        drifting: bool = False,
    ) -> None:
        require_flows(model)
        if model.network or graph:
            check_network(model)
            tables.check_size(model)
        model = with_inputs_kept(model, inputs)
        self.model, self.seed, self._graph, self._placed = model, seed, graph, placed or {}
        self._times, self._since, self._until, self._drifting = times, since, until, drifting
        self.constants, self._weights = Constants(model, inputs), tables.weight_ranges(graph)
        _require_no_noise(model, self.constants)
        self.process = process = lower(model, columns, summaries, len(self._weights.caps), drifting)
        fixed = {key: num(len(self._placed.get(key, ()))) for key in (*self._placed, *model.names[: bool(graph)])}
        used = names_in(*process.expressions())
        self.starts = {key: name(key) for key in process.parameters if key in used}
        self.starts |= {key: fixed.get(key, self.constants.dynamics.initial[key]) for key in model.names}
        self._switches = _switch_times(process) if in_step else []
        self._shared: dict[str, float] | None = None
        self._run = {
            **_routes(process),
            "key": key_of(seed),
            "most_steps": max_events,
            "column_count": len(columns),
            "table_size": len(times) * len(columns),
            "summary_count": len(summaries),
            "timed": bool(process.bounds),
            "latched": bool(process.latches),
            "recorded": bool(process.records),
            "networked": bool(model.network),
            "by_rejection": process.dependencies is not None,
            "shares_vary": process.shares_vary,
            "plain": not (model.network or process.clocks or process.lags or process.sums),
        }

    @cached_property
    def _distributions(self) -> list[Expr]:
        """Those that stay the same throughout a run, and may differ between runs."""
        degree = [network.degree] if (network := self.model.network) and network.degree else []
        constant, inputs = {*self.process.parameters, "pi"}, {*self.constants.inputs}
        found = walk(*self.process.expressions(), *map(self.constants.dynamics.expand, degree))
        steady = (x for x in found if x.op == "dist" and names_in(x) <= constant)
        return [x for x in steady if names_in(self.constants.formula(x)) & inputs]

    @property
    def shaping(self) -> list[Expr]:
        """All that is worked out once for a Plan, here or in `memory`, and not for each of its runs."""
        process = self.process
        found = [x for x in self._distributions if self.model.network or not self._drifting]
        found += [*self._switches, *process.mark_times, *_series_starts(process).values()]
        found += [x for flow in process.pulses for x in (*flow.times, flow.period) if x]
        found += [x.delay for x in process.lags if not (self._drifting and x.delay.op in DISTRIBUTIONS)]
        found += process.amounts[: sum(len(flow.branches) for flow, _ in process.clocks)] * (not process.shares_vary)
        return found + [
            x for node in (process.dependencies.nodes if process.dependencies else ()) for x in node.weights
        ]

    def filled(self, counts: Array) -> Array:
        """On a given graph, the first compartment takes the nodes that are left."""
        if self._graph:
            nodes, needed = len(self._graph.labels), counts.sum(axis=1)
            if needed.max() > nodes:
                cause = f"the initial values need {needed.max():,.0f} nodes, and the graph has {nodes:,}"
                raise InputError("E805", cause, "Lower them with --set, or name the nodes with --place.")
            counts[:, 0] += nodes - needed
        return counts

    def plan(self, values: Sequence[float] = (), own: Own | None = None) -> Plan:
        """At these values of the inputs. Every slot that depends on them must be among the runs' `own`."""
        self.constants.values = dict(zip(self.constants.inputs, values, strict=True))
        if own is None:
            return self._plan(self._start(()), None)
        self._shared = self._shared or self._start(own.slots)
        try:
            return self._plan(self._shared | dict(zip(own.slots, own.values[0].tolist(), strict=True)), own)
        except InputError as error:
            cause = error.cause + f", in {run_in_words(own.first, own.each)}" * bool(values)
            raise InputError(error.code, cause, error.remedy, error.span) from None

    def _start(self, but: Sequence[str]) -> dict[str, float]:
        """The slots that all runs start alike."""
        model, own = self.model, {*but}
        start = {key: self.constants(x) for key, x in self.starts.items() if key not in own}
        if own.isdisjoint(model.names):
            counts = tidied(model, np.array([[start[key] for key in model.names]]), self.process.weighed, lambda _: "")
            require_whole(model, counts, lambda _: "", rounded=False)
            start |= zip(model.names, self.filled(counts)[0].tolist(), strict=True)
        start |= {key: math.nan for key in self.process.slots if key.startswith(("@peak", "@value"))}
        return start | {f"@cap {k}": cap for k, cap in enumerate(self._weights.caps)} | {UNIT.data: 1.0}

    def _plan(self, start: Mapping[str, float], own: Own | None) -> Plan:
        model, process, constants = self.model, self.process, self.constants
        net, notices = None, list[Notice]()
        for dist in self._distributions if constants.inputs else ():
            notices += check_distribution(dist, [*map(constants, dist.args)], None)
        if model.network:
            degree = [*map(constants, model.network.degree.args)] if model.network.degree else []
            counts = [int(start[key]) for key in model.names]
            net, more = tables.net_fields(model, process, counts, degree, self._graph, self._weights, self._placed)
            notices += more
        run = {
            **self._run,
            **_past(process, constants),
            **_stops(process, constants, self._until, self._switches),
            **row_fields(self._times, self._since, self._until, [*map(constants, process.mark_times)]),
        }
        edges = graph_fields(process, start, run) if process.dependencies else None
        shape = len(self._times), run["column_count"]
        listed = _listed(model) | {model.names.index(key) for key in process.weighed}
        return Plan(process, start, listed, run, net, edges, shape, tuple(notices), model.calendar, own)


def with_inputs_kept(model: Model, inputs: Sequence[str]) -> Model:
    """Or the products of an input that stands at 0 might be dropped."""
    given = {*inputs}
    parameters = tuple(replace(x, value=ONE) if x.name in given else x for x in model.parameters)
    return replace(model, parameters=parameters) if given else model


def _require_no_noise(model: Model, constants: Constants) -> None:
    for path in used_paths(model, among=noises_of(model)):
        sd = constants.formula(path.argument("sd"))
        if names_in(sd) & {*constants.inputs} or constants(sd) != 0:
            remedy = "Give the length of a step, as in --leap 0.1."
            raise InputError("E820", "`noise` needs leaps: an exact run has none", remedy, path.definition.span)


def require_flows(model: Model) -> None:
    for variable in model.variables:
        if variable.equation is not None:
            cause = f"a random run follows individuals, so it needs flows, and `{variable.name}` has an equation"
            remedy = "Write each term as a flow, such as `S -> I  per capita beta * I / N`."
            raise InputError("E803", cause, remedy, variable.span)


def require_counts(model: Model) -> None:
    """Refuse initial values that are shares."""
    constants = Constants(model)
    values = np.array([[constants(constants.dynamics.initial[key]) for key in model.names]])
    require_whole(model, values, lambda _: "", rounded=True)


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


def _series_starts(process: Process) -> dict[Expr, Expr]:
    """The time at which each series that a propensity follows is read when the run starts."""
    series = series_in([*process.bounds, *(process.propensities if process.dependencies else ())])
    return {node: substitute(node.args[-1], {"t": ZERO, END.data: ZERO}) for node in series}


def _switch_times(process: Process) -> list[Expr]:
    tests = (node for node in walk(*process.propensities) if node.op in COMPARISONS and TIME in node.args)
    constant = {*process.parameters, "pi"}
    return [x for node in tests for x in node.args if names_in(x) <= constant]


def pulse_stops(pulses: Sequence[Flow], constants: Callable[[Expr], float], until: float) -> list[tuple[float, int]]:
    """Each planned time up to `until`, and some after it, with the number of its pulse."""
    stops: list[tuple[float, int]] = []
    for k, flow in enumerate(pulses):
        times = [constants(time) for time in flow.times]
        if not all(time >= 0 for time in times):
            raise InputError(
                "E211", "the time of this pulse is negative or has no value", "A run starts at 0.", flow.span
            )
        if flow.period:
            if not 0 < (period := constants(flow.period)) < math.inf:
                raise InputError("E211", f"the period of this pulse is {period:.6g}", "Make it positive.", flow.span)
            if len(stops) + (count := (until - times[0]) / period) > MAX_PULSES:
                cause = f"the run has over {MAX_PULSES:,} pulses, the limit"
                raise InputError("E806", cause, "Give a longer period, or write a rate in its place.", flow.span)
            times = [times[0] + j * period for j in range(int(max(count, 0)) + 2)]
        stops += [(float(f"{time:.15g}"), k) for time in times]  # so that 3 * 0.1 and 0.3 come together
    return stops


def _stops(process: Process, constants: Constants, until: float, switches: Sequence[Expr]) -> dict[str, Any]:
    """The pulses, and the rows of each series, across which no bound on a propensity holds."""
    stops = pulse_stops(process.pulses, constants, until)
    lagged = {node: -constants(start) for node, start in _series_starts(process).items()}
    stops += {(time + lag, -1) for node, lag in lagged.items() for time in node.data.times if time + lag > 0}
    stops += {(time, -1) for time in map(constants, switches) if time > 0}
    stops += [(until, -1)] * bool(process.triggers)  # no window looks past the end, where `t > until` turns true
    stops = [*sorted(stop for stop in stops if stop[0] <= until * JUST_AFTER), (math.inf, -1)]
    return {"stop_times": np.array([time for time, _ in stops], float), "stop_pulses": ints(k for _, k in stops)}


def row_fields(times: Array, since: float, until: float, marks: list[float]) -> dict[str, Any]:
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
