"""Sobol indices against closed forms."""

import math

import pytest
from pytest import approx
from scipy import stats

import sojourn

PLAIN = sojourn.parse("""
compartments: A, B
parameters:
  x = 1
  y = 1
  z = 1
  twice = 2 * y
initial:
  A = 100
flows:
  A -> B  total x * y
""")
UNIT = {"x": (0, 1), "y": (0, 1)}
ISHIGAMI = "sin(x) + 7 * sin(y)^2 + 0.1 * z^4 * sin(x)"


def indices(summary, vary, model=PLAIN, seed=0, **more):
    return sojourn.sobol(model, vary=vary, of=summary, seed=seed, **more).indices[summary]


def firsts(found):
    return [index.first for index in found.values()]


def codes(result):
    return [notice.code for notice in result.warnings]


def test_ishigami_and_the_cover_of_the_intervals():
    x, y, xz = (1 + 0.1 * math.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * math.pi**8 * 8 / 225
    exact = [part / (x + y + xz) for part in (x, x + xz, y, y, 0, xz)]
    vary, covered = dict.fromkeys("xyz", (-math.pi, math.pi)), []
    found = indices(ISHIGAMI, vary, samples=2**15).values()
    assert [value for index in found for value in (index.first, index.total)] == approx(exact, abs=2e-3)
    for seed in range(20):
        found = indices(ISHIGAMI, vary, samples=1024, seed=seed).values()
        ends = [pair for index in found for pair in (index.first_interval, index.total_interval)]
        covered += [low <= value <= high < low + 0.3 for value, (low, high) in zip(exact, ends, strict=True)]
    assert sum(covered) >= 0.95 * len(covered)


def test_a_solved_product_with_an_unused_input():
    result = sojourn.sobol(PLAIN, vary=UNIT | {"z": (0, 1)}, of="final(B)", until=1, seed=0)
    assert list(result.table["first"]) == approx([3 / 7, 3 / 7, 0], abs=0.005)
    assert list(result.table["total"]) == approx([4 / 7, 4 / 7, 0], abs=0.005)
    assert (result.mean["final(B)"], result.sd["final(B)"]) == approx((1 / 4, math.sqrt(7) / 12), rel=1e-3)
    assert codes(result) == ["W507"]


@pytest.mark.parametrize(
    "spread, variance",
    [
        ("Normal(mean=-3, sd=0.5)", 0.25),
        ("Uniform(low=-1, high=2)", 0.75),
        ("Beta(a=2, b=2)", 0.05),
        ("Gamma(mean=3 * z, sd=0.4)", 0.16),
        ("LogNormal(mean=3, sd=0.4)", 0.16),
        ("Weibull(mean=3, sd=0.4)", 0.16),
        (stats.triang(0.5), 1 / 24),
    ],
)
def test_distributions(spread, variance):
    assert indices("x + y", {"x": spread, "y": (0, 1)})["x"].first == approx(variance / (variance + 1 / 12), abs=0.005)


@pytest.mark.parametrize("summary", ["1e9 + x + 2 * y", "1e-200 * (x + twice)", "1e200 * (x + 2 * y)"])
def test_offset_and_scale_do_not_matter(summary):
    assert firsts(indices(summary, UNIT)) == approx([0.2, 0.8], abs=0.005)


def test_given_a_triangle():
    # On x < y, E[y | x] = (1 + x) / 2, and x and y have the same variance.
    result = sojourn.sobol(PLAIN, vary=UNIT | {"z": (0, 1)}, of="y", given="x < y", seed=0)
    assert firsts(result.indices["y"]) == approx([0.25, 1, 0], abs=0.005)
    low, high = result.indices["y"]["x"].first_interval
    assert low < 0.25 < high < low + 0.05
    entry = result.to_dict()["indices"]["y"]["x"]
    assert (entry["total"], entry["total_interval"]) == (None, None)
    assert "W711" in codes(result)


def test_given_may_ask_of_the_solution():
    found = indices("x + y", UNIT, given=["value(B, 1) < y / 2"], until=1)
    assert firsts(found) == approx([0.2, 0.8], abs=0.01)


def test_failed_runs_are_counted():
    result = sojourn.sobol(PLAIN, vary={"x": (-1, 1), "y": (0, 1)}, of="final(B)", until=1, samples=2048, seed=0)
    assert len(result.failed) == result.runs / 2
    assert all(failure.at["x"] < 0 for failure in result.failed)
    assert "W712" in codes(result)
    assert firsts(result.indices["final(B)"]) == approx([3 / 7, 3 / 7], abs=0.05)
    with pytest.raises(sojourn.RunError, match="every run failed"):
        indices("final(B)", {"x": (-2, -1)}, until=1)


def test_a_constant_has_no_indices():
    result = sojourn.sobol(PLAIN, vary=UNIT, of="final(A + B)", until=1, seed=0)
    assert result.to_dict()["indices"]["final(A + B)"]["x"]["first"] is None
    assert codes(result) == ["W713"]


def test_r0_of_a_network_needs_no_until():
    # R0 is the mean degree times a function of the other rates.
    found = indices("log(r0())", {"mu": (4, 8), "w": (0.1, 0.3)}, "rewiring", samples=512)
    assert sum(firsts(found)) == approx(1, abs=0.01)
    assert found["mu"].total == approx(found["mu"].first, abs=0.01)


def test_strata_and_initial_values():
    model = sojourn.parse("""
        strata:
          age = young, old
        compartments: A[age]
        parameters:
          k[age] = [1, 1]
        initial:
          A[a] = 1
        flows:
          -> A[a]  total k[a]
        """)
    found = indices("final(A)", {"k[old]": (0, 1), "A[young]": (0, 1)}, model, until=2)
    assert firsts(found) == approx([0.8, 0.2], abs=0.005)


def test_the_seed_fixes_all_and_workers_nothing(cli):
    line = "sobol sir --until 300 --vary beta=0.3:1 --vary 'gamma~Gamma(mean=0.1, sd=0.01)' --of 'peak(I)' --json"
    drawn = cli(f"{line} --samples 500 --workers 1 --plot s.png --out s.csv").json
    assert drawn == cli(f"{line} --samples 500 --workers 2 --seed {drawn['seed']}").json
    assert (drawn["samples"], drawn["runs"], drawn["warnings"][0]["code"]) == (512, 2048, "W710")


@pytest.mark.parametrize(
    "more, code",
    [
        ({"vary": {}}, "E352"),
        ({"of": None}, "E352"),
        ({"of": "final(B)"}, "E350"),
        ({"vary": {"x": (1, 0)}}, "E303"),
        ({"vary": {"x": [1, 2, 3]}}, "E303"),
        ({"vary": {"w": (0, 1)}}, "E204"),
        ({"vary": {"x": "Normal(mean=0, sd=-1)"}}, "E700"),
        ({"vary": {"x": "Normal(mean=twice, sd=1)", "y": (0, 1)}}, "E710"),
        ({"given": "x + y"}, "E711"),
        ({"given": "x > 2"}, "E711"),
        ({"samples": 1}, "E303"),
        ({"samples": 10**9}, "E353"),
    ],
)
def test_bad_input(more, code):
    with pytest.raises(sojourn.InputError) as caught:
        sojourn.sobol(PLAIN, **{"vary": UNIT, "of": "x * y"} | more)
    assert caught.value.code == code
