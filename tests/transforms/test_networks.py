import itertools
import math
from collections import Counter

import networkx as nx
import numpy as np
import pytest
from master import assert_matches, distribution
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import sojourn

RUNS = 60_000
SIR = "infection: S -> I per I contact beta\nrecovery: I -> R per capita gamma"
KITE = nx.Graph([(0, 1), (0, 2), (1, 2), (2, 3), (3, 4)])
LINKS = {a + b: f"links({a}, {b})" for a, b in ("SS", "SI", "SR", "II", "IR")}


def model(flows=SIR, rules="", degree="Poisson(mu)", more="", **values):
    values = {"beta": 0.05, "gamma": 0.1, "w": 0.05, "mu": 10, "N": 20_000, "i0": 200} | values
    parameters = "\n".join(f"{key} = {value}" for key, value in values.items())
    return sojourn.parse(
        f"compartments: S, I, R\ninfected: I\nparameters:\n{parameters}\ninitial:\nS = N - I\nI = i0\n"
        f"flows:\n{flows}\nnetwork:\ndegree ~ {degree}\n{rules}\n{more}"
    )


def jumps_of(contacts=(), changes=(), rules=(), weights=None):
    """The process as the manual states it, on a state of each node's letter and the set of links."""

    def jumps(state):
        letters, links = state

        def changed(node, letter):
            return letters[:node] + letter + letters[node + 1 :], links

        for node, (old, new, rate, *factor) in itertools.product(range(len(letters)), changes):
            if letters[node] == old:
                yield changed(node, new), rate(letters) if callable(rate) else rate, *factor
        for link in links:
            for a, b in itertools.permutations(link):
                for old, partner, new, rate in contacts:
                    if letters[a] + letters[b] == old + partner:
                        yield changed(a, new), rate * (weights[link] if weights else 1)
                for keeper, dropped, targets, rate in rules:
                    if letters[a] + letters[b] == keeper + dropped:
                        rate /= 2 if keeper == dropped else 1
                        free = [frozenset((a, c)) for c, x in enumerate(letters) if x in targets and c != a]
                        free = [new for new in free if new not in links]
                        yield from (((letters, links - {link} | {new}), rate / len(free)) for new in free)
                        yield (letters, links - {link}), rate * (not targets)

    return jumps


def counts(state):
    letters, links = state
    letters = letters.replace("J", "I")  # a second stage
    kinds = Counter("".join(sorted((letters[node] for node in link), reverse=False)) for link in links)
    return *map(letters.count, "SIR"), *(kinds["".join(sorted(key))] for key in LINKS)


def on(graph, letters):
    return letters, frozenset(map(frozenset, graph.edges))


def check(network, graph, jumps, until=1.0, with_links=True):
    add = LINKS if with_links else {}
    result = sojourn.simulate(network, graph=graph, place={"I": 2}, at=until, runs=RUNS, seed=1, add=add)
    exact = distribution({on(graph, "SSISS"): 1}, jumps, until)
    assert_matches(result, [*"SIR", *add], exact, lambda state: counts(state)[: 3 + len(add)])


def test_rewiring_and_cutting_follow_the_master_equation():
    rules = "S drops I for S, R per link 1.5\nS drops S per link 0.3"
    jumps = jumps_of([("S", "I", "I", 1)], [("I", "R", 0.7)], [("S", "I", "SR", 1.5), ("S", "S", "", 0.3)])
    check(model(rules=rules, beta=1, gamma=0.7), KITE, jumps)


@pytest.mark.parametrize("with_links", [False, True])
def test_reinfection_and_rules_with_like_ends_follow_the_master_equation(with_links):
    flows = "S -> I per I contact 1.5\nI -> S per capita 2 / I\nI -> S per I contact 0.5"
    jumps = jumps_of(
        [("S", "I", "I", 1.5), ("I", "I", "S", 0.5)],
        [("I", "S", lambda letters: 2 / letters.count("I"))],
        [("S", "S", "I", 1), ("I", "S", "S", 0.5)],
    )
    check(model(flows, "S drops S for I per link 1\nI drops S for S per link 0.5"), KITE, jumps, 1.5, with_links)


