"""A line of progress on standard error, and what long work has found so far."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

QUIET_SECONDS = 0.5
REDRAW_SECONDS = 0.1

_STANDINGS: list[object] = []


@contextmanager
def reporting(standing: object) -> Iterator[None]:
    """Inside, the text of `standing` says what has been found so far. Ctrl-C carries it as a note."""
    _STANDINGS.append(standing)
    try:
        yield
    except KeyboardInterrupt as interrupt:
        interrupt.add_note(str(standing))
        raise
    finally:
        _STANDINGS.remove(standing)


def found_so_far() -> list[str]:
    """From any thread."""
    return [*map(str, _STANDINGS[:])]


class Progress:
    """`with Progress("runs", total) as progress: progress.advance(n)`, from any thread.

    It shows on a terminal only, once the work has lasted half a second, and leaves nothing behind. One that stands
    `alone` hides those of its own parts.
    """

    _hidden = False
    _width = 0  # of the line on the screen

    def __init__(self, label: str, total: int | None = None, alone: bool = False) -> None:
        self._label, self._total, self._done = label, total, 0
        self._start = time.monotonic()
        self._next = self._start + QUIET_SECONDS
        self._wanted = sys.stderr is not None and sys.stderr.isatty() and not Progress._hidden
        self._alone = alone and self._wanted
        self._shown = False
        self._lock = threading.Lock()

    def __enter__(self) -> "Progress":
        Progress._hidden |= self._alone
        return self

    def __exit__(self, *fault: object) -> None:
        Progress._hidden &= not self._alone
        with self._lock:
            self._wanted = False
            if self._shown:
                self._draw("")

    def advance(self, steps: int = 1) -> None:
        with self._lock:
            self._done += steps
            now = time.monotonic()
            if not self._wanted or now < self._next:
                return
            self._next, self._shown = now + REDRAW_SECONDS, True
            line = f"{self._label}: {self._done:,}"
            if self._total and self._done:
                left = (now - self._start) * max(self._total / self._done - 1, 0)
                line += f" of {self._total:,} ({self._done / self._total:.0%}), about {left:.0f} s left"
            self._draw(line)

    def _draw(self, line: str) -> None:
        wipe()
        Progress._width = len(line)
        print(line, end="", file=sys.stderr, flush=True)


def wipe() -> None:
    """Remove the line of progress, with spaces: Windows' older console would print an escape sequence as text."""
    if Progress._width:
        print(f"\r{' ' * Progress._width}\r", end="", file=sys.stderr, flush=True)
