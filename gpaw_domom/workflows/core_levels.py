"""The 1s binding energies of a structure, and the lines below each one's edge."""
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import NotRequired, TypedDict, cast

from ase import Atoms
from ase.units import Ha

from gpaw_domom.adapter.corehole import ELEMENTS
from gpaw_domom.adapter.host import serial_comm, world
from gpaw_domom.adapter.parameters import Arguments
from gpaw_domom.calculator.corehole import CoreHoles, EdgeState
from gpaw_domom.errors import (
    Argument,
    InputError,
    LimitWarning,
    Option,
    UnboundWarning,
    UnsupportedError,
    held_back,
)
from gpaw_domom.files import write_json
from gpaw_domom.functionals.final import HYBRIDS, final_name
from gpaw_domom.geometries.equivalence import equivalent_atoms
from gpaw_domom.geometries.nearness import check_near_minimum
from gpaw_domom.plots import draw
from gpaw_domom.procedures.calibration import Calibration, calibration
from gpaw_domom.procedures.job import Job, Structure, using_threads
from gpaw_domom.procedures.prerelax import relax_first
from gpaw_domom.reports import Reported, Table
from gpaw_domom.running.farm import Farm
from gpaw_domom.running.processes import farm_for
from gpaw_domom.running.progress import Reporter
from gpaw_domom.running.store import Store, Stored
from gpaw_domom.version import VERSION

FORMAT = 1  # of the result, and of core.json
_VACUUM = 6.5  # Å, for atoms that have no cell
_MOST_STATES = 50
_IN_A_CELL = ('A periodic cell gets only the shifts between its atoms: it has no '
              'vacuum level, and the energy of a charged cell depends on its size.')


class EdgeRecord(TypedDict):
    """A core-excited singlet; its strength is that of one atom."""

    excitation_energy: float
    oscillator_strength: float
    kind: str | None


class CoreLevel(TypedDict):
    """A set of equivalent atoms."""

    element: str
    atoms: list[int]
    binding_energy: float | None  # None in a periodic cell
    shift: float  # from the lowest level of its element
    states: NotRequired[list[EdgeRecord]]


class CoreResult(TypedDict):
    """What ``core_levels`` returns; energies are in eV."""

    format: int
    version: str
    formula: str
    charge: float
    multiplicity: float
    basis: str
    xc: str
    references: dict[str, Calibration]
    levels: list[CoreLevel]
    warnings: list[str]


class _AtomResult(TypedDict):
    """What is computed for one atom, without its element's constant."""

    energy: float
    edge: int  # the number of states that was asked for
    states: list[EdgeState]
    warnings: list[str]


class _StoredAtoms(Stored):
    """Those that are done, by the atom's index."""

    sites: dict[str, _AtomResult]
    multiplicity: float


def _chosen_sets(atoms: Atoms, element: str | None) -> list[list[int]]:
    """Those of equivalent atoms, of this element or of all from B to F."""
    wanted: Sequence[str] = ELEMENTS
    if element is not None:
        symbol, _, shell = str(element).strip().replace('1s', ' 1s').partition(' ')
        if symbol.capitalize() not in ELEMENTS or shell.strip() not in ('', '1s'):
            raise UnsupportedError(Argument('element', element), ' is not supported. '
                                   'Core levels are the 1s of B, C, N, O and F.')
        wanted = (symbol.capitalize(),)
    sets = [members for symbol in wanted for members in equivalent_atoms(atoms)
            if atoms.symbols[members[0]] == symbol]
    if not sets:
        raise InputError(f'{atoms.get_chemical_formula()} has no atom of '
                         f'{", ".join(wanted)}. Core levels are the 1s of B, C, N, O '
                         'and F.')
    return sets


def _site(holes: CoreHoles, edge: int, a: int) -> _AtomResult:
    """With its warnings, for a run that resumes."""
    with held_back() as caught:
        energy, states = holes.binding_energy(a), holes.edge(a, edge) if edge else []
    return _AtomResult(energy=energy, edge=edge, states=states, warnings=[
        str(one.message) for one in caught if isinstance(one.message, UserWarning)])


