"""The manual as a site: it builds with no broken link, and a browser can use it from disk."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import sojourn

ROOT = Path(__file__).parents[1]
SCRIPTS = sorted({*ROOT.glob("gallery/*.py")} - {ROOT / "gallery" / "journal.py"})


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """With blank figures: `test_gallery.py` draws the real ones."""
    figures, out = tmp_path_factory.mktemp("figures"), tmp_path_factory.mktemp("site")
    for script in SCRIPTS:
        (figures / f"{script.stem}.svg").write_text('<svg xmlns="http://www.w3.org/2000/svg"/>')
        (figures / f"{script.stem}.pdf").touch()
    command = [sys.executable, "-m", "sphinx", "-q", "-W", "-D", f"figures={figures}", ROOT / "docs", out]
    built = subprocess.run(command, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    return out


# One test, so that the site is built once however the tests are shared among workers.
def test_the_site(site, program):
    pages = {path.relative_to(site).as_posix(): path.read_text("utf-8") for path in site.rglob("*.html")}
    assert all(f'id="sojourn.{name}"' in pages["python.html"] for name in {*sojourn.__all__} - {"__version__"})
    assert all(f"<h2>{code}: " in pages["codes.html"] for code in re.findall(r"^\w+", sojourn.explain(), re.MULTILINE))
    assert all(f"<h2>{line.split()[0]}<" in pages["examples.html"] for line in sojourn.examples().splitlines())
    assert all(f'/{x.stem}.svg"' in pages["gallery.html"] and x.name in pages["gallery.html"] for x in SCRIPTS)
    assert '<span class="k">per capita</span>' in pages["tutorial.html"]
    for name, text in pages.items():
        assert not re.search(r'<(script|link|img)\b[^>]*(src|href)="(https?:)?//', text), name
        assert "$" not in re.sub(r"<(pre|code|script)\b.*?</\1>", "", text, flags=re.DOTALL), name

    from playwright.sync_api import sync_playwright

    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program("chromium"), args=quiet)
        page, faults = browser.new_page(viewport={"width": 375, "height": 700}, offline=True), []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("requestfailed", lambda request: faults.append(request.url))
        for name in ("index", "tutorial", "methods/pairs"):
            page.goto((site / f"{name}.html").as_uri())
            assert page.evaluate("document.documentElement.scrollWidth") <= 375, name
        above, below = (x.bounding_box() for x in page.locator("mfrac").first.locator("> *").all())
        assert above["y"] + above["height"] <= below["y"]
        page.goto((site / "search.html").as_uri() + "?q=rewiring")
        page.wait_for_selector('#search-results a[href^="network.html"]')
        assert not faults
