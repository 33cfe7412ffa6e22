"""Both pages in Chromium, by dragging and typing."""

import io
import math
from pathlib import Path

import pandas as pd
import pytest

import sojourn

expect = pytest.importorskip("playwright.sync_api").expect

PATIENT = 300_000  # milliseconds, for a busy machine
TYPED = "</script></textarea><img src=x onerror=mark()>"
LABEL = "<b onclick=mark()>"
SIS = f"""# {TYPED}
strata:
  group = "{LABEL}"
compartments: S, I[group]
infected: I
parameters:
  beta = 0.4   in [0.1, 1.1]   # {TYPED}
  gamma = 0.2
  n = 100
initial:
  S = n - 1
  I[g] = 1
flows:
  S -> I[g]   per capita beta * I[g] / n
  I[g] -> S   per capita gamma
"""


def logistic(t, beta=0.4, gamma=0.2):
    level = 100 * (1 - gamma / beta)
    return level / (1 + (level - 1) * math.exp((gamma - beta) * t))


@pytest.fixture
def tab(browser, monkeypatch):
    """Opens an address. No tab may meet an error in a script, or ask for anything else."""
    monkeypatch.setattr("sojourn.api.explore.lanes.BACKGROUND_NICENESS", 0)  # or other tests would starve it
    expect.set_options(timeout=PATIENT)
    context, faults = browser.new_context(viewport={"width": 1400, "height": 1000}), []
    context.set_default_timeout(PATIENT)
    context.expose_function("mark", lambda: faults.append("a user's text ran"))

    def opened(url):
        page = context.new_page()
        page.on("pageerror", lambda fault: faults.append(fault))
        page.on("request", lambda x: x.url == url or x.url.startswith(("data:", "blob:")) or faults.append(x.url))
        page.goto(url)
        return page

    yield opened
    context.close()
    assert not faults


def drag(page, name, share):
    box = page.get_by_role("slider", name=name, exact=True).bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, y := box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * share, y, steps=10)
    page.mouse.up()


def enter(page, label, text):
    page.get_by_label(label, exact=True).fill(text)
    page.keyboard.press("Enter")


def downloaded(page, name):
    with page.expect_download() as waiting:
        page.get_by_role("button", name=name, exact=True).click()
    return Path(waiting.value.path()).read_bytes()


def last_drawn(page):
    return page.evaluate("charts.plots[0].lines.filter((x) => x.label).map((x) => [x.label, x.y.at(-1)])")


def inked(page):
    """How many pixels of the first chart have the colour of I."""
    return page.evaluate("""() => {
        const canvas = document.querySelector("#charts canvas");
        const pixels = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
        return pixels.filter((red, k) => k % 4 === 0 && red === 0xd5 && pixels[k + 1] === 0x5e).length;
    }""")


def test_a_second_stable_state_appears_as_beds_are_taken_away(tab):
    with sojourn.explore(sojourn.load("beds").set(b=40), vary={"b": (2, 40)}, browser=False) as served:
        page = tab(served.url)
        expect(page.locator("#equilibria-output")).to_contain_text("1 equilibrium")
        drag(page, "b", 0)
        expect(page.locator("#equilibria-output")).to_contain_text("stable focus")
        expect(page.locator("#r0-output")).to_contain_text("0.903226")
        expect(page.locator("#diagram .marker")).to_have_text("b = 2")
        expect(page.locator("#stays-output")).to_contain_text("Time in I")
        expect(page.locator("#portrait img")).to_be_visible()
        page.set_viewport_size({"width": 360, "height": 700})
        page.wait_for_function("() => charts.plots[0].width < 360")
        assert page.evaluate("document.documentElement.scrollWidth") == 360 and inked(page) > 100


