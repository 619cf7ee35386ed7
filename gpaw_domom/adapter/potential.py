"""GPAW's potential calculator, with the fast solvers where they apply."""
import copy
from functools import cached_property
from typing import Any

import numpy as np
from gpaw.new.fd.pot_calc import FDPotentialCalculator
from gpaw.utilities import pack_density
from gpaw.utilities.gauss import Gaussian
from gpaw.xc.kernel import XCKernel

from gpaw_domom.adapter.mesh import Mesh
from gpaw_domom.adapter.onsite import OnSiteXC
from gpaw_domom.adapter.projectors import Projectors
from gpaw_domom.arrays import Array
from gpaw_domom.fields import pbe
from gpaw_domom.fields.axis import interpolated_sum, transform
from gpaw_domom.fields.workers import Ranks


def has_fast_kernel(xc: Any) -> bool:
    return xc.name in ('LDA', 'PBE') and type(xc.xc.kernel) is XCKernel


def has_fast_fields(builder: Any, rectangular: bool) -> bool:
    pbc_c = builder.grid.pbc_c
    return bool(rectangular and has_fast_kernel(builder.xc)
                and builder.plain_poisson
                and builder.interpolation_stencil_range == 3
                and getattr(builder.xc.xc, 'stencil_range', 2) == 2
                and (builder.charge == 0 or pbc_c.all() or not pbc_c.any()))


class _Kernel:
    """In the shape of GPAW's XCKernel."""

    def calculate(self, e_r: Array, n_sr: Array, v_sr: Array,
                  sigma_yr: Array | None = None,
                  d_yr: Array | None = None) -> None:
        e_r[:], dv_sr, derivative_yr = pbe.evaluate(n_sr, sigma_yr)
        v_sr += dv_sr
        if d_yr is not None:
            d_yr[:] = derivative_yr


class FastXC:
    """Stands in for GPAW's LDA or PBE functional."""

    def __init__(self, xc: Any, projectors: Projectors, my_atoms: Array):
        functional = copy.copy(xc)
        functional.xc = copy.copy(xc.xc)
        functional.xc.kernel = _Kernel()
        self.calculate = functional.calculate
        self.projectors = projectors
        self.onsite = OnSiteXC(projectors, xc.name == 'PBE', atoms=my_atoms)

    def calculate_paw_corrections(self, setups: Any, D_asii: Any,
                                  V_aL: Any) -> None:
        """Do all atoms now; GPAW then asks for them one by one."""
        D_sp = np.zeros((D_asii.dims[0], len(self.projectors.count_p)))
        for a, D_sii in D_asii.items():
            D_sp[:, self.projectors.slice_a[a]] = list(map(pack_density, D_sii))
        if len(D_sp) == 2 and np.array_equal(*D_sp) and not setups.core_charge:
            D_sp = 2 * D_sp[:1]
        self.e_a, self.dH_sp = self.onsite(D_sp)

    def calculate_paw_correction(self, setup: Any, D_sp: Array, dH_sp: Array,
                                 a: int) -> float:
        dH_sp += self.dH_sp[:, self.projectors.slice_a[a]]
        return float(self.e_a[a])


