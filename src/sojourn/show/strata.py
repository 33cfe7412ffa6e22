"""A model with too many strata to show one by one is shown by its totals."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn.model.model import Model
from sojourn.model.names import split_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_APART = 24  # compartments
MOST_TICKS = 10
NOTE = "Compartments are summed over their strata; --out and --json have each."


def is_summed(model: Model) -> bool:
    return bool(model.strata) and model.size > MOST_APART


def bare(names: tuple[str, ...]) -> list[str]:
    return list(dict.fromkeys(key.partition("[")[0] for key in names))


def shown_names(model: Model, names: tuple[str, ...]) -> list[str]:
    return bare(names) if is_summed(model) else [*names]


def first_strata(names: Sequence[str], room: int) -> list[int]:
    """The places of the names to list: all if there is room, and else the first stratum of each."""
    if len(names) <= room:
        return [*range(len(names))]
    return sorted({key.partition("[")[0]: k for k, key in reversed([*enumerate(names)])}.values())


class _Sum:
    """Of columns that may be read only cell by cell."""

    def __init__(self, columns: list[Any]) -> None:
        self._columns = columns

    def __len__(self) -> int:
        return len(self._columns[0])

    def __getitem__(self, row: int) -> float:
        return float(sum(np.nan if (cell := column[row]) is None else cell for column in self._columns))


def totals(model: Model, table: Mapping[str, Any]) -> Mapping[str, Any]:
    """The table with one column for each compartment, if it `is_summed`.

    A column that the user gave a compartment's bare name takes the place of its total.
    """
    if not is_summed(model):
        return table
    own, groups = set(model.flat_names), dict[str, list[Any]]()
    for key, column in table.items():
        groups.setdefault(key.partition("[")[0] if key in own else key, []).append(column)
    return {
        key: table[key] if key in table else sum(x) if isinstance(x[0], np.ndarray) else _Sum(x)
        for key, x in groups.items()
    }


def summed(model: Model, state: Mapping[str, float]) -> dict[str, float]:
    """As `totals`, for one state."""
    return {key: x[0] for key, x in totals(model, {key: [x] for key, x in state.items()}).items()}


def heat_maps(model: Model, table: Mapping[str, Any]) -> list[Callable[[Axes], None]]:
    """What draws the last infected compartment over time, for each of its strata, if the model `is_summed`."""
    if not is_summed(model) or len(table["t"]) < 2:
        return []
    compartment = bare(model.infected or model.names)[-1]
    return [
        functools.partial(_heat_map, table["t"], stratum, labels, values, compartment)
        for stratum, (labels, values) in _by_label(model, table, compartment).items()
    ]


def _by_label(model: Model, table: Mapping[str, Any], compartment: str) -> dict[str, tuple[list[str], Any]]:
    """For each stratum of a compartment: its labels, and its sum over the other strata, by label and row."""
    members = [key for key in model.flat_names if key.partition("[")[0] == compartment]
    values, found = np.array([table[key] for key in members]), {}
    for labels in zip(*(split_name(key)[1] for key in members), strict=True):
        order = {label: k for k, label in enumerate(dict.fromkeys(labels))}
        sums = np.zeros((len(order), values.shape[1]))
        np.add.at(sums, [order[label] for label in labels], values)
        holding = [key for key, known in model.strata if order.keys() <= {*known}]
        found[next((key for key in holding if key not in found), "stratum")] = [*order], sums
    return found


def _heat_map(times: Any, stratum: str, labels: list[str], values: Any, compartment: str, ax: Axes) -> None:
    from sojourn.show import style

    edges = np.concatenate([times[:1], (times[:-1] + times[1:]) / 2, times[-1:]])  # the rows may be unevenly spaced
    image = ax.pcolorfast(edges, np.arange(len(labels) + 1) - 0.5, values, cmap="magma_r")
    step = -(-len(labels) // MOST_TICKS)
    ticks = range(0, len(labels), step)
    ax.set_yticks(ticks, [style.literal(labels[k]) for k in ticks], fontsize="small")
    ax.set_ylabel(style.literal(stratum) + f" ({len(labels):,} rows,\none in {step:,} named)" * (step > 1))
    ax.grid(False)
    ax.figure.colorbar(image, cax=ax.inset_axes((1.02, 0, 0.025, 1)), label=f"sum of {style.symbol(compartment)}")
