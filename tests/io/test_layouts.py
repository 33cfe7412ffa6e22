"""Random series, matrices and graphs are read back as they were, in whatever layout they are written."""

import csv
import datetime
import io
import random
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from generate import SEEDS

import sojourn
from sojourn.io.graph import read_graph
from sojourn.io.observations import read_observations

pytestmark = [pytest.mark.parametrize("seed", SEEDS), pytest.mark.usefixtures("cli")]
DATES = {"%Y-%m-%d": None, "%d/%m/%Y": "dmy", "%m/%d/%y": "mdy", "%d.%m.%Y": "dmy", "%d %b %Y": None, "%Y%m%d": None}


def write(rows, draw):
    text, quoting = io.StringIO(), draw.choice([csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC])
    end = draw.choice(["\n", "\r\n"])
    csv.writer(text, delimiter=draw.choice(",;\t"), quoting=quoting, lineterminator=end).writerows(rows)
    Path("d.csv").write_bytes(text.getvalue().encode(draw.choice(["utf-8", "utf-8-sig", "utf-16"])))
    return "d.csv"


def shuffled(rows, draw):
    return draw.sample(rows, len(rows))


@pytest.mark.parametrize("shape", ["plain", "totals", "regions", "wide", "line list", "weeks"])
def test_a_series(seed, shape):
    draw = random.Random(f"{seed} {shape}")
    start = datetime.date(2009, 1, 4) + datetime.timedelta(weeks=draw.randrange(800))  # a Sunday
    counts = [1, *(draw.choice([0, 1, 7, 31, 200]) for _ in range(draw.randint(3, 60))), 2]
    times = [(k + 1) * (7 if shape == "weeks" else 1) for k in range(len(counts))]
    days, style = [start + datetime.timedelta(t) for t in times], draw.choice([*DATES])
    dated, options = [(x.strftime(style), n) for x, n in zip(days, counts, strict=True)], {"dates": DATES[style]}
    parts = [(day, first := draw.randint(0, n), n - first) for day, n in dated]
    if shape == "plain":
        rows = [("date", "cases"), *shuffled(dated, draw)]
    elif shape == "totals":
        totals = zip([start, *days], np.cumsum([5, *counts]).tolist(), strict=True)
        rows = [("cases", "date"), *((n, day.strftime(style)) for day, n in totals)]
        options |= {"cumulative": "cases", "between": [days[0], days[-1]]}
    elif shape == "regions":
        body = [(day, land, n) for day, *own in parts for land, n in zip("AAB", [*own, 9], strict=True)]
        rows = [("date", "land", "cases"), *shuffled(body, draw)]
        options |= {"where": "land=A", "sum": True}
    elif shape == "wide":
        rows = [*zip(("land", "A", "A", "B"), *((*x, 9) for x in parts), strict=True)]
        options |= {"where": "land=A", "sum": True}
    elif shape == "line list":
        rows = [("id", "onset"), *enumerate(shuffled([day for day, n in dated for _ in range(n)], draw))]
        options |= {"count": "cases", "time": "onset"}
    else:
        rows = [("year", "week", "cases"), *((*x.isocalendar()[:2], n) for x, n in zip(days, counts, strict=True))]
        options = {"dates": "iso"}
    found = read_observations(write(rows, draw), {"cases": "cases"}, start_date=start, time_unit="days", **options)
    assert (found.times.tolist(), found.values["cases"].tolist()) == (times, counts)
    assert found.starts.tolist() == [0, *times[:-1]]


@pytest.mark.parametrize("shape", ["labelled", "no corner", "bare", "long"])
def test_a_matrix(seed, shape):
    draw = random.Random(f"{seed} {shape}")
    limits = [0, *sorted(draw.sample(range(1, 90), draw.randint(2, 6)))]
    places = range(len(limits) - 1)
    labels = [f"[{limits[k]},{limits[k + 1]})" for k in places]
    written = draw.choice([labels, [f"{limits[k]}-{limits[k + 1] - 1}" for k in places]])
    matrix = [[draw.choice([0, draw.randint(1, 9), round(draw.uniform(0, 9), 4)]) for _ in places] for _ in places]
    down, across = shuffled(places, draw), shuffled(places, draw)
    head, body = [written[j] for j in across], [[written[i], *(matrix[i][j] for j in across)] for i in down]
    long = [("from", "to", "contacts"), *((written[i], written[j], matrix[i][j]) for i in down for j in across)]
    write({"labelled": [["", *head], *body], "no corner": [head, *body], "bare": matrix, "long": long}[shape], draw)
    ages = ", ".join(f'"{x}"' for x in labels)
    text = f'strata:\nage = {ages}\ncompartments: A\nparameters:\nC[age, age] = table("d.csv")\nflows:\n-> A total 1'
    assert [*sojourn.parse(text).parameters.values()] == [x for row in matrix for x in row]


@pytest.mark.parametrize("shape", ["edges", "contacts", "matrix", "graphml", "gexf", "gml", "pajek"])
def test_a_graph(seed, shape):
    draw = random.Random(f"{seed} {shape}")
    size, name = draw.randint(4, 12), draw.choice(["{}", "n{}", "Zoë {}"])
    graph = nx.relabel_nodes(nx.gnm_random_graph(size, draw.randint(3, 2 * size), seed), lambda k: name.format(k + 1))
    for link in graph.edges.values():
        link["weight"] = 1 if shape == "contacts" else draw.choice([1, 2, 0.25])
    links, columns = [(*shuffled([a, b], draw), x) for a, b, x in graph.edges(data="weight")], None
    if shape == "edges":
        path = write([("weight", "source", "target"), *((x, a, b) for a, b, x in shuffled(links, draw))], draw)
    elif shape == "contacts":
        path, columns = write([(20 * k, a, b) for k, (a, b, _) in enumerate(links * 2, 1)], draw), "2,3"
    elif shape == "matrix":
        rows = zip(graph, nx.to_numpy_array(graph).tolist(), strict=True)
        path = write([["", *graph], *([node, *row] for node, row in rows)], draw)
    else:
        getattr(nx, f"write_{shape}")(graph, path := f"g.{shape}")
    found = read_graph(path, columns)
    weights = [1] * len(found.ends) if found.weights is None else found.weights
    read = {frozenset(found.labels[k] for k in ends): x for ends, x in zip(found.ends, weights, strict=True)}
    assert read == {frozenset((a, b)): x for a, b, x in links}
    assert shape in ("edges", "contacts") or {*found.labels} == {*graph}
