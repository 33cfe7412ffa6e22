"""The case studies' scripts, on data in the same layout whose truth is known."""

import re
import runpy
import shutil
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


def test_the_forecasts_of_a_steady_rise(tmp_path, cli):
    """The page's commands run too."""
    root, days = Path(__file__).parents[1], np.arange(100)
    script, path = runpy.run_path(str(root / "studies" / "italy_forecasts.py")), tmp_path / "italy-covid.csv"
    dates = pd.date_range("2020-08-24 17:00", periods=len(days)).strftime("%Y-%m-%dT%H:%M:%S")
    means = 1000 * np.exp(0.02 * days) * np.where(days % 7, 1.05, 0.7)
    cases = np.random.default_rng(0).negative_binomial(200, 200 / (200 + means))
    pd.DataFrame({"data": dates, "nuovi_positivi": cases}).to_csv(path, index=False)

    table = script["forecasts"](path, script["ORIGINS"][1:2])
    scores = script["scores"](table)
    assert (scores["walk", "score"] < scores["no change", "score"]).all() and scores["walk", "in 95%"].mean() > 0.8
    assert script["figure_of"](table, script["published"](path)).axes
    shutil.copy(script["MODEL"], tmp_path)
    page = (root / "docs" / "italy.md").read_text("utf-8").replace("\\\n", " ")
    for line in re.findall(r"^sojourn (.*)", page, re.MULTILINE):
        assert cli(line.replace("studies/", "")).status == 0, line
