"""GPAW's density and potential calculator, with our solvers plugged in."""
import copy
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from gpaw.core import UGArray, UGDesc
from gpaw.core.atom_arrays import AtomArrays, AtomArraysLayout
from gpaw.new.density import Density
from gpaw.new.energies import DFTEnergies
from gpaw.new.fd.pot_calc import FDPotentialCalculator
from gpaw.new.potential import Potential
from gpaw.new.xc import Functional
from gpaw.setup import Setups
from gpaw.utilities import pack_density, unpack_density
from gpaw.xc.kernel import XCKernel

from gpaw_domom.adapter.builder import Builder
from gpaw_domom.adapter.grids import is_rectangular
from gpaw_domom.adapter.host import Comm
from gpaw_domom.adapter.projectors import Projectors
from gpaw_domom.arrays import Array

Kernel = Callable[[Array, Array | None], tuple[Array, Array, Array]]
OnSite = Callable[[Array], tuple[Array, Array]]


class Fields(NamedTuple):
    """GPAW's objects for one evaluation."""

    density: Density
    potential: Potential
    energies: DFTEnergies

    def total_energy(self, kinetic: float) -> float:
        energies = self.energies
        energies.set(kinetic=kinetic, entropy=0.0, extrapolation=0.0,
                     band=kinetic - energies._energies['kinetic_correction'])
        return float(energies.total_free)


class DeferredPotential(Potential):
    """The Hartree potential on the fine grid is large, and seldom needed."""

    def __init__(self, potential: Potential, hartree: Callable[[], UGArray]):
        self.__dict__.update(vars(potential), _hartree=hartree)
        del self.vHt_x

    @cached_property
    def vHt_x(self) -> UGArray:
        return self._hartree()


class Sources(NamedTuple):
    """All that makes a potential, whole on every rank."""

    n_sR: Array
    Q_L: Array
    charge: float


class LocalSolver(Protocol):
    """One of our solvers for the potential on the grid."""

    def __call__(self, sources: Sources) -> tuple[dict[str, float], Array, Array]:
        """Energies by name, and their derivatives by n_sR and Q_L."""

    def hartree(self, sources: Sources) -> Array:
        """The potential on the fine grid."""


def has_fast_kernel(xc: Functional) -> bool:
    """Do our compiled kernels have this functional?"""
    return xc.name in ('LDA', 'PBE') and type(xc.xc.kernel) is XCKernel


def has_fast_fields(builder: Builder) -> bool:
    """Can our solvers take the place of GPAW's potential calculator?"""
    pbc_c = builder.grid.pbc_c
    return bool(is_rectangular(builder.grid.cell_cv) and has_fast_kernel(builder.xc)
                and builder.plain_poisson
                and builder.interpolation_stencil_range == 3
                and getattr(builder.xc.xc, 'stencil_range', 2) == 2
                and (builder.charge == 0 or pbc_c.all() or not pbc_c.any()))


class Densities:
    """Makes GPAW's density objects, which share one core density."""

    def __init__(self, b: Builder, projectors: Projectors, rescaled: bool):
        self.projectors, self.rescaled = projectors, rescaled
        layout = AtomArraysLayout([(s.ni, s.ni) for s in b.setups], b.atomdist)
        self._empty = Density.from_data_and_setups(
            b.grid.empty(b.nspins), None, layout.empty(b.nspins), b.charge,
            b.setups, b.get_pseudo_core_densities(), b.get_pseudo_core_ked())
        self.core_R: Array = self._empty.nct_R.data

    def __call__(self, valence_sR: Array, D_sp: Array) -> Density:
        density = copy.copy(self._empty)
        density.nt_sR = density.nt_sR.new(
            my_domain(density.nt_sR.desc, valence_sR) + self.core_R)
        density.D_asii = density.D_asii.new()
        for a, D_sii in density.D_asii.items():
            D_sii[:] = unpack_density(D_sp[:, self.projectors.slice_a[a]])
        density.unscaled_sum = density.comm.sum_scalar(float(density.nt_sR.data.sum()))
        if self.rescaled:
            density.normalize(0.0)
        return density


