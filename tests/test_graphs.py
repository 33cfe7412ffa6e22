import networkx as nx
import pandas as pd
import pytest

import sojourn
from sojourn.io.graph import read_graph

PATH = {("Al", "Bo"): 1, ("Bo", "Cy"): 1, ("Cy", "Di"): 1}
WEIGHTED = {("Al", "Bo"): 2, ("Bo", "Cy"): 0.5, ("Cy", "Di"): 1}
NUMBERED = {("1", "2"): 1, ("2", "3"): 1}


def links(graph):
    weights = [1] * len(graph.ends) if graph.weights is None else graph.weights
    return {(graph.labels[a], graph.labels[b]): w for (a, b), w in zip(graph.ends, weights, strict=True)}


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "g").write_text(text, encoding)
        return read_graph(tmp_path / "g")

    return read


@pytest.mark.parametrize(
    "text, expected",
    [
        ("Al,Bo\nBo,Cy\nCy,Di", PATH),
        ("# contacts, by day\nAl   Bo\n\nBo\tCy \nCy Di\n", PATH),
        ("Source;Target\r\nAl;Bo\r\nCy;Bo\r\nCy;Di\r\n", PATH),
        ("Contacts of the ward\n\nperson_a, person_b\nAl, Bo\nBo, Cy\nCy, Di", PATH),
        ('"","from","to"\n"1","Al","Bo"\n"2","Bo","Cy"\n"3","Cy","Di"', PATH),
        ('"from" "to"\n"1" "Al" "Bo"\n"2" "Bo" "Cy"\n"3" "Cy" "Di"', PATH),
        ("Al Bo {}\nBo Cy {}\nCy Di {}", PATH),
        ("Al Bo {'weight': 2}\nBo Cy {'kind': 'x', 'weight': 0.5}\nCy Di {'weight': 1}", WEIGHTED),
        ("Al\tBo\t2\nBo\tCy\t0.5\nCy\tDi\t1", WEIGHTED),
        ("wer;wen;Weight\nAl;Bo;2\nBo;Cy;0,5\nCy;Di;1", WEIGHTED),
        ("a,b,w\nAl,Bo,2\nBo,Cy,0.5\nCy,Di,1", WEIGHTED),
        ("Id,Type,Weight,Source,Target\n0,u,2,Al,Bo\n1,u,.5,Bo,Cy\n2,u,1,Cy,Di", WEIGHTED),
        ("first second\n1 2\n2 3", NUMBERED),
        ("1,2.0\n2,3.0", NUMBERED),
        ("i,j\nj,k", {("i", "j"): 1, ("j", "k"): 1}),
        ("node1,node2\nnode2,node3", {("node1", "node2"): 1, ("node2", "node3"): 1}),
        ('"Lee, Al",Bo Li\nBo Li,Zoë', {("Bo Li", "Lee, Al"): 1, ("Bo Li", "Zoë"): 1}),
    ],
)
def test_edge_lists_as_people_save_them(read, text, expected):
    for encoding in ("utf-8", "utf-16"):
        graph = read(text, encoding)
        assert (links(graph), graph.notices) == (expected, ())


@pytest.mark.parametrize(
    "text, words",
    [
        ("Al,Bo\nBo,Cy\nCy,Di\nDi,Di", "self-links are left out: 1"),
        ("Al,Bo\nBo,Cy\nCy,Di\nAl,Bo", "count once: 1"),
        ("Al,Bo\nBo,Cy\nCy,Di\nBo,Al\nCy,Bo\nDi,Cy", "other direction"),
        ("Al,Bo,1\nBo,Cy,1\nCy,Di,1\nBo,Al,3", "first weight"),
        ("from,to,year\nAl,Bo,2020\nBo,Cy,2020\nCy,Di,2021", "`year` is not used"),
        ("Al,Bo,1\nBo,Cy\nCy,Di,1", "no weight"),
    ],
)
def test_what_is_left_out_is_reported(read, text, words):
    graph = read(text)
    assert links(graph) == PATH
    assert any(words in notice.message for notice in graph.notices)


def test_doubtful_headers_and_labels_are_reported(read):
    assert "header" in read("wer,wen\nAl,Bo\nBo,Cy").notices[0].message
    assert "`AL` and `Al`" in read("Al,Bo\nBo,AL").notices[0].message
    lone = read("Al,Bo\nCy\nDi,")
    assert lone.labels == ["Al", "Bo", "Cy", "Di"]
    assert "no link: 2" in lone.notices[0].message


@pytest.mark.parametrize(
    "text, code, line",
    [
        ("", "E810", None),
        ("0,1,1,0\n1,0,1,0\n1,1,0,1\n0,0,1,0", "E810", 1),
        (",Al,Bo\nAl,0,1\nBo,1,0", "E810", 1),
        ('Al,Bo\n"Bo,Cy\nCy,Di', "E810", 2),
        ("from,to\nAl,Bo\nBo,Cy\nLee, Al,Bo", "E810", 4),
        ("Al,Bo,1\nBo,Cy,-2", "E811", 2),
        ("from,to,weight\nAl,Bo,1\nBo,Cy,much", "E811", 3),
        ("graph [\n node [ id 0 ]\n]", "E810", None),
        ("<graphml><graph>\n<node id='a'></graph></graphml>", "E810", 2),
        ('<!DOCTYPE g [<!ENTITY a "aa">]><graphml>&a;</graphml>', "E810", 1),
    ],
)
def test_bad_files_are_refused(read, text, code, line):
    with pytest.raises(sojourn.InputError) as caught:
        read(text)
    assert (caught.value.code, caught.value.span.line) == (code, line)


def test_every_form_of_a_graph_gives_the_same_runs(tmp_path):
    graph = nx.les_miserables_graph()
    nx.write_graphml(graph, tmp_path / "g.graphml")
    nx.write_edgelist(graph, tmp_path / "g.txt")
    frame = nx.to_pandas_edgelist(graph)[::-1]
    frame.to_excel(tmp_path / "g.xlsx")
    forms = [graph, frame, *(tmp_path / f"g.{suffix}" for suffix in ("graphml", "txt", "xlsx"))]
    first, *others = (sojourn.simulate("rewiring", graph=x, place={"I": "Valjean"}, at=9, seed=1).mean for x in forms)
    assert first.R[0] > 1
    for other in others:
        pd.testing.assert_frame_equal(first, other)


def test_igraph_objects_and_files(tmp_path):
    igraph = pytest.importorskip("igraph")
    graph = igraph.Graph.TupleList([(*ends, weight) for ends, weight in WEIGHTED.items()], weights=True)
    assert links(read_graph(graph)) == WEIGHTED
    graph.write_graphml(str(tmp_path / "g.graphml"))
    saved = read_graph(tmp_path / "g.graphml")
    assert (saved.nodes(["Cy", "n2"]), saved.weights.tolist()) == ([2, 2], [2, 0.5, 1])
