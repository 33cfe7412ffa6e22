"""`equilibria` and `bifurcations` with sparse algebra, against closed forms and the same model written out."""

import math

import numpy as np
import pytest
from generate import SEEDS
from models import codes, failure, near
from scipy import sparse
from scipy.optimize import brentq
from stratified import both_ways, ring, stratified

import sojourn
from sojourn.longrun import sizes
from sojourn.longrun.bifurcations import sparse as continuation
from sojourn.longrun.equilibria import large
from sojourn.longrun.rightmost import rightmost

WANING = "  R[a, r] -> S[a, r] per capita 0.01\n"


def groups(count, compartments, parameters, *flows, size="1"):
    """Groups that mix evenly. Each holds the same shares as one population does."""
    listed = ", ".join(f"{key}[k]" for key in compartments.split(", "))
    return f"""
strata:
  k = 1..{count}
compartments: {listed}
infected: I
parameters:
  {parameters.replace("; ", chr(10) + "  ")}
  n[i] = {size}
define:
  share = sum(j in k, I[j]) / sum(j in k, n[j])
initial:
  S[i] = n[i] - I[i]
  I[i] = 0.01 * n[i]
flows:
  {(chr(10) + "  ").join(flows)}
"""


@pytest.fixture
def in_arrays(monkeypatch):
    """A small model of arrays is treated as a large one is, with nothing to fall back on."""
    monkeypatch.setattr(sizes, "FEWEST_SPARSE", 0)
    monkeypatch.setattr(sizes, "MOST_VARIABLES", 0)
    monkeypatch.setattr(continuation, "MOST_DENSE", 0)
    return lambda text: both_ways(text, monkeypatch)


def test_a_ring_has_the_equilibria_of_one_population():
    found = sojourn.equilibria(sojourn.parse(ring(30) + WANING))
    free, endemic = found.equilibria
    assert not found.complete and codes(found) == ["W612", "W615"]
    assert (free.stability, endemic.stability, endemic.type) == ("unstable", "stable", "focus")
    i = 500 / (0.25 / 0.3 + 1 + 25)
    for key, value in {"S": 500, "E": i * 0.25 / 0.3, "I": i, "R": 25 * i}.items():
        assert [x for name, x in endemic.state.items() if name[0] == key] == near([value] * 480, 1e-9)
    force = 0.5 * i / 1000
    jacobian = [[-0.3 - force, 0.25 - force, -force], [0.3, -0.25, 0], [0, 0.25, -0.01]]
    assert endemic.eigenvalues[0] == near(max(np.linalg.eigvals(jacobian), key=lambda z: z.imag), 1e-8)
    assert free.eigenvalues[0] == near(max(np.roots([1, 0.55, -0.075])), 1e-9)
    assert "S = 240000," in str(found) and "[" not in str(found)
    assert [bar.get_height() for bar in found.plot().axes[0].patches][::4] == near([480_000, 240_000])


@pytest.mark.parametrize("seed", SEEDS[:2])
def test_equilibria_equal_those_written_out(seed, in_arrays, monkeypatch):
    monkeypatch.setattr(large, "MOST_DENSE", most_dense := 1000 * (seed % 2))
    arrays, flat = in_arrays(stratified(seed, smooth=True, most=3))
    found, expected = sojourn.equilibria(arrays), sojourn.equilibria(flat, time_limit=0.01)
    assert found.left_out == expected.left_out and len(found.equilibria) == len(expected.equilibria) > 0
    for ours, theirs in zip(found.equilibria, expected.equilibria, strict=True):
        assert (ours.kind, ours.stability, ours.state) == (theirs.kind, theirs.stability, near(theirs.state, 1e-8))
        assert ours.eigenvalues[0].real == near(theirs.eigenvalues[0].real, 1e-6)
        assert not most_dense or len(ours.eigenvalues) == len(theirs.eigenvalues)


