"""The work-precision plot of W1, W1r and W1x on one core: each tool's fastest setting for each error."""

import math
import timeit

from matplotlib.figure import Figure
from sweeps import RUNS, SLOW_TOOLS, TOOLS, WORKLOADS, reference, scaled, tried

COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7")


def frontier(workload, tool, settings, exact):
    points = []
    for _, job, error in tried(workload, settings, exact):
        if 0 < error < 0.1:
            seconds = min(timeit.repeat(job, number=1, repeat=1 if tool in SLOW_TOOLS else 4))
            points.append((error, scaled(tool, seconds) / RUNS * 1e6))
    kept, fastest = [], math.inf
    for error, microseconds in sorted(points):
        if microseconds < fastest:
            kept.append((error, fastest := microseconds))
    return kept


def draw(path):
    figure = Figure(figsize=(11, 4), layout="constrained")
    panels = figure.subplots(1, len(WORKLOADS), sharey=True)
    for workload, panel in zip(WORKLOADS, panels, strict=True):
        exact = reference(workload)
        for (tool, settings), colour in zip((TOOLS | SLOW_TOOLS).items(), COLOURS, strict=True):
            points = frontier(workload, tool, settings(workload, 1), exact)
            panel.loglog(*zip(*points, strict=True), "o-", color=colour, ms=4, label=tool)
        panel.axvline(1e-6 if workload.relative else 1e-9, color="grey", ls=":")
        panel.set(title=workload.name, xlabel=f"largest {'relative' if workload.relative else 'absolute'} error")
        panel.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("microseconds for a run")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=90)
