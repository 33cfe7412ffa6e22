"""The answer of `report`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sojourn.model.errors import Notice
from sojourn.model.result import Result


@dataclass(frozen=True)
class Part:
    """`content` is HTML, and `reasons` say why all or some of it is missing."""

    name: str
    title: str
    content: str = ""
    commands: tuple[str, ...] = ()
    reasons: tuple[str, ...] = ()
    warnings: tuple[Notice, ...] = ()


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Report(Result):
    """`html` is the page. `parts` names what it holds, and `left_out` gives the reason for what it lacks."""

    _verb = "report"
    html: str
    parts: tuple[str, ...]
    left_out: Mapping[str, str]

    def _json(self) -> dict[str, Any]:
        return {"parts": self.parts, "left_out": self.left_out}
