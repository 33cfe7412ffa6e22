"""What the live page is told, with no server and no browser."""

import base64
import html
import io
import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sojourn
from sojourn.api.explore.answers import answering
from sojourn.api.explore.curves import unpacked
from sojourn.api.explore.opening import opening_of

DECAY = """compartments: A, B
infected: A
parameters:
  mean = 4          # days
  k = 1 / mean
  n = 100 in [10, 200]
initial:
  A = n
flows:
  leaving: A -> B per capita k
"""
COUNTED = DECAY + "observe:\n  left ~ Poisson(new(leaving))\n"


@pytest.fixture
def page(cli):
    """Gives a function that asks for a part of the page of that model."""

    def opened(text, changes=None, **options):
        if "\n" in text:
            Path("m.epi").write_text(text, encoding="utf-8")
        word = "m.epi" if "\n" in text else text
        opening = opening_of(sojourn.load(word).set((changes or {}).get("set")), word, changes or {}, options)
        answer, usual = answering(opening), {"text": opening.text, "until": "20", "width": 480, "reading": {}}
        return lambda part, **asked: answer({"part": part, **usual, **asked})

    return opened


def text_of(reply):
    return html.unescape(re.sub("<[^>]*>", " ", reply["html"]))


def upload(content, name="d.csv"):
    return {"chosen": name, "content": base64.b64encode(content).decode()}


def test_a_run_follows_the_sliders_and_so_do_derived_parameters(page):
    reply = page(DECAY)("run", values={"mean": 8})
    t = unpacked(reply["t"])
    np.testing.assert_allclose(unpacked(reply["curves"]["A"]), 100 * np.exp(-t / 8), rtol=1e-6)
    assert t[-1] == 20 and unpacked(reply["values"]["k"]) == 1 / 8


def test_the_ranges_of_sliders(page):
    text = DECAY.replace("initial:", "  z = 0\n  w = -3\n  p = 0.5 in [0.2, inf]\n  big = inf\ninitial:")
    reply = page(text, vary={"k": (0.1, 0.5)})("model")
    spans = {x["name"]: (x["low"], x["high"], x["log"]) for x in reply["sliders"]}
    assert spans == {
        "mean": (0.4, 40, True), "k": (0.1, 0.5, False), "n": (10, 200, False),
        "z": (0, 1, False), "w": (-6, 6, False), "p": (0.2, 5, True),
    }  # fmt: skip
    assert "<code>big</code>: no slider" in reply["html"]


def test_an_error_has_its_line_and_a_failed_run_its_reason(page):
    ask = page(DECAY)
    broken = ask("model", text=DECAY.replace("capita k", "capita kk"))
    assert (broken["error"], broken["line"], broken["column"]) == ("E204", 10, 30) and "`" not in text_of(broken)
    failed = ask("run", values={"n": -5})
    assert "curves" not in failed and "is -5" in text_of(failed)
    assert "finite number" in text_of(ask("run", until="soon")) and ask("run", until="0")["error"] == "E350"


@pytest.mark.parametrize(
    "part, asked",
    [
        ("run", {}),
        ("random", {"runs": "5", "seed": "3", "leap": ""}),
        ("random", {"runs": "5", "seed": "3", "leap": "0.1", "values": {"N": 999.5}}),
        ("r0", {}),
        ("equilibria", {}),
        ("stays", {"compartment": "R"}),
        ("diagram", {"across": "beta", "range": [0.05, 1], "cycles": False}),
    ],
)
@pytest.mark.parametrize("edited", [False, True])
def test_the_command_gives_the_table_that_the_page_does(page, cli, part, asked, edited):
    ask = page("beds", {"set": {"b": "7", "K(x)": "0.1 + 0.2 * b / (b + 2 * x)"}})
    asked = {"values": {"b": 3, "mu0": 0.15}} | asked
    if edited:
        asked["text"] = sojourn.examples("beds").replace("I = 1", "I = 3")
        saved = ask("file", of="model", suffix=".epi", **asked)
        Path(saved["name"]).write_bytes(base64.b64decode(saved["content"]))
    reply, table = ask(part, **asked), ask("file", of=part, suffix=".csv", **asked)
    assert reply["needs"] == ("beds-edited.epi" if edited else None)
    assert cli(f"{reply['command'].removeprefix('sojourn')} --out t.csv").status == 0
    assert Path("t.csv").read_bytes() == base64.b64decode(table["content"])


def test_the_saved_model_has_the_sliders_values_and_its_comments(page):
    saved = page(DECAY)("file", of="model", suffix=".epi", values={"mean": 2.5, "n": 300})
    text = base64.b64decode(saved["content"]).decode()
    assert saved["name"] == "m-edited.epi" and "# days" in text and "n = 300 in [10, 300]" in text
    assert sojourn.parse(text).parameters == {"mean": 2.5, "k": 0.4, "n": 300}


def test_the_band_of_random_runs_is_binomial(page):
    reply = page(DECAY)("random", runs="2000", seed="1", leap="")
    (row,) = np.flatnonzero(unpacked(reply["t"]) == 4)
    low, high = (unpacked(x)[row] for x in reply["curves"]["A"]["band"])
    assert abs(low - 28) <= 1 and abs(high - 46) <= 1  # the quantiles of Binomial(100, 1 / e)


