"""How the kernels are compiled, so that their loops become SIMD code."""
from collections.abc import Callable

import numba
from llvmlite.ir import IRBuilder, Value
from numba.core.base import BaseContext
from numba.core.dispatcher import Dispatcher
from numba.core.typing import Signature
from numba.extending import intrinsic

from gpaw_domom.arrays import Array
from gpaw_domom.fields.cache import KernelCache

# Without reference counts (_nrt), a slice is free and nothing is allocated.
_OPTIONS = {'nogil': True, 'error_model': 'numpy', '_nrt': False,
            'no_cfunc_wrapper': True,
            'fastmath': {'contract', 'reassoc', 'nsz', 'arcp'}}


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
