"""A call of a verb, and the command that does the same."""

import datetime
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import sojourn
from sojourn.api.model import Model, ModelLike
from sojourn.language.printing import format_number


@dataclass(frozen=True)
class Call:
    """`arguments` stand after the model."""

    verb: str
    options: Mapping[str, Any] = field(default_factory=dict)
    arguments: tuple[str, ...] = ()

    def on(self, model: Model) -> Any:
        return getattr(sojourn, self.verb)(model, *self.arguments, **self.options)

    def words(self, model: Iterable[str]) -> list[str]:
        """`model` names the model on a command line."""
        return [self.verb, *model, *self.arguments, *command_words(self.options)]


def command_words(options: Mapping[str, Any]) -> list[str]:
    """The flags that give these values."""
    words = []
    for key, value in options.items():
        flag = key.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{'' if value else 'no-'}{flag}")
            continue
        if isinstance(value, Mapping):
            value = [f"{left}={_written(right, ':')}" for left, right in value.items()]
        elif key in ("between", "enter"):
            value = _written(value, ",")
        for item in [] if value is None else [value] if isinstance(value, str | float | int | datetime.date) else value:
            words += f"--{flag}", _written(item, ",")
    return words


def _written(value: Any, between: str) -> str:
    if isinstance(value, list | tuple):
        return between.join(_written(item, between) for item in value)
    return "" if value is None else format_number(value) if isinstance(value, float) else str(value)


def word_for(model: ModelLike) -> str | None:
    """What names a model on a command line, unless no file holds it."""
    if not isinstance(model, Model):
        return os.fspath(model)
    named = model._form.file if model._source and not model._origin else ""
    return Path(named).name if named.endswith(".epi") else None
