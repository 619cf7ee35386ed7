"""The array type, and the index letters that name array axes.

======  ===============================================================
``M``   atomic basis function
``K``   function of the orthonormal working basis
``n``   orbital
``u``   block of orbitals: one spin and k-point
``s``   spin
``R``   point of the grid; ``r`` for the grid twice as fine
``a``   atom; ``i`` for one of its projectors, ``p`` for a pair of them
``L``   multipole of a compensation charge
``c``   cell axis; ``v`` for a Cartesian one
======  ===============================================================
"""
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]
Arrays = tuple[Array, ...]
First = TypeVar('First')
Second = TypeVar('Second')


class Team(Protocol):
    """Threads and ranks that share the work on large matrices."""

    def times(self, A: Array, B: Array) -> Array:
        ...

    def each(self, function: Callable[[int], Arrays], count: int) -> list[Arrays]:
        ...

    def eigh(self, A: Array) -> tuple[Array, Array]:
        ...

    def both(self, first: Callable[[], First],
             second: Callable[[], Second]) -> tuple[First, Second]:
        ...


#: Set while all ranks are known to make the same calls.
TEAM: ContextVar[Team | None] = ContextVar('team', default=None)
_WORTH = 10_000_000  # multiplications, or half a millisecond
_LARGE = 40_000  # elements of a matrix whose products are worth as much
_LINE = 64  # bytes, which the cache fetches at once
_MEMORY_BOUND = 16  # columns below which a product takes no less time


def times(A: Array, B: Array) -> Array:
    """A @ B, shared if it is large."""
    team = TEAM.get()
    if team is None or A.size * max(B.shape[1], _MEMORY_BOUND) <= _WORTH:
        return A @ B
    return team.times(A, B)


def each(function: Callable[[int], Arrays], like_u: Sequence[Array]) -> list[Arrays]:
    """The function of each index.  If those matrices are large, the calls are shared,
    so the function must leave nothing behind but its result."""
    team = TEAM.get()
    if team is None or like_u[0].size < _LARGE:
        return list(map(function, range(len(like_u))))
    return team.each(function, len(like_u))


def each_one(function: Callable[[int], Array], like_u: Sequence[Array]) -> list[Array]:
    """The same for a function that returns one array."""
    return [A for A, in each(lambda u: (function(u),), like_u)]


def eigh(A: Array) -> tuple[Array, Array]:
    """As NumPy's, shared if the matrix is large."""
    team = TEAM.get()
    return np.linalg.eigh(A) if team is None or len(A)**3 < _WORTH else team.eigh(A)


def both(first: Callable[[], First],
         second: Callable[[], Second]) -> tuple[First, Second]:
    """Two independent tasks, so that threads have work while one of them is serial.
    The second should be the shorter, and must use no clock."""
    team = TEAM.get()
    return (first(), second()) if team is None else team.both(first, second)


def cleared(shape: Sequence[int], dtype: DTypeLike = float) -> Array:
    """Zeros to add to.  A fresh page that is read before it is written is mapped twice,
    and the second time interrupts all other threads."""
    return np.full(shape, 0, dtype)


def adjoining(rows_i: Sequence[int], shape: Sequence[int],
              dtype: np.dtype) -> list[Array]:
    """Empty arrays, with so many rows of this shape.  They share one allocation, which
    so gets large pages, and which begins on a line of the cache."""
    end_i = np.cumsum([0, *rows_i])
    size = end_i[-1] * np.prod(shape) * dtype.itemsize
    room = np.empty(size + _LINE, np.uint8)
    whole = room[-room.ctypes.data % _LINE:][:size].view(dtype)
    return np.split(whole.reshape(end_i[-1], *shape), end_i)[1:-1]


def dagger(matrix: Array) -> Array:
    """The Hermitian adjoint."""
    return matrix.conj().T


def single(A: Array) -> Array:
    """In single precision."""
    return A.astype(np.complex64 if np.iscomplexobj(A) else np.float32, copy=False)


def nearest_unitary(matrix: Array) -> Array:
    """Löwdin's orthonormalization of the columns."""
    U, _, Vh = np.linalg.svd(matrix, full_matrices=False)
    return U @ Vh


def ranges(start_y: Array, count_y: Array) -> Array:
    """The concatenated aranges."""
    return np.arange(count_y.sum()) + np.repeat(
        start_y - np.cumsum(count_y) + count_y, count_y)
