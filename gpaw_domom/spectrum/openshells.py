"""The determinants of a configuration with one, two or three open orbitals.

Turning one orbital's spin over costs its exchange with each of the others.  So the
determinant with all spins parallel, and those with one turned, give each two orbitals
their own exchange, as in Heisenberg's model.
"""
from collections.abc import Sequence

import numpy as np

#: Each two of so many open orbitals, the hole and the electron first.  A radical's own
#: open orbital stands between those.  A single one stands for both.
TWOS = {1: [(0, 0)], 2: [(0, 1)], 3: [(0, 2), (0, 1), (1, 2)]}


def determinants(count: int) -> list[tuple[tuple[int, ...], tuple[int, ...]]]:
    """The occupations of so many open orbitals in each spin.  The first determinant has
    the highest spin."""
    turned = [None, *range(count if count > 2 else count - 1)]
    return [(tuple(int(n != m) for n in range(count)),
             tuple(int(n == m) for n in range(count))) for m in turned]


def as_if_turned(value_d: Sequence[float]) -> list[float]:
    """From a value for each determinant to one for each two orbitals: what it would be
    if only their exchange were lost."""
    if len(value_d) < 3:
        return [value_d[-1]]
    cost_n = np.subtract(value_d[1:], value_d[0])
    return [value_d[0] + cost_n[m] + cost_n[n] - cost_n.sum() / 2 for m, n in TWOS[3]]
