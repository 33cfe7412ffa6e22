"""Did the rate of leaving intensive care in Italy depend on how full it was? docs/intensive-care.md discusses it.

Usage: python studies/intensive_care.py dpc-covid19-ita-andamento-nazionale.csv [FROM,TO]
"""

import sys
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import sojourn

PERIOD = "2021-02-01,2022-06-30"
COLOURS = ("#8A8A8A", "#D55E00", "#009E73", "#0072B2", "#CC79A7", "#000000")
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
SPREAD = "\nparameters:\n  sd = 10  in [1, 60]"
STAY = SPREAD + "\n  stay = 12  in [2, 60]"
CANDIDATES = {
    "constant rate": "per capita 1 / stay\nparameters:\n  stay = 12  in [2, 60]",
    "rate follows occupancy": "per capita K(C)",
    "gamma stay": "after Gamma(mean=stay, sd=sd)" + STAY,
    "rate follows the date": "per capita K(t)",
    # The speed sets the scale, so the stay's mean is fixed.
    "gamma stay, speed follows occupancy": "after Gamma(mean=15, sd=sd) speed K(C)" + SPREAD,
    "gamma stay, speed follows the date": "after Gamma(mean=15, sd=sd) speed K(t)" + SPREAD,
}


def study(path, period=PERIOD, names=CANDIDATES):
    # Every seventh day, since admissions are reported with a weekly rhythm.
    weekly = pd.read_csv(path)[::7]
    fits = {}
    for name in names:
        model = sojourn.parse(MODEL.format(leaving=CANDIDATES[name]), files={"italy.csv": path})
        fits[name] = sojourn.fit(model, weekly, between=period, starts=4, seed=0)
    return fits


def figure_of(fits):
    figure = Figure(figsize=(11, 9.5), layout="constrained")
    names = [name for name, fit in fits.items() if fit.functions]
    panels = figure.subplot_mosaic([["fits", "fits"], *zip(names[::2], names[1::2], strict=True)])
    for (name, fit), colour in zip(fits.items(), COLOURS, strict=False):
        panels["fits"].semilogy(
            fit.table.t, fit.table.terapia_intensiva_fit, color=colour, label=f"{name}: AIC {fit.aic:.0f}"
        )
        for curve in fit.functions.values():
            panels[name].fill_between(curve.x, curve.low, curve.high, color=colour, alpha=0.2, lw=0)
            panels[name].plot(curve.x, curve.value, color=colour)
            across = "days from 3 December 2020" if "date" in name else "patients in intensive care"
            up = "speed of a 15-day stay" if "speed" in name else "rate of leaving (1/day)"
            panels[name].set(title=name, xlabel=across, ylabel=up, ylim=(0, None))
    panels["fits"].plot(fit.table.t, fit.table.terapia_intensiva, "ko", ms=3, label="reported")
    panels["fits"].set(xlabel="days from 3 December 2020", ylabel="patients in intensive care")
    panels["fits"].legend(frameon=False, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    return figure


if __name__ == "__main__":
    fits = study(*sys.argv[1:])
    for name, fit in fits.items():
        print(f"\n== {name}\n{fit}")
    Path("out").mkdir(exist_ok=True)
    figure_of(fits).savefig("out/intensive-care.png", dpi=90)
