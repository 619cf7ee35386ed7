"""GPAW's own basis functions, for the methods of its DFT object."""
from functools import cached_property
from typing import Any

from gpaw.lfc import BasisFunctions
from gpaw.new.basis import create_basis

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
