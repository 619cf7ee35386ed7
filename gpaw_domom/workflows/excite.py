"""States by their names: the command ``excite``."""
import re
import warnings
from functools import partial
from pathlib import Path

from gpaw_domom.adapter.host import world
from gpaw_domom.calculator.calculator import Calculator
from gpaw_domom.calculator.steps import Preview, determinant_of, multiplicity
from gpaw_domom.errors import Advice, InputWarning
from gpaw_domom.plots import draw
from gpaw_domom.procedures.job import Job, Structure, using_threads
from gpaw_domom.procedures.names import Named, Names, named_states, requests_of
from gpaw_domom.procedures.records import States, record_of
from gpaw_domom.reports import table_of_states
from gpaw_domom.spectrum.thresholds import SETTINGS
from gpaw_domom.states.ordinals import Ordinal
from gpaw_domom.states.spin import MIXED, SCHEMES

_COLUMNS = ['spin', 'excitation_energy', 'oscillator_strength', 'dipole_change',
            'transfer_distance', 's2', 'overlap', 'evaluations', 'character',
            'symmetry', 'kind']
_STRENGTH = ('f is taken between the determinants, and is 2 to 50 times too high for '
             'pi->pi* states.\nThe command states gives that of linear response.')


class NamedStates(States):
    """The calculators of some states, each in each of its spins."""

    def _excited(self) -> dict[str, Calculator]:
        """By their spins, and by their names too if there are several."""
        several = len({record['name'] for record in self.records}) > 1
        return {(re.sub(r'[^\w+-]+', '', record['name'].replace('->', '-to-')) + '-')
                * several + record['spin']: calc
                for calc, record in zip(self, self.records, strict=True)
                if record['name'] != 'ground'}

    def write_cubes(self, prefix: str | Path) -> None:
        """The hole, the electron and their difference, of each."""
        for name, calc in self._excited().items():
            calc.write_cubes(f'{prefix}-{name}')

    def plot(self, filename: str | Path) -> None:
        """Draw the convergence.  A singlet's is that of its determinants."""
        excited, first = self._excited(), self[0].state
        drawn = {name: calc.state.history for name, calc in excited.items()
                 if len(excited) == 1 or name != 'singlet'}
        draw(world.rank, 'figures.plot_convergence', filename,
             drawn or {'ground': first.history},
             zero=first.energy - first.excitation_energy)


def excited_states(structure: Structure, states: Names = 'homo->lumo', *,
                   threads: int | None = None, progress: bool = True,
                   **arguments: object) -> NamedStates:
    """States that are named as 'S1', 'homo-1:lumo triplet' or by a DOMOM.

    Returns their calculators.  Orbitals with no spin get those of the argument spin, or
    else all that they can have.  Other arguments are as for ``lowest_states``.
    """
    named = named_states(states, arguments)
    with using_threads(threads):
        job = Job(structure, arguments, None, progress, vertical=True)
        found = job.in_a_wide_box(partial(_compute, job, named))
    records = found.records
    job.check_diffuse(records)
    for calc, record in zip(found, records, strict=True):
        if record['excitation'] and not Ordinal.parse(record['name']):
            _check_open_shell(calc)
    names = dict.fromkeys(record['name'] for record in records)
    by_ordinal = any(request.ordinal for request, _ in named)
    rows = [{**record, 'spin': '-' if record['excitation'] is None else record['spin']
             + ' (character lost)' * (not record['character_kept'])}
            for record in records]
    found.report = job.report(multiplicity(found[0]), [title := '; '.join(names)], [
        table_of_states(rows, ['name'] * (len(names) > 1 or by_ordinal) + _COLUMNS
                        + ['excitation'] * by_ordinal),
        _STRENGTH * any(record.get('oscillator_strength') for record in records)], {
        'excitation': title, 'states': records,
        'ground_energy': records[0]['energy'] - records[0]['excitation_energy']})
    return found


def _compute(job: Job, named: list[Named]) -> NamedStates:
    ground = job.ground_calculator(sum(
        4 * one.ordinal.number if one.ordinal else 2 * one.excited
        for one in requests_of(named)))
    preview = Preview(ground, job.atoms)

    def spins_of(name: Named) -> list[str]:
        moves = name.request.promotions
        plain = len(moves) == 1 and moves[0].source.spin is moves[0].target.spin is None
        return name.spins or (list(SCHEMES) if preview.closed_shell and plain
                              else [MIXED.name])

    named = [name._replace(spins=spins_of(name)) for name in named]
    for request in requests_of(named):
        preview.check(request)
    calcs, records = [], []
    for name in named:
        # A state that is made of several determinants lends them to the others.
        found: dict[str, Calculator] = {}
        for spin in sorted(name.spins, key=lambda one: not SCHEMES[one].is_purified):
            if spin not in found:
                whole = found[spin] = ground.excite(**name.in_spin(spin).arguments())
                found.update({part.name: determinant_of(whole, part.name)
                              for _, part in SCHEMES[spin].combines
                              if part.name in name.spins})
        calcs += [found[spin] for spin in name.spins]
        title = name.request.excitation or ('given occupations' if name.request.excited
                                            else 'ground')
        records += [record_of(found[spin], title) for spin in name.spins]
    return NamedStates(calcs, records)


def _check_open_shell(calc: Calculator) -> None:
    """Warn of what a user may not expect of a pair of orbitals."""
    if multiplicity(calc) > 1 and '_' not in (calc.state.excitation or '_'):
        eps = {orbital.name: orbital.energy for orbital in calc.frontier_orbitals(1)}
        gap_a, gap_b = (eps.get(f'lumo_{s}', float('inf')) - eps.get(f'homo_{s}', -1e9)
                        for s in 'ab')
        if gap_b < gap_a:
            warnings.warn(InputWarning(
                f'This state is in spin channel a, whose gap is {gap_a:.2f} eV. '
                f'Channel b has a gap of {gap_b:.2f} eV, and so probably the lowest '
                'state: ', Advice.OTHER_CHANNEL, '.'), stacklevel=3)
    if abs(calc.state.excitation_energy) < SETTINGS.partners_ev:
        warnings.warn(InputWarning(
            'This state is degenerate with the ground state: the electron has moved '
            'within one shell. For a higher one, ', Advice.OTHER_SHELL, '.'),
            stacklevel=3)
