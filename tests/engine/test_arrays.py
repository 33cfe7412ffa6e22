"""Strata as arrays: against the same model written out, and against closed forms."""

import json
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from generate import SEEDS
from models import failure, near
from scipy import linalg, optimize, stats
from stratified import both_ways, ring, stratified

import sojourn
from sojourn.engine import reuse
from sojourn.engine.solver import Solver
from sojourn.jit import library
from sojourn.model.expr import name


@pytest.mark.parametrize("seed", SEEDS[: 2 * len(SEEDS) // 3])
def test_arrays_equal_the_model_written_out(seed, monkeypatch):
    text = stratified(seed)
    arrays, flat = (x.set({"w[g1]": 0.9, "gamma[a]": "0.2 + w[a] / 9"}) for x in both_ways(text, monkeypatch))
    element = "[g1, 2]" if "S[age" in text else "[2, g1]"
    add = {"all": "new(infection)", "one": f"cumulative(recovery{element}) + rate(from_S{element})", "ill": "I"}
    asked = {"at": [0, 3, 5.5, 20], "add": add, "of": ["peak(I)", "time_above(I, 9)", "final(D + S)"]}
    expected = sojourn.solve(flat, **asked)
    for model in (arrays, arrays._written_out(), sojourn.parse(arrays.text)):
        found = sojourn.solve(model, **asked)
        assert [*found.table] == [*expected.table] and found.of == near(expected.of, 2e-6, 1e-9)
        assert found.table.to_numpy() == near(expected.table.to_numpy(), 2e-6, 1e-9)
    assert (arrays.compartments, arrays.parameters) == (flat.compartments, near(flat.parameters))
    assert [(x.label, x.source) for x in arrays._core.flows] == [(x.label, x.source) for x in flat._core.flows]
    assert [x.column for x in arrays._core.observations] == [x.column for x in flat._core.observations]


@pytest.mark.parametrize("seed", SEEDS[:4])
def test_the_stiff_solver_on_arrays(seed, monkeypatch):
    fast = "\nflows:\n D -> X per capita 1e7\n X -> D per capita 1e7\n -> D total 1\ncompartments: X"
    arrays, flat = (sojourn.solve(x, at=[5, 20]).table for x in both_ways(stratified(seed) + fast, monkeypatch))
    assert arrays.to_numpy() == near(flat.to_numpy(), 2e-6, 1e-9)


def test_a_sweep_of_elements_and_of_whole_arrays(monkeypatch):
    vary = {"gamma": [0.2, 0.3], "w[g0]": [0.5, 1], "I[g0,1]": [1, 2]}
    text = stratified(1)
    vary = {key.replace("g0,1", "g0,1" if "S[age" in text else "1,g0"): x for key, x in vary.items()}
    arrays, flat = (sojourn.sweep(x, vary=vary, at=[9]).table for x in both_ways(text, monkeypatch))
    assert [*arrays] == [*flat] and arrays.to_numpy() == near(flat.to_numpy(), 2e-6)


def test_a_ring_of_many_regions():
    share = optimize.brentq(lambda s: s - 0.999 * math.exp(2 * (s - 1)), 0, 0.9)
    for regions, sigma in ((200, 0.3), (9, 1e5)):
        found = sojourn.solve(sojourn.parse(ring(regions)).set(sigma=sigma), at=400, of="final(S) / 16000")
        assert (*found.of.values(), found.table["S[9,7]"][0]) == near((regions * share, 1000 * share))
    assert "summed over their strata" in repr(found) and len(repr(found).splitlines()[0].split()) == 5


CHAIN = "strata:\n k = 0..{}\ncompartments: A[k]\ninitial:\n A[0] = 1\nflows:\n A[i] -> A[i + 1] per capita {}\n"


@pytest.mark.parametrize("last", [9, 99])
def test_a_neighbour_is_ageing(last):
    model = sojourn.parse(CHAIN.format(last, 1))
    exact = [*stats.poisson(7).pmf(range(last)), stats.poisson(7).sf(last - 1)]
    assert sojourn.solve(model, at=7).table.to_numpy()[0, 1:] == near(exact, 1e-6, 1e-30)
    mean = sojourn.solve(sojourn.parse(CHAIN.format(last, "i + 1")), at=0.1, add={"m": "sum(j in k, j * A[j])"})
    assert mean.table.m[0] == near(math.expm1(0.1))


def test_stiff_movement_between_all_regions():
    """The stiffness lies in a sum, which the solver must then keep in its Jacobian."""
    rates = np.random.default_rng(0).uniform(0, 1e3, (70, 70)) * (1 - np.eye(70))
    text = 'strata:\n k = 1..70\ncompartments: A[k]\nparameters:\n M[k, k] = table("m")\ninitial:\n A[i] = i\n'
    model = sojourn.parse(text + "flows:\n A[i] -> A[j] per capita M[i, j]", files={"m": labelled(rates)})
    rest = linalg.null_space(rates.T - np.diag(rates.sum(axis=1)))[:, 0]
    batch = Solver(model._form, [name("A")]).run(9, [9])
    assert batch.table[0, 0] == near(2485 * rest / rest.sum()) and batch.steps[0] < 20_000


def labelled(matrix):
    labels = [str(k + 1) for k in range(len(matrix))]
    return pd.DataFrame(matrix, labels, labels).reset_index(names="from")


def test_other_numbers_lower_nothing_again(monkeypatch, tmp_path):
    text = 'strata:\n k = 1..70\ncompartments: A[k]\nparameters:\n c = 1\n M[k, k] = table("m")\ninitial:\n A[i] = 1\n'
    text += "flows:\n A[i] -> per capita c * sum(j in k, M[i, j] * A[j])"
    sojourn.solve(sojourn.parse(text, files={"m": labelled(np.eye(70))}), at=1)
    monkeypatch.setattr(reuse, "lower", None)
    dense = sojourn.parse(text, files={"m": labelled(np.ones((70, 70)))}).set(c=2)
    assert sojourn.solve(dense, at=1).table["A[3]"][0] == near(1 / 141)
    labelled(2 * np.eye(70)).to_csv(tmp_path / "other.csv", index=False)
    other = f'table("{(tmp_path / "other.csv").as_posix()}")'
    for settings, rate in (({"M": 3}, 420), ({"M": other}, 4), ({"M": other, "M[3,3]": 5}, 10)):
        assert sojourn.solve(dense.set(settings), at=1).table["A[3]"][0] == near(1 / (1 + rate))


def test_other_numbers_compile_nothing_in_another_process(cli, monkeypatch, tmp_path):
    """Which lowers the model anew, and must then find its code in the cache."""
    text = 'strata:\n k = 1..70\ncompartments: A[k]\nparameters:\n c = 1\n M[k, k] = table("m.csv")\n'
    (tmp_path / "m.epi").write_text(
        text + "initial:\n A[i] = 1\nflows:\n A[i] -> total c * sum(j in k, M[i, j] * A[j])"
    )
    for matrix, flags, rate in ((np.eye(70), "", 1), (np.ones((70, 70)) / 70, "--set c=2 --set M[1,1]=1/70", 2)):
        labelled(matrix).to_csv(tmp_path / "m.csv", index=False)
        reuse._RECENT.clear()
        done = cli(f"solve {tmp_path / 'm.epi'} --at 1 --json {flags}")
        assert json.loads(done.out)["table"]["A[3]"] == near([math.exp(-rate)])
        monkeypatch.setattr(library, "_compile", None)


def test_what_was_assumed_of_the_numbers_is_checked_again():
    text = "compartments: A\nparameters:\n c = 1\n k = 2\ninitial:\n A = 1\nflows:\n A -> "
    rising, staged = sojourn.parse(text + "per capita 1 + c * t"), sojourn.parse(text + "after Gamma(shape=k, rate=1)")
    assert sojourn.solve(rising, at=2).table.A[0] == near(math.exp(-4))
    assert failure(sojourn.solve, rising.set(c=-1), at=2).code == "E501"
    for shape in (2, 3, 2.5):
        assert sojourn.solve(staged.set(k=shape), at=2).table.A[0] == near(stats.gamma(shape).sf(2))


def test_a_fault_names_its_element():
    error = failure(
        sojourn.solve, sojourn.parse(CHAIN.format(99, "if(i == 42, 1 - t, 1)") + "initial:\n A[42] = 1"), at=2
    )
    assert error.code == "E501" and "for k 42 at t = 1" in error.message


def test_a_model_of_arrays_pickles_and_is_checked():
    model = sojourn.parse(ring(200))
    assert pickle.loads(pickle.dumps(model)) == model and "with other values for `q`" in repr(model.set(q=1))
    assert sojourn.check(model).conserved == ("S + E + I + R",) and len(sojourn.check(model).initial) == 12_800


@pytest.mark.parametrize(
    "text, code, words",
    [
        (CHAIN.format("1e9", 1), "E109", "too many labels"),
        (CHAIN.format(-1, 1), "E102", "label"),
        (CHAIN.format(2.5, 1), "E208", "no range"),
        (CHAIN.format(50_000, "M[i, i]") + "parameters:\n M[k, k] = 1", "E109", "too many parameters"),
        (CHAIN.format(50_000, "sum(j in k, A[j] / (A[i] + A[j]))"), "E109", "needs an array"),
        (CHAIN.format(1, 1).replace("0..", "9.."), "E208", "the lower first"),
        (CHAIN.format("5, 3..9", 1), "E202", "`3` is given twice"),
        (
            CHAIN.format(50_000, "M[i, i]") + 'parameters:\n M[k, k] = table("unread.csv")',
            "E109",
            "too many parameters",
        ),
        (CHAIN.format(50_000, 1) + " A[i] -> A[j] per capita 1", "E109", "this flow needs an array"),
        (CHAIN.format(50_000, "sum(j in k, A[i] * A[j])"), "E109", "too many terms"),
        (
            CHAIN.format(9, 1) + "compartments: B[k, k, k, k, k, k, k, k, k, k, k, k]",
            "E109",
            "1,000,000,000,000 in `B`",
        ),
        pytest.param(CHAIN.format(9, f"A[i + {'9' * 5000}]"), "E208", "below 1,000,000", id="a far neighbour"),
        (CHAIN.format(99, 1) + " A[i] -> A[i + 100] per capita 1", "E209", "past an end"),
        (CHAIN.format(9, "A[3 + 1]"), "E102", "no index"),
        (CHAIN.format(9, "A[child + 1]"), "E208", "no index"),
        (CHAIN.format(50_000, "A[j + 1]"), "E208", "no index"),
        (CHAIN.format(9, "A[i + n]"), "E208", "whole number"),
        (CHAIN.format(9, 1) + "define:\n x[i + 1] = A[i]", "E208", "no index"),
        (CHAIN.format(50_000, 1) + "initial:\n A[7] = -1", "E211", "for k 7"),
        (CHAIN.format(50_000, 1) + "network:\n degree ~ Poisson(3)", "E109", "written out"),
    ],
)
def test_refusals(text, code, words):
    error = failure(sojourn.parse, text)
    assert error.code == code and words in error.message


@pytest.mark.parametrize("last", [9, 99])
def test_a_neighbour_far_past_either_end_is_zero(last):
    model = sojourn.parse(CHAIN.format(last, "1 + A[i + 999999] + A[i - 999999]"))
    assert sojourn.solve(model, at=1).table["A[0]"][0] == near(math.exp(-1))


def test_too_large_a_job_is_refused_before_lowering(monkeypatch):
    monkeypatch.setattr(reuse, "lower", None)
    text = CHAIN.format(99_999, "c") + "parameters:\n c = 1\ninfected: A\n"
    model, staged = sojourn.parse(text), sojourn.parse(text + "flows:\n A[i] -> after Erlang(shape=51, mean=3)")
    assert "room for 1,000 rows" in failure(sojourn.solve, model, until=1000).message
    assert failure(sojourn.sweep, model, vary={"c": range(1, 1002)}, at=1).code == "E353"
    for error in (failure(sojourn.solve, staged, at=1), failure(sojourn.r0, staged)):
        assert error.code == "E109" and "5,100,000 compartments" in error.message


@pytest.mark.parametrize("last", [2, 99])
def test_a_bare_name_sets_a_whole_matrix_over_a_stratum_of_one_letter(last):
    model = sojourn.parse(CHAIN.format(last, "M[i, i + 1]") + "parameters:\n M[i, j] = 1")
    assert {*model.set(M=3).parameters.values()} == {3}


def test_check_says_how_strata_are_held():
    def said(text):
        return repr(sojourn.check(sojourn.parse(text)))

    assert "kept as arrays" in said(CHAIN.format(64, 1)) and "strata" not in said(CHAIN.format(63, 1))
    assert "written out, since a label is a single letter" in said(CHAIN.format("64, z", 1))
    assert "written out, since the stay of" in said(CHAIN.format(64, 1) + " A[i] -> after Fixed(2)")


def test_what_arrays_cannot_hold_is_written_out_or_refused_by_name():
    text = "strata:\n k = 1..{}\ncompartments: A[k]\ninitial:\n A[i] = 1\nflows:\n A[i] -> after Fixed(i)"
    assert sojourn.solve(sojourn.parse(text.format(70)), at=3.5, of="final(A)").of["final(A)"] == near(67)
    assert "the stay of" in failure(sojourn.solve, sojourn.parse(text.format(20_000)), at=1).message
    assert "written out" in failure(sojourn.equations, sojourn.parse(text.format(20_000))).message


def test_a_model_too_large_to_write_out_is_told_why_it_would_be():
    dense = CHAIN.format(2000, "sum(j in k, A[j] / (1 + i + j))")
    assert "the stay of" in failure(sojourn.solve, sojourn.parse(dense + " A[i] -> after Fixed(1)"), at=1).message
    assert "lacks a value" in failure(sojourn.parse, CHAIN.format(2000, 1) + "parameters:\n M[i, i] = 1").message


def test_a_plot_of_many_strata_has_totals_and_heat_maps():
    top, ages, regions = sojourn.solve(sojourn.parse(ring(9)), until=100).plot().axes
    assert [line.get_label() for line in top.lines] == ["$S$", "$E$", "$I$", "$R$"]
    assert top.lines[0].get_ydata()[0] == 144 * 999
    assert [ax.images[0].get_array()[0, 0] for ax in (ages, regions)] == [9, 16]
