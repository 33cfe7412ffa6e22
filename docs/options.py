"""The reference, from the declarations.

Run it after a change to `src/sojourn/api/options/verbs.py`, to write `options.md`. `make docs` puts each of `PARTS`
into the page that has its marker.
"""

import inspect
import re
from collections.abc import Iterable
from pathlib import Path

import sojourn
from sojourn.api.options.option import Option
from sojourn.api.options.verbs import DATA, FUNCTIONS, JSON, MODEL, VERBS
from sojourn.api.options.wording import spelled

PAGE = Path(__file__).with_suffix(".md")
OPENING = """\
<!-- Written by options.py from src/sojourn/api/options/verbs.py. Edit the declarations, not this page. -->
# Options

Each verb's flags, with the same argument in Python. `sojourn VERB --help` and `help(sojourn.VERB)` list them too.
Examples here are for the command line, and those in a function's help are for Python.
[The verbs](interface.md) says what all have in common."""
SHARED = {"the model": MODEL, "data files": DATA}


def as_code(meaning: str) -> str:
    """Flags, with their examples, go in backticks."""
    example = r"(?: '[^']*'| date| [^ ]*[=0-9][^ ]*(?<![,.]))?"
    return re.sub(rf"(`[^`]*`)|--[a-z-]+{example}", lambda match: match[1] or f"`{match[0]}`", meaning)


def row(option: Option) -> str:
    kind = option.kind
    value = option.metavar or "\\|".join(kind.choices)
    flag = value if option.positional else f"{option.flag} {value}".strip()
    argument = option.name if option.positional else spelled(option)
    command = "" if option.only == "python" else f"`{flag}`" + ", repeatable" * kind.repeated
    python = "" if option.only == "command" and not option.in_python else f"`{argument}`"
    meaning = option.description + (f": {', '.join(kind.choices)}" if kind.choices and not command else "")
    return f"| {command} | {python} | {as_code(meaning)} |"


def table(options: Iterable[Option]) -> str:
    return "\n".join(["| command line | Python | meaning |", "|---|---|---|", *map(row, options)])


def text() -> str:
    parts = [OPENING, "## Every command", table([JSON])]
    for title, options in SHARED.items():
        parts += [f"## {title.capitalize()}", table(options)]
    parts.append("[Data files](data.md) says more of these.")
    for name, verb in VERBS.items():
        groups = {title: options for title, options in SHARED.items() if {*options} <= {*verb.options}}
        links = " and of ".join(f"[{title}](#{title.replace(' ', '-')})" for title in groups)
        own = [x for x in verb.options if not any(x in options for options in groups.values())]
        parts += [f"## {name}", verb.summary + (f" It also takes the options of {links}." if links else ""), table(own)]
    for name, function in FUNCTIONS.items():
        title = "Model.set" if name == "set" else name
        parts += [f"## {title}", table(option._replace(only="python") for option in function.options)]
    return "\n\n".join(parts) + "\n"


def python() -> str:
    public = {name: getattr(sojourn, name) for name in sorted(sojourn.__all__)}
    functions = [name for name, x in public.items() if inspect.isfunction(x)]
    classes = [name for name, x in public.items() if inspect.isclass(x)]
    errors = [name for name in classes if issubclass(public[name], Exception)]
    results = [name for name in classes if name not in (*errors, "Model")]
    members = "\n   :members:\n   :undoc-members:\n   :exclude-members: __init__, __new__"
    sections = {
        "Functions": [f".. autofunction:: sojourn.{name}" for name in functions],
        "Models": [f".. autoclass:: sojourn.Model{members}"],
        "Results": [f".. autoclass:: sojourn.{name}{members}, plot, table, to_dict" for name in results],
        "Errors": [f".. autoexception:: sojourn.{name}{members}" for name in errors],
    }
    return "\n\n".join(f"## {title}\n\n```{{eval-rst}}\n" + "\n".join(x) + "\n```" for title, x in sections.items())


def codes() -> str:
    return "\n\n".join(f"## {sojourn.explain(line.partition(':')[0])}" for line in sojourn.explain().splitlines())


def examples() -> str:
    parts = []
    for name, _ in (line.split(maxsplit=1) for line in sojourn.examples().splitlines()):
        parts += [f"## {name}", f"```{'text' if name.endswith('.csv') else 'epi'}\n{sojourn.examples(name)}```"]
    return "\n\n".join(parts)


PARTS = {"python": python, "codes": codes, "examples": examples}

if __name__ == "__main__":
    PAGE.write_text(text(), encoding="utf-8")