def test_weights_scale_contacts_and_not_rules():
    graph, weights = KITE.copy(), {}
    for link, weight in zip(KITE.edges, [9, 0.7, 0.05, 2.5, 0], strict=True):
        graph.edges[link]["weight"] = weights[frozenset(link)] = weight
    jumps = jumps_of([("S", "I", "I", 1)], [("I", "R", 0.7)], [("S", "I", "", 0.4)], weights)
    check(model(rules="S drops I per link 0.4", beta=1, gamma=0.7), graph, jumps)
    start = sojourn.simulate(model(beta=2), graph=graph, place={"I": 2}, at=0, add={"force": "rate(infection)"})
    assert start.mean.force[0] == pytest.approx(2 * (0.7 + 0.05 + 2.5))


def test_clocks_deaths_and_time_follow_the_master_equation():
    def rising(t):
        return t

    flows = "S -> I per I contact 1.5\nI -> R after Erlang(mean=1, shape=2)\nI -> per capita t"
    changes = [("I", "J", 2), ("J", "R", 2), ("I", "-", 1, rising), ("J", "-", 1, rising)]
    jumps = jumps_of([("S", "I", "I", 1.5), ("S", "J", "I", 1.5)], changes, [("S", x, "R", 1) for x in "IJ"])
    check(model(flows, "S drops I for R per link 1"), KITE, jumps, 1.2)


def test_nodes_are_placed_at_random_and_a_pulse_takes_any():
    start = {on(KITE, "".join(letters)): 1 / 20 for letters in set(itertools.permutations("SSSIR"))}
    network = model(SIR + "\nS -> R at 0 move 1", beta=1, gamma=0.5, i0=1)
    result = sojourn.simulate(network, graph=KITE, at=1, runs=RUNS, seed=2, add=LINKS)
    exact = distribution(start, jumps_of([("S", "I", "I", 1)], [("I", "R", 0.5)]), 1)
    assert_matches(result, [*"SIR", *LINKS], exact, counts)


def test_small_graphs_are_drawn_with_the_right_chances():
    spread = "S -> I per I contact 1"
    # Of the 70 graphs of six nodes with two links each, 60 are rings and 10 are two triangles.
    rings = sojourn.simulate(model(spread, degree="Fixed(2)", N=6, i0=1), at=99, runs=20_000, seed=3)
    assert_matches(rings, "I", {(6,): 6 / 7, (3,): 1 / 7})
    poisson = sojourn.simulate(model(spread, N=4, i0=0, mu=1), at=1, runs=20_000, seed=3, add={"n": "links(S, S)"})
    assert_matches(poisson, "n", {(k,): math.comb(6, k) * 2 ** (6 - k) / 3**6 for k in range(7)})


@pytest.mark.parametrize("nodes, degree", [(40, 39), (40, 36), (300, 150), (400, 398), (3000, 7)])
def test_a_fixed_degree_is_exact(nodes, degree):
    network = model(degree=f"Fixed({degree})", N=nodes, i0=1)
    found = sojourn.simulate(network, at=0, runs=10, seed=4, add=LINKS).trajectories
    assert (degree == found.SI).all() and (nodes * degree / 2 - degree == found.SS).all()


@pytest.mark.parametrize(
    "flows, rules, degree",
    [
        (SIR, "", "Fixed(5)"),
        (SIR + "\nS -> R at 5 move 0.2 * S\nI -> R at 5 move 0.3 * I\nS -> R total up to 50", "", "Poisson(mu)"),
        ("S -> I per I contact beta\nI -> R after Erlang(mean=10, shape=3)", "S drops I per link w", "Poisson(mu)"),
        (SIR, "", "NegativeBinomial(mean=6, size=2)"),
    ],
)
def test_the_closure_is_exact_on_large_static_graphs(flows, rules, degree):
    network, add = model(flows, rules, degree, i0=1000), {"pairs": "links(I, S)", "cases": "cumulative(to_I)"}
    result, closed = sojourn.simulate(network, at=20, runs=30, seed=5, add=add), sojourn.solve(network, at=20, add=add)
    for key in [*"SIR", *add]:
        assert result.mean[key][0] == pytest.approx(closed.table[key][0], abs=4 * result.sd[key][0] / math.sqrt(30))


