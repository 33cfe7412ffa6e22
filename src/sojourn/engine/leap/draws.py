"""Exact draws for whole arrays, in vector lanes, at a cost that does not grow with their means.

Small binomial and Poisson means are inverted. Large ones take Hörmann's transformed rejection with squeeze: BTRS
(J. Stat. Comput. Simul. 46, 1993) and PTRS (Insur. Math. Econ. 12, 1993). Gamma draws follow Marsaglia and Tsang (ACM
Trans. Math. Softw. 26, 2000). Arrays have room for whole vectors. An invalid argument gives some number, never a hang.
"""

import functools
import math

from sojourn.engine.elementary import Elementary
from sojourn.engine.jump.random import Random, lane_uniform, reseed, write_lane_functions
from sojourn.jit import (
    Floats,
    Ints,
    LaneArray,
    Lanes,
    Library,
    Mask,
    Struct,
    any_lane,
    from_bits,
    inline,
    lanes,
    rough_power,
    stack,
    unrolled,
    view,
    where,
)
from sojourn.jit.ir import Builder, Module, Value
from sojourn.jit.library import vector_width
from sojourn.jit.translate import signature, symbol_of

WIDTH = 16  # lanes, on every processor, so that a seed gives the same draws
STREAM_WORDS = 4 * WIDTH
BATCH = 1024  # draws that share a queue
_ROOM = BATCH + WIDTH
_PLACE, _TRIALS, _CHANCE, _U, _V, QUEUE_WORDS = range(0, 6 * _ROOM, _ROOM)  # the columns of the queue
_INVERTED = 12.0  # means below this. Rejection holds from 10 on
_NEGLIGIBLE = (
    1e-18  # a chance far below the spacing of the uniform numbers, at which a search has been lost to rounding
)
_LARGEST = 1e18  # mean
_LANES = tuple(map(float, range(WIDTH)))
_COMPRESSING = 8  # the width of AVX-512, which has an instruction for `_append`
_TABLED = 10
_STIRLING_ERRORS = tuple(
    math.lgamma(k + 1) - (k + 0.5) * math.log(k + 1) + k + 1 - math.log(math.tau) / 2 for k in range(_TABLED)
)


class Source(Struct):
    streams: LaneArray
    queue: Floats  # of the candidates that the squeeze leaves open
    means: bool  # whether each draw is just its mean


def seed(source: Source, key: int, number: int) -> None:
    one, streams = view(Random, stack(Ints, 4)), view(Floats, source.streams)
    for lane in range(WIDTH):
        reseed(one, key, number * WIDTH + lane)
        streams[lane], streams[WIDTH + lane] = from_bits(one.a), from_bits(one.b)
        streams[2 * WIDTH + lane], streams[3 * WIDTH + lane] = from_bits(one.c), from_bits(one.d)


def _log(x: Lanes) -> Lanes:
    """`_module` gives this and the next five their code."""
    raise NotImplementedError


def _exp(x: Lanes) -> Lanes:
    raise NotImplementedError


def _cos(x: Lanes) -> Lanes:
    raise NotImplementedError


def _sqrt(x: Lanes) -> Lanes:
    raise NotImplementedError


def _floor(x: Lanes) -> Lanes:
    raise NotImplementedError


def _append(end: Floats, x: Lanes, chosen: Mask) -> int:
    """Stores the chosen lanes one after another, and counts them."""
    raise NotImplementedError


@inline
def _at(array: Floats, k: int) -> Lanes:
    return view(LaneArray, array + k)[0]


@inline
def _places(k: int) -> Lanes:
    return _at(view(Floats, _LANES), 0) + k


@inline
def _log1p(x: Lanes) -> Lanes:
    y = 1 + x
    return _log(y) + (x - (y - 1)) * rough_power(y, 0)  # the correction is of the size of a rounding


