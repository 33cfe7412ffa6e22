"""Ctrl-C while machine code runs. Python only sees a signal between its own instructions."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sojourn.cli.streams import tell
from sojourn.io.progress import found_so_far, wipe

INTERRUPTED, TERMINATED = 130, 143
GRACE_SECONDS = 0.4


def _wakeup_channel() -> tuple[int, Callable[[], bytes], Callable[[], None], Callable[[], None]]:
    """The end that signals are written to, then how to read the other end, and how to close each."""
    if sys.platform == "win32":  # where only a socket will do
        import socket

        near, far = socket.socketpair()
        near.setblocking(False)
        return near.fileno(), lambda: far.recv(1), near.close, far.close
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    return writer, lambda: os.read(reader, 1), lambda: os.close(writer), lambda: os.close(reader)


def _end(word: str, status: int) -> None:
    wipe()
    tell(*found_so_far(), word)
    os._exit(status)


@contextmanager
def prompt_interrupt() -> Iterator[None]:
    """End the process on SIGTERM, or shortly after Ctrl-C, with what it has found. The block must write no files."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    writer, read, close_writer, close_reader = _wakeup_channel()
    left = threading.Event()

    def watch() -> None:
        while number := read():
            if number[0] == signal.SIGTERM and ours:
                _end("terminated", TERMINATED)
            if number[0] == signal.SIGINT and not left.wait(GRACE_SECONDS):
                _end("interrupted", INTERRUPTED)
        close_reader()

    before = signal.set_wakeup_fd(writer)
    if ours := signal.getsignal(signal.SIGTERM) is signal.SIG_DFL:
        signal.signal(signal.SIGTERM, lambda *_: None)  # with no handler, nothing would wake the watcher
    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        left.set()
        if ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.set_wakeup_fd(before)
        close_writer()
        watcher.join(GRACE_SECONDS)
