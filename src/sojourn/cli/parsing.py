"""From words to a verb and its arguments. Only the verb that was asked for is imported."""

import argparse
import importlib
from pathlib import Path
from typing import Any, NoReturn

from sojourn.model.errors import InputError, suggest
from sojourn.model.version import VERSION

_FOLDER = Path(__file__).parent / "verbs"
# Help lists the verbs in the order in which a study uses them.
_ORDER = "examples check equations solve sweep cohort r0 equilibria bifurcations simulate pairs sobol durations"
_ORDER += " residual fit compare report convert explain"


class Help(Exception):
    """Text to print in place of running a verb."""

    def __init__(self, text: str) -> None:
        self.text = text


class _Once(argparse.Action):
    """Stores a value. Given twice, argparse would drop the first in silence."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        if self.dest in parser.given:
            parser.error(f"{option_string} is given more than once")
        parser.given.add(self.dest)
        setattr(namespace, self.dest, values)


class _Parser(argparse.ArgumentParser):
    def __init__(self, verb: str, description: str) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(f"sojourn {verb}", description=description, allow_abbrev=False, formatter_class=formatter)
        self.register("action", None, _Once)
        self.given: set[str] = set()

    def error(self, message: str) -> NoReturn:
        cause = message.removeprefix("argument ").replace("the following arguments are required:", "missing")
        raise InputError("E302", cause, f"See `{self.prog} --help`.")

    def print_help(self, file: Any = None) -> NoReturn:
        raise Help(self.format_help())

    def joined(self, words: list[str]) -> list[str]:
        """Tie each flag to its value, so that `-1e3` and `-peak(I)` are values; refuse unknown flags."""
        flags = self._option_string_actions
        done: list[str] = []
        waiting = False
        for position, word in enumerate(words):
            if word == "--":
                return done + words[position:]
            flag = word.partition("=")[0]
            if waiting and not word.startswith("--") and word not in flags:
                done[-1] += "=" + word
                waiting = False
                continue
            if word.startswith(("--", "–", "—")) and flag not in flags:
                remedy = suggest("--" + flag.lstrip("-–—"), flags, f"See `{self.prog} --help`.")
                raise InputError("E301", f"`{self.prog}` has no option `{flag}`", remedy)
            done.append(word)
            waiting = word in flags and flags[word].nargs is None
        return done


def verbs() -> list[str]:
    order = _ORDER.split()
    found = sorted(path.stem for path in _FOLDER.glob("*.py") if not path.stem.startswith("_"))
    return sorted(found, key=lambda verb: order.index(verb) if verb in order else len(order))


def _overview() -> str:
    import ast

    lines = ["usage: sojourn VERB [MODEL] [options]", "", "Epidemic models whose rates are not constant.", "", "verbs:"]
    for verb in verbs():
        summary = ast.get_docstring(ast.parse((_FOLDER / f"{verb}.py").read_text(encoding="utf-8"))) or ""
        lines.append(f"  {verb:<14}" + summary.partition("\n")[0])
    lines += ["", "Start with `sojourn solve beds --until 365`. `sojourn VERB --help` lists a verb's options."]
    lines.append("`sojourn --completion bash` (or zsh, fish) prints a script for the Tab key.")
    return "\n".join(lines)


def _parser_of(verb: str) -> tuple[Any, _Parser]:
    module = importlib.import_module(f"sojourn.cli.verbs.{verb}")
    parser = _Parser(verb, module.__doc__ or "")
    module.configure(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object and nothing else")
    return module, parser


def parse(words: list[str]) -> tuple[Any, argparse.Namespace]:
    """The verb's module, and its arguments."""
    if words[:1] == ["--json"]:
        words = [*words[1:], "--json"]
    if words in ([], ["-h"], ["--help"], ["help"]):
        raise Help(_overview())
    verb, *rest = [words[1], "--help"] if words[0] in ("help", "-h", "--help") else words
    if verb in ("--version", "-V"):
        raise Help(f"sojourn {VERSION}")
    known = verbs()
    if verb.partition("=")[0] == "--completion":
        from sojourn.cli.completion import script

        raise Help(script(verb.partition("=")[2] or " ".join(rest), {key: _parser_of(key)[1] for key in known}))
    if verb not in known:
        remedy = suggest(verb, known, f"The command starts with one of: {', '.join(known)}.")
        raise InputError("E300", f"`{verb}` is not a verb", remedy)
    module, parser = _parser_of(verb)
    # Only the intermixed reading lets a flag stand before an optional DATA, and only the plain one honours `--`.
    read = parser.parse_known_args if "--" in rest else parser.parse_known_intermixed_args
    args, extra = read(parser.joined(rest))
    if extra:
        remedy = "Put quotes around a value with spaces, and repeat a flag to give it several values."
        raise InputError("E302", f"`{' '.join(extra)}` belongs to no option of `{parser.prog}`", remedy)
    return module, args
