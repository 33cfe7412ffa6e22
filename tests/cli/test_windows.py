"""What Windows and its shells do differently. Most of it can be imitated anywhere."""

import errno
import io
import json
import subprocess
import sys
from pathlib import Path

import pytest

from sojourn.cli import main, streams
from sojourn.io import progress, shell

WORDS = {
    "beta=0.3:1:50": "beta=0.3:1:50",
    "C:\\data\\m.epi": "C:\\data\\m.epi",
    "peak(I)": '"peak(I)"',
    "b=2^3": '"b=2^3"',
    "r0() > 1": '"r0() > 1"',
    "1,2": '"1,2"',
    "my data\\": '"my data\\\\"',
    'k=series("a b.csv", "n") ^ 2': '"k=series(""a b.csv"", ""n"") ^ 2"',
    "": '""',
}


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(shell, "WINDOWS", True)


def test_commands_to_paste_have_double_quotes(windows):
    assert [shell.command_line([word]) for word in WORDS] == [*WORDS.values()]


@pytest.mark.skipif(sys.platform != "win32", reason="needs cmd.exe")
def test_cmd_reads_them_back():
    line = shell.command_line([sys.executable, "-c", "import json, sys; print(json.dumps(sys.argv[1:]))", *WORDS])
    assert json.loads(subprocess.check_output(line, shell=True)) == [*WORDS]


@pytest.mark.parametrize("flag", ["--of \"'peak(I)'\"", "--set \"beta='2*b'\"", "--out \"'x.csv'\""])
def test_single_quotes_that_cmd_has_passed_on_are_explained(cli, windows, flag):
    done = cli(f"solve beds --until 9 {flag}")
    assert done.status == 2 and "cmd.exe does not read '" in done.err
    assert "cmd.exe" not in cli("solve beds --until 9 --of peak(J)").err


def test_a_folder_that_refuses_files_is_found_before_the_work(cli, windows, monkeypatch):
    assert cli("solve beds --at 1 --out a.csv").status == 0 and [x.name for x in Path().iterdir()] == ["a.csv"]

    def denied(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(Path, "touch", denied)
    done = cli("sweep beds --vary b=1,2 --at 1 --out x.parquet")
    assert (done.status, done.out) == (2, "") and "E405" in done.err


def test_a_folder_is_not_an_input(cli):
    Path("m.epi").mkdir()
    assert "it is a folder" in cli("fit boarding-school m.epi").err


def test_a_reader_that_has_left_is_no_error(windows, monkeypatch, capsys):
    class Left(io.StringIO):
        def write(self, _):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(sys, "stdout", Left())
    monkeypatch.setattr(streams, "discard", lambda _: None)
    assert (main(["examples"]), capsys.readouterr().err) == (141, "")


def test_progress_needs_no_escape_sequences_and_leaves_nothing(monkeypatch):
    class Console(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", console := Console())
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    with progress.Progress("runs", 4) as shown:
        shown.advance()
    screen = ""
    for drawn in console.getvalue().split("\r"):
        screen = drawn + screen[len(drawn) :]
    assert "runs: 1 of 4" in console.getvalue() and "\x1b" not in console.getvalue() and not screen.strip()
