"""Potential energy curves of several states, saved point by point."""
import json
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import groupby, product
from operator import itemgetter
from pathlib import Path

import numpy as np
from ase import Atoms

from gpaw_domom.calculator import (
    BELOW,
    DOMOM,
    GPAW,
    Arguments,
    Calculator,
    KohnShamConvergenceError,
    Request,
    check_atoms,
    has_character,
    moved,
)
from gpaw_domom.errors import (
    BelowGroundWarning,
    BoxWarning,
    InputError,
    LostCharacterWarning,
    Notice,
    StateWarning,
)
from gpaw_domom.readers.charges import with_charge
from gpaw_domom.workflows import coordinates
from gpaw_domom.workflows.curves import FORMAT, Row, columns, export
from gpaw_domom.workflows.plan import Plan, StoredScan
from gpaw_domom.workflows.progress import Reporter
from gpaw_domom.workflows.store import Store

_SUBSTEPS = 4  # into which a step is cut where a state does not survive it


def scan(structure: Atoms | Sequence[Atoms], states: Sequence[str | DOMOM], *,
         bond: Sequence[int] | None = None, angle: Sequence[int] | None = None,
         dihedral: Sequence[int] | None = None,
         values: Sequence[float] | None = None, vacuum: float | None = None,
         output: str | Path = 'scan', progress: bool = True,
         **arguments: object) -> list[Row]:
    """Follow the ground state and these states along a path.

    The path is a list of structures, or one structure with a bond, angle or
    dihedral (by atom indices) and its values.  States are named at the
    first point.  With vacuum, all points get one cell that has so much.
    Other arguments are GPAW's.  The output folder gets scan.csv, scan.png
    and a trajectory per state; a second call goes on where the first
    stopped, and may add states, or points at the end.  Returns the rows of the table.
    """
    frames, x_i, label = coordinates.path(
        structure, values, {'bond': bond, 'angle': angle, 'dihedral': dihedral})
    if isinstance(structure, Atoms) and structure.constraints:
        warnings.warn('A scan moves its atoms rigidly, and ignores their constraints.',
                      stacklevel=2)
    if vacuum is not None:
        frames = coordinates.in_one_cell(frames, vacuum)
    for frame in frames:
        check_atoms(frame, arguments)
    requests = [Request.of(state if isinstance(state, DOMOM) else DOMOM(state))
                for state in ([states] if isinstance(states, str | DOMOM)
                              else states)]
    ground_options = {(request.sic, request.broken_symmetry) for request in requests}
    if len({sic for sic, _ in ground_options}) != 1:
        raise InputError('A scan needs at least one state, and the same sic '
                         'in all. Run one scan for each value.')
    sic, broken = max(ground_options)  # there is one ground state
    requests = [Request.checked(sic=sic, broken_symmetry=broken),
                *(replace(r, broken_symmetry=broken) for r in requests if r.excited)]
    run = _Scan(frames, x_i, label, requests, Path(output), vacuum is not None,
                {'mode': 'lcao', 'txt': None, **with_charge(arguments, frames[0])})
    reporter, tasks = Reporter(progress), run.missing()
    if run.rows:
        reporter.say(f'Resuming the scan in {output}: {len(run.rows)} of '
                     f'{len(run.rows) + len(tasks)} rows are done.')
    for count, (point, index) in enumerate(tasks, 1):
        row = run.compute(point, index)
        energy = '' if row['energy'] is None else f'{row["energy"]:.4f} eV, '
        reporter.step(f'point {point + 1}/{len(frames)}, {row["state"]}: {energy}'
                      f'{row["status"]}', count, len(tasks) - count)
    run.store.write(run.export)
    run.store.write(run.plot)
    return list(map(columns, run.table()))


def last_states(output: str | Path) -> Iterator[Calculator | None]:
    """Each state of the scan in this folder at its last good point, if it has one."""
    stored = json.loads(Path(output, 'scan.json').read_text())
    for index in range(sum(row['point'] == 0 for row in stored['rows'])):
        name = stored['saved'].get(str(index))
        yield name and GPAW(Path(output, name))


