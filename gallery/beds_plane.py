"""Bifurcations in a plane.

The folds and Hopf points of `beds`, in the plane of the transmission rate and the number of beds.
"""

import journal

import sojourn

figure = sojourn.bifurcations("beds", vary={"beta": (0.05, 1), "b": (0.1, 25)}).plot()

journal.save(figure, "beds_plane")
