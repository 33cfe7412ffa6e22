import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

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
    def read(text, encoding="utf-8", columns=None):
        (tmp_path / "g").write_text(text, encoding)
        return read_graph(tmp_path / "g", columns)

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
        (",a,b\n0,Al,Bo\n1,Bo,Cy\n2,Cy,Di", PATH),
        ("Contacts\n,a,b,\n0.0,Al,Bo,\n1.0,Bo,Cy,\n2.0,Cy,Di,", PATH),
        ("a,b,\nAl,Bo,0\nBo,Cy,1\nCy,Di,2", PATH),
        (",AL,BO,CY,DI\nAl,0,1,0,0\nBo,1,0,1,0\nCy,0,1,0,1\nDi,0,0,1,0", PATH),
        ("Unnamed: 0,a,b\n0,Al,Bo\n4,Bo,Cy\n7,Cy,Di", PATH),
        (",0,1\n0,1,2\n1,2,3", NUMBERED),
        (",0,1,2\n0,Al,Bo,2\n1,Bo,Cy,0.5\n2,Cy,Di,1", WEIGHTED),
        (",Al,Bo,Cy,Di\nAl,0,1,0,0\nBo,1,0,1,0\nCy,0,1,0,1\nDi,0,0,1,0", PATH),
        (";Di;Al;Bo;Cy\nAl;0;0;2;0\nBo;0;2;0;0,5\nCy;1;0;0,5;0\nDi;0;0;0;1", WEIGHTED),
        ('"Al" "Bo" "Cy" "Di"\n"Al" 0 2 0 0\n"Bo" 2 0 0.5 0\n"Cy" 0 0.5 0 1\n"Di" 0 0 1 0', WEIGHTED),
        ("% sym unweighted\n% 2 3 3\n1 2\n2 3", NUMBERED),
        (
            '*Network n\n*Vertices 4\n1 "Al" 0.1 0.2\n2 "Bo"\n3 Cy\n4 "Di"\n*Arcs\n*Edges\n1 2 2 c Red\n2 3 .5\n3 4 1',
            WEIGHTED,
        ),
        ("*vertices 3\n*edgeslist\n2 1 3", NUMBERED),
        (
            'Creator "x"\ngraph\n[\nnode [ id 1 ] node [ id 2 ] node [ id 3 ]\n'
            "edge [ source 1 target 2 ] edge [ source 2 target 3 ] ]",
            NUMBERED,
        ),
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
        ("Al,Bo,1\nBo,Cy,1\nCy,Di,1\nTotal,,3", "remarks"),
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
        ("1,1,2,4\n1,3,4,11\n2,1,2,6\n2,2,3,9", "E810", 1),
        (",Al,Bo\nAl,0,1\nBo,-1,0", "E811", 3),
        ('Al,Bo\n"Bo,Cy\nCy,Di', "E810", 2),
        ("from,to\nAl,Bo\nBo,Cy\nLee, Al,Bo", "E810", 4),
        ("Al,Bo,1\nBo,Cy,-2", "E811", 2),
        ("from,to,weight\nAl,Bo,1\nBo,Cy,much", "E811", 3),
        (",Al,Bo,Cy\nAl,0,1,0\nBo,1,0,1\nCy,0,1,0\nTotal,1,2,1", "E810", 1),
        ("V1,V2,V3,V4\n0,1,0,0\n1,0,1,0\nx,1,0,1\n0,0,1,0", "E810", 1),
        ("digraph g {\n a -> b\n}", "E810", None),
        ("graph [\n node [ id 0 ]\n edge [ source 0 target 1 ]\n]", "E810", None),
        ("graph [\n node [ id 0 ]\n ? ]", "E810", 3),
        ("graph " + "[ a " * 5000, "E810", None),
        ("*Vertices 2\n*Edges\n1 3", "E810", 3),
        ("*Vertices 2\n*Partition p\n1", "E810", 2),
        ("*Vertices 2\n*Matrix\n0 1 1", "E810", 3),
        ("*Vertices 99999999999", "E401", 1),
        ("% bip\n% 1 1 99999999999\n1 1", "E401", 2),
        ('<!DOCTYPE g [<!ENTITY a "aa">]><gexf>&a;</gexf>', "E810", 1),
        ("1500000020 101 102\n1500000040 103 104", "E810", 1),
        ("20 1 2\n40 2 3\n40 3 4\n60 1 4", "E810", 1),
        ("1 2 1500000020\n2 3 1500000040", "E810", 1),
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


@pytest.mark.parametrize(
    "text",
    [
        "0,1,0\n1,0,1\n0,1,0",
        "0.000e+00 1.000e+00 0.000e+00\n1.000e+00 0.000e+00 1.000e+00\n0.000e+00 1.000e+00 0.000e+00",
        "0 1 0\n0 0 1\n0 0 0",
        '"V1","V2","V3"\n0,1,0\n1,0,1\n0,1,0',
        '"","V1","V2","V3"\n"1",0,1,0\n"2",1,0,1\n"3",0,1,0',
        '"V1" "V2" "V3"\n"1" 0 1 0\n"2" 1 0 1\n"3" 0 1 0',
        ",1,2,3\n1,0,1,0\n2,1,0,1\n3,0,1,0",
        "1,2,3\n0,1,0\n1,0,1\n0,1,0",
        "A ward\n\nid,1,2,3\n1,0,1,0\n2,1,0,1\n3,0,1,0\nSource: a survey",
    ],
)
def test_an_adjacency_matrix_is_no_list_of_links(read, text):
    graph = read(text)
    assert (graph.labels, links(graph)) == (["1", "2", "3"], NUMBERED)
    assert "adjacency matrix" in graph.notices[0].message and "--graph-columns" in graph.notices[0].message


