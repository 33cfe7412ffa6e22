"""A backward bifurcation.

With too few beds, an endemic state is stable where R0 is below 1, within an unstable cycle.
"""

import journal

import sojourn
from sojourn.show import style

figure, panels = style.panels(2, size=(7.6, 8))
sojourn.bifurcations("beds", vary={"beta": (0.15, 0.5)}, x="r0()").plot(panels[0])
sojourn.equilibria("beds").plot(panels[1])
panels[1].set_title(r"$\beta$ = 0.28")

journal.save(figure, "beds_diagram", panels)
