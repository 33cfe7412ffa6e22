"""`sweep`: grids, tables, failures, and that a run's company changes nothing."""

import numpy as np
import pandas as pd
import pytest
from models import codes, failure, near, sir, tank

import sojourn
from sojourn.engine import solver


def test_a_grid_crossed_with_a_table():
    table = pd.DataFrame({"N": [1000, 2000], "I": [1, 4]})
    vary = {"beta": np.linspace(0.5, 1, 9), "gamma": [0.1, 0.25]}
    found = sojourn.sweep(sir(), table=table, vary=vary, until=900, of="peak(I)").table
    assert list(found.gamma[:3]) == [0.1, 0.25, 0.1] and list(found.N[17:19]) == [1000, 2000]
    ratio = found.beta / found.gamma
    assert list(found["peak(I)"]) == near(list(found.N * (1 - (1 + np.log(ratio * (1 - found.I / found.N))) / ratio)))


@pytest.mark.parametrize(
    "rate", ["gamma", "gamma * exp(-I / 500) + 0.01 * I^0.3 * (1 + cos(t / 9))", "if(I > 50, 0.3, 0.2)"]
)
def test_lanes_and_threads_change_nothing(rate):
    model, betas = sir(f"per capita {rate}"), np.linspace(0.6, 2, 3000)

    def finals(values, workers):
        return sojourn.sweep(model, vary={"beta": values}, until=60, of="final(I)", workers=workers).table["final(I)"]

    together = finals(betas, 2)
    assert list(together) == list(finals(betas, 1))
    assert list(together[::1000]) == list(finals(betas[::1000], 1))


def test_a_failed_run_does_not_spoil_the_rest():
    model = tank("doses: A -> B total r", more="parameters:\n r = 1")
    result = sojourn.sweep(model, vary={"r": [*range(10, 100, 10), 200, -1]}, until=10, of="final(A)")
    assert list(result.table["final(A)"].fillna(-1)) == near([*range(900, 0, -100), -1, -1])
    assert [failed.row for failed in result.failed] == [9, 10] and "doses" in result.failed[0].message
    assert codes(result) == ["W508"]


def test_a_setting_wins_over_the_table():
    table = pd.DataFrame({"beta": [1, 2], "gamma": [3, 4]})
    result = sojourn.sweep(sir().set(beta=5), table=table, of="beta * gamma")
    assert (list(result.table["beta * gamma"]), codes(result)) == ([15, 20], ["W511"])


def test_a_label_may_be_quoted():
    model = sojourn.parse('strata:\n g = a, "65+"\nparameters:\n r[g] = 1\nequations:\n x\' = sum(k in g, r[k])')
    assert list(sojourn.sweep(model, vary={'r["65+"]': [2]}, until=1, of="final(x)").table["final(x)"]) == near([3])


def test_trajectories():
    table = sojourn.sweep(tank("A -> B per capita 1"), vary={"A": [1, 2]}, at=[0, 1], add={"all": "A + B"}).table
    assert list(table) == ["A(0)", "t", "A", "B", "C", "all"]
    assert list(table.A) == near([1, np.exp(-1), 2, 2 * np.exp(-1)])


def test_derived_parameters_follow_and_formulas_need_no_run():
    model = sir(beta="2 * gamma")
    assert list(sojourn.sweep(model, vary={"gamma": [1, 2]}, of="beta * N").table["beta * N"]) == [2000, 4000]


def test_the_arguments_of_a_clock():
    model = tank("A -> B after Gamma(mean=m, sd=2)", "-> A total 1", start=0, more="parameters:\n m = 4")
    result = sojourn.sweep(model, vary={"m": [3, 5, -1]}, until=99, of="final(A)")
    assert list(result.table["final(A)"].fillna(-1)) == near([3, 5, -1])


def test_warnings_and_refusals():
    model = sir(more="parameters:\n idle = 1")
    assert codes(sojourn.sweep(model, vary={"idle": [1, 2]}, until=99, of="final(I)")) == ["W507"]
    assert codes(sojourn.sweep(model, vary={"beta": [1, 2]}, until=99, of="final(I)", rtol=1e-3)) == ["W501"]
    assert failure(sojourn.sweep, model, vary={"bta": [1]}, until=9, of="final(I)").remedy == "Did you mean `beta`?"
    assert failure(sojourn.sweep, model, vary={"beta": [1]}, until=9).code == "E352"
    assert failure(sojourn.sweep, model, vary={"beta": [1]}, of="final(I)").code == "E350"
    huge = {"beta": np.ones(10**4), "gamma": np.ones(10**4)}
    assert failure(sojourn.sweep, model, vary=huge, until=9, of="final(I)").code == "E353"