def test_at_the_threshold_itself_there_is_one_equilibrium(in_arrays):
    flows = "S[i] -> I[i] per capita beta * share", "I[i] -> R[i] per capita 1", "R[i] -> S[i] per capita 0.1"
    (one,) = sojourn.equilibria(in_arrays(groups(3, "S, I, R", "beta = 1", *flows))[0]).equilibria
    assert (one.kind, one.stability) == ("disease-free", "marginal")


# With x infected, beta (1 - x) (1 + 4 x) = 1, whose two roots meet at x = 3 / 8 and beta = 0.64.
BACKWARD = "S[i] -> I[i] per capita beta * share * (1 + 4 * share)", "I[i] -> S[i] per capita gamma[i]"


def test_a_backward_bifurcation_and_its_fold():
    model = sojourn.parse(groups(100, "S, I", "beta = 0.8; gamma[k] = 1", *BACKWARD, size="1 + i / 10"))
    found = sojourn.equilibria(model).equilibria
    assert [x.state["I[10]"] / 2 for x in found] == near([0, (3 - 5**0.5) / 8, (3 + 5**0.5) / 8], 1e-9)
    assert [x.stability for x in found] == ["stable", "unstable", "stable"]
    assert len(sojourn.equilibria(model, within={"I[10]": (0.1, 1)}).equilibria) == 1
    diagram = sojourn.bifurcations(model, vary={"beta": (0.5, 1.5)}, cycles=False)
    fold, threshold = diagram.points
    assert (fold.kind, threshold.kind, threshold.direction) == ("fold", "transcritical", "backward")
    assert (fold.at["beta"], fold.state["I[10]"], threshold.at["beta"]) == near((0.64, 0.75, 1), 1e-8)
    assert [x.stable for x in diagram.regimes] == [("disease-free",), ("disease-free", "endemic"), ("endemic",)]
    assert codes(diagram) == ["W612", "W615"]


@pytest.mark.parametrize(("key", "ends"), [("gamma[2]", (0.3, 3)), ("S[1]", (0.5, 4))])
def test_what_may_vary_is_named_as_when_written_out(key, ends, in_arrays):
    models = in_arrays(groups(2, "S, I", "beta = 0.8; gamma[k] = 1", *BACKWARD))
    found, expected = (sojourn.bifurcations(x, vary={key: ends}, cycles=False) for x in models)
    assert [*found.branches[0]] == [*expected.branches[0]] and len(found.points) == len(expected.points) > 0
    for ours, theirs in zip(found.points, expected.points, strict=True):
        assert (ours.kind, ours.direction, ours.at) == (theirs.kind, theirs.direction, near(theirs.at, 1e-8))


STAGES = (
    "S[i] -> I[i] per capita beta * share",
    "I[i] -> R[i] per capita 1",
    "R[i] -> S[i] after Erlang(mean=50, shape=6)",
)