@inline
def _stirling_error(k: Lanes) -> Lanes:
    """What `(k + 1/2) log(k + 1) - (k + 1) + log(2 pi) / 2` lacks of `log(k!)`."""
    x = 1 / (k + 1)
    square = x * x
    error = x * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680))))
    if any_lane(k < _TABLED):
        for j in unrolled(_TABLED - 1, -1, -1):
            error = where(k <= j, _STIRLING_ERRORS[j], error)
    return error


@inline
def _inverted(u: Lanes, n: Lanes, p: Lanes, poisson: bool) -> Lanes:
    """A lane whose `u` is 0 stays at 0."""
    k = lanes(0.0)
    if not any_lane(u > 1 - n * p):  # which is at most the chance of 0
        return k
    odds = lanes(0.0) if poisson else p / (1 - p)
    chance, rise = _exp(-n if poisson else n * _log1p(-p)), n if poisson else (n + 1) * odds
    below, j = chance, 0.0
    beyond = u > below
    while any_lane(beyond):
        j += 1
        k = where(beyond, j, k)
        chance *= rise * (1 / j) - odds
        below += chance
        beyond &= (u > below) & (chance > _NEGLIGIBLE)
    return k if poisson else where(k > n, n, k)


@inline
def _hat(n: Lanes, p: Lanes, poisson: bool) -> tuple[Lanes, Lanes, Lanes]:
    """The standard deviation, and Hörmann's `a` and `b`."""
    sd = _sqrt(n if poisson else n * p * (1 - p))
    b = (0.931 if poisson else 1.15) + 2.53 * sd
    return sd, -0.059 + 0.02483 * b if poisson else -0.0873 + 0.0248 * b + 0.01 * p, b


@inline
def _candidate(n: Lanes, p: Lanes, u: Lanes, v: Lanes, poisson: bool) -> tuple[Lanes, Mask]:
    """And whether the squeeze accepts it."""
    _, a, b = _hat(n, p, poisson)
    edge = 0.5 - abs(u)
    k = _floor((2 * a / edge + b) * u + n * p + (0.43 if poisson else 0.5))
    return k, (edge >= 0.07) & ((0.9277 - v) * (b - 2) >= 3.6224 if poisson else (0.92 - v) * b >= 4.2)


@inline
def _rejected(n: Lanes, p: Lanes, u: Lanes, v: Lanes, k: Lanes, poisson: bool) -> Mask:
    """The logarithms are of ratios near 1, so the test keeps its digits in any population."""
    sd, a, b = _hat(n, p, poisson)
    edge = 0.5 - abs(u)
    height, curve = v * edge * edge, a + b * edge * edge
    if poisson:
        height *= (1.1239 * (b - 3.4) + 1.1328) / (curve * (b - 3.4)) * _sqrt(math.tau * (k + 1))
        return (k < 0) | (_log(height) > (k + 1 - n) - k * _log1p((k + 1 - n) / n) - _stirling_error(k))
    mode = _floor((n + 1) * p)
    gap, rest = k - mode, n - mode
    ratio = gap * _log(p * (n - k + 1) / ((1 - p) * (k + 1)))
    # As products, so that the compiler shares these divisions with those of Stirling's series.
    ratio -= (mode + 0.5) * _log1p(gap * (1 / (mode + 1))) + (rest + 0.5) * _log1p(-gap * (1 / (rest + 1)))
    ratio += _stirling_error(mode) + _stirling_error(rest) - _stirling_error(k) - _stirling_error(n - k)
    return (k < 0) | (k > n) | (_log(height * (2.83 * b + 5.1) * sd / (curve * b)) > ratio)


@inline
def _enqueue(end: Floats, chosen: Mask, place: Lanes, n: Lanes, chance: Lanes, u: Lanes, v: Lanes) -> int:
    _append(end + _TRIALS, n, chosen)
    _append(end + _CHANCE, chance, chosen)
    _append(end + _U, u, chosen)
    _append(end + _V, v, chosen)
    return _append(end + _PLACE, place, chosen)


