"""The C functions that machine code calls on Windows.

LLVM would take each from whichever loaded DLL it finds first. `msvcrt` and `ntdll` export the same names as the
Universal C Runtime, so the digits of `pow`, and the heap of `free`, would depend on what had been imported.
"""

import ctypes
import functools
import struct
import sys
from collections.abc import Iterator

import llvmlite.binding as llvm


def symbols(code: bytes) -> dict[str, int]:
    """Where the C functions that this object code calls are, on a platform that has more than one C library."""
    if (library := _library()) is None:
        return {}
    found = ((name, getattr(library, name, None)) for name in undefined(code))
    return {name: ctypes.cast(function, ctypes.c_void_p).value or 0 for name, function in found if function is not None}


def undefined(code: bytes) -> Iterator[str]:
    """What an ELF object links to, with the calls that LLVM has added itself. llvmlite makes ELF on Windows too."""
    with llvm.ObjectFileRef.from_data(code) as file:
        tables = {x.name(): x.data() for x in file.sections() if x.name() in (b".symtab", b".strtab")}
    names = tables[b".strtab"]
    for start, section in struct.iter_unpack("<I2xH16x", tables[b".symtab"]):
        if start and not section:
            yield names[start : names.index(0, start)].decode()


@functools.cache
def _library() -> ctypes.CDLL | None:
    return ctypes.CDLL("ucrtbase") if sys.platform == "win32" else None  # Python's own, and so already loaded
