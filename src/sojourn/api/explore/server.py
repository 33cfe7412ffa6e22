"""The live page's server: one page, and a WebSocket for each tab."""

import asyncio
import json
import os
import secrets
import socket
import sys
import threading
import webbrowser
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from tornado import httpserver, netutil, web, websocket

from sojourn.analysis.explorer import Explorer
from sojourn.api.explore.lanes import Lane, Launcher
from sojourn.api.explore.opening import Opening
from sojourn.api.explore.overlay import read_overlay
from sojourn.api.options.verbs import READING
from sojourn.model.errors import Notice, RunError
from sojourn.show.page.explorer import Field, live_page

ADDRESS = "127.0.0.1"
HOSTS = (ADDRESS, "localhost")  # at any port, so that a tunnel may lead here
LANES = ("run", "expected", "random", "numbers", "figures", "diagram", "files")  # all but two in the background
MOST_TABS = 8
MOST_UPLOAD_BYTES = 32 * 2**20
TOO_MANY_TABS = 4000  # a WebSocket's closing code
BROWSER_SECONDS = 2.0  # a browser that has not failed by then is taken to be running
POLL_SECONDS = 0.2  # on Windows, Ctrl-C does not interrupt a wait


class _Guarded(web.RequestHandler):
    """Another site can make a browser send requests here, even under its own name (DNS rebinding)."""

    def initialize(self, server: "Server") -> None:
        self.server = server

    def set_default_headers(self) -> None:
        self.set_header("Cache-Control", "no-store")
        self.set_header("Referrer-Policy", "no-referrer")
        self.set_header("X-Content-Type-Options", "nosniff")

    def prepare(self) -> None:
        request, token = self.request, self.get_query_argument("token", "")
        is_own = request.headers.get("Origin", own := f"http://{request.host}") == own and request.host_name in HOSTS
        if not (is_own and "Host" in request.headers and secrets.compare_digest(token.encode(), self.server.token)):
            self.set_status(403)
            self.set_header("Content-Type", "text/plain")
            self.finish("Open the whole address that `sojourn explore` printed. Its token is new at each start.\n")


class _Page(_Guarded):
    def get(self) -> None:
        self.finish(self.server.page)


class _Tab(_Guarded, websocket.WebSocketHandler):
    """A request is `{id, lane, …}`, or `{id, lane, abandon: true}`. The reply is `{id, reply}`."""

    def open(self, *_: str, **__: str) -> None:
        self.lanes: dict[str, Lane] = {}
        self._loop = asyncio.get_running_loop()
        self.set_nodelay(True)
        if len(self.server.tabs) >= MOST_TABS:
            self.close(TOO_MANY_TABS)
        else:
            self.server.tabs.add(self)

    def on_message(self, message: str | bytes) -> None:
        try:
            asked = json.loads(message)
            number, name = int(asked["id"]), LANES[LANES.index(asked["lane"])]
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
            self.close()
            return
        if self not in self.server.tabs:
            return
        if name not in self.lanes:
            self.lanes[name] = Lane(self.server.launcher, name not in LANES[:2], self._tell)
        if asked.get("abandon"):
            self.lanes[name].abandon(number)
        else:
            self.lanes[name].ask(number, json.dumps(asked))

    def _tell(self, number: int, reply: str) -> None:
        """From a lane's thread."""

        async def send() -> None:
            with suppress(websocket.WebSocketClosedError):
                await self.write_message(f'{{"id": {number}, "reply": {reply}}}')

        with suppress(RuntimeError):  # the loop has ended
            self._loop.call_soon_threadsafe(lambda: self._loop.create_task(send()))

    def on_close(self) -> None:
        if self in self.server.tabs:
            self.server.tabs.remove(self)
            for lane in self.lanes.values():
                lane.close()


