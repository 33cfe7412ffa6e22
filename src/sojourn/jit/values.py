"""The types and built-in functions of kernels. Most exist only for the compiler and the type checker."""

from __future__ import annotations

import ctypes
import functools
import typing
from collections.abc import Callable
from typing import Any, Generic, NoReturn, TypeVar

from sojourn.jit import bounds

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])


def _compiled_only() -> NoReturn:
    raise TypeError("this exists only in compiled code")


class Mask:
    """A truth for each lane."""

    if typing.TYPE_CHECKING:

        def __and__(self, other: Mask) -> Mask: ...
        def __or__(self, other: Mask) -> Mask: ...
        def __xor__(self, other: Mask) -> Mask: ...
        def __invert__(self) -> Mask: ...


class Lanes:
    """A float for each run of a batch. A library fixes how many."""

    if typing.TYPE_CHECKING:

        def __add__(self, other: Lanes | float) -> Lanes: ...
        def __radd__(self, other: float) -> Lanes: ...
        def __sub__(self, other: Lanes | float) -> Lanes: ...
        def __rsub__(self, other: float) -> Lanes: ...
        def __mul__(self, other: Lanes | float) -> Lanes: ...
        def __rmul__(self, other: float) -> Lanes: ...
        def __truediv__(self, other: Lanes | float) -> Lanes: ...
        def __rtruediv__(self, other: float) -> Lanes: ...
        def __neg__(self) -> Lanes: ...
        def __abs__(self) -> Lanes: ...
        def __lt__(self, other: Lanes | float) -> Mask: ...
        def __le__(self, other: Lanes | float) -> Mask: ...
        def __gt__(self, other: Lanes | float) -> Mask: ...
        def __ge__(self, other: Lanes | float) -> Mask: ...
        def __getitem__(self, lane: int) -> float: ...


class _Array(Generic[T]):
    if typing.TYPE_CHECKING:

        def __getitem__(self, index: int) -> T: ...
        def __setitem__(self, index: int, value: T) -> None: ...
        def __add__(self, offset: int) -> typing.Self: ...


class Floats(_Array[float]):
    """A pointer to doubles. Python passes a contiguous float64 array."""


class Ints(_Array[int]):
    """A pointer to 64-bit integers. Python passes a contiguous int64 array."""


class LaneArray(_Array[Lanes]):
    """A pointer to vectors: item `i` of lane `k` is double `i * lane_count() + k`."""


class Struct:
    """A record that kernels take by reference. Subclasses only annotate their fields, each of which is 8 bytes.

    In Python, fields start at zero and can be read and set. An array or a Struct that is set is kept alive.
    """

    def __init__(self, **fields: Any) -> None:
        struct: Any = type(self)
        vars(self).update(_memory=_layout(struct)(), _kept={})
        self._update(fields)

    def copy(self, **fields: Any) -> typing.Self:
        """Another record like this one, but for these fields."""
        other, memory = object.__new__(type(self)), vars(self)["_memory"]
        vars(other).update(_memory=type(memory).from_buffer_copy(memory), _kept=dict(vars(self)["_kept"]))
        other._update(fields)
        return other

    def _update(self, fields: dict[str, Any]) -> None:
        struct: Any = type(self)
        kinds, memory, kept = fields_of(struct), vars(self)["_memory"], vars(self)["_kept"]
        for key, value in fields.items():
            if (kind := kinds[key]) is not float and kind is not int and kind is not bool:
                kept[key], value = value, pointer_to(value, kind)
            setattr(memory, key, value)

    if not typing.TYPE_CHECKING:

        def __getattr__(self, key):
            return self._kept[key] if key in self._kept else getattr(self._memory, key)

        def __setattr__(self, key, value):
            self._update({key: value})


@functools.cache
def fields_of(struct: type) -> dict[str, Any]:
    return typing.get_type_hints(struct)


def words_of(struct: type) -> int:
    return len(fields_of(struct))


def c_type(kind: Any) -> Any:
    return ctypes.c_double if kind is float else ctypes.c_int64 if kind in (int, bool) else ctypes.c_void_p


@functools.cache
def _layout(struct: type) -> type[ctypes.Structure]:
    fields = [(key, c_type(kind)) for key, kind in fields_of(struct).items()]
    return type(struct.__name__, (ctypes.Structure,), {"_fields_": fields})


def pointer_to(value: Any, kind: Any) -> int | None:
    """The address of an array or a Struct, checked against the type that the kernel expects."""
    if value is None or isinstance(value, int):
        return value
    if isinstance(value, Struct):
        return ctypes.addressof(vars(value)["_memory"])
    if value.dtype != ("int64" if kind is Ints else "float64") or not value.flags.c_contiguous:
        raise TypeError(f"{kind.__name__} needs a contiguous array of its own type, not {value.dtype}")
    try:
        start = ctypes.addressof(ctypes.c_char.from_buffer(value))  # several times as quick as NumPy's own way
    except (TypeError, ValueError):  # it is read-only, or empty
        start = int(value.ctypes.data)
    return bounds.handle(start, value.nbytes) if bounds.ENABLED else start


def inline(kernel: F) -> F:
    """Have every call to this kernel written out."""
    vars(kernel)["inline"] = True
    return kernel


unrolled = functools.partial(range)
"""A `range` of constants, written out at compile time."""


def stack(kind: type[T], count: int) -> T:
    """A constant number of `Floats`, `Ints` or vectors, not zeroed, that last until the kernel returns."""
    _compiled_only()


def reallocate(array: T, count: int) -> T:
    """C's `realloc` for `count` items of 8 bytes. The array may be null; the result is null if memory ran out."""
    _compiled_only()


def zeroed(count: int) -> Floats:
    """C's `calloc`."""
    _compiled_only()


def duplicate(target: Floats, source: Floats, count: int) -> None:
    """C's `memcpy`, for items of any type."""
    _compiled_only()


def bounded(array: T, count: int) -> T:
    """The same pointer, as an array of `count` items of 8 bytes. Only the bounds-checked mode tells them apart."""
    _compiled_only()


def release(array: Floats | Ints) -> None:
    _compiled_only()


def view(kind: type[T], pointer: Any) -> T:
    """A pointer or an address as another type. Memory written as floats must not be read as integers."""
    _compiled_only()


def address(pointer: Any) -> int:
    _compiled_only()


def load_fresh(array: Ints, index: int) -> int:
    """Read an item that another thread may have set, such as a request to stop."""
    _compiled_only()


def prefetch(array: Floats | Ints) -> None:
    """Start to load what a pointer points at, without waiting for it."""
    _compiled_only()


def fma(a: T | float, b: T, c: T | float) -> T:
    """`a * b + c`, rounded once where the processor can."""
    _compiled_only()


def bits(x: float) -> int:
    _compiled_only()


def from_bits(pattern: int) -> float:
    _compiled_only()


def lane_count() -> int:
    _compiled_only()


def lanes(x: float) -> Lanes:
    """The same float in every lane."""
    _compiled_only()


def rough_power(x: Lanes, halvings: int) -> Lanes:
    """`x ** -(0.5 ** halvings)` for a positive `x`, from its bits alone: it may be up to an eighth too large."""
    _compiled_only()


def where(mask: Mask, yes: Lanes | float, no: Lanes | float) -> Lanes:
    _compiled_only()


def any_lane(mask: Mask) -> bool:
    _compiled_only()
