"""Kernels are plain Python too, so the interpreter is the reference for the compiler."""

import ctypes
import math
import os
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import llvmlite.binding as llvm
import numpy as np
import pytest

from sojourn.jit import Floats, LaneArray, Library, Struct, any_lane, cache, fma, runtime, stack, unrolled, where
from sojourn.jit.ir import Module

WEIGHTS = (0.5, 0.0, 2.0)


def divided(a: int, b: int) -> tuple[int, float]:
    return a // b, a % b


def mixed(x: Floats, n: int, k: int) -> float:
    result = 0.0
    for i in range(n - 1, -1, -1):
        if not -1.5 < x[i] <= 1.5 or (i == 2 and k > 0):
            continue
        quotient, rest = divided(i - 4, k)
        result += (quotient if x[i] > 0 else rest * math.exp(x[i])) + max(i, x[i]) ** 2 + WEIGHTS[i % 3]
        if result > 150:
            break
    for j in unrolled(len(WEIGHTS)):
        if WEIGHTS[j] != 0:
            result -= abs(x[j]) ** 1.5 / WEIGHTS[j] + math.floor(x[j]) + x[j] % 0.3
    while n:
        n >>= 1
        result += n & 1
    return result


class Tally(Struct):
    count: int
    seen: bool
    values: Floats
    rule: Callable[[float], float]


def halve(x: float) -> float:
    return x / 2


def apply(tally: Tally) -> bool:
    before = stack(Floats, 1)
    before[0] = tally.values[1]
    (tally.values + 1)[0] = tally.rule(before[0])
    tally.count += 1
    tally.seen = not tally.seen
    return tally.seen


def rectify(x: LaneArray) -> bool:
    x[1] = where(~(x[0] > 0), 0, fma(2.0, x[0], 1.0))
    return any_lane(x[0] < -5)


@pytest.mark.parametrize("k", [3, -3])
def test_compiled_and_interpreted_kernels_agree(k):
    x = np.random.default_rng(0).normal(size=11)
    assert Library([mixed]).function(mixed)(x, 11, k) == pytest.approx(mixed(x, 11, k), rel=1e-14)


def test_structs_and_function_pointers():
    library = Library([apply, halve])
    tally = Tally(count=4, values=np.array([1.0, 6.0]), rule=library.address(halve))
    assert library.function(apply)(tally) is True
    assert (tally.count, list(tally.values)) == (5, [1, 3])


def test_lanes():
    x = np.array([[1.0, -1, 3, np.nan], [9, 9, 9, 9]])
    assert Library([rectify], Module(4)).function(rectify)(x) is False
    assert list(x[1]) == [3, 0, 7, 0]


def crowded(a: int, b: int, c: int, d: int, e: int, f: int, g: int, h: int, p: bool, q: bool, z: int) -> int:
    return a + b + c + d + e + f + g + h + 100 * p + 1000 * q + z


def test_arguments_beyond_the_registers():
    for p, q in ((True, False), (False, True), (2, 0)):
        assert Library([crowded]).function(crowded)(*range(8), p, q, 10**12) == crowded(*range(8), p > 0, q > 0, 10**12)


def deep(n: int) -> float:
    x = stack(Floats, 40_000)
    for i in range(n):
        x[i] = i
    return x[n // 2]


def test_a_frame_of_many_pages_in_a_new_thread():
    """Windows grows a stack by one page at a time, so the code must probe it."""
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(Library([deep]).function(deep), 40_000).result() == 20_000


def wiped(x: Floats, n: int, y: float) -> float:
    for i in range(n):
        x[i] = 0.0
    return math.erfc(y) + y**y


def test_the_c_functions_that_code_calls_are_found(tmp_path, monkeypatch):
    monkeypatch.setenv("SOJOURN_CACHE", str(tmp_path))
    monkeypatch.setattr("sojourn.jit.bounds.ENABLED", False)
    Library([wiped])
    (file,) = tmp_path.iterdir()
    if sys.platform != "darwin":  # whose objects are not ELF
        assert set(runtime.undefined(cache.read(file.stem))) == {"erfc", "pow", "memset"}  # the last is LLVM's own


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows has several C libraries")
def test_c_functions_come_from_pythons_library():
    ctypes.CDLL("msvcrt")
    assert Library([wiped]).function(wiped)(np.ones(1), 1, 0.3) == math.erfc(0.3) + 0.3**0.3
    for name in ("erfc", "pow", "memset"):
        assert llvm.address_of_symbol(name) == ctypes.cast(ctypes.CDLL("ucrtbase")[name], ctypes.c_void_p).value


def test_two_processes_fill_one_cache(tmp_path):
    script = "from sojourn.engine.functions import compile_function as f; from sojourn.model.expr import name as n;"
    line = [sys.executable, "-c", script + "print(f([n('x') * 3], ['x'])([2.0]))"]
    options = {"env": os.environ | {"SOJOURN_CACHE": str(tmp_path)}, "stdout": subprocess.PIPE, "text": True}
    for _ in range(2):
        processes = [subprocess.Popen(line, **options) for _ in range(2)]
        assert [process.communicate()[0] for process in processes] == ["[6.]\n"] * 2
    assert {path.suffix for path in tmp_path.iterdir()} == {".code"}


def test_a_torn_or_unwritable_cache_changes_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("SOJOURN_CACHE", str(tmp_path))
    Library([halve])
    (file,) = cache.folder().iterdir()
    whole = file.read_bytes()
    file.write_bytes(whole[:200])
    assert Library([halve]).function(halve)(3.0) == 1.5
    assert file.read_bytes() == whole
    monkeypatch.setenv("SOJOURN_CACHE", str(file / "below a file"))
    assert Library([halve]).function(halve)(3.0) == 1.5


@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's count of memory")
def test_compiling_leaks_no_memory(tmp_path):
    script = """
import gc, os
from sojourn.engine.functions import compile_function
from sojourn.model.expr import name

def kilobytes_after(constants):
    for k in constants:
        compile_function([name("x") * k], ["x"])
    gc.collect()
    return int(open("/proc/self/statm").read().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1024

before = kilobytes_after(range(2, 150))
print((kilobytes_after(range(150, 450)) - before) / 300)
"""
    fresh = {**os.environ, "SOJOURN_CACHE": str(tmp_path)}
    assert float(subprocess.check_output([sys.executable, "-c", script], env=fresh)) < 10


def test_many_models_do_not_push_a_solver_out_of_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SOJOURN_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "MOST_FILES", 4)
    for key in (f"{cache.LASTING}0", *"abcdefghi"):
        cache.write(key, b"code")
    assert cache.read(f"{cache.LASTING}0") == b"code" and len([*tmp_path.iterdir()]) <= 5