def test_a_model_is_edited_pinned_reloaded_and_saved(tab, tmp_path):
    (model := tmp_path / "sis.epi").write_text(SIS)
    with sojourn.explore(model, until=10, browser=False) as served:
        page, name = tab(served.url), f"I[{LABEL}]"
        summary, editor = page.locator("#pins tbody tr").first, page.get_by_role("textbox", name="Model", exact=True)
        expect(summary).to_contain_text(f"{logistic(10):.6g}")
        assert page.title() == TYPED and editor.input_value() == SIS

        page.get_by_role("button", name="Pin this scenario").click()
        page.get_by_role("slider", name="beta").focus()
        for _ in range(20):
            page.keyboard.press("ArrowRight")
        expect(summary).to_contain_text(f"{logistic(10, 0.5):.6g}")
        drawn = dict(last_drawn(page))
        assert [drawn[name], drawn[f"{name}: as written"]] == pytest.approx([logistic(10, 0.5), logistic(10)])

        # A run that fails leaves no curve but the pinned ones.
        enter(page, "Value of n", "-3")
        expect(page.locator("#run-output")).to_contain_text("is -4")
        assert name not in dict(last_drawn(page))
        page.get_by_role("button", name="Reset n").click()

        # A broken text is marked, survives a reload, and leaves the last good one running.
        editor.press("Control+End")
        page.keyboard.insert_text("  S -> per capita ")
        page.keyboard.type("mu")
        expect(page.locator("#model-output")).to_contain_text("Line 16")
        page.reload()
        expect(page.locator("#status")).to_contain_text("last text that could be read")
        expect(summary).to_contain_text(f"{logistic(10, 0.5):.6g}")
        assert editor.input_value().endswith("capita mu") and page.locator("#pins .pinned").count() == 1

        other = tab(served.url)
        expect(other.locator("#pins")).to_contain_text(f"{logistic(10):.6g}")
        other.close()

        # A pin keeps its place in time when the unit changes.
        editor.fill(f"{SIS}time: weeks")
        page.wait_for_function("() => charts.clock.unit === 'weeks'")
        assert page.evaluate("charts.lines.find((x) => x.pin === 0).t.at(-1)") == pytest.approx(10 / 7)

        editor.fill(SIS.replace("gamma = 0.2", "gamma = 0.1"))
        expect(summary).to_contain_text(f"{logistic(10, 0.5, 0.1):.6g}")
        table = pd.read_csv(io.BytesIO(downloaded(page, "Download the trajectories as CSV")))
        assert table[name].iloc[-1] == pytest.approx(logistic(10, 0.5, 0.1))
        saved = sojourn.parse(downloaded(page, "Download the model").decode())
        assert saved.parameters == {"beta": 0.5, "gamma": 0.1, "n": 100}
        expect(page.locator("#run-command p")).to_have_text("")
        enter(page, "Value of n", "101")
        expect(page.locator("#run-command p")).to_contain_text("out of date")

        page.set_input_files("#upload", {"name": "d.csv", "mimeType": "text/csv", "buffer": b"t;well\n2;97\n4;91\n"})
        expect(page.locator("#data-output")).to_contain_text("--column")
        page.locator("[name=column]").fill("S=well")
        page.keyboard.press("Enter")
        page.get_by_label("random runs", exact=True).check()
        expect(page.locator("#random-output")).to_contain_text("95% of 50 runs")
        page.wait_for_function("() => charts.lines.some((x) => x.points) && charts.lines.some((x) => x.high)")
        assert dict(last_drawn(page))["S, data"] == 91
        assert downloaded(page, "Download the trajectories as PDF").startswith(b"%PDF")
    expect(page.locator("#status")).to_contain_text("The server has stopped")
    assert b"gamma = 0.1" in (text := downloaded(page, "Download the model")) and b"beta = 0.5" in text
    assert [x.name for x in tmp_path.iterdir()] == ["sis.epi"] and model.read_text() == SIS


def test_the_offline_page(tab, cli, tmp_path):
    Path("sis.epi").write_text(SIS)
    assert cli("explore sis.epi --vary beta=0.3:0.9 --vary n=-5,100 --until 10 --out page.html").status == 0
    page, name = tab((tmp_path / "page.html").as_uri()), f"I[{LABEL}]"
    assert page.title() == TYPED and dict(last_drawn(page))[name] == pytest.approx(logistic(10))
    page.get_by_role("button", name="Pin this scenario").click()
    drag(page, "beta", 1)
    assert dict(last_drawn(page))[name] == pytest.approx(logistic(10, 0.9)) and inked(page) > 100
    assert page.locator("#pins td.number").all_text_contents()[::3] == ["4.455", "1.98"]  # with 99 of 100 susceptible
    table = pd.read_csv(io.BytesIO(downloaded(page, "Download the trajectories as CSV")))
    done = cli(page.locator("#run-command pre").text_content().removeprefix("sojourn") + " --json")
    assert table[name].tolist() == pytest.approx(done.json["table"][name], rel=6e-6)  # six digits
    page.get_by_role("slider", name="n", exact=True).press("Home")
    expect(page.locator("#run-output")).to_contain_text("This run failed")
    page.get_by_role("button", name="Go back").click()
    assert page.get_by_label("Value of beta").text_content() == "0.4"
    page.set_viewport_size({"width": 360, "height": 700})
    page.wait_for_function("() => document.documentElement.scrollWidth === 360")
