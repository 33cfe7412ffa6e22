"""Notebooks, editors and shells."""

import dataclasses
import inspect
import re
import subprocess
import sys
from pathlib import Path

import jedi
import nbformat
import pytest
import yaml
from nbclient import NotebookClient

import sojourn

ROOT = Path(__file__).parents[2]


def test_the_tutorial_notebook(tmp_path):
    notebook = nbformat.read(ROOT / "docs" / "tutorial.ipynb", 4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    outputs = [x for x in outputs if not re.fullmatch(r"(sojourn: compiling .*\n?)+|\n", x.get("text", ""))]
    assert {output.output_type for output in outputs} == {"execute_result"}
    model, *results = (output.data["text/html"] for output in outputs[:-1])
    assert "image/svg+xml" in model and "<mfrac>" in model
    assert len(results) == 7 and all("<table" in x and "image/png" in x for x in results)
    assert "0.903226" in results[1] and (tmp_path / "school.html").exists()


@pytest.mark.parametrize(
    ("verb", "options", "shown"),
    [
        ("check", {}, "transmission rate"),
        ("equations", {}, "<mfrac>"),
        ("equilibria", {}, "image/png"),
        ("convert", {"to": "sbml"}, "&lt;sbml"),
        ("report", {"time_limit": 1e-9}, "<iframe"),
    ],
)
def test_other_results_show_themselves(verb, options, shown):
    assert shown in getattr(sojourn, verb)("beds", **options)._repr_html_()


def test_an_editor_completes_every_public_name():
    def script(text):
        return jedi.Script(f"import sojourn\n{text}", environment=jedi.InterpreterEnvironment())

    def offered(text):
        return {completion.name for completion in script(text).complete()}

    assert {*sojourn.__all__} <= offered("sojourn.")
    for key in sojourn.__all__:
        if inspect.isfunction(function := getattr(sojourn, key)):
            signature, result = inspect.signature(function), function.__annotations__["return"]
            assert function.__doc__ and all(x.annotation is not x.empty for x in signature.parameters.values())
            assert {*signature.parameters} == {x.name for x in script(f"sojourn.{key}(").get_signatures()[0].params}
            if dataclasses.is_dataclass(result):
                assert {x for x in dir(result) if x[0] != "_"} <= offered(f"sojourn.{key}()."), key


def test_a_users_script_is_type_checked(tmp_path):
    (script := tmp_path / "study.py").write_text("""
from concurrent.futures import ProcessPoolExecutor
import sojourn
model: sojourn.Model = sojourn.load("beds").set(beta=0.4)
peak: float = sojourn.solve(model, until=9, of="peak(I)").of["peak(I)"]
rows: int = len(sojourn.sweep(model, vary={"b": [1, 2]}, at=[9], executor=ProcessPoolExecutor()).table)
value: float = sojourn.fit(model, "data.csv", executor="tcp://127.0.0.1:0").estimates["beta"].value
page: str = sojourn.report(model).html
sojourn.solve(model, untill=9)
sojourn.r0(model).r00
sojourn.slove(model)
""")
    command = [sys.executable, "-m", "mypy", script]
    printed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    assert re.findall(r"study\.py:(\d+): error", printed) == ["9", "10", "11"], printed


@pytest.mark.parametrize("shell", ["bash", "zsh", "fish"])
def test_the_shell_completes(shell, cli, program, tmp_path):
    Path("completion").write_text(cli(f"--completion {shell}").out, "utf-8")
    Path("bees.epi").touch()

    def offered(line):
        words = f"COMP_WORDS=({line}); COMP_CWORD={len(line.split()) - 1}"
        ask = {
            "bash": f"{words}; _sojourn; printf '%s\\n' ${{COMPREPLY[@]}}",
            "zsh": f"{words}; COMP_LINE='{line}'; words=($COMP_WORDS); compgen -F _sojourn -- $words[-1]",
            "fish": f"complete -C '{line}'",
        }[shell]
        home = {"HOME": str(tmp_path), "PATH": "/usr/bin:/bin"}
        printed = subprocess.check_output([program(shell), "-c", f"source ./completion; {ask}"], env=home, text=True)
        # zsh's compgen leaves the matching to the caller.
        return {x.split()[0] for x in printed.splitlines() if x.startswith(line.split()[-1])}

    assert offered("sojourn so") == {"sobol", "solve"}
    assert offered("sojourn sweep --cl") == {"--cluster"} and offered("sojourn solve --cl") == set()
    assert offered("sojourn solve be") == {"beds", "bees.epi"}


def test_the_citation_names_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))["version"] == sojourn.__version__
