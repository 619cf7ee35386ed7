"""Potential energy curves of several states, saved point by point."""
import csv
import hashlib
import json
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator
from ase.io import Trajectory
from gpaw import KohnShamConvergenceError
from gpaw.mpi import broadcast_exception, serial_comm

from gpaw_domom import coordinates
from gpaw_domom.adapter.checks import check_atoms
from gpaw_domom.calculator import Calculator
from gpaw_domom.errors import InputError, StateWarning
from gpaw_domom.factory import GPAW
from gpaw_domom.files import replacing
from gpaw_domom.optimize.strategy import KEPT
from gpaw_domom.request import DOMOM

FORMAT = 1
COLUMNS = ['point', 'coordinate', 'state', 'status', 'energy',
           'excitation_energy', 'overlap', 'evaluations', 'format']
_SUBSTEPS = 4  # into which a step is cut where a state does not survive it
Row = dict[str, Any]


def scan(structure: Atoms | Sequence[Atoms], states: Sequence[str | DOMOM], *,
         bond: Sequence[int] | None = None, angle: Sequence[int] | None = None,
         dihedral: Sequence[int] | None = None,
         values: Sequence[float] | None = None, vacuum: float | None = None,
         output: str | Path = 'scan', progress: bool = True,
         **arguments: Any) -> list[Row]:
    """Follow the ground state and these states along a path.

    The path is a list of structures, or one structure with a bond, angle or
    dihedral (by atom indices) and its values.  States are named at the
    first point.  With vacuum, all points get one cell that has so much.
    Other arguments are GPAW's.  The output folder gets scan.csv, scan.png
    and a trajectory per state; a second call goes on where the first
    stopped.  Returns the rows of the table.
    """
    frames, x_i, label = _path(structure, values,
                               {'bond': bond, 'angle': angle, 'dihedral': dihedral})
    if vacuum is not None:
        frames = coordinates.in_one_cell(frames, vacuum)
    for frame in frames:
        check_atoms(frame, arguments)
    requests = [state if isinstance(state, DOMOM) else DOMOM(state)
                for state in ([states] if isinstance(states, str | DOMOM)
                              else states)]
    if len({request.sic for request in requests}) != 1:
        raise InputError('A scan needs at least one state, and the same sic '
                         'in all. Run one scan for each value.')
    requests = [DOMOM(sic=requests[0].sic), *(r for r in requests if r._excited)]
    run = _Scan(frames, x_i, label, requests, Path(output),
                {'mode': 'lcao', 'txt': None, **arguments})
    for point in range(len(frames)):
        for index in range(len(requests)):
            if len(run.rows) == point * len(requests) + index:
                row = run.compute(point, index)
                if progress and run.comm.rank == 0:
                    energy = ('' if row['energy'] is None
                              else f'{row["energy"]:.4f} eV, ')
                    print(f'point {point + 1}/{len(frames)}, {row["state"]}: '
                          f'{energy}{row["status"]}', file=sys.stderr, flush=True)
    run.on_first_rank(run.export)
    run.on_first_rank(run.plot)
    return [{name: row[name] for name in COLUMNS[:-1]} for row in run.rows]


def _path(structure: Atoms | Sequence[Atoms], values: Sequence[float] | None,
          coordinate: dict[str, Sequence[int] | None]
          ) -> tuple[list[Atoms], list[float], str]:
    chosen = {kind: a for kind, a in coordinate.items() if a is not None}
    if isinstance(structure, Atoms):
        if len(chosen) != 1 or values is None:
            raise InputError('To scan one structure, give one of bond, angle '
                             'and dihedral, and its values.')
        (kind, indices), = chosen.items()
        names = '-'.join(f'{structure.symbols[a]}{a}' for a in indices
                         if 0 <= a < len(structure))
        return (coordinates.along(structure, kind, indices, values),
                [float(value) for value in values],
                f'{kind.capitalize()} {names} ({coordinates.KINDS[kind][1]})')
    frames = [frame.copy() for frame in structure]
    if chosen or not frames or (values is not None and len(values) != len(frames)):
        raise InputError('A list of structures must not be empty, and takes no '
                         'bond, angle or dihedral, and one value per frame.')
    for i, frame in enumerate(frames):
        if list(frame.symbols) != list(frames[0].symbols):
            raise InputError(f'Frame {i} is {frame.symbols}, but frame 0 is '
                             f'{frames[0].symbols}. All need the same atoms.')
    if values is None:
        return frames, list(map(float, range(len(frames)))), 'Frame (number)'
    return frames, list(map(float, values)), 'Coordinate (as given)'


def as_text(text: str) -> str:
    """Keep a spreadsheet from taking a cell for a formula."""
    return "'" + text if text.lstrip()[:1] in ('=', '+', '-', '@') else text


