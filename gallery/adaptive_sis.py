"""SIS with rewiring.

Its fold and Hopf point (Gross, D'Lima and Blasius, 2006), with exact runs for comparison.
"""

import journal

import sojourn

model = sojourn.load("adaptive-sis")
figure = sojourn.bifurcations(model, vary={"p": (0.001, 0.024)}, cycles=False).plot()
rates = [0.002, 0.004, 0.006, 0.009, 0.013, 0.018, 0.023]
ends = [sojourn.simulate(model.set(p=p, N=3000), at=4000, runs=2, seed=1).mean.I[0] / 3000 for p in rates]
ax = figure.axes[0]
ax.plot(rates, [share * model.parameters["N"] for share in ends], "kx", label="exact runs, from 90% infected")
ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))

journal.save(figure, "adaptive_sis")
