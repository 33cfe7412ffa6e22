"""Ends work that takes too long, in the way that Ctrl-C would."""

import ctypes
import functools
import threading
import time
from collections.abc import Callable
from typing import TypeVar

from sojourn.engine.threads import core_count

Answer = TypeVar("Answer")

POLL_SECONDS = 0.05


class OutOfTime(BaseException):
    """Not an Exception, so that no library takes it for a fault of its own and goes on."""


def stopwatch() -> Callable[[], float]:
    """Gives the processor time from now on, which does not depend on how busy the machine is. Any thread may read it.

    The time of other threads, which solve for this one, is shared out over the cores as on an idle machine. Where one
    thread cannot read another's clock, all count in full.
    """
    own: Callable[[], float] = time.process_time
    if hasattr(time, "pthread_getcpuclockid"):
        own = functools.partial(time.clock_gettime, time.pthread_getcpuclockid(threading.get_ident()))

    def now() -> float:
        return own() + (time.process_time() - own()) / core_count()

    start = now()
    return lambda: now() - start


def within(seconds: float, work: Callable[[], Answer]) -> Answer:
    """The seconds are those of `stopwatch`. Signals would serve only the main thread, and not Windows."""
    if seconds <= 0:
        raise OutOfTime
    caller, finished, lock = ctypes.c_ulong(threading.get_ident()), threading.Event(), threading.Lock()
    spent = stopwatch()

    def watch() -> None:
        wait = POLL_SECONDS
        while not finished.wait(wait):
            with lock:
                if not finished.is_set() and spent() >= seconds:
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
