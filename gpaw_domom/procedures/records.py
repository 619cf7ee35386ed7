"""A state as plain data, for tables and files; docs/files.rst has the keys."""
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TypedDict

from gpaw_domom.analysis.pictured import Pictured, pairs_of
from gpaw_domom.calculator.calculator import Calculator
from gpaw_domom.calculator.steps import has_character, lacks_diffuse
from gpaw_domom.errors import InputError
from gpaw_domom.reports import ReportedList
from gpaw_domom.states.ordinals import Ordinal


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
    oscillator_strength: float | None
    # For a molecule.
    dipole_change: float
    transfer_distance: float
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
    with suppress(InputError):  # the ground state has none of these
        if not calc.atoms.pbc.any():
            transfer = calc.charge_transfer()
            record['dipole_change'] = transfer.debye
            record['transfer_distance'] = transfer.distance
        record['oscillator_strength'] = calc.transition().oscillator_strength
    return record


class States(ReportedList[Calculator]):
    """The calculators of some states, with a record of each."""

    def __init__(self, calcs: Iterable[Calculator], records: list[StateRecord]):
        super().__init__(calcs)
        self.records = records

    @property
    def title(self) -> str:
        return str(self.report.blocks[0])

    def pictures(self, filename: str | Path) -> None:
        """Draw each state's hole and electron on the molecule."""
        excited = {i: {**record, 'name': record['name'] if Ordinal.parse(record['name'])
                       else f'{record["name"]} {record["spin"]}'}
                   for i, record in enumerate(self.records)
                   if record['name'] != 'ground'}
        if not self:
            raise InputError(f'There is no state to draw in {filename}. Ask for more.')
        Pictured(self[0].solution.ground, [pairs_of(self[i].solution) for i in excited]
                 ).draw(filename, list(excited.values()), self.title)
