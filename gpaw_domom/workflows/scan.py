"""Potential energy curves of several states, saved point by point."""
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby, product
from operator import itemgetter
from pathlib import Path

import numpy as np
from ase import Atoms

from gpaw_domom.adapter.checks import check_atoms
from gpaw_domom.adapter.host import KohnShamConvergenceError
from gpaw_domom.adapter.parameters import Arguments
from gpaw_domom.calculator.calculator import Calculator
from gpaw_domom.calculator.steps import (
    has_character,
    lacks_diffuse,
    moved,
    multiplicity,
)
from gpaw_domom.errors import (
    BelowGroundWarning,
    InputError,
    LostCharacterWarning,
    Notice,
    StateWarning,
    held_back,
)
from gpaw_domom.geometries import coordinates
from gpaw_domom.plots import draw
from gpaw_domom.procedures.curves import FORMAT, Row, columns, export
from gpaw_domom.procedures.job import Job, Structure, using_threads
from gpaw_domom.procedures.names import Names, named_states, requests_of
from gpaw_domom.procedures.plan import Plan, StoredScan
from gpaw_domom.reports import Table, reported
from gpaw_domom.running.progress import Reporter
from gpaw_domom.running.store import Store
from gpaw_domom.states.diagnostics import BELOW
from gpaw_domom.states.request import Request

_SUBSTEPS = 4  # into which a step is cut where a state does not survive it


def scan(structure: Structure | Sequence[Atoms], states: Names, *,
         bond: Sequence[int] | None = None, angle: Sequence[int] | None = None,
         dihedral: Sequence[int] | None = None,
         values: Sequence[float] | None = None, vacuum: float | None = None,
         output: str | Path = 'scan', progress: bool = True,
         threads: int | None = None, **arguments: object) -> list[Row]:
    """Follow the ground state and these states along a path.

    The path is a list of structures, or one structure with a bond, angle or
    dihedral (by atom indices) and its values.  States are named at the
    first point.  With vacuum, all points get one cell that has so much.
    Other arguments are GPAW's.  The output folder gets scan.csv, scan.png
    and a trajectory per state; a second call goes on where the first
    stopped, and may add states, or points at the end.  Returns the rows of the table.
    """
    coordinate = {'bond': bond, 'angle': angle, 'dihedral': dihedral}
    is_path = not isinstance(structure, Atoms) and not any(
        indices is not None for indices in coordinate.values())
    excited = [one for one in requests_of(named_states(states, arguments))
               if one.excited]
    with using_threads(threads):
        job = Job(structure, {'vacuum': vacuum, **arguments}, output, progress,
                  all_frames=is_path or not isinstance(structure, Atoms | str | Path),
                  as_given=True)
        if job.as_given and not job.has_named_basis:
            del job.arguments['basis']  # as with the functional, GPAW's default holds
            job.basis_names = dict.fromkeys(job.basis_names, 'minimal')
        if is_path and len(job.frames) == 1 and not job.as_given:
            raise InputError(f'{job.name} has one frame. Give a trajectory, or a bond, '
                             'an angle or a dihedral with its values.')
        frames, x_i, label = coordinates.path(
            job.frames if is_path or len(job.frames) > 1 else job.atoms, values,
            coordinate)
        if job.atoms.constraints and not is_path:
            warnings.warn('A scan moves its atoms rigidly, and ignores their '
                          'constraints.', stacklevel=2)
        if job.vacuum is not None:
            frames = coordinates.in_one_cell(frames, job.vacuum)
        for frame in frames:
            check_atoms(frame, job.arguments)
        run = _Scan(frames, x_i, label,
                    [Request.checked(**job.ground_options), *excited],
                    Path(output), job.vacuum is not None, job.arguments)
        run.complete(job.reporter)
    ground, *others = run.last_states()
    with held_back() as caught:  # the scan has given those of each ground state
        lacking = [{'name': name, 'lacks_diffuse': calc and lacks_diffuse(calc, ground)}
                   for name, calc in zip(run.names[1:], others, strict=True)]
        caught.clear()
    job.check_diffuse(lacking)
    rows = list(map(columns, run.table()))
    return reported(rows, job.report(ground and multiplicity(ground), [], [
        _table(rows), f'The table, the plot and the trajectories are in {output}.'], {},
        'in equilibrium'))


def _table(rows: list[Row]) -> Table:
    def number(value: float | None, digits: int = 4) -> str:
        return '' if value is None else f'{value:z.{digits}f}'

    return Table(
        ['coordinate', 'state', 'energy/eV', 'excitation/eV', '<S^2>', 'status'],
        [[f'{row["coordinate"]:g}', row['state'], number(row['energy']),
          number(row['excitation_energy']), number(row['s2'], 2), row['status']]
         for row in rows], left=(1, 5))


class _Scan:
    """One call of ``scan``: its rows, and each state's calculator."""

    def __init__(self, frames: list[Atoms], x_i: list[float], label: str,
                 requests: list[Request], folder: Path, boxed: bool,
                 arguments: Arguments):
        self.x_i, self.label, self.folder = x_i, label, folder
        self.store: Store[StoredScan] = Store(folder, 'scan', FORMAT, arguments)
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

    def complete(self, reporter: Reporter) -> None:
        tasks = self.missing()
        if self.rows:
            reporter.say(f'Resuming the scan in {self.folder}: {len(self.rows)} of '
                         f'{len(self.rows) + len(tasks)} rows are done.')
        for count, (point, index) in enumerate(tasks, 1):
            row = self.compute(point, index)
            energy = '' if row['energy'] is None else f'{row["energy"]:.4f} eV, '
            reporter.step(f'point {point + 1}/{len(self.frames)}, {row["state"]}: '
                          f'{energy}{row["status"]}', count, len(tasks) - count)
        self.store.write(self.export)
        draw(self.store.comm.rank, 'figures.plot_curves', self.folder / 'scan.png',
             self.table(), self.label)

    def last_states(self) -> Iterator[Calculator | None]:
        """Each at its last good point, if it has one."""
        for index in range(len(self.requests)):
            calc, name = self.calcs.get(index), self.saved.get(str(index))
            if name and not (calc and calc.has_results):
                calc = self.store.reopen(name)
            yield calc if name else None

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
        with warnings.catch_warnings():
            warnings.simplefilter('always', StateWarning)
            with held_back() as caught:
                warnings.simplefilter('ignore', LostCharacterWarning)
                try:
                    yield
                finally:
                    for one in caught:
                        if isinstance(one.message, Notice):
                            one.message.prefix(
                                f'Point {point + 1}, at {self.x_i[point]:g}: ')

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
