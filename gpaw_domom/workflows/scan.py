"""Potential energy curves of several states, saved point by point."""
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms

from gpaw_domom.calculator import (
    DOMOM,
    GPAW,
    Calculator,
    KohnShamConvergenceError,
    Request,
    check_atoms,
    has_character,
    moved,
)
from gpaw_domom.errors import InputError, StateWarning
from gpaw_domom.workflows import coordinates
from gpaw_domom.workflows.curves import COLUMNS, FORMAT, Row, export
from gpaw_domom.workflows.store import Store, fingerprint

_SUBSTEPS = 4  # into which a step is cut where a state does not survive it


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
    frames, x_i, label = coordinates.path(
        structure, values, {'bond': bond, 'angle': angle, 'dihedral': dihedral})
    if vacuum is not None:
        frames = coordinates.in_one_cell(frames, vacuum)
    for frame in frames:
        check_atoms(frame, arguments)
    requests = [Request.of(state if isinstance(state, DOMOM) else DOMOM(state))
                for state in ([states] if isinstance(states, str | DOMOM)
                              else states)]
    if len({request.sic for request in requests}) != 1:
        raise InputError('A scan needs at least one state, and the same sic '
                         'in all. Run one scan for each value.')
    requests = [Request.checked(sic=requests[0].sic),
                *(r for r in requests if r.excited)]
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
    run.store.write(run.export)
    run.store.write(run.plot)
    return [{name: row[name] for name in COLUMNS} for row in run.rows]


class _Scan:
    def __init__(self, frames: list[Atoms], x_i: list[float], label: str,
                 requests: list[Request], folder: Path, arguments: dict[str, Any]):
        self.frames, self.x_i, self.label = frames, x_i, label
        self.requests, self.folder = requests, folder
        self.names = [request.label() for request in requests]
        self.names = [name if self.names.count(name) == 1 else f'{name} #{i}'
                      for i, name in enumerate(self.names)]
        self.ground: Calculator = GPAW(eigensolver=DOMOM(**requests[0].arguments()),
                                       **arguments)
        self.comm = self.ground.comm
        settings = self.ground.todict()
        settings.pop('maxiter', None)  # may be raised for the rest of a scan
        self.store = Store(folder, 'scan', FORMAT, fingerprint(
            [[f.numbers, f.positions.round(8) + 0, f.cell.round(8) + 0, f.pbc,
              f.get_initial_magnetic_moments()] for f in frames]
            + [[request.arguments() for request in requests], settings]), self.comm)
        self.rows: list[Row] = []
        self.saved: dict[str, str] = {}  # each state's last good point
        self.calcs: dict[int, Calculator] = {0: self.ground}
        self._resume(arguments)

    def _resume(self, arguments: dict[str, Any]) -> None:
        stored = self.store.load()
        if stored is None:
            return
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
            ground = moved(ground, frame, ground)
            calc = ground.excite(**self.requests[index].arguments())
            return calc, has_character(calc)
        last = self.calcs[index]
        try:
            calc = moved(last, frame, ground)
            if has_character(calc):
                return calc, True
        except KohnShamConvergenceError:
            if not last.has_results:
                raise
        kept, start_av = True, last.atoms.positions
        for share in np.linspace(1, 0, _SUBSTEPS + 1)[1:]:
            between = frame.copy()
            between.positions += share * (start_av - frame.positions)
            last = moved(last, between, ground)
            kept &= has_character(last)
        return last, kept

    def compute(self, point: int, index: int) -> Row:
        row: Row = dict.fromkeys([*COLUMNS, 'forces'])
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
        self.store.save(saved=self.saved, rows=self.rows)
        if old is not None and old not in self.saved.values():
            self.store.write(lambda: (self.folder / old).unlink(missing_ok=True))
        self.store.write(self.export)
        return row

    def export(self) -> None:
        export(self.folder, self.rows, self.frames, len(self.requests))

    def plot(self) -> None:
        from gpaw_domom.io.plots import plot_curves
        plot_curves(self.rows, self.label, self.folder / 'scan.png')