def test_a_run_does_not_depend_on_those_before_it():
    network = model(SIR + "\nR -> S per capita 0.1", "S drops I for S, R per link w", N=3000)
    few, many = (sojourn.simulate(network, at=40, runs=runs, seed=6).trajectories for runs in (5, 130))
    assert few.equals(many[:5])


def test_the_closure_equals_the_equations_derived_by_hand():
    def change(_, y, beta=0.05, gamma=0.1, w=0.05):
        s, i, si, ss = y
        to_si = -(beta + gamma + w) * si + beta * si * (2 * ss - si) / s
        return [-beta * si, beta * si - gamma * i, to_si, -2 * beta * ss * si / s + w * s / (20_000 - i) * si]

    exact = solve_ivp(change, (0, 30), [19_800, 200, 1980, 98_010], rtol=1e-11, atol=1e-9).y[:, -1]
    network = model(rules="S drops I for S, R per link w")
    closed = sojourn.parse(sojourn.pairs(network).model)
    assert closed.compartments == ("S", "I", "R", "SS", "SI")
    for version in (network, closed):
        table = sojourn.solve(version, at=30).table
        assert table[["S", "I", "SI", "SS"]].iloc[0].tolist() == pytest.approx(exact, rel=1e-6)


def test_the_final_size_relation():
    size = brentq(lambda z: (0.05 + 0.1 - 0.05) * math.log(1 - z) + (0.5 - 0.1) * z, 0.01, 1 - 1e-9)
    found = sojourn.solve(model(rules="S drops I for S per link w", i0=1e-6), at=3000).table.R[0]
    assert found == pytest.approx(20_000 * size, rel=1e-6)


def test_fast_rewiring_above_the_threshold_leaves_nobody_susceptible():
    network = model(rules="S drops I for S per link w")
    sizes = sojourn.sweep(network, until=5000, vary={"w": np.linspace(0.155, 0.34, 12)}, of="final(R)").table
    assert sizes["final(R)"].tolist() == pytest.approx([20_000] * 12, rel=1e-6)


def test_adaptive_sis_has_the_fold_and_the_hopf_point_of_its_published_equations():
    r, w, links = 0.002, 0.4, 10

    def change(y, p):
        i, ii, ss = y
        si = links - ii - ss
        return np.array([p * si - r * i, p * si * (si / (1 - i) + 1) - 2 * r * ii, (r + w - 2 * p * ss / (1 - i)) * si])

    def eigenvalues(y, p):
        return np.linalg.eigvals([change(y + 1e-20j * step, p).imag * 1e20 for step in np.eye(3)])

    points = {
        x["kind"]: x
        for x in sojourn.bifurcations("adaptive-sis", vary={"p": (0.001, 0.04)}, cycles=False).to_dict()["points"]
    }
    assert points["transcritical"]["at"]["p"] == pytest.approx((r + w) / 20)
    for kind in ("fold", "hopf"):
        y, p = np.array([points[kind]["state"][key] / 1e4 for key in ("I", "II", "SS")]), points[kind]["at"]["p"]
        critical = min(eigenvalues(y, p), key=lambda value: abs(value.real))
        assert abs(change(y, p)).max() < 1e-8 and abs(critical.real) < 1e-6
        assert (abs(critical.imag) > 0.01) == (kind == "hopf")