class _Scan:
    """One call of ``scan``: its rows, and each state's calculator."""

    def __init__(self, frames: list[Atoms], x_i: list[float], label: str,
                 requests: list[Request], folder: Path, boxed: bool,
                 arguments: Arguments):
        self.x_i, self.label, self.folder = x_i, label, folder
        self.store: Store[StoredScan] = Store(folder, 'scan', FORMAT, dict(
            eigensolver=DOMOM(**requests[0].arguments()), **arguments))
        self.ground, stored = self.store.calculator, self.store.stored
        self.plan = Plan(frames, requests, self.store.settings)
        if stored is not None:
            self.plan = self.plan.continuing(stored, folder, boxed)
        self.store.begin(self.plan.frames, self.plan.states,
                         stored['fingerprint'] if stored else None)
        self.frames, self.requests, self.names = (
            self.plan.frames, self.plan.requests, self.plan.names())
        self.rows: dict[tuple[int, int], Row] = {
            (row['point'], index): {**row, 's2': row.get('s2'),
                                    'state': self.names[index]}
            for _, rows
            in groupby(stored['rows'] if stored else [], itemgetter('point'))
            for index, row in enumerate(rows)}
        self.saved = stored['saved'] if stored else {}  # each state's last good point
        self.calcs: dict[int, Calculator] = {0: self.ground}
        for index in {index for _, index in self.missing()} & set(map(int, self.saved)):
            self.calcs[index] = self.store.reopen(self.saved[str(index)])

    def missing(self) -> list[tuple[int, int]]:
        """Each by its point, and the index of its state."""
        return [key
                for key in product(range(len(self.frames)), range(len(self.requests)))
                if key not in self.rows]

    def table(self) -> list[Row]:
        return [self.rows[key] for key in sorted(self.rows)]

    def _reach(self, point: int, index: int) -> tuple[Calculator, bool]:
        """The state at this point, and whether it has kept its character."""
        frame, ground = self.frames[point], self.calcs[0]
        if index not in self.calcs:  # the state is named here
            if (point + 1, 0) in self.rows:  # it is added to a scan that has gone on
                ground = self.ground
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
                for old in {str(w.message): w.message for w in caught}.values():
                    if isinstance(old, Notice):
                        old.prefix(place)
                    if not isinstance(old, LostCharacterWarning):
                        warnings.warn(old, stacklevel=2)

    def compute(self, point: int, index: int) -> Row:
        row = Row(point=point, coordinate=self.x_i[point], state=self.names[index],
                  status='failed', energy=None, excitation_energy=None, overlap=None,
                  evaluations=None, s2=None, forces=None)
        old, followed = self.saved.get(str(index)), index in self.calcs
        try:
            with self._warnings_of(point):
                calc, kept = self._reach(point, index)
        except KohnShamConvergenceError as error:
            self.ground.log(f'Point {point} failed: {error}')
        else:
            state = calc.state
            ground = self.rows[point, 0]['energy'] if index else state.energy
            if followed and ground is not None and state.energy - ground < BELOW:
                with self._warnings_of(point):
                    warnings.warn(BelowGroundWarning(
                        f'The state {self.names[index]} lies '
                        f'{ground - state.energy:.3f} eV below the ground state.',
                        state=self.names[index],
                        excitation_energy=state.energy - ground), stacklevel=2)
            if not index:
                row['multiplicity'] = calc.solution.ground.multiplicity
            row.update({'status': 'ok' if kept else 'character lost',
                        'energy': state.energy, 'overlap': state.overlap,
                        'evaluations': state.evaluations, 's2': state.s2,
                        'forces': calc.get_forces().tolist(), 'excitation_energy':
                        None if ground is None else state.energy - ground})
            if kept or old is None:
                self.calcs[index] = calc
                self.saved[str(index)] = f'state{index}-point{point}.gpw'
                calc.write(self.folder / self.saved[str(index)])
        self.rows[point, index] = row
        self.store.save(saved=self.saved, rows=self.table(), **self.plan.stored())
        if old is not None and old not in self.saved.values():
            self.store.write(lambda: (self.folder / old).unlink(missing_ok=True))
        self.store.write(self.export)
        return row

    def export(self) -> None:
        export(self.folder, self.table(), self.frames, self.names,
               float(self.plan.settings.get('charge', 0.0)))

    def plot(self) -> None:
        from gpaw_domom.plots.figures import plot_curves
        plot_curves(self.table(), self.label, self.folder / 'scan.png')
