"""Results do not depend on where they are computed. The Dask cluster is started here, on loopback."""

import asyncio
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas
import pytest
from distributed import Client, LocalCluster

import sojourn
from sojourn.analysis import sweep as sweeps
from sojourn.engine import cluster
from sojourn.model import version

KILL = getattr(signal, "SIGKILL", signal.SIGTERM)  # which is as abrupt on Windows
DOSES = """
compartments: S, I, R
infected: I
parameters:
  beta = 0.3
  doses = 1
initial:
  S = 990
  I = 10
flows:
  S -> I  per capita beta * I / 1000
  I -> R  after Gamma(mean=5, sd=2)
  S -> R  total doses
"""
GRID = {"vary": {"beta": np.linspace(0.2, 1, 101), "b": [1, 5, 20]}, "until": 60}
JOBS = {
    "summaries": lambda **on: sojourn.sweep("beds", **GRID, of=["peak(I)", "r0()"], **on),
    "no solving": lambda **on: sojourn.sweep("beds", vary=GRID["vary"], of="r0()", **on),
    "rows": lambda **on: sojourn.sweep("beds", **GRID, step=20, add={"cases": "new(infection)"}, **on),
    "failures": lambda **on: sojourn.sweep(sojourn.parse(DOSES), vary={"doses": range(30)}, at=[9, 50], **on),
    "sobol": lambda **on: sojourn.sobol(
        "beds", vary={"beta": (0.2, 1), "b": (1, 9)}, of="peak(I)", given="r0() > 1", until=99, samples=64, seed=0, **on
    ),
    "simulate": lambda **on: sojourn.simulate("beds", until=50, runs=300, of="peak(I)", seed=0, **on),
    "network": lambda **on: sojourn.simulate(sojourn.load("rewiring").set(N=300), until=20, runs=9, seed=1, **on),
    "fit": lambda **on: sojourn.fit("boarding-school", "boarding-school.csv", seed=0, **on),
    "compare": lambda **on: sojourn.compare("boarding-school.csv", ["boarding-school"], starts=5, seed=0, **on),
}


@contextmanager
def dask_of(workers):
    where = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    where["scheduler_kwargs"]["dashboard"] = False
    with LocalCluster(n_workers=workers, threads_per_worker=1, **where) as made, Client(made) as connected:
        yield connected


@pytest.fixture(scope="module")
def client():
    with dask_of(2) as connected:
        yield connected


@pytest.fixture
def copy(tmp_path):
    """Of the package. A process that starts in `tmp_path` imports it."""
    return shutil.copytree(Path(sojourn.__file__).parent, tmp_path / "sojourn", copy_function=shutil.copyfile)


def test_a_worker_at_another_commit_is_refused(copy, monkeypatch):
    with (copy / "engine" / "solver.py").open("a") as file:
        file.write("RTOL = 1e-3\n")
    monkeypatch.syspath_prepend(copy.parent)
    with dask_of(1) as other, pytest.raises(sojourn.Error, match=r"(?s)E873.*other code.*same commit"):
        JOBS["summaries"](executor=other)


def test_only_the_code_that_a_process_has_imported_counts(copy):
    def build(before=""):
        script = f"import os, time; from sojourn.model import version; {before}print(version.build())"
        return subprocess.check_output([sys.executable, "-c", script], cwd=copy.parent, text=True).strip()

    for file in copy.rglob("*.py"):
        file.write_bytes(file.read_bytes().replace(b"\r\n", b"\n").replace(b"\n", b"\r\n"))
    (copy / "._io.py").write_text("macOS leaves these")
    assert build() == version.build()
    assert "changed" in build("time.sleep(0.05); os.utime(version.__file__); time.sleep(0.05); ")


@pytest.mark.parametrize("job", JOBS)
def test_results_are_the_local_ones_to_the_last_bit(job, client):
    expected = JOBS[job]().to_dict()
    assert job != "failures" or 0 < len(expected["failed"]) < 30
    assert JOBS[job](executor=client).to_dict() == expected
    with ThreadPoolExecutor(3) as pool:
        assert JOBS[job](executor=Counting(pool)).to_dict() == expected
        assert Counting.last.count > 1


class Counting:
    """Calls `then` as the third task is handed on."""

    def __init__(self, executor, then=None):
        self.executor, self.then, self.count = executor, then, 0
        Counting.last = self

    def __getattr__(self, key):
        return getattr(self.executor, key)

    def submit(self, *call, **options):
        self.count += 1
        future = self.executor.submit(*call, **options)
        if self.count == 3 and self.then:
            self.then(future)
        return future


