"""One state's energy and forces at any positions, each saved as it is computed.

A workflow that is run again asks for the same positions, and gets them from the store.
So it needs no memory of its own to resume.
"""
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from ase import Atoms
from ase.calculators.singlepoint import SinglePointCalculator
from ase.io import Trajectory

from gpaw_domom.adapter.host import serial_comm
from gpaw_domom.arrays import Array
from gpaw_domom.calculator.calculator import Calculator
from gpaw_domom.calculator.steps import has_character, mirror_normal, moved
from gpaw_domom.errors import Advice, Part
from gpaw_domom.files import replacing
from gpaw_domom.geometries.boxes import FittedBox
from gpaw_domom.geometries.surface import Sample, Surface
from gpaw_domom.procedures.samples import SampleFolder
from gpaw_domom.readers.charges import stamp
from gpaw_domom.running.processes import farm_for
from gpaw_domom.running.progress import Reporter
from gpaw_domom.states.convergence import ConvergenceError
from gpaw_domom.states.diagnostics import BELOW
from gpaw_domom.version import VERSION

FORMAT = 1  # of the trajectories, and of the results
_SAME = 1e-6  # Å
_SUBSTEPS = 4  # into which a step is cut where the state does not survive it
_TURNED, _SMOOTH = 0.65, 0.01  # a shell turns by 45° at most; and eV
_MEETS = 0.1  # eV above the ground state; nearer, the two mix


class Stopped(ConvergenceError):
    """A relaxation cannot go on."""


