"""A model in another format."""

from dataclasses import dataclass
from typing import Any

from sojourn.model.result import Result


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Conversion(Result):
    """`text` is the content of the file, and `to` its format: `epi` or `sbml`."""

    _verb = "convert"
    _brief: str | None = None  # what the command prints, since it writes the text to a file
    to: str
    text: str

    def _json(self) -> dict[str, Any]:
        return {"to": self.to, "text": self.text}
