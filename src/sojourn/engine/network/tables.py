"""The fixed fields of a `Net`: its graph or how to draw one, where the nodes start, and the pools of links."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn.engine.jump.process import Process
from sojourn.engine.jump.state import NODE_BITS
from sojourn.engine.network.adjacency import lay_out, words_needed
from sojourn.io.graph import Graph
from sojourn.jit import Library
from sojourn.model.errors import InputError, Notice, Span
from sojourn.model.model import Model

MAX_NODES = 20_000_000
MAX_LINKS = 100_000_000
MAX_COMPARTMENTS = 500
_BINS, _BIN_RATIO = 8, 4.0  # a contact is tried at the top of its link's range of weights, and thinned
_ALMOST_ALL = 1 - 1e-9  # of the chance, if on degree 0 or on odd degrees
_MEAN_KEPT = 0.999  # of the mean degree, below which a cut-off is told
_SLACK = 4  # spare places at each node, where links move


class Weights(NamedTuple):
    bins: NDArray[np.int64]  # the range of each link
    caps: list[float]  # the largest weight in each range


def weight_ranges(graph: Graph | None) -> Weights:
    if graph is None or graph.weights is None or not len(graph.weights):
        return Weights(np.zeros(len(graph.ends) if graph else 0, np.int64), [])
    weights = graph.weights
    limits = weights.max() / _BIN_RATIO ** np.arange(_BINS - 1, 0, -1)
    used, bins = np.unique(np.where(weights > 0, np.searchsorted(limits, weights), -1), return_inverse=True)
    return Weights(bins.astype(np.int64), [float(weights[bins == k].max()) for k in range(len(used))])


def check_size(model: Model) -> None:
    if len(model.names) > MAX_COMPARTMENTS:
        cause = f"a simulated network takes at most {MAX_COMPARTMENTS} compartments, not {len(model.names):,}"
        raise InputError("E806", cause, "Use fewer strata.")


def net_fields(
    model: Model,
    process: Process,
    counts: list[int],
    degree: list[float],
    graph: Graph | None,
    weights: Weights,
    placed: Mapping[str, Sequence[int]],
) -> tuple[dict[str, Any], list[Notice]]:
    """`degree` holds the arguments of the model's distribution of degrees."""
    assert model.network
    notices: list[Notice] = []
    slack = _SLACK * any(rule.targets for rule in model.network.rules)
    source = _given(graph, weights, slack) if graph else _drawn(model, sum(counts), degree, notices)
    pinned = [item for key, nodes in placed.items() for node in nodes for item in (node, model.names.index(key))]
    unpinned = [count - len(placed.get(key, ())) for key, count in zip(model.names, counts, strict=True)]
    counted = "@links 0 0" in process.slots
    fields = {
        **source,
        **_pools(process, max(len(weights.caps), 1)),
        "nodes": sum(counts),
        "changes": bool(model.network.rules),
        "slack": slack,
        "state_bits": (len(model.names).bit_length() - 1).bit_length(),
        "filler": int(np.argmax(unpinned)),
        "pinned": np.array(pinned, np.int64),
        "pinned_count": len(pinned) // 2,
        "unpinned": np.array(unpinned, np.int64),
        "caps": np.array(weights.caps, float),
        "weighted": bool(weights.caps),
        "counts_at": process.slots.index("@links 0 0") if counted else 0,
        "sums_at": process.slots.index("@weights 0 0") if counted else 0,
    }
    return fields, notices


def _pools(process: Process, bins: int) -> dict[str, Any]:
    watches: list[list[tuple[int, int]]] = [[] for _ in range(len(process.compartments) + 1)]
    for kind, (a, b) in enumerate(process.link_kinds):
        for own, other in sorted({(a, b), (b, a)}):
            watches[own] += [(kind * bins + k, k << NODE_BITS | other) for k in range(bins)]
    return {
        "bins": bins,
        "pool_count": len(process.link_kinds) * bins,
        "first_watch": np.array([0, *itertools.accumulate(map(len, watches))], np.int64),
        "watched_pools": np.array([pool for pool, _ in itertools.chain(*watches)], np.int64),
        "watched_keys": np.array([key for _, key in itertools.chain(*watches)], np.int64),
    }


