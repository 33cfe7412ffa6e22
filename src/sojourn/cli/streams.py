"""Standard output and standard error, which may be closed, full or redirected."""

import contextlib
import io
import os
import sys
import threading
import time
from collections.abc import Iterator
from typing import TextIO

from sojourn.io.progress import found_so_far

FIRST_LINE_SECONDS = 5
LONGEST_SILENCE_SECONDS = 60


def prepare() -> bool:
    """Make both fit for any text, and say whether standard output was closed."""
    closed = sys.stdout is None
    for key in ("stdout", "stderr"):
        stream = getattr(sys, key)
        if stream is None:
            setattr(sys, key, open(os.devnull, "w", encoding="utf-8"))  # noqa: SIM115
        elif isinstance(stream, io.TextIOWrapper):
            # Redirected, Windows would use a code page with no Greek.
            stream.reconfigure(encoding=stream.encoding if stream.isatty() else "utf-8", errors="backslashreplace")
    return closed


def discard(stream: TextIO) -> None:
    """Python flushes again as it exits, which must not fail a second time."""
    with contextlib.suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def tell(*lines: object) -> None:
    try:
        for line in lines:
            print(line, file=sys.stderr, flush=True)
    except OSError:
        discard(sys.stderr)


@contextlib.contextmanager
def logging_progress() -> Iterator[None]:
    """Where standard error is a log and not a terminal, long work says now and then what it has found."""
    if sys.stderr.isatty():
        yield
        return
    done, began = threading.Event(), time.monotonic()

    def log() -> None:
        pause: float = FIRST_LINE_SECONDS
        while not done.wait(pause):
            tell(*(f"sojourn: {time.monotonic() - began:.0f} s, {line}" for line in found_so_far()))
            pause = min(time.monotonic() - began, LONGEST_SILENCE_SECONDS)

    threading.Thread(target=log, daemon=True).start()
    try:
        yield
    finally:
        done.set()
