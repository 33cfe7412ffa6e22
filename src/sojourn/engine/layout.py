"""Where each name of an OdeSystem lies in memory: in a point, or among the slots."""

import bisect
import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from sojourn.model.axes import Axes, Axis, size_of


class Region(NamedTuple):
    """Its elements follow each other from `start` on, the last axis fastest."""

    start: int
    axes: Axes

    @property
    def size(self) -> int:
        return size_of(self.axes)

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.size)

    def place(self, positions: Mapping[Axis, int]) -> int:
        """Of the element at these positions along its axes."""
        return self.start + functools.reduce(lambda k, axis: k * axis.size + positions[axis], self.axes, 0)


def regions_of(shapes: Iterable[Axes], start: int = 0) -> tuple[list[Region], int]:
    """One after another, and where the last ends."""
    regions = []
    for axes in shapes:
        regions.append(Region(start, axes))
        start += regions[-1].size
    return regions, start


def located(regions: Sequence[Region], number: int) -> tuple[int, int]:
    """Which region holds an element, and where in it."""
    k = bisect.bisect_right(regions, number, key=lambda region: region.start) - 1
    return k, number - regions[k].start


def padded(count: int, width: int) -> int:
    return math.ceil(count / width) * width
