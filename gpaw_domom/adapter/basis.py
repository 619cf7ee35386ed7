"""GPAW's own basis functions and integrals, for the methods of its DFT object."""
from functools import partial

from gpaw.lcao.tci import TCIExpansions
from gpaw.new.basis import create_basis
from gpaw.new.lcao.forces import TCIDerivatives
from gpaw.utilities.timing import NullTimer

from gpaw_domom.adapter.builder import Builder
from gpaw_domom.adapter.deferred import Deferred


def deferred_basis(b: Builder, dtype: type) -> object:
    """Several domains must all take part in making it, which later they may not."""
    make = partial(create_basis, b.ibz, b.nspins, b.atoms.pbc, b.grid, b.setups, dtype,
                   b.relpos_ac, *(b.communicators[name] for name in 'wkbD'),
                   gpu_add_and_integrate=False)
    return make() if b.grid.comm.size > 1 else Deferred(make)


def deferred_derivatives(b: Builder, dtype: type) -> TCIDerivatives:
    """For GPAW's wave functions, which must have them."""
    comm = b.communicators['k']
    kpt_qc = b.ibz.kpt_kc[(b.ibz.ranks(comm, b.nspins) == comm.rank).any(axis=1)]
    integrals = Deferred(
        lambda: TCIExpansions.new_from_setups(b.setups).get_manytci_calculator(
            b.setups, b.grid._gd, b.relpos_ac, kpt_qc, dtype, NullTimer()))
    return TCIDerivatives(integrals, b.atomdist, b.setups.nao)
