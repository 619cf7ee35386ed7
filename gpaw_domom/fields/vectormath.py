"""Elementary functions that the compiler can turn into SIMD code.

A call to the C library's log, exp or cbrt keeps a loop scalar.  These
are plain arithmetic, good to 13 digits for finite arguments of ordinary
size.
"""
from collections.abc import Callable
from math import factorial

import numba
import numpy as np
from llvmlite.ir import IRBuilder, Value
from numba.core.base import BaseContext
from numba.core.dispatcher import Dispatcher
from numba.core.types import Type
from numba.core.typing import Signature
from numba.extending import intrinsic

from gpaw_domom.arrays import Array
from gpaw_domom.fields.cache import KernelCache

# Without reference counts (_nrt), a slice is free and nothing is allocated.
_OPTIONS = {'nogil': True, 'error_model': 'numpy', '_nrt': False,
            'no_cfunc_wrapper': True,
            'fastmath': {'contract', 'reassoc', 'nsz', 'arcp'}}
_LN2 = float(np.log(2.0))
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_ATANH = tuple(2.0 / k for k in range(1, 17, 2))
_EXP = tuple(1.0 / factorial(k) for k in range(12))


def compiled(function: Callable[..., object], **options: bool) -> Dispatcher:
    """Compile on first use, and keep the result on disk where possible."""
    kernel = numba.njit(**{**_OPTIONS, **options})(function)
    kernel._cache = KernelCache(f'{function.__module__}.{function.__name__}')  # noqa: SLF001
    return kernel


def allocating(function: Callable[..., object]) -> Dispatcher:
    """The same for a kernel that makes arrays or calls BLAS."""
    return compiled(function, _nrt=True)


def inner(function: Callable[..., object]) -> Dispatcher:
    """For a function that only compiled code calls."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def calling(function: Callable[..., object]) -> Dispatcher:
    """The same for one that calls BLAS."""
    return numba.njit(no_cpython_wrapper=True, **{**_OPTIONS, '_nrt': True})(function)


def inlined(function: Callable[..., object]) -> Dispatcher:
    """The same for one that is compiled into its callers."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def _reinterpretation(source: Type, target: Type) -> Dispatcher:
    def typer(context: object, value: Type) -> tuple[Signature, object]:
        def generate(ctx: BaseContext, builder: IRBuilder, signature: Signature,
                     args: list[Value]) -> Value:
            return builder.bitcast(args[0], ctx.get_value_type(target))
        return target(source), generate
    return intrinsic(typer)


_bits = _reinterpretation(numba.float64, numba.int64)
_double = _reinterpretation(numba.int64, numba.float64)


@intrinsic
def use_widest_vectors(context: object) -> tuple[Signature, object]:
    """Let the calling function use 512-bit registers where they exist.

    It also stays a function of its own, which keeps compilation short.
    """
    def generate(ctx: BaseContext, builder: IRBuilder, signature: Signature,
                 args: list[Value]) -> Value:
        # llvmlite's own add() knows only attributes without a value.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        builder.function.attributes.add('noinline')
        return ctx.get_dummy_value()
    return numba.none(), generate


@inner
def add_scaled(target: Array, weight: float, source: Array, count: int) -> None:
    """Add a multiple of one vector to another."""
    use_widest_vectors()
    for i in range(count):
        target[i] += weight * source[i]


@inlined
def log(x: float) -> float:
    """The natural logarithm."""
    bits = _bits(x)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = _double(bits - (exponent << 52))
    s = (mantissa - 1.0) / (mantissa + 1.0)
    x2 = s * s
    x4 = x2 * x2
    c = _ATANH
    series = (c[0] + c[1] * x2 + x4 * (c[2] + c[3] * x2)
              + x4 * x4 * (c[4] + c[5] * x2 + x4 * (c[6] + c[7] * x2)))
    return float(np.int32(exponent)) * _LN2 + s * series


@inlined
def exp(x: float) -> float:
    """Exponential of a positive number."""
    power = np.int32(x / _LN2 + 0.5)
    r = x - float(power) * _LN2
    r2 = r * r
    r4 = r2 * r2
    c = _EXP
    series = c[0] + c[1] * r + r2 * (c[2] + c[3] * r) + r4 * (
        c[4] + c[5] * r + r2 * (c[6] + c[7] * r)
        + r4 * (c[8] + c[9] * r + r2 * (c[10] + c[11] * r)))
    return series * _double((np.int64(power) + 1023) << 52)


@inlined
def _refine_root(x: float, y: float) -> float:
    r = 1.0 - x * y * y * y
    return y + y * r * (1 / 3 + r * (2 / 9 + r * (14 / 81)))


@inlined
def inverse_cbrt(x: float) -> float:
    """The power -1/3."""
    third = np.int32(float(np.int32(_bits(x) >> 32)) * (1 / 3))
    estimate = _double((0x553EF0FE - np.int64(third)) << 32)
    return _refine_root(x, _refine_root(x, estimate))
