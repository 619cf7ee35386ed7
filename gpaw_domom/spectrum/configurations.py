"""The spin-adapted functions of a radical's pairs, and what symmetry does to them.

With s the open orbital of the ground state Φ, a pair from i to a has the doublet

    S = (a†_α i_α + a†_β i_β) Φ,

in which the excitation is a singlet.  If i is closed and a empty, it can be a triplet
too, which makes a second doublet T and a quartet with the open electron.

The single excitations of one member of a degenerate ground term lack some members of
the excited terms: σ → π_x of CH is half Δ and half Σ⁺, until σ → π_y of the other
member joins it.  Symmetry gives those functions, and their matrix elements."""
from collections.abc import Iterator, Sequence
from itertools import combinations, product

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from gpaw_domom.analysis import symmetry
from gpaw_domom.arrays import Array
from gpaw_domom.spectrum.pairs import PairSpace

#: The orbitals of one spin, in rising order, and a determinant of both spins.
String = tuple[int, ...]
Strings = tuple[String, String]
SINGLET_LIKE, TRIPLET_LIKE, QUARTET = range(3)
# Each function's share of i → a in either spin, and of s → a (α) with i → s (β).
_SHARES = np.array([[1, 1, 0], [1, -1, -2], [1, -1, 1]]) / np.sqrt([[2], [6], [3]])
_NEW = 0.05  # the least mean weight of the operations' images on a further function
_COMPLETED, _MOST_STEPS = 1e-6, 30  # the share that is left of a residual, and steps


def _moved(string: String, old: int, new: int) -> tuple[int, String]:
    """With the sign of putting it in order.  That is 0 if the move is impossible."""
    if old not in string or new in string:
        return 0, string
    passed = sum(min(old, new) < n < max(old, new) for n in string)
    return (-1)**passed, tuple(sorted({*string, new} - {old}))


def function_of(ground: Strings, i: int, a: int, kind: int) -> dict[Strings, float]:
    """The coefficients of its determinants."""
    (up, down), (s,) = ground, set(ground[0]) - set(ground[1])
    moves = [(_moved(up, i, a), (1, down)), ((1, up), _moved(down, i, a)),
             (_moved(up, s, a), _moved(down, i, s))]
    parts = {(first, second): share * one * other
             for share, ((one, first), (other, second))
             in zip(_SHARES[kind], moves, strict=True) if share * one * other}
    length = np.linalg.norm(list(parts.values()))
    return {strings: part / length for strings, part in parts.items()}


def _rearranged(string: String, shell: Sequence[int]) -> Iterator[String]:
    """With its electrons of this shell in any of that shell's orbitals."""
    rest = set(string) - set(shell)
    for chosen in combinations(shell, len(string) - len(rest)):
        yield tuple(sorted(rest.union(chosen)))


def _between(O_nn: Array, strings: Sequence[String]) -> Array:
    """An operation's matrix between strings of one spin, from that between orbitals."""
    unique_jm, j_d = np.unique(np.array(strings, int), axis=0, return_inverse=True)
    O_jj = np.array([np.linalg.det(O_nn[n_m][:, unique_jm].swapaxes(0, 1))
                     for n_m in unique_jm])
    return O_jj[np.ix_(j_d.ravel(), j_d.ravel())]


class Configurations:
    """Some functions of a radical's pairs, followed by those that symmetry adds."""

    def __init__(self, space: PairSpace, x_f: Array, kind_f: Array):
        """Each known function has a pair and a kind."""
        used_n = np.unique([*space.hole_x[x_f], *space.electron_x[x_f],
                            *space.open_shell])
        place = {n: j for j, n in enumerate(used_n.tolist())}
        up, down = (tuple(range(int((used_n < count).sum())))
                    for count in (space.occupied, space.lumo))
        functions = [function_of((up, down), place[space.hole_x[x]],
                                 place[space.electron_x[x]], kind)
                     for x, kind in zip(x_f, kind_f, strict=True)]
        shell = [place[n] for n in space.open_shell]
        determinants = list(dict.fromkeys(
            other for function in functions for first, second in function for other
            in product(_rearranged(first, shell), _rearranged(second, shell))))
        V_df = np.array([[function.get(strings, 0.0) for function in functions]
                         for strings in determinants])
        D_gdd = [_between(O_nn, [first for first, _ in determinants])
                 * _between(O_nn, [second for _, second in determinants])
                 for O_nn in symmetry.overlaps(space.system, space.C_Kn[:, used_n])]
        self.known = len(functions)
        if D_gdd and len(shell) > 1:
            images_df = [D_dd @ V_df - V_df @ (V_df.T @ D_dd @ V_df) for D_dd in D_gdd]
            weight_j, U_dj = np.linalg.eigh(np.mean([A @ A.T for A in images_df],
                                                    axis=0))
            V_df = np.hstack([V_df, U_dj[:, weight_j > _NEW]])
        self.size = V_df.shape[1]
        #: Each operation's matrix; there are none for an atom.
        self.R_gff = [V_df.T @ D_dd @ V_df for D_dd in D_gdd]
        self._symmetrized = symmetry.symmetrizer(self.R_gff)

    def completed(self, H_ff: Array) -> Array:
        """The symmetric matrix of all functions that is nearest to this one of the
        known ones.  A further function starts with the energy of those that it comes
        from."""
        more = self.size - self.known
        if not more:
            return H_ff
        H_ff, is_known_ff = (np.pad(A_ff, (0, more))
                             for A_ff in (H_ff, np.ones(H_ff.shape)))
        weight_jf = np.square(self.R_gff)[:, self.known:, :self.known].sum(0)
        start_ff = self._symmetrized(H_ff + np.diag(np.append(
            np.zeros(self.known),
            weight_jf @ H_ff.diagonal()[:self.known] / weight_jf.sum(1))))

        def known_part(A_y: Array) -> Array:
            return self._symmetrized(is_known_ff * A_y.reshape(H_ff.shape)).ravel()

        change_y, _ = cg(LinearOperator(2 * (H_ff.size,), known_part, dtype=float),
                         known_part(H_ff - start_ff), rtol=_COMPLETED,
                         maxiter=_MOST_STEPS)
        return start_ff + change_y.reshape(H_ff.shape)

    def views(self, U_fk: Array) -> Array:
        """States in the known functions, as the members of the ground term see them.
        The squares of each state add up to 1."""
        if self.size == self.known:
            return U_fk[None]
        U_gfk = np.array([R_ff[:self.known] @ U_fk for R_ff in self.R_gff])
        return U_gfk / np.sqrt((U_gfk**2).sum((0, 1)))
