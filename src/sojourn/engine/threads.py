"""Spreads compiled work over the cores. The calling thread only waits, so it always hears Ctrl-C."""

import os
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from numpy.typing import NDArray

from sojourn.io.progress import Progress

if TYPE_CHECKING:
    from concurrent.futures import Future

T = TypeVar("T")
POLL_SECONDS = 0.1  # on Windows, Ctrl-C does not end a wait that has no timeout


def awaited(future: "Future[T]") -> T:
    """The result of a future of `concurrent.futures`."""
    while True:
        try:
            return future.result(POLL_SECONDS)
        except TimeoutError:
            if future.done():
                return future.result()


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_chunks(
    work: Callable[[int, int], None],
    count: int,
    stop: NDArray[np.int64],
    *,
    workers: int | None = None,
    least: int = 1,
    label: str = "runs",
) -> None:
    """Call `work(first, last)` over all of `range(count)`, in chunks of at least `least`.

    `stop[0]` is set when the work is to be given up; kernels poll it with `load_fresh`.
    """
    workers = max(1, min(workers or core_count(), count // least))
    size = max(least, -(-count // (16 * workers)))
    starts = iter(range(0, count, size))
    faults: list[BaseException] = []

    def serve() -> None:
        try:
            for first in starts:
                if not stop[0]:
                    work(first, min(first + size, count))
                    progress.advance(min(size, count - first))
        except BaseException as fault:
            faults.append(fault)
            stop[0] = 1

    threads = [threading.Thread(target=serve, daemon=True) for _ in range(workers)]
    with Progress(label, count) as progress:
        try:
            for thread in threads:
                thread.start()
            for thread in threads:
                while thread.is_alive():
                    thread.join(POLL_SECONDS)
        except BaseException:
            stop[0] = 1
            raise
    if faults:
        raise faults[0]
