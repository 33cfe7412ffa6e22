"""Hands independent tasks to the caller's executor or to Dask, which do all the scheduling.

A verb wraps its work in `using(executor)`, and the loops that can be spread ask for `current()`.
"""

import hashlib
import itertools
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any, Protocol, TypeVar

from sojourn.engine.threads import awaited, core_count
from sojourn.model import version
from sojourn.model.errors import Error, InputError, Notice, RunError

State = TypeVar("State")
Task = TypeVar("Task")
Answer = TypeVar("Answer")

CONNECT_SECONDS = 10
DASK_POLL_SECONDS = 0.002
TASKS_PER_SLOT = 4  # so that a slow task holds up little
FEWEST_DASK_SLOTS = 4  # workers may be still to come
_ON_WORKERS = "Every worker needs the same commit of sojourn, and enough memory."


class Submitter(Protocol):
    """A `concurrent.futures` executor or a Dask client."""

    @property
    def submit(self) -> Callable[..., Any]: ...


Executor = Submitter | str
"""Text is the address of a Dask scheduler."""


class Cluster:
    def __init__(self, executor: Any) -> None:
        self._executor, self._dask = executor, hasattr(executor, "scheduler_info")
        self._broken = False
        if self._dask:
            self.slots: int = max(sum(executor.nthreads().values()), FEWEST_DASK_SLOTS)
        else:
            self.slots = getattr(executor, "_max_workers", None) or core_count()

    def map(
        self,
        build: Callable[..., State],
        recipe: tuple[Any, ...],
        work: Callable[[State, Task], Answer],
        tasks: Iterable[Task],
    ) -> Generator[Answer, None, None]:
        """`work(build(*recipe), task)` for each task, in order. Compiled code cannot travel, so each worker builds it.

        Only a few tasks for each worker are out at a time, which bounds the memory that their answers take.
        """
        from sojourn.model.pickling import packed

        parcel = packed((build, recipe))
        key, waiting = hashlib.sha256(parcel).hexdigest(), iter(tasks)
        out: deque[tuple[Task, Any]] = deque()
        try:
            # As a task, and not as scattered data, the parcel is sent once and outlives the worker that holds it.
            shared = self._submit(bytes, parcel) if self._dask else parcel
            while True:
                for task in itertools.islice(waiting, TASKS_PER_SLOT * self.slots - len(out)):
                    out.append((task, self._submit(_serve, version.build(), key, shared, work, task)))
                if not out:
                    return
                task, future = out[0]
                answer = self._answer(future)
                out.popleft()
                yield _serve(version.build(), key, parcel, work, task) if answer is None else answer
        except (Error, MemoryError):
            raise
        except (Exception, CancelledError) as fault:
            cause = f"the cluster could not finish the work ({type(fault).__name__}: {str(fault)[:300]})"
            raise RunError("E872", cause, f"Check that it is still running. {_ON_WORKERS}") from fault
        finally:
            for _, future in out:
                if future is not None:
                    future.cancel()

    def _submit(self, *call: Any) -> Any:
        try:
            return self._executor.submit(*call, **({"pure": False} if self._dask else {}))
        except BrokenExecutor:
            self._broken = True
            return None

    def _answer(self, future: Any) -> Any:
        """None if the task is lost. Dask repeats a dead worker's tasks, but a process pool gives up for good."""
        if self._dask:  # whose `result` must have no timeout: one that cuts a download short breaks the next too
            while not future.done():
                time.sleep(DASK_POLL_SECONDS)
            return future.result()
        try:
            return None if future is None else awaited(future)
        except BrokenExecutor:
            self._broken = True
            return None

    def notices(self) -> list[Notice]:
        message = "a worker died and broke the executor, so the rest ran in this process; nothing is lost"
        return [Notice("W870", message)] if self._broken else []


_BUILT = threading.local()
_CURRENT: ContextVar[Cluster | None] = ContextVar("cluster", default=None)


def _serve(caller: str, key: str, parcel: bytes, work: Callable[[Any, Task], Answer], task: Task) -> Answer:
    from sojourn.model.pickling import unpacked

    if caller != version.build():
        cause = f"a worker has other code than the caller: sojourn {version.build()} against {caller}"
        raise RunError("E873", cause, "Install the same commit on both, and restart both.")
    if getattr(_BUILT, "key", None) != key:
        build, recipe = unpacked(parcel)
        _BUILT.state, _BUILT.key = build(*recipe), key
    return work(_BUILT.state, task)


def current() -> Cluster | None:
    return _CURRENT.get()


def notices() -> list[Notice]:
    cluster = current()
    return cluster.notices() if cluster else []


@contextmanager
def using(executor: Executor | None) -> Iterator[None]:
    """The caller's executor is left running; a connection made here is closed."""
    with ExitStack() as stack:
        if isinstance(executor, str):
            executor = _connected(executor)
            stack.callback(executor.close)  # type: ignore[attr-defined]
        if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
            remedy = "Give a concurrent.futures executor, a Dask client, or the address of a Dask scheduler."
            raise InputError("E303", f"`executor` cannot take {str(executor)[:60]!r}", remedy)
        if getattr(executor, "status", None) == "closed":
            raise RunError("E872", "the Dask client is closed", "Connect again.")
        stack.callback(_CURRENT.reset, _CURRENT.set(None if executor is None else Cluster(executor)))
        yield


def _connected(address: str) -> Submitter:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("E870", "--cluster needs Dask", 'Install it with: pip install "sojourn[cluster]"') from None
    remedy = "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786."
    if not address.rpartition(":")[2].isdigit() and not address.startswith("inproc://"):
        raise InputError("E871", f"`{address}` is not the address of a Dask scheduler", remedy)
    try:
        client: Submitter = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as fault:
        raise InputError("E871", f"no Dask scheduler answers at `{address}` ({fault})", remedy) from None
    return client
