"""Every feature in every verb. The table in docs/stays.md is what this finds; SOJOURN_WRITE_DOCS=1 writes it."""

import os
import re
from pathlib import Path

import pytest

PAGE = Path(__file__).parents[2] / "docs" / "stays.md"
MODEL = """compartments: S, I, R
infected: I
parameters:
  beta = 0.3 in [0.1, 1]
define:
  f(age) = exp(-age / 20)
initial:
  S = 195
  I = 5
flows:
  infection: S -> I  {infection}
  recovery:  I -> R  {recovery}
  R -> S  per capita 0.1 * {waning}
  {more}
observe:
  cases ~ Poisson(new(infection))
"""
PLAIN = {"infection": "per capita beta * I / 200", "recovery": "per capita 0.125", "waning": "1", "more": ""}
STAY = "after Gamma(mean=8, sd=3)"
FEATURES = {
    "`after`": {"recovery": STAY},
    "`speed`": {"recovery": "after Erlang(mean=8, shape=3) speed 1 / (1 + I / 200)"},
    "`weighted`": {"waning": "(1 + weighted(I, f) / 200)"},
    "`lag` by a time": {"waning": "(1 + lag(I, 3) / 200)"},
    "`lag` by a distribution": {"waning": "(1 + lag(I, Gamma(mean=3, sd=1)) / 200)"},
    "`walk`": {"waning": "walk(start=1, sd=0.1, every=7)"},
    "`walk`, fitted": {"waning": "walk(start=1, sd=0.1, every=7, path=[1.1, 0.9])"},
    "`noise`": {"waning": "noise(0.1)"},
    "`when`": {"more": "S -> R  when I > 20 move 0.1 * S"},
}
NETWORK = {"infection": "per I contact beta / 5"}
COMMANDS = {
    "solve": "solve m.epi --until 30",
    "sweep": "sweep m.epi --vary beta=0.2,0.3 --until 30 --of peak(I)",
    "scenarios": "scenarios m.epi --scenario less:beta=0.8*beta --until 30 --of peak(I)",
    "sobol": "sobol m.epi --vary beta=0.2:0.4 --until 30 --of final(R) --samples 32 --seed 0",
    "fit": "fit m.epi d.csv --starts 1 --seed 0 --no-intervals",
    "fit, the random process": "fit m.epi d.csv --stochastic --particles 12 --starts 1 --seed 0 --no-intervals",
    "cohort": "cohort m.epi I --enter 5",
    "r0": "r0 m.epi",
    "equilibria": "equilibria m.epi --time-limit 0.1",
    "cycles": "cycles m.epi",
    "bifurcations": "bifurcations m.epi --vary beta=0.1:0.2 --no-cycles",
    "simulate": "simulate m.epi --until 30 --runs 2 --seed 0",
    "simulate, by leaps": "simulate m.epi --until 30 --runs 2 --seed 0 --leap 0.25",
    "simulate, on a network": "simulate n.epi --until 30 --runs 2 --seed 0",
    "pairs": "pairs n.epi",
    "equations": "equations m.epi --latex",
    "report": "report fixed.epi --until 30 --out r.html --time-limit 2",
    "convert, to SBML": "convert m.epi m.xml",
}


def rows_of_page():
    table = re.search(r"<!-- features -->\n(.*)<!-- end -->", PAGE.read_text("utf-8"), re.S)[1]
    return [[cell.strip() for cell in line.strip("|").split("|")] for line in table.splitlines()]


def column(cli, feature):
    Path("m.epi").write_text(MODEL.format(**PLAIN | FEATURES[feature]))
    Path("n.epi").write_text(MODEL.format(**PLAIN | FEATURES[feature] | NETWORK) + "network:\n  degree ~ Poisson(5)\n")
    Path("fixed.epi").write_text(Path("m.epi").read_text().replace(" in [0.1, 1]", ""))  # no second diagram
    Path("d.csv").write_text("t,cases\n2,3\n4,5\n")
    for line in COMMANDS.values():
        done = cli(f"{line} --json")
        if done.status:
            assert (
                done.status == 2
                and ("time" if "fitted" in feature else feature.split("`")[1]) in done.json["error"]["message"]
            )
        yield done.json["error"]["code"] if done.status else "yes"


@pytest.mark.skipif(not os.environ.get("SOJOURN_WRITE_DOCS"), reason="it writes the page")
def test_write_the_table(cli):
    rows = [["", *FEATURES], ["---"] * (1 + len(FEATURES))]
    rows += zip(COMMANDS, *([*column(cli, feature)] for feature in FEATURES), strict=True)
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    page = re.sub(r"(?<=<!-- features -->\n).*(?=<!-- end -->)", table, PAGE.read_text("utf-8"), flags=re.S)
    PAGE.write_text(page, "utf-8")
    assert len(rows_of_page()) == len(COMMANDS) + 2


@pytest.mark.parametrize("feature", FEATURES)
def test_each_cell_is_as_the_manual_says(cli, feature, monkeypatch):
    pytest.importorskip("libsbml")
    monkeypatch.setattr(
        "sojourn.show.page.figures.svg_url", lambda _: ""
    )  # the figures are drawn, and need not be saved
    head, _, *rows = rows_of_page()
    assert dict(zip(COMMANDS, column(cli, feature), strict=True)) == {x[0]: x[head.index(feature)] for x in rows}
