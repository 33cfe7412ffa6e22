"""Dates wherever a time is taken, and wherever one is shown."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from models import failure, near

import sojourn

TEXT = """time: {} from 2020-02-24
compartments: X
parameters:
  start = 3
  k = 2 in [1, 9]
flows:
  f: -> X total k * (t >= start)
observe:
  y ~ Poisson(new(f) + 1)
"""
MODEL = sojourn.parse(TEXT.format("days"))


@pytest.mark.parametrize(
    "date", ["2020-03-09", datetime.date(2020, 3, 9), pd.Timestamp("2020-03-09"), np.datetime64("2020-03-09", "ns")]
)
@pytest.mark.parametrize("unit, time", [("days", 14), ("weeks", 2), ("hours", 336), ("years", 14 / 365.25)])
def test_a_date_is_its_time(date, unit, time):
    model = sojourn.parse(TEXT.format(unit))
    assert list(sojourn.solve(model, until=date).table.t)[-1] == near(time)
    assert list(sojourn.solve(model, at=[date], add="date").table.date) == [pd.Timestamp("2020-03-09")]


def test_dates_on_the_command_line(cli):
    Path("m.epi").write_text(MODEL.text)
    table = cli("solve m.epi --at 2020-03-01,7.5 --add date --out x.xlsx --json").json["table"]
    assert (table["t"], table["date"]) == ([6, 7.5], ["2020-03-01T00:00:00", "2020-03-02T12:00:00"])
    assert pd.read_excel("x.xlsx").date[1] == pd.Timestamp("2020-03-02 12:00")
    swept = "sweep m.epi --vary start=2020-02-25:2020-02-29:3 --until 2020-03-05 --of final(X)"
    assert cli(swept + " --json").json["table"]["final(X)"] == near([18, 14, 10]) and "2020-02-27" in cli(swept).out
    assert cli("simulate m.epi --at 2020-02-26 --add date --json").json["mean"]["date"] == ["2020-02-26"]
    assert cli("sweep m.epi --vary k=1,2 --at 1 --add date --json").json["table"]["date"] == ["2020-02-25"] * 2
    sobol = cli("sobol m.epi --vary start=2020-02-24:2020-02-28 --until 2020-03-05 --of final(X) --json")
    assert sobol.json["mean"]["final(X)"] == near(16, 1e-3)
    assert "9 (2020-03-04)" in cli("solve m.epi --until 9 --of peak_time(X)").out
    assert "2020-02-26" in cli("simulate m.epi --at 2").out


def test_a_forecast_to_a_date():
    data = pd.DataFrame({"date": pd.date_range("2020-03-01", periods=4), "y": [3, 4, 2, 5]})
    table = sojourn.fit(MODEL, data, forecast="2020-03-10", add="date", draws=20, seed=0).table
    assert list(table.date) == list(pd.date_range("2020-03-01", "2020-03-10"))
    assert failure(sojourn.fit, MODEL, data, forecast="2020-03-04").code == "E350"


def test_dates_that_cannot_be_taken():
    assert (
        failure(sojourn.solve, "sir", until="2020-03-01").code == failure(sojourn.solve, "sir", at=1, add="date").code
    )
    assert failure(sojourn.solve, "sir", until="2020-03-01").code == "E110"
    assert "before the start" in failure(sojourn.solve, MODEL, at=["2020-01-01"]).message
    assert all("year-month-day" in failure(sojourn.solve, MODEL, until=x).message for x in ("1/3/2020", "2020-02-30"))


def test_a_models_own_date_comes_first():
    model = sojourn.parse(TEXT.format("days") + "define:\n date = 2 * t")
    assert list(sojourn.solve(model, at=4, add={"date": "date"}).table.date) == [8]


@pytest.mark.parametrize("until, time, label", [(200, 6, "Mar\n2020"), (9, 6, "1 Mar"), (2000, 312, "2021")])
def test_ticks_are_dates_at_their_times(until, time, label):
    ax = sojourn.solve(MODEL, until=until).plot().axes[-1]
    assert dict(zip(ax.get_xticks().tolist(), (x.get_text() for x in ax.get_xticklabels()), strict=True))[time] == label


def test_a_fitted_time_is_shown_as_a_date():
    model = sojourn.parse(
        TEXT.format("days").replace("start = 3", "start = 3 in [1, 9]").replace("[1, 9]\nf", "[1, 99]\nf")
    )
    data = pd.DataFrame({"t": range(1, 13), "y": [1] * 5 + [26] + [51] * 6})
    found = sojourn.fit(model, data, seed=0)
    assert found.estimates["start"].value == near(5.5, 1e-4)
    assert "2020-02-29 (2020-02-29 to 2020-02-29)" in repr(found)


def test_a_sweep_of_draws_gives_quantiles_and_does_not_warn_of_the_noise():
    text = (
        TEXT.format("days")
        .replace("start = 3", "start = 3\n  size = 5")
        .replace("Poisson(", "NegativeBinomial(size=size, mean=")
    )
    draws = pd.DataFrame({"k": np.arange(1.0, 201), "size": 5.0})
    found = sojourn.sweep(sojourn.parse(text), table=draws, vary={"start": [9]}, until=10, of="final(X)")
    assert "100 (5 to 195)" in repr(found) and not found.warnings
