"""A point as GPAW's own DFT object, on which GPAW's methods work."""
import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from gpaw.core.atom_arrays import AtomArraysLayout
from gpaw.core.matrix import Matrix
from gpaw.new.calculation import DFT
from gpaw.new.lcao.forces import TCIDerivatives
from gpaw.new.lcao.hamiltonian import LCAOHamiltonian
from gpaw.new.lcao.ibzwfs import LCAOIBZWaveFunctions
from gpaw.new.lcao.wave_functions import LCAOWaveFunctions
from gpaw.new.scf import SCFLoop

from gpaw_domom.adapter.geometry import Geometry
from gpaw_domom.adapter.integrals import calculator
from gpaw_domom.adapter.kohnsham import KohnSham
from gpaw_domom.arrays import Array
from gpaw_domom.optimize.canonical import canonical
from gpaw_domom.optimize.orbitals import Orbitals, Point

_LEFT_OUT = 100.0  # energy of the empty rows that stand for dropped functions


class StateDFT(DFT):
    """Takes its forces from the whole state, not this determinant alone."""

    state_forces: Callable[[], Array]

    def _calculate_forces(self) -> Array:
        self.results['forces'] = self.state_forces()
        return self.results['forces']


def shown(point: Point, orbitals: Orbitals | None = None
          ) -> tuple[Orbitals, list[Array]]:
    """The orbitals that a user sees, with their energies, lowest first.

    Those of a corrected functional are its optimal orbitals, each in the
    place of an equally occupied canonical one.
    """
    blocks, eps_un = canonical(point)
    if point.unitary_invariant:
        if orbitals is None:
            return blocks, eps_un
        return orbitals, [eps_n[np.argsort(-block.f_n, kind='stable')] for
                          block, eps_n in zip(blocks, eps_un, strict=True)]
    result = []
    for block, optimal in zip(blocks, point.orbitals, strict=True):
        C_Kn = block.C_Kn.copy()
        for f in np.unique(block.f_n[block.occupied]):
            C_Kn[:, block.f_n == f] = optimal.C_Kn[:, optimal.f_n == f]
        result.append(block.new(C_Kn=C_Kn))
    return result, eps_un


def _wave_functions(geometry: Geometry, point: Point,
                    orbitals: Orbitals | None) -> LCAOIBZWaveFunctions:
    b = geometry.builder
    dtype = complex if np.iscomplexobj(point.orbitals[0].C_Kn) else float
    nao = b.setups.nao
    orbitals, eps_un = shown(point, orbitals)
    derivatives = TCIDerivatives(
        calculator(b, geometry.kpt_kc[geometry.my_kpts], dtype), b.atomdist,
        nao)
    layout = AtomArraysLayout([s.ni for s in b.setups], b.atomdist, dtype)
    start_a = geometry.projectors.start_a

    def matrix(data: Array) -> Matrix:
        return Matrix(nao, nao, data=np.array(data, dtype, order='C'))

    def create(spin: int, q: int, k: int, kpt_c: Array, weight: float) -> Any:
        u = next(u for u, block in enumerate(orbitals)
                 if block.k == k and spin in block.spins)
        integrals = geometry.integrals_k[k]
        missing = (0, integrals.dropped)
        P_aMi = layout.empty(nao)
        for a, P_Mi in P_aMi.items():
            P_Mi[:] = integrals.P_MI[:, start_a[a]:start_a[a + 1]]
        wfs = LCAOWaveFunctions(
            setups=b.setups, tci_derivatives=derivatives,
            basis=geometry.functions(dtype),
            C_nM=matrix(np.pad((integrals.X_MK @ orbitals[u].C_Kn).T,
                               [missing, (0, 0)])),
            S_MM=matrix(integrals.S_MM),
            # GPAW sums this one over the domains.
            T_MM=matrix(integrals.T_MM * (b.grid.comm.rank == 0)),
            P_aMi=P_aMi, kpt_c=kpt_c, relpos_ac=b.relpos_ac,
            atomdist=b.atomdist, domain_band_comm=b.communicators['K'],
            spin=spin, q=q, k=k, weight=weight, ncomponents=b.ncomponents)
        wfs.eig_n = np.pad(eps_un[u], missing, constant_values=_LEFT_OUT)
        wfs._occ_n = np.pad(orbitals[u].f_n, missing)
        return wfs

    ibzwfs = LCAOIBZWaveFunctions.create(
        ibz=b.ibz, ncomponents=b.ncomponents, create_wfs_func=create,
        kpt_comm=b.communicators['k'], kpt_band_comm=b.communicators['D'],
        comm=geometry.comm)
    ibzwfs.grid = b.grid
    ibzwfs.fermi_levels = np.array([_fermi_level(orbitals, eps_un)])
    return ibzwfs


def _fermi_level(orbitals: Orbitals, eps_un: list[Array]) -> float:
    """The middle of the gap, were the orbitals filled from the bottom."""
    top, bottom = [], []
    for block, eps_n in zip(orbitals, eps_un, strict=True):
        count = len(block.occupied)
        top += list(eps_n[:count][-1:])
        bottom += list(eps_n[count:][:1])
    return 0.5 * float(max(top) + min(bottom, default=max(top)))


def as_dft(kohn_sham: KohnSham, point: Point, log: Any,
           orbitals: Orbitals | None = None, cls: type[DFT] = DFT) -> DFT:
    """Orbitals, if given, are the point's canonical ones, oriented."""
    geometry, builder = kohn_sham.geometry, kohn_sham.builder
    density, potential, energies = point.details
    potential, energies = copy.copy(potential), copy.deepcopy(energies)
    if potential.vHt_x is None:
        potential.vHt_x = kohn_sham.pot_calc.hartree_potential(density)
    if not point.unitary_invariant:
        energies.set(self_interaction=point.correction)
    ibzwfs = _wave_functions(geometry, point, orbitals)
    scf_loop = SCFLoop(LCAOHamiltonian(next(iter(ibzwfs)).basis),
                       builder.create_occupation_number_calculator(), None,
                       None, geometry.comm, {}, builder.params.maxiter)
    return cls.from_components(
        geometry.atoms, ibzwfs, density, potential, builder.setups, scf_loop,
        kohn_sham.stock, log, builder.params, energies, converge=False)
