"""Fitted durations, for a person."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from sojourn.inference.durations import Durations
from sojourn.inference.durations.families import borders
from sojourn.inference.durations.result import Fit
from sojourn.show.text import inline, interval, table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_CURVES = 5
MOST_BARS = 60
_ROUNDED = {
    "nearest": "rounded to whole numbers",
    "down": "rounded down",
    "up": "rounded up",
    "none": "taken as exact",
    "dates": "in days between two dates",
}
CURVE_POINTS = 600
QUANTILES = 20_000  # from which a fit's skewness and kurtosis are integrated


def describe(result: Durations) -> str:
    columns = dict(result._columns())
    del columns["distribution"]
    if result.method != "least-squares":
        del columns["squares"]
    censored = f", {result.censored:,.0f} censored" if result.censored else ""
    lines = [
        f"{result.observations:,.0f} durations, {_ROUNDED[result.rounding]}{censored}"
        + ", truncated" * bool(result._sample.windows),
        inline(result.moments, 4),
        "",
        table(columns, rows=None),
    ]
    for reason in dict.fromkeys(result.skipped.values()):
        lines.append(f"not fitted, as {reason}: {', '.join(k for k, why in result.skipped.items() if why == reason)}")
    if bounded := [fit for fit in result.fits if fit.intervals]:
        lines += [
            "",
            "95% intervals:",
            table({"family": [x.family for x in bounded]} | _intervals(bounded), None, width=None),
        ]
    use, word = (", not cut off at 0", "") if result._sample.signed else (", to paste into a flow", "after ")
    return "\n".join(
        [*lines, "", f"Best by {result.method.replace('-', ' ')}{use}:", f"  {word}{result.fits[0].distribution}"]
    )


def _intervals(fits: list[Fit]) -> dict[str, list[str]]:
    ends = [{**(x.intervals or {}), "mean": x.mean_interval, "sd": x.sd_interval} for x in fits]
    keys = dict.fromkeys(["mean", "sd", *(key for x in ends for key in x)])
    return {key: [interval(found) if (found := x.get(key)) else "" for x in ends] for key in keys}


def draw(result: Durations, ax: Axes | None = None) -> Figure:
    """The best fits over the data, and the plane of shapes. On `ax`, the first alone."""
    from sojourn.show import style

    if ax is None:
        figure, (ax, plane) = style.panels(1, 2, size=(10.5, 4.2))
        _plane(result, plane)
    else:
        figure, ax = style.axes(ax)
    sample = result._sample
    last = max(sample.high[sample.ended].max(), sample.values[-1])
    first = sample.low[0] - 0.15 * (last - sample.low[0]) if sample.signed else 0
    ages = np.linspace(first, last + 0.15 * (last - first), CURVE_POINTS)[1:]
    if result.censored:
        steps = [first, *sample.middles[sample.ended], sample.middles[-1]]
        ax.step(steps, [*sample.left, sample.left[-1]], where="post", color=style.GREY, label="data (Kaplan-Meier)")
    else:
        heights, edges = np.histogram(sample.middles, _edges(result), weights=sample.counts, density=True)
        ax.stairs(heights, edges, fill=True, color="#D5D5D5", label="data")
        ax.set_ylim(0, 1.3 * heights.max())
    for fit, colour, dashes in zip(result.fits[:MOST_CURVES], style.PALETTE, 2 * style.DASHES, strict=False):
        curve = result._curves[fit.family]
        ax.plot(ages, (curve.survival if result.censored else curve.density)(ages), dashes, c=colour, label=fit.family)
    if sample.windows:
        best = result.fits[0].family
        shares = sample.listed(result._curves[best], edges)
        shares[0] *= edges[0] != 0  # the bar of 0 days is cut off there
        ax.stairs(np.diff(shares) / np.diff(edges), edges, color=style.BLACK, label=f"{best}, as it would be listed")
    ax.set(xlabel=style.literal(result._heading), ylabel="survival function" if result.censored else "density")
    ax.set_xlim(first, ages[-1])
    style.legend(ax)
    return figure


def _edges(result: Durations) -> list[float]:
    sample = result._sample
    low, high = sample.low[0], sample.high[-1]
    if sample.rounding == "none":
        return list(np.linspace(low, high, min(int(2 * result.observations ** (1 / 3)) + 2, MOST_BARS)))
    width = np.ceil((high - low) / MOST_BARS)
    return list(np.maximum(np.arange(sample.high[0] - 1, high + width, width), min(low, 0)))


def _plane(result: Durations, ax: Axes) -> None:
    """Pearson's diagram, with each fit at the shape that it has as a duration."""
    from sojourn.show import style

    data = result.moments["skewness"] ** 2, result.moments["kurtosis"]
    shares = (np.arange(QUANTILES) + 0.5) / QUANTILES
    shapes = {}
    for fit in result.fits[:MOST_CURVES]:
        # Quantiles that crowd towards the far tail, where the fourth moment lies.
        z = (result._curves[fit.family].age_at(shares**12) - fit.mean) / fit.sd
        shapes[fit.family] = np.average(z**3, weights=shares**11) ** 2, np.average(z**4, weights=shares**11)
    right = 1.3 * max(data[0], 0.8, *(min(x, 4 * data[0] + 4) for x, _ in shapes.values()))
    top = max(1.2 * max(data[1], *(min(y, 4 * data[1]) for _, y in shapes.values())), 4 + 2.2 * right)
    squares = np.linspace(0, right, 200)
    least, third, fifth = np.minimum([borders(x) for x in np.sqrt(squares)], 2 * top).T
    ax.fill_between(squares, 0, least, color="#E6E6E6", lw=0)
    ax.plot(squares, third, color=style.GREY, lw=1, label="type III (gamma)")
    ax.plot(squares, fifth, "--", color=style.GREY, lw=1, label="type V")
    k = 150
    heights = {"impossible": least[k] / 2, "I": (least[k] + third[k]) / 2, "VI": (third[k] + min(fifth[k], top)) / 2}
    for name, height in heights.items():
        ax.text(squares[k], height, name, color=style.GREY, ha="center", va="center")
    ax.text(squares[15], (fifth[15] + top) / 2, "IV", color=style.GREY)
    for (name, shape), colour, marker in zip(shapes.items(), style.PALETTE, "os^Dv", strict=False):
        label = name + " (off the scale)" * bool(shape[0] > right or shape[1] > top)
        ax.plot(*np.minimum(shape, (right, top)), marker, color=colour, mfc="none", mew=1.5, label=label, clip_on=False)
    ax.plot(*data, "*", color=style.BLACK, ms=11, label="data, as recorded")
    ax.set(xlabel="skewness²", ylabel="kurtosis", xlim=(0, right), ylim=(0, top))
    style.legend(ax)
