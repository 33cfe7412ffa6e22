"""Nonlinear incidence and recovery.

Five runs of the general SIR model (after Liu, Jin and Ma, 2019).
"""

import journal
from matplotlib.figure import Figure

import sojourn

QUADRATIC, FALLING = "1 + 0.001 * x + 0.001 * x^2", "0.5 + 0.5 / (1 + x)"
RUNS = [
    (1, "1 + x", "1"),
    (1, QUADRATIC, "1"),
    (1, "100 + exp(-x)", "1"),
    (0.01, "1", FALLING),
    (0.01, QUADRATIC, FALLING),
]
PRINTED = {QUADRATIC: "1 + 0.001 I + 0.001 I^2", FALLING: "0.5 + 0.5 / (1 + I)"}
PRINTED |= {"1": "1", "1 + x": "1 + I", "100 + exp(-x)": "100 + e^{-I}"}

figure = Figure(figsize=(12, 7), layout="constrained")
*panels, spare = figure.subplots(2, 3).flat
spare.remove()
for panel, (beta, phi, r) in zip(panels, RUNS, strict=True):
    model = sojourn.load("general-sir").set({"phi(x)": phi, "r(x)": r}, beta=beta)
    sojourn.solve(model, until=6).plot(panel)
    title = f"$\\beta = {beta}$, $r = {PRINTED[r]}$\n$\\phi = {PRINTED[phi]}$"
    panel.set_title(title, loc="left", fontsize="medium")

journal.save(figure, "general_sir_runs", panels)
