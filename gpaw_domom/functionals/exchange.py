"""Exact exchange among the orbitals of one spin, at Γ.

    E_x = -1/2 Σ_mn f_m f_n (ρ_mn|w|ρ_mn) + Σ_a ΔE_a,   ρ_mn = ψ_m* ψ_n + Σ_aL Q_aL ĝ_aL

This takes the place of a share of E_xc in Eq. (1).  ΔE_a holds the exchange within a
PAW sphere, among the valence and with the core (Paier, Hirschl, Marsman and Kresse,
J. Chem. Phys. 122, 234102, 2005).  Over so short a range, w is a multiple of 1 / r.
"""
from collections.abc import Iterator
from functools import cached_property, reduce
from operator import iadd
from typing import NamedTuple

import numpy as np
from ase.units import Bohr
from scipy import sparse
from scipy.linalg import qr

from gpaw_domom.adapter.host import madelung, serial_comm
from gpaw_domom.arrays import Array, dagger, nearest_unitary
from gpaw_domom.fields.cubes import Box
from gpaw_domom.fields.interaction import (
    Interaction,
    OpenPairs,
    PairSolver,
    PeriodicPairs,
)
from gpaw_domom.fields.table import BasisTable
from gpaw_domom.fields.workers import threaded
from gpaw_domom.functionals.gaussians import Gaussians
from gpaw_domom.functionals.geometry import Geometry
from gpaw_domom.functionals.mesh import axes_of_box, coarser
from gpaw_domom.functionals.model import TABLE_SHARE

# A pair of localized orbitals is skipped if ∫ |ψ_m| |ψ_n| is smaller.  That is worth
# under 1e-6 eV, and a residual under 1e-9 eV².
APART = 3e-4
_MANY = 20  # orbitals, from which some may be so far apart
_SINGLE = 5e6  # pairs times points, from which single precision saves seconds
_SMOOTH_GAP = 0.12  # of the cell, to the walls of the solver, as for the Hartree term
_TAIL = 1e-8  # of a basis function's squared norm, which a cropped grid may lack
_COARSE = 0.3 / Bohr  # on which a change of exchange is right to about 1%
_FEWER = 1 / 3  # that grid serves if it has at most this share of the points
_LEAST_WIDTH = 0.85  # of a compensation charge on a coarse grid, in its steps


class Applied(NamedTuple):
    """The exchange operator on some orbitals, in its parts."""

    energy: float  # of one spin
    W_Mn: Array  # on the basis functions, from the grid
    A_In: Array  # on the projectors
    F_av: Array  # on the functions and the compensation charges, if that was asked for


class _Sphere(NamedTuple):
    """What exchange needs of one atom's dataset."""

    own: slice  # its projectors
    Delta_iiL: Array  # multipoles
    C_iiii: Array  # the Coulomb tensor
    X_ii: Array  # exchange with the core


class PairMultipoles:
    """Those of the products of some orbitals, from their projections."""

    def __init__(self, spheres: list[_Sphere], P_In: Array):
        # With B = Σ_j Δ_ijL P_jn, for y = (L, i), a pair's multipole is one short sum.
        self.B_ny = np.vstack([np.vstack(list(sphere.Delta_iiL.T)) @ P_In[sphere.own]
                               for sphere in spheres]).T.copy()
        I_Li = [np.arange(s.own.start, s.own.stop)
                for s in spheres for _ in s.Delta_iiL.T]
        self.I_y, self.size_L = np.concatenate(I_Li), np.array(list(map(len, I_Li)))
        self.P_ny = P_In.T[:, self.I_y].copy()
        self._first_L = np.cumsum(self.size_L) - self.size_L

    def __call__(self, m: int, n: int) -> Array:
        return np.add.reduceat(self.P_ny[m].conj() * self.B_ny[n], self._first_L)


