"""GPAW's own DFT object for a determinant, on which GPAW's methods work."""
import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
from gpaw.core.atom_arrays import AtomArraysLayout
from gpaw.core.matrix import Matrix
from gpaw.new.calculation import DFT
from gpaw.new.lcao.hamiltonian import LCAOHamiltonian
from gpaw.new.lcao.ibzwfs import LCAOIBZWaveFunctions
from gpaw.new.lcao.wave_functions import LCAOWaveFunctions
from gpaw.new.scf import SCFLoop

from gpaw_domom.adapter.basis import deferred_basis, deferred_derivatives
from gpaw_domom.adapter.builder import Builder
from gpaw_domom.adapter.host import Logger
from gpaw_domom.adapter.integrals import Integrals
from gpaw_domom.adapter.potential import FDPotentialCalculator, Fields
from gpaw_domom.adapter.projectors import Projectors
from gpaw_domom.arrays import Array, times
from gpaw_domom.errors import UnsupportedError
from gpaw_domom.orbitals import Orbitals

_LEFT_OUT = 100.0  # energy of the empty rows that stand for dropped functions


class StateDFT(DFT):
    """Takes its forces from the whole state, and never changes."""

    state_forces: Callable[[], Array]
    ase_calculator: Callable[[], object]  # of ours, whose files keep the state

    def _refuse(self, *arguments: object, **more: object) -> NoReturn:
        raise UnsupportedError(
            "GPAW's SCF loop would leave this state. Use the calculator: move its "
            'atoms, or call its excite() or new().')

    move_atoms = iconverge = converge = change = change_mode = new = _refuse

    def _calculate_forces(self) -> Array:
        self.results['forces'] = self.state_forces()
        return self.results['forces']


@dataclass
class Parts:
    """What a DFT object is made of."""

    builder: Builder
    projectors: Projectors
    integrals_k: list[Integrals]
    pot_calc: FDPotentialCalculator
    fields: Fields
    orbitals: Orbitals
    eps_un: list[Array]
    terms: dict[str, float]  # of the energy, beyond GPAW's

    def as_dft(self, log: Logger) -> StateDFT:
        b = self.builder
        density, potential, energies = self.fields
        energies = copy.deepcopy(energies)
        if self.terms:
            energies.set(**self.terms)
        ibzwfs = self._wave_functions()
        scf_loop = SCFLoop(LCAOHamiltonian(next(iter(ibzwfs)).basis),
                           b.create_occupation_number_calculator(), None, None,
                           b.communicators['w'], {}, b.params.maxiter)
        return StateDFT.from_components(
            b.atoms, ibzwfs, density, potential, b.setups, scf_loop, self.pot_calc, log,
            b.params, energies, converge=False)

    def _wave_functions(self) -> LCAOIBZWaveFunctions:
        b, orbitals, eps_un = self.builder, self.orbitals, self.eps_un
        dtype = complex if np.iscomplexobj(orbitals[0].C_Kn) else float
        nao, basis = b.setups.nao, deferred_basis(b, dtype)
        derivatives = deferred_derivatives(b, dtype)
        layout = AtomArraysLayout([s.ni for s in b.setups], b.atomdist, dtype)
        start_a = self.projectors.start_a
        C_uMn = [times(self.integrals_k[one.k].X_MK, one.C_Kn) for one in orbitals]

        def matrix(data: Array) -> Matrix:
            return Matrix(nao, nao, data=np.array(data, dtype, order='C'))

        def create(spin: int, q: int, k: int, kpt_c: Array,
                   weight: float) -> LCAOWaveFunctions:
            u = next(u for u, block in enumerate(orbitals)
                     if block.k == k and spin in block.spins)
            integrals = self.integrals_k[k]
            missing = (0, integrals.dropped)
            P_aMi = layout.empty(nao)
            for a, P_Mi in P_aMi.items():
                P_Mi[:] = integrals.P_MI[:, start_a[a]:start_a[a + 1]]
            wfs = LCAOWaveFunctions(
                setups=b.setups, tci_derivatives=derivatives, basis=basis,
                C_nM=matrix(np.pad(C_uMn[u].T, [missing, (0, 0)])),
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
            comm=b.communicators['w'])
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