def test_a_hopf_point_from_stages(in_arrays):
    def leading(beta):
        """The root of z^2 + f z + f (1 - (1 + z 50 / 6)^-6) = 0, with f the force of infection, that oscillates."""
        force, z = (beta - 1) / 51, np.polynomial.Polynomial([0, 1])
        roots = (((z**2 + force * z + force) * (1 + z * 50 / 6) ** 6 - force) // z).roots()
        return max(roots, key=lambda root: (root.real, root.imag))

    beta = brentq(lambda x: leading(x).real, 1.1, 1.5, xtol=1e-14)
    arrays, flat = in_arrays(groups(3, "S, I, R", "beta = 2", *STAGES, size="i"))
    found, expected = (sojourn.bifurcations(x, vary={"beta": (0.5, 1.5)}, cycles=False) for x in (arrays, flat))
    threshold, hopf = found.points
    assert (threshold.direction, hopf.kind, hopf.direction) == ("forward", "hopf", "supercritical")
    assert (hopf.at["beta"], hopf.period) == near((beta, 2 * math.pi / leading(beta).imag), 1e-8)
    assert hopf.lyapunov == near(expected.points[1].lyapunov, 1e-6) and hopf.state == near(expected.points[1].state)
    assert [x.stable for x in found.regimes] == [("disease-free",), ("endemic",), ()]
    assert sojourn.equilibria(arrays.set(beta=1.01 * beta)).equilibria[1].stability == "unstable"


def test_a_real_eigenvalue_that_crosses_is_a_branch_point(in_arrays):
    text = (
        "strata:\n k = 1..3\nparameters:\n p = 1\nequations:\n x[i]' = p * x[i] - x[i]^3 + sum(j in k, x[j]) - 3 * x[i]"
    )
    found = sojourn.bifurcations(in_arrays(text)[0], vary={"p": (-1, 1)}, cycles=False)
    assert [(x.kind, x.at["p"]) for x in found.points] == [("branch", near(0, abs=1e-7))]
    assert sorted(x["x[1]"][k] for x in found.branches for k in (0, -1)) == near([-1, 0, 0, 1], 1e-9, 1e-12)
    assert [len(x.stable) for x in found.regimes] == [1, 2]


def test_a_closed_epidemic_has_a_continuum_and_a_threshold(in_arrays):
    model = in_arrays(ring(3, 2))[0]
    (one,) = sojourn.equilibria(model).equilibria
    assert one.continuum and one.stability == "unstable" and one.state["S[1,1]"] == near(1000, 1e-14)
    found = sojourn.bifurcations(model, vary={"q": (0.1, 0.5)}, cycles=False)
    assert [x.at["q"] for x in found.points] == near([0.2], 1e-9) and "W622" in codes(found)


@pytest.mark.parametrize("growth", [-1e-4, 1e-4])
def test_a_slow_oscillation_is_found_behind_many_real_eigenvalues(growth):
    draw = np.random.default_rng(1)
    decays = sparse.diags_array([-np.geomspace(2e-4, 1, 3000), draw.uniform(0, 1e-4, 2999)], offsets=[0, 1])
    matrix = sparse.block_diag([decays, [[growth, 0.05], [-0.05, growth]]], format="csr")
    assert rightmost(matrix, sparse.csr_array((0, 3002)), 2).values[0] == near(growth + 0.05j, 1e-9)


@pytest.mark.parametrize(
    ("old", "new", "options", "words"),
    [
        ("", "", {"symbolic": True}, "symbolic"),
        ("per capita gamma", "after Fixed(4)", {}, "stages"),
        ("per capita gamma", "total up to 3", {}, "capacity"),
        ("per capita gamma", "total I[a, r]^0.99", {}, "no derivative"),
        ("region = 1..20", "region = 1..4000", {}, "takes 100,000"),
        ("", "", {"vary": {"q": (0.1, 1), "gamma": (0.1, 1)}}, "two parameters"),
        ("(local[r - 1] + local[r + 1] + edge[r])", "0", {"vary": {"q": (0.1, 1)}}, "do not infect each other"),
    ],
)
def test_what_cannot_work_is_refused_by_name(old, new, options, words):
    verb = sojourn.bifurcations if "vary" in options else sojourn.equilibria
    error = failure(verb, sojourn.parse((ring(20) + WANING).replace(old, new)), **options)
    assert error.code == "E606" and words in error.message


def test_a_switch_on_a_branch_is_refused(in_arrays):
    flows = "S[i] -> I[i] per capita beta * share", "I[i] -> S[i] total min(I[i], 0.2) + I[i]"
    model = in_arrays(groups(3, "S, I", "beta = 3", *flows))[0]
    assert "switch" in failure(sojourn.bifurcations, model, vary={"beta": (1, 4)}).message
    assert sojourn.equilibria(model.set(beta=2.5)).equilibria[1].stability is None


def test_r0_of_a_rate_with_no_derivative_at_zero_is_refused():
    model = sojourn.parse(ring(20).replace("sum(b in age, I[b, r])", "sum(b in age, I[b, r]^0.99)"))
    assert "singular" in failure(sojourn.r0, model).message
