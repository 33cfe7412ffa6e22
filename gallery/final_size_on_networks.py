"""Final sizes on networks.

The share ever infected, over the rates of rewiring and of quarantine, from the pair equations.
"""

import journal
import matplotlib.pyplot as plt
import numpy as np

import sojourn

SIZE = "final(cumulative(infection)) / N"
w, kappa = np.linspace(0, 0.4, 41), np.linspace(0, 0.4, 41)

figure, axes = plt.subplots(1, 3, figsize=(12, 4), sharey=True, layout="constrained")
for name, ax in zip(["distancing", "quarantine-ends", "isolation"], axes, strict=True):
    sizes = sojourn.sweep(name, until=3000, vary={"kappa": kappa, "w": w}, of=SIZE).table[SIZE]
    shades = ax.contourf(w, kappa, sizes.to_numpy().reshape(len(kappa), len(w)), levels=np.linspace(0, 1, 11))
    ax.set_title(name, loc="left")
    ax.set_xlabel("rewiring, $w$ (per day)")
axes[0].set_ylabel(r"cutting or quarantine, $\kappa$ (per day)")
axes[2].plot([0, 0.35], [0.35, 0], "w--", label=r"threshold: $w + \kappa = \beta (\mu - 1) - \gamma$")
axes[2].legend(frameon=False, labelcolor="white", loc="upper right", fontsize="small")
figure.colorbar(shades, ax=axes, label="share infected after the start")

journal.save(figure, "final_size_on_networks", axes)