def test_matrices_with_labels_on_one_side(read):
    path = {("Al", "Bo"): 1, ("Bo", "Cy"): 1}
    assert links(read("Al,Bo,Cy\n0,1,0\n1,0,1\n0,1,0")) == links(read("Al,0,1,0\nBo,1,0,1\nCy,0,1,0")) == path


def test_a_matrix_larger_than_the_sample(read):
    matrix = nx.to_numpy_array(nx.cycle_graph(250), dtype=int)
    graph = read("\n".join(",".join(map(str, row)) for row in matrix))
    assert (len(graph.labels), len(graph.ends)) == (250, 250)


@pytest.mark.parametrize(
    "text, nodes, expected",
    [
        ("% bip unweighted\n% 3 2 3\n1 1\n1 2\n2 2", 5, {("L1", "R1"), ("L1", "R2"), ("L2", "R2")}),
        ("% bip positive\n1 1 1 990000000\n2 1 1 990000001", 3, {("L1", "R1"), ("L2", "R1")}),
        ("# a bipartite graph\n1 1\n2 1", 3, {("L1", "R1"), ("L2", "R1")}),
        ("person,ward\n1,1\n2,1", 3, {("person 1", "ward 1"), ("person 2", "ward 1")}),
        (",pub,zoo\nAl,1,0\nBo,1,1\nCy,0,0", 5, {("Al", "pub"), ("Bo", "pub"), ("Bo", "zoo")}),
        ("1 0 0\n0 0 0\n0 0 1\n0 0 0", 7, {("L1", "R1"), ("L3", "R3")}),
    ],
)
def test_the_sides_of_a_bipartite_graph_are_kept_apart(read, text, nodes, expected):
    graph = read(text)
    assert (len(graph.labels), set(links(graph))) == (nodes, expected)
    assert any("bipartite" in notice.message for notice in graph.notices)


def test_what_three_columns_are_taken_for_is_said(read):
    assert "read as the weight" in read("1 2 3\n2 3 1\n3 4 2\n1 4 9").notices[0].message
    assert read("1 2 2\n1 3 3\n2 4 4").weights.tolist() == [2, 3, 4]
    assert read("hospital,receiver\n1,2\n2,3").labels == ["1", "2", "3"]
    assert "same node" in read("doctor,nurse\n1,2\n2,3").notices[0].message
    timed = read("time,p,q\n20,Al,Bo\n40,Bo,Cy\n60,Cy,Di")
    assert links(timed) == PATH and "`p`, `q`" in timed.notices[0].message
    assert links(read("t i j\n20 1 2\n40 2 3")) == NUMBERED


@pytest.mark.parametrize(
    "text, columns, expected",
    [
        ("20\tAl\tBo\t1A\t1B\n40\tBo\tCy\t1B\t1B\n60\tCy\tDi\t1B\t2A", "2,3", PATH),
        ("1,Al,Bo,2\n1,Bo,Cy,0.5\n2,Cy,Di,1", (2, 3, 4), WEIGHTED),
        ("Diary\nday,who,whom,min\n1,Al,Bo,2\n1,Bo,Cy,0.5\n2,Cy,Di,1", "Who, whom, min", WEIGHTED),
        ("day,who,whom,min\n1,Al,Bo,2\n1,Bo,Cy,0.5\n2,Cy,Di,1", "2,3", PATH),
        ("p,q,room\n1,2,a\n2,3,b", "1,2", NUMBERED),
    ],
)
def test_columns_by_position_or_heading(read, text, columns, expected):
    assert links(read(text, columns=columns)) == expected


@pytest.mark.parametrize(
    "columns, words", [("0,1", "from 1"), ("2,9", "has 3"), ("1,1", "twice"), ("a,bb", "`b`"), ("2", "two ends")]
)
def test_wrong_columns_are_refused(read, columns, words):
    with pytest.raises(sojourn.InputError, match=words):
        read("t,a,b\n1,2,3", columns=columns)


@pytest.mark.parametrize("write", [nx.write_gml, nx.write_gexf, nx.write_pajek])
def test_formats_as_networkx_writes_them(tmp_path, write):
    graph = nx.les_miserables_graph()
    write(graph, tmp_path / "g")
    assert links(read_graph(tmp_path / "g")) == {tuple(sorted((a, b))): w for a, b, w in graph.edges(data="weight")}


def test_numpy_and_sparse_matrices():
    graph = nx.karate_club_graph()
    expected, matrix = links(read_graph(graph)), nx.to_numpy_array(graph)
    frame, rows = nx.to_pandas_adjacency(graph), np.array(list(graph.edges(data="weight")))
    for form in (matrix, np.triu(matrix), sparse.csr_array(matrix), sparse.coo_matrix(matrix), frame):
        assert links(read_graph(form)) == expected
    assert links(read_graph(rows, "1,2,3")) == expected
    assert read_graph(matrix).notices == ()
    assert read_graph(sparse.csr_array(np.eye(2, 3))).labels == ["L0", "L1", "R0", "R1", "R2"]
    for bad, code in [(-matrix, "E811"), (matrix * np.nan, "E811"), (matrix[0], "E810"), (matrix[:9], "E810")]:
        with pytest.raises(sojourn.InputError, match=code):
            read_graph(bad)