class _Kernel:
    """In the shape of GPAW's XCKernel."""

    def __init__(self, kernel: Kernel):
        self.kernel = kernel

    def calculate(self, e_r: Array, n_sr: Array, v_sr: Array,
                  sigma_yr: Array | None = None, d_yr: Array | None = None) -> None:
        e_r[:], dv_sr, derivative_yr = self.kernel(n_sr, sigma_yr)
        v_sr += dv_sr
        if d_yr is not None:
            d_yr[:] = derivative_yr


class PluggedXC:
    """Stands in for GPAW's LDA or PBE functional."""

    def __init__(self, xc: Functional, projectors: Projectors, kernel: Kernel,
                 onsite: OnSite):
        functional = copy.copy(xc)
        functional.xc = copy.copy(xc.xc)
        functional.xc.kernel = _Kernel(kernel)
        self.calculate = functional.calculate
        self.projectors, self.onsite = projectors, onsite

    def calculate_paw_corrections(self, setups: Setups, D_asii: AtomArrays,
                                  V_aL: object) -> None:
        """Do all atoms now; GPAW then asks for them one by one."""
        D_sp = np.zeros((D_asii.dims[0], len(self.projectors.count_p)))
        for a, D_sii in D_asii.items():
            D_sp[:, self.projectors.slice_a[a]] = list(map(pack_density, D_sii))
        if len(D_sp) == 2 and np.array_equal(*D_sp) and not setups.core_charge:
            D_sp = 2 * D_sp[:1]
        self.e_a, self.dH_sp = self.onsite(D_sp)

    def calculate_paw_correction(self, dataset: object, D_sp: Array, dH_sp: Array,
                                 a: int) -> float:
        dH_sp += self.dH_sp[:, self.projectors.slice_a[a]]
        return float(self.e_a[a])


class PluggedPotential(FDPotentialCalculator):
    """Each rank gathers the coarse density, and gives it to a solver of ours."""

    def __init__(self, stock: FDPotentialCalculator, solver: LocalSolver):
        self.__dict__.update(stock.__dict__)
        self.solver = solver
        self.start_a = np.cumsum(
            [0] + [dataset.Delta_pL.shape[1] for dataset in self.setups])

    def calculate_pseudo_potential(self, density: Density,
                                   vHt_r: object) -> tuple[object, ...]:
        energies, v_sR, V_L = self.solver(self.sources(density))
        vt_sR = self.grid.from_data(my_domain(self.grid, v_sR))
        V_aL = _MultipolePotentials((a, V_L[self.start_a[a]:self.start_a[a + 1]])
                                    for a in density.D_asii.keys())  # noqa: SIM118
        return energies, vt_sR, None, None, V_aL, np.nan

    def hartree_potential(self, sources: Sources) -> UGArray:
        """On the fine grid, as a restart file needs it.  No other rank takes part."""
        v_r = self.solver.hartree(sources)
        return self.fine_grid.from_data(my_domain(self.fine_grid, v_r))

    def sources(self, density: Density) -> Sources:
        Q_L = np.zeros(self.start_a[-1])
        for a, q_L in density.calculate_compensation_charge_coefficients().items():
            Q_L[self.start_a[a]:self.start_a[a + 1]] = q_L
        density.comm.sum(Q_L)
        return Sources(whole(density.nt_sR), Q_L, density.charge)


class _MultipolePotentials(dict[int, Array]):
    """The potential on each atom's multipoles, as GPAW asks for it."""

    def to_xp(self, xp: object) -> '_MultipolePotentials':
        return self


def whole(a_xR: UGArray) -> Array:
    """The array of all domains, on every rank."""
    return a_xR.gather(broadcast=True).data


def my_domain(grid: UGDesc, a_xR: Array) -> Array:
    """This rank's part of a whole array."""
    start_c = grid.start_c - grid.zerobc_c
    x, y, z = map(slice, start_c, start_c + grid.mysize_c)
    return np.ascontiguousarray(a_xR[..., x, y, z])


def packed(dH_asii: AtomArrays, projectors: Projectors, comm: Comm) -> Array:
    """The atomic Hamiltonians of all domains, as one vector per spin."""
    dH_sp = np.zeros((dH_asii.dims[0], len(projectors.count_p)))
    for a, dH_sii in dH_asii.items():
        i, j = np.triu_indices(dH_sii.shape[1])
        dH_sp[:, projectors.slice_a[a]] = dH_sii[:, i, j]
    comm.sum(dH_sp)
    return dH_sp
