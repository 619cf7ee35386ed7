"""A state as plain data, for tables and files; docs/files.rst has the keys."""
from contextlib import suppress
from typing import TypedDict

from gpaw_domom.calculator import Calculator, has_character, lacks_diffuse
from gpaw_domom.errors import InputError


class StateRecord(TypedDict, total=False):
    """A row of the tables of ``excite`` and ``states``."""

    name: str
    spin: str
    excitation: str | None
    symmetry: str | None
    kind: str | None
    energy: float
    excitation_energy: float
    evaluations: int
    model_calls: int
    seconds: float
    residual: float
    overlap: float
    s2: float
    character: float
    character_kept: bool
    lacks_diffuse: bool
    # For a molecule.
    dipole_change: float
    transfer_distance: float
    oscillator_strength: float | None
    # For the lowest states.
    wavelength: float | None
    response_energy: float | None
    weight: float | None
    no_response: str
    partners: list[str]


def record_of(calc: Calculator, name: str) -> StateRecord:
    """Its oscillator strength is the determinants'."""
    state = calc.state
    record = StateRecord(
        name=name, spin=calc.solution.request.spin.name,
        excitation_energy=state.excitation_energy, energy=state.energy,
        evaluations=state.evaluations, residual=state.residual, overlap=state.overlap,
        s2=state.s2, character=state.character, model_calls=state.model_calls,
        seconds=state.seconds, excitation=state.excitation, symmetry=state.symmetry,
        kind=state.kind, character_kept=has_character(calc),
        lacks_diffuse=lacks_diffuse(calc))
    if not calc.atoms.pbc.any():
        with suppress(InputError):  # the ground state has none of them
            transfer = calc.charge_transfer()
            record['dipole_change'] = transfer.debye
            record['transfer_distance'] = transfer.distance
            record['oscillator_strength'] = calc.transition().oscillator_strength
    return record
