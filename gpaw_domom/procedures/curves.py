"""The table of a scan, and the files that are made from it."""
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NotRequired, TypedDict, cast

from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator
from ase.io import Trajectory

from gpaw_domom.adapter.host import serial_comm
from gpaw_domom.files import replacing
from gpaw_domom.readers.charges import stamp
from gpaw_domom.reports import write_csv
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
    write_csv(folder / 'scan.csv', ({**row, 'format': FORMAT, 'charge': charge,
                                     'multiplicity': multiplicities.get(row['point'])}
                                    for row in rows), _HEADER)
    for index, name in enumerate(names):
        if not (own := [row for row in rows if row['state'] == name]):
            continue
        with replacing(folder / f'state{index}.traj') as draft, Trajectory(
                draft, 'w', comm=serial_comm) as trajectory:
            for row in own:
                trajectory.write(_image(frames[row['point']], row, charge,
                                        multiplicities.get(row['point'])))
