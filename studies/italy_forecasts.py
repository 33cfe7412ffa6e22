"""Forecasts of Italy's daily cases from 20 dates, beside a forecast of no change. docs/italy.md discusses them.

Usage: python studies/italy_forecasts.py dpc-covid19-ita-andamento-nazionale.csv
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

import sojourn

MODEL = Path(__file__).with_name("italy.epi")
ORIGINS = pd.date_range("2020-10-11", periods=20, freq="14D")
DAYS = 28


def published(path):
    table = pd.read_csv(path)
    return pd.Series(table["nuovi_positivi"].to_numpy(), pd.to_datetime(table["data"]).dt.normalize())["2020-08-31":]


def no_change(past, horizon, levels):
    """The last count on that day of the week, with the spread of the past changes over as long, up or down."""
    lag = 7 * -(-horizon // 7)
    changes = np.log(past.to_numpy()[lag:] / past.to_numpy()[:-lag])
    return past.iloc[horizon - lag - 1] * np.exp(np.quantile([*changes, *-changes], levels))


def forecasts(path, origins=ORIGINS):
    """A row for each origin, horizon and quantile, with the two forecasts and what was then seen."""
    cases, parts = published(path), []
    for origin in origins:
        period, columns = ("2020-08-31", str(origin.date())), {"cases": "nuovi_positivi"}
        fit = sojourn.fit(MODEL, path, column=columns, between=period, bayes=True, forecast=DAYS, seed=0)
        table = fit.quantiles.rename(columns={"value": "walk", "output_type_id": "level"})
        table["no change"] = np.concatenate(
            [no_change(cases[:origin], horizon, x["level"]) for horizon, x in table.groupby("horizon")]
        )
        parts.append(table.assign(seen=cases[table["target_end_date"]].to_numpy(), converged=fit.converged))
    return pd.concat(parts, ignore_index=True)


def scores(table):
    """By week ahead. The score of a logarithm gives a small wave as much weight as a large one."""
    weeks, found = (table["horizon"] - 1) // 7 + 1, {}

    def interval_score(quantile, seen):
        return (2 * ((seen <= quantile) - table["level"]) * (quantile - seen)).groupby(weeks).mean()

    for key in ("walk", "no change"):
        below = (table[key] <= table["seen"]).groupby([weeks, table["level"]]).mean().unstack()
        found[key, "score"] = interval_score(table[key], table["seen"])
        found[key, "of logs"] = interval_score(np.log1p(table[key]), np.log1p(table["seen"]))
        found[key, "in 50%"], found[key, "in 95%"] = below[0.25] - below[0.75], below[0.025] - below[0.975]
    return pd.DataFrame(found).rename_axis("week")


def figure_of(table, cases):
    """Means over each week ahead, which hide the days of the week."""
    figure = Figure(figsize=(9, 4), layout="constrained")
    ax = figure.subplots()
    shown = cases.rolling(7, center=True).mean()[: table["target_end_date"].max()]
    ax.plot(shown, color="#222222", lw=1.2, label="published")
    for k, (_, own) in enumerate(table.groupby("origin_date")):
        by_level = own.pivot(index="target_end_date", columns="level", values="walk").rolling(7, center=True).mean()
        band = ax.fill_between(by_level.index, by_level[0.025], by_level[0.975], color="#0072B2", alpha=0.15, lw=0)
        (line,) = ax.plot(by_level[0.5], color="#0072B2")
        if not k:
            band.set_label("95% band")
            line.set_label("median of a forecast")
    ax.set(yscale="log", ylabel="daily cases, mean of seven days")
    ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False)
    return figure


if __name__ == "__main__":
    made = forecasts(sys.argv[1])
    print(scores(made).round(3).to_string())
    print(f"{made.groupby('origin_date')['converged'].all().sum()} of {len(ORIGINS)} fits converged")
    Path("out").mkdir(exist_ok=True)
    figure_of(made, published(sys.argv[1])).savefig("out/italy-forecasts.png", dpi=110)