class Server:
    """It runs in a thread of its own, so that a notebook stays free."""

    def __init__(self, opening: Opening, page: str, sockets: list[socket.socket]) -> None:
        self.page, self.launcher, self.tabs = page, Launcher(opening), set[_Tab]()
        self.token, self.port = secrets.token_urlsafe(24).encode(), sockets[0].getsockname()[1]
        self._loop = asyncio.SelectorEventLoop()
        self._closing = asyncio.Event()
        self._thread = threading.Thread(target=self._run, args=[sockets], daemon=True)
        self._thread.start()

    @property
    def url(self) -> str:
        return f"http://{ADDRESS}:{self.port}/?token={self.token.decode()}"

    def _run(self, sockets: list[socket.socket]) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve(sockets))

    async def _serve(self, sockets: list[socket.socket]) -> None:
        routes: Any = [("/", _Page, {"server": self}), ("/socket", _Tab, {"server": self})]
        quiet: Any = {"log_function": lambda _: None}  # a log would hold the token
        application = web.Application(routes, websocket_max_message_size=2 * MOST_UPLOAD_BYTES, **quiet)
        listener = httpserver.HTTPServer(application, max_body_size=1)
        listener.add_sockets(sockets)
        await self._closing.wait()
        listener.stop()
        lanes = [lane for tab in self.tabs for lane in tab.lanes.values()]
        for tab in [*self.tabs]:
            tab.close()
            tab.on_close()
        await listener.close_all_connections()
        await asyncio.sleep(POLL_SECONDS)  # for the tabs to answer
        for lane in lanes:
            lane.join()

    def wait(self) -> None:
        while self._thread.is_alive():
            self._thread.join(POLL_SECONDS)

    def close(self) -> None:
        with suppress(RuntimeError):  # it has closed already
            self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join()


def _listening(port: int | None) -> tuple[list[socket.socket], list[Notice]]:
    try:
        return netutil.bind_sockets(port or 0, ADDRESS), []
    except OSError as fault:
        why = os.strerror(fault.errno).lower() if fault.errno else str(fault)
        if not port:
            raise RunError(
                "E882", f"no port can be opened on {ADDRESS} ({why})", "--out writes a page that needs none."
            ) from None
    sockets = _listening(None)[0]
    return sockets, [
        Notice("W882", f"port {port} cannot be used ({why}), so the page is on {sockets[0].getsockname()[1]}")
    ]


def _opened_in_a_browser(url: str) -> Iterator[Notice]:
    """With no screen, `webbrowser` would start one that takes over the terminal and runs no script."""
    failed = sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
    if not failed:
        opened: list[bool] = []
        opener = threading.Thread(target=lambda: opened.append(webbrowser.open(url)), daemon=True)
        opener.start()
        opener.join(BROWSER_SECONDS)
        failed = not (opener.is_alive() or any(opened))
    if failed:
        remedy = "Open the address in one. From another machine, forward the port with `ssh -L`, or use --out"
        yield Notice("W883", f"no browser could be opened. {remedy}")


def serve(opening: Opening, port: int | None, browser: bool) -> Explorer:
    with opening.confined():  # a fault in what the user gave is an error now, and not an empty page
        model = opening.parsed(opening.text)
        if opening.data is not None:
            read_overlay(model, opening.data, opening.reading)
    fields = [Field(x.name, x.flag, x.help, x.metavar, x.kind.choices, x.kind.switch) for x in READING]
    start = {"text": opening.text, "until": opening.until, "data": opening.data_word, "file": opening.saved_as}
    start |= {"across": next(iter(opening.spans), None), "stem": opening.stem, "mostBytes": MOST_UPLOAD_BYTES}
    page = live_page(model._form.title or opening.stem, start, fields)
    sockets, notices = _listening(port)
    server = Server(opening, page, sockets)
    if browser and "ipykernel" not in sys.modules:  # a notebook shows a frame
        notices += _opened_in_a_browser(server.url)
    return Explorer(url=server.url, _server=server, warnings=(*model._form.notices, *notices))
