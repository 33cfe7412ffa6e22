"""Ctrl-C while machine code runs. Python only sees a signal between its own instructions."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

INTERRUPTED = 130
GRACE_SECONDS = 0.4


@contextmanager
def prompt_interrupt() -> Iterator[None]:
    """End the process if the block is still running shortly after Ctrl-C. The block must write no files."""
    if os.name != "posix" or threading.current_thread() is not threading.main_thread():
        yield
        return
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    left = threading.Event()

    def watch() -> None:
        while number := os.read(reader, 1):
            if number[0] == signal.SIGINT and not left.wait(GRACE_SECONDS):
                os.write(2, (b"\r\x1b[K" if os.isatty(2) else b"") + b"interrupted\n")
                os._exit(INTERRUPTED)
        os.close(reader)

    before = signal.set_wakeup_fd(writer)
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        left.set()
        signal.set_wakeup_fd(before)
        os.close(writer)
