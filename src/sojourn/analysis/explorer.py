"""The answer of `explore`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from sojourn.model.result import Result

if TYPE_CHECKING:
    from sojourn.api.explore.server import Server


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Explorer(Result):
    """A live page at `url`, which is served until `close()` or the end of the process; or an offline one, in `html`."""

    _verb = "explore"
    url: str | None = None
    html: str | None = None
    _server: "Server | None" = None
    _varied: dict[str, list[float]] | None = None

    def _json(self) -> dict[str, Any]:
        return {"url": self.url, "varied": self._varied}

    def wait(self) -> None:
        """Serve until Ctrl-C, or until another thread closes the page."""
        try:
            if self._server:
                self._server.wait()
        finally:
            self.close()

    def close(self) -> None:
        """Stop serving the page."""
        if self._server:
            self._server.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *fault: object) -> None:
        self.close()
