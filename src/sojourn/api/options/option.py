"""What a declaration holds."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple


def _as_it_is(value: Any, _flag: str) -> Any:
    return value


class Kind(NamedTuple):
    """A kind of value. `read` and `check` also take the flag, to name it in an error."""

    read: Callable[[Any, str], Any] = _as_it_is  # from the flag's text, or all its texts if it is repeated
    check: Callable[[Any, str], Any] = _as_it_is  # of what needs no model, for Python and the command line alike
    repeated: bool = False
    switch: bool = False
    choices: tuple[str, ...] = ()
    suffixes: tuple[str, ...] = ()  # of a file that the command line writes


class Option(NamedTuple):
    """An argument of a public function and a flag of its command, or `only` one of the two.

    `help` is for `--help`. The docstring and the reference add `more`, whose links start from `docs/`. Both write
    other options, and examples, as flags.
    """

    name: str
    metavar: str
    kind: Kind
    help: str
    more: str = ""
    default: Any = None  # also stands in for None. A switch that is on by default has the flag `--no-NAME`
    required: bool = False
    positional: bool = False
    only: Literal["command", "python"] | None = None
    other_flag: str = ""
    in_python: str = ""  # what Python does in place of a flag that is no argument, with `{}` for the value

    @property
    def flag(self) -> str:
        negated = "no-" if self.kind.switch and self.default else ""
        return self.other_flag or f"--{negated}{self.name.rstrip('_').replace('_', '-')}"

    @property
    def summary(self) -> str:
        text = f"{self.help}: {', '.join(self.kind.suffixes)}" if self.kind.suffixes else self.help
        return text if self.default is None or self.kind.switch else f"{text} (default: {self.default})"

    @property
    def description(self) -> str:
        return f"{self.summary}. {self.more}" if self.more else self.summary


class Verb(NamedTuple):
    """A public function. With a `summary` it is also a command."""

    summary: str
    options: tuple[Option, ...]
    example: str = ""

    @property
    def flags(self) -> tuple[Option, ...]:
        return tuple(option for option in self.options if option.only != "python")

    @property
    def arguments(self) -> tuple[Option, ...]:
        return tuple(option for option in self.options if option.only != "command")
