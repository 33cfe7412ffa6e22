"""Runs with their own values, rounding at random, and draws of observations."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sojourn
from sojourn.analysis.simulate import simulate
from sojourn.engine.jump.code import code_of


def sir(recovery="per capita 0.25", more="", n=200):
    return sojourn.parse(
        f"compartments: S, I, R\nparameters:\n beta = 0.5\n p = 2\n N = {n}\n half = p / 2\n"
        f"initial:\n S = N - I\n I = 3\nflows:\n infection: S -> I per capita beta * I / N\n I -> R {recovery}\n{more}"
    )


PATCHES = sojourn.parse(
    "strata:\n g = 1..40\ncompartments: S[g], I[g]\nparameters:\n beta = 0.5\n p = 2\n N = 20\n"
    "initial:\n S[a] = N - I[a]\n I[a] = p\n"
    "flows:\n S[a] -> I[a] per capita beta * (I[a] + I[a + 1] + I[a - 1]) / (S[a] + I[a] + p)\n"
    " I[a] -> S[a] per capita 1"
)
USES = {
    "rates": (sir("per capita half / 4"), "peak(I)"),
    "seasons": (sir("per capita 0.2 + 0.1 * sin(t / p)"), "peak(I)"),
    "duration": (sir("after Gamma(mean=2 * p, sd=half)"), "peak(I)"),
    "shares": (sir("(1 / p) or S (1 - 1 / p) after Fixed(3)"), "peak(I)"),
    "pulse": (sir(more=" S -> R at p move S / p"), "peak(I)"),
    "lag": (sir("per capita 0.1 + lag(I, p) / N"), "peak(I)"),
    "mark": (sir(), "value(I, p)"),
    "network": (sir(more=" S -> I per I contact 0.05\nnetwork:\n degree ~ Poisson(2 * p)"), "peak(I)"),
    "rejection": (PATCHES, "final(I)"),
}


@pytest.mark.parametrize("use", USES)
def test_each_row_has_the_runs_of_the_model_set_to_it(use):
    (model, of), rows = USES[use], pd.DataFrame({"beta": [0.5, 0.7, 0.7], "p": [2, 2, 4], "N": [100, 60, 80]})
    found = sojourn.simulate(model, table=rows, runs=5, at=[4, 8], of=of, seed=3, each=True)
    compiled = code_of.cache_info().misses
    for k, row in rows.iterrows():
        alone = sojourn.simulate(model.set(row.to_dict()), runs=15, at=[4, 8], of=of, seed=3)
        own = slice(5 * k, 5 * k + 5)
        assert (found._sample.tables[own] == alone._sample.tables[own]).all()
        assert found.runs[own].equals(alone.runs[own])
    assert code_of.cache_info().misses == compiled and found.table["row"].tolist() == np.repeat([1, 2, 3], 10).tolist()


def test_extinction_over_rounded_draws_is_that_of_a_branching_process():
    rows = pd.DataFrame({"name": ["slow", "fast"], "beta": [0.5, 1], "I": [1.5, 1.25]})
    asked = {"table": rows, "round": True, "runs": 3000, "until": 300, "of": "final(R) < 60", "seed": 0}
    found = sojourn.simulate(sir(n=3000), **asked)
    minor = found.table.groupby("name")["final(R) < 60"].mean()
    assert [minor["slow"], minor["fast"]] == pytest.approx([0.5 / 2 + 0.5 / 4, 0.75 / 4 + 0.25 / 16], abs=0.025)
    with ThreadPoolExecutor(2) as pool:
        assert sojourn.simulate(sir(n=3000), **asked, executor=pool).table.equals(found.table)


def test_rounding_is_unbiased_and_keeps_each_stratum():
    model = sojourn.parse(
        "strata:\n g = a, b\ncompartments: S[g], E[g], I[g], V\n"
        "initial:\n S[x] = 48.9\n E[x] = 0.7\n I[x] = 0.4\n V = 2.25\n"
        "flows:\n S[x] -> E[x] per capita 1\n E[x] -> I[x] per capita 1\n S[a] -> S[b] per capita 1"
    )
    runs = sojourn.simulate(model, at=0, round=True, runs=20000, seed=1).trajectories
    assert runs.mean()[2:].tolist() == pytest.approx([48.9, 48.9, 0.7, 0.7, 0.4, 0.4, 2.25], abs=0.012)
    assert all((runs[f"S[{x}]"] + runs[f"E[{x}]"] + runs[f"I[{x}]"] == 50).all() for x in "ab")
    assert abs(runs["I[a]"].corr(runs["I[b]"])) < 0.03


def test_every_run_may_have_its_own_value():
    model = sojourn.parse("compartments: A\nparameters:\n k = 0\nflows:\n -> A total k")
    question, rates = sojourn.simulate(model, at=1, runs=1)._question, np.random.default_rng(0).gamma(2, 3, 20000)
    counts = simulate(question, len(rates), 1, own={"k": rates})._sample.tables[:, 0, 0]
    assert [np.mean(counts <= n) for n in (1, 5, 12)] == pytest.approx(stats.nbinom.cdf([1, 5, 12], 2, 0.25), abs=0.01)
    table = {"A": np.array([0.0, 100.0])}
    both = simulate(replace(question, table=table), 2, 1, own={"k": np.array([0, 1e4, 0, 0])})._sample.tables.ravel()
    assert both[[0, 2, 3]].tolist() == [0, 100, 100] and both[1] > 9000


def test_observations_thin_the_run():
    model = sojourn.parse(
        "compartments: A\nparameters:\n p = 0.3\nflows:\n born: -> A total 10\n"
        "observe:\n seen ~ Binomial(n=new(born), p=p)\n A ~ Normal(mean=A, sd=2)"
    )
    runs = sojourn.simulate(model, at=[1, 2], observe=True, runs=10000, seed=1).trajectories
    assert [(runs["seen"] <= n).mean() for n in (1, 3, 5)] == pytest.approx(stats.poisson.cdf([1, 3, 5], 3), abs=0.01)
    assert (runs["A (observed)"] - runs["A"]).std() == pytest.approx(2, rel=0.02)
    wrong = sojourn.simulate(model, at=1, observe=True, table=pd.DataFrame({"p": [1, 1.5]}), runs=2, seed=1)
    assert wrong.trajectories["seen"].isna().tolist() == [False, False, True, True] and wrong.warnings[0].code == "W506"


def test_kept_runs_come_from_all_rows(monkeypatch):
    monkeypatch.setattr("sojourn.analysis.simulate.MOST_KEPT", 600)
    found = sojourn.simulate(sir(), table=pd.DataFrame({"I": [1, 2, 3]}), runs=400, at=0, seed=1)
    assert found.quantiles[0.5]["I"][0] == 2 and (found.trajectories["I"] == found.trajectories["row"]).all()


@pytest.mark.parametrize(
    ("code", "words", "model", "options"),
    [
        ("E360", "observes nothing", sir(), {"observe": True}),
        ("E805", "row 2 .*round=True", sir(), {"table": {"I": [1, 1.5]}}),
        ("E805", "shares", sir(n=4).set(N=1, I=0.01), {"round": True}),
        ("E211", "`S` starts at -100 .*row 2", sir(), {"table": {"I": [1, 300]}}),
        ("E211", "period.*row 2", sir(more=" S -> R every p from 1 move 0"), {"table": {"p": [1, 0]}}),
        ("E700", "row 2", USES["duration"][0], {"table": {"p": [1, -1]}}),
        ("E501", "row 2", sir(), {"table": {"beta": [1, -1]}}),
        ("E204", "`delta`", sir(), {"table": {"delta": [1]}}),
    ],
)
def test_refusals(code, words, model, options):
    options = {key: pd.DataFrame(x) if key == "table" else x for key, x in options.items()}
    with pytest.raises(sojourn.Error) as caught:
        sojourn.simulate(model, at=5, runs=3, **options)
    assert caught.value.code == code and pd.Series([caught.value.message]).str.contains(words).all()


def test_a_small_outbreak_is_not_dwarfed_in_the_plot():
    large, small = sojourn.simulate(sir(n=200_000).set(beta=0.3), until=60, runs=30, seed=1).plot().axes[:2]
    assert large.get_legend().texts[0].get_text() == "$S$" and small.get_ylim()[1] < 5000