def test_a_batch_that_was_expected_to_be_quick_and_is_not_goes_to_threads(monkeypatch):
    """The calling thread cannot hear Ctrl-C in compiled code, so it must hand such a batch over."""
    model = tank("A -> B  per capita k * (1 + cos(t))", start=1, more="parameters:\n  k = 1")
    rates, handed, threads = np.linspace(1e-5, 2e-5, 16), [], solver.in_chunks
    sojourn.sweep(model, vary={"k": rates}, until=1, of="final(A)")
    monkeypatch.setattr(solver, "QUICK", np.inf)
    monkeypatch.setattr(solver, "in_chunks", lambda *a, **k: (handed.append(a[1]), threads(*a, **k)))
    for until, expected in ((1, 0), (5e4, 1)):
        # Over 8,000 periods the default tolerance may miss 1e-6 by the luck of rounding, with W501.
        found = sojourn.sweep(model, vary={"k": rates}, until=until, of="final(A)", rtol=1e-11)
        assert handed.count(len(rates)) == expected
        assert list(found.table["final(A)"]) == near(list(np.exp(-rates * (until + np.sin(until)))))


def test_a_streamed_result_never_shows_a_later_table(tmp_path):
    first, second = (
        sojourn.sweep(sir(), vary={"beta": [beta]}, of="2 * beta", out=tmp_path / "r.parquet") for beta in (1, 2)
    )
    assert second.table["2 * beta"][0] == 4
    with pytest.raises(sojourn.Error, match="E407"):
        first.to_dict()


def test_a_grid_too_long_for_a_worksheet_is_refused_before_it_runs(cli, monkeypatch):
    monkeypatch.delattr(solver.Solver, "run")
    done = cli("sweep sir --vary beta=0.1:1:11000 --until 100 --step 1 --out a.xlsx")
    assert (done.status, done.err[:10]) == (2, "error E404")


RAMP = sojourn.parse("compartments: X\nparameters:\n a = 1\n shift = 0\nflows:\n -> X total a + shift")
DRAWS = pd.DataFrame({"a": np.linspace(1, 3, 301)})


def drawn(result):
    return {line.get_label(): line.get_ydata()[-1] for line in result.plot().axes[0].lines}


@pytest.mark.parametrize(
    "options, medians",
    [
        ({"table": DRAWS, "vary": {"shift": [0, 14]}}, {"shift = 0": 4, "shift = 14": 32}),
        ({"table": pd.concat([DRAWS.assign(shift=0), DRAWS.assign(shift=14)])}, {"shift = 0": 4, "shift = 14": 32}),
        ({"table": pd.concat([DRAWS.assign(plan="low"), (DRAWS + 5).assign(plan="high")])}, {"low": 4, "high": 14}),
        ({"table": pd.DataFrame({"plan": ["slow", "fast"], "a": [1, 9]})}, {"slow": 2, "fast": 18}),
    ],
)
def test_scenarios_are_never_pooled(options, medians):
    assert drawn(sojourn.sweep(RAMP, at=[1, 2], **options)) == pytest.approx(medians)


def test_a_summary_of_draws_is_drawn_against_the_grid():
    ax = sojourn.sweep(RAMP, table=DRAWS, vary={"shift": [14, 0]}, until=2, of="final(X)").plot().axes[0]
    assert ax.lines[0].get_xydata() == pytest.approx(np.array([[0, 4], [14, 32]]))


def test_the_terminal_keeps_names_and_summaries():
    names = [f"a_long_parameter_{k}" for k in range(12)]
    model = sojourn.parse(
        "compartments: X\nflows:\n -> X total 1\nparameters:\n" + "".join(f"{x} = 1\n" for x in names)
    )
    table = pd.DataFrame({"plan": ["early", "late"], **dict.fromkeys(names, 1.0)})
    result = sojourn.sweep(model, table=table, until=2, of=["final(X)", "peak(X)", "value(X, 1)"])
    assert all(word in repr(result) for word in ("early", "final(X)", "peak(X)", "value(X, 1)", "16 columns in all"))
    assert list(result.table.plan) == ["early", "late"]


def test_a_table_of_nothing_but_what_was_set():
    with pytest.raises(sojourn.InputError, match="without setting `a`"):
        sojourn.sweep(RAMP.set(a=1), table=DRAWS, at=1)
