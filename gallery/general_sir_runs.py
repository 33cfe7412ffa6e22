"""Five runs of SIR with nonlinear incidence and recovery (after Liu, Jin and Ma, 2019)."""

from pathlib import Path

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

figure = Figure(figsize=(12, 7), layout="constrained")
*panels, spare = figure.subplots(2, 3).flat
spare.remove()
for panel, (beta, phi, r) in zip(panels, RUNS, strict=True):
    model = sojourn.load("general-sir").set({"phi(x)": phi, "r(x)": r}, beta=beta)
    sojourn.solve(model, until=6).plot(panel)
    panel.set_title(f"beta = {beta}, r(x) = {r}\nphi(x) = {phi}", loc="left", fontsize="medium")

Path("out").mkdir(exist_ok=True)
figure.savefig("out/general_sir_runs.png", dpi=110)
