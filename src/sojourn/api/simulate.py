"""The verb `simulate`."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from sojourn.analysis import simulate as analysis
from sojourn.api import arguments
from sojourn.api.arguments import Added, Texts, Time, Times
from sojourn.api.model import ModelLike, as_model
from sojourn.engine.cluster import Executor, using
from sojourn.io.graph import Graph, read_graph
from sojourn.model.errors import InputError, suggest
from sojourn.model.model import Model
from sojourn.model.networks import check_network

RUNS = 100
_MOST_EVENTS = 30_000_000_000  # a node's stamp has 35 bits


def simulate(
    model: ModelLike,
    *,
    until: Time | None = None,
    step: float | None = None,
    at: Times | None = None,
    runs: int = RUNS,
    add: Added | None = None,
    of: Texts | None = None,
    graph: Any = None,
    graph_columns: str | Sequence[str | int] | None = None,
    place: Mapping[str, Any] | None = None,
    each: bool = False,
    max_events: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
) -> analysis.Simulation:
    """Run a model's exact random process `runs` times, well mixed or on a network.

    `until`, `step`, `at`, `add` and `of` are as for `solve`. A network is drawn anew for each run, unless `graph` gives
    one: the path of a file, a DataFrame of links, a matrix, or a networkx or igraph graph. `place` then names
    the nodes that start in a compartment, as in `{"I": ["Al", "Bo"]}`. A run fails after `max_events` events, by
    default 30 million. The same `seed` gives the same runs, whatever the `workers`.
    `executor` is a `concurrent.futures` executor, a Dask client or the address of a Dask scheduler, to run them on.

    The result has `mean`, `sd`, `quantiles`, `runs` (the summaries of each run), `trajectories`, `seed` and `events`.
    Its `table` holds the means, sds and quantiles; or `trajectories`, with `each=True`; or `runs`, if summaries are
    asked for with neither `step` nor `at`.
    """
    read = as_model(model)
    rows, asked = arguments.rows(until, step, at, model=read), arguments.asked(read, add, of)
    count, chosen = arguments.count(runs, "--runs") or RUNS, arguments.seed(seed)
    limit, threads = arguments.count(max_events, "--max-events"), arguments.count(workers, "--workers")
    if limit and limit > _MOST_EVENTS:
        raise InputError("E303", f"--max-events cannot take {limit}", f"Give at most {_MOST_EVENTS:,}.")
    if graph is not None:
        check_network(read._core)
    elif graph_columns is not None:
        raise InputError("E302", "--graph-columns says how to read a graph, and there is none", "Give --graph too.")
    given = None if graph is None else read_graph(graph, graph_columns)
    placed = _placed(read._core, given, arguments.mapping(place, "--place", '{"I": ["Al", "Bo"]}'))
    tabled = "each" if each else "summaries" if asked.summaries and step is None and at is None else "bands"
    question = analysis.Question(read._core, rows, asked.added, asked.summaries, given, placed, tabled, asked.dates)
    with using(executor):
        return analysis.simulate(question, count, chosen, threads, limit)


def _placed(model: Model, graph: Graph | None, place: Mapping[str, Any]) -> dict[str, list[int]]:
    placed: dict[str, list[int]] = {}
    homes: dict[int, str] = {}
    for key, given in place.items():
        if graph is None:
            remedy = "Give --graph too, or set how many start there with --set."
            raise InputError("E812", "--place names nodes, and only a given graph has names for them", remedy)
        if key not in model.names:
            remedy = suggest(key, model.names, f"The compartments are {', '.join(model.names[:12])}.")
            raise InputError("E204", f"the model has no compartment `{key}` to place nodes in", remedy)
        one = isinstance(given, str) or not isinstance(given, Iterable) or str(given) in graph.labels
        placed[key] = list(dict.fromkeys(graph.nodes(map(str, [given] if one else given))))
        for node in placed[key]:
            if homes.setdefault(node, key) != key:
                cause = f"the node `{graph.labels[node]}` is placed in both `{homes[node]}` and `{key}`"
                raise InputError("E812", cause, "Place it once.")
    return placed