@functools.cache
def _lay_out() -> Callable[..., None]:
    return Library([lay_out]).function(lay_out)


def _given(graph: Graph, weights: Weights, slack: int) -> dict[str, Any]:
    nodes = len(graph.labels)
    _check_limits(nodes, len(graph.ends), Span(graph.file))
    edges = weights.bins << 2 * NODE_BITS | graph.ends[:, 0] << NODE_BITS | graph.ends[:, 1]
    heads, links = np.zeros(nodes, np.int64), np.zeros(words_needed(nodes, len(edges), slack), np.int64)
    _lay_out()(edges, len(edges), nodes, slack, heads, links)
    return {"given_heads": heads, "given_links": links, "given_size": len(links), "weights": graph.weights}


def _check_limits(nodes: int, links: float, span: Span | None) -> None:
    if nodes > MAX_NODES or links > MAX_LINKS:
        cause = (
            f"the network has {nodes:,} nodes and {links:,.0f} links: the limits are {MAX_NODES:,} and {MAX_LINKS:,}"
        )
        raise InputError("E806", cause, "Use a smaller network, or `solve` for its pair equations.", span)


def _drawn(model: Model, nodes: int, arguments: list[float], notices: list[Notice]) -> dict[str, Any]:
    assert model.network
    degree, span = model.network.degree, model.network.span
    if degree is None:
        remedy = "Give --graph FILE, or add a line such as `degree ~ Poisson(10)` under `network:`."
        raise InputError("E802", "the network has neither a graph nor a distribution of degrees", remedy, span)
    family, mean = degree.data[0], arguments[0]
    if mean > nodes - 1:
        cause = f"no graph of {nodes:,} nodes has a mean degree of {mean:.6g}"
        remedy = "A node can be linked to each other node once. Lower the degree, or raise the initial values."
        raise InputError("E807", cause, remedy, span)
    _check_limits(nodes, nodes * mean / 2, span)
    if family == "Poisson" or mean == 0:
        return {"chance": mean / max(nodes - 1, 1)}
    inverted = family == "Fixed" and 2 * mean > nodes  # a dense graph is found from the links that it lacks
    if family == "Fixed":
        if nodes * mean % 2:
            cause = f"no graph of {nodes:,} nodes has degree {mean:.0f} throughout: each link has two ends"
            raise InputError("E807", cause, "Make the degree or the number of nodes even.", span)
        drawn = nodes - 1 - mean if inverted else mean
        chances = np.arange(int(drawn) + 1) == drawn
    else:
        chances = _negative_binomial(mean, arguments[1], nodes)
        if not chances[0] < chances.sum() * _ALMOST_ALL or not chances[1::2].sum() < chances.sum() * _ALMOST_ALL:
            raise InputError("E807", "these degrees are too extreme to be drawn", "Raise the mean or the size.", span)
        if (kept := chances @ np.arange(nodes) / chances.sum()) < mean * _MEAN_KEPT:
            message = f"degrees are cut off at {nodes - 1:,}, which lowers their mean from {mean:.6g} to {kept:.4g}"
            notices.append(Notice("W801", message))
    table = np.cumsum(chances, dtype=float)
    table = table[: np.searchsorted(table, table[-1]) + 1] / table[-1]
    return {"chance": -1.0, "degree_table": table, "degree_count": len(table), "inverted": inverted}


def _negative_binomial(mean: float, size: float, count: int) -> NDArray[np.float64]:
    """In proportion to the chances of 0, 1, … `count - 1`."""
    k = np.arange(1, count)
    logs = np.cumsum(np.append(0, np.log((size + k - 1) / k) - math.log1p(size / mean)))
    return np.asarray(np.exp(logs - logs.max()))