class FastPotentialCalculator(FDPotentialCalculator):
    """Gives GPAW's numbers, but never fills an array of the fine grid.

    Each rank gathers the coarse density and takes a share of the work.
    """

    def __init__(self, stock: FDPotentialCalculator, mesh: Mesh, comm: Any):
        self.__dict__.update(stock.__dict__)
        self.mesh = mesh
        self.poisson = mesh.poisson(Ranks(comm))
        self.semilocal = mesh.semilocal(stock.xc.name == 'PBE', Ranks(comm))
        self.vbar_R = _whole(self.restrict(self.vbar_r))
        self.start_a = np.cumsum(
            [0] + [setup.Delta_pL.shape[1] for setup in self.setups])

    def calculate_pseudo_potential(self, density: Any, vHt_r: Any
                                   ) -> tuple[Any, ...]:
        n_sR, n_R, Q_L, charge = self._sources(density)
        dv = self.grid.dv
        e_xc, v_sR = self.semilocal(n_sR)
        e_zero = dv * np.vdot(self.vbar_R, n_sR.sum(0))
        sharp_b = self.mesh.sharp_charge(Q_L)
        e_coulomb, v_R, v_b = self.poisson.solve(n_R, sharp_b)
        if charge:
            _, walls_R, walls_b = self._walls
            e_coulomb += 0.5 * charge * (
                dv * np.vdot(walls_R, n_R) + dv / 8 * np.vdot(walls_b, sharp_b))
            v_R += charge * walls_R
            v_b += charge * walls_b
        v_sR += v_R + self.vbar_R
        vt_sR = self.grid.from_data(my_domain(self.grid, v_sR))
        V_L = self.mesh.multipoles(v_b)
        V_aL = _Multipoles((a, V_L[self.start_a[a]:self.start_a[a + 1]])
                           for a in density.D_asii.keys())  # noqa: SIM118
        return ({'coulomb': e_coulomb, 'zero': e_zero, 'xc': e_xc},
                vt_sR, None, None, V_aL, np.nan)

    def hartree_potential(self, density: Any) -> Any:
        """On the fine grid, as the forces and a restart file need it."""
        _, n_R, Q_L, charge = self._sources(density)
        v_r = self.poisson.fine_potential(n_R, self.mesh.sharp_charge(Q_L))
        if charge:
            v_r += charge * self._walls[0]
        return self.fine_grid.from_data(my_domain(self.fine_grid, v_r))

    def halve_walls(self, potential: Any, charge: float) -> None:
        """Leave of the walls' potential what is the energy's derivative."""
        if not charge or self.grid.pbc_c.all():
            return
        v_r, v_R, v_b = self._walls
        potential.vHt_x.data += 0.5 * charge * my_domain(self.fine_grid, v_r)
        potential.vt_sR.data += 0.5 * charge * my_domain(self.grid, v_R)
        V_L = 0.5 * charge * self.mesh.multipoles(v_b)
        for a, dH_sii in potential.dH_asii.items():
            dH_sii += (self.setups[a].Delta_iiL
                       @ V_L[self.start_a[a]:self.start_a[a + 1]])

    def _sources(self, density: Any) -> tuple[Array, Array, Array, float]:
        """Densities scaled as GPAW's are on the fine grid, and charges."""
        n_sR = _whole(density.nt_sR).copy()
        total = 0.0
        for n_R in n_sR:
            coarse, fine = n_R.sum(), interpolated_sum(self.mesh.axes, n_R)
            if fine * self.grid.dv > 1e-14:
                n_R *= coarse / fine
            total += coarse * self.grid.dv
        Q_L = np.zeros(self.start_a[-1])
        for a, q_L in (
                density.calculate_compensation_charge_coefficients().items()):
            Q_L[self.start_a[a]:self.start_a[a + 1]] = q_L
        density.comm.sum(Q_L)
        sharp = np.sqrt(4 * np.pi) * Q_L[self.start_a[:-1]].sum()
        n_R = n_sR.sum(0) * ((-sharp - density.charge) / total)
        return n_sR, n_R, Q_L, 0 if self.grid.pbc_c.all() else -density.charge

    @cached_property
    def _walls(self) -> tuple[Array, Array, Array]:
        """What grounded walls take from a central unit charge's potential."""
        gaussian = Gaussian(self.mesh.fine_grid._gd)
        v_r = (gaussian.get_gauss_pot(0) - self.poisson.solve_fine(
            gaussian.get_gauss(0))) / np.sqrt(4 * np.pi)
        v_R = transform([a.interpolation.T / 2 for a in self.mesh.axes], v_r)
        return v_r, v_R, v_r[np.ix_(*self.mesh.box_cb)]


class _Multipoles(dict[int, Array]):
    def to_xp(self, xp: Any) -> '_Multipoles':
        return self


def _whole(a_xR: Any) -> Array:
    return a_xR.gather(broadcast=True).data


def my_domain(grid: Any, a_xR: Array) -> Array:
    start_c = grid.start_c - grid.zerobc_c
    x, y, z = map(slice, start_c, start_c + grid.mysize_c)
    return np.ascontiguousarray(a_xR[..., x, y, z])


def packed(dH_asii: Any, projectors: Projectors, comm: Any) -> Array:
    """The atomic Hamiltonians of all domains, as one vector per spin."""
    dH_sp = np.zeros((dH_asii.dims[0], len(projectors.count_p)))
    for a, dH_sii in dH_asii.items():
        i, j = np.triu_indices(dH_sii.shape[1])
        dH_sp[:, projectors.slice_a[a]] = dH_sii[:, i, j]
    comm.sum(dH_sp)
    return dH_sp
