"""Runs every example of the README and the manual, page by page. CONTRIBUTING.md has the conventions."""

import os
import re
import shutil
from pathlib import Path

import pytest

import sojourn

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
FENCE = re.compile(r'^```(\w*)(?: title="([^"]+)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def require_shown(shown, printed):
    """The shown lines are printed in that order, give or take spaces. `…` stands for anything."""
    lines = iter(" ".join(line.split()) for line in printed.splitlines())
    for line in (" ".join(line.split()) for line in shown):
        pattern = ".*".join(re.escape(part.strip()) for part in line.split("…"))
        assert not line.strip("… ") or any(re.fullmatch(pattern, other) for other in lines), (
            f"{line}\nis not in\n{printed}"
        )


def run_session(text, cli):
    for command in re.split(r"^\$ ", text.replace("\\\n", " "), flags=re.MULTILINE)[1:]:
        line, *shown = command.splitlines()
        line, target = re.fullmatch(r"(.*?)(?: > ([\w./-]+))?", line).groups()
        assert line.startswith("sojourn "), line
        done = cli(line.removeprefix("sojourn "))
        assert (done.status != 0) == any(x.startswith("error") for x in shown[:1]), f"{line}\n{done.out}{done.err}"
        if target:
            Path(target.strip()).write_text(done.out, encoding="utf-8")
        require_shown(shown, done.out + done.err)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_examples(page, cli):
    names = {"__name__": "__main__"}
    for kind, title, text in FENCE.findall(page.read_text("utf-8")):
        assert kind in ("console", "python", "text", "sh", "math") or title, f"a `{kind}` block needs a title"
        if title and kind != "text":
            Path(title).write_text(text, encoding="utf-8")
            assert kind != "epi" or (done := cli(f"check {title}")).status == 0, done.err
        elif kind == "console":
            run_session(text, cli)
        elif kind == "python":
            exec(compile(text, str(page), "exec"), names)  # noqa: S102
    if os.environ.get("SOJOURN_WRITE_DOCS"):
        for image in re.findall(r"images/([\w-]+\.png)", page.read_text("utf-8")):
            if Path(image).exists():
                shutil.copy(image, ROOT / "docs" / "images")


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=lambda page: str(page.relative_to(ROOT)))
def test_links(page):
    text = re.sub(r"`[^`\n]*`", "", FENCE.sub("", page.read_text("utf-8")))
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / target).exists(), target


def test_the_listed_types_are_those_of_the_results():
    listed = re.search(r"each result is exported: (.*?)\. ", (ROOT / "docs" / "python.md").read_text("utf-8"))[1]
    types = {name for name in sojourn.__all__ if name[0].isupper() and not name.endswith(("Error", "Model"))}
    assert {*re.findall(r"`(\w+)`", listed)} == types


def test_every_code_has_a_page_and_every_page_a_use():
    source = ROOT / "src" / "sojourn"
    used = {code for path in source.rglob("*.py") for code in re.findall(r'"([EW]\d{3})"', path.read_text("utf-8"))}
    pages = {path.stem: path.read_text("utf-8") for path in source.glob("explanations/*.md")}
    assert used == set(pages)
    assert all(text.startswith(f"# {code}: ") for code, text in pages.items())
