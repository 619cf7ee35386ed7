"""The table of a scan, and the files that are made from it."""
import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator
from ase.io import Trajectory

from gpaw_domom.calculator import serial_comm
from gpaw_domom.io.charges import stamp
from gpaw_domom.io.files import replacing

FORMAT = 2
COLUMNS = ['point', 'coordinate', 'state', 'status', 'energy',
           'excitation_energy', 'overlap', 'evaluations', 's2']
# Each keeps its place of format 1.
_HEADER = [*COLUMNS[:8], 'format', *COLUMNS[8:], 'charge', 'multiplicity']
Row = dict[str, Any]  # by column, and with the forces


def as_text(text: str) -> str:
    """Keep a spreadsheet from taking a cell for a formula."""
    return "'" + text if text.lstrip()[:1] in ('=', '+', '-', '@') else text


def cell_of(value: object) -> object:
    if isinstance(value, str):
        return as_text(value)
    return round(value, 6) + 0 if isinstance(value, float) else value


def _image(frame: Atoms, row: Row) -> Atoms:
    atoms = frame.copy()
    atoms.info = {'format': FORMAT, **{name: row[name] for name in COLUMNS
                                       if name != 'energy' and row[name] is not None}}
    stamp(atoms, row['charge'], row['multiplicity'])
    if row['energy'] is not None:
        atoms.calc = SinglePointCalculator(atoms, energy=row['energy'],
                                           forces=row['forces'])
    return atoms


def export(folder: Path, rows: Sequence[Row], frames: Sequence[Atoms],
           names: Sequence[str], charge: float) -> None:
    """Write scan.csv, and a trajectory for each of these states."""
    multiplicities = {row['point']: row['multiplicity']
                      for row in rows if 'multiplicity' in row}
    rows = [{**row, 'charge': charge, 'multiplicity': multiplicities.get(row['point'])}
            for row in rows]
    with replacing(folder / 'scan.csv') as draft, draft.open(
            'w', newline='', encoding='utf-8') as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(_HEADER)
        writer.writerows([cell_of(row.get(name, FORMAT)) for name in _HEADER]
                         for row in rows)
    for index, name in enumerate(names):
        if not (own := [row for row in rows if row['state'] == name]):
            continue
        with replacing(folder / f'state{index}.traj') as draft, Trajectory(
                draft, 'w', comm=serial_comm) as trajectory:
            for row in own:
                trajectory.write(_image(frames[row['point']], row))
