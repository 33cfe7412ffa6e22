"""The command as a process: exit statuses, files that appear whole or not at all, and a short start-up."""

import errno
import io
import json
import os
import shlex
import signal
import subprocess
import sys
import threading
from concurrent.futures import Future
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
import pytest

from sojourn.cli import streams
from sojourn.engine.threads import awaited
from sojourn.io.progress import reporting

COMMAND = [sys.executable, "-m", "sojourn"]
TANK = "compartments: A, B\ninitial:\n A = 100\nflows:\n A -> B "
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")


@pytest.mark.parametrize(
    "text, line, status, words",
    [
        (TANK + "per capita gama", "", 2, "`gama` is not defined"),
        ("flows:\n A -> B per capita 1", "", 2, "compartments"),
        (TANK + "0.1", "", 2, "per capita"),
        (TANK + "per capita a\nparameters:\n a = b\n b = a", "", 2, "a -> b -> a"),
        (TANK + "per capita 1 - t", "", 3, "negative at t = 1"),
        (TANK + "total 50", "", 3, "total up to"),
        (TANK + "total 1\n -> B total B^2", "", 3, "blows up"),
        (TANK + "total 1", "--until 0", 2, "--until"),
        (TANK + "total 1", "--plot absent/p.png", 2, "no folder"),
        (None, "", 2, "m.epi"),
    ],
)
def test_bad_input_leaves_no_file(cli, text, line, status, words):
    if text:
        Path("m.epi").write_text(text)
    done = cli(f"solve m.epi --out x.csv --json {line if '--until' in line else line + ' --until 9'}")
    assert (done.status, Path("x.csv").exists()) == (status, False)
    assert words in done.json["error"]["message"] and cli(f"explain {done.json['error']['code']}").status == 0


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet", "json"])
def test_files_hold_every_digit(cli, suffix):
    printed = cli(f"solve beds --at 1,50 --json --out x.{suffix}").json["table"]
    readers = {"csv": lambda path: pd.read_csv(path, float_precision="round_trip"), "xlsx": pd.read_excel}
    readers |= {"parquet": pd.read_parquet, "json": lambda path: json.loads(Path(path).read_text())["table"]}
    assert list(readers[suffix](f"x.{suffix}")["I"]) == printed["I"]


def test_an_input_is_never_overwritten(cli):
    Path("d.csv").write_text(data := cli("examples boarding-school.csv").out)
    assert cli("fit boarding-school d.csv --out d.csv").status == 2 and Path("d.csv").read_text() == data


@posix
@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_a_full_disk_keeps_the_old_file_and_prints_the_result(tmp_path, suffix):
    import resource

    def limited():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))

    (tmp_path / f"x.{suffix}").write_text("old")
    line = [*COMMAND, "solve", "beds", "--until", "999", "--out", f"x.{suffix}"]
    done = subprocess.run(line, cwd=tmp_path, preexec_fn=limited, capture_output=True, text=True, check=False)
    assert done.returncode == 2 and "error E405" in done.stderr and "Free some space" in done.stderr
    assert "Traceback" not in done.stderr and "1,000 rows" in done.stdout
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {f"x.{suffix}": "old"}


