"""Starts `sojourn explore`, loads its page, and asks for one run as a browser would."""

import asyncio
import json
import subprocess
import urllib.request

from tornado.websocket import websocket_connect

import sojourn


async def run(url):
    socket = await websocket_connect(url.replace("http", "ws", 1).replace("/?", "/socket?"))
    asked = {"id": 1, "lane": "run", "part": "run", "text": sojourn.examples("beds"), "until": 400}
    await socket.write_message(json.dumps(asked))
    while (reply := json.loads(await socket.read_message())["reply"]).get("started"):
        pass
    return reply


with subprocess.Popen(["sojourn", "explore", "beds", "--no-browser", "--json"], stdout=subprocess.PIPE) as server:
    try:
        url = json.loads(server.stdout.readline())["url"]
        assert b"uPlot" in urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url).read()
        print("peak(I)", asyncio.run(run(url))["of"]["peak(I)"])
    finally:
        server.terminate()
