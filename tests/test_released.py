"""What version 0.1.0 (commit 97a3b9c) wrote must still open, and what it printed must still be printed.

All in `released/` was written or read by that version, and is never made again. `printed.json` maps each command to its
JSON, in which the tables on a grid of the solver's own choice are cut to their first row.
"""

import json
import re
import shutil
from pathlib import Path

import pytest

FOLDER = Path(__file__).parent / "released"
PRINTED = json.loads((FOLDER / "printed.json").read_text(encoding="utf-8"))

ACCURACY = {"fit": 1e-3, "compare": 1e-3, "durations": 1e-4, "cohort": 1e-4, "bifurcations": 1e-5, "sobol": 0.03}
DEFAULT_ACCURACY = 1e-6
ZERO = 1e-8

# Paths whose keys and types are promised, and whose values are not.
FREE = re.compile(
    r"""\w+/(version|text|error_estimate)
    | pairs/model | report/left_out/\w+ | durations/fits/\d+/distribution  # wording
    | simulate/(events|runs/.*|(mean|sd|quantiles/[\d.]+)/[SIR])           # random numbers
    | sobol/(samples|runs|.*_interval)
    | cohort/cohorts/\d+/table/\w+ | bifurcations/branches/\d+/\w+         # the solver's own grid
    """,
    re.VERBOSE,
)
# False alarms that are no longer raised. `k` is the noise in a fit's draws, which nobody chose to vary.
WITHDRAWN = [{"code": "W507", "message": "nothing that was asked for depends on `k`"}]


def assert_kept(old, new, path, accuracy):
    if FREE.fullmatch(path):
        assert type(new) is type(old), path
    elif path.endswith("/warnings"):
        assert {x["code"] for x in old if x not in WITHDRAWN} <= {x["code"] for x in new}, path
        assert all(x["message"] for x in new), path
    elif isinstance(old, dict):
        assert [key for key in new if key in old] == list(old) or not path.endswith("/table"), path
        for key, value in old.items():
            assert key in new, f"{path}/{key}"
            assert_kept(value, new[key], f"{path}/{key}", accuracy)
    elif isinstance(old, list):
        assert len(new) == len(old), path
        for k, value in enumerate(old):
            assert_kept(value, new[k], f"{path}/{k}", accuracy)
    elif isinstance(old, float):
        assert new == pytest.approx(old, rel=accuracy, abs=ZERO), path
    else:
        assert new == old, path


@pytest.mark.parametrize("line", PRINTED)
def test_a_released_command_prints_what_it_did(line, cli, tmp_path):
    shutil.copytree(FOLDER, tmp_path, dirs_exist_ok=True)
    verb, done = line.split()[0], cli(f"{line} --json")
    assert done.status == 0
    assert_kept(PRINTED[line], done.json, verb, ACCURACY.get(verb, DEFAULT_ACCURACY))


def test_the_released_examples_are_still_bundled(cli):
    def names(text):
        return {line.split()[0] for line in text.splitlines() if line.strip()}

    assert names(PRINTED["examples"]["text"]) <= names(cli("examples --json").json["text"])