def test_the_command_line_takes_an_address(cli, client):
    for line in ("simulate beds --until 9 --seed 0", "sweep beds --vary b=1:9:9 --at 5"):
        assert cli(f"{line} --cluster {client.scheduler.address} --json").json == cli(f"{line} --json").json


def test_an_answer_that_is_slow_to_fetch_arrives(client, monkeypatch):
    fetch = client._gather_remote

    async def slowly(*args):
        await asyncio.sleep(0.15)
        return await fetch(*args)

    monkeypatch.setattr(client, "_gather_remote", slowly)
    with cluster.using(client):
        assert [*cluster.current().map(float, (2,), pow, range(3))] == [1, 2, 4]


def test_a_killed_dask_worker_loses_nothing(client):
    pids = client.run(os.getpid)

    def kill(future):
        future.result()  # so that the worker dies holding an answer not yet collected
        os.kill(pids[client.who_has([future])[future.key][0]], KILL)

    assert JOBS["summaries"](executor=Counting(client, kill)).to_dict() == JOBS["summaries"]().to_dict()
    client.wait_for_workers(2, timeout=60)
    assert client.run(os.getpid) != pids


def test_a_broken_process_pool_loses_nothing():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        pid = pool.submit(os.getpid).result()
        found = JOBS["summaries"](executor=Counting(pool, lambda _: os.kill(pid, KILL))).to_dict()
    assert found["warnings"].pop()["code"] == "W870"
    assert found == JOBS["summaries"]().to_dict()


def test_a_deep_expression_travels():
    model = sojourn.parse("parameters:\n k = 1\nequations:\n x' = k" + " + 0.5" * 3000)
    with ThreadPoolExecutor(1) as pool:
        table = sojourn.sweep(model, vary={"k": [1, 2]}, at=[1], executor=pool).table
    assert table["x"].tolist() == pytest.approx([1501, 1502])


def test_faults_are_coded(cli, monkeypatch):
    line = "simulate beds --until 9 --json --cluster "
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:  # ours, and not listening
        silent.bind(("127.0.0.1", 0))
        assert cli(line + f"tcp://127.0.0.1:{silent.getsockname()[1]}").json["error"]["code"] == "E871"
    assert cli(line + "''").json["error"]["code"] == "E871"
    with ThreadPoolExecutor() as pool, pytest.raises(sojourn.Error, match="E350"):
        sojourn.sweep("beds", **GRID, of="value(I, 99)", executor=pool)
    for executor, code in ((pool, "E872"), (4, "E303"), (ThreadPoolExecutor, "E303")):
        with pytest.raises(sojourn.Error, match=code):
            JOBS["simulate"](executor=executor)


@pytest.mark.parametrize("job", ["summaries", "rows", "failures"])
def test_a_streamed_sweep_is_the_same_table(job, tmp_path, monkeypatch):
    monkeypatch.setattr(sweeps, "BLOCK_CELLS", 100)
    expected = JOBS[job]()
    with ThreadPoolExecutor(2) as pool:
        for executor in (None, pool):
            found = JOBS[job](out=tmp_path / "x.parquet", executor=executor)
            assert pandas.read_parquet(tmp_path / "x.parquet").equals(expected.table)
            assert found.table.equals(expected.table) and found.failed == expected.failed
            assert [x.code for x in found.warnings] == [x.code for x in expected.warnings]
            assert repr(found).partition("warning")[0] == repr(expected).partition("warning")[0]
    assert os.listdir(tmp_path) == ["x.parquet"]


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_streaming_takes_bounded_memory_and_is_all_or_nothing(tmp_path):
    def command(size):
        line = f"sweep beds --vary beta=0:1:{size} --vary b=1:9:1000 --of beta*b --out x.parquet"
        report = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
        return [sys.executable, "-c", f"from sojourn.cli import main; main({line.split()}); {report}"]

    small, large = (int(subprocess.check_output(command(n), cwd=tmp_path).split()[-1]) for n in (2000, 10000))
    assert large - small < 100_000  # kB; the larger table alone is 192 MB more
    before = (tmp_path / "x.parquet").stat()
    with subprocess.Popen(command(900_000), cwd=tmp_path) as running:
        while int(open(f"/proc/{running.pid}/io").read().split("wchar:")[1].split()[0]) < 1e7:  # noqa: SIM115
            assert running.poll() is None
            time.sleep(0.05)
        running.kill()
    assert os.listdir(tmp_path) == ["x.parquet"] and (tmp_path / "x.parquet").stat().st_mtime == before.st_mtime
