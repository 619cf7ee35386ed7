"""Excited states for GPAW, by direct orbital optimization (DO-MOM)."""
import gc
import sys
from importlib import import_module
from typing import TYPE_CHECKING

from gpaw_domom.errors import BoxWarning, InputError, StateWarning, UnboundWarning
from gpaw_domom.solvents import Solvent
from gpaw_domom.version import VERSION

if TYPE_CHECKING:
    from gpaw_domom.adapter.gaussian import gaussian_basis
    from gpaw_domom.calculator.factory import GPAW
    from gpaw_domom.readers.electrons import read_structure
    from gpaw_domom.states.methods import Method
    from gpaw_domom.states.request import DOMOM
    from gpaw_domom.workflows.core_levels import core_levels
    from gpaw_domom.workflows.crossing import crossing
    from gpaw_domom.workflows.excite import excited_states
    from gpaw_domom.workflows.orbitals import frontier_orbitals
    from gpaw_domom.workflows.relax import relax
    from gpaw_domom.workflows.scan import scan
    from gpaw_domom.workflows.screen import screen
    from gpaw_domom.workflows.spectrum import vertical_spectrum
    from gpaw_domom.workflows.states import lowest_states

__version__ = VERSION
__all__ = ['DOMOM', 'GPAW', 'BoxWarning', 'InputError', 'Method', 'Solvent',
           'StateWarning', 'UnboundWarning', 'core_levels', 'crossing',
           'excited_states', 'frontier_orbitals', 'gaussian_basis', 'lowest_states',
           'read_structure', 'relax', 'scan', 'screen', 'vertical_spectrum']

# Imported on first use, so that the numerical layers load without GPAW.
_MODULES = {'DOMOM': 'states.request', 'GPAW': 'calculator.factory',
            'Method': 'states.methods', 'gaussian_basis': 'adapter.gaussian',
            'read_structure': 'readers.electrons', 'relax': 'workflows.relax',
            'scan': 'workflows.scan', 'core_levels': 'workflows.core_levels',
            'excited_states': 'workflows.excite', 'lowest_states': 'workflows.states',
            'frontier_orbitals': 'workflows.orbitals', 'screen': 'workflows.screen',
            'crossing': 'workflows.crossing', 'vertical_spectrum': 'workflows.spectrum'}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f'gpaw_domom has no attribute {name!r}')
    if 'gpaw' not in sys.modules and gc.isenabled():
        _load()
    return getattr(import_module(f'gpaw_domom.{_MODULES[name]}'), name)


def _load() -> None:
    """Keep the garbage collector off the libraries, which never become garbage.

    Its passes over them, at the start and at exit, are a sixth of a small molecule's
    run.  Before GPAW is imported there is no calculator that this could keep alive.
    """
    gc.collect()
    gc.disable()
    try:
        import_module('gpaw_domom.calculator.factory')
        gc.freeze()
    finally:
        gc.enable()


def __dir__() -> list[str]:
    return [*__all__, '__version__']
