"""Five Pearson types fitted to Hope Simpson's measles intervals, beside Greenhalgh and Day's (2017) fitted shapes."""

import io
from pathlib import Path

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
figure.set_size_inches(10.5, 5.4)
figure.supxlabel("\n".join(lines), family="monospace", fontsize="small", multialignment="left")
Path("out").mkdir(exist_ok=True)
figure.savefig("out/measles_durations.png", dpi=130)
