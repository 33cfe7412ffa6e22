"""exp, log, pow, sin and cos as straight-line arithmetic, so that they run in vector lanes.

One lane gets the same instructions as many. Each is good to a few roundings of its argument or its result; the methods
are those of Cody and Waite, Software Manual for the Elementary Functions, 1980, with Taylor's coefficients.
"""

import math
from collections.abc import Sequence

from sojourn.jit import Lanes
from sojourn.jit.ir import Builder, Value

QUICK = {op: f"quick {op}" for op in ("exp", "log", "pow", "sin", "cos")}
_SHIFTER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in the low bits
_LOG_2 = (0.6931471803691238, 1.9082149292705877e-10)  # the first has enough zero bits for exact multiples
_PI = (3.1415926534682512, 1.2154201013012384e-10)


class Elementary:
    def __init__(self, builder: Builder, kind: type) -> None:
        self.b, self.kind = builder, kind
        self._whole = f"<{builder.module.width} x i64>" if kind is Lanes else "i64"

    def _value(self, x: Value | float) -> Value:
        return x if isinstance(x, Value) else self.b.number(x, self.kind)

    def _op(self, instruction: str, x: Value | float, y: Value | float) -> Value:
        return self.b.binary(instruction, self._value(x), self._value(y))

    def _fma(self, x: Value | float, y: Value | float, z: Value | float) -> Value:
        return self.b.intrinsic("fmuladd", *map(self._value, (x, y, z)))

    def _where(self, test: Value, yes: Value | float, no: Value | float) -> Value:
        return self.b.select(test, self._value(yes), self._value(no))

    def _on_bits(self, x: Value, *steps: tuple[str, int | Value]) -> Value:
        """Integer instructions on the bits of a float."""
        b, whole = self.b, self._whole

        def bits(value: int | Value) -> str:
            if isinstance(value, Value):
                return b.emit(None, f"bitcast {b.typed(value)} to {whole}").text
            return f"splat (i64 {value})" if self.kind is Lanes else str(value)

        result = bits(x)
        for instruction, operand in steps:
            result = b.emit(None, f"{instruction} {whole} {result}, {bits(operand)}").text
        return b.emit(self.kind, f"bitcast {whole} {result} to {b.module.spell(self.kind)}")

    def _polynomial(self, x: Value, coefficients: Sequence[float]) -> Value:
        """The higher terms by Horner's rule in two halves, even and odd, which the processor runs side by side."""
        square, halves = self._op("fmul", x, x), []
        for part in (coefficients[1::2], coefficients[2::2]):
            halves.append(self._value(part[-1]))
            for coefficient in reversed(part[:-1]):
                halves[-1] = self._fma(halves[-1], square, coefficient)
        return self._fma(self._fma(halves[1], x, halves[0]), x, coefficients[0])

    def _nearest(self, shifted: Value) -> Value:
        return self._op("fsub", shifted, _SHIFTER)

    def exp(self, x: Value) -> Value:
        x = self._where(self._op("fcmp ogt", x, 710), 710, x)
        x = self._where(self._op("fcmp olt", x, -746), -746, x)
        shifted = self._fma(x, 1 / math.log(2), _SHIFTER)
        k = self._nearest(shifted)
        rest = self._fma(k, -_LOG_2[1], self._fma(k, -_LOG_2[0], x))
        result = self._polynomial(rest, [1 / math.factorial(n) for n in range(13)])
        # Two factors make 2^k, so that overflow and gradual underflow come out right.
        first = self._on_bits(shifted, ("lshr", 1), ("shl", 52), ("add", 1023 << 52))
        second = self._on_bits(shifted, ("shl", 52), ("sub", first), ("add", 2046 << 52))
        return self._op("fmul", self._op("fmul", result, first), second)

    def _log_of_positive(self, x: Value) -> Value:
        tiny = self._op("fcmp olt", x, 1e-300)
        scaled = self._where(tiny, self._op("fmul", x, 2.0**128), x)
        root_half = 0x3FE6A09E667F3BCD
        moved = self._on_bits(scaled, ("add", (1023 << 52) - root_half))
        biased = self._on_bits(moved, ("lshr", 52), ("or", 1075 << 52))
        k = self._op("fsub", biased, self._where(tiny, 2.0**52 + 1023 + 128, 2.0**52 + 1023))
        mantissa = self._on_bits(moved, ("and", (1 << 52) - 1), ("add", root_half))
        s = self._op("fdiv", self._op("fsub", mantissa, 1), self._op("fadd", mantissa, 1))
        series = self._polynomial(self._op("fmul", s, s), [2 / (2 * n + 1) for n in range(10)])
        return self._fma(k, math.log(2), self._op("fmul", s, series))

    def log(self, x: Value) -> Value:
        found = self._where(self._op("fcmp oeq", x, math.inf), x, self._log_of_positive(x))
        return self._where(
            self._op("fcmp ogt", x, 0), found, self._where(self._op("fcmp oeq", x, 0), -math.inf, math.nan)
        )

    def pow(self, x: Value, y: Value, fractional: bool) -> Value:
        """`fractional` says that `y` is known not to be whole."""
        if fractional:
            return self.exp(self._op("fmul", y, self.log(x)))
        size = self.exp(self._op("fmul", y, self.log(self.b.intrinsic("fabs", x))))
        half = self._op("fmul", y, 0.5)
        parity = self._op("fsub", half, self.b.intrinsic("floor", half))
        sign = self._where(
            self._op("fcmp oeq", parity, 0), 1, self._where(self._op("fcmp oeq", parity, 0.5), -1, math.nan)
        )
        signed = self._where(self._op("fcmp olt", x, 0), self._op("fmul", sign, size), size)
        return self._where(self._op("fcmp oeq", y, 0), 1, self._where(self._op("fcmp oeq", y, 1), x, signed))

    def _wave(self, x: Value, phase: float) -> Value:
        """sin(x + phase pi)."""
        shifted = self._op("fadd", self._fma(x, 1 / math.pi, phase), _SHIFTER)
        turns = self._op("fsub", self._nearest(shifted), phase)
        rest = self._fma(turns, -_PI[1], self._fma(turns, -_PI[0], x))
        series = self._polynomial(
            self._op("fmul", rest, rest), [(-1) ** n / math.factorial(2 * n + 1) for n in range(11)]
        )
        value = self._on_bits(shifted, ("shl", 63), ("xor", self._op("fmul", rest, series)))
        # Rounding must not carry it past 1, or `1 + cos(t)` could be negative.
        value = self._where(self._op("fcmp ogt", value, 1), 1, value)
        return self._where(self._op("fcmp olt", value, -1), -1, value)

    def sin(self, x: Value) -> Value:
        return self._wave(x, 0.0)

    def cos(self, x: Value) -> Value:
        return self._wave(x, 0.5)
