"""How soon the live page's trajectories follow a slider, on each bundled model, in Chromium. The goal is 50 ms."""

import shutil

import numpy as np
from harness import Row, markdown
from playwright.sync_api import sync_playwright

import sojourn

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
MOVES = 30
# Every fifth move comes after a pause, in which the slow panels begin their work. A frame is drawn before the timeout.
DRAG = """async (moves) => {
    const slider = document.querySelector("input[type=range]"), times = [];
    const pause = (ms) => new Promise((done) => setTimeout(done, ms));
    const show = parts.run.show, direction = slider.value > 100 ? -1 : 1;
    for (let k = 0; k < moves; k++) {
        await pause(k % 5 ? 10 : 300);
        const shown = new Promise((done) => (parts.run.show = (...given) => (show(...given), done())));
        const start = performance.now();
        slider.value = Number(slider.value) + direction;
        slider.dispatchEvent(new Event("input"));
        await shown;
        await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
        times.push(performance.now() - start);
    }
    return times;
}"""


def delays(browser, name):
    with sojourn.explore(name, browser=False) as served:
        page = browser.new_page(viewport={"width": 1400, "height": 900})
        page.goto(served.url)
        page.wait_for_function("() => parts.stays.reply")
        seconds = np.array(page.evaluate(DRAG, MOVES)) / 1000
        page.close()
    return seconds


def run():
    names = [line.split()[0] for line in sojourn.examples().splitlines() if ".csv " not in line[:30]]
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        found = {name: delays(browser, name) for name in names}
    slowest = max(found, key=lambda name: np.median(found[name]))
    groups = {f"all {len(names)} bundled models": np.concatenate([*found.values()])}
    groups |= {"`beds`": found["beds"], f"the slowest, `{slowest}`": found[slowest]}
    return [
        Row("a move, at the median", label, np.median(x), None, f"{np.mean(x <= 0.05):.0%} of {len(x)} within 50 ms")
        for label, x in groups.items()
    ]


if __name__ == "__main__":
    print(markdown(run()))
