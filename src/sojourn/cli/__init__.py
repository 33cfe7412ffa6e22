"""The command line: a thin layer over the functions of the same names."""

import gc
import io
import json
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from sojourn.cli import outputs, parsing
from sojourn.cli.interrupt import INTERRUPTED, prompt_interrupt
from sojourn.io.text import protecting
from sojourn.model.errors import Error, RunError
from sojourn.model.result import FORMAT, Result
from sojourn.model.version import VERSION

BROKEN_PIPE = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    if argv is None:
        gc.set_threshold(100_000)  # imports and large models make many objects and next to no cycles
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        status = _answer(words)
        sys.stdout.flush()
    except KeyboardInterrupt:
        if argv is None:
            sys.unraisablehook = lambda _: None  # a library's half-done writer may complain as it is collected
        print("interrupted", file=sys.stderr)
        return INTERRUPTED
    except OSError as fault:
        # Python flushes again as it exits, which must not fail a second time.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(fault, BrokenPipeError):
            return BROKEN_PIPE
        print(Error("E405", f"standard output cannot be written ({fault.strerror})"), file=sys.stderr)
        return Error.status
    return status


def _answer(words: list[str]) -> int:
    as_json = "--json" in words
    try:
        text, notes = _run(words, as_json)
    except Exception as fault:
        if os.environ.get("SOJOURN_DEBUG") and not isinstance(fault, Error):
            raise
        error = _coded(fault)
        if as_json:
            print(json.dumps({**_envelope(), "error": error.to_dict()}))
        else:
            print(error, file=sys.stderr)
        return error.status
    if text:
        print(text.removesuffix("\n"), flush=True)
    for note in notes:
        print(note, file=sys.stderr)
    return 0


def _run(words: list[str], as_json: bool) -> tuple[str, list[str]]:
    """What goes to standard output, and the lines for standard error."""
    try:
        verb, args = parsing.parse(words)
    except parsing.Help as shown:
        return shown.text, []
    targets = outputs.checked(args)
    with warnings.catch_warnings():
        if not os.environ.get("SOJOURN_DEBUG"):
            warnings.simplefilter("ignore")  # the libraries' own: ours are part of the result
        with prompt_interrupt(), protecting(target.path for target in targets):
            result: Result | str = verb.run(args)
            contents = {target.path: target.render(result, target.path) for target in targets}
            text = _printed(result, as_json)
    outputs.write(contents)
    if as_json:
        return text, []
    notices = () if isinstance(result, str) else result.warnings
    return text, [*map(str, notices), *(f"wrote {path}" for path in contents)]


def _printed(result: Result | str, as_json: bool) -> str:
    if isinstance(result, str):
        return json.dumps({**_envelope(), "text": result}) if as_json else result
    return json.dumps(result.to_dict(), allow_nan=False) if as_json else str(result._view().describe(result))


def _envelope() -> dict[str, Any]:
    return {"format": FORMAT, "version": VERSION, "warnings": []}


def _coded(fault: Exception) -> Error:
    if isinstance(fault, Error):
        return fault
    if isinstance(fault, MemoryError):
        return RunError("E348", "there is not enough memory", "Ask for fewer rows, runs or samples.")
    return RunError(
        "E349",
        f"sojourn met a fault of its own ({type(fault).__name__}: {fault})",
        "Please report it with the command and the model. SOJOURN_DEBUG=1 in the environment shows where it arose.",
    )
