"""A ranking of models, for a person."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sojourn.inference.compare import Comparison
from sojourn.show.text import counted, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def describe(result: Comparison) -> str:
    models, stochastic = result.models, result.models[0].log_likelihood_error is not None
    columns = {
        "model": [x.name for x in models],
        "parameters": [round(x.parameters, 1) * 1.0 for x in models],
        "log-likelihood": [x.log_likelihood for x in models],
        **({"its error": [float(f"{x.log_likelihood_error:.2g}") for x in models]} if stochastic else {}),
        "AIC": [x.aic for x in models],
        "above the best": [round(x.aic - models[0].aic, 2) for x in models],
        "weight": [float(f"{x.weight:.4g}") for x in models],
    }
    return f"On {counted(result.observations, 'observation')}, best first:\n{table(columns, rows=None, width=None)}"


def draw(result: Comparison, ax: Axes | None = None) -> Figure:
    from sojourn.show import style

    models = result.models
    figure, ax = style.axes(ax, size=(6.4, 1.3 + 0.45 * len(models)))
    bars = ax.barh(range(len(models)), [x.aic - models[0].aic for x in models], color=style.BLUE, height=0.6)
    ax.bar_label(bars, [f"weight {x.weight:.2g}" for x in models], padding=4, fontsize="small")
    ax.set_yticks(range(len(models)), [style.literal(x.name) for x in models])
    ax.invert_yaxis()
    ax.margins(x=0.25)
    ax.set_xlabel("AIC above the best model")
    return figure
