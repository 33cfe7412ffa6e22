"""A process that answers requests, one a line, until its input closes. The first line holds the `Opening`."""

import base64
import json
import os
import pickle
import queue
import sys
import threading
import warnings
from typing import BinaryIO

STARTED = b"started\n"


def _own_streams() -> tuple[BinaryIO, BinaryIO]:
    """So that no library prints into a reply. On Windows, a pending read of descriptor 0 would also block imports."""
    source, sink = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    return source, sink


def main() -> None:
    source, sink = _own_streams()
    lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        for line in source:
            lines.put(line)
        os._exit(0)  # at once, even in the middle of long work

    threading.Thread(target=listen, daemon=True).start()
    if sys.platform != "win32":
        os.nice(int(sys.argv[1]))
    warnings.simplefilter("ignore")  # the libraries' own: ours are part of the result
    import sojourn
    from sojourn.api.explore.answers import answering

    answer = answering(pickle.loads(base64.b64decode(lines.get())))  # noqa: S301  # the server wrote it
    sojourn.solve(sojourn.parse("equations: x' = 1"), at=[1])  # compiles the solver, before work can be abandoned
    while True:
        asked = json.loads(lines.get())
        sink.write(STARTED)
        sink.flush()
        sink.write(json.dumps(answer(asked), allow_nan=False).encode() + b"\n")
        sink.flush()


if __name__ == "__main__":
    main()