@inline
def _rarer(chance: Lanes, poisson: bool) -> Lanes:
    """Of successes and failures, the rarer are drawn. A Poisson draw has its mean for `n`, and 1 for this."""
    return lanes(1.0) if poisson else where(chance > 0.5, 1 - chance, chance)


@inline
def _batch(source: Source, trials: Floats, chances: Floats, out: Floats, count: int, poisson: bool) -> None:
    """Most candidates pass the squeeze. The rest are queued, so that the full test works on full vectors."""
    streams, queue, waiting = source.streams, source.queue, 0
    for first in range(0, count, WIDTH):
        n, chance = _at(trials, first), lanes(0.0) if poisson else _at(chances, first)
        p, k = _rarer(chance, poisson), lanes(0.0)
        mean = where(_places(first) < count, n * p, 0.0)
        small, large = (mean > 0) & (mean < _INVERTED), (mean >= _INVERTED) & (mean < _LARGEST)
        if source.means or not any_lane(small | large):
            k = mean
        else:
            u = lane_uniform(streams)
            if any_lane(small):
                k = _inverted(where(small, u, 0.0), where(small, n, 0.0), where(small, p, 0.0), poisson)
            if any_lane(large):
                v = lane_uniform(streams)
                found, sure = _candidate(n, p, u - 0.5, v, poisson)
                k = where(large, found, k)
                waiting += _enqueue(queue + waiting, large & ~sure, _places(first), n, chance, u - 0.5, v)
            k = where(mean >= _LARGEST, mean, k)
        view(LaneArray, out + first)[0] = where(chance > 0.5, n - k, k)
    while waiting:
        size, waiting = waiting, 0
        for first in range(0, size, WIDTH):
            place, n, chance = _at(queue + _PLACE, first), _at(queue + _TRIALS, first), _at(queue + _CHANCE, first)
            p, u, v = _rarer(chance, poisson), _at(queue + _U, first), _at(queue + _V, first)
            k, _ = _candidate(n, p, u, v, poisson)
            again = _rejected(n, p, u, v, k, poisson) & (_places(first) < size)
            if any_lane(again):
                u, v = lane_uniform(streams) - 0.5, lane_uniform(streams)
                found, sure = _candidate(n, p, u, v, poisson)
                k, again = where(again, found, k), again & ~sure
            _scatter(out, place, where(chance > 0.5, n - k, k), min(size - first, WIDTH))
            waiting += _enqueue(queue + waiting, again, place, n, chance, u, v)


@inline
def _scatter(out: Floats, places: Lanes, values: Lanes, count: int) -> None:
    both = stack(LaneArray, 2)
    both[0], both[1] = places, values
    for lane in range(count):
        out[int(view(Floats, both)[lane])] = view(Floats, both)[WIDTH + lane]


def binomials(source: Source, n: Floats, p: Floats, out: Floats, count: int) -> None:
    for first in range(0, count, BATCH):
        _batch(source, n + first, p + first, out + first, min(count - first, BATCH), False)


def poissons(source: Source, mean: Floats, out: Floats, count: int) -> None:
    for first in range(0, count, BATCH):
        _batch(source, mean + first, mean, out + first, min(count - first, BATCH), True)


def uniforms(source: Source, out: Floats, count: int) -> None:
    for first in range(0, count, WIDTH):
        view(LaneArray, out + first)[0] = lanes(0.5) if source.means else lane_uniform(source.streams)


