"""The 1s binding energies of a structure, and the lines below each one's edge."""
import json
import os
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import NotRequired, TypedDict

from ase import Atoms
from ase.units import Ha

from gpaw_domom import memory
from gpaw_domom.calculator import (
    CORE_ELEMENTS,
    DOMOM,
    Arguments,
    CoreHoles,
    EdgeState,
    basis_from_name,
    final_name,
    gathered,
    one_log,
    serial_comm,
    world,
)
from gpaw_domom.cores import thread_count
from gpaw_domom.errors import Argument, InputError, UnboundWarning, UnsupportedError
from gpaw_domom.files import replacing
from gpaw_domom.readers.charges import with_charge
from gpaw_domom.version import VERSION
from gpaw_domom.workflows.calibration import Calibration, calibration
from gpaw_domom.workflows.nearness import check_near_minimum
from gpaw_domom.workflows.processes import side_by_side
from gpaw_domom.workflows.progress import Reporter, clear_line
from gpaw_domom.workflows.sites import equivalent_atoms
from gpaw_domom.workflows.store import Store, Stored

FORMAT = 1  # of the result, and of core.json
BASIS, _VACUUM = 'aug-cc-pVDZ', 6.5  # the defaults
_MOST_STATES = 50
_MEMORY_GROWTH = 3  # from a ground state to a run with an edge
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


def chosen_sets(atoms: Atoms, element: str | None) -> list[list[int]]:
    """Those of equivalent atoms, of this element or of all from B to F."""
    wanted: Sequence[str] = CORE_ELEMENTS
    if element is not None:
        symbol, _, shell = str(element).strip().replace('1s', ' 1s').partition(' ')
        if symbol.capitalize() not in CORE_ELEMENTS or shell.strip() not in ('', '1s'):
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


_Outcome = tuple[_AtomResult, list[Warning]]


