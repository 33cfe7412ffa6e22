"""The command as a process: exit statuses, files that appear whole or not at all, and a short start-up."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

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
def test_a_full_disk_keeps_the_old_file(tmp_path):
    import resource

    def limited():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))

    (tmp_path / "x.csv").write_text("old")
    line = [*COMMAND, "solve", "beds", "--until", "999", "--out", "x.csv"]
    done = subprocess.run(line, cwd=tmp_path, preexec_fn=limited, capture_output=True, text=True, check=False)
    assert done.returncode == 2 and "error E405" in done.stderr
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"x.csv": "old"}


@posix
def test_ctrl_c_ends_a_long_sweep(tmp_path, cli):
    options = "sweep beds --until 3650 --of peak(I) --vary"
    cli(f"{options} beta=0.4:1:99")  # so that the process finds its code compiled
    line = [*COMMAND, *options.split(), "beta=0.4:1:4000", "--vary", "b=1:9:4000", "--out", "x.csv"]
    with subprocess.Popen(line, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        time.sleep(4)
        process.send_signal(signal.SIGINT)
        assert (process.wait(30), process.stderr.read().strip()) == (130, "interrupted")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "line, barred", [("--help", {"numpy"}), ("solve beds --until 9", {"pandas", "scipy", "matplotlib", "flint"})]
)
def test_start_up_imports_little(line, barred):
    traced = [sys.executable, "-X", "importtime", *COMMAND[1:], *line.split()]
    report = subprocess.run(traced, capture_output=True, text=True, check=True).stderr
    imported = {row.rpartition("|")[2].strip() for row in report.splitlines()}
    assert "sojourn.cli" in imported and not imported & barred
