"""The report: its numbers, its commands, its gaps, and how a browser shows it."""

import base64
import html
import itertools
import re
import time
from pathlib import Path
from xml.etree import ElementTree

import openpyxl
import pandas as pd
import pytest

import sojourn
from sojourn.api.report.limit import OutOfTime, within
from sojourn.language import parse_expression
from sojourn.show.fit import MOST_SERIES
from sojourn.show.page import results
from sojourn.show.page.mathml import breakable
from sojourn.show.style import figure_bytes

TYPED = r"=<script>mark()</script> $\bad{$ &amp; \$"
LABEL = r"=<b>$\x{$"
HOSTILE = f"""# {TYPED}
strata:
  age = young, "{LABEL}"
compartments: S[age], I[age]
infected: I
parameters:
  beta[age] = [0.3, 0.4]   # {TYPED}
  gamma = 0.1   in [0.05, 1]
initial:
  S[a] = 99
  I[a] = 1
flows:
  infection: S[a] -> I[a]   per capita beta[a] * sum(b in age, I[b]) / 200
  recovery:  I[a] -> S[a]   per capita gamma
"""
BRANCHING = """
compartments: S, V, E, A, I, Hospitalised, R, D
parameters:
  p = 0.1
initial:
  S = 99
  I = 1
flows:
  infection:   S, V -> E   per capita 0.003 * I
  vaccination: S -> V      at 5 move 10
  onset:       E -> A (p) or I (1 - p)   per capita 1 / 3
  admission:   I -> Hospitalised   per capita 0.01
  recovery:    A, I, Hospitalised -> R   per capita 0.1
  death:       Hospitalised -> D   after Gamma(mean=8, sd=2)
  waning:      R, V -> S   per capita 0.01
  birth:       -> S        total 1
"""


@pytest.fixture(scope="module")
def pages():
    models = {"beds": "beds", "network": "rewiring", "hostile": sojourn.parse(HOSTILE)}
    made = {key: sojourn.report(model) for key, model in (models | {"branching": sojourn.parse(BRANCHING)}).items()}
    return made | {"fit": sojourn.report("boarding-school", data="boarding-school.csv")}


def test_the_numbers_are_the_known_ones(pages):
    assert list(pages["beds"].left_out) == ["fit"] and len(pages["beds"].parts) == 8
    assert f"{0.28 / 0.31:.6f}" in pages["beds"].html and "0.2105" in pages["beds"].html
    assert "fit" in pages["fit"].parts and "The pair closure" in pages["network"].html
    assert not any("fault of its own" in page.html for page in pages.values())
    assert sojourn.report("beds").html == pages["beds"].html


def test_every_command_on_the_page_runs(cli):
    assert (
        cli("report boarding-school --set N=800 --data boarding-school.csv --between 1978-01-23,1978-02-02").status == 0
    )
    page = Path("report.html").read_text("utf-8")
    lines = html.unescape("\n".join(re.findall('class="commands">(.*?)<', page, re.DOTALL))).splitlines()
    done = {line.split()[1]: cli(line.removeprefix("sojourn ") + " --json") for line in lines}
    assert len(done) == 9 and [x.out for x in done.values() if x.status] == []
    assert f"{done['fit'].json['log_likelihood']:.6g}" in page and f"{done['solve'].json['of']['peak(I)']:.6g}" in page
    assert Path("report.html").read_text("utf-8") == page


def test_a_part_that_cannot_be_made_gives_its_reason():
    raw = sojourn.report(sojourn.parse("initial:\n x = 1\nequations:\n x' = x^2"))
    assert raw.left_out.keys() == {"diagram", "stays", "r0", "bifurcations", "fit"}
    assert "W880" in [x.code for x in raw.warnings]  # x is infinite at t = 1
    unknown = sojourn.report(sojourn.load("beds").set({"K(x)": "unknown"}))
    assert "E291" in unknown.left_out["trajectories"] and {"r0", "equilibria"} <= {*unknown.parts}
    assert "not done in time" in sojourn.report("beds", time_limit=1e-9).left_out["r0"]


def test_an_oscillation_is_shown_for_a_few_periods():
    page = sojourn.report(sojourn.parse("initial:\n x = 1\nequations:\n x' = y\n y' = -x"))
    assert 3 < float(re.search(r"--until ([\d.]+)", page.html)[1]) / 6.28 <= 20


def test_the_run_shows_the_peak_and_stays_within_a_series():
    assert 302 < float(re.search(r"--until ([\d.]+)", sojourn.report("reykjavik").html)[1]) <= 487


def test_many_strata_share_a_legend_entry():
    model = sojourn.parse(HOSTILE.replace("young,", "a1, a2, a3, a4, a5,").replace("[0.3, 0.4]", "0.3"))
    legend = sojourn.solve(model, until=9).plot().axes[0].get_legend()
    assert [x.get_text() for x in legend.get_texts()] == ["$S$ (6 strata)", "$I$ (6 strata)"]


def test_the_limit_ends_endless_work_and_nothing_after_it():
    with pytest.raises(OutOfTime):
        within(0.05, lambda: [None for _ in itertools.count() if time.sleep(0.001)])
    assert within(0.05, lambda: 7) == 7
    time.sleep(0.1)


