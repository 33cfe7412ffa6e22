"""The command line: a thin layer over the functions of the same names."""

import contextlib
import errno
import gc
import json
import os
import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from sojourn.api.edge import keeping_flags
from sojourn.cli import commands, outputs, parsing, streams
from sojourn.cli.interrupt import INTERRUPTED, prompt_interrupt
from sojourn.io import shell
from sojourn.io.text import protecting
from sojourn.model.errors import Error, InputError, coded
from sojourn.model.result import FORMAT, Result
from sojourn.model.version import VERSION

BROKEN_PIPE = 141
_AFTER_THE_WORK = ("E404", "E405", outputs.LACKING)
GC_THRESHOLD = 100_000  # imports and large models make many objects and next to no cycles


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    if argv is None:
        gc.set_threshold(GC_THRESHOLD)
    closed = streams.prepare()
    try:
        with streams.logging_progress() if argv is None else contextlib.nullcontext():
            status = _answer(words, closed)
        sys.stdout.flush()
    except KeyboardInterrupt as interrupt:
        if argv is None:
            sys.unraisablehook = lambda _: None  # a library's half-done writer may complain as it is collected
        streams.tell(*getattr(interrupt, "__notes__", ()), "interrupted")
        return INTERRUPTED
    except OSError as fault:
        streams.discard(sys.stdout)
        if isinstance(fault, BrokenPipeError) or (shell.WINDOWS and fault.errno == errno.EINVAL):
            return BROKEN_PIPE
        streams.tell(Error("E405", f"standard output cannot be written ({fault.strerror})"))
        return Error.status
    return status


@dataclass
class _Reply:
    """What there is to say so far. A file that cannot be written does not take the result with it."""

    result: Result | str | None = None
    text: str = ""
    notes: list[str] = field(default_factory=list)


def _answer(words: list[str], closed: bool) -> int:
    as_json, reply, error = "--json" in words, _Reply(), None
    try:
        _run(words, as_json, closed, reply)
    except Exception as fault:
        if os.environ.get("SOJOURN_DEBUG") and not isinstance(fault, Error):
            raise
        error = coded(fault)
        reply = reply if error.code in _AFTER_THE_WORK else _Reply()
    if error and as_json:
        kept = {"result": reply.result.to_dict()} if isinstance(reply.result, Result) else {}
        reply.text = json.dumps({**_envelope(), "error": error.to_dict(), **kept})
    if reply.text:
        print(reply.text.removesuffix("\n"), flush=True)
    if not as_json:
        streams.tell(*reply.notes, *filter(None, [error, error and shell.quoting_advice(words)]))
    if not error and (wait := getattr(reply.result, "wait", None)):  # a live page, now that its address is out
        wait()
    return error.status if error else 0


def _run(words: list[str], as_json: bool, closed: bool, reply: _Reply) -> None:
    try:
        verb, given = parsing.parse(words)
    except parsing.Help as shown:
        reply.text = shown.text
        return
    targets = outputs.checked(verb, given)
    if closed and not targets:
        raise InputError("E405", "standard output is closed", "Leave it open, or save the result with --out.")
    with warnings.catch_warnings():
        if not os.environ.get("SOJOURN_DEBUG"):
            warnings.simplefilter("ignore")  # the libraries' own: ours are part of the result
        with prompt_interrupt(), keeping_flags(), protecting(target.path for target in targets):
            reply.result = result = commands.run(verb, given)
            reply.text = _printed(result, as_json)
            reply.notes += map(str, () if isinstance(result, str) else result.warnings)
            contents, lacking = outputs.rendered(result, targets)
    outputs.write(contents)
    reply.notes += (f"wrote {path}" for path in contents)
    if lacking:
        raise lacking


def _printed(result: Result | str, as_json: bool) -> str:
    if isinstance(result, str):
        return json.dumps({**_envelope(), "text": result}) if as_json else result
    return json.dumps(result.to_dict(), allow_nan=False) if as_json else str(result._view().describe(result))


def _envelope() -> dict[str, Any]:
    return {"format": FORMAT, "version": VERSION, "warnings": []}
