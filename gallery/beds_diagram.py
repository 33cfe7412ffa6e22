"""With too few beds, an endemic state is stable where R0 is below 1."""

from pathlib import Path

import sojourn

figure = sojourn.bifurcations("beds", vary={"beta": (0.15, 0.5)}).plot()

Path("out").mkdir(exist_ok=True)
figure.savefig("out/beds_diagram.png", dpi=130)
