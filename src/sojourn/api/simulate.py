"""The verb `simulate`."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from sojourn.analysis import simulate as analysis
from sojourn.api import arguments
from sojourn.api.arguments import Added, Texts, Time, Times
from sojourn.api.draws import read_values
from sojourn.api.edge import public
from sojourn.api.model import ModelLike, as_model
from sojourn.engine.cluster import Executor, using
from sojourn.io.graph import Graph, read_graph
from sojourn.io.headings import listed
from sojourn.model.errors import InputError, Notice, Span, suggest
from sojourn.model.limits import MAX_FLAT_COMPARTMENTS
from sojourn.model.model import Model
from sojourn.model.networks import check_network

if TYPE_CHECKING:
    from sojourn.io.grid import Source


@public
def simulate(
    model: ModelLike,
    *,
    until: Time | None = None,
    step: float | None = None,
    at: Times | None = None,
    runs: int = 100,
    leap: float | None = None,
    table: "Source | None" = None,
    round: bool = False,
    observe: bool = False,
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
    """Simulate a model's exact stochastic process `runs` times, well mixed or on a network.

    With `leap`, it takes binomial steps of that length instead, whose cost does not grow with the population.

    The result has `mean`, `sd`, `quantiles`, `runs` (the summaries of each run), `trajectories`, `seed` and `events`.
    Its `table` holds the means, sds and quantiles; or `trajectories`, with `each=True`; or `runs`, if summaries are
    asked for with neither `step` nor `at`.
    """
    read = as_model(model)
    rows = arguments.rows(until, step, at, model=read)
    if leap is not None and (graph is not None or max_events is not None):
        cause = f"--leap takes steps, and {'--max-events' if graph is None else '--graph'} is for exact runs"
        raise InputError("E302", cause, "Leave one out.")
    if graph is not None:
        check_network(read._core)
    elif graph_columns is not None:
        raise InputError("E302", "--graph-columns says how to read a graph, and there is none", "Give --graph too.")
    given = None if graph is None else read_graph(graph, graph_columns)
    notices: list[Notice] = []
    values, labels = ({}, {}) if table is None else read_values(read, table, notices)

    def of_form(core: Model) -> analysis.Simulation:
        asked, placed = arguments.asked_of(read, core, add, of), _placed(core, given, place or {})
        tabled = "each" if each else "summaries" if asked.summaries and step is None and at is None else "bands"
        question = analysis.Question(core, rows, asked.added, asked.summaries, given, placed, tabled, asked.dates)
        question = replace(question, table=values, labels=labels, rounded=round, observe=observe, leap=leap)
        _require_free(question)
        if read._form.shapes:
            with suppress(InputError):  # then the plot has no deterministic curve
                solved = arguments.asked(read, add, None, varied=())
                question = replace(question, as_arrays=(solved.core, solved.added))
        with using(executor):
            return analysis.simulate(question, runs, arguments.seed(seed), workers, max_events)

    if leap is None and read._form.size > MAX_FLAT_COMPARTMENTS:
        cause = f"exact runs take up to {MAX_FLAT_COMPARTMENTS:,} compartments, and the model has {read._form.size:,}"
        raise InputError("E109", cause, "Use fewer strata, or take steps, as with --leap 0.1.", Span(read._form.file))
    result = of_form(read._core) if leap is None else arguments.in_either_form(read, of_form)
    return replace(result, warnings=(*notices, *result.warnings))


def _require_free(question: analysis.Question) -> None:
    """Refuse options that have nothing to act on, or that give the same thing twice."""
    model = question.model
    if question.observe and not model.observations:
        remedy = "Add a line such as `cases ~ Poisson(new(infection))` under `observe:`."
        raise InputError("E360", "--observe draws what a model observes, and this one observes nothing", remedy)
    for heading in {*question.added, question.dates} & {*question.observed}:
        raise InputError("E351", f"--observe already gives a column `{heading}`", "Give --add another name.")
    for key in question.table.keys() & {*question.placed, *model.names[: bool(question.graph)]}:
        cause = f"--table gives `{key}` its initial value, and on this graph its nodes are placed"
        raise InputError("E304", cause, "Remove the column.")


def _placed(model: Model, graph: Graph | None, place: Mapping[str, Any]) -> dict[str, list[int]]:
    placed: dict[str, list[int]] = {}
    homes: dict[int, str] = {}
    for key, given in place.items():
        if graph is None:
            remedy = "Give --graph too, or set how many start there with --set."
            raise InputError("E812", "--place names nodes, and only a given graph has names for them", remedy)
        if key not in model.names:
            remedy = suggest(key, model.names, f"The compartments are {listed(model.names)}.")
            raise InputError("E204", f"the model has no compartment `{key}` to place nodes in", remedy)
        one = isinstance(given, str) or not isinstance(given, Iterable) or str(given) in graph.labels
        placed[key] = list(dict.fromkeys(graph.nodes(map(str, [given] if one else given))))
        for node in placed[key]:
            if homes.setdefault(node, key) != key:
                cause = f"the node `{graph.labels[node]}` is placed in both `{homes[node]}` and `{key}`"
                raise InputError("E812", cause, "Place it once.")
    return placed