class _CoreRun:
    """One call of ``core_levels``."""

    def __init__(self, atoms: Atoms, arguments: Arguments, xc: str, edge: int,
                 folder: Path | None, reporter: Reporter):
        self.atoms, self.xc, self.edge, self.reporter = atoms, xc, edge, reporter
        self.arguments = {**arguments, 'communicator': serial_comm}
        self.sites: dict[str, _AtomResult] = {}
        self.store: Store[_StoredAtoms] | None = None
        if folder is not None:
            self.store = Store(folder, 'core', FORMAT, self.arguments, world)
            if stored := self.store.begin([atoms], xc):
                self.multiplicity = stored['multiplicity']
                self.sites = stored['sites']
                reporter.say(f'Resuming from {folder}: {len(self.sites)} atoms are '
                             'known.')

    def compute(self, a_x: Sequence[int]) -> None:
        """Those of these atoms that are not yet known."""
        known = {int(a): site for a, site in self.sites.items()
                 if int(a) in a_x and site['edge'] >= self.edge}
        for text in (text for site in known.values() for text in site['warnings']):
            warnings.warn(text, stacklevel=2)
        if not (open_x := [a for a in a_x if a not in known]):
            return
        self.reporter.say('Computing the ground state.')
        holes = CoreHoles(self.atoms, self.arguments, self.xc, self.edge)
        self.multiplicity = holes.multiplicity
        check_near_minimum(self.atoms, holes.F_av, self.arguments.get('h', 0.2))
        work = partial(_site, holes, self.edge)
        with farm_for(work, len(open_x), self.arguments['txt']) as farm:
            for done, (a, site) in enumerate(farm.each(work, open_x), 1):
                self.sites[str(a)] = site
                if self.store is not None:
                    self.store.save(sites=self.sites, multiplicity=self.multiplicity)
                self.reporter.step(f'{self.atoms.symbols[a]}{a} is done, {done} of '
                                   f'{len(open_x)}', done, len(open_x) - done)

    def _references(self, elements: Sequence[str]) -> dict[str, Calibration]:
        """A cell needs none."""
        if self.atoms.pbc.any():
            return {}
        self.reporter.say(f'Setting the scale of {", ".join(elements)}.')
        work = partial(calibration, arguments=self.arguments, xc=self.xc)
        return dict(Farm().each(work, elements))

    def levels(self,
               sets: list[list[int]]) -> tuple[list[CoreLevel], dict[str, Calibration]]:
        """Of sets that are computed, the highest of each element first."""
        energies: dict[str, list[tuple[float, list[int]]]] = defaultdict(list)
        for members in sets:
            energies[self.atoms.symbols[members[0]]].append(
                (self.sites[str(members[0])]['energy'], members))
        found = self._references(list(energies))
        references = {element: found[element] for element in energies if found}
        levels = [self._level(members, min(own)[0], references.get(element))
                  for element, own in energies.items()
                  for _, members in sorted(own, reverse=True)]
        for level in levels:
            if any(state['excitation_energy'] > (level['binding_energy'] or 0.0)
                   for state in level.get('states', [])):
                warnings.warn(UnboundWarning(
                    f'Some states of {level["element"]}{level["atoms"][0]} lie above '
                    'its binding energy, where the electron can leave. Their energies '
                    'and strengths depend on the basis.',
                    threshold=level['binding_energy']), stacklevel=2)
        return levels, references

    def _level(self, members: list[int], lowest: float,
               reference: Calibration | None) -> CoreLevel:
        site = self.sites[str(members[0])]
        constant = reference['constant'] if reference else 0.0
        level = CoreLevel(element=self.atoms.symbols[members[0]], atoms=members,
                          binding_energy=site['energy'] + constant if reference
                          else None, shift=site['energy'] - lowest)
        if self.edge:
            level['states'] = []
            for energy, dipole_squared, kind in site['states'][:self.edge]:
                energy += constant
                level['states'].append(EdgeRecord(
                    excitation_energy=energy, kind=kind,
                    oscillator_strength=2 / 3 * energy / Ha * dipole_squared))
        return level


