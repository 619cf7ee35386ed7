"""Potential energy curves of several states, saved point by point."""
import json
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms

from gpaw_domom.calculator import (
    BELOW,
    DOMOM,
    GPAW,
    Calculator,
    KohnShamConvergenceError,
    Request,
    check_atoms,
    has_character,
    moved,
    multiplicity,
)
from gpaw_domom.errors import BoxWarning, InputError, StateWarning
from gpaw_domom.workflows import coordinates
from gpaw_domom.workflows.curves import COLUMNS, FORMAT, Row, export
from gpaw_domom.workflows.progress import Reporter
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
    kinds = {(request.sic, request.broken_symmetry) for request in requests}
    if len({sic for sic, _ in kinds}) != 1:
        raise InputError('A scan needs at least one state, and the same sic '
                         'in all. Run one scan for each value.')
    sic, broken = max(kinds)  # there is one ground state
    requests = [Request.checked(sic=sic, broken_symmetry=broken),
                *(replace(r, broken_symmetry=broken) for r in requests if r.excited)]
    run = _Scan(frames, x_i, label, requests, Path(output),
                {'mode': 'lcao', 'txt': None, **arguments})
    reporter = Reporter(progress)
    first, total = len(run.rows), len(frames) * len(requests)
    if first:
        reporter.say(f'Resuming the scan in {output}: {first} of {total} rows are '
                     'done.')
    for count in range(first, total):
        point, index = divmod(count, len(requests))
        row = run.compute(point, index)
        energy = '' if row['energy'] is None else f'{row["energy"]:.4f} eV, '
        reporter.step(f'point {point + 1}/{len(frames)}, {row["state"]}: {energy}'
                      f'{row["status"]}', count + 1 - first, total - count - 1)
    run.store.write(run.export)
    run.store.write(run.plot)
    return [{name: row[name] for name in COLUMNS} for row in run.rows]


def ground_multiplicity(output: str | Path) -> float | None:
    """At the last good point of the scan in this folder, if there is one."""
    name = json.loads(Path(output, 'scan.json').read_text())['saved'].get('0')
    return None if name is None else multiplicity(GPAW(Path(output, name)))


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
        given = [*([f.numbers, f.positions.round(8) + 0, f.cell.round(8) + 0, f.pbc,
                    f.get_initial_magnetic_moments()] for f in frames),
                 [request.arguments() for request in requests]]
        self.store = Store(folder, 'scan', FORMAT, fingerprint([*given, settings]),
                           self.comm)
        settings.pop('occupations', None)  # in format 1, --magmom did not set them
        self.earlier = fingerprint([*given, settings])
        self.rows: list[Row] = []
        self.saved: dict[str, str] = {}  # each state's last good point
        self.calcs: dict[int, Calculator] = {0: self.ground}
        self._resume(arguments)

    def _resume(self, arguments: dict[str, Any]) -> None:
        stored = self.store.load(self.earlier)
        if stored is None:
            return
        self.rows = [{'s2': None, **row} for row in stored['rows']]
        self.saved = stored['saved']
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

    @contextmanager
    def _warnings_of(self, point: int) -> Iterator[None]:
        """Give them the point's name.  None stops the scan, and a lost character
        is in the table."""
        caught: list[warnings.WarningMessage] = []
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter('always', StateWarning)
                warnings.simplefilter('always', BoxWarning)
                yield
        finally:
            place = f'Point {point + 1}, at {self.x_i[point]:g}: '
            with warnings.catch_warnings():
                warnings.simplefilter('always', StateWarning)
                for text, old in {str(w.message): w.message for w in caught}.items():
                    if isinstance(old, Warning) and 'lost its character' not in text:
                        old.args = (place + text,)
                        warnings.warn(old, stacklevel=2)

    def compute(self, point: int, index: int) -> Row:
        row: Row = dict.fromkeys([*COLUMNS, 'forces'])
        row.update(point=point, coordinate=self.x_i[point],
                   state=self.names[index], status='failed')
        old, followed = self.saved.get(str(index)), index in self.calcs
        try:
            with self._warnings_of(point):
                calc, kept = self._reach(point, index)
        except KohnShamConvergenceError as error:
            self.ground.log(f'Point {point} failed: {error}')
        else:
            state = calc.state
            ground = self.rows[-index]['energy'] if index else state.energy
            if followed and ground is not None and state.energy - ground < BELOW:
                with self._warnings_of(point):
                    warnings.warn(f'The state {self.names[index]} lies '
                                  f'{ground - state.energy:.3f} eV below the ground '
                                  'state.',
                                  StateWarning, stacklevel=2)
            row.update(status='ok' if kept else 'character lost',
                       energy=state.energy, overlap=state.overlap,
                       evaluations=state.evaluations, s2=state.s2,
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