def test_each_row_of_data_is_set_against_its_own_interval(page):
    ask = page(COUNTED)
    data = ask("data", **upload(b"day,out\n2,40\n4,22\n6,\n8,9\n30,0\n"), reading={"column": "left=out"})
    np.testing.assert_array_equal(unpacked(data["series"][0]["y"]), [40, 22, math.nan, 9, 0])
    reply = ask("expected", t=data["t"], starts=data["starts"], names=[data["series"][0]["over"]])
    expected = -np.diff(100 * np.exp(-np.arange(0, 9, 2) / 4))
    np.testing.assert_allclose(unpacked(reply["curves"]["left, expected"]), expected, rtol=1e-6)


def test_the_expected_values_are_those_of_a_fit(page, cli):
    ask = page("ebola", data="ebola.csv", between="1995-03-20,1995-06-30")
    data = ask("data")
    asked = {"t": data["t"], "starts": data["starts"], "names": ["cases, expected"], "until": "1995-12-31"}
    asked["values"] = {"number": 1.7}
    table = pd.read_csv(io.BytesIO(base64.b64decode(ask("file", of="expected", suffix=".csv", **asked)["content"])))
    fitted = cli(ask("expected", **asked)["command"].removeprefix("sojourn") + " --json").json["table"]
    assert table.t.tolist() == fitted["t"] and table.date[0] == "1995-03-26"
    np.testing.assert_allclose(table["cases, expected"], fitted["cases_fit"], rtol=1e-6)


def test_data_on_a_compartment_lie_over_it(page):
    observed = page("boarding-school", data="boarding-school.csv")("data")
    assert [(x["name"], x["over"]) for x in observed["series"]] == [("in_bed", "I")] and not observed["looks"]
    ask = page(DECAY)
    assert [x["over"] for x in ask("data", **upload(b"t,B,note\n1,20,x\n2,41,y\n"))["series"]] == ["B"]
    assert "--column 'B=HEADING'" in text_of(ask("data", **upload(b"t,gone\n1,20\n2,41\n")))
    assert "d.csv, line 3" in text_of(ask("data", **upload(b"t,B\n1,20\n2,many\n3,4\n")))


def test_a_workbook_can_be_uploaded(page):
    pd.DataFrame({"t": [1, 2], "A": [80, 60]}).to_excel(file := io.BytesIO(), index=False)
    reply = page(DECAY)("data", **upload(file.getvalue(), "d.xlsx"))
    assert unpacked(reply["series"][0]["y"]).tolist() == [80, 60] and not Path("d.xlsx").exists()


@pytest.mark.parametrize("file", ["../out.csv", "{root}/out.csv", "link.csv", ".hidden/in.csv", "../missing.csv"])
def test_only_files_beside_the_model_are_read(cli, tmp_path, file):
    for path in ("out.csv", "job/below/in.csv", "job/.hidden/in.csv"):
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        Path(path).write_text("t,secret\n0,0.1\n99,0.1\n")
    if file == "link.csv":
        try:
            Path("job/link.csv").symlink_to(tmp_path / "out.csv")
        except OSError:
            pytest.skip("this user may make no links")
        if not Path("job/link.csv").is_symlink():
            pytest.skip("this system makes no links")
    Path("job/m.epi").write_text(text := DECAY.replace("capita k", 'capita series("below/in.csv", "secret")'))
    answer = answering(opening_of(sojourn.load("job/m.epi"), "job/m.epi", {}, {}))
    assert "error" not in answer({"part": "model", "text": text})
    Path("job/m.epi").write_text(text := text.replace("below/in.csv", file.format(root=tmp_path.as_posix())))
    reply = answer({"part": "model", "text": text})
    assert (reply["error"], reply["line"]) == ("E408", 10)
    assert cli("explore job/m.epi --no-browser --json").json["error"]["code"] in ("E408", "E400")


def test_the_diagrams_axes_are_where_the_reply_says(page):
    reply = page("beds")("diagram", across="beta", range=[0.05, 1], cycles=False)
    svg, axes = base64.b64decode(reply["image"].partition(",")[2]).decode(), reply["axes"]
    width = float(re.search(r'viewBox="0 0 ([\d.]+)', svg)[1])
    drawn = float(re.search(r'<text[^>]* x="([\d.]+)"[^>]*>0\.6<', svg)[1])
    assert drawn / width == pytest.approx(axes["left"] + axes["width"] * (0.6 - 0.05) / 0.95, abs=1e-4)


def test_a_part_that_does_not_apply_says_why_and_is_no_error(page):
    ask = page("ebola")
    assert "depends on time" in text_of(reply := ask("equilibria")) and 'class="error"' not in reply["html"]
    assert ask("r0")["value"] == "2 at the start"
    assert "do not depend on" in text_of(page("boarding-school")("diagram", across="k", range=[1, 9], cycles=False))


def test_many_strata_are_summed_and_each_element_can_be_moved(page):
    text = "strata:\n g = 1..40\ncompartments: A[g], B[g]\nparameters:\n k[g] = 0.1 in [0, 1]\n z = 1\n"
    ask = page(text + "initial:\n A[a] = 1\nflows:\n A[a] -> B[a] per capita k[a]\n")
    assert len(ask("model")["sliders"]) == 41
    reply = ask("run", values={"k[7]": 0.5})
    assert unpacked(reply["curves"]["A"])[-1] == pytest.approx(39 * math.exp(-2) + math.exp(-10), rel=1e-6)
    text = ask("file", of="model", suffix=".epi", values={"k[7]": 0.5, "z": 2})["content"]
    saved = sojourn.parse(base64.b64decode(text).decode())
    assert saved._form.shapes and [saved.parameters[key] for key in ("k[6]", "k[7]", "z")] == [0.1, 0.5, 2]
    assert "k[7] = 0.5 in [0, 1]" in saved.text
