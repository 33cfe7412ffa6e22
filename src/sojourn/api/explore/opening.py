"""What a page starts from."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sojourn.api import arguments
from sojourn.api.calls import Call, command_words
from sojourn.api.examples import bundled_or, example_files
from sojourn.api.explore.sliders import Span, spans_of
from sojourn.api.model import Model
from sojourn.io.grid import Source
from sojourn.io.shell import command_line
from sojourn.io.text import confined
from sojourn.language import parse_model
from sojourn.model.errors import InputError


@dataclass(frozen=True)
class Opening:
    """On a command line, `word` and the options `changes` give the model of `text`. With no `word`, no file holds it.

    `reading` says how `data` are read.
    """

    text: str
    word: str | None
    changes: Mapping[str, Any]
    folder: Path
    files: Mapping[str, Any] | None
    data: "Source | None"
    reading: Mapping[str, Any]
    until: float | None
    spans: Mapping[str, Span]

    @property
    def stem(self) -> str:
        return Path(self.word or "model").stem

    @property
    def saved_as(self) -> str:
        """The name under which the page saves the model. It must not take the place of the model's own file."""
        return f"{self.stem}-edited.epi" if self.word else "model.epi"

    @property
    def data_word(self) -> str | None:
        """What names the data on a command line."""
        if not isinstance(self.data, str | os.PathLike):
            return None if self.data is None else "data.csv"
        return Path(self.data).name if self.data in example_files().values() else os.fspath(self.data)

    def parsed(self, text: str) -> Model:
        form = parse_model(text, f"{self.stem}.epi", self.files, self.folder)
        return Model(form, text, self.folder, _files=self.files)

    @contextmanager
    def confined(self) -> Iterator[None]:
        named = [self.data, *(self.files or {}).values()]
        with confined(self.folder, (x for x in named if isinstance(x, str | os.PathLike))):
            yield

    def is_on_file(self, text: str) -> bool:
        return self.word is not None and text == self.text

    def command(self, call: Call, text: str, values: Mapping[str, Any]) -> str:
        """For the model of `text` with these values."""
        file, changes = (self.word, self.changes) if self.is_on_file(text) else (None, {})
        flags = command_words({**changes, "set": {**changes.get("set", {}), **values}})
        return command_line(["sojourn", *call.words([file or self.saved_as, *flags])])


def opening_of(model: Model, word: str | None, changes: Mapping[str, Any], options: Mapping[str, Any]) -> Opening:
    data, until = options.get("data"), options.get("until")
    reading = {key: x for key, x in {"column": options.get("column"), **arguments.data_options(options)}.items() if x}
    if reading and data is None:
        raise InputError(
            "E900", f"--{next(iter(reading))} says how data are read, and there are none", "Add --data FILE."
        )
    return Opening(
        text=model._source or model._rewritten(model._core) or model.text,
        word=word,
        changes=changes,
        folder=model._folder or Path.cwd(),
        files=model._files,
        data=None if data is None else bundled_or(data),
        reading=reading,
        until=None if until is None else arguments.rows(until, None, None, needed=False, model=model).until,
        spans=spans_of(model, options.get("vary") or {}),
    )
