"""Elementary functions of lanes.

A call to the C library's log, exp or cbrt takes one number.  These are plain
arithmetic, good to 13 digits in double precision for finite arguments of ordinary size.
"""
from math import factorial

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from gpaw_domom.fields.lanes import Lanes, Typed, instruction, of_llvm, suffix
from gpaw_domom.fields.vectormath import inlined

_LN2 = float(np.log(2.0))
_ATANH = tuple(2.0 / k for k in range(1, 17, 2))
_EXP = tuple(1.0 / factorial(k) for k in range(12))
# In each precision: less a third of a number's first 32 bits, about those of x^(-1/3).
_CUBE_ROOT = {32: 0x54A21D2A, 64: 0x553EF0FE}


class _Bits:
    """How LLVM sees the numbers of some lanes as integers."""

    def __init__(self, lanes: Lanes):
        self.size, self._dtype = lanes.number.bitwidth, np.dtype(str(lanes.number))
        self.mantissa = int(np.finfo(self._dtype).nmant)
        self.whole = ir.VectorType(ir.IntType(self.size), lanes.count)
        # The processor converts only these to and from numbers.
        self.word = ir.VectorType(ir.IntType(32), lanes.count)

    def of(self, number: float) -> int:
        return int(np.array(number, self._dtype).view(f'i{self._dtype.itemsize}'))


@intrinsic
def sqrt(context: object, x: Lanes) -> Typed:
    """The square root."""
    return instruction(x, (x,), lambda builder, value: of_llvm(
        builder, f'sqrt.{suffix(x)}', value.type, value))


@intrinsic
def _mantissa_and_exponent(context: object, x: Lanes) -> Typed:
    """The mantissa lies between the roots of a half and of two."""
    bits = _Bits(x)
    one, least = bits.of(1.0), bits.of(0.5**0.5)

    def build(b: ir.IRBuilder, value: ir.Value) -> ir.Value:
        shifted = b.add(b.bitcast(value, bits.whole), bits.whole(one - least))
        mantissa = b.add(b.and_(shifted, bits.whole(2**bits.mantissa - 1)),
                         bits.whole(least))
        exponent = b.sub(b.trunc(b.lshr(shifted, bits.whole(bits.mantissa)), bits.word),
                         bits.word(one >> bits.mantissa))
        both = b.insert_value(ir.ArrayType(value.type, 2)(None),
                              b.bitcast(mantissa, value.type), 0)
        return b.insert_value(both, b.sitofp(exponent, value.type), 1)
    return instruction(types.UniTuple(x, 2), (x,), build)


@intrinsic
def _floor(context: object, x: Lanes) -> Typed:
    """Of a positive number."""
    return instruction(x, (x,), lambda b, value: b.sitofp(
        b.fptosi(value, _Bits(x).word), value.type))


@intrinsic
def _two_to_the_floor(context: object, x: Lanes) -> Typed:
    """Of a positive number."""
    bits = _Bits(x)

    def build(b: ir.IRBuilder, value: ir.Value) -> ir.Value:
        exponent = b.zext(b.fptosi(value, bits.word), bits.whole)
        return b.bitcast(b.add(b.shl(exponent, bits.whole(bits.mantissa)),
                               bits.whole(bits.of(1.0))), value.type)
    return instruction(x, (x,), build)


@intrinsic
def _rough_inverse_cbrt(context: object, x: Lanes) -> Typed:
    """To a few per cent."""
    bits = _Bits(x)

    def build(b: ir.IRBuilder, value: ir.Value) -> ir.Value:
        rest = bits.whole(bits.size - 32)
        first = b.trunc(b.lshr(b.bitcast(value, bits.whole), rest), bits.word)
        third = b.fptosi(b.fmul(b.sitofp(first, value.type), value.type(1 / 3)),
                         bits.word)
        first = b.sub(bits.word(_CUBE_ROOT[bits.size]), third)
        return b.bitcast(b.shl(b.zext(first, bits.whole), rest), value.type)
    return instruction(x, (x,), build)


@inlined
def log(x: Lanes) -> Lanes:
    """The natural logarithm."""
    mantissa, exponent = _mantissa_and_exponent(x)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    x2 = s * s
    x4 = x2 * x2
    c = _ATANH
    series = (c[0] + c[1] * x2 + x4 * (c[2] + c[3] * x2)
              + x4 * x4 * (c[4] + c[5] * x2 + x4 * (c[6] + c[7] * x2)))
    return exponent * _LN2 + s * series


@inlined
def exp(x: Lanes) -> Lanes:
    """Exponential of a positive number."""
    power = x * (1 / _LN2) + 0.5
    r = x - _floor(power) * _LN2
    r2 = r * r
    r4 = r2 * r2
    c = _EXP
    series = c[0] + c[1] * r + r2 * (c[2] + c[3] * r) + r4 * (
        c[4] + c[5] * r + r2 * (c[6] + c[7] * r)
        + r4 * (c[8] + c[9] * r + r2 * (c[10] + c[11] * r)))
    return series * _two_to_the_floor(power)


@inlined
def _refine_root(x: Lanes, y: Lanes) -> Lanes:
    r = 1.0 - x * y * y * y
    return y + y * r * (1 / 3 + r * (2 / 9 + r * (14 / 81)))


@inlined
def inverse_cbrt(x: Lanes) -> Lanes:
    """The power -1/3."""
    return _refine_root(x, _refine_root(x, _rough_inverse_cbrt(x)))
