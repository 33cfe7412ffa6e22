"""Tells what kind of graph was given, and reads the objects of other libraries without importing them."""

import os
import re
from typing import Any

from sojourn.io.graph.edgelist import read_rows, rows_of_text
from sojourn.io.graph.graph import Gatherer, Graph
from sojourn.io.graph.graphml import read_graphml
from sojourn.io.grid import read_grids
from sojourn.io.numerals import spelled
from sojourn.io.text import decode, read_bytes
from sojourn.model.errors import InputError, Span

_OTHER_FORMATS = re.compile(
    r"(?im)^\s*(\*vertices|graph\s*\[|(strict\s+)?(di)?graph\b[^,\n]*\{|%%MatrixMarket|[\[{]\s*[\"\[{])"
)


def read_graph(source: Any, columns: Any = None) -> Graph:
    if isinstance(source, str | os.PathLike):
        return _from_file(source)
    if hasattr(source, "adj") and hasattr(source, "edges"):
        return _from_networkx(source)
    if hasattr(source, "get_edgelist"):
        return _from_igraph(source)
    if hasattr(source, "columns"):
        return _from_table(source)
    remedy = "Give the path of an edge list or GraphML, a DataFrame of links, or a networkx or igraph graph."
    raise InputError("E810", f"a graph cannot be a {type(source).__name__}", remedy)


def _from_file(path: str | os.PathLike[str]) -> Graph:
    content, found = read_bytes(path), Gatherer(str(path))
    if content.startswith((b"PK\x03\x04", b"PAR1\x15", b"\xd0\xcf\x11\xe0")):
        return _from_table(path)
    text = decode(content, found.file)
    if re.match(r"\s*<(\?xml|!|\w*:?graphml|gexf)", text):
        read_graphml(text.lstrip(), found)
    elif _OTHER_FORMATS.search(text[:1000]):
        cause = f"`{path}` is neither an edge list nor GraphML"
        raise InputError("E810", cause, "Save it as GraphML, or as one link a line.", Span(found.file))
    else:
        read_rows(rows_of_text(text, found.file), found)
    return found.graph()


def _from_table(source: Any) -> Graph:
    grids = [grid for grid in read_grids(source) if grid.rows]
    found = Gatherer(grids[0].file if grids else str(source))
    for grid in grids[:1]:
        rows = zip(grid.lines, ([spelled(cell) for cell in row] for row in grid.rows), strict=True)
        read_rows(rows, found, headed=grid.framed)
    if grids[1:]:
        found.warn("W812", f"only the first sheet, `{grids[0].sheet}`, is read")
    return found.graph()


def _weight(value: Any, file: str) -> float | None:
    try:
        return None if value is None else float(value)
    except (TypeError, ValueError):
        raise InputError("E811", f"a link has the weight {value!r}", "Give it a number.", Span(file)) from None


def _from_networkx(graph: Any) -> Graph:
    found = Gatherer("<networkx graph>")
    found.directed = graph.is_directed()
    for node in graph:
        found.node(node)
    for a, b, weight in graph.edges(data="weight"):
        found.link(a, b, _weight(weight, found.file))
    return found.graph()


def _from_igraph(graph: Any) -> Graph:
    found = Gatherer("<igraph graph>")
    found.directed = graph.is_directed()
    names = graph.vs["name"] if "name" in graph.vs.attributes() else []
    keys = names if None not in names and len(set(names)) == graph.vcount() else range(graph.vcount())
    weights = graph.es["weight"] if "weight" in graph.es.attributes() else [None] * graph.ecount()
    for key in keys:
        found.node(key)
    for (a, b), weight in zip(graph.get_edgelist(), weights, strict=True):
        found.link(keys[a], keys[b], _weight(weight, found.file))
    return found.graph()
