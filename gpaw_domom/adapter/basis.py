"""GPAW's own basis functions and integrals, for the methods of its DFT object."""
from functools import cached_property
from typing import Any

from gpaw.lcao.tci import ManyTCICalculator, TCIExpansions
from gpaw.lfc import BasisFunctions
from gpaw.new.basis import create_basis
from gpaw.new.lcao.forces import TCIDerivatives
from gpaw.utilities.timing import NullTimer

from gpaw_domom.adapter.builder import Builder


class DeferredBasis:
    """Sampling them takes time and memory, and few runs ask for them."""

    def __init__(self, builder: Builder, dtype: type):
        self._builder, self._dtype = builder, dtype
        if builder.grid.comm.size > 1:
            self._functions  # noqa: B018 (all domains must take part, and later may not)

    @cached_property
    def _functions(self) -> BasisFunctions:
        b = self._builder
        return create_basis(b.ibz, b.nspins, b.atoms.pbc, b.grid, b.setups, self._dtype,
                            b.relpos_ac, *(b.communicators[name] for name in 'wkbD'),
                            gpu_add_and_integrate=False)

    def __getattr__(self, name: str) -> Any:
        if name.startswith('_'):
            raise AttributeError(name)
        return getattr(self._functions, name)


class _DeferredIntegrals:
    """GPAW's two-centre integrals, whose splines are as slow to make."""

    def __init__(self, builder: Builder, dtype: type):
        self._builder, self._dtype = builder, dtype

    @cached_property
    def _calculator(self) -> ManyTCICalculator:
        b = self._builder
        comm = b.communicators['k']
        own_k = (b.ibz.ranks(comm, b.nspins) == comm.rank).any(axis=1)
        return TCIExpansions.new_from_setups(b.setups).get_manytci_calculator(
            b.setups, b.grid._gd, b.relpos_ac, b.ibz.kpt_kc[own_k], self._dtype,
            NullTimer())

    def __getattr__(self, name: str) -> object:
        if name.startswith('_'):
            raise AttributeError(name)
        return getattr(self._calculator, name)


def deferred_derivatives(builder: Builder, dtype: type) -> TCIDerivatives:
    """For GPAW's wave functions, which must have them."""
    return TCIDerivatives(_DeferredIntegrals(builder, dtype), builder.atomdist,
                          builder.setups.nao)
