"""A bag as a log of entries in order of time, which also sums up each complete block of 2, 4, 8, … entries.

A log of values keeps the least and the greatest of each block. A log of members keeps their number.
"""

from sojourn.engine.jump.state import Bag, Run, functions_at, reserve
from sojourn.jit import Floats, Struct, inline, view

SHORTEST_COMPACTED = 32  # entries


class Entry(Struct):
    time: float
    value: float  # of a member: 1, or 0 once it has left
    member: int
    low: float  # of the block whose second half starts here
    high: float


_ENTRY_WORDS = len(Entry.__annotations__)


@inline
def entry(log: Bag, k: int) -> Entry:
    return view(Entry, view(Floats, log.items) + k * _ENTRY_WORDS)


@inline
def block(log: Bag, first: int, size: int) -> tuple[float, float]:
    found = entry(log, first + (size >> 1))
    return found.value if size == 1 else found.low, found.value if size == 1 else found.high


@inline
def block_size(log: Bag, blocks: float) -> int:
    """The size that cuts the log into at least this many blocks."""
    size = 1
    while 2 * size * blocks <= log.size:
        size *= 2
    return size


@inline
def fitted(log: Bag, first: int, size: int) -> int:
    """The blocks get smaller at the end of the log."""
    while first + size > log.size:
        size >>= 1
    return size


@inline
def profile(s: Run, k: int, youngest: float, oldest: float) -> tuple[float, float]:
    """Bounds on the function of age in sum `k`."""
    ages = s.scratch
    ages[0], ages[1] = max(youngest, 0.0), max(oldest, 0.0)
    if youngest == oldest:
        functions_at(s.profiles, k).value(s.x, ages)
        return ages[0], ages[0]
    functions_at(s.profiles, k).bounds(s.x, ages)
    return ages[0], ages[1]


def append(s: Run, log: Bag, time: float, value: float, member: int) -> None:
    """`member` is -1 in a log of values."""
    if not reserve(s, log, (log.size + 1) * _ENTRY_WORDS):
        return
    new, half = entry(log, log.size), 1
    new.time, new.value, new.member = time, value, member
    log.size += 1
    while log.size & half == 0:
        low, high = block(log, log.size - 2 * half, half)
        later_low, later_high = block(log, log.size - half, half)
        joined = entry(log, log.size - half)
        joined.low, joined.high = min(low, later_low) if member < 0 else low + later_low, max(high, later_high)
        half *= 2


def strike(log: Bag, k: int) -> None:
    """The member of this entry has left."""
    entry(log, k).value, size = 0.0, 2
    while k | (size - 1) < log.size:
        entry(log, (k & -size) + (size >> 1)).low -= 1
        size *= 2


def drop_before(s: Run, log: Bag, first: int) -> None:
    size, log.size = log.size, 0
    for k in range(first, size):
        append(s, log, entry(log, k).time, entry(log, k).value, -1)
