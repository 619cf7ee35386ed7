"""Exact exchange among the orbitals of one spin, at Γ.

    E_x = -1/2 Σ_mn f_m f_n (ρ_mn|w|ρ_mn) + Σ_a ΔE_a,   ρ_mn = ψ_m* ψ_n + Σ_aL Q_aL ĝ_aL

This takes the place of a share of E_xc in Eq. (1).  ΔE_a holds the exchange within a
PAW sphere, among the valence and with the core (Paier, Hirschl, Marsman and Kresse,
J. Chem. Phys. 122, 234102, 2005).  Over so short a range, w is a multiple of 1 / r.
"""
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from gpaw_domom.adapter.host import madelung
from gpaw_domom.arrays import Array, dagger, nearest_unitary
from gpaw_domom.fields.pairs import Interaction, OpenPairs, PairSolver, PeriodicPairs
from gpaw_domom.fields.workers import threaded
from gpaw_domom.functionals.gaussians import Gaussians
from gpaw_domom.functionals.kohnsham import KohnSham
from gpaw_domom.functionals.mesh import axes_of

# A pair of localized orbitals is skipped if ∫ |ψ_m| |ψ_n| is smaller.  That is worth
# under 1e-6 eV, and a residual under 1e-9 eV².
APART = 3e-4
_MANY = 20  # orbitals, from which some may be so far apart
_SINGLE = 5e6  # pairs times points, from which single precision saves seconds
_SMOOTH_GAP = 0.12  # of the cell, to the walls of the solver, as for the Hartree term


class Applied(NamedTuple):
    """The exchange operator on some orbitals, in its parts."""

    W_nR: Array  # on the grid
    A_In: Array  # on the projectors
    F_av: Array  # on the compensation charges, if that was asked for


def _real(A_xn: Array) -> Array:
    """Complex columns as twice as many real ones."""
    return np.ascontiguousarray(A_xn).view(float)


