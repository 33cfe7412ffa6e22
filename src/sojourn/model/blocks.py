"""NumPy arrays with named axes: the values of expressions over strata. Their items are numbers, or flat expressions."""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.model.axes import Axes, Axis, Band, Place


class Block:
    """Immutable, and equal to another with the same axes and items. Its own `axes` are sorted."""

    def __init__(self, items: Any, axes: Sequence[Axis]) -> None:
        order = sorted(range(len(axes)), key=axes.__getitem__)
        self.items: NDArray[Any] = np.asarray(items).reshape([axis.size for axis in axes]).transpose(order)
        self.axes: Axes = tuple(axes[k] for k in order)

    @cached_property
    def _key(self) -> tuple[Axes, bytes]:
        return self.axes, hashlib.sha256(np.ascontiguousarray(self.items).data).digest()

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Block) and self._key == other._key


def axes_of(*values: Any) -> Axes:
    return tuple(sorted({axis for value in values if isinstance(value, Block) for axis in value.axes}))


def aligned(value: Any, axes: Sequence[Axis]) -> Any:
    """Ready to broadcast over these axes, in their order."""
    if not isinstance(value, Block):
        return value
    order = [value.axes.index(axis) for axis in axes if axis in value.axes]
    return value.items.transpose(order)[tuple(slice(None) if axis in value.axes else None for axis in axes)]


def spread(value: Any, axes: Sequence[Axis]) -> NDArray[Any]:
    """The item of each element over these axes, in a row."""
    return np.broadcast_to(aligned(value, axes), [axis.size for axis in axes]).ravel()


def block_or_item(items: Any, axes: Sequence[Axis]) -> Any:
    return Block(items, axes) if axes else np.asarray(items).item()


def mapped(function: Callable[..., Any], *values: Any) -> Any:
    """`function` takes arrays and broadcasts."""
    axes = axes_of(*values)
    with np.errstate(all="ignore"):
        items = function(*(aligned(value, axes) for value in values))
    return block_or_item(np.broadcast_to(items, [axis.size for axis in axes]), axes)


def positions(axis: Axis) -> Block:
    return Block(np.arange(axis.size), [axis])


def gathered(value: Any, place: Place) -> Any:
    if not isinstance(value, Block):
        return value
    moved = {index.axis: index for index in place}

    def along(axis: Axis) -> Any:
        _, by, offset = moved.get(axis, (axis, axis, 0))
        return offset if by is None else Block(np.clip(np.arange(by.size) + offset, 0, axis.size - 1), [by])

    return mapped(lambda *indices: value.items[indices], *map(along, value.axes))


def masked(band: Band) -> Any:
    def within(position: Any, other: Any) -> Any:
        return ((band.low <= position - other) & (position - other < band.high)).astype(float)

    return mapped(within, positions(band.axis), positions(band.other) if band.other else 0)


def contracted(factors: Iterable[Any], axis: Axis) -> Any:
    """The sum along an axis of a product of numbers, without the memory for the product itself."""
    blocks, scale = [Block(np.ones(axis.size), [axis])], 1.0
    for factor in factors:
        if isinstance(factor, Block):
            blocks.append(factor)
        else:
            scale *= factor
    axes = axes_of(*blocks)
    kept = [other for other in axes if other != axis]
    operands = [x for block in blocks for x in (block.items, [*map(axes.index, block.axes)])]
    with np.errstate(all="ignore"):
        return block_or_item(scale * np.einsum(*operands, [*map(axes.index, kept)], optimize="greedy"), kept)


def distinct_rows(values: Sequence[Any]) -> list[list[float]]:
    """Each combination of numbers that some element has."""
    axes = axes_of(*values)
    return list(np.unique([spread(value, axes) for value in values], axis=1).T.tolist())
