"""Cohorts.

How long people stay infectious when recovery follows a power of prevalence (after Champredon, 2016).
"""

import journal
import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

import sojourn

model, entries = sojourn.load("cohorts"), np.arange(0, 101, 2)
plain = sojourn.solve(model.set(c=0), until=150).table
figure = Figure(figsize=(11, 10), layout="constrained")
panels = figure.subplots(4, 3)
for (left, middle, right), power in zip(panels, (0, 0.5, 1, 2), strict=True):
    run = sojourn.solve(model.set(c=power), until=150).table
    cohorts = sojourn.cohort(model.set(c=power), "I", enter=entries, at=np.arange(61)).cohorts
    left.plot(run.t, run.I, color="#D55E00", label="$K = 1$" if power == 0 else f"$K = I^{{{power}}}$")
    left.plot(plain.t, plain.I, "k--", lw=1, label="plain SIR")
    left.set(ylabel="prevalence", ylim=(0, 1))
    left.legend(frameon=False)
    for cohort, colour in zip(cohorts[:21:5], colormaps["viridis"](np.linspace(0, 0.9, 5)), strict=True):
        middle.semilogy(
            cohort.table.age, cohort.table.survival, color=colour, label=f"infected on day {cohort.enter:g}"
        )
    middle.set(ylabel="share still infectious", ylim=(1e-3, 1.2))
    right.plot(entries, [cohort.mean for cohort in cohorts], color="#0072B2")
    right.set(ylabel="mean period (days)", ylim=(0, 1.15 * max(cohort.mean for cohort in cohorts)))
panels[0, 1].legend(frameon=False)
for panel, label in zip(panels[-1], ("time (days)", "days since infection", "day of infection"), strict=True):
    panel.set_xlabel(label)

journal.save(figure, "cohort_panels", panels.flat)
