"""A model of many strata is shown by its totals."""

import io

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sojourn

PATCHES = """
strata:
  patch = 1..{}
compartments: S[patch], I[patch], R[patch]
infected: I
parameters:
  beta = 0.6
initial:
  S[p] = 95
  I[p] = 5
flows:
  infection: S[p] -> I[p] per capita beta * sum(q in patch, I[q]) / sum(q in patch, 100)
  I[p] -> R[p] per capita 0.2
"""
MANY = sojourn.parse(PATCHES.format(30))


def printed(result, skipped=0):
    """The terminal's table, which must be short enough to be whole."""
    lines = repr(result).split("Compartments are summed")[0].splitlines()[skipped:]
    return pd.read_csv(io.StringIO("\n".join(line.strip() for line in lines)), sep=r"\s{2,}", engine="python")


def total(table, compartment):
    return table.filter(regex=rf"^{compartment}\[").sum(axis=1)


def test_the_sd_of_a_total_is_that_of_the_runs_totals():
    result = sojourn.simulate(MANY, at=[2, 6], runs=12, seed=1)
    by_time, shown = total(result.trajectories, "I").groupby(result.trajectories.t), printed(result, skipped=2)
    assert [*shown] == ["t", "S mean", "S sd", "I mean", "I sd", "R mean", "R sd"]
    assert [*shown["I mean"]] == approx([*by_time.mean()], rel=1e-5)
    assert [*shown["I sd"]] == approx([*by_time.std()], rel=1e-5)
    assert "come from the first" not in repr(result)


def test_sds_from_some_of_the_runs_say_so(monkeypatch):
    monkeypatch.setattr("sojourn.analysis.simulate.MOST_KEPT", 3 * 90)
    assert "The sds of the totals come from the first 3 runs" in repr(sojourn.simulate(MANY, at=2, runs=5, seed=1))


@pytest.mark.parametrize("options", [{"runs": 1}, {"runs": 3, "each": True}])
def test_single_runs_are_summed(options):
    result = sojourn.simulate(MANY, at=[2, 6], seed=1, **options)
    assert [*printed(result, skipped=2).I] == [*total(result.trajectories, "I")]


def test_the_plot_of_random_runs():
    times = [0, 1, 5, 20]
    result = sojourn.simulate(MANY, at=times, runs=12, seed=1, add={"cases": "new(infection)"})
    top, heat, cases = result.plot().axes
    means = {line.get_label()[1]: line.get_ydata() for line in top.lines if line.get_label() in ("$S$", "$I$", "$R$")}
    assert {key: approx([*total(result.mean, key)]) for key in "SIR"} == means
    band = top.collections[1].get_paths()[0].vertices
    last = total(result.trajectories, "I")[result.trajectories.t == 20]
    assert np.unique(band[band[:, 0] == 20, 1]) == approx(np.quantile(last, [0.025, 0.975]))
    solved = sojourn.solve(MANY, at=times, add={"cases": "new(infection)"}).table
    dashed = [line.get_ydata()[-1] for line in top.lines if line.get_zorder() == 5]
    assert dashed == approx([total(solved, key).iloc[-1] for key in "SIR"], rel=1e-5)
    assert cases.lines[-1].get_ydata() == approx([*solved.cases], rel=1e-5, nan_ok=True)
    assert heat.get_ylabel().startswith("patch (")
    assert np.array(heat.images[0].get_array()) == approx(result.mean.filter(regex=r"^I\[").to_numpy().T)


@pytest.mark.parametrize(
    "verb, options", [("solve", {}), ("sweep", {"vary": {"beta": [0.6]}}), ("simulate", {"runs": 1})]
)
def test_a_column_named_as_a_compartment_is_not_added_to_its_total(verb, options):
    result = getattr(sojourn, verb)(MANY, at=[0], add={"I": "I"}, **options)
    assert [*printed(result, skipped=2 * (verb == "simulate")).I] == [150]


@pytest.mark.parametrize("patches", [2, 30])
def test_the_report(patches, monkeypatch):
    monkeypatch.setattr("sojourn.api.report.parts.Author._equilibria", lambda *_: None)  # slow, and tested elsewhere
    page, many = sojourn.report(sojourn.parse(PATCHES.format(patches)), until=20, time_limit=60), patches == 30
    assert "trajectories" in page.parts and ("summed over their strata" in page.html) == many
    assert ("3 of the 90 equations" in page.html) == many
    assert page.html.count("<h3>Time in I[") == (1 if many else 2)
