"""Which moment matters.

First-order indices of the four moments for Reykjavik's wave, beside those of Greenhalgh and Day (2017).
"""

import journal
import numpy as np
from matplotlib.figure import Figure

import sojourn

SUMMARIES = {"size": "peak(I)", "time": "peak_time(I)", "both": "sqrt((831 - peak(I))^2 + (302 - peak_time(I))^2)"}
PAPER = {
    "size": [0.013, 0.013, 0.244, 0.071],
    "time": [0.008, 0.006, 0.287, 0.091],
    "both": [0.066, 0.019, 0.241, 0.138],
}
DISC = ["kurtosis > skewness^2 + 1", "(skewness^2 - 0.39^2)^2 + (kurtosis - 2.92)^2 < 9.49^2"]
SHAPES = {"skewness": (0, 3.11), "kurtosis": (1, 12.41)}

figure = Figure(figsize=(11, 3.6), layout="constrained")
panels = dict(zip(SUMMARIES, figure.subplots(1, 3, sharey=True), strict=True))
places = np.arange(4)
for name, ax in panels.items():
    ax.bar(places - 0.27, PAPER[name], 0.27, color="#8A8A8A", label="paper")
    ax.set(title=name, xticks=places, xticklabels=["mean", "sd", *SHAPES], ylim=(0, 1))
# The paper gives no ranges for the mean and the sd, so here are two.
for k, (share, colour) in enumerate([(0.05, "#0072B2"), (0.001, "#E69F00")]):
    vary = {key: (value * (1 - share), value * (1 + share)) for key, value in {"mean": 8, "sd": 2.26}.items()}
    study = sojourn.sobol("reykjavik", vary=vary | SHAPES, given=DISC, of=SUMMARIES.values(), until=365, seed=0)
    for name, ax in panels.items():
        firsts = [index.first for index in study.indices[SUMMARIES[name]].values()]
        ax.bar(places + 0.27 * k, firsts, 0.27, color=colour, label=f"mean and sd within {100 * share:g}%")
        print(f"{name}, within {100 * share:g}%:", *(f"{value:.3f}" for value in firsts), "; paper:", *PAPER[name])
panels["size"].set_ylabel("first-order index")
figure.legend(*panels["size"].get_legend_handles_labels(), frameon=False, loc="outside upper center", ncols=3)

journal.save(figure, "reykjavik_indices", panels.values())
