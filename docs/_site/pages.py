"""Adds to the Markdown, as it is read, what GitHub could not show: navigation, captions and the generated parts."""

import ast
import os
import re
from pathlib import Path

import options

ROOT = Path(__file__).parents[2]
TITLED = re.compile(r'^```(\w+) title="([^"]+)"$', re.MULTILINE)
GENERATED = re.compile(r"^<!-- generated: (\w+) -->$", re.MULTILINE)


def toctree(pages, caption=""):
    return "\n".join(["\n```{toctree}", ":hidden:", f":caption: {caption}" * bool(caption), "", *pages, "```\n"])


def entries(text):
    links = re.findall(r"\[([^]]+)\]\(([\w/-]+)\.md\)", text)
    return [f"{words[0].upper()}{words[1:]} <{page}>" for words, page in links]


def navigation(name, text):
    """The sidebar follows the links under each heading of the front page, and those to the verbs' pages."""
    if name == "interface":
        return toctree(sorted({*re.findall(r"\]\((verbs/[\w-]+)\.md\)", text)}))
    if name == "index":
        sections = (section.partition("\n") for section in text.split("\n## ")[1:])
        return "".join(toctree(entries(body), title) for title, _, body in sections)
    return ""


def gallery(app):
    parts = []
    for script in sorted({*ROOT.glob("gallery/*.py")} - {ROOT / "gallery" / "journal.py"}):
        code = script.read_text("utf-8")
        title, _, caption = ast.get_docstring(ast.parse(code)).partition("\n\n")
        figure = Path(os.path.relpath(Path(app.config.figures, script.stem), app.srcdir)).as_posix()
        parts += [
            f"## {title.removesuffix('.')}",
            caption,
            f"```{{image}} {figure}.svg\n:alt: {title}\n:loading: lazy\n```",
            f"[As PDF]({figure}.pdf)",
            f"<details><summary><code>gallery/{script.name}</code></summary>\n\n```python\n{code}```\n\n</details>",
        ]
    return "\n\n".join(parts)


def expand(app, name, source):
    def generated(marker):
        return gallery(app) if marker[1] == "gallery" else options.PARTS[marker[1]]()

    text = TITLED.sub(r"```{code-block} \1\n:caption: \2\n", GENERATED.sub(generated, source[0]))
    source[0] = text.replace("```{code-block} csv", "```{code-block} text") + navigation(name, source[0])


def as_restructured(_app, _kind, name, _value, _options, lines):
    """Docstrings mark code as Markdown does. A dataclass that has none is given its private constructor instead."""
    if lines and lines[0].startswith(name.rpartition(".")[2] + "("):
        lines.clear()
    lines[:] = (re.sub(r"`([^`]+)`", r"``\1``\\ ", line) for line in lines)


def setup(app):
    app.connect("autodoc-process-docstring", as_restructured, priority=0)  # before napoleon splits lines at colons
    app.add_config_value("figures", str(ROOT / "out"), "env")
    app.connect("source-read", expand)