class StateSurface(Surface):
    """The potential energy surface of one state, and the path taken on it."""

    passes_ground = False  # may the path go on where it meets the ground state?

    def __init__(self, name: str, atoms: Atoms, start: Callable[[Atoms], Calculator],
                 folder: SampleFolder, reporter: Reporter,
                 box: FittedBox | None = None):
        """The function gives the state at its first positions.  With a box of its own,
        which is for a ground state, its orbitals are not saved."""
        super().__init__(atoms)
        self.name, self.folder, self.reporter = name, folder, reporter
        self.store, self.samples = folder.store, folder.samples.setdefault(name, [])
        self._start, self._box = start, box
        self._calc: Calculator | None = None
        self._saved_av = np.empty(0)  # the positions that we last saved it at
        self.file = self.store.folder / f'{name}.gpw'
        #: Of the relaxation, without the probes.
        self.path: list[Sample] = [
            sample for position_av in folder.earlier_paths.get(name, [])
            if (sample := self.known(np.array(position_av))) is not None]

    def say(self, text: str) -> None:
        self.reporter.say(f'{self.name} {text}')

    def known(self, position_av: Array) -> Sample | None:
        return next((sample for sample in self.samples
                     if abs(position_av - sample['positions']).max() < _SAME), None)

    def _at(self, position_av: Array) -> Calculator:
        """The state there, from where it was last."""
        if self._calc is None:
            is_saved = self.samples and self._box is None
            self._calc = (self.store.reopen(self.file.name) if is_saved
                          else self._start(self._plain(position_av)))
        return self._followed(self._calc, position_av)

    def calculator(self, position_av: Array) -> Calculator:
        """The state goes there, and is saved."""
        self._calc = self._at(position_av)
        if self._box is None and not np.array_equal(position_av, self._saved_av):
            self._calc.write(self.file)
            self._saved_av = position_av.copy()
        return self._calc

    def return_to(self, calc: Calculator) -> None:
        """Go on from the state as it was before a step that is taken back."""
        self._calc = calc
        self.calculator(calc.atoms.positions)

    def _followed(self, calc: Calculator, position_av: Array) -> Calculator:
        target = self._plain(position_av)
        # A new box moves all atoms, and a ground state needs no short steps.
        start_av = calc.atoms.positions
        if abs(target.positions - start_av).max() < _SAME:
            return calc
        for steps in (1,) if self._box else (1, _SUBSTEPS):
            last = calc
            try:
                for share in np.linspace(0, 1, steps + 1)[1:]:
                    atoms = target.copy()
                    atoms.positions = start_av + share * (target.positions - start_av)
                    before, last = last, moved(last, atoms, last)
                    if not (has_character(last) or _has_only_turned(before, last)):
                        raise Stopped('It has lost its character.')
                return last
            except ConvergenceError as error:
                problem = error
        raise self.stopped('cannot be followed further. ', *problem.parts)

    def _plain(self, position_av: Array) -> Atoms:
        """As the calculator gets them."""
        atoms = self.placed(position_av)
        atoms.constraints = []
        return atoms if self._box is None else self._box.around(atoms)

    def stopped(self, *why: Part) -> Stopped:
        return Stopped(f'The state {self.name} ', *why, ' Its path so far is in '
                       f'{self.file.with_suffix(".traj")}.')

    def _sample(self, calc: Calculator, position_av: Array) -> Sample:
        return {'positions': position_av.tolist(), 'energy': calc.state.energy,
                'forces': calc.get_forces().tolist(), 'gap': None}

    def keep(self, sample: Sample) -> None:
        self.samples.append(sample)
        self.folder.save()

    def step(self, position_av: Array) -> Sample:
        sample = self.known(position_av)
        if sample is None or sample['gap'] is None:
            calc = self.calculator(position_av)
            normal_v = mirror_normal(calc)
            new = self._sample(calc, position_av)
            new.update({'normal': None if normal_v is None else normal_v.tolist(),
                        'gap': calc.state.excitation_energy,
                        'excited': calc.solution.request.excited})
            self.folder.electrons = calc.solution.charge_and_multiplicity
            self.samples[:] = [other for other in self.samples if other is not sample]
            self.keep(sample := new)
            force = np.linalg.norm(self.free_forces(sample), axis=1).max()
            self.reporter.step(f'{self.name}, step {len(self.path)}: '
                               f'{sample["energy"]:.4f} eV, largest force {force:.4f} '
                               'eV/Å', 0, None)
        if not self.path or self.path[-1] is not sample:
            self.path.append(sample)
        self.store.write(partial(self._export, *self.electrons()))
        gap = sample['gap'] or 0.0
        if sample['excited'] and len(self.path) == 1 and gap < BELOW:
            raise self.stopped(f'starts {-gap:.2f} eV below the ground state, which is '
                               'therefore not the lowest. ', Advice.BREAK_SYMMETRY, '.')
        if sample['excited'] and gap < _MEETS and not self.passes_ground:
            raise self.stopped(f'meets the ground state: the gap is {gap:.2f} eV. It '
                               'probably decays there, and does not emit. ',
                               Advice.CROSSING, '.')
        return sample

    def electrons(self) -> tuple[float, float | None]:
        """The charge and the multiplicity of the ground state."""
        if self.folder.electrons is None:  # as in the folders before format 3
            calc = self._calc or self.store.reopen(self.file.name)
            self.folder.electrons = calc.solution.charge_and_multiplicity
        return self.folder.electrons

    def _export(self, charge: float, multiplicity: float | None) -> None:
        with replacing(self.file.with_suffix('.traj')) as draft, Trajectory(
                draft, 'w', comm=serial_comm) as trajectory:
            for sample in self.path:
                atoms = self.placed(sample['positions'])
                atoms.info = {'format': FORMAT, 'version': VERSION,
                              'excitation_energy': sample['gap']}
                stamp(atoms, charge, multiplicity)
                atoms.calc = SinglePointCalculator(atoms, energy=sample['energy'],
                                                   forces=sample['forces'])
                trajectory.write(atoms)

    def point(self, position_av: Array) -> Sample:
        """A step that needs no ground state, and is no part of the path."""
        if (sample := self.known(position_av)) is None:
            self.keep(sample := self._sample(self.calculator(position_av), position_av))
        return sample

    def probe(self, position_av: Array) -> Array:
        """The free forces near the last point, where the state stays."""
        if (sample := self.known(position_av)) is None:
            self.reporter.step(f'{self.name}: looking for a way further down', 0, None,
                               finished=False)
            sample = self._sample(self._at(position_av), position_av)
            self.keep(sample)
        return self.free_forces(sample)

    def prober(self, centre_av: Array, alone: bool) -> Callable[[Array], Sample]:
        """A function for samples near this point, on each rank alone or on all."""
        centre, comm = self.calculator(centre_av), self.store.comm
        if alone and comm.size > 1:
            comm.barrier()
            centre = self.store.reopen(self.file.name, alone=serial_comm)
        last = centre

        def sample(position_av: Array) -> Sample:
            """The orbitals after a move are extrapolated to those after its reverse."""
            nonlocal last
            if abs(2 * centre_av - last.atoms.positions - position_av).max() > _SAME:
                last = centre
            last = self._followed(last, position_av)
            return self._sample(last, position_av)

        return sample

    def differences(self, centre_av: Array, move_xav: Array) -> Array:
        """The forces after each move less those after its reverse."""
        open_xav = [position_av for move_av in move_xav for sign in (1, -1)
                    if self.known(position_av := centre_av + sign * move_av) is None]
        count, reporter = len(open_xav), Reporter(self.reporter.enabled)
        probes = [Probe(self, centre_av, position_av) for position_av in open_xav]
        for done, (_, sample) in enumerate(side_by_side(probes, together=2), 1):
            self.keep(sample)
            reporter.step(f'{self.name}: {done} of {count} displacements', done,
                          count - done, finished=not done % 2)
        return np.array([self.probe(centre_av + move_av)
                         - self.probe(centre_av - move_av) for move_av in move_xav])


class Probe(NamedTuple):
    """A force call near a point of a state's path."""

    surface: StateSurface
    centre_av: Array
    position_av: Array


def side_by_side(probes: Sequence[Probe],
                 together: int = 1) -> Iterator[tuple[int, Sample]]:
    """The index and the sample of each, as they arrive.  So many in a row share a
    worker.  A surface has one centre, and all surfaces one folder."""
    if not probes:
        return
    store, tasks = probes[0].surface.store, len(probes) // together
    centres = {probe.surface: probe.centre_av for probe in probes}
    probers = {surface: surface.prober(centre_av, alone=tasks > 1)
               for surface, centre_av in centres.items()}

    def work(x: int) -> Sample:
        return probers[probes[x].surface](probes[x].position_av)

    with farm_for(work, tasks, store.arguments['txt'],
                  comm=store.comm if tasks > 1 else serial_comm) as farm:
        yield from farm.each(work, range(len(probes)), together)


def _has_only_turned(before: Calculator, after: Calculator) -> bool:
    """A move turns a degenerate shell its way, which leaves the energy smooth."""
    work = np.vdot(before.get_forces() + after.get_forces(),
                   after.atoms.positions - before.atoms.positions) / 2
    return bool(after.state.character > _TURNED
                and abs(after.state.energy - before.state.energy + work) < _SMOOTH)