@posix
@pytest.mark.parametrize(
    "tail, status, said",
    [(">&-", 2, "E405"), ("--out x.csv >&-", 0, "wrote"), ("--out x.csv 2>&-", 0, ""), ("--until 2>&-", 2, "")],
)
def test_closed_streams(tmp_path, tail, status, said):
    line = f"{shlex.join(COMMAND)} solve beds --at 1 {tail}"
    done = subprocess.run(line, shell=True, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert (done.returncode, (tmp_path / "x.csv").exists()) == (status, "--out" in tail)
    assert said in done.stderr and "Traceback" not in done.stderr and "error" not in done.stdout


def test_redirected_output_is_utf8_whatever_the_code_page(tmp_path):
    (tmp_path / "m.epi").write_text(TANK + "per capita β\nparameters:\n β = 1", "utf-8")
    windows = {**os.environ, "PYTHONIOENCODING": "cp1252"}
    assert "β" in subprocess.check_output([*COMMAND, "check", "m.epi"], cwd=tmp_path, env=windows).decode()


def test_a_file_that_excel_holds_open_is_named_before_the_work(cli, monkeypatch):
    Path("x.csv").write_text("old")
    opened = Path.open

    def locked(path, mode="r", *args, **named):
        if path.name == "x.csv" and mode != "r":
            raise PermissionError(errno.EACCES, "Permission denied")
        return opened(path, mode, *args, **named)

    monkeypatch.setattr(Path, "open", locked)
    done = cli("solve beds --at 1 --out x.csv")
    assert (done.status, done.out) == (2, "") and "such as Excel, has it open" in done.err


def test_an_input_that_excel_holds_open(cli, monkeypatch):
    Path("m.epi").write_text(TANK + "total 1")

    def locked(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(Path, "open", locked)
    assert "such as Excel, has it open" in cli("check m.epi").err


def test_a_fit_saved_on_another_drive(cli, monkeypatch):
    def across_drives(*_):
        raise ValueError("path is on mount 'C:', start on mount 'D:'")

    Path("D").mkdir()
    Path("d.csv").write_text("t,y,n\n1,4,2\n2,8,2\n")
    Path("m.epi").write_text(
        TANK + 'total 0\nparameters:\n k = 1 in [1, 9]\nobserve:\n y ~ Poisson(k * series("d.csv", "n"))'
    )
    with monkeypatch.context() as patch:
        patch.setattr(os.path, "relpath", across_drives)
        assert cli("fit m.epi d.csv --out D/f.epi").status == 0
    assert cli("check D/f.epi --json").json["parameters"] == {"k": pytest.approx(3, 1e-4)}


def test_several_outputs(cli):
    assert cli("solve beds --at 1,2 --out a.csv --out a.json --plot a.png --plot a.svg").status == 0
    assert sorted(os.listdir()) == ["a.csv", "a.json", "a.png", "a.svg"]
    assert cli("solve beds --at 1 --out a.csv --out ./a.csv --json").json["error"]["code"] == "E406"
    assert cli("sweep beds --vary b=1,2 --at 1 --out s.parquet --out s.csv").status == 0
    assert pd.read_parquet("s.parquet").I.tolist() == pytest.approx(pd.read_csv("s.csv").I.tolist())


def stopped(folder, line, module, function, number):
    """The status and standard error of a command that gets a signal as soon as it has called a function."""
    script = f"""
import importlib, os, sys
module = importlib.import_module("sojourn.{module}")
function = module.{function}
def announced(*args, **named):
    os.write(1, b"begun\\n")
    return function(*args, **named)
module.{function} = announced
from sojourn.cli import main
sys.exit(main())
"""
    command, pipe = [sys.executable, "-c", script, *line.split()], subprocess.PIPE
    with subprocess.Popen(command, cwd=folder, stdout=pipe, stderr=pipe, text=True) as process:
        assert process.stdout.readline() == "begun\n"
        process.send_signal(number)
        said = process.communicate()[1]
    assert not list(folder.iterdir())
    return process.returncode, [x for x in said.splitlines() if not x.startswith("sojourn: ")]


@posix
@pytest.mark.parametrize(
    "line, module, function",
    [
        ("sweep beds --until 3650 --of peak(I) --vary beta=0.4:1:4000 --vary b=1:9:4000", "engine.solver", "in_chunks"),
        ("simulate beds --at 1e5 --runs 100000", "engine.jump.batch", "awaited"),
    ],
)
def test_ctrl_c_ends_long_work(tmp_path, line, module, function):
    assert stopped(tmp_path, f"{line} --out x.csv", module, function, signal.SIGINT) == (130, ["interrupted"])


@posix
@pytest.mark.skipif(not find_spec("nutpie"), reason="nutpie has no wheel for this Python")
@pytest.mark.parametrize("number, status", [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_fit_that_is_stopped_gives_its_best_point(tmp_path, number, status):
    line = "fit boarding-school boarding-school.csv --bayes --out x.epi"
    found, (best, _) = stopped(tmp_path, line, "inference.fit.posterior", "sample", number)
    assert found == status and "log-likelihood -60.83" in best and "--set beta=1.726" in best


def test_a_log_hears_of_long_work(monkeypatch):
    class Log(io.StringIO):
        def flush(self):
            heard.set()

    heard = threading.Event()
    monkeypatch.setattr(sys, "stderr", log := Log())
    monkeypatch.setattr(streams, "FIRST_LINE_SECONDS", 0.01)
    with reporting("the best so far"), streams.logging_progress():
        heard.wait()
    assert " s, the best so far" in log.getvalue()


def test_no_wait_is_untimed():
    """On Windows, Ctrl-C would not end it."""
    waits = []

    class Slow(Future):
        def result(self, timeout=None):
            waits.append(timeout)
            if len(waits) == 3:
                self.set_result("done")
            return super().result(timeout)

    assert awaited(Slow()) == "done" and len(waits) == 3 and all(waits)


@pytest.mark.parametrize(
    "line, barred", [("--help", {"numpy"}), ("solve beds --until 9", {"pandas", "scipy", "matplotlib", "flint"})]
)
def test_start_up_imports_little(line, barred):
    traced = [sys.executable, "-X", "importtime", *COMMAND[1:], *line.split()]
    report = subprocess.run(traced, capture_output=True, text=True, check=True).stderr
    imported = {row.rpartition("|")[2].strip() for row in report.splitlines()}
    assert "sojourn.cli" in imported and not imported & barred
