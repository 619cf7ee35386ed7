"""Excited states for GPAW, by direct orbital optimization (DO-MOM)."""
import gc
from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpaw_domom.errors import BoxWarning, InputError, StateWarning

if TYPE_CHECKING:
    from gpaw_domom.adapter.gaussian import gaussian_basis
    from gpaw_domom.calculator.factory import GPAW
    from gpaw_domom.states.methods import Method
    from gpaw_domom.states.request import DOMOM
    from gpaw_domom.workflows.relax import relax
    from gpaw_domom.workflows.scan import scan

__version__ = '0.1.0'
__all__ = ['DOMOM', 'GPAW', 'BoxWarning', 'InputError', 'Method',
           'StateWarning', 'gaussian_basis', 'relax', 'scan']

# Imported on first use, so that the numerical layers load without GPAW.
_MODULES = {'DOMOM': 'states.request', 'GPAW': 'calculator.factory',
            'Method': 'states.methods', 'gaussian_basis': 'adapter.gaussian',
            'relax': 'workflows.relax', 'scan': 'workflows.scan'}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f'gpaw_domom has no attribute {name!r}')
    collecting = gc.isenabled()
    gc.disable()  # its passes over the new modules are a fifth of the import's time
    try:
        return getattr(import_module(f'gpaw_domom.{_MODULES[name]}'), name)
    finally:
        if collecting:
            gc.enable()


def __dir__() -> list[str]:
    return [*__all__, '__version__']
