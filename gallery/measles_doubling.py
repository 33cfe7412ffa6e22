"""Period doubling.

A stronger season doubles the period of measles, again and again (after Aron and Schwartz, 1984).
"""

import journal
import numpy as np
from matplotlib.figure import Figure

import sojourn
from sojourn.show import style

STRENGTHS, YEARS = (0.03, 0.15, 0.255), 8

model, figure = sojourn.load("seasonal"), Figure(figsize=(11, 7), layout="constrained")
above, below = figure.subfigures(2, height_ratios=[3, 2])
diagram, courses = above.subplots(), below.subplots(1, 3, sharey=True)
sojourn.bifurcations(model, vary={"delta": (0, 0.27)}, y="I", log=True).plot(diagram)
for ax, delta in zip(courses, STRENGTHS, strict=True):
    # Of the stable cycles, the one with the shallowest troughs descends from the yearly one.
    stable = [cycle for cycle in sojourn.cycles(model.set(delta=delta)).cycles if cycle.stability == "stable"]
    cycle, years = max(stable, key=lambda cycle: cycle.min["I"]), np.linspace(0, YEARS, 2001)
    ax.semilogy(years, np.interp(years % cycle.period, cycle.orbit["t"], cycle.orbit["I"]), color=style.VERMILION)
    ax.set(title=rf"$\delta$ = {delta}: period {cycle.period:g}", xlabel="time (years)", xlim=(0, YEARS))
courses[0].set_ylabel("$I$")

journal.save(figure, "measles_doubling", [diagram, *courses])
