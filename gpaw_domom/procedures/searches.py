"""A search for the lowest states whose tasks a farm shares, and a folder keeps.

Each worker has a calculator of its own, and takes one task at a time.
"""
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar, cast

from gpaw_domom.adapter.host import serial_comm, world
from gpaw_domom.calculator import candidates
from gpaw_domom.calculator.calculator import Calculator
from gpaw_domom.calculator.candidates import TaskResult
from gpaw_domom.calculator.factory import GPAW
from gpaw_domom.calculator.steps import multiplicity, rough_ground_forces
from gpaw_domom.geometries.nearness import check_near_minimum
from gpaw_domom.procedures.job import Job
from gpaw_domom.reports import Record, write_csv
from gpaw_domom.running.processes import farm_for, may_fork
from gpaw_domom.running.schedule import BEGINNING, FINISHING, scheduled
from gpaw_domom.running.store import Store, Stored
from gpaw_domom.spectrum.coupled import CoupledPairs
from gpaw_domom.spectrum.selection import Outlook
from gpaw_domom.spectrum.solve import advance
from gpaw_domom.states.ordinals import Goal
from gpaw_domom.states.survey import Stage, Survey, Task

_ALL = 1000  # of a spectrum's pairs that are asked for at once
_FINISHED = 0.4  # about this share of the pairs that are begun
_UNFORESEEN = 2  # pairs, which only later results call for
_STEP = 4  # nominal times that count as one step of the progress
T = TypeVar('T')


class _StoredSearch(Stored):
    """The files of the candidates, and the vacuum that they were computed in."""

    done: list[str]
    vacuum: float | None


def _nominal_time(stage: Stage) -> int:
    return FINISHING if stage == Stage.FINAL else BEGINNING


def _time_ahead(outlooks: Sequence[Outlook]) -> float:
    """In nominal times.  A rival's pair is mostly ruled out before its finish."""
    likely = {task for one in outlooks for task in one.likely}
    rivals = {task for one in outlooks for task in one.rivals} - likely
    if not likely and not rivals:
        return 0.0
    may_finish = _FINISHED * FINISHING
    return (sum(FINISHING if task.stage == Stage.FINAL else BEGINNING + may_finish
                for task in likely)
            + sum(may_finish if task.stage == Stage.FINAL else BEGINNING
                  for task in rivals)
            + _UNFORESEEN * (BEGINNING + FINISHING))


