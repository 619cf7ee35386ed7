"""Integrals between the functions of two atoms, for all pairs of atoms at once.

    S_μν = ∫ χ_μ*(r) χ_ν(r) dr = Σ_lm s_l(R) G_μν,lm R^l Y_lm(R)        Eq. (A.3)

R leads from the first atom to the second, G are Gaunt's coefficients, and s are
GPAW's splines (Larsen and others, Phys. Rev. B 80, 195112, 2009).  The kinetic
energy, Eq. (4), and the PAW projections have the same form.
"""
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from gpaw_domom.adapter.overlaps import AngularPart, Expansion
from gpaw_domom.arrays import Array
from gpaw_domom.radial import Centres, Polynomial, Radial, derivative, images

_CHUNK = 1000  # pairs at a time, so that their blocks stay in the cache


class _AtomPairs(NamedTuple):
    """Pairs of atoms of two species that are near enough to overlap."""

    species: tuple[int, int]
    a_x: Array
    b_x: Array
    R_xv: Array
    shift_xc: Array
    place: tuple[Array, Array]  # of their blocks in the matrix


def _reach(radials: list[Radial]) -> float:
    return max((f.cutoff for f in radials), default=0.0)


@cache
def _monomials(harmonic_L: tuple[Polynomial, ...]) -> tuple[Array, sparse.csr_array]:
    """Their powers, and the matrix from them to the harmonics and their gradients."""
    rows = [Y if v < 0 else derivative(Y, v) for v in range(-1, 3) for Y in harmonic_L]
    power_tv, t_e = np.unique([power_v for terms in rows for _, power_v in terms],
                              axis=0, return_inverse=True)
    return power_tv, sparse.csr_array((
        [factor for terms in rows for factor, _ in terms], t_e.ravel(),
        np.cumsum([0, *map(len, rows)])), shape=(len(rows), len(power_tv)))


class TwoCentre:
    """The integrals between two sets of atom-centred functions."""

    def __init__(self, left: Centres, right: Centres, cell_cv: Array, pbc_c: Array):
        self.harmonic_L = left.harmonic_L
        row_a, column_a = left.start_a, right.start_a
        self.shape = int(row_a[-1]), int(column_a[-1])
        reach_II = np.add.outer(*([_reach(list(radials)) for radials in side.radial_Ij]
                                  for side in (left, right)))
        b_i, shift_ic = images(right.position_av, cell_cv, pbc_c, reach_II.max())
        R_iv = right.position_av[b_i] + shift_ic @ cell_cv
        near = KDTree(left.position_av).sparse_distance_matrix(
            KDTree(R_iv), reach_II.max(), output_type='ndarray')
        self.chunks = []
        for species, reach in np.ndenumerate(reach_II):
            own = near[(left.I_a[near['i']] == species[0]) & (near['v'] < reach)
                       & (right.I_a[b_i[near['j']]] == species[1])]
            for start in range(0, len(own), _CHUNK):
                a_x, i_x = (own[name][start:start + _CHUNK] for name in 'ij')
                b_x = b_i[i_x]
                rows, columns = (start_a[x, None] + np.arange(np.diff(start_a)[x[0]])
                                 for start_a, x in ((row_a, a_x), (column_a, b_x)))
                self.chunks.append(_AtomPairs(
                    (species[0], species[1]), a_x, b_x,
                    R_iv[i_x] - left.position_av[a_x],
                    shift_ic[i_x], (rows[:, :, None], columns[:, None])))

    def _terms(self, expansion: Expansion, pairs: _AtomPairs,
               parts: int) -> Iterator[tuple[AngularPart, Array]]:
        """Each with its harmonics; with four parts, their gradients follow."""
        terms = expansion[pairs.species[0]][pairs.species[1]]
        count = max(t.radial.ell for t in terms) + 1
        power_tv, A_yt = _monomials(tuple(map(tuple, self.harmonic_L[:count**2])))
        power_vnx = np.ones((3, count, len(pairs.a_x)))
        power_vnx[:, 1:] = pairs.R_xv.T[:, None]
        (x, y, z), (i, j, k) = power_vnx.cumprod(1), power_tv.T
        Y_vLx = (A_yt[:parts * count**2] @ (x[i] * y[j] * z[k])).reshape(
            parts, count**2, -1)
        for term in terms:
            yield term, Y_vLx[:, term.radial.ell**2:(term.radial.ell + 1)**2]

    def matrices(self, expansion: Expansion, kpt_kc: Array | None) -> Array:
        """For each k-point; at Γ alone they are real."""
        A_kMM = (np.zeros((1, *self.shape)) if kpt_kc is None
                 else np.zeros((len(kpt_kc), *self.shape), complex))
        for pairs in self.chunks:
            A_xmm = np.zeros(np.broadcast(*pairs.place).shape)
            r_x = np.linalg.norm(pairs.R_xv, axis=1)
            for (radial, G_yz), (Y_mx,) in self._terms(expansion, pairs, 1):
                sY_xtm = radial(r_x)[0][..., None] * Y_mx.T[:, None]
                A_xmm += (sY_xtm.reshape(len(r_x), -1) @ G_yz).reshape(A_xmm.shape)
            index = np.ravel_multi_index(pairs.place, self.shape).ravel()
            for k, A_MM in enumerate(A_kMM):
                np.add.at(A_MM.ravel(), index, (
                    A_xmm if kpt_kc is None
                    else A_xmm * _phases(pairs, kpt_kc[k])).ravel())
        return A_kMM

    def forces(self, expansion: Expansion, weight_kMM: list[Array],
               kpt_kc: Array | None, atoms: int) -> Array:
        """Of the energy Re Σ_k Σ_μν weight*_μν A_μν."""
        F_av = np.zeros((atoms, 3))
        for pairs in self.chunks if weight_kMM else ():
            w_xmm = np.zeros(np.broadcast(*pairs.place).shape)
            for k, w_MM in enumerate(weight_kMM):
                w_xmm += (w_MM[pairs.place].conj()
                          * (1.0 if kpt_kc is None else _phases(pairs, kpt_kc[k]))).real
            slope_vx = np.zeros(pairs.R_xv.T.shape)
            r_x = np.linalg.norm(pairs.R_xv, axis=1)
            w_zx = w_xmm.reshape(len(w_xmm), -1).T.copy()
            for (radial, G_yz), Y_vmx in self._terms(expansion, pairs, 4):
                w_tmx = (G_yz @ w_zx).reshape(-1, *Y_vmx.shape[1:])
                w_mx, rising_mx = (np.einsum('xt,tmx->mx', s_xt, w_tmx)
                                   for s_xt in radial(r_x))
                slope_vx += pairs.R_xv.T / np.maximum(r_x, 1e-12) * (
                    rising_mx * Y_vmx[0]).sum(0) + (w_mx * Y_vmx[1:]).sum(1)
            np.add.at(F_av, pairs.a_x, slope_vx.T)
            np.subtract.at(F_av, pairs.b_x, slope_vx.T)
        return F_av


def _phases(pairs: _AtomPairs, kpt_c: Array) -> Array:
    return np.exp(2j * np.pi * pairs.shift_xc @ kpt_c)[:, None, None]