class _Scan:
    def __init__(self, frames: list[Atoms], x_i: list[float], label: str,
                 requests: list[DOMOM], folder: Path, arguments: dict[str, Any]):
        self.frames, self.x_i, self.label = frames, x_i, label
        self.requests, self.folder = requests, folder
        self.names = [request._label() for request in requests]
        self.names = [name if self.names.count(name) == 1 else f'{name} #{i}'
                      for i, name in enumerate(self.names)]
        self.ground: Calculator = GPAW(eigensolver=requests[0], **arguments)
        self.comm = self.ground.comm
        settings = self.ground.todict()
        settings.pop('maxiter', None)  # may be raised for the rest of a scan
        self.fingerprint = hashlib.sha256(json.dumps(
            [[f.numbers, f.positions.round(8) + 0, f.cell.round(8) + 0, f.pbc,
              f.get_initial_magnetic_moments()] for f in frames]
            + [[request._arguments() for request in requests], settings],
            default=np.ndarray.tolist, sort_keys=True).encode()).hexdigest()
        self.rows: list[Row] = []
        self.saved: dict[str, str] = {}  # each state's last good point
        self.calcs: dict[int, Calculator] = {0: self.ground}
        self.on_first_rank(lambda: folder.mkdir(parents=True, exist_ok=True))
        self._resume(arguments)

    def on_first_rank(self, action: Any) -> None:
        with broadcast_exception(self.comm):
            if self.comm.rank == 0:
                action()

    def _resume(self, arguments: dict[str, Any]) -> None:
        path = self.folder / 'scan.json'
        if not path.exists():
            return
        try:
            stored = json.loads(path.read_text())
            version, same = stored['format'], (stored.get('fingerprint')
                                               == self.fingerprint)
        except (ValueError, KeyError, TypeError):
            raise InputError(f'{path} is damaged. Remove the folder, or choose '
                             'another output.') from None
        if version > FORMAT:
            raise InputError(f'{path} has the newer format {version}. Upgrade '
                             'gpaw-domom.')
        if not same:
            raise InputError(f'{self.folder} holds a scan with other geometries, '
                             'states or settings. Choose another output.')
        self.rows, self.saved = stored['rows'], stored['saved']
        if len(self.rows) < len(self.frames) * len(self.requests):
            for index, name in self.saved.items():
                self.calcs[int(index)] = GPAW(
                    self.folder / name, txt=self.ground.log.fd,
                    communicator=self.comm, parallel=arguments.get('parallel'),
                    maxiter=arguments.get('maxiter'))

    def _reach(self, point: int, index: int) -> tuple[Calculator, bool]:
        """The state at this point, and whether it has kept its character."""
        frame, ground = self.frames[point], self.calcs[0]
        if index not in self.calcs:  # the state is named here
            ground = ground._moved(frame, ground)
            calc = ground.excite(**self.requests[index]._arguments())
            return calc, calc.state.character > KEPT
        last = self.calcs[index]
        start = last._atoms
        try:
            calc = last._moved(frame, ground)
            if calc.state.character > KEPT:
                return calc, True
        except KohnShamConvergenceError:
            if start is None:
                raise
        kept = True
        for share in np.linspace(1, 0, _SUBSTEPS + 1)[1:]:
            between = frame.copy()
            between.positions += share * (start.positions - frame.positions)
            last = last._moved(between, ground)
            kept &= last.state.character > KEPT
        return last, kept

    def compute(self, point: int, index: int) -> Row:
        row: Row = dict.fromkeys([*COLUMNS[:-1], 'forces'])
        row.update(point=point, coordinate=self.x_i[point],
                   state=self.names[index], status='failed')
        old = self.saved.get(str(index))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter('ignore' if index else 'default',
                                      StateWarning)
                calc, kept = self._reach(point, index)
        except KohnShamConvergenceError as error:
            self.ground.log(f'Point {point} failed: {error}')
        else:
            state = calc.state
            ground = self.rows[-index]['energy'] if index else state.energy
            row.update(status='ok' if kept else 'character lost',
                       energy=state.energy, overlap=state.overlap,
                       evaluations=state.evaluations,
                       forces=calc.get_forces().tolist(),
                       excitation_energy=None if ground is None
                       else state.energy - ground)
            if kept or old is None:
                self.calcs[index] = calc
                self.saved[str(index)] = f'state{index}-point{point}.gpw'
                calc.write(self.folder / self.saved[str(index)])
        self.rows.append(row)
        self.on_first_rank(lambda: self._save(old))
        return row

    def _save(self, old: str | None) -> None:
        with replacing(self.folder / 'scan.json') as draft:
            draft.write_text(json.dumps(
                {'format': FORMAT, 'fingerprint': self.fingerprint,
                 'saved': self.saved, 'rows': self.rows}))
        if old is not None and old not in self.saved.values():
            (self.folder / old).unlink(missing_ok=True)
        self.export()

    def export(self) -> None:
        def cell(value: Any) -> Any:
            if isinstance(value, str):
                return as_text(value)
            return round(value, 6) + 0 if isinstance(value, float) else value

        with replacing(self.folder / 'scan.csv') as draft, draft.open(
                'w', newline='', encoding='utf-8') as file:
            writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
            writer.writerow(COLUMNS)
            writer.writerows([cell(row[name]) for name in COLUMNS[:-1]] + [FORMAT]
                             for row in self.rows)
        for index in range(min(len(self.requests), len(self.rows))):
            with replacing(self.folder / f'state{index}.traj') as draft, Trajectory(
                    draft, 'w', comm=serial_comm) as trajectory:
                for row in self.rows[index::len(self.requests)]:
                    trajectory.write(self._image(row))

    def _image(self, row: Row) -> Atoms:
        atoms = self.frames[row['point']].copy()
        atoms.info = {'format': FORMAT, **{
            name: row[name] for name in COLUMNS[:-1]
            if name != 'energy' and row[name] is not None}}
        if row['energy'] is not None:
            atoms.calc = SinglePointCalculator(atoms, energy=row['energy'],
                                               forces=row['forces'])
        return atoms

    def plot(self) -> None:
        from gpaw_domom.plots import plot_curves
        plot_curves(self.rows, self.label, self.folder / 'scan.png')