def gammas(source: Source, shapes: Floats, out: Floats, count: int) -> None:
    """Of scale 1. Below a shape of 1, a draw for `shape + 1` is scaled down."""
    streams = source.streams
    for first in range(0, count, WIDTH):
        shape = _at(shapes, first)
        found, wanted = shape, (shape > 0) & (shape < _LARGEST) & (_places(first) < count)
        if not source.means:
            d, small = where(shape < 1, shape + 1, shape) - 1 / 3, wanted & (shape < 1)
            c = 1 / _sqrt(9 * d)
            while any_lane(wanted):
                z = _sqrt(-2 * _log(lane_uniform(streams))) * _cos(math.pi * lane_uniform(streams))
                x = c * z
                grown = x * (3 + x * (3 + x))  # (1 + x)^3 - 1
                good = wanted & (_log(lane_uniform(streams)) < z * z / 2 + d * (3 * _log1p(x) - grown))
                found, wanted = where(good, d * (1 + x) * (1 + x) * (1 + x), found), wanted & ~good
            if any_lane(small):
                found = where(small, found * _exp(_log(lane_uniform(streams)) / shape), found)
        view(LaneArray, out + first)[0] = found


def subsets(source: Source, held: Floats, wanted: Floats, out: Floats, spare: Floats, classes: int, size: int) -> None:
    """Multivariate hypergeometric draws: `wanted[j]` of the people in `held[:, j]`. `spare` is four such arrays.

    Each person is taken with one chance, and the shortfall or the excess is then made good in the same way. Nobody is
    favoured at any stage, so all subsets of the right size are as likely.
    """
    count = classes * size
    room = (count + WIDTH - 1) // WIDTH * WIDTH
    pool, chance, drawn, unsettled = spare, spare + room, spare + 2 * room, True
    for k in range(count):
        out[k] = 0.0
    while unsettled:
        unsettled = False
        for j in range(size):
            whole = taken = 0.0
            for k in range(j, count, size):
                whole, taken = whole + held[k], taken + out[k]
            short = min(wanted[j], whole) - taken if wanted[j] > 0 else 0.0
            unsettled |= abs(short) >= 0.5
            share = short / (whole - taken) if short > 0 else -short / taken if short < 0 else 0.0
            for k in range(j, count, size):
                pool[k], chance[k] = held[k] - out[k] if short > 0 else out[k], share
            spare[3 * room + j] = math.copysign(1.0, short)
        binomials(source, pool, chance, drawn, count)
        for k in range(count):
            out[k] += spare[3 * room + k % size] * drawn[k]


def _module() -> Module:
    module = Module(WIDTH)
    write_lane_functions(module)
    for stub in (_log, _exp, _cos, _sqrt, _floor):
        b, key = Builder(module, symbol_of(stub), [Lanes], Lanes, "internal alwaysinline"), stub.__name__[1:]
        quick = getattr(Elementary(b, Lanes), key, functools.partial(b.intrinsic, key))
        b.leave(f"ret {b.typed(quick(b.arguments[0]))}")
        b.finish()
    _write_append(module)
    return module


def _write_append(module: Module) -> None:
    b = Builder(module, symbol_of(_append), *signature(_append), "internal alwaysinline")
    (end, x, chosen), count = b.arguments, b.number(0, int)
    if vector_width() == _COMPRESSING:
        place = Value(Floats, b.resolved(end.text, WIDTH))
        b.external(None, f"llvm.masked.compressstore.v{WIDTH}f64", x, place, chosen)
        word = b.emit(None, f"bitcast {b.typed(chosen)} to i{WIDTH}")
        count = b.external(int, "llvm.ctpop.i64", b.emit(int, f"zext i{WIDTH} {word.text} to i64"))
    else:  # LLVM would make a branch of each lane
        for lane in range(WIDTH):
            b.put(end, count, b.emit(float, f"extractelement {b.typed(x)}, i64 {lane}"))
            count = b.binary(
                "add", count, b.convert(b.emit(bool, f"extractelement {b.typed(chosen)}, i64 {lane}"), int)
            )
    b.leave(f"ret {b.typed(count)}")
    b.finish()


@functools.cache
def library() -> Library:
    """Later libraries can call the samplers by their symbols."""
    samplers = binomials, poissons, uniforms, gammas, subsets
    found = Library([*samplers, seed], _module(), purpose="the random draws")
    found.share(*samplers)
    return found
