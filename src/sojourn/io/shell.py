"""Command lines for a person to paste, in the quoting of this platform's shells."""

import re
import shlex
import sys
from collections.abc import Iterable

WINDOWS = sys.platform == "win32"


def command_line(words: Iterable[str]) -> str:
    return " ".join(map(_double_quoted, words)) if WINDOWS else shlex.join(words)


def _double_quoted(word: str) -> str:
    """The quoting that cmd.exe and PowerShell share. Backslashes escape only before a double quote."""
    if re.fullmatch(r"[\w+=:./\\-]+", word):
        return word
    return '"' + re.sub(r'(\\*)("|\Z)', lambda found: 2 * found[1] + 2 * found[2], word) + '"'


def quoting_advice(words: Iterable[str]) -> str:
    """For a command that has failed, if cmd.exe seems to have passed its single quotes on."""
    if WINDOWS and any(re.match(r"([\w-]+=)?'", word) for word in words):
        return "cmd.exe does not read ' as a quote: write \"peak(I)\" for 'peak(I)'."
    return ""