class SharedSearch:
    """Finds the ground state of a job, and then runs searches from it."""

    def __init__(self, job: Job, name: str, version: int, more: object = None,
                 earlier: str | None = None, alternatives: Sequence[object] = ()):
        """The job's folder gets NAME.json, whose fingerprint also depends on more.  It
        may have the earlier one of an older format, or that of an alternative to more,
        which then takes its place."""
        self.more = more
        self.job, self.reporter = job, job.reporter
        self.arguments = {**job.arguments, 'communicator': serial_comm}
        self.early_ground: Calculator | None = None  # with these very settings
        self._done: list[str] = []
        self.store: Store[_StoredSearch] | None = None
        if job.output is not None:
            self.store = Store(job.output, name, version, self.arguments, world)
            self.arguments = self.store.arguments
            frames = [job.put_in_box()]
            self.more = next((one for one in alternatives
                              if self.store.holds(frames, one)), more)
            if stored := self.store.begin(frames, self.more, earlier):
                job.vacuum, self._done = stored['vacuum'], stored['done']
        self._vacuum = job.vacuum

    def in_a_wide_box(self, find: Callable[[Calculator], T], is_relaxed: bool) -> T:
        """What the function finds from the ground state."""
        def compute() -> T:
            self._start()
            if not is_relaxed:
                check_near_minimum(self.job.atoms, rough_ground_forces(self.ground),
                                   self.arguments.get('h', 0.2))
            return find(self.ground)

        return self.job.in_a_wide_box(compute)

    def _start(self) -> None:
        store, early, self.early_ground = self.store, self.early_ground, None
        if self.job.vacuum != self._vacuum:
            self._vacuum, self._done = self.job.vacuum, []
        if store is not None and self._done:
            self.reporter.say(f'Resuming from {store.folder}: {len(self._done)} '
                              'searches are known.')
            self.ground = store.reopen('ground.gpw')
            return
        if early is None or early.check_state(self.job.atoms):
            self.reporter.say('Computing the ground state.')
            early = GPAW(**self.arguments)
            early.get_potential_energy(self.job.atoms)
        self.ground = early
        if store is not None:
            store.write(lambda: self.ground.write(store.folder / 'ground.gpw'))

    def run(self, search: CoupledPairs | Survey, goals: Sequence[Goal]) -> None:
        """Until all of these goals are met."""
        known: dict[Hashable, TaskResult] = {}
        for name in self._done if self.store else ():
            result = candidates.load_result(cast(Path, self.job.output) / name)
            if candidates.still_holds(search, result):
                known[candidates.learn(search, result)] = result
        if isinstance(search, CoupledPairs) and search.system.geometry.large:
            self.reporter.say('Choosing the orbital pairs.')
        done = 0
        self._waiting: list[Task] = []
        for result in self._results(search, goals, known):
            done += _nominal_time(stage := candidates.stage_of(result))
            left = (self._time_left(search, goals, done) if self.reporter.shows_times
                    else 0)
            self.reporter.step('{} ({}): '.format(*result['key'])
                               + f'{result["energy"]:.3f} eV, {result["stage"]}',
                               done / _STEP, left / _STEP, stage == Stage.FINAL)

    def _time_left(self, search: CoupledPairs | Survey, goals: Sequence[Goal],
                   done: float) -> float:
        """In nominal times, after so many."""
        if isinstance(search, CoupledPairs):
            return _time_ahead([search.selection.outlook(goal) for goal in goals])
        # Singlets and triplets share most of their determinants, and a task that is
        # known to wait mostly leads to one more.
        most = max((goal.states for goal in goals if goal.below is None), default=0)
        return (BEGINNING + FINISHING) * max(
            2 * most - done / (BEGINNING + FINISHING), len(self._waiting) - world.size)

    def _results(self, search: CoupledPairs | Survey, goals: Sequence[Goal],
                 known: dict[Hashable, TaskResult]) -> Iterator[TaskResult]:
        def tasks(goals: Sequence[Goal] = goals) -> list[Task]:
            most = _ALL if isinstance(search, CoupledPairs) else world.size
            self._waiting = list(dict.fromkeys(task for goal in goals
                                               for task in search.tasks(goal, most)))
            return self._waiting

        def work(task: Task, before: TaskResult | None) -> TaskResult:
            if before is not None:
                candidates.learn(search, before)
            return candidates.pack(search, task.key, search.work(task))

        count, log = 0, self.arguments['txt']
        if isinstance(search, CoupledPairs) and may_fork(log):
            search.prepare(goals)
            count = 2 * len(tasks())
        with farm_for(work, count, log, shares_set_up=True) as farm:
            if farm.size > 1:
                for result in scheduled(farm, work, tasks, known, self._keep):
                    candidates.learn(search, result)
                    yield result
                return
        for goal in goals:
            while waiting := tasks([goal]):
                outcome = advance(search, waiting[0])
                self._keep(result := candidates.pack(search, waiting[0].key, outcome))
                yield result

    def _keep(self, result: TaskResult) -> None:
        if (store := self.store) is not None:
            name = 'candidates/{}-{}.ulm'.format(*result['key']).replace('->', '-to-')
            store.write(lambda: candidates.save_result(result, store.folder / name))
            self._done = list(dict.fromkeys([*self._done, name]))
            store.save(done=self._done, vacuum=self._vacuum)

    def write_table(self, name: str, records: Iterable[Record],
                    columns: Sequence[str]) -> None:
        """As a CSV file, if there is a folder."""
        shared = {'charge': self.job.charge, 'multiplicity': multiplicity(self.ground)}
        if (store := self.store) is not None:
            store.write(lambda: write_csv(
                store.folder / name, ({**record, **shared} for record in records),
                [*columns, 'format', *shared, 'version']))
