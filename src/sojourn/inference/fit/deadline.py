"""The time limit of a fit. Once it is reached, each loop of the fit ends with what it has."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass
class Deadline:
    """`reached` says that some work was given up."""

    end: float = math.inf
    reached: bool = False


_CURRENT: ContextVar[Deadline | None] = ContextVar("deadline", default=None)


@contextmanager
def within(seconds: float | None) -> Iterator[Deadline]:
    """None lifts any limit."""
    deadline = Deadline(time.monotonic() + (math.inf if seconds is None else seconds))
    token = _CURRENT.set(deadline)
    try:
        yield deadline
    finally:
        _CURRENT.reset(token)


def seconds_left() -> float | None:
    deadline = _CURRENT.get()
    return None if deadline is None or deadline.end == math.inf else deadline.end - time.monotonic()


def passed() -> bool:
    """Ask only where work is given up if so."""
    if (deadline := _CURRENT.get()) is None:
        return False
    deadline.reached = time.monotonic() >= deadline.end
    return deadline.reached
