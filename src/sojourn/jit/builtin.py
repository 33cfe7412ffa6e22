"""The instructions behind the operators and built-in functions of kernels."""

import ast
import math
from collections.abc import Callable
from typing import Any

from sojourn.jit import values
from sojourn.jit.ir import ITEMS, Builder, Value
from sojourn.jit.values import Floats, Lanes

_WHOLE = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.LShift: "shl", ast.RShift: "lshr"}
_BITWISE = {ast.BitAnd: "and", ast.BitOr: "or", ast.BitXor: "xor"}
_REAL = {ast.Add: "fadd", ast.Sub: "fsub", ast.Mult: "fmul", ast.Div: "fdiv"}
_ORDER: dict[type, str] = {ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge"}
_LIBM = "exp expm1 log log1p log2 log10 sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh erf erfc"
_C_NAMES: dict[Any, str] = {getattr(math, key): key for key in [*_LIBM.split(), "lgamma", "hypot", "pow", "cbrt"]}
_C_NAMES |= {math.gamma: "tgamma", math.nextafter: "nextafter"}


def real(b: Builder, x: Value) -> Value:
    return x if x.kind is Lanes else b.convert(x, float)


def arithmetic(b: Builder, op: type, x: Value, y: Value) -> Value:
    if x.kind in ITEMS and op is ast.Add:
        return b.offset(x, y)
    x, y = b.common(x, y)
    if op in _BITWISE:
        return b.binary(_BITWISE[op], x, y)
    if x.kind in (int, bool) and op not in (ast.Div, ast.Pow):
        x, y = b.convert(x, int), b.convert(y, int)
        if op in _WHOLE:
            return b.binary(_WHOLE[op], x, y)
        rest, zero = b.binary("srem", x, y), b.number(0, int)
        wraps = b.binary("and", b.binary("icmp ne", rest, zero), b.binary("icmp slt", b.binary("xor", rest, y), zero))
        if op is ast.Mod:
            return b.binary("add", rest, b.select(wraps, y, zero))
        return b.binary("sub", b.binary("sdiv", x, y), b.convert(wraps, int))
    x, y = real(b, x), real(b, y)
    if op in _REAL:
        return b.binary(_REAL[op], x, y)
    if op is ast.Pow:
        return b.external(float, "pow", x, y)
    quotient = b.intrinsic("floor", b.binary("fdiv", x, y))
    return quotient if op is ast.FloorDiv else b.binary("fsub", x, b.binary("fmul", y, quotient))


def comparison(b: Builder, op: type, x: Value, y: Value) -> Value:
    x, y = b.common(x, y)
    if x.kind in (float, Lanes):
        return b.binary("fcmp " + ("oeq" if op is ast.Eq else "une" if op is ast.NotEq else f"o{_ORDER[op]}"), x, y)
    return b.binary("icmp " + ("eq" if op is ast.Eq else "ne" if op is ast.NotEq else f"s{_ORDER[op]}"), x, y)


def truth(b: Builder, x: Value) -> Value:
    if x.kind not in (bool, int, float):
        raise TypeError(f"{x.kind} is neither true nor false")
    return x if x.kind is bool else comparison(b, ast.NotEq, x, b.number(0, x.kind))


def _extreme(op: type) -> Callable[..., Value]:
    def pick(b: Builder, *items: Value) -> Value:
        best, *rest = b.common(*items)
        for item in rest:
            best = b.select(comparison(b, op, item, best), item, best)
        return best

    return pick


def _absolute(b: Builder, x: Value) -> Value:
    if x.kind is int:
        return _extreme(ast.Gt)(b, x, b.binary("sub", b.number(0, int), x))
    return b.intrinsic("fabs", x)


def _whole(b: Builder, x: Value) -> Value:
    return b.external(int, "llvm.fptosi.sat.i64.f64", x) if x.kind is float else b.convert(x, int)


def _any_lane(b: Builder, mask: Value) -> Value:
    return b.external(bool, f"llvm.vector.reduce.or.v{b.module.width}i1", mask)


def _prefetch(b: Builder, pointer: Value) -> Value:
    b.module.parts.setdefault("llvm.prefetch", "declare void @llvm.prefetch.p0(ptr, i32, i32, i32)")
    b.lines.append(f"call void @llvm.prefetch.p0(ptr {pointer.text}, i32 0, i32 3, i32 1)")
    return Value(None, "")


def _address(b: Builder, pointer: Value, words: Value | int = 0) -> Value:
    return Value(pointer.kind, b.resolved(pointer.text, words))


def _rough_power(b: Builder, x: Value, halvings: Value) -> Value:
    whole, shift, one = f"<{b.module.width} x i64>", int(halvings.text), 1023 << 52
    pattern = b.emit(None, f"bitcast {b.typed(x)} to {whole}")
    pattern = b.emit(None, f"lshr {whole} {pattern.text}, splat (i64 {shift})")
    pattern = b.emit(None, f"sub {whole} splat (i64 {one + (one >> shift)}), {pattern.text}")
    return b.emit(Lanes, f"bitcast {whole} {pattern.text} to {b.module.spell(Lanes)}")


BUILTINS: dict[Any, Callable[..., Value]] = {
    **{
        function: lambda b, *x, symbol=symbol: b.external(float, symbol, *(b.convert(item, float) for item in x))
        for function, symbol in _C_NAMES.items()
    },
    abs: _absolute,
    min: _extreme(ast.Lt),
    max: _extreme(ast.Gt),
    int: _whole,
    bool: truth,
    float: lambda b, x: b.convert(x, float),
    math.sqrt: lambda b, x: b.intrinsic("sqrt", real(b, x)),
    math.floor: lambda b, x: _whole(b, b.intrinsic("floor", real(b, x))),
    math.ceil: lambda b, x: _whole(b, b.intrinsic("ceil", real(b, x))),
    math.copysign: lambda b, x, y: b.intrinsic("copysign", real(b, x), real(b, y)),
    math.isnan: lambda b, x: b.binary("fcmp uno", x, x),
    math.isinf: lambda b, x: b.binary("fcmp oeq", _absolute(b, x), b.number(math.inf)),
    math.isfinite: lambda b, x: b.binary("fcmp olt", _absolute(b, x), b.number(math.inf)),
    values.address: lambda b, p: b.emit(int, f"ptrtoint ptr {p.text} to i64"),
    values.any_lane: _any_lane,
    values.bits: lambda b, x: b.emit(int, f"bitcast double {x.text} to i64"),
    values.fma: lambda b, *x: b.intrinsic("fmuladd", *b.common(*x)),
    values.from_bits: lambda b, x: b.emit(float, f"bitcast i64 {x.text} to double"),
    values.lanes: lambda b, x: b.convert(x, Lanes),
    values.load_fresh: lambda b, p, k: b.emit(int, f"load volatile i64, ptr {_address(b, b.offset(p, k), 1).text}"),
    values.prefetch: _prefetch,
    values.reallocate: lambda b, p, n: b.bounded(b.external(p.kind, "realloc", _address(b, p), b.in_bytes(n)), n),
    values.zeroed: lambda b, n: b.bounded(b.external(Floats, "calloc", n, b.in_bytes(1)), n),
    values.duplicate: lambda b, p, q, n: b.external(
        Floats, "memcpy", _address(b, p, n), _address(b, q, n), b.in_bytes(n)
    ),
    values.bounded: Builder.bounded,
    values.release: lambda b, p: b.external(None, "free", _address(b, p)),
    values.rough_power: _rough_power,
    values.where: lambda b, mask, yes, no: b.select(mask, b.convert(yes, Lanes), b.convert(no, Lanes)),
}
