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
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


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
