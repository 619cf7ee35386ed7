"""A state as plain data, for tables and files."""
from contextlib import suppress
from typing import Any

from gpaw_domom.calculator import Calculator, has_character, lacks_diffuse
from gpaw_domom.errors import InputError

Record = dict[str, Any]
NM = 1239.842  # a wavelength times its energy in eV
_ATTRIBUTES = ('excitation_energy', 'energy', 'evaluations', 'residual', 'overlap',
               's2',
               'character', 'model_calls', 'seconds', 'excitation', 'symmetry', 'kind')


def record_of(calc: Calculator, spin: str) -> Record:
    """Its oscillator strength is the determinants'."""
    record = {'spin': spin, **{name: getattr(calc.state, name) for name in _ATTRIBUTES},
              'character_kept': has_character(calc),
              'lacks_diffuse': lacks_diffuse(calc)}
    if not calc.atoms.pbc.any():
        with suppress(InputError):  # the ground state has none of them
            transfer = calc.charge_transfer()
            record.update(dipole_change=transfer.debye,
                          transfer_distance=transfer.distance)
            record['oscillator_strength'] = calc.transition().oscillator_strength
    return record
