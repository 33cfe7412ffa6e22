"""Runs every benchmark, and writes the tables and the plot of docs/performance.md. Nothing else should be running.

Names as arguments, such as `sweeps fitting`, run only those and write nothing. After `--write`, they name the
tables to write, or `plot`.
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
        ["sweeps", "simulation", "strata", "fitting", "regional", "processes", "clocks", "sobol", "long_run"],
        "tool",
        "over the first",
    ),
    "stays": (["stays"], "model", "over the first"),
    "forecasts": (["forecasts"], "tool", "over the first"),
    "filtering": (["filtering"], "tool", "over the first"),
    "cycles": (["cycles"], "tool", "over the first"),
    "explore": (["live_page"], "model", ""),
    "scaling": (["scaling"], "size", "over the smaller"),
    "limits": (["limits"], "past the limit on", ""),
    "coverage": (["coverage"], "parameter", ""),
    "chance": (["chance_coverage"], "method", ""),
    "calibration": (["calibration"], "quantity", ""),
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


def write(key, text):
    page = DOCS / "performance.md"
    place = re.compile(rf"(?<=<!-- {key} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    page.write_text(place.sub(lambda _: f"{text}\n", page.read_text("utf-8")), "utf-8")


def main():
    if sys.argv[1:] and sys.argv[1] != "--write":
        table_of(sys.argv[1:])
        return
    wanted = sys.argv[2:] or [*TABLES, "plot"]
    write("machine", machine())
    for key in (x for x in TABLES if x in wanted):
        write(key, table_of(*TABLES[key]))
    if "plot" in wanted:
        precision.draw(DOCS / "images" / "work-precision.png")


main()
