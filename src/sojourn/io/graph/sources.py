"""Tells what kind of graph was given, and reads the objects of other libraries without importing them."""

import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from sojourn.io.graph.adjacency import WIDEST_EDGE_LIST, add_entries, looks_adjacent
from sojourn.io.graph.columns import SIDES
from sojourn.io.graph.edgelist import read_rows, rows_of_text
from sojourn.io.graph.graph import Gatherer, Graph
from sojourn.io.graph.graphml import read_xml
from sojourn.io.graph.pajek import read_pajek
from sojourn.io.grid import read_grids
from sojourn.io.numerals import spelled
from sojourn.io.text import decode, read_bytes
from sojourn.model.errors import InputError, Span

PREAMBLE = 4000  # characters, which say what kind of file it is
_XML = re.compile(r"\s*<(\?xml|!|\w*:?graphml|gexf)")
_GML = re.compile(r"(?m)^\s*graph\s*\[")
_PAJEK = re.compile(r"(?im)^[ \t]*\*vertices\b")
_OTHER_FORMATS = re.compile(r"(?im)^\s*((strict\s+)?(di)?graph\b[^,\n]*\{|%%MatrixMarket|[\[{]\s*[\"\[{])")
SAMPLE_CHARACTERS = 1000  # in which a format shows itself
LONGEST_REASON = 200  # characters of a library's message


def read_graph(source: Any, columns: str | Sequence[str | int] | None = None) -> Graph:
    """`columns` names the two ends of a list of links, and perhaps the weight, by heading or by position from 1."""
    chosen = _column_names(columns)
    if isinstance(source, str | os.PathLike):
        return _from_file(source, chosen)
    if hasattr(source, "adj") and hasattr(source, "edges"):
        return _from_networkx(source, _gatherer("<networkx graph>", chosen))
    if hasattr(source, "get_edgelist"):
        return _from_igraph(source, _gatherer("<igraph graph>", chosen))
    if hasattr(source, "columns"):
        return _from_table(source, chosen)
    if hasattr(source, "tocoo"):
        return _from_sparse(source, _gatherer("<sparse matrix>", chosen))
    if isinstance(source, np.ndarray):
        return _from_array(np.asarray(source), chosen)
    remedy = "Give a path, a DataFrame of links, a NumPy or SciPy matrix, or a networkx or igraph graph."
    raise InputError("E810", f"a graph cannot be a {type(source).__name__}", remedy)


def _column_names(columns: Any) -> list[str]:
    if columns is None:
        return []
    parts = columns.split(",") if isinstance(columns, str) else columns if np.iterable(columns) else [columns]
    names = [str(part).strip() for part in parts]
    if len(names) not in (2, 3) or not all(names):
        remedy = "Give the two ends, and perhaps the weight, by position or heading: 2,3 or from,to,minutes."
        raise InputError("E303", f"--graph-columns cannot take `{columns}`", remedy)
    return names


def _gatherer(file: str, columns: Sequence[str]) -> Gatherer:
    """For a graph that is no table."""
    if columns:
        raise InputError("E810", f"`{file}` has no columns for --graph-columns", "Leave the option out.", Span(file))
    return Gatherer(file)


def _from_file(path: str | os.PathLike[str], columns: Sequence[str]) -> Graph:
    content, file = read_bytes(path), str(path)
    if content.startswith((b"PK\x03\x04", b"PAR1\x15", b"\xd0\xcf\x11\xe0")):
        return _from_table(path, columns)
    text = decode(content, file)
    start = text[:PREAMBLE]
    if _XML.match(text):
        read_xml(text.lstrip(), found := _gatherer(file, columns))
    elif _GML.search(start):
        return _from_gml(text, _gatherer(file, columns))
    elif _PAJEK.search(start):
        read_pajek(text, found := _gatherer(file, columns))
    elif _OTHER_FORMATS.search(text[:SAMPLE_CHARACTERS]):
        remedy = "Save it as GraphML, GEXF, GML or Pajek, or as one link a line."
        raise InputError("E810", f"`{path}` is in a format for graphs that is not read", remedy, Span(file))
    else:
        read_rows(rows_of_text(text, file), found := Gatherer(file), columns, preamble=start)
    return found.graph()


def _from_table(source: Any, columns: Sequence[str]) -> Graph:
    grids = [grid for grid in read_grids(source) if grid.rows]
    found = Gatherer(grids[0].file if grids else str(source))
    for grid in grids[:1]:
        rows = zip(grid.lines, ([spelled(cell) for cell in row] for row in grid.rows), strict=True)
        read_rows(rows, found, columns, headed=grid.framed)
    if grids[1:]:
        found.warn("W812", f"only the first sheet, `{grids[0].sheet}`, is read")
    return found.graph()