class Exchange:
    def __init__(self, kohn_sham: KohnSham, w: Interaction):
        self.geometry, self.table, self.w = kohn_sham.geometry, kohn_sham.table_k[0], w
        self.gaussians = Gaussians(self.geometry)
        self._solvers: dict[type, PairSolver] = {}

    def _solver(self, dtype: type) -> PairSolver:
        if dtype not in self._solvers:
            builder = self.geometry.builder
            grid = builder.grid
            self._solvers[dtype] = (
                PeriodicPairs(grid.cell_cv, grid.size_c, self.w,
                              float(madelung(grid.cell_cv)), dtype)
                if grid.pbc_c.all() else
                OpenPairs(axes_of(grid), self.w, _SMOOTH_GAP * builder.smooth, dtype))
        return self._solvers[dtype]

    @cached_property
    def _spheres(self) -> list[tuple[slice, Array, Array, Array]]:
        """Each atom's projectors, multipoles, Coulomb tensor and core exchange."""
        kinds = {}
        for setup in set(self.geometry.setups):
            p_ii = np.zeros((setup.ni,) * 2, int)
            p_ii[np.triu_indices(setup.ni)] = np.arange(len(setup.X_p))
            p_ii = np.maximum(p_ii, p_ii.T)
            kinds[setup] = (setup.Delta_pL[p_ii],
                            setup.M_pp[p_ii[:, :, None, None], p_ii], setup.X_p[p_ii])
        start_a = self.geometry.projectors.start_a
        return [(slice(start_a[a], start_a[a + 1]), *kinds[setup])
                for a, setup in enumerate(self.geometry.setups)]

    @cached_property
    def core_energy(self) -> float:
        """Of both spins."""
        w = self.w
        return float(sum((w.whole + w.short) * setup.ExxC
                         + w.short * setup.Nc * w.omega / np.pi**0.5
                         for setup in self.geometry.setups))

    def within_spheres(self, P_In: Array, f_n: Array,
                       Q_Ia: Array) -> tuple[float, Array]:
        """The energy of the orbitals n, and its operator on the projections Q."""
        energy, A_Ia = 0.0, np.zeros(Q_Ia.shape, np.result_type(P_In, Q_Ia))
        for own, _, C_iiii, X_ii in self._spheres:
            D_ii = P_In[own].conj() * f_n @ P_In[own].T
            V_ii = -2 * np.einsum('abcd,bd->ac', C_iiii, D_ii.conj())
            energy += ((V_ii / 2 - X_ii) * D_ii).sum().real
            A_Ia[own] = (V_ii - X_ii) @ Q_Ia[own]
        share = self.w.whole + self.w.short
        return share * energy, share * A_Ia

    def localizing(self, C_Kn: Array, f_n: Array) -> Array:
        """A unitary among the equally occupied, by selected columns of the density
        matrix."""
        U_nn = np.eye(len(f_n), dtype=C_Kn.dtype)
        if np.count_nonzero(full := f_n == f_n.max()) >= _MANY:
            Y_nM = dagger(self.geometry.integrals_k[0].lowdin(C_Kn[:, full]))
            chosen = qr(Y_nM, mode='r', pivoting=True)[1][:len(Y_nM)]
            U_nn[np.ix_(full, full)] = nearest_unitary(Y_nM[:, np.sort(chosen)])
        return U_nn

    def _on_grid(self, C_Mn: Array, dtype: type) -> Array:
        psi_nR: Array = self.table.values(_real(C_Mn)).astype(dtype)
        return psi_nR[::2] + 1j * psi_nR[1::2] if np.iscomplexobj(C_Mn) else psi_nR

    def apply(self, C_Mn: Array, f_n: Array,
              forces: bool = False) -> tuple[Applied, Array]:
        """The smooth part, and the orbitals' values.  If some are empty, they must
        come last, and it is applied to those alone."""
        g, dv = self.geometry, self.table.cubes.dv
        n_x, m_x = np.nonzero(np.tril(np.ones((len(f_n), np.count_nonzero(f_n)))))
        if not f_n.all():
            n_x, m_x = n_x[f_n[n_x] == 0], m_x[f_n[n_x] == 0]
        dtype = np.float32 if len(n_x) * np.prod(
            self.table.cubes.shape) > _SINGLE else np.float64
        psi_nR, P_In = self._on_grid(C_Mn, dtype), g.integrals_k[0].P_MI.T @ C_Mn
        if len(f_n) >= _MANY:
            size_nR = abs(psi_nR.reshape(len(f_n), -1))
            near_x = dv * (size_nR @ size_nR.T)[n_x, m_x] > APART
            n_x, m_x = n_x[near_x], m_x[near_x]
            del size_nR
        solver, g_LR = self._solver(dtype), self.gaussians.g_LR.astype(dtype)
        slope_vLR = [a_LR.astype(dtype)
                     for a_LR in self.gaussians.slope_vLR] if forces else []
        # Σ_j Δ_ijL P_jn, so that a pair's multipoles are one short sum.
        I_y = np.concatenate([np.tile(np.arange(own.start, own.stop),
                                      Delta_iiL.shape[2])
                              for own, Delta_iiL, _, _ in self._spheres])
        B_ny = np.vstack([np.einsum('ijL,jn->Lin', Delta_iiL,
                                    P_In[own]).reshape(-1, len(f_n))
                          for own, Delta_iiL, _, _ in self._spheres]).T.copy()
        size_L = np.repeat(np.diff(g.projectors.start_a), self.gaussians.count_a)
        P_ny, first_L = P_In.T[:, I_y], np.cumsum(size_L) - size_L

        def work(share: Iterator[int]) -> tuple[Array, Array, Array]:
            W_nR, A_ny, F_vL = np.zeros_like(psi_nR), np.zeros_like(B_ny), np.zeros(
                (3, len(size_L)))
            for m, n in ((m_x[x], n_x[x]) for x in share):
                Q_L = np.add.reduceat(P_ny[m].conj() * B_ny[n], first_L)
                rho_R = psi_nR[m].conj() * psi_nR[n]
                rho_R += (Q_L.astype(rho_R.dtype) @ g_LR).reshape(rho_R.shape)
                v_R = (solver(rho_R.real.copy()) + 1j * solver(rho_R.imag.copy())
                       if np.iscomplexobj(rho_R) else solver(rho_R))
                V_y = np.repeat(dv * (g_LR @ v_R.ravel()), size_L)
                for target, source, v, V in [(n, m, v_R, V_y),
                                             (m, n, v_R.conj(), V_y.conj())][
                        :1 + (m != n and f_n[n] > 0)]:
                    np.multiply(v, psi_nR[source], rho_R)
                    if f_n[source] != 1:
                        rho_R *= dtype(f_n[source])
                    W_nR[target] -= rho_R
                    A_ny[target] -= f_n[source] * V * B_ny[source]
                for F_L, slope_LR in zip(F_vL, slope_vLR, strict=False):
                    F_L -= (2 - (m == n)) * f_n[m] * f_n[n] * dv * (
                        Q_L.conj() * (slope_LR @ v_R.ravel())).real
            return W_nR, A_ny, F_vL

        with g.clock('exchange'):
            W_nR, A_ny, F_vL = (np.sum(parts, 0, np.result_type(parts[0], float))
                                for parts in zip(
                *threaded(work, g.ranks.share(range(len(n_x)))), strict=True))
        g.ranks.sum(W_nR, A_ny, F_vL)
        A_In = np.zeros(P_In.shape, A_ny.dtype)
        np.add.at(A_In, I_y, A_ny.T)
        count_a = self.gaussians.count_a
        return Applied(W_nR, A_In,
                       np.add.reduceat(F_vL.T, np.cumsum(count_a) - count_a)), psi_nR

    def in_basis(self, W_nR: Array) -> Array:
        if not np.iscomplexobj(W_nR):
            return self.table.overlaps(W_nR)
        return self.table.overlaps(W_nR.real) + 1j * self.table.overlaps(W_nR.imag)

    def grid_forces(self, C_Mn: Array, W_nR: Array) -> Array:
        """Of Re Σ_n <ψ_n|W_n>."""
        if np.iscomplexobj(W_nR):
            C_Mn, W_nR = np.hstack([C_Mn.real, C_Mn.imag]), np.vstack(
                [W_nR.real, W_nR.imag])
        return self.table.overlap_forces(C_Mn, W_nR)
