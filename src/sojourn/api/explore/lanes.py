"""A lane answers one request at a time, in a process of its own.

In threads, the long run's algebra would hold the interpreter's lock while a slider waits. And a process can be ended
once nobody wants its answer, with no state left half changed.
"""

import base64
import json
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

from sojourn.api.explore.opening import Opening
from sojourn.api.explore.worker import STARTED
from sojourn.model.errors import RunError
from sojourn.show.page.markup import failure

IDLE_SECONDS = 300  # after which a background lane gives back its memory
BACKGROUND_NICENESS = 15


class Launcher:
    """Starts workers in the folder, and with the modules, that are current now."""

    def __init__(self, opening: Opening) -> None:
        self.opening, self._folder = base64.b64encode(pickle.dumps(opening)) + b"\n", os.getcwd()
        self._environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}

    def start(self, in_background: bool) -> "subprocess.Popen[bytes]":
        flags = 0
        if sys.platform == "win32":
            flags = subprocess.CREATE_NO_WINDOW | subprocess.BELOW_NORMAL_PRIORITY_CLASS * in_background
        # -P, or a `random.py` beside the model would be imported. Ctrl-C must reach the server alone, but
        # a session of its own would get a full share of the processor on Linux, whatever its niceness.
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "sojourn.api.explore.worker", str(BACKGROUND_NICENESS * in_background)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=None if os.environ.get("SOJOURN_DEBUG") else subprocess.DEVNULL,
            cwd=self._folder,
            env=self._environment,
            process_group=None if sys.platform == "win32" else 0,
            creationflags=flags,
        )


class Lane:
    """`tell` gets a request's number with `{"started": true}` as its work begins, and then with its reply, as JSON."""

    def __init__(self, launcher: Launcher, in_background: bool, tell: Callable[[int, str], None]) -> None:
        self._launcher, self._in_background, self._tell = launcher, in_background, tell
        self._requests: queue.SimpleQueue[tuple[int, str] | None] = queue.SimpleQueue()
        self._process: subprocess.Popen[bytes] | None = None
        self._lock, self._current, self._closed = threading.Lock(), -1, False
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def ask(self, number: int, request: str) -> None:
        self._requests.put((number, request))

    def abandon(self, number: int) -> None:
        with self._lock:
            if self._process and self._current == number:
                self._current = -1
                self._process.kill()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._requests.put(None)
            if self._process:
                self._process.kill()

    def join(self) -> None:
        self._thread.join()

    def _serve(self) -> None:
        while not self._closed:
            try:
                request = self._requests.get(timeout=IDLE_SECONDS if self._in_background else None)
            except queue.Empty:
                self._end_process()
                continue
            if request:
                self._tell(request[0], self._reply(*request))
        self._end_process()

    def _reply(self, number: int, request: str) -> str:
        line, why = b"", "perhaps for lack of memory"
        try:
            line = self._exchange(number, request)
        except OSError as fault:
            why = fault.strerror or why
        with self._lock:
            abandoned, self._current = self._current != number, -1
        if abandoned or not line.endswith(b"\n"):
            self._end_process()
        if line.endswith(b"\n"):
            return line.decode()
        error = RunError("E881", f"the process that did this work has ended ({why})", "Any change starts another.")
        return json.dumps({"abandoned": True} if abandoned else {"error": error.code, "html": failure(error)})

    def _exchange(self, number: int, request: str) -> bytes:
        if self._process and self._process.poll() is not None:
            self._end_process()
        with self._lock:
            if self._closed:
                return b""
            self._current, first = number, b"" if self._process else self._launcher.opening
            process = self._process = self._process or self._launcher.start(self._in_background)
        assert process.stdin and process.stdout
        process.stdin.write(first + request.encode() + b"\n")
        process.stdin.flush()
        if process.stdout.readline() == STARTED:
            self._tell(number, '{"started": true}')
        return process.stdout.readline()

    def _end_process(self) -> None:
        with self._lock:
            process, self._process = self._process, None
        if process:
            process.kill()
            with suppress(OSError), process:  # closes its pipes, and waits
                pass
