"""Endemic levels.

The endemic level against the transmission rate, for four removal rates. Unstable states are dashed.
"""

import journal
import numpy as np
from matplotlib.figure import Figure

import sojourn

RATES = {
    "1": ("1", "#222222"),
    "1 / (1 + 2 * x)": ("1 / (1 + 2I)", "#0072B2"),
    "1 - x": ("1 - I", "#D55E00"),
    "exp(-2 * x)": ("e^{-2I}", "#009E73"),
}

figure = Figure(figsize=(9, 3.8), layout="constrained")
whole, near = figure.subplots(1, 2)
for rate, (printed, colour) in RATES.items():
    model = sojourn.load("nonlinear-recovery").set({"K(x)": rate})
    table = sojourn.bifurcations(model, vary={"rho": (0.1, 10)}).table
    for _, branch in table[table.kind == "endemic"].groupby("branch"):
        # K includes death. Where it falls below the death rate, S and I add up to more than everyone.
        stable, possible = branch.stable.to_numpy(bool), branch.S + branch.I <= 1
        for ax in (whole, near):
            ax.plot(branch.rho, np.where(possible & stable, branch.I, np.nan), color=colour)
            ax.plot(branch.rho, np.where(possible & ~stable, branch.I, np.nan), "--", color=colour)
    near.plot([], [], color=colour, label=f"$K = {printed}$")
whole.set(xlabel=r"$\rho$", ylabel="endemic $I$", xlim=(0, 10), ylim=(0, 1), title=r"every branch with $S + I \leq 1$")
near.set(xlabel=r"$\rho$", xlim=(0, 10), ylim=(0, 0.13), title="the stable branches")
near.legend(frameon=False, loc="lower right")

journal.save(figure, "endemic_levels", [whole, near])
