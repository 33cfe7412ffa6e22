"""Pair equations beside exact runs.

Seven ways to answer an epidemic on a network, each simulated and solved from the same rules.
"""

import journal
from matplotlib.colors import to_hex

import sojourn
from sojourn.show import style

MODELS = [
    "rewiring-to-susceptibles",
    "rewiring",
    "distancing",
    "quarantine",
    "quarantine-by-illness",
    "quarantine-ends",
    "isolation",
]

COLOURS = style.colours(["S", "I", "R", "X", "XS", "XI"])

figure, (*panels, key) = style.panels(2, 4, size=(14, 7), sharey=True)
for name, ax in zip(MODELS, panels, strict=True):
    sojourn.simulate(name, until=80, runs=40, seed=1).plot(ax=ax)
    # Each model picks colours for its own compartments, and here they must mean the same in every panel.
    shared = {own.lower(): COLOURS[x] for x, own in style.colours(sojourn.load(name).compartments).items()}
    for line in ax.lines:
        line.set_color(shared.get(to_hex(line.get_color()), line.get_color()))
    for band in ax.collections:
        band.set_color(shared.get(to_hex(band.get_facecolor()[0]), band.get_facecolor()[0]))
    ax.set_title(name, loc="left")
    ax.get_legend().remove()
handles, labels = panels[0].get_legend_handles_labels()
curves = [key.plot([], [], color=colour)[0] for colour in COLOURS.values()]
key.legend(curves + handles[-3:], [*map(style.symbol, COLOURS), *labels[-3:]], loc="center", frameon=False)
key.axis("off")

journal.save(figure, "closure_against_simulation", panels)
