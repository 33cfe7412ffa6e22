"""Lays out the memory of some runs of a Plan: a `Run`, its scratch arrays, and a row of each kind for every state."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.engine import distributions
from sojourn.engine.distributions import kernels
from sojourn.engine.jump.code import Code
from sojourn.engine.jump.failures import invalid_duration
from sojourn.engine.jump.graph_tables import ints
from sojourn.engine.jump.plan import Own, Plan
from sojourn.engine.jump.state import BAG_WORDS, INTERVAL_WORDS, RANDOM_WORDS, STATE_WORDS, Bag, Graph, Net, Run

Array = NDArray[np.float64]

STREAM = slice(0, RANDOM_WORDS)  # of a row of words
_BAG_FIELDS = {key: k for k, key in enumerate(Bag.__annotations__)}
_LINE = 8  # doubles in a cache line


def aligned(size: int) -> Array:
    """A vector that straddles two cache lines is slow to store."""
    room = np.zeros(size + _LINE)
    return room[-room.ctypes.data // 8 % _LINE :][:size]


def _places(sizes: Mapping[str, int]) -> dict[str, int]:
    """Where each part starts, and under `end` their size."""
    return dict(zip([*sizes, "end"], itertools.accumulate(sizes.values(), initial=0), strict=True))


def new_run(plan: Plan, code: Code, count: int, stop: NDArray[np.int64]) -> Run:
    process, net, graph = plan.process, plan.net or {}, plan.graph or {}
    start, bags = _start(plan, code), _bags(plan, code)
    past, more_bags = _past(plan, code, len(bags))
    bags = np.concatenate([bags, more_bags])
    own_bags = 0 if plan.run["plain"] else len(bags)  # with nobody to list, all runs read the same empty bags
    nodes, shared = net.get("nodes", 0), _shares_graph(plan)
    numbers = _places(
        {
            "x": len(start),
            "expiries": 2 * plan.run["clock_leaves"],
            "intervals": INTERVAL_WORDS * graph.get("node_count", 0),
            "tree": 2 * graph.get("leaves", 0),
        }
    )
    words = _places(
        {
            "state": RANDOM_WORDS + STATE_WORDS,
            "bags": own_bags * BAG_WORDS,
            "heads": 0 if shared else nodes,
            "labels": nodes,
            "states": (nodes << net["state_bits"] >> 6) + 1 if net else 0,
            "places": nodes,
        }
    )
    all_numbers, all_words = np.zeros((count, numbers["end"])), np.zeros((count, words["end"]), np.int64)
    all_numbers[:, : len(start)] = start
    all_words[:, words["bags"] : words["heads"]] = bags[:own_bags].ravel()
    shares = np.zeros(len(process.amounts) + 1)
    code.function("amounts")(start, shares)
    node_places = {f"{key}_at": words[key] for key in ("heads", "labels", "states", "places")}
    return Run(
        **plan.run,
        **{key: x for key, x in code.addresses.items() if key != "prepare"},
        **past,
        **_own(plan, code),
        numbers=all_numbers,
        number_count=numbers["end"],
        expiries_at=numbers["expiries"],
        words=all_words,
        word_count=words["end"],
        bags=bags,
        own_bags=own_bags,
        stop=stop,
        age_at=distributions.library().address(kernels.age_at) if process.clocks or process.lags else None,
        blocks=np.array([code.blocks[duration] for _, duration in process.clocks], np.int64),
        start=start,
        slots=len(process.slots),
        out=np.zeros(max(len(process.propensities) + 1, len(process.bounds))),
        shares=shares,
        unshown=np.zeros(len(process.columns) + 1),
        pending=np.zeros(len(process.routes) + 1, np.int64),
        firing=np.zeros(len(process.pulses) + 1),
        transit=Bag(),
        net=Net(**net, **node_places, heads=net.get("given_heads"), shared=shared, edges=Bag()),
        graph=_new_graph(plan, code, numbers),
    )


def _own(plan: Plan, code: Code) -> dict[str, Any]:
    own = plan.own or Own((), np.zeros((1, 0)), 0, 0)
    return {
        "own_slots": ints(code.slots[key] for key in own.slots),
        "own_count": len(own.slots),
        "own_values": np.ascontiguousarray(own.values),
        "first_own": own.first,
        "last_own": own.first + len(own.values) - 1,
    }


def _shares_graph(plan: Plan) -> bool:
    """A network that is given and stays as it is needs no copy."""
    return plan.net is not None and "given_size" in plan.net and not plan.net["changes"]


def _start(plan: Plan, code: Code) -> Array:
    start, invalid = np.zeros(code.size), np.zeros(len(code.blocks) + 1)
    start[[code.slots[key] for key in plan.start]] = list(plan.start.values())
    code.function("prepare")(start, invalid)
    wrong = set(itertools.compress(code.blocks, invalid))
    for flow, duration in plan.process.clocks:
        if duration in wrong:
            raise invalid_duration(flow)
    return start


def _bags(plan: Plan, code: Code) -> NDArray[np.int64]:
    """One for each compartment and the outside; on a network, then one for its links and one for each pool."""
    run, first_pool = plan.run, len(plan.process.compartments) + 2
    bags = np.zeros((first_pool + plan.net["pool_count"] if plan.net else first_pool - 1, BAG_WORDS), np.int64)
    column = {key: bags[:, k] for key, k in _BAG_FIELDS.items()}
    column["listed"][sorted(plan.listed)] = column["clocked"][run["clocked"]] = 1
    followed = plan.process.followed
    column["followed"][[k for k, key in enumerate(plan.process.compartments) if key in followed]] = 1
    column["tracked"][run["sources"][(run["kinds"] >= 0) & (run["targets"] >= 0)]] = 1
    column["slot"][run["clocked"]] = run["clock_leaves"] + np.arange(len(run["clocked"]))
    column["slot"][first_pool:] = [code.slots[f"@pool {k}"] for k in range(len(bags) - first_pool)]
    if plan.net and _shares_graph(plan):
        column["items"][first_pool - 1] = plan.net["given_links"].ctypes.data
    return bags


def _past(plan: Plan, code: Code, first: int) -> tuple[dict[str, Any], NDArray[np.int64]]:
    """More fields, and the bags from `first` on: two for each timer and each weighed compartment, one for each lag."""
    process = plan.process
    timer_bags = 2 * len(process.timers)
    rosters = {key: first + timer_bags + 2 * k for k, key in enumerate(process.weighed)}
    lags_at = first + timer_bags + 2 * len(rosters)
    bags = np.zeros((lags_at - first + len(process.lags), BAG_WORDS), np.int64)
    bags[:timer_bags:2, [_BAG_FIELDS["clocked"], _BAG_FIELDS["tracked"]]] = 1
    return {
        "scratch": np.zeros(len(process.lags) + 2),
        "timers_at": first,
        "own_times_at": code.slots.get("@own time 0", 0),
        "lags_at": lags_at,
        "lagged_at": code.slots.get("@lagged 0", 0),
        "lag_blocks": ints(code.blocks.get(lag.delay, -1) for lag in process.lags),
        "rosters": ints(rosters.get(key, 0) for key in process.compartments),
        "sum_logs": ints(rosters[x.log] if isinstance(x.log, str) else lags_at + x.log for x in process.sums),
        "sums_at": code.slots.get("@sum 0", 0),
    }, bags


def _new_graph(plan: Plan, code: Code, numbers: Mapping[str, int]) -> Graph:
    if plan.graph is None:
        return Graph()
    room, most_operands = plan.graph["node_count"] + 1, np.diff(plan.graph["first_operand"]).max()
    return Graph(
        **plan.graph,
        **{key: np.zeros(room, np.int64) for key in ("queue", "queued", "stale_channels", "evaluated", "narrowed")},
        values=np.zeros(room),
        arguments=np.zeros(2 * most_operands + 2),
        functions=code.formula_addresses,
        intervals_at=numbers["intervals"],
        tree_at=numbers["tree"],
    )
