"""Coded errors and warnings. Each code has a page in `explanations/`."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Span:
    """A place in a user's file. Lines and columns count from 1, and `text` is the whole line."""

    file: str
    line: int | None = None
    column: int | None = None
    length: int = 1
    text: str = ""


class Error(Exception):
    """Anything that sojourn refuses or cannot finish: `cause` says what is wrong and `remedy` what to do."""

    status = 2

    def __init__(self, code: str, cause: str, remedy: str = "", span: Span | None = None) -> None:
        super().__init__(code, cause, remedy, span)
        self.code, self.cause, self.remedy, self.span = code, cause, remedy, span

    @property
    def message(self) -> str:
        return f"{self.cause}. {self.remedy}" if self.remedy else self.cause

    def to_dict(self) -> dict[str, Any]:
        span = self.span
        return {
            "code": self.code,
            "message": self.message,
            "file": span.file if span else None,
            "line": span.line if span else None,
            "column": span.column if span else None,
        }

    def __str__(self) -> str:
        lines = [f"error {self.code}: {self.cause}"]
        if span := self.span:
            lines.append("  " + ":".join(str(part) for part in (span.file, span.line, span.column) if part))
            if span.text:
                start = max(0, (span.column or 1) - 100)
                lines.append("   " + span.text[start : start + 160].replace("\t", " "))
                if span.column:
                    lines.append("   " + " " * (span.column - 1 - start) + "^" * min(max(span.length, 1), 60))
        lines += ["  " + line for line in self.remedy.splitlines()]
        return "\n".join(lines)


class InputError(Error):
    """A wrong model, option or file."""


class RunError(Error):
    """A valid model that failed as it ran."""

    status = 3


def coded(fault: Exception) -> Error:
    """Any fault as an error with a code."""
    if isinstance(fault, Error):
        return fault
    if isinstance(fault, MemoryError):
        return RunError("E348", "there is not enough memory", "Ask for fewer rows, runs or samples.")
    return RunError(
        "E349",
        f"sojourn met a fault of its own ({type(fault).__name__}: {fault})",
        "Please report it with the command and the model. SOJOURN_DEBUG=1 in the environment shows where it arose.",
    )


@dataclass(frozen=True)
class Notice:
    """A warning that a result carries."""

    code: str
    message: str

    def __str__(self) -> str:
        return f"warning {self.code}: {self.message}"


def suggest(name: str, known: Iterable[str], otherwise: str = "", prefix: str = "") -> str:
    """A remedy that offers the nearest known name, or `otherwise` if none is near.

    A `prefix` that all names share is given apart, since it would make any two look alike.
    """
    names = list(known)
    near = [other for other in names if other.casefold() == name.casefold()]
    near = near or difflib.get_close_matches(name, names, n=1)
    return f"Did you mean `{prefix}{near[0]}`?" if near else otherwise
