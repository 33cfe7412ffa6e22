"""Seven ways to answer an epidemic on a network: exact runs beside the pair equations of the same rules."""

from pathlib import Path

import matplotlib.pyplot as plt

import sojourn

MODELS = [
    "rewiring-to-susceptibles",
    "rewiring",
    "distancing",
    "quarantine",
    "quarantine-by-illness",
    "quarantine-ends",
    "isolation",
]

figure, axes = plt.subplots(2, 4, figsize=(14, 7), sharey=True, layout="constrained")
for name, ax in zip(MODELS, axes.flat, strict=False):
    sojourn.simulate(name, until=80, runs=40, seed=1).plot(ax=ax)
    ax.set_title(name, loc="left")
    handles, labels = ax.get_legend_handles_labels()
    ax.legend(handles[:-3], labels[:-3], ncols=5, loc="upper right", frameon=False, handlelength=1, columnspacing=0.8)
    ax.set_ylim(-200, 11_200)
axes.flat[-1].axis("off")
axes.flat[-1].legend(handles[-3:], labels[-3:], loc="center", frameon=False)

Path("out").mkdir(exist_ok=True)
figure.savefig("out/closure_against_simulation.png", dpi=130)
