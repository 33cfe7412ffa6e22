"""Scripts that complete verbs, flags and examples. They are static, so the Tab key never waits for Python."""

import shlex
from argparse import ArgumentParser
from collections.abc import Iterator, Mapping

from sojourn.api.examples import example_files
from sojourn.model.errors import InputError

Parsers = Mapping[str, ArgumentParser]

_BASH = """\
_sojourn() {
  local word="${COMP_WORDS[COMP_CWORD]}" before="${COMP_WORDS[COMP_CWORD-1]}" flags="" valued="" names="" offered=""
  case "${COMP_WORDS[1]}" in
@cases
  esac
  if [ "$COMP_CWORD" -eq 1 ]; then offered="@verbs --help --version --completion"
  elif [ "$before" = --completion ]; then offered="bash zsh fish"
  elif [[ "$word" == -* ]]; then offered="$flags"
  elif [[ " $valued " != *" $before "* ]]; then offered="$names"
  fi
  COMPREPLY=($(compgen -W "$offered" -- "$word"))
  if [ "$COMP_CWORD" -gt 1 ] && [ "${#COMPREPLY[@]}" -gt 0 ] && [ "$offered" = "$names" ]; then
    local IFS=$'\\n'
    COMPREPLY+=($(compgen -f -- "$word"))
  fi
}
complete -o default -o filenames -F _sojourn sojourn
"""
_ZSH = (
    "(( $+functions[compdef] )) || { autoload -Uz compinit && compinit }\nautoload -Uz bashcompinit && bashcompinit\n"
)


def script(shell: str, parsers: Parsers) -> str:
    if shell == "fish":
        return "\n".join(_fish(parsers))
    if shell not in ("bash", "zsh"):
        raise InputError("E303", f"--completion cannot take `{shell}`", "Give bash, zsh or fish.")
    cases = []
    for verb, parser in parsers.items():
        flags = {flag: action for flag, action in parser._option_string_actions.items() if flag.startswith("--")}
        valued = " ".join(flag for flag, action in flags.items() if action.nargs != 0)
        cases.append(f'    {verb}) flags="{" ".join(flags)}" valued="{valued}" names="{_examples(verb, parser)}" ;;')
    return _ZSH * (shell == "zsh") + _BASH.replace("@cases", "\n".join(cases)).replace("@verbs", " ".join(parsers))


def _examples(verb: str, parser: ArgumentParser) -> str:
    takes_model = any(action.metavar == "MODEL" for action in parser._actions)
    return " ".join(key for key in example_files() if verb == "examples" or (takes_model and "." not in key))


def _fish(parsers: Parsers) -> Iterator[str]:
    def line(*words: str) -> str:
        return shlex.join(["complete", "-c", "sojourn", *words])

    for verb, parser in parsers.items():
        within = "-n", f"__fish_seen_subcommand_from {verb}"
        yield line("-n", "__fish_use_subcommand", "-f", "-a", verb, "-d", (parser.description or "").partition("\n")[0])
        if names := _examples(verb, parser):
            yield line(*within, "-a", names)
        for flag, action in parser._option_string_actions.items():
            if flag.startswith("--"):
                yield line(*within, "-l", flag[2:], *["-r"] * (action.nargs != 0), "-d", action.help or "")