class _PairSum:
    """Sums the exchange operator over some pairs."""

    def __init__(self, psi_nR: Array, f_n: Array, P_In: Array, spheres: list[_Sphere],
                 dv: float, solver: PairSolver, matrices: list[sparse.csr_array]):
        """The matrices are the Gaussians', and, for forces, those of their slopes."""
        self.psi_nR, self.f_n, self.dv, self.solver = psi_nR, f_n, dv, solver
        self.g_LR, *self.slope_vLR = matrices
        self.P_In, self.multipoles = P_In, PairMultipoles(spheres, P_In)

    def _potential(self, rho_R: Array) -> Array:
        if not np.iscomplexobj(rho_R):
            return self.solver(rho_R)
        return self.solver(rho_R.real.copy()) + 1j * self.solver(rho_R.imag.copy())

    def __call__(self, pairs: Iterator[Array]) -> tuple[Array, Array, Array]:
        """On the grid and on the projectors, and the forces on the multipoles."""
        psi_nR, f_n, multipoles = self.psi_nR, self.f_n, self.multipoles
        B_ny, size_L = multipoles.B_ny, multipoles.size_L
        W_nR, A_ny = np.zeros_like(psi_nR), np.zeros_like(B_ny)
        F_Lv = np.zeros((len(size_L), 3))
        for m, n in pairs:
            Q_L = multipoles(m, n)
            work_R = psi_nR[m].conj() * psi_nR[n]
            work_R += (Q_L.astype(work_R.dtype) @ self.g_LR).reshape(work_R.shape)
            v_R = self._potential(work_R)
            V_y = np.repeat(self.dv * (self.g_LR @ v_R.ravel()), size_L)
            ends = [(n, m, v_R, V_y)]
            if m != n and f_n[n]:
                ends.append((m, n, v_R.conj(), V_y.conj()))
            for target, source, u_R, U_y in ends:
                np.multiply(u_R, psi_nR[source], work_R)
                if f_n[source] != 1:
                    work_R *= float(f_n[source])
                W_nR[target] -= work_R
                A_ny[target] -= f_n[source] * U_y * B_ny[source]
            for v, slope_LR in enumerate(self.slope_vLR):
                F_Lv[:, v] -= len(ends) * f_n[m] * f_n[n] * self.dv * (
                    Q_L.conj() * (slope_LR @ v_R.ravel())).real
        A_In = np.zeros(self.P_In.shape, A_ny.dtype)
        np.add.at(A_In, multipoles.I_y, A_ny.T)
        return W_nR, A_In, F_Lv


