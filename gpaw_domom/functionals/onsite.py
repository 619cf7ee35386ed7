"""The PAW correction to LDA or PBE, for all atoms of a species at once.

    ΔE_xc = Σ_a (E_xc[n_a] - E_xc[ñ_a])        Blöchl, Phys. Rev. B 50, 17953 (1994)

This is the part of E_xc in Eq. (1) that the grid cannot hold.  Both densities
follow from the atom's density matrix, on radial shells of Lebedev points.
"""
from collections.abc import Sequence

import numpy as np

from gpaw_domom.adapter.grids import sphere
from gpaw_domom.adapter.host import PAWXCCorrection, lebedev_weight_n
from gpaw_domom.adapter.projectors import Projectors
from gpaw_domom.arrays import Array
from gpaw_domom.fields import pbe
from gpaw_domom.fields.workers import Ranks, mapped
from gpaw_domom.functionals.filling import filling_of

# A model keeps every tenth radial point: its error is then below the coarse grid's.
_THINNING = 10
# Of Lebedev's rule.  GPAW's has order 11, and lets the energy change as an atom turns.
_SMOOTH_ORDER = 17


class _Species:
    """Radial index g runs over the all-electron and the smooth side."""

    def __init__(self, correction: PAWXCCorrection, gradient: bool, stride: int,
                 filling: tuple[float, float] | None, kernel: pbe.Kernel):
        """A filling, by its height and width, is for a smooth energy."""
        c = correction
        self.gradient = gradient
        self.kernel, self.reference = kernel, c.e_xc0 * (kernel is pbe.evaluate)
        hole_g = 0 * c.nc_g if c.nc_corehole_g is None else c.nc_corehole_g
        height, width = filling or (0.0, 1.0)
        nct_g = c.nct_g + height * np.exp(-(c.rgd.r_g / width)**2)
        # Pair products, then the core and the core hole's spin density.
        n_2qg = np.array([[*c.n_qg, c.nc_g, hole_g],
                          [*c.nt_qg, nct_g, 0 * hole_g]])
        n_2qg[:, -2:] *= np.sqrt(4 * np.pi)
        slope_2qg = np.array([[c.rgd.derivative(n_g) for n_g in n_qg]
                              for n_qg in n_2qg])
        differ_g = abs(n_2qg[0] - n_2qg[1]).max(0) > 1e-13
        end = min(np.flatnonzero(differ_g).max(initial=0) + 2, len(differ_g))
        keep = np.arange(max(stride // 2, 1), end, stride)
        self.n_qg = np.hstack(list(n_2qg[:, :, keep]))
        self.slope_qg = np.hstack(list(slope_2qg[:, :, keep]))
        self.inverse_g = np.tile(1 / c.rgd.r_g[keep], 2)
        dv_g = stride * c.rgd.dv_g[keep]
        self.dv_g = np.concatenate([dv_g, -dv_g])
        self.B_pLq = c.B_pqL.transpose(0, 2, 1).copy()
        rule: tuple[Array, Array, Array] = (
            sphere(_SMOOTH_ORDER, c.Y_nL.shape[1]) if filling
            else (lebedev_weight_n, c.Y_nL, c.rnablaY_nLv))
        self.weight_n, self.Y_nL, nabla_nLv = rule
        tangent_nvt = np.linalg.svd(nabla_nLv)[2][:, :2].swapaxes(1, 2)
        self.nabla_xL = np.vstack(list((nabla_nLv @ tangent_nvt).transpose(2, 0, 1)))

    def __call__(self, D_sap: Array, core: bool) -> tuple[Array, Array]:
        spins, atoms, _ = D_sap.shape
        _, nL, nq = self.B_pLq.shape
        B_px = self.B_pLq.reshape(-1, nL * nq)
        D_sLaq = np.zeros((spins, nL, atoms, nq + 2))
        D_sLaq[..., :nq] = (D_sap @ B_px).reshape(
            spins, atoms, nL, nq).swapaxes(1, 2)
        if core:
            D_sLaq[:, 0, :, nq] = 1 / spins
            if spins == 2:
                D_sLaq[:, 0, :, nq + 1] = [[-0.5], [0.5]]
        D_xq = D_sLaq.reshape(-1, nq + 2)
        n_xg = D_xq @ self.n_qg
        n_snx = self.Y_nL @ n_xg.reshape(spins, nL, -1)
        nabla_xL = self.nabla_xL

        sigma_ynx = None
        if self.gradient:
            # One radial component of the gradient, and two across it.
            g_svx = np.concatenate(
                [self.Y_nL @ (D_xq @ self.slope_qg).reshape(spins, nL, -1),
                 nabla_xL @ (n_xg * self.inverse_g).reshape(spins, nL, -1)],
                axis=1).reshape(spins, 3, -1)
            sigma_ynx = np.zeros((2 * spins - 1, *n_snx.shape[1:]))
            pbe.add_sigma(g_svx, sigma_ynx.reshape(len(sigma_ynx), -1))
        e_nx, v_snx, d_ynx = self.kernel(n_snx, sigma_ynx)

        def back(A_nL: Array, v_sx: Array, radial_qg: Array) -> Array:
            w_n = np.resize(self.weight_n, len(A_nL))
            v_sLx = (A_nL.T * w_n) @ v_sx.reshape(spins, len(A_nL), -1)
            return v_sLx.reshape(n_xg.shape) @ (radial_qg[:nq] * self.dv_g).T

        dH_xq = back(self.Y_nL, v_snx, self.n_qg)
        if self.gradient:
            flux_svx = np.zeros(g_svx.shape)
            pbe.add_flux(g_svx, d_ynx.reshape(len(d_ynx), -1), flux_svx)
            dH_xq += back(self.Y_nL, flux_svx[:, 0], self.slope_qg)
            dH_xq += back(nabla_xL, flux_svx[:, 1:],
                          self.n_qg * self.inverse_g)
        dH_sax = dH_xq.reshape(spins, nL, atoms, nq).swapaxes(1, 2).reshape(
            spins, atoms, -1)
        e_a = (self.weight_n @ e_nx).reshape(atoms, -1) @ self.dv_g
        return e_a - core * self.reference, dH_sax @ B_px.T


class OnSiteXC:
    """With a thinned radial grid, it is for cheap models."""

    def __init__(self, projectors: Projectors, gradient: bool,
                 thinned: bool = False, atoms: Sequence[int] | None = None,
                 smooth: bool = False, kernel: pbe.Kernel = pbe.evaluate,
                 ranks: Ranks | None = None):
        """Another kernel is a term beyond the functional of the datasets.  The ranks
        share the atoms."""
        self.ranks = ranks or Ranks()
        stride = _THINNING if thinned else 1
        setups = projectors.setups
        self.atoms = len(setups)
        groups: dict[PAWXCCorrection, list[int]] = {}
        for a in self.ranks.share(range(len(setups)) if atoms is None else atoms):
            if setups[a].xc_correction is not None:
                groups.setdefault(setups[a].xc_correction, []).append(a)
        index_p = np.arange(len(projectors.count_p))
        self.batches = []
        for correction, members in groups.items():
            species = _Species(correction, gradient, stride,
                               filling_of(setups[members[0]]) if smooth else None,
                               kernel)
            for start in range(0, len(members), stride):  # to fit the cache
                batch = members[start:start + stride]
                self.batches.append((species, batch, np.array(
                    [index_p[projectors.slice_a[a]] for a in batch])))

    def __call__(self, D_sp: Array, core: bool = True) -> tuple[Array, Array]:
        """Each atom's energy, and the derivative by the density matrix."""
        e_a, dH_sp = np.zeros(self.atoms), np.zeros(D_sp.shape)

        def work(item: tuple[_Species, list[int], Array]) -> None:
            species, batch, index_ap = item
            e_a[batch], dH_sp[:, index_ap] = species(D_sp[:, index_ap], core)

        mapped(work, self.batches)
        self.ranks.sum(e_a, dH_sp)
        return e_a, dH_sp
