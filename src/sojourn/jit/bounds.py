"""The bounds-checked mode, for tests: with SOJOURN_CHECK_BOUNDS=1, an access outside its array ends the process.

A pointer to an array is then a *handle*: a mark, the array's number in a table of extents, and an offset in bytes.
Pointer arithmetic moves only the offset, so structs and calls keep their layout. Constant tables are not checked.
"""

import ctypes
import functools
import os
import threading
from typing import Any

ENABLED = os.environ.get("SOJOURN_CHECK_BOUNDS") == "1"
EXIT_CODE = 70
MOST_ARRAYS = 1 << 22
BOUNDED, RESOLVE = "sojourn.bounded", "sojourn.resolve"

_MARK, _OFFSET_BITS = 1 << 62, 36
_ORIGIN = 1 << (_OFFSET_BITS - 1)  # so that an offset may be negative
_NUMBERS: dict[tuple[int, int], int] = {}
_LOCK = threading.Lock()

# The address of `bytes` at a pointer. `where` names the function, for the message.
RESOLVE_IR = f"""@sojourn.extents = external global [0 x i64]
declare void @sojourn.outside(ptr, i64, i64)
define internal ptr @{RESOLVE}(ptr %pointer, i64 %bytes, ptr %where) noinline {{
%word = ptrtoint ptr %pointer to i64
%marked = icmp uge i64 %word, {_MARK}
br i1 %marked, label %handle, label %plain
plain:
ret ptr %pointer
handle:
%high = sub i64 %word, {_MARK}
%number = lshr i64 %high, {_OFFSET_BITS}
%low = and i64 %word, {(1 << _OFFSET_BITS) - 1}
%offset = sub i64 %low, {_ORIGIN}
%first = getelementptr [2 x i64], ptr @sojourn.extents, i64 %number, i64 0
%second = getelementptr [2 x i64], ptr @sojourn.extents, i64 %number, i64 1
%base = load ptr, ptr %first
%size = load i64, ptr %second
%end = add i64 %offset, %bytes
%before = icmp slt i64 %offset, 0
%after = icmp sgt i64 %end, %size
%outside = or i1 %before, %after
br i1 %outside, label %report, label %inside
report:
call void @sojourn.outside(ptr %where, i64 %offset, i64 %size)
unreachable
inside:
%address = getelementptr i8, ptr %base, i64 %offset
ret ptr %address
}}"""


def handle(address: int, size: int) -> int:
    """For `size` bytes from an address. Null stays null."""
    if not address:
        return 0
    with _LOCK:
        number = _NUMBERS.setdefault((address, size), len(_NUMBERS))
        _shared()["sojourn.extents"][2 * number : 2 * number + 2] = address, size
    return _MARK + (number << _OFFSET_BITS) + _ORIGIN


def _outside(where: bytes, offset: int, size: int) -> None:
    os.write(2, b"out of bounds in %s: item %d of an array of %d\n" % (where, offset // 8, size // 8))
    os._exit(EXIT_CODE)


@functools.cache
def _shared() -> dict[str, Any]:
    whole = ctypes.c_int64
    return {
        "sojourn.extents": (whole * (2 * MOST_ARRAYS))(),
        "sojourn.outside": ctypes.CFUNCTYPE(None, ctypes.c_char_p, whole, whole)(_outside),
        BOUNDED: ctypes.CFUNCTYPE(whole, whole, whole)(handle),
    }


def symbols() -> dict[str, int]:
    """What checked code links to."""
    return {symbol: ctypes.cast(item, ctypes.c_void_p).value or 0 for symbol, item in _shared().items()}
