"""Canonical orbitals, their energies, and the aufbau principle.

    F ψ_n = ε_n ψ_n        Eq. (12)

is solved within each set of equally occupied orbitals, which leaves the density
as it is.  With the self-interaction correction F is the Lagrange matrix of
Eq. (10).
"""
from collections.abc import Callable, Iterator, Sequence
from weakref import WeakKeyDictionary

import numpy as np

from gpaw_domom.arrays import Array, Arrays, dagger, each, eigh, times
from gpaw_domom.orbitals import EV, Block, Orbitals, Point

# Above the splitting that the grid gives a shell, and below chemical ones.
DEGENERATE = 0.002 * EV
_KNOWN: WeakKeyDictionary[Point, tuple[Orbitals, list[Array]]] = WeakKeyDictionary()


def canonical_rotation(block: Block, F_nn: Array,
                       frozen_n: Array | None = None) -> tuple[Array, Array]:
    """Energies, and the unitary that diagonalizes F within each level."""
    eps_n = F_nn.diagonal().real.copy()
    W_nn = np.eye(len(eps_n), dtype=F_nn.dtype)
    for level in block.levels():
        if frozen_n is not None:
            level = level[~frozen_n[level]]
        square = np.ix_(level, level)
        eps_n[level], W_nn[square] = eigh(0.5 * (F_nn[square] + dagger(F_nn[square])))
    return eps_n, W_nn


def canonical_rotations(point: Point,
                        frozen_un: Sequence[Array] | None = None) -> list[Arrays]:
    """The same for each block of a point."""
    F_unn = point.F_unn
    return each(lambda u: canonical_rotation(
        point.orbitals[u], F_unn[u], None if frozen_un is None else frozen_un[u]),
        F_unn)


def _turned(point: Point, by_energy: bool) -> tuple[Orbitals, list[Array]]:
    F_unn = point.F_unn

    def turn(u: int) -> Arrays:
        block = point.orbitals[u]
        eps_n, W_nn = canonical_rotation(block, F_unn[u])
        order = np.argsort(eps_n, kind='stable') if by_energy else slice(None)
        return times(block.C_Kn, W_nn[:, order]), block.f_n[order], eps_n[order]

    C_uKn, f_un, eps_un = zip(*each(turn, F_unn), strict=True)
    return [block.new(C_Kn=C_Kn, f_n=f_n, watched=()) for block, C_Kn, f_n
            in zip(point.orbitals, C_uKn, f_un, strict=True)], list(eps_un)


def canonical(point: Point) -> tuple[Orbitals, list[Array]]:
    """Canonical orbitals and their energies, the lowest first."""
    if point not in _KNOWN:
        _KNOWN[point] = _turned(point, by_energy=True)
        del point.F_unn  # as large, and seldom needed again
    orbitals, eps_un = _KNOWN[point]
    return list(orbitals), list(eps_un)


def needed_levels(point: Point) -> tuple[Orbitals, list[Array]]:
    """The same within the needed orbitals, which takes no whole matrix."""
    orbitals, eps_un = [], []
    for block, F_Kn in zip(point.orbitals, point.F_uKn, strict=True):
        n = block.needed
        orbitals.append(block.new(C_Kn=block.C_Kn[:, n], f_n=block.f_n[n], watched=()))
        eps_un.append(canonical_rotation(orbitals[-1], F_Kn[n])[0])
    return orbitals, eps_un


def canonical_point(point: Point) -> tuple[Point, list[Array]]:
    """The same point in canonical orbitals, each in a place of its occupation."""
    orbitals, eps_un = _turned(point, by_energy=False)
    return Point(orbitals, point.energy, point.H_uKK), eps_un


def shells(eps_n: Array, f_n: Array,
           tolerance: float = DEGENERATE) -> Iterator[Array]:
    """The runs of equally occupied orbitals of one energy."""
    apart = (abs(np.diff(eps_n)) > tolerance) | (np.diff(f_n) != 0)
    return iter(np.split(np.arange(len(eps_n)), np.flatnonzero(apart) + 1))


def orient(block: Block, eps_n: Array,
           operator: Callable[[int, list[Array]], list[Array]],
           across: float | None = None, tolerance: float = DEGENERATE) -> Block:
    """Fix what the energy leaves free: degenerate shells, and phases.

    A shell of g orbitals is made to diagonalize an operator, which gives its
    matrices for the shells of a k-point.  homo-i and lumo+i take its (i mod g)-th
    largest value, so a name keeps its direction when other levels cross the shell.
    Given a number of electrons, only a shell that they fill in part is turned.
    """
    C_Kn = block.C_Kn.copy()
    lumo = len(block.occupied)
    chosen = [shell for shell in shells(eps_n, block.f_n, tolerance)
              if len(shell) > 1
              and (across is None or shell[0] < across < shell[-1] + 1)]
    if chosen:
        O_xnn = operator(block.k, [C_Kn[:, shell] for shell in chosen])
        for shell, O_nn in zip(chosen, O_xnn, strict=True):
            _, W = np.linalg.eigh(-O_nn)
            depth = np.where(shell < lumo, lumo - 1 - shell, shell - lumo)
            C_Kn[:, shell] = C_Kn[:, shell] @ W[:, depth % len(shell)]
    phase_n = np.cos(np.arange(len(C_Kn))) @ C_Kn
    phase_n[phase_n == 0] = 1
    return block.new(C_Kn=C_Kn * (abs(phase_n) / phase_n))


def aufbau_violation(orbitals: Orbitals, eps_un: list[Array],
                     across_spins: bool) -> tuple[float, int, int]:
    """How far the highest electron lies above the lowest vacancy.

    Also gives the blocks of the two.
    """
    top_u = [eps_n[b.f_n > 0].max(initial=-np.inf)
             for b, eps_n in zip(orbitals, eps_un, strict=True)]
    bottom_u = [eps_n[b.f_n < 1].min(initial=np.inf)
                for b, eps_n in zip(orbitals, eps_un, strict=True)]
    return max((float(top_u[u] - bottom_u[w]), u, w)
               for u, source in enumerate(orbitals)
               for w, target in enumerate(orbitals)
               if across_spins or source.spins == target.spins)


def refill(orbitals: Orbitals, source: int, target: int) -> Orbitals:
    """Move the top electron of a sorted block to another's first vacancy."""
    f_un = [block.f_n.copy() for block in orbitals]
    i = np.flatnonzero(f_un[source] > 0)[-1]
    a = np.flatnonzero(f_un[target] < 1)[0]
    f_un[source][i], f_un[target][a] = f_un[target][a], f_un[source][i]
    return [b.new(f_n=f_n) for b, f_n in zip(orbitals, f_un, strict=True)]