class Exchange:
    """The operator of exact exchange, on the grid and in the spheres."""

    def __init__(self, geometry: Geometry, w: Interaction, table: BasisTable,
                 cropped: bool = False):
        """On the grid of this table.  Cropped, it leaves out the vacuum that no basis
        function reaches."""
        self.geometry, self.table, self.w = geometry, table, w
        full = geometry.builder.grid
        self.grid = full.new(size=table.cubes.steps_c, comm=serial_comm)
        self.box = self._reached() if cropped else table.cubes.whole
        self._gap = _SMOOTH_GAP * (cropped or geometry.builder.smooth)
        is_coarse = (self.grid.size_c < full.size_c).any()
        self.gaussians = Gaussians(geometry, self.grid, self.box,
                                   is_coarse * _LEAST_WIDTH * self.grid.dv**(1 / 3))
        self._solvers: dict[type, PairSolver] = {}

    def on_coarse_grid(self, cropped: bool = False) -> 'Exchange | None':
        """The same for changes of the orbitals, unless that saves little."""
        steps_c = coarser(self.grid, _COARSE)
        if steps_c.prod() > _FEWER * self.grid.size_c.prod():
            return None
        table, = self.geometry.tables('the coarse exchange', steps_c, TABLE_SHARE,
                                      (6, 6, 6))
        return Exchange(self.geometry, self.w, table, cropped)

    def _reached(self) -> Box:
        grid, relpos_ac = self.grid, self.geometry.builder.relpos_ac
        reach = max(radial.reach(_TAIL) for radial_j in self.geometry.basis.radial_Ij
                    for radial in radial_j)
        margin_c = reach / np.linalg.norm(grid.cell_cv, axis=1)
        end_2c = grid.size_c * [relpos_ac.min(0) - margin_c,
                                relpos_ac.max(0) + margin_c]
        return tuple(map(slice, *end_2c.clip(0, grid.size_c - 1).astype(int).tolist()))

    def solver(self, dtype: type) -> PairSolver:
        if dtype not in self._solvers:
            grid, shape = self.grid, [side.stop - side.start for side in self.box]
            self._solvers[dtype] = (
                PeriodicPairs(grid.cell_cv, grid.size_c, self.w,
                              float(madelung(grid.cell_cv)), dtype)
                if grid.pbc_c.all() else
                OpenPairs(axes_of_box(grid, shape), self.w, self._gap, dtype))
        return self._solvers[dtype]

    @cached_property
    def spheres(self) -> list[_Sphere]:
        by_dataset = {}
        for dataset in set(self.geometry.setups):
            p_ii = np.zeros((dataset.ni,) * 2, int)
            p_ii[np.triu_indices(dataset.ni)] = np.arange(len(dataset.X_p))
            p_ii = np.maximum(p_ii, p_ii.T)
            by_dataset[dataset] = (dataset.Delta_pL[p_ii],
                                   dataset.M_pp[p_ii[:, :, None, None], p_ii],
                                   dataset.X_p[p_ii])
        start_a = self.geometry.projectors.start_a
        return [_Sphere(slice(start_a[a], start_a[a + 1]), *by_dataset[dataset])
                for a, dataset in enumerate(self.geometry.setups)]

    @cached_property
    def core_energy(self) -> float:
        """Of both spins."""
        w = self.w
        return float(sum((w.whole + w.short) * dataset.ExxC
                         + w.short * dataset.Nc * w.omega / np.pi**0.5
                         for dataset in self.geometry.setups))

    def within_spheres(self, P_In: Array, f_n: Array,
                       Q_Ia: Array) -> tuple[float, Array]:
        """The energy of the orbitals n, and its operator on the projections Q."""
        energy, A_Ia = 0.0, np.zeros(Q_Ia.shape, np.result_type(P_In, Q_Ia))
        for own, _, C_iiii, X_ii in self.spheres:
            D_ii = P_In[own].conj() * f_n @ P_In[own].T
            V_ii = -2 * np.einsum('abcd,bd->ac', C_iiii, D_ii.conj())
            energy += ((V_ii / 2 - X_ii) * D_ii).sum().real
            A_Ia[own] = (V_ii - X_ii) @ Q_Ia[own]
        share = self.w.whole + self.w.short
        return share * energy, share * A_Ia

    def localizing(self, C_Kn: Array, f_n: Array, fewest: int = _MANY) -> Array:
        """A unitary among the equally occupied, by selected columns of the density
        matrix."""
        U_nn = np.eye(len(f_n), dtype=C_Kn.dtype)
        if np.count_nonzero(full := f_n == f_n.max(initial=0)) >= fewest:
            Y_nM = dagger(self.geometry.integrals_k[0].lowdin(C_Kn[:, full]))
            chosen = qr(Y_nM, mode='r', pivoting=True)[1][:len(Y_nM)]
            U_nn[np.ix_(full, full)] = nearest_unitary(Y_nM[:, np.sort(chosen)])
        return U_nn

    def _on_grid(self, C_Mn: Array, dtype: type) -> Array:
        psi_nR: Array = self.table.values(  # complex ones as twice as many real ones
            np.ascontiguousarray(C_Mn).view(float), self.box, dtype)
        return psi_nR[::2] + 1j * psi_nR[1::2] if np.iscomplexobj(C_Mn) else psi_nR

    def _pairs(self, f_n: Array) -> Array:
        """Each of an occupied orbital m and a later one n, as (m, n)."""
        n_x, m_x = np.nonzero(np.tri(len(f_n), int(np.count_nonzero(f_n))))
        return np.column_stack([m_x, n_x])[f_n.all() | (f_n[n_x] == 0)]

    def apply(self, C_Mn: Array, f_n: Array, forces: bool = False) -> Applied:
        """The smooth part.  If some orbitals are empty, they must come last, and it is
        applied to those alone."""
        g, cubes, pair_x2 = self.geometry, self.table.cubes, self._pairs(f_n)
        work = len(pair_x2) * np.prod(cubes.shape)
        dtype = np.float32 if work > _SINGLE else np.float64
        psi_nR, P_In = self._on_grid(C_Mn, dtype), g.integrals_k[0].P_MI.T @ C_Mn
        if len(f_n) >= _MANY:
            size_nR = abs(psi_nR.reshape(len(f_n), -1))
            pair_x2 = pair_x2[cubes.dv * (size_nR @ size_nR.T)[tuple(pair_x2.T)]
                              > APART]
            del size_nR
        matrices = [self.gaussians.g_LR, *(self.gaussians.slope_vLR if forces else ())]
        pair_sum = _PairSum(psi_nR, f_n, P_In, self.spheres, cubes.dv,
                            self.solver(dtype),
                            [a_LR.astype(dtype) for a_LR in matrices])
        with g.clock('exchange'):
            parts = threaded(pair_sum, g.ranks.share(list(pair_x2)))
        W_nR, A_In, F_Lv = (reduce(iadd, own) for own in zip(*parts, strict=True))
        g.ranks.sum(W_nR, A_In, F_Lv)
        W_Mn, count_a = self._in_basis(W_nR), self.gaussians.count_a
        F_av = np.add.reduceat(F_Lv, np.cumsum(count_a) - count_a)
        if forces:
            F_av += self._grid_forces(2 * f_n * C_Mn, W_nR)
        energy = (np.vdot(C_Mn * f_n, W_Mn) + np.vdot(P_In * f_n, A_In)).real / 2
        return Applied(float(energy), W_Mn, A_In, F_av)

    def _in_basis(self, W_nR: Array) -> Array:
        if not np.iscomplexobj(W_nR):
            return self.table.overlaps(W_nR, self.box)
        return self._in_basis(W_nR.real) + 1j * self._in_basis(W_nR.imag)

    def _grid_forces(self, C_Mn: Array, W_nR: Array) -> Array:
        """Of Re Σ_n <ψ_n|W_n>."""
        if np.iscomplexobj(W_nR):
            C_Mn = np.hstack([C_Mn.real, C_Mn.imag])
            W_nR = np.vstack([W_nR.real, W_nR.imag])
        return self.table.overlap_forces(C_Mn, W_nR, self.box)
