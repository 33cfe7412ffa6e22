"""A recovery rate from cases.

The recovery rate that Reykjavik's cases imply under five Pearson durations, and the wave that each gives.
"""

import io

import journal
import pandas as pd
from matplotlib.figure import Figure

import sojourn

# Skewness and kurtosis as Greenhalgh and Day (2017) fit them. Type III lies exactly on the gamma's line.
SHAPES = {"I": (0.23, 2.61), "III": (2.1, 9.615), "IV": (0.1, 3.03), "V": (0.66, 3.82), "VI": (4.13, 46.5)}
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7"]

data = pd.read_csv(io.StringIO(sojourn.examples("reykjavik.csv")), comment="#")
figure = Figure(figsize=(13, 3.8), layout="constrained")
left, rates, waves = figure.subplots(1, 3, sharex=True)
for (name, (skewness, kurtosis)), colour in zip(SHAPES.items(), COLOURS, strict=True):
    duration = f"Pearson(mean=8, sd=2.26, skewness={skewness}, kurtosis={kurtosis})"
    table = sojourn.residual(data, duration=duration, between=(0, 457)).table
    left.plot(table.t, table.residual, color=colour, label=f"type {name}")
    rates.plot(table.t, table.rate, color=colour)
    run = sojourn.solve(sojourn.load("reykjavik").set(skewness=skewness, kurtosis=kurtosis), until=450).table
    waves.plot(run.t, run.I, color=colour)
cases = waves.twinx()
cases.plot(data.day, 2 * data.cases, "o", color="#222222", ms=3, label="cases a month (right)")
left.set(ylabel="mean time left (days)", xlim=(130, 450))
rates.set(ylabel="recovery rate (a day)")
waves.set(ylabel="infectious", ylim=(0, None))
cases.set(ylabel="cases a month", ylim=waves.get_ylim())
figure.supxlabel("days from 1 January 1924", size="medium")
figure.legend(frameon=False, loc="outside right center")

journal.save(figure, "reykjavik_rates", [left, rates, waves])
