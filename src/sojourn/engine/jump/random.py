"""Random numbers: xoshiro256+, seeded by SplitMix64 (Blackman and Vigna, ACM Trans. Math. Softw. 47, 2021).

A float and a lane do the same arithmetic, so they give the same numbers to the last bit.
"""

import hashlib
import math

from sojourn.jit import LaneArray, Lanes, Struct, bits, from_bits, inline, lanes, unrolled
from sojourn.jit.ir import Builder, Module, Value
from sojourn.jit.translate import signature, symbol_of

_GOLDEN = 0x9E3779B97F4A7C15
_ONE, _ROOT_HALF, _FRACTION = 0x3FF0000000000000, 0x3FE6A09E667F3BCD, 2**52 - 1  # as bits
_BELOW_ONE = 1 - 2.0**-53
_LOG_2 = math.log(2)
_ATANH = tuple(2 / (2 * k + 1) for k in range(10))  # log(m) = 2 atanh((m - 1) / (m + 1)), to 1e-16 near m = 1


class Random(Struct):
    a: int
    b: int
    c: int
    d: int


def key_of(seed: int) -> int:
    """What `reseed` takes. Seeds that are close give keys that are not."""
    return int.from_bytes(hashlib.sha256(f"{seed:x}".encode()).digest()[:8], "little", signed=True)


def _mixed(z: int) -> int:
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB
    return z ^ (z >> 31)


def reseed(r: Random, key: int, run: int) -> None:
    start = key + 4 * run * _GOLDEN
    r.a, r.b = _mixed(start + _GOLDEN), _mixed(start + 2 * _GOLDEN)
    r.c, r.d = _mixed(start + 3 * _GOLDEN), _mixed(start + 4 * _GOLDEN)


@inline
def uniform(r: Random) -> float:
    """Never 0 and never 1."""
    a, b, c, d = r.a, r.b, r.c ^ r.a, r.d ^ r.b
    drawn = a + r.d
    r.a, r.b, r.c, r.d = a ^ d, b ^ c, c ^ (b << 17), (d << 45) | (d >> 19)
    return from_bits((drawn >> 12) | _ONE) - _BELOW_ONE


@inline
def below(r: Random, count: int) -> int:
    return int(uniform(r) * count)


@inline
def exponential(r: Random) -> float:
    shifted = bits(uniform(r)) + (_ONE - _ROOT_HALF)
    near_one = from_bits((shifted & _FRACTION) + _ROOT_HALF)
    ratio = (near_one - 1) / (near_one + 1)
    square = ratio * ratio
    fourth = square * square
    even, odd = _ATANH[8], _ATANH[9]
    for k in unrolled(6, -1, -2):
        even, odd = even * fourth + _ATANH[k], odd * fourth + _ATANH[k + 1]
    return (1023 - (shifted >> 52)) * _LOG_2 - ratio * (even + odd * square)


def lane_uniform(state: LaneArray) -> Lanes:
    """`write_lane_functions` gives this and the next their code, since kernels have no vectors of integers."""
    raise NotImplementedError


def _lane_parts(x: Lanes, parts: LaneArray) -> None:
    """Sets `m` near 1 and `k`, with `x = m / 2^k`."""
    raise NotImplementedError


@inline
def lane_exponential(state: LaneArray, parts: LaneArray) -> Lanes:
    _lane_parts(lane_uniform(state), parts)
    ratio = (parts[0] - 1) / (parts[0] + 1)
    square = ratio * ratio
    fourth = square * square
    even, odd = lanes(_ATANH[8]), lanes(_ATANH[9])
    for k in unrolled(6, -1, -2):
        even, odd = even * fourth + _ATANH[k], odd * fourth + _ATANH[k + 1]
    return parts[1] * _LOG_2 - ratio * (even + odd * square)


class _Words:
    """Instructions on the bits of lanes."""

    def __init__(self, builder: Builder) -> None:
        self.b, self.type = builder, f"<{builder.module.width} x i64>"

    def of(self, x: Value) -> str:
        return self.b.emit(None, f"bitcast {self.b.typed(x)} to {self.type}").text

    def as_lanes(self, word: str) -> Value:
        return self.b.emit(Lanes, f"bitcast {self.type} {word} to {self.b.module.spell(Lanes)}")

    def __call__(self, instruction: str, word: str, other: str | int) -> str:
        operand = f"splat (i64 {other})" if isinstance(other, int) else other
        return self.b.emit(None, f"{instruction} {self.type} {word}, {operand}").text


def write_lane_functions(module: Module) -> None:
    builder = Builder(module, symbol_of(lane_uniform), *signature(lane_uniform), "internal alwaysinline")
    op, (state,) = _Words(builder), builder.arguments
    a, b, c, d = (op.of(builder.get(state, k)) for k in range(4))
    drawn, c, d = op("add", a, d), op("xor", c, a), op("xor", d, b)
    turned = op("or", op("shl", d, 45), op("lshr", d, 19))
    for k, word in enumerate([op("xor", a, d), op("xor", b, c), op("xor", c, op("shl", b, 17)), turned]):
        builder.put(state, k, op.as_lanes(word))
    above_one = op.as_lanes(op("or", op("lshr", drawn, 12), _ONE))
    builder.leave(f"ret {builder.typed(builder.binary('fsub', above_one, builder.number(_BELOW_ONE, Lanes)))}")
    builder.finish()

    builder = Builder(module, symbol_of(_lane_parts), *signature(_lane_parts), "internal alwaysinline")
    op, (x, parts) = _Words(builder), builder.arguments
    shifted = op("add", op.of(x), _ONE - _ROOT_HALF)
    builder.put(parts, 0, op.as_lanes(op("add", op("and", shifted, _FRACTION), _ROOT_HALF)))
    exponent = op.as_lanes(op("or", op("lshr", shifted, 52), _ONE + (52 << 52)))  # 2^52 plus the biased exponent
    builder.put(parts, 1, builder.binary("fsub", builder.number(2.0**52 + 1023, Lanes), exponent))
    builder.finish()
