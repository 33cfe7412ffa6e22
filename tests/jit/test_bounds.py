"""The bounds-checked mode of the kernels. It holds for a whole process, so each test starts one."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from sojourn.jit import bounds

KERNELS = """
import sys
import numpy as np
from sojourn.jit import Floats, Library, stack
from sojourn.jit.arena import new_arena, take

def given(x: Floats, k: int) -> float:
    return (x + 1)[k - 1]

def taken(x: Floats, k: int) -> float:
    arena = new_arena(64)
    first, second = take(arena, 3), take(arena, 3)
    first[k] = 1.0
    return second[0]

def stacked(x: Floats, k: int) -> float:
    own = stack(Floats, 3)
    own[k] = x[0]
    return own[k]

kernel = globals()[sys.argv[1]]
function = Library([kernel]).function(kernel)
for k in (0, 2, int(sys.argv[2])):
    function(np.ones(3), k)
    print(k, flush=True)
"""
# Between them these reach the kernels of the solvers, the exact simulations and `fit`.
CHECKED = [
    "engine/test_trajectories.py",
    "engine/test_ensemble.py",
    "engine/test_distributions.py::test_atoms",
    "system/test_stays.py::test_a_fixed_stay_on_a_quickening_clock",
    "system/test_stays.py::test_the_mean_over_a_delay",
    "system/test_sensitivities.py::test_cells_that_empty_in_turn",
    "model/test_densities.py::test_a_fit_of_arrays_finds_each_region_and_the_time_of_a_switch",
]


def checked(*arguments):
    environment = {**os.environ, "SOJOURN_CHECK_BOUNDS": "1"}
    return subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True)


@pytest.mark.parametrize(("kernel", "outside"), [("given", 3), ("given", -1), ("taken", 3), ("stacked", 3)])
def test_an_access_outside_an_array_ends_the_process(kernel, outside, tmp_path):
    (tmp_path / "kernels.py").write_text(KERNELS)
    done = checked(str(tmp_path / "kernels.py"), kernel, str(outside))
    assert (done.returncode, done.stdout.split()) == (bounds.EXIT_CODE, ["0", "2"]), done.stderr
    assert kernel in done.stderr and f"item {outside} of an array of 3" in done.stderr


def test_the_engines_stay_within_their_arrays():
    here = Path(__file__).parents[1]
    done = checked("-m", "pytest", "-q", "-x", "-s", "-p", "no:cacheprovider", *(str(here / x) for x in CHECKED))
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
