"""Overlaps between sets of orbitals, and the maximum overlap method (MOM).

    Ω_pl = <guess_p | ψ_l>        Eq. (C.1)
    ω_l² = Σ_p |Ω_pl|²            Eq. (C.2)

The orbitals of the largest ω are occupied.  The paper squares Ω; the modulus is
needed for complex orbitals, and an assignment problem for fractional occupations.
"""
from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from gpaw_domom.arrays import Array, dagger, each_one, nearest_unitary, times
from gpaw_domom.orbitals import Block, Orbitals, unpair


def _occupations(block: Block, guess: Block) -> Array:
    weight_mn = abs(dagger(guess.C_Kn[:, guess.occupied]) @ block.C_Kn)**2
    f_m = guess.f_n[guess.occupied]
    # Each occupation of the guess goes to one orbital, for the greatest
    # sum of projections on the guess's orbitals of that occupation.
    projection_mn = (f_m[:, None] == f_m) @ weight_mn
    projection_mn += 1e-9 * (f_m[:, None] == block.f_n)  # a tie is no change
    m, n = linear_sum_assignment(projection_mn, maximize=True)
    f_n = np.zeros_like(block.f_n)
    f_n[n] = f_m[m]
    return f_n


def maximum_overlap(orbitals: Orbitals, guess: Orbitals
                    ) -> tuple[Orbitals, str]:
    """Occupy the orbitals most like the guess's.  Describes any change."""
    result, changes = [], []
    f_un = each_one(lambda u: _occupations(orbitals[u], guess[u]),
                    [block.C_Kn for block in orbitals])
    for block, f_n in zip(orbitals, f_un, strict=True):
        result.append(block.new(f_n=f_n))
        changes += [f'{n}{"ab"[block.spins[0]]}: '
                    f'{block.f_n[n]:g} -> {f_n[n]:g}'
                    for n in np.flatnonzero(f_n != block.f_n)]
    if not changes:
        return orbitals, ''
    return result, 'MOM changed the occupations of ' + ', '.join(changes)


def _cosines(first: Block, second: Block) -> Array:
    """Of the principal angles between the equally occupied subspaces."""
    if first is second:
        return np.ones(0)
    return np.concatenate([np.ones(0)] + [
        np.linalg.svd(dagger(first.C_Kn[:, first.f_n == f])
                      @ second.C_Kn[:, second.f_n == f], compute_uv=False)
        for f in np.unique(first.f_n[first.occupied])])


def determinant_overlap(first: Orbitals, second: Orbitals) -> float:
    """Its modulus; per unit cell where there are k-points."""
    return float(np.prod([_cosines(a, b).prod()**a.weight
                          for a, b in zip(first, second, strict=True)]))


def character(first: Orbitals, second: Orbitals) -> float:
    """The overlap of the one orbital that differs most.

    The determinant overlap also shrinks by the small relaxation of many
    orbitals, and so with the size of the system.  This does not.
    """
    return min(float(_cosines(a, b).min(initial=1.0))
               for a, b in zip(first, second, strict=True))


def mirrored(block: Block, guess: Block) -> Block:
    """With the orbital that differs most from the guess turned the other way."""
    G_Km, C_Kn = guess.C_Kn[:, guess.occupied], block.C_Kn[:, block.occupied]
    same_level_mn = guess.f_n[guess.occupied, None] == block.f_n[block.occupied]
    outside_Kn = C_Kn - G_Km @ (dagger(G_Km) @ C_Kn * same_level_mn)
    v_K = np.linalg.svd(outside_Kn, full_matrices=False)[0][:, 0]
    return block.new(C_Kn=block.C_Kn - 2 * np.outer(v_K, v_K.conj() @ block.C_Kn))


def presence(guess: Orbitals, chosen_un: Sequence[Array],
             orbitals: Orbitals) -> Array:
    """How much each chosen orbital of the guess overlaps those of its occupation."""
    return np.concatenate([
        np.linalg.norm(dagger(block.C_Kn) @ reference.C_Kn[:, chosen_n]
                       * (block.f_n[:, None] == reference.f_n[chosen_n]), axis=0)
        for reference, chosen_n, block in zip(guess, chosen_un, orbitals, strict=True)])


def distance(first: Orbitals, second: Orbitals) -> float:
    """Roughly the angle between the occupied subspaces."""
    def square(u: int) -> Array:
        a, b = first[u], second[u]
        return np.array([(a.f_n @ a.f_n + b.f_n @ b.f_n) / 2 - _shared(a, b)])

    return max(float(np.sum(each_one(square, [a.C_Kn for a in first]))), 0.0)**0.5


def _shared(a: Block, b: Block) -> float:
    """The trace of the product of the two density matrices."""
    m, n = a.occupied, b.occupied
    return float(a.f_n[m] @ abs(times(dagger(a.C_Kn[:, m]), b.C_Kn[:, n]))**2
                 @ b.f_n[n])


def spin_squared(orbitals: Orbitals) -> float:
    """<S²> of the determinant."""
    blocks = unpair(orbitals)
    na, nb = (sum(b.weight * b.f_n.sum() for b in blocks if b.spins == (s,))
              for s in (0, 1))
    shared = sum(
        a.weight * _shared(a, b)
        for a in blocks for b in blocks
        if a.k == b.k and (a.spins, b.spins) == ((0,), (1,)))
    return max(float((na - nb)**2 / 4 + (na + nb) / 2 - shared), 0.0)


def completed(C_Kn: Array, f_n: Array, like: Block) -> Block:
    """A block of these orbitals, orthonormalized, and empty ones to fill."""
    C_Kn = nearest_unitary(C_Kn)
    rest_Kn = np.linalg.qr(C_Kn, mode='complete')[0][:, len(f_n):]
    return like.new(C_Kn=np.hstack([C_Kn, rest_Kn]),
                    f_n=np.pad(f_n, (0, rest_Kn.shape[1])))
