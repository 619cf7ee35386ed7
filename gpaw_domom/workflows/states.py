"""The lowest determinants of a structure: the command ``states``."""
import warnings
from collections import defaultdict
from functools import partial
from pathlib import Path

from gpaw_domom.adapter.host import world
from gpaw_domom.adapter.xcnames import functional_name
from gpaw_domom.analysis.response import LOW_WEIGHT
from gpaw_domom.calculator.calculator import Calculator
from gpaw_domom.calculator.steps import multiplicity, point_group
from gpaw_domom.errors import (
    Advice,
    DegenerateGroundWarning,
    InputError,
    LimitWarning,
    NoResponseWarning,
    Part,
)
from gpaw_domom.plots import draw
from gpaw_domom.procedures.job import Job, Structure, using_threads
from gpaw_domom.procedures.prerelax import relax_first
from gpaw_domom.procedures.records import StateRecord, States, record_of
from gpaw_domom.procedures.searches import SharedSearch
from gpaw_domom.reports import table_of_states
from gpaw_domom.running.farm import Farm
from gpaw_domom.running.store import described, digest
from gpaw_domom.spectrum.levels import partners_of
from gpaw_domom.states.convergence import ConvergenceError
from gpaw_domom.states.ordinals import (
    FIVE,
    Ordinal,
    Wanted,
    ground_multiplicity,
    wavelength,
)
from gpaw_domom.states.spin import is_impure

_FOLDER_FORMAT = 2  # of states.json
_COLUMNS = ['name', 'excitation_energy', 'wavelength', 'oscillator_strength',
            'symmetry', 'kind', 'excitation', 'transfer_distance', 'character',
            'weight', 's2', 'note']
_FILE_COLUMNS = ['name', 'excitation', 'spin', 'symmetry', 'kind', 'excitation_energy',
                 'wavelength', 'oscillator_strength', 'response_energy', 'weight',
                 'transfer_distance', 'dipole_change', 's2', 'character', 'energy']


class LowestStates(States):
    """The calculators of the lowest states: the singlets, and then the triplets."""

    def plot(self, filename: str | Path) -> None:
        """Draw the absorption spectrum beside the levels."""
        draw(world.rank, 'absorption.plot_states', filename, self.records, self.title)


def lowest_states(structure: Structure, *, singlets: int = FIVE, triplets: int = FIVE,
                  below: float | None = None, relax: bool = False,
                  output: str | Path | None = None, threads: int | None = None,
                  progress: bool = True, **arguments: object) -> LowestStates:
    """The lowest singlets and triplets as single determinants, which have forces.

    Returns their calculators.  The arguments are those of ``vertical_spectrum``, but xc
    is GPAW's, and sic and broken_symmetry are DOMOM's.
    """
    wanted = Wanted.checked(singlets, triplets, below)
    with using_threads(threads):
        job = Job(structure, arguments, output, progress, basis=None, vertical=True)
        if relax:
            relax_first(job)
        search = SharedSearch(job, 'states', _FOLDER_FORMAT, None,
                              None if job.solvent else _format_1_fingerprint(job))
        states = search.in_a_wide_box(partial(_find, search, wanted), relax)
    records, ground = states.records, search.ground
    spin, group = multiplicity(ground), point_group(ground)
    if low := [one['name'] for one in records if (one['weight'] or 1.0) < LOW_WEIGHT]:
        warnings.warn(LimitWarning(
            f'One determinant describes {", ".join(low)} badly: linear response mixes '
            'several orbital pairs there, so trust neither the energy nor the '
            'strength.', *[Advice.SPECTRUM] * (spin == 1 and not job.atoms.pbc.any())),
            stacklevel=2)
    job.check_diffuse(records)
    search.write_table('states.csv', records, _FILE_COLUMNS)
    states.report = job.report(spin, [group], [table_of_states(
        [{**record, 'note': _note(record, spin)} for record in records],
        [name for name in _COLUMNS if name != 's2' or spin > 1])], {
        'point_group': group, 'ground_energy': ground.state.energy,
        'ground_symmetry': ground.state.symmetry, 'states': records})
    return states


def _format_1_fingerprint(job: Job) -> str:
    """Of a folder of that format, with the atoms before they get their box."""
    options = {'basis': job.basis, 'lmax': job.lmax, 'h': job.arguments.get('h'),
               'vacuum': job.given_vacuum, 'smooth': bool(job.arguments.get('smooth'))}
    return digest([*described(job.atoms), options,
                   str(functional_name(job.arguments['xc'])), job.charge, job.unpaired,
                   job.ground_options])


def _find(search: SharedSearch, wanted: Wanted, ground: Calculator) -> LowestStates:
    survey, calcs = ground.survey(), {}
    goals = wanted.goals(ground_multiplicity(survey.ground.get().f_sn))
    search.run(survey, goals)
    for goal in goals:
        survey.report(findings := survey.findings(goal))
        for level in findings.level_with_ground:
            warnings.warn(DegenerateGroundWarning(
                f'{level} is degenerate with the ground state, and is not counted.',
                state=level), stacklevel=2)
        calcs.update({str(Ordinal(goal.multiplicity, number)): ground.holding(solution)
                      for number, solution in enumerate(findings.solutions, 1)})
    found = dict(Farm().each(lambda name: _record(name, calcs[name], search.job.output),
                             list(calcs)))
    records = [found[name][0] for name in calcs]
    lacking: dict[tuple[Part, ...], list[str]] = defaultdict(list)
    for record in records:
        record['partners'] = partners_of(record, records)
        if reason := found[record['name']][1]:
            lacking[reason].append(record['name'])
    for reason, names in lacking.items():
        warnings.warn(NoResponseWarning(
            f'There is no oscillator strength for {", ".join(names)}. ', *reason,
            states=names), stacklevel=2)
    return LowestStates(calcs.values(), records)


def _record(name: str, calc: Calculator,
            folder: Path | None) -> tuple[StateRecord, tuple[Part, ...]]:
    """Also the reason, if linear response has no such state."""
    record = record_of(calc, name)
    record.update({'wavelength': wavelength(record['excitation_energy']),
                   'weight': None, 'oscillator_strength': None,
                   'response_energy': None})
    if folder is not None:
        calc.write(folder / f'{name}.gpw')
    try:
        found = calc.response()
    except (InputError, ConvergenceError) as error:
        record['no_response'] = str(error)
        return record, error.parts
    record.update({'oscillator_strength': found.oscillator_strength,
                   'response_energy': found.energy, 'weight': found.weight})
    return record, ()


def _note(record: StateRecord, ground: float) -> str:
    notes = {'= ' + ', '.join(record['partners']): record['partners'],
             'low weight': (record['weight'] or 1.0) < LOW_WEIGHT,
             'impure spin': is_impure(record['s2'], ground),
             'character lost': not record['character_kept']}
    return '; '.join(text for text, applies in notes.items() if applies)
