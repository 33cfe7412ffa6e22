"""From words to a verb and its arguments. The parsers are built from the declared options."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

from sojourn.api.options.option import Option
from sojourn.api.options.verbs import DATA, JSON, VERBS
from sojourn.model.errors import InputError, suggest
from sojourn.model.version import VERSION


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
                names = [key[2:] for key in flags if key.startswith("--")]
                remedy = suggest(flag.lstrip("-–—"), names, f"See `{self.prog} --help`.", prefix="--")
                raise InputError("E301", f"`{self.prog}` has no option `{flag}`", remedy)
            done.append(word)
            waiting = word in flags and flags[word].nargs is None
        return done


def _overview() -> str:
    lines = ["usage: sojourn VERB [MODEL] [options]", "", "Epidemic models whose rates are not constant.", "", "verbs:"]
    lines += [f"  {name:<14}{verb.summary}" for name, verb in VERBS.items()]
    lines += ["", "Start with `sojourn solve beds --until 365`. `sojourn VERB --help` lists a verb's options."]
    lines.append("`sojourn --completion bash` (or zsh, fish) prints a script for the Tab key.")
    return "\n".join(lines)


def _parser_of(name: str) -> _Parser:
    verb = VERBS[name]
    parser = _Parser(name, verb.summary + (f"\n\nExample: sojourn {name} {verb.example}" if verb.example else ""))
    data = parser.add_argument_group("data file")
    for option in (*verb.flags, JSON):
        group = data if option in DATA and DATA[0] in verb.flags else parser
        group.add_argument(option.name if option.positional else option.flag, **_settings(option))
    return parser


def _settings(option: Option) -> dict[str, Any]:
    """What argparse needs to know. It only gathers the texts, and leaves None for what is not given."""
    kind, text = option.kind, option.summary.replace("%", "%%")
    if kind.switch:
        return {"dest": option.name, "help": text, "action": "store_const", "const": not option.default}
    settings = {"help": text, "metavar": option.metavar or None, "choices": kind.choices or None}
    if option.positional:
        return settings | {"nargs": "+" if kind.repeated else None if option.required else "?"}
    repeated = {"action": "append", "help": f"{text}; repeatable"} if kind.repeated else {}
    return {**settings, "dest": option.name, "required": option.required, **repeated}


def _value(option: Option, given: Any) -> Any:
    if option.kind.suffixes:
        return [Path(text).expanduser() for text in given] if option.kind.repeated else Path(given).expanduser()
    return option.kind.read(given, option.flag)


def parse(words: list[str]) -> tuple[str, dict[str, Any]]:
    """The verb, and the value of each option that is given."""
    if words[:1] == ["--json"]:
        words = [*words[1:], "--json"]
    if words in ([], ["-h"], ["--help"], ["help"]):
        raise Help(_overview())
    verb, *rest = [words[1], "--help"] if words[0] in ("help", "-h", "--help") else words
    if verb in ("--version", "-V"):
        raise Help(f"sojourn {VERSION}")
    if verb.partition("=")[0] == "--completion":
        from sojourn.cli.completion import script

        raise Help(script(verb.partition("=")[2] or " ".join(rest), {key: _parser_of(key) for key in VERBS}))
    if verb not in VERBS:
        remedy = suggest(verb, VERBS, f"The command starts with one of: {', '.join(VERBS)}.")
        raise InputError("E300", f"`{verb}` is not a verb", remedy)
    parser = _parser_of(verb)
    # Only the intermixed reading lets a flag stand before an optional DATA, and only the plain one honours `--`.
    read = parser.parse_known_args if "--" in rest else parser.parse_known_intermixed_args
    args, extra = read(parser.joined(rest))
    if extra:
        remedy = "Put quotes around a value with spaces, and repeat a flag to give it several values."
        raise InputError("E302", f"`{' '.join(extra)}` belongs to no option of `{parser.prog}`", remedy)
    given = {option: getattr(args, option.name) for option in (*VERBS[verb].flags, JSON)}
    return verb, {option.name: _value(option, text) for option, text in given.items() if text is not None}
