"""Who is let in, and what becomes of the processes."""

import asyncio
import http.client
import json
import signal
import subprocess
import sys
import time
from contextlib import suppress
from urllib.parse import urlsplit

import pandas as pd
import pytest
from tornado.httpclient import HTTPClientError, HTTPRequest
from tornado.websocket import websocket_connect

import sojourn
from sojourn.api.explore import server as serving

SIR = sojourn.examples("sir")
ENDLESS = {"part": "random", "text": SIR.replace("1000", "1e7"), "until": 80, "runs": "1e6", "seed": "0", "leap": ""}


@pytest.fixture
def page():
    with sojourn.explore("sir", browser=False) as served:
        yield served


def get(url, path=None, **headers):
    parts = urlsplit(url)
    connection = http.client.HTTPConnection(parts.hostname, parts.port)
    connection.request("GET", path or f"/?{parts.query}", headers=headers)
    answer = connection.getresponse()
    return answer.status, answer.read().decode()


def connect(url, **headers):
    return websocket_connect(HTTPRequest(url.replace("http", "ws", 1).replace("/?", "/socket?"), headers=headers))


async def ask(tab, **asked):
    await tab.write_message(json.dumps({"id": 1, "lane": "run", **asked}))
    return await heard(tab)


async def heard(tab):
    return json.loads(await tab.read_message())["reply"]


def processes(page):
    return [lane._process for tab in page._server.tabs for lane in tab.lanes.values()]


def test_the_page_needs_the_token_and_our_own_name(page):
    port, query = urlsplit(page.url).port, urlsplit(page.url).query
    assert urlsplit(page.url).hostname == "127.0.0.1" and len(query) > 32
    assert "closed population" in get(page.url)[1] and get(page.url, Host="localhost:8750")[0] == 200
    refused = [get(page.url, path) for path in ("/", "/?token=", f"/?{query[:-1]}", "/?token=%C3%A9", "/socket")]
    refused += [get(page.url, Host=f"{x}:{port}") for x in ("site.invalid", "localhost.site.invalid")]
    refused += [get(page.url, Origin=x) for x in ("null", "http://site.invalid", f"http://127.0.0.1:{port + 1}")]
    assert all(status == 403 and "population" not in text for status, text in refused)
    assert get(page.url, f"/sir.epi?{query}")[0] == get(page.url, f"/../sir.epi?{query}")[0] == 404


def test_the_socket_is_guarded_too(page):
    async def run():
        for url, headers in [(page.url[:-1], {}), (page.url, {"Origin": "http://site.invalid"})]:
            with pytest.raises(HTTPClientError, match="403"):
                await connect(url, **headers)
        for message in ("{", "[]", '{"id": 1, "lane": "other"}'):
            await (tab := await connect(page.url)).write_message(message)
            assert await tab.read_message() is None
        tabs = [await connect(page.url) for _ in range(serving.MOST_TABS + 1)]
        assert await tabs[-1].read_message() is None and tabs[-1].close_code == serving.TOO_MANY_TABS

    asyncio.run(run())


def test_slow_work_blocks_no_run_and_ends_when_nobody_wants_it(page):
    async def run():
        tab = await connect(page.url)
        assert await ask(tab, **ENDLESS, lane="random") == {"started": True}
        await ask(tab, part="r0", text=SIR, values={"beta": 0.75})
        assert (await heard(tab))["value"] == "3"
        slow, quick = processes(page)
        assert await ask(tab, abandon=True, lane="random") == {"abandoned": True} and slow.poll() is not None

        await ask(tab, **ENDLESS)
        quick.kill()
        assert (await heard(tab))["error"] == "E881"
        await ask(tab, part="r0", text=SIR)
        assert (await heard(tab))["value"] == "2"
        last = processes(page)[-1]
        tab.close()
        while last.poll() is None:
            await asyncio.sleep(0.05)

    asyncio.run(asyncio.wait_for(run(), 600))


def test_a_model_of_python_brings_its_frames_and_no_file_is_imported(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "queue.py").write_text("raise SystemExit")
    text = SIR.replace("capita gamma", 'capita series("g.csv", "g")')
    model = sojourn.parse(text, files={"g.csv": pd.DataFrame({"t": [0, 9], "g": [0.1, 0.1]})}).set(beta=0.4)

    async def run():
        tab = await connect(page.url)
        await ask(tab, part="r0", text=text.replace("0.5", "0.4"))
        return await heard(tab)

    with sojourn.explore(model, browser=False) as page:
        assert "beta = 0.4 in [0.05, 2]" in " ".join(get(page.url)[1].split()) and page.url in page._repr_html_()
        assert asyncio.run(run())["value"].startswith("4")
    with pytest.raises(ConnectionRefusedError):
        get(page.url)
    assert [x.name for x in tmp_path.iterdir()] == ["queue.py"]


def test_a_port_in_use_and_no_browser_leave_a_page(page, monkeypatch):
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setenv("DISPLAY", ":9")
    monkeypatch.setattr("webbrowser.open", lambda url: False)
    with sojourn.explore("beds", port=urlsplit(page.url).port) as second:
        assert [x.code for x in second.warnings] == ["W882", "W883"] and "beds" in get(second.url)[1]
    seen = []
    monkeypatch.setattr("webbrowser.open", lambda url: seen.append(url) or True)
    with sojourn.explore("beds") as third:
        assert seen == [third.url] and not third.warnings


def test_no_port_at_all(cli, monkeypatch):
    def refuse(*_):
        raise PermissionError(1, "not permitted")

    monkeypatch.setattr("tornado.netutil.bind_sockets", refuse)
    assert cli("explore sir --json").json["error"]["code"] == "E882"


@pytest.mark.skipif(sys.platform == "win32", reason="one process cannot send another Ctrl-C")
@pytest.mark.parametrize("number", ["SIGINT", "SIGKILL"])
def test_the_command_serves_until_it_is_stopped_and_leaves_no_process(number):
    psutil = pytest.importorskip("psutil")
    start = "import signal; signal.signal(2, signal.default_int_handler); from sojourn.cli import main; exit(main())"
    words = [sys.executable, "-c", start, "explore", "sir", "--no-browser"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as command:

        async def run():
            await ask(await connect(command.stdout.readline().split()[-1]), **ENDLESS)
            (worker,) = psutil.Process(command.pid).children()
            command.send_signal(getattr(signal, number))
            return worker

        worker = asyncio.run(run())
        assert "Traceback" not in command.communicate()[1] and command.returncode in (130, -9)
    with suppress(psutil.NoSuchProcess):
        for _ in range(1200):
            if worker.status() == psutil.STATUS_ZOMBIE:
                return
            time.sleep(0.05)
        pytest.fail("the worker lives on")
