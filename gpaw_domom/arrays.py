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
from contextvars import ContextVar
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class Team(Protocol):
    """Threads and ranks that share the work on large matrices."""

    def times(self, A: Array, B: Array) -> Array:
        ...

    def eigh(self, A: Array) -> tuple[Array, Array]:
        ...


#: Set while all ranks are known to make the same calls.
TEAM: ContextVar[Team | None] = ContextVar('team', default=None)
_WORTH = 10_000_000  # multiplications, or half a millisecond


def times(A: Array, B: Array) -> Array:
    """A @ B, shared if it is large."""
    team = TEAM.get()
    return A @ B if team is None or A.size * B.shape[1] < _WORTH else team.times(A, B)


def eigh(A: Array) -> tuple[Array, Array]:
    team = TEAM.get()
    return np.linalg.eigh(A) if team is None or len(A)**3 < _WORTH else team.eigh(A)


def dagger(matrix: Array) -> Array:
    return matrix.conj().T


def nearest_unitary(matrix: Array) -> Array:
    """Löwdin's orthonormalization of the columns."""
    U, _, Vh = np.linalg.svd(matrix, full_matrices=False)
    return U @ Vh


def ranges(start_y: Array, count_y: Array) -> Array:
    """The concatenated aranges."""
    return np.arange(count_y.sum()) + np.repeat(
        start_y - np.cumsum(count_y) + count_y, count_y)