def _from_gml(text: str, found: Gatherer) -> Graph:
    import networkx

    # networkx refuses a repeated link unless it is told to expect them.
    text = _GML.sub(lambda start: f"{start[0]} multigraph 1 ", re.sub(r"\bmultigraph\s+[01]\b", "", text), count=1)
    try:
        graph = networkx.parse_gml(text, label=None)
    except Exception as fault:  # it raises whatever a wrong kind of value leads to
        place = re.search(r" at \((\d+), \d+\)", str(fault))
        cause = f"`{found.file}` is not valid GML: {str(fault).replace(place[0] if place else '', '')[:LONGEST_REASON]}"
        span = Span(found.file, int(place[1]) if place else None)
        raise InputError("E810", cause, "Save it again, or as one link a line.", span) from None
    ids = {node: str(node) for node in graph}
    names = {node: str(fields.get("label", fields.get("name", node))) for node, fields in graph.nodes(data=True)}
    keys, others = (names, ids) if len(set(names.values())) == len(names) else (ids, names)
    found.name_nodes((others[node], keys[node]) for node in graph)
    if any("value" in fields and "weight" not in fields for *_, fields in graph.edges(data=True)):
        found.warn("W812", "the links' `value` is not used. To scale the contact rate by it, name it `weight`")
    return _from_networkx(graph, found, keys)


def _from_networkx(graph: Any, found: Gatherer, keys: dict[Any, str] | None = None) -> Graph:
    found.directed = graph.is_directed()
    labels = keys or {node: node for node in graph}
    for label in labels.values():
        found.node(label)
    for a, b, weight in graph.edges(data="weight"):
        found.link(labels[a], labels[b], found.number(weight))
    return found.graph()


def _from_igraph(graph: Any, found: Gatherer) -> Graph:
    found.directed = graph.is_directed()
    names = graph.vs["name"] if "name" in graph.vs.attributes() else []
    keys = names if None not in names and len(set(names)) == graph.vcount() else range(graph.vcount())
    weights = graph.es["weight"] if "weight" in graph.es.attributes() else [None] * graph.ecount()
    for key in keys:
        found.node(key)
    for (a, b), weight in zip(graph.get_edgelist(), weights, strict=True):
        found.link(keys[a], keys[b], found.number(weight))
    return found.graph()


def _from_sparse(matrix: Any, found: Gatherer) -> Graph:
    entries = matrix.tocoo(copy=True)
    entries.sum_duplicates()
    entries.eliminate_zeros()
    if entries.ndim != 2 or entries.dtype.kind not in "biuf":
        raise InputError("E810", "a matrix of a graph has two axes of real numbers", "Give its adjacency matrix.")
    return _from_entries(found, entries.shape, entries.row, entries.col, entries.data)


def _from_array(array: Any, columns: Sequence[str]) -> Graph:
    """An adjacency matrix if it is square, or else a row for each link."""
    found, numeric = Gatherer("<array>"), array.dtype.kind in "biuf"
    if array.ndim != 2 or array.dtype.kind not in "biufUO":
        raise InputError("E810", "an array of a graph has two axes", "Give its adjacency matrix, or a row a link.")
    height, width = array.shape
    if numeric and not columns and height == width <= WIDEST_EDGE_LIST:
        if array.dtype.kind in "iu" and not looks_adjacent(array):
            remedy = "Give a matrix as floats. For a row a link, name the ends with --graph-columns."
            raise InputError("E810", f"a {width} by {width} array could be a matrix or a list of links", remedy)
    elif columns or not numeric or width <= WIDEST_EDGE_LIST:
        cells = ([spelled(x) if isinstance(x, float) else str(x) for x in row] for row in array.tolist())
        read_rows(((k, row) for k, row in enumerate(cells, 1) if any(row)), found, columns)
        return found.graph()
    elif height != width and not np.isin(array, (0, 1)).all():
        cause = f"a {height} by {width} array is no adjacency matrix"
        raise InputError("E810", cause, "For a row a link, name the ends with --graph-columns.")
    return _from_entries(found, array.shape, *np.nonzero(array), array[array != 0])


def _from_entries(found: Gatherer, shape: tuple[int, int], *entries: Any) -> Graph:
    """Nodes are numbered from 0, as the rows are."""
    rows, columns, values = entries
    if np.isnan(values := values.astype(float)).any():
        raise InputError("E811", "the matrix holds NaN", "Give a weight, or 0 for no link.", Span(found.file))
    sides = ("", "") if shape[0] == shape[1] else SIDES
    down, across = ([f"{side}{k - 1}" for k in found.declare(size)] for side, size in zip(sides, shape, strict=True))
    if sides == SIDES:
        found.warn(
            "W812", "it is not square, so it is read as a bipartite graph: the rows are `L0`, …, the columns `R0`, …"
        )
    add_entries(found, down, across, rows, columns, values)
    return found.graph()
