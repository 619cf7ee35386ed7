"""The constant of each element's 1s energies, from one measured molecule.

It belongs to the frozen core, and so is the same in all molecules.  It is computed with
the settings of the run, in the gas phase, and kept in the cache.
"""
import json
import warnings
from contextlib import suppress
from typing import TypedDict

from ase.build import molecule

from gpaw_domom.adapter.parameters import Arguments
from gpaw_domom.calculator.corehole import CoreHoles, core_cache
from gpaw_domom.calculator.factory import GPAW
from gpaw_domom.files import write_json
from gpaw_domom.running.store import digest
from gpaw_domom.states.request import DOMOM
from gpaw_domom.version import VERSION

#: The molecule of ASE's G2 set, and its measured binding energy in eV.
REFERENCES = {'B': ('BF3', 202.8), 'C': ('CH4', 290.83), 'N': ('NH3', 405.56),
              'O': ('H2O', 539.90), 'F': ('HF', 694.23)}
_FORMAT = 1
_VACUUM = 5.0  # Å
_KEPT = ('mode', 'xc', 'h', 'smooth', 'txt', 'communicator')


class Calibration(TypedDict):
    """How an element's energies are set, in eV."""

    molecule: str
    binding_energy: float
    constant: float


def calibration(element: str, arguments: Arguments, xc: str) -> Calibration:
    """For a run with these arguments of GPAW, and this final functional."""
    name, measured = REFERENCES[element]
    atoms, basis = molecule(name, vacuum=_VACUUM), arguments['basis']
    if isinstance(basis, dict):  # it may lack the reference's other element
        own = basis.get(element, basis.get('default'))
        basis = {symbol: basis.get(symbol, own) for symbol in atoms.symbols}
    arguments = {**{key: arguments[key] for key in _KEPT if key in arguments},
                 'basis': basis, 'eigensolver': DOMOM()}
    settings = GPAW(**{**arguments, 'txt': None}).todict()
    key = digest([_FORMAT, VERSION, xc, settings])[:16]
    path = core_cache() / f'{element}-{key}.json'
    try:
        computed = float(json.loads(path.read_text())['energy'])
    except (OSError, ValueError, KeyError, TypeError):
        with warnings.catch_warnings():  # they would be taken for the user's molecule
            warnings.simplefilter('ignore', UserWarning)
            computed = CoreHoles(atoms, arguments, xc).binding_energy(
                atoms.symbols.index(element))
        with suppress(OSError):
            write_json(path, {'format': _FORMAT, 'version': VERSION,
                              'energy': computed})
    return Calibration(molecule=name, binding_energy=measured,
                       constant=measured - computed)