def test_the_closure_keeps_all_links_if_asked():
    flows = "S -> I per I contact beta\nI -> R after Erlang(mean=9, shape=2)\n"
    flows += "R -> S at 3 move R / 2\nI -> R per I contact w"
    network = model(flows, "S drops I for S, R per link w\nI drops I for R per link w")
    every = " + ".join([*LINKS.values(), "links(R, R)"])
    assert np.allclose(sojourn.solve(network, until=20, add={"all": every}).table["all"], 100_000, rtol=1e-8)


def test_the_printed_closure_reads_back_with_strata_stages_and_observations():
    network = sojourn.parse("""strata:\n age = young, "65+"\ncompartments: S[age], I[age], R\ninfected: I
    parameters:\n beta[age] = [0.05, 0.1]\ninitial:\n S[a] = 1000\n I[young] = 10
    flows:\n infection: S[a] -> I[a] per I[b] contact beta[a]\n I[a] -> R after Erlang(mean=5, shape=2)
    network:\n degree ~ Poisson(8)\nobserve:\n seen ~ Poisson(new(to_I) + links(I, R))""")
    closed = sojourn.parse(sojourn.pairs(network).model)
    assert sojourn.solve(closed, at=20).table.R[0] == pytest.approx(sojourn.solve(network, at=20).table.R[0])
    assert r"\begin{align*}" in sojourn.pairs(network).latex


def test_varying_the_shape_of_a_clock_fails_and_does_not_mislead():
    network = model("S -> I per I contact beta\nI -> R after Erlang(mean=10, shape=k)", k=2)
    assert sojourn.sweep(network, until=9, vary={"k": [2, 3]}, of="final(R)").table["final(R)"].isna().tolist() == [
        0,
        1,
    ]


@pytest.mark.parametrize(
    "verb, network, options, code",
    [
        ("solve", model(SIR + "\n-> S total 1"), {}, "E800"),
        ("simulate", model(SIR + "\n-> S total 1"), {}, "E800"),
        ("solve", model("S -> I per I contact beta\nI -> R after Fixed(3)"), {}, "E801"),
        ("simulate", model(degree="Fixed(3)", N=201), {}, "E807"),
        ("simulate", model(N=10, i0=1), {}, "E807"),
        ("simulate", model(degree="Fixed(2.5)"), {}, "E700"),
        ("simulate", model(N=1e9), {}, "E806"),
        ("simulate", model(), {"graph": KITE}, "E805"),
        ("simulate", model(), {"place": {"I": [0]}}, "E812"),
        ("simulate", model(), {"graph": KITE, "place": {"I": [7]}}, "E812"),
        ("simulate", model(), {"graph": KITE, "place": {"I": [1], "R": [1]}}, "E812"),
        ("simulate", "sir", {"graph": KITE}, "E213"),
    ],
)
def test_refusals(verb, network, options, code):
    with pytest.raises(sojourn.InputError) as caught:
        getattr(sojourn, verb)(network, until=5, **options)
    assert caught.value.code == code


@pytest.mark.parametrize(
    "first, second, kept",
    [
        ("at 1", "at 1", (0.7, 0.6)),
        ("at 1, 2", "at 1", (0.49, 0.6)),
        ("every 0.1 from 0", "at 0.3", (0.7**26, 0.6)),
        ("every 1 from 0", "every 2 from 0", (0.7**3, 0.36)),
        ("at 1, 1", "at day", (0.4, 0.6)),
    ],
)
def test_pulses_that_meet(first, second, kept):
    """With nothing else going on, each end of a link stays or goes on its own."""
    flows = f"S -> I per I contact 0\nS -> R {first} move 0.3 * S\nI -> R {second} move 0.4 * I"
    subject, (s, i) = model(flows, N=1000, i0=200, day=2), kept
    links = {"ss": "links(S, S)", "si": "links(S, I)", "rr": "links(R, R)"}
    exact = [3200 * s * s, 1600 * s * i, 5000 * (0.8 * (1 - s) + 0.2 * (1 - i)) ** 2]
    found = sojourn.sweep(subject, vary={"day": [1, 2]}, at=2.55, add=links).table
    assert found[[*links]].to_numpy() == pytest.approx(np.array([exact, exact]))
