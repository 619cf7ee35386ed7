"""The table of a scan, and the files that are made from it."""
import csv
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NotRequired, TypedDict, cast

from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator
from ase.io import Trajectory

from gpaw_domom.calculator import serial_comm
from gpaw_domom.files import replacing
from gpaw_domom.readers.charges import stamp
from gpaw_domom.version import VERSION

FORMAT = 2
COLUMNS = ['point', 'coordinate', 'state', 'status', 'energy',
           'excitation_energy', 'overlap', 'evaluations', 's2']
# Each keeps its place of format 1.
_HEADER = [*COLUMNS[:8], 'format', *COLUMNS[8:], 'charge', 'multiplicity', 'version']


class Row(TypedDict):
    """One state at one point; what is not known there is None."""

    point: int
    coordinate: float
    state: str
    status: str
    energy: float | None
    excitation_energy: float | None
    overlap: float | None
    evaluations: int | None
    s2: float | None
    forces: NotRequired[list[list[float]] | None]  # these two are in no table of ours
    multiplicity: NotRequired[float | None]  # in the ground state's rows


def columns(row: Mapping[str, object]) -> Row:
    """Without the forces and the multiplicity."""
    return cast(Row, {name: row[name] for name in COLUMNS})


def as_text(text: str) -> str:
    """Keep a spreadsheet from taking a cell for a formula."""
    return "'" + text if text.lstrip()[:1] in ('=', '+', '-', '@') else text


def cell_of(value: object) -> object:
    """A value as a table holds it."""
    if isinstance(value, str):
        return as_text(value)
    return round(value, 6) + 0 if isinstance(value, float) else value


def _image(frame: Atoms, row: Row, charge: float, multiplicity: float | None) -> Atoms:
    atoms = frame.copy()
    atoms.info = {'format': FORMAT, 'version': VERSION,
                  **{name: value for name, value in columns(row).items()
                     if name != 'energy' and value is not None}}
    stamp(atoms, charge, multiplicity)
    if row['energy'] is not None:
        atoms.calc = SinglePointCalculator(atoms, energy=row['energy'],
                                           forces=row['forces'])
    return atoms


def export(folder: Path, rows: Sequence[Row], frames: Sequence[Atoms],
           names: Sequence[str], charge: float = 0.0) -> None:
    """Write scan.csv, and a trajectory for each of these states."""
    multiplicities = {row['point']: row['multiplicity']
                      for row in rows if 'multiplicity' in row}
    with replacing(folder / 'scan.csv') as draft, draft.open(
            'w', newline='', encoding='utf-8') as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(_HEADER)
        for row in rows:
            cells = {**row, 'format': FORMAT, 'version': VERSION, 'charge': charge,
                     'multiplicity': multiplicities.get(row['point'])}
            writer.writerow([cell_of(cells[name]) for name in _HEADER])
    for index, name in enumerate(names):
        if not (own := [row for row in rows if row['state'] == name]):
            continue
        with replacing(folder / f'state{index}.traj') as draft, Trajectory(
                draft, 'w', comm=serial_comm) as trajectory:
            for row in own:
                trajectory.write(_image(frames[row['point']], row, charge,
                                        multiplicities.get(row['point'])))
