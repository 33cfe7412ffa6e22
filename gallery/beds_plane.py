"""The folds and Hopf points of `beds`, in the plane of the transmission rate and the number of beds."""

from pathlib import Path

import sojourn

figure = sojourn.bifurcations("beds", vary={"beta": (0.05, 1), "b": (0.1, 25)}).plot()

Path("out").mkdir(exist_ok=True)
figure.savefig("out/beds_plane.png", dpi=130)
