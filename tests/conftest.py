import contextlib
import gc
import io
import json
import os
import re
import shlex
import shutil
from types import SimpleNamespace

import pytest

from sojourn import Error
from sojourn.cli import main

gc.set_threshold(20_000)


@pytest.fixture(scope="module", autouse=True)
def frozen_heap():
    """What has lived so far mostly lives to the end, and the collector would go through it again and again."""
    gc.collect()
    gc.freeze()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """A test that samples a posterior skips on a Python for which nutpie has no wheel, except in CI."""
    try:
        return (yield)
    except Error as error:
        if error.code == "E910" and not os.environ.get("SOJOURN_CI"):
            pytest.skip(error.cause)
        raise


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs a command line in an empty folder, in this process. With `--json`, `.json` holds what it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SOJOURN_DEBUG", "1")

    def run(line):
        words, out, err = shlex.split(line), io.StringIO(), io.StringIO()
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            status = main(words)
        parsed = json.loads(out.getvalue()) if "--json" in words else None
        said = re.sub(r"sojourn: compiling .*\n", "", err.getvalue())  # which depends on the cache
        return SimpleNamespace(status=status, out=out.getvalue(), err=said, json=parsed)

    return run


@pytest.fixture(scope="session")
def program():
    """Finds a program that is not Python's. Without it the test skips, except in CI."""

    def find(name):
        if (path := shutil.which(name)) is None:
            (pytest.fail if os.environ.get("SOJOURN_CI") else pytest.skip)(f"{name} is not on the PATH")
        return path

    return find


@pytest.fixture(scope="module")
def browser(program):
    from playwright.sync_api import sync_playwright

    path, quiet = program("chromium"), ["--disable-background-networking", "--disable-component-update"]
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=[*quiet, "--disable-sync", "--disable-quic"])
