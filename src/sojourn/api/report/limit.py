"""Ends work that takes too long, in the way that Ctrl-C would."""

import ctypes
import threading
from collections.abc import Callable
from typing import TypeVar

Answer = TypeVar("Answer")


class OutOfTime(BaseException):
    """Not an Exception, so that no library takes it for a fault of its own and goes on."""


def within(seconds: float, work: Callable[[], Answer]) -> Answer:
    """Signals would serve only the main thread, and not Windows."""
    if seconds <= 0:
        raise OutOfTime
    caller, finished, lock = ctypes.c_ulong(threading.get_ident()), threading.Event(), threading.Lock()

    def watch() -> None:
        wait = min(seconds, threading.TIMEOUT_MAX)
        while not finished.wait(wait):
            with lock:
                if not finished.is_set():
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(caller, ctypes.py_object(OutOfTime))
            wait = 1.0  # again, in case a finaliser swallowed it

    threading.Thread(target=watch, daemon=True).start()
    try:
        return work()
    finally:
        while not finished.is_set():
            try:
                with lock:
                    finished.set()
            except OutOfTime:
                continue
