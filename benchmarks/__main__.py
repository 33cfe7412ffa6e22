"""Runs every benchmark, and writes the tables and the plot of docs/performance.md. Nothing else should be running.

Names as arguments, such as `sweeps fitting`, run only those and write nothing.
"""

import importlib
import os
import platform
import re
import sys
from importlib.metadata import version
from pathlib import Path

import llvmlite.binding as llvm
import precision
from harness import markdown

DOCS = Path(__file__).parents[1] / "docs"
TABLES = {
    "peers": (
        ["sweeps", "simulation", "strata", "fitting", "processes", "clocks", "sobol", "long_run"],
        "tool",
        "over the first",
    ),
    "scaling": (["scaling"], "size", "over the smaller"),
    "limits": (["limits"], "past the limit on", ""),
    "coverage": (["coverage"], "parameter", ""),
}
PEERS = ("heyoka", "scipy", "libroadrunner", "rebop", "gillespy2", "EoN", "SALib", "memilio-simulation")


def table_of(names, *headings):
    text = markdown([row for name in names for row in importlib.import_module(name).run()], *headings)
    print(text, end="\n\n", flush=True)
    return text


def machine():
    cores = f"{os.cpu_count()} cores of `{llvm.get_host_cpu_name()}`, {platform.system()}"
    peers = ", ".join(f"{x} {version(x)}" for x in PEERS)
    return f"Measured on {cores}, Python {platform.python_version()}, with {peers}."


def main():
    if sys.argv[1:]:
        table_of(sys.argv[1:])
        return
    parts = {"machine": machine()} | {key: table_of(*table) for key, table in TABLES.items()}
    precision.draw(DOCS / "images" / "work-precision.png")
    page = (DOCS / "performance.md").read_text("utf-8")
    page = re.sub(
        r"<!-- (\w+) -->.*?<!-- end -->", lambda m: f"<!-- {m[1]} -->\n{parts[m[1]]}\n<!-- end -->", page, flags=re.S
    )
    (DOCS / "performance.md").write_text(page, "utf-8")


main()
