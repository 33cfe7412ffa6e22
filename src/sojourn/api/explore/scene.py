"""One request of the live page: the model as it stands there, and what is wanted of it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from sojourn.api.arguments import rows
from sojourn.api.calls import Call
from sojourn.api.explore.curves import rows_for
from sojourn.api.explore.opening import Opening
from sojourn.api.model import Model
from sojourn.api.options.reading import time
from sojourn.model.errors import Notice
from sojourn.show.page.markup import Markup, warnings

MOST_ROWS = 1000
PIXELS_PER_INCH, NARROWEST, WIDEST = 96, 3.2, 8.0  # the last two in inches


@dataclass(frozen=True)
class Scene:
    """`asked` has the model's `text`, the `values` of the sliders that were moved, and the options of its `part`."""

    opening: Opening
    parsed: Callable[[str], Model]
    asked: Mapping[str, Any]

    @property
    def written(self) -> Model:
        return self.parsed(self.asked["text"])

    @cached_property
    def values(self) -> dict[str, float]:
        return {key: float(x) for key, x in self.asked.get("values", {}).items()}

    @cached_property
    def model(self) -> Model:
        return self.written.set(self.values)

    @cached_property
    def until(self) -> float:
        return rows(time(str(self.asked["until"]), "--until"), None, None, needed=False, model=self.model).until

    def rows(self, most: int = MOST_ROWS) -> dict[str, float]:
        return rows_for(self.model._form, self.until, most)

    @property
    def size(self) -> tuple[float, float]:
        """Of a figure that fills its place on the page, in inches."""
        width = min(max(self.asked["width"] / PIXELS_PER_INCH, NARROWEST), WIDEST)
        return width, 1.6 + 0.25 * width

    def command(self, call: Call) -> dict[str, Any]:
        text = self.asked["text"]
        needs = None if self.opening.is_on_file(text) else self.opening.saved_as
        return {"command": self.opening.command(call, text, self.values), "needs": needs}

    def warnings(self, notices: Iterable[Notice], said: Model | None = None) -> Markup:
        """Without those of the model, or of the one whose warnings are `said` elsewhere on the page."""
        known = (said or self.model)._form.notices
        return warnings(x for x in notices if x not in known)