def _site(holes: CoreHoles, a: int, edge: int) -> _Outcome:
    """With its warnings, which another process cannot give."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter('always', UserWarning)
        energy, states = holes.binding_energy(a), holes.edge(a, edge) if edge else []
    own = [one.message for one in caught if isinstance(one.message, UserWarning)]
    return _AtomResult(energy=energy, edge=edge, states=states,
                       warnings=list(map(str, own))), list(own)


def _shared(work: Callable[[int], _Outcome], count: int,
            may_fork: bool) -> Iterator[tuple[int, _Outcome]]:
    """Among the ranks, or else among as many cores as the memory allows."""
    size = min(thread_count(), count,
               memory.limit() // (_MEMORY_GROWTH * memory.peak()))
    if world.size == 1 and size > 1 and may_fork and hasattr(os, 'fork'):
        yield from side_by_side(work, count, size)
        return
    for first in range(0, count, world.size):
        own: list[_Outcome | Exception] = []
        try:
            own += map(work, range(first, count)[world.rank:world.rank + 1])
        except Exception as error:  # which all ranks must raise
            own.append(error)
        for place, found in enumerate(one for part in gathered(own, world)
                                      for one in part):
            if isinstance(found, Exception):
                raise found
            yield first + place, found


class _CoreRun:
    """One call of ``core_levels``."""

    def __init__(self, atoms: Atoms, arguments: Arguments, xc: str, edge: int,
                 folder: Path | None, reporter: Reporter):
        self.atoms, self.xc, self.edge, self.reporter = atoms, xc, edge, reporter
        self.arguments = {**arguments, 'communicator': serial_comm,
                          'txt': None if world.rank else arguments['txt']}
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
        for done, (x, (site, own)) in enumerate(_shared(
                lambda x: _site(holes, open_x[x], self.edge), len(open_x),
                self.arguments['txt'] is None), 1):
            a = open_x[x]
            self.sites[str(a)] = site
            if self.store is not None:
                self.store.save(sites=self.sites, multiplicity=self.multiplicity)
            for warning in own:
                warnings.warn(warning, stacklevel=2)
            self.reporter.step(f'{self.atoms.symbols[a]}{a} is done, {done} of '
                               f'{len(open_x)}', done, len(open_x) - done)

    def _references(self, elements: Sequence[str]) -> dict[str, Calibration]:
        """A cell needs none."""
        if self.atoms.pbc.any():
            return {}
        self.reporter.say(f'Setting the scale of {", ".join(elements)}.')
        own = {element: calibration(element, self.arguments, self.xc)
               for element in elements[world.rank::world.size]}
        found = {key: one for part in gathered(own, world) for key, one in part.items()}
        return {element: found[element] for element in elements}

    def levels(self,
               sets: list[list[int]]) -> tuple[list[CoreLevel], dict[str, Calibration]]:
        """Of sets that are computed, the highest of each element first."""
        energies: dict[str, list[tuple[float, list[int]]]] = defaultdict(list)
        for members in sets:
            energies[self.atoms.symbols[members[0]]].append(
                (self.sites[str(members[0])]['energy'], members))
        references = self._references(list(energies))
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
                          else None,
                          shift=site['energy'] - lowest)
        if self.edge:
            level['states'] = []
            for energy, dipole_squared, kind in site['states'][:self.edge]:
                energy += constant
                level['states'].append(EdgeRecord(
                    excitation_energy=energy, kind=kind,
                    oscillator_strength=2 / 3 * energy / Ha * dipole_squared))
        return level


def core_levels(structure: Atoms, element: str | None = None, *, edge: int = 0,
                output: str | Path | None = None, vacuum: float | None = None,
                progress: bool = True, **arguments: object) -> CoreResult:
    """The 1s binding energy of each set of equivalent atoms from B to F, or of one
    element.

    With an edge, each also gets so many core-excited singlets.  xc is the final
    functional, and other arguments are GPAW's.  A second call with the same output goes
    on where the first stopped.
    """
    if not isinstance(structure, Atoms):
        raise InputError(f'{structure!r} has no core levels. Give an Atoms object.')
    if not isinstance(edge, Integral) or not 0 <= edge <= _MOST_STATES:
        raise InputError(Argument('edge', edge), ' is no number of states. Give a '
                         f'whole number from 0 to {_MOST_STATES}.')
    atoms, xc = structure.copy(), final_name(arguments.pop('xc', 'PBE0'))
    sets = chosen_sets(atoms, element)
    if not atoms.pbc.any() and (vacuum is not None or atoms.cell.rank < 3):
        atoms.cell = [0, 0, 0]
        atoms.center(vacuum=_VACUUM if vacuum is None else vacuum)
    basis = arguments.pop('basis', 'dzp' if atoms.pbc.any() else BASIS)
    label = basis if isinstance(basis, str) else getattr(basis, 'label', 'by element')
    if isinstance(basis, str):
        basis = basis_from_name(basis, atoms.symbols[0], None)
    arguments['txt'] = one_log(arguments.get('txt'))
    given: Arguments = {'mode': 'lcao', 'xc': 'PBE', 'txt': None,
                        'eigensolver': DOMOM(),
                        'basis': basis, **with_charge(arguments, atoms)}
    run = _CoreRun(atoms, given, xc, edge, None if output is None else Path(output),
                   Reporter(progress))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter('always', UserWarning)
        run.compute([members[0] for members in sets])
        if atoms.pbc.any():
            warnings.warn(_IN_A_CELL, stacklevel=2)
        levels, references = run.levels(sets)
    clear_line()
    for one in caught:
        warnings.warn(one.message, stacklevel=2)
    result = CoreResult(
        format=FORMAT, version=VERSION, formula=atoms.get_chemical_formula(),
        charge=float(given.get('charge', 0.0)), multiplicity=run.multiplicity,
        basis=label,
        xc=xc, references=references, levels=levels,
        warnings=list(dict.fromkeys(str(one.message) for one in caught)))
    if run.store is not None:
        run.store.write(partial(_dump, result, run.store.folder / 'result.json'))
    return result


def _dump(result: CoreResult, path: Path) -> None:
    with replacing(path) as draft:
        draft.write_text(json.dumps(result, indent=1))
