"""The case study's script, on data in the same layout whose truth is known."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd

import sojourn


def test_a_gamma_stay_is_told_from_a_rate_that_follows_occupancy(tmp_path):
    script = runpy.run_path(str(Path(__file__).parents[1] / "studies" / "intensive_care.py"))
    days, path = np.arange(141), tmp_path / "italy.csv"
    dates = pd.date_range("2020-12-03 17:00", periods=len(days)).strftime("%Y-%m-%dT%H:%M:%S")
    data = pd.DataFrame({"data": dates, "ingressi_terapia_intensiva": np.round(200 + 150 * np.sin(days / 12))})
    truth = sojourn.parse(script["MODEL"].format(leaving="after Gamma(mean=15, sd=9)"), files={"italy.csv": data})
    noise = np.exp(np.random.default_rng(0).normal(0, 0.01, len(days)))
    data.assign(terapia_intensiva=np.round(sojourn.solve(truth, at=days).table.C * noise)).to_csv(path, index=False)

    fits = script["study"](path, "2020-12-20,2021-04-20", [x for x in script["CANDIDATES"] if "speed" not in x])
    assert min(fits, key=lambda name: fits[name].aic) == "gamma stay"
    assert abs(fits["gamma stay"].estimates["sd"].value - 9) < 0.5
    assert script["figure_of"](fits).axes