def core_levels(structure: Structure, element: str | None = None, *, edge: int = 0,
                output: str | Path | None = None, vacuum: float | None = None,
                progress: bool = True, relax: bool = False, threads: int | None = None,
                **arguments: object) -> CoreResult:
    """The 1s binding energy of each set of equivalent atoms from B to F, or of one
    element.

    With an edge, each also gets so many core-excited singlets.  xc is the final
    functional, and other arguments are GPAW's.  A second call with the same output goes
    on where the first stopped.
    """
    if not isinstance(edge, Integral) or not 0 <= edge <= _MOST_STATES:
        raise InputError(Argument('edge', edge), ' is no number of states. Give a '
                         f'whole number from 0 to {_MOST_STATES}.')
    xc = final_name(arguments.pop('xc', 'PBE0'), HYBRIDS)
    with using_threads(threads), held_back() as caught:
        job = Job(structure, {'vacuum': vacuum, **arguments}, output, progress,
                  basis=None, final=xc, as_given=True)
        if job.ground_options['sic']:
            raise InputError('Core levels start from plain PBE. Leave ', Option('sic'),
                             ' out.')
        _chosen_sets(job.atoms, element)  # its errors come before the relaxation
        if relax:
            relax_first(job)
        sets = _chosen_sets(atoms := job.put_in_box(otherwise=_VACUUM), element)
        run = _CoreRun(atoms, job.arguments, xc, edge, job.output, job.reporter)
        run.compute([members[0] for members in sets])
        if atoms.pbc.any():
            warnings.warn(LimitWarning(_IN_A_CELL), stacklevel=2)
        levels, references = run.levels(sets)
    result = CoreResult(
        format=FORMAT, version=VERSION, formula=atoms.get_chemical_formula(),
        charge=job.charge, multiplicity=run.multiplicity, basis=job.basis, xc=xc,
        references=references, levels=levels,
        warnings=list(dict.fromkeys(str(one.message) for one in caught)))
    if (store := run.store) is not None:
        store.write(lambda: write_json(store.folder / 'result.json', result, 1))
    shown = CoreLevels(result)
    shown.report = job.report(run.multiplicity, [], _tables(result), result,
                              'vertical transitions')
    return cast(CoreResult, shown)


def _atoms(level: CoreLevel, most: int = 6) -> str:
    names = [f'{level["element"]}{a}' for a in level['atoms']]
    return ' '.join(names if len(names) <= most
                    else [*names[:most - 1], f'and {len(names) - most + 1} more'])


def _tables(result: CoreResult) -> Iterator[Table | str]:
    yield Table(['atoms', 'count', 'binding energy/eV', 'shift/eV'], [
        [_atoms(level), str(len(level['atoms'])),
         '-' if level['binding_energy'] is None else f'{level["binding_energy"]:.2f}',
         f'{level["shift"]:.2f}'] for level in result['levels']])
    if rows := [[_atoms(level), str(number), f'{state["excitation_energy"]:.2f}',
                 format((level['binding_energy'] or 0.0) - state['excitation_energy'],
                        'z.2f'),
                 f'{state["oscillator_strength"]:.4f}', state['kind'] or '-']
                for level in result['levels']
                for number, state in enumerate(level.get('states', []), 1)]:
        yield Table(['atoms', 'singlet', 'energy/eV', 'below threshold/eV',
                     'f per atom', 'kind'], rows, left=(0, 5))
    if result['references']:
        yield ('Each element has one constant, which gives its reference molecule the '
               'measured energy:\n' + ', '.join(
                   f'{element} from {one["molecule"]} at {one["binding_energy"]:.2f} eV'
                   for element, one in result['references'].items()) + '.')


class CoreLevels(Reported, dict):
    """The dictionary that ``core_levels`` returns."""

    def plot(self, filename: str | Path) -> None:
        """Draw the photoelectron spectrum, or with an edge the absorption."""
        from gpaw_domom.plots.absorption import in_greek
        from gpaw_domom.plots.edges import Peak
        peaks, thresholds = defaultdict(list), defaultdict(list)
        for level in self['levels']:
            element, count = level['element'], len(level['atoms'])
            name = _atoms(level, 3)
            energy = level['binding_energy'] or level['shift']
            if 'states' not in level:
                peaks[element].append(Peak(name, energy, count))
                continue
            thresholds[element].append(energy)
            peaks[element] += [
                Peak(f'{name}\n{in_greek(state["kind"])}', state['excitation_energy'],
                     count * state['oscillator_strength']) for state in level['states']]
        quantity = 'binding energy' if self['references'] else 'shift'
        draw(world.rank, 'edges.plot_core_levels', filename, peaks, thresholds,
             'photon energy' if thresholds else quantity, self.report.blocks[0])
