"""Durations of measles.

Five Pearson types fitted to Hope Simpson's measles intervals, beside Greenhalgh and Day's (2017) fitted shapes.
"""

import io

import journal
import numpy as np
import pandas as pd

import sojourn

PAPER = {
    "pearson1": (0.23, 2.61),
    "pearson3": (2.1, 9.6),
    "pearson4": (0.1, 3.03),
    "pearson5": (0.66, 3.82),
    "pearson6": (4.13, 46.5),
}

data = pd.read_csv(io.StringIO(sojourn.examples("measles-intervals.csv")), comment="#")
result = sojourn.durations(data, counts="households", family=PAPER, method="least-squares")
lines = [f"{'skewness, kurtosis':<20}{'here':<14}paper"]
for fit in sorted(result.fits, key=lambda fit: fit.family):
    ours = f"{fit.arguments['skewness']:.2f}, {fit.arguments['kurtosis']:.2f}"
    lines.append(f"{fit.family:<20}{ours:<14}{', '.join(map(str, PAPER[fit.family]))}")
print("\n".join(lines))

figure = result.plot()
figure.set_size_inches(16, 4.4)
(densities, near), grid = figure.axes, figure.add_gridspec(1, 3)
densities.set_subplotspec(grid[0])
near.set_subplotspec(grid[1])
disc = figure.add_subplot(grid[2])

# The paper draws shapes from the part of this disc where kurtosis exceeds skewness^2 + 1.
(x, y), radius, squares = (0.39**2, 2.92), 9.49, np.linspace(0, 18, 2000)
top = y + np.sqrt(np.maximum(radius**2 - (squares - x) ** 2, 0))
disc.fill_between(squares, 0, squares + 1, color="#E6E6E6", lw=0)
disc.text(9, 4, "impossible", color="#8A8A8A", ha="center")
disc.fill_between(squares, squares + 1, top, where=top > squares + 1, color="#CFE4F3", lw=0, label="sampling disc")
disc.plot(squares, 3 + 1.5 * squares, color="#8A8A8A", lw=1)
for ours in (line for line in near.lines if line.get_label() in PAPER):
    skewness, kurtosis = PAPER[family := ours.get_label()]
    label = f"the paper's {family}" + f", at ({skewness**2:.1f}, {kurtosis})" * (kurtosis > 14)
    look = {"marker": ours.get_marker(), "color": ours.get_color(), "ls": "", "clip_on": kurtosis > 14}
    disc.plot(skewness**2, kurtosis, label=label, **look)
disc.set(xlabel="skewness²", ylabel="kurtosis", xlim=(0, 14), ylim=(0, 14))
disc.spines[["top", "right"]].set_visible(False)
disc.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))

journal.save(figure, "measles_durations", [densities, near, disc])