def test_wrong_input_writes_nothing(cli):
    for flags, code in (("--data none.csv", "E400"), ("--until -1", "E350"), ("--free b", "E900")):
        assert cli(f"report boarding-school {flags} --json").json["error"]["code"] == code
    assert not [*Path().iterdir()]
    Path("report.html").write_text("mine")
    assert cli("report beds --json").json["error"]["code"] == "E406" and Path("report.html").read_text() == "mine"


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("b - (d - N)", "b−(d−N)"),
        ("b - d - N", "b−d−N"),
        ("-(b + d) * N", "−(b+d)N"),
        ("b * -d + 2.5 * 3", "b(−d)+2.5·3"),
        ("(b + d)^2 + (-b)^2", "(b+d)2+(−b)2"),
        ("beta * mu0 * 1e-9", "βμ0·10−9"),
        ("(b < d) + 1", "(b<d)+1"),
    ],
)
def test_mathml_keeps_the_grouping(text, shown):
    markup = breakable(parse_expression(text, sojourn.load("beds")._core, "column")).replace("<wbr>", "")
    assert "".join(ElementTree.fromstring(f"<p>{markup}</p>").itertext()) == shown


_COLLISIONS = """() => {
  const boxes = [...document.querySelectorAll('svg g text, svg > rect[rx]')].map(x => [x, x.getBBox()]);
  const frame = document.querySelector('svg').viewBox.baseVal;
  const meet = (a, b) => a.x < b.x + b.width && b.x < a.x + a.width && a.y < b.y + b.height && b.y < a.y + a.height;
  return boxes.filter(([x, a]) => x.tagName == 'text' && (
    a.x < frame.x || a.x + a.width > frame.x + frame.width || boxes.some(([y, b]) => x != y && meet(a, b))
  )).map(([x]) => x.textContent);
}"""


@pytest.mark.parametrize("width", [360, 1280])
def test_in_a_browser(pages, browser, width, tmp_path):
    for key, report in pages.items():
        (file := tmp_path / f"{key}.html").write_text(report.html, "utf-8")
        page, events = browser.new_page(viewport={"width": width, "height": 800}, offline=True), []
        page.on("request", lambda request, seen=events: request.url.startswith("data:") or seen.append(request.url))
        page.on("console", lambda message, seen=events: seen.append(message.text))
        page.goto(file.as_uri())
        assert events == [file.as_uri()] and page.locator("script").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate("document.images.length && [...document.images].every(x => x.naturalWidth > 0)")
        assert page.evaluate("[...document.querySelectorAll('nav a')].every(x => document.querySelector(x.hash))")
        above, below = (page.locator("#equations mfrac > mrow").nth(k).bounding_box() for k in (0, 1))
        assert above["y"] + above["height"] <= below["y"]
        assert page.evaluate(_COLLISIONS) == []
        if key == "hostile":
            assert page.title() == page.inner_text("h1") == TYPED and TYPED in page.inner_text("#parameters")
            assert LABEL in page.text_content("#equations") and page.text_content("#text pre") == HOSTILE
        page.close()


def _texts(svg):
    return " ".join(ElementTree.fromstring(svg).itertext())


def test_text_stays_text_in_plots_latex_and_spreadsheets(pages, cli):
    from matplotlib import rc_context

    drawn = [_texts(base64.b64decode(x)) for x in re.findall(r"svg\+xml;base64,([^\"]*)", pages["hostile"].html)]
    assert any(f"I[{LABEL}]" in text for text in drawn)
    model, name = sojourn.parse(HOSTILE), f'I["{LABEL}"]'
    results = [
        sojourn.solve(model, until=9, add={LABEL: "gamma"}),
        sojourn.sweep(model, vary={"gamma": [1, 2]}, until=9, of=f"peak({name})"),
        sojourn.simulate(model, until=9, runs=3, seed=0),
        sojourn.sobol(model, vary={"gamma": (0, 1)}, until=9, of=f"final({name})", samples=16, seed=0),
        sojourn.r0(model),
    ]
    with rc_context({"svg.fonttype": "none"}):
        texts = [_texts(figure_bytes(result.plot(), ".svg")) for result in results]
    assert TYPED in texts[0] and all(LABEL in text for text in texts)
    assert all("<b>$" not in x._repr_html_() and "<script" not in x._repr_html_() for x in [model, *results])
    assert r"=\textless{}b\textgreater{}\$\textbackslash{}x\{\$" in sojourn.equations(model).latex
    Path("m.epi").write_text(HOSTILE, "utf-8")
    assert cli("check m.epi --out m.xlsx").status == 0
    cell = openpyxl.load_workbook("m.xlsx").active["C2"]
    assert (cell.value, cell.data_type) == (TYPED, "s")


def test_a_plot_keeps_its_caveat_but_not_the_title(pages):
    assert "drawn with the other compartments and any clocks at rest" in pages["network"].html
    assert "drawn with" not in results.solution(sojourn.solve(sojourn.parse(HOSTILE), until=1))
    keys = [f"y{k}" for k in range(MOST_SERIES + 1)]
    observed = "".join(f"  {key} ~ Normal(mean=x, sd=1)\n" for key in keys)
    model = sojourn.parse(f"# Growth\nparameters:\n  a = 1 in [0, 5]\nequations:\n  x' = a\nobserve:\n{observed}")
    fit = sojourn.fit(model, data=pd.DataFrame({key: [1, 2, 3] for key in ["t", *keys]}))
    assert f"drawn with the first {MOST_SERIES} of {len(keys)} series" in results.fit(fit, None)


def test_a_parameter_with_no_effect_is_no_error():
    page = sojourn.report(sojourn.parse("parameters:\n a = 1 in [1, 2]\n k = 1 in [1, 2]\nequations:\n x' = a - x"))
    assert "The equilibria do not depend on k." in page.html
    assert "E603" not in page.html and "bifurcations" not in page.left_out


def test_a_page_whose_fit_is_left_out_says_so_first():
    page = sojourn.report("boarding-school", data=pd.DataFrame({"t": [1, 2], "in_bed": [3, 8]}), time_limit=1e-9)
    assert page.warnings[0].code == "W881" and {"fit", "r_over_time", "forecast"} <= page.left_out.keys()
    assert page.html.index("not from the data") < page.html.index("<main")
