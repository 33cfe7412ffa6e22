"""Did the rate of leaving intensive care in Italy depend on how full it was? docs/intensive-care.md discusses it.

Usage: python studies/intensive_care.py dpc-covid19-ita-andamento-nazionale.csv [FROM,TO]
"""

import sys
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import sojourn

PERIOD = "2021-02-01,2022-06-30"
MODEL = """
compartments: C
time: days from 2020-12-03
parameters:
  noise = 0.05  in [0.001, 1]
define:
  K(x) = unknown
initial:
  C = 3597
flows:
  admission: -> C  total series("italy.csv", "ingressi_terapia_intensiva")
  leaving:   C ->  {leaving}
observe:
  terapia_intensiva ~ LogNormal(median=C, sdlog=noise)
"""
STAY = "\nparameters:\n  stay = 12  in [2, 60]\n  sd = 10  in [1, 60]"
CANDIDATES = {
    "constant rate": "per capita 1 / stay\nparameters:\n  stay = 12  in [2, 60]",
    "rate follows occupancy": "per capita K(C)",
    "gamma stay": "after Gamma(mean=stay, sd=sd)" + STAY,
    "rate follows the date": "per capita K(t)",
}


def study(path, period=PERIOD):
    # Every seventh day, since admissions are reported with a weekly rhythm.
    weekly = pd.read_csv(path)[::7]
    fits = {}
    for name, leaving in CANDIDATES.items():
        model = sojourn.parse(MODEL.format(leaving=leaving), files={"italy.csv": path})
        fits[name] = sojourn.fit(model, weekly, between=period, starts=4, seed=0)
    return fits


def figure_of(fits):
    figure = Figure(figsize=(11, 7), layout="constrained")
    panels = figure.subplot_mosaic([["fits", "fits"], ["rate follows occupancy", "rate follows the date"]])
    for (name, fit), colour in zip(fits.items(), ("#8A8A8A", "#D55E00", "#009E73", "#0072B2"), strict=True):
        panels["fits"].semilogy(
            fit.table.t, fit.table.terapia_intensiva_fit, color=colour, label=f"{name}: AIC {fit.aic:.0f}"
        )
        for curve in fit.functions.values():
            panels[name].fill_between(curve.x, curve.low, curve.high, color=colour, alpha=0.2, lw=0)
            panels[name].plot(curve.x, curve.value, color=colour)
            panels[name].set(title=name, ylabel="rate of leaving (1/day)", ylim=(0, None))
    panels["fits"].plot(fit.table.t, fit.table.terapia_intensiva, "ko", ms=3, label="reported")
    panels["fits"].set(xlabel="days from 3 December 2020", ylabel="patients in intensive care")
    panels["fits"].legend(frameon=False)
    panels["rate follows occupancy"].set(xlabel="patients in intensive care")
    panels["rate follows the date"].set(xlabel="days from 3 December 2020")
    return figure


if __name__ == "__main__":
    fits = study(*sys.argv[1:])
    for name, fit in fits.items():
        print(f"\n== {name}\n{fit}")
    Path("out").mkdir(exist_ok=True)
    figure_of(fits).savefig("out/intensive-care.png", dpi=90)
