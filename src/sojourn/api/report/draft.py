"""A part of a report in the making."""

from dataclasses import dataclass, field

from sojourn.io.shell import command_line
from sojourn.model.errors import InputError, Notice
from sojourn.model.result import Result
from sojourn.show.page.markup import Markup


@dataclass
class Draft:
    """What it holds when its time runs out is kept."""

    content: list[Markup] = field(default_factory=list)
    commands: list[str] = field(default_factory=list)
    reasons: list[str] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)

    def add(self, content: Markup, result: Result | None, *command: str) -> None:
        self.content.append(content)
        self.commands.append(command_line(["sojourn", *command]))
        self.warnings += result.warnings if result else ()


def inapplicable(cause: str) -> InputError:
    return InputError("E880", cause)
