"""Waves that burn out.

Power-law waves that all peak at 831 cases, over Reykjavik's measles of 1924 (Greenhalgh and Day, 2017).
"""

import io

import journal
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure

import sojourn

PEOPLE, PEAK_DAY = 24134, 302
SDS = {"sd = mean / √3": 8 / 3**0.5, "sd halfway": (8 / 3**0.5 + 8) / 2, "sd = mean: exponential": 8}
R0S = [1.335, 2, 3, 5, 10]

data = pd.read_csv(io.StringIO(sojourn.examples("reykjavik.csv")), comment="#")
figure = Figure(figsize=(12, 3.8), layout="constrained")
panels = figure.subplots(1, 3, sharey=True)
for ax, (title, sd) in zip(panels, SDS.items(), strict=True):
    cases = ax.twinx()  # a month's cases are no prevalence, though the paper sets one against the other
    cases.plot(data.day, 2 * data.cases, "o", color="#222222", ms=3, label="cases a month (right)")
    cases.set_ylim(0, 870)
    cases.tick_params(labelright=ax is panels[-1])
    for k, r0 in enumerate(R0S):
        run = sojourn.solve(sojourn.load("power-law").set(sd=sd, R0=r0), until=600, of="peak_time(I)")
        shift, colour = PEAK_DAY - run.of["peak_time(I)"], colormaps["viridis"](0.22 * k)
        ax.plot(run.table.t + shift, PEOPLE * run.table.I, color=colour, label=f"$R_0$ = {r0}")
        if "I" in run.emptied:
            ax.plot(run.emptied["I"] + shift, 0, "x", color=colour, clip_on=False)
    ax.set(title=title, xlabel="days from 1 January 1924", xlim=(130, 500), ylim=(0, 870))
panels[0].plot([], [], "x", color="#222222", label="burnout")
panels[0].set_ylabel("infectious")
cases.set_ylabel("cases a month")
figure.legend(
    handles=[*panels[0].get_legend_handles_labels()[0], *cases.lines], frameon=False, loc="outside right center"
)

journal.save(figure, "power_law_waves", panels)
