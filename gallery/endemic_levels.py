"""The endemic level against the transmission rate, for four removal rates. Unstable states are dashed."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import sojourn

RATES = {"1": "#222222", "1 / (1 + 2 * x)": "#0072B2", "1 - x": "#D55E00", "exp(-2 * x)": "#009E73"}

figure = Figure(figsize=(9, 3.8), layout="constrained")
whole, near = figure.subplots(1, 2)
for rate, colour in RATES.items():
    model = sojourn.load("nonlinear-recovery").set({"K(x)": rate})
    table = sojourn.bifurcations(model, vary={"rho": (0.1, 10)}).table
    for _, branch in table[table.kind == "endemic"].groupby("branch"):
        stable = branch.stable.to_numpy(bool)
        for ax in (whole, near):
            ax.plot(branch.rho, np.where(stable, branch.I, np.nan), color=colour)
            ax.plot(branch.rho, np.where(stable, np.nan, branch.I), "--", color=colour)
    near.plot([], [], color=colour, label=f"K(x) = {rate}")
whole.set(xlabel="rho", ylabel="endemic I", xlim=(0, 10), ylim=(0, None), title="every branch")
near.set(xlabel="rho", xlim=(0, 10), ylim=(0, 0.13), title="the stable branches")
near.legend(frameon=False, loc="lower right")

Path("out").mkdir(exist_ok=True)
figure.savefig("out/endemic_levels.png", dpi=130)
