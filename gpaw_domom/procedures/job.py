"""From what all workflows share to atoms in a box, and GPAW's arguments for them."""
import math
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from itertools import count
from numbers import Integral
from pathlib import Path
from typing import TypeAlias, TypeVar

from ase import Atoms

from gpaw_domom import cpus
from gpaw_domom.adapter import gaussian
from gpaw_domom.adapter.contractions import covers
from gpaw_domom.adapter.host import from_first_rank, world
from gpaw_domom.adapter.parameters import Arguments
from gpaw_domom.adapter.xcnames import functional_name
from gpaw_domom.calculator.calculator import Calculator
from gpaw_domom.calculator.factory import GPAW
from gpaw_domom.calculator.log import one_log
from gpaw_domom.errors import (
    Argument,
    BoxWarning,
    InputError,
    LimitWarning,
    Option,
    held_back,
)
from gpaw_domom.files import check_writable
from gpaw_domom.geometries.boxes import boxed
from gpaw_domom.readers import drawings
from gpaw_domom.readers.charges import Frame
from gpaw_domom.readers.electrons import frames_of, settled
from gpaw_domom.readers.structures import read_frames
from gpaw_domom.reports import JSON_FORMAT, Record, Report, Table
from gpaw_domom.running.progress import Evaluations, Reporter, clear_line
from gpaw_domom.running.store import holds_run
from gpaw_domom.solvents import Solvent
from gpaw_domom.states.request import DOMOM, RequestArguments
from gpaw_domom.version import VERSION

Structure: TypeAlias = Atoms | str | Path
T = TypeVar('T')
_LEAST_VACUUM = 5.0  # Å, which holds the valence states of any basis
_HELD = 0.7  # share of the farthest cutoff that holds the lowest Rydberg states
_MORE_DIFFUSE = ['aug-cc-pVDZ', 'd-aug-cc-pVDZ']  # each than the one before


@contextmanager
def using_threads(threads: int | None) -> Iterator[None]:
    """None leaves their number to OMP_NUM_THREADS.  It ends a line of progress too."""
    if threads is not None and (not isinstance(threads, Integral) or threads < 1):
        raise InputError(Argument('threads', threads), ' is no number of cores. Give a '
                         'whole number from 1.')
    try:
        with cpus.using(cpus.for_command(threads)) if threads else nullcontext():
            yield
    finally:
        clear_line()


class Job:
    """A workflow's structures, with their charge, spin, basis and box."""

    def __init__(self, structure: Structure | Sequence[Atoms], arguments: Arguments,
                 output: str | Path | None, progress: bool, *,
                 basis: str | None = 'dzp',
                 vertical: bool = False, final: str | None = None,
                 all_frames: bool = False, as_given: bool = False):
        """The arguments are GPAW's, with vacuum, magmom, lmax, sic and broken_symmetry.

        With no basis, a molecule gets diffuse functions.  Vertical states keep the
        ground state's slow polarization of a solvent.  A final functional follows the
        orbitals of PBE.  Atoms that are taken as given keep their cell and moments, and
        get no default but a box if they have none.
        """
        self.reporter, self.final = Reporter(progress), final
        self.output = None if output is None else Path(output)
        given = {name: value for name, value in arguments.items() if value is not None}
        self.given_vacuum, self.lmax, magmom = (
            given.pop(name, None) for name in ('vacuum', 'lmax', 'magmom'))
        ground = given.pop('eigensolver', DOMOM())
        self.ground_options = RequestArguments(
            sic=given.pop('sic', ground.sic),
            broken_symmetry=given.pop('broken_symmetry', ground.broken_symmetry))
        self.solvent = given.get('solvent') and replace(Solvent.of(given['solvent']),
                                                        vertical=vertical)
        self.as_given = as_given and not isinstance(structure, str | Path)
        frames = self._read(structure, all_frames, given.get('charge'), magmom)
        self.frames = [frame.atoms for frame in frames]
        self.atoms = self.frames[0]
        if self.atoms.pbc.any() and self.given_vacuum and not self.as_given:
            raise InputError(f'{self.name} is periodic, so it keeps its cell. Leave ',
                             Option('vacuum'), ' out.')
        self.charge, self.unpaired = settled(frames, self.name, given.get('charge'),
                                             magmom, self.reporter.say, self.as_given)
        defaults = {} if self.as_given else {'xc': 'PBE', 'charge': self.charge}
        self.arguments: Arguments = {
            'mode': 'lcao', **defaults,
            **({} if self.as_given or 'gpts' in given else {'h': 0.2}),
            **({'charge': self.charge} if self.charge else {}),
            **({} if self.unpaired is None else {'occupations': {'fixmagmom': True}}),
            **given, **({'xc': 'PBE'} if final else {}), 'solvent': self.solvent,
            'txt': one_log(given.get('txt')),
            'eigensolver': DOMOM(**self.ground_options)}
        self.has_named_basis = 'basis' in given
        self._boxed: tuple[float, Atoms] | None = None
        self.use_basis(given.get('basis', basis or self.atoms.pbc.any() and 'dzp'))

    def _read(self, structure: Structure | Sequence[Atoms], all_frames: bool,
              charge: float | None, magmom: float | None) -> list[Frame]:
        self.name, self.is_file = 'the structure', False
        self.structure_kind: str | None = None  # where its positions come from
        if not isinstance(structure, str | Path):
            return frames_of(structure, all_frames, self.as_given)
        self.name = str(structure)
        self.is_file = not drawings.is_drawing(self.name)
        if not self.is_file:
            wishes = drawings.Wishes(
                charge, magmom, self.solvent.permittivity if self.solvent else 1.0,
                say=partial(self.reporter.step, done=0, left=None))
            frame = from_first_rank(world, partial(
                drawings.built_once, self.name, wishes, self.output,
                self.output is not None and holds_run(self.output)))
            self.structure_kind = f'{frame.atoms.info[drawings.KIND]} structure'
            return [frame]
        frames = read_frames(self.name)
        if len(frames) > 1 and not all_frames:
            self.reporter.say(f'{self.name} has {len(frames)} frames: taking the last. '
                              'Choose another by FILE@INDEX.')
        return frames if all_frames else frames[-1:]

    def use_basis(self, basis: object) -> None:
        """By its name or as GPAW takes it, or else the default with diffuse functions.
        It comes with the vacuum that it needs."""
        symbols = list(dict.fromkeys(self.atoms.symbols))
        self.basis_names = (gaussian.diffuse_sets(symbols) if not basis else {
            symbol: gaussian.label_of(basis, symbol) for symbol in symbols})
        if not basis or (isinstance(basis, str) and 'setups' not in self.arguments):
            sets = {symbol: gaussian.from_name(name, symbol, self.lmax)
                    for symbol, name in self.basis_names.items()}
            is_one_set = len(set(self.basis_names.values())) == 1
            basis = sets[symbols[0]] if is_one_set else sets
        self.arguments['basis'], self.vacuum = basis, self.given_vacuum
        self._may_widen = not (self.vacuum or self.as_given or self.atoms.pbc.any())
        if self._may_widen:
            reach = gaussian.reach(basis, self.atoms, self.arguments.get('h', 0.2))
            self.vacuum = max(_LEAST_VACUUM, math.ceil(2 * _HELD * reach) / 2)

    @property
    def basis(self) -> str:
        """Its name; that of several sets is as 'aug-cc-pVDZ (H C), def2-SVPD (K)'."""
        elements: dict[str, list[str]] = defaultdict(list)
        for symbol, name in self.basis_names.items():
            elements[name].append(symbol)
        return ', '.join(f'{name} ({" ".join(own)})' if len(elements) > 1 else name
                         for name, own in elements.items())

    def file(self, name: str, suffix: str) -> Path:
        """In the output.  With none, it is a new one in the working folder, named after
        the structure's file or its formula."""
        if self.output is not None:
            return self.output / (name + suffix)
        stem = (Path(re.sub(r'@[-\d:]+$', '', self.name)).stem if self.is_file
                else self.atoms.get_chemical_formula())
        paths = (Path(f'{stem}-{name}{f"-{number}" * (number > 1)}{suffix}')
                 for number in count(1))
        check_writable(path := from_first_rank(world, lambda: next(
            path for path in paths if not path.exists())))
        return path

    def put_in_box(self, otherwise: float | None = None) -> Atoms:
        """Atoms that are taken as given, and have no cell, get the other vacuum.  A
        second call changes nothing: GPAW would take its rounding for a move."""
        if self.vacuum is None and self.atoms.cell.rank < 3:
            self.vacuum = otherwise
        if not (self.vacuum is None or self.atoms.pbc.any()
                or self._boxed == (self.vacuum, self.atoms)):
            self.atoms = boxed(self.atoms, self.vacuum)
            self._boxed = self.vacuum, self.atoms.copy()
        return self.atoms

    def in_a_wide_box(self, compute: Callable[[], T]) -> T:
        """From a second run if its states ask for more vacuum, and none was given."""
        with held_back() as caught:
            self.put_in_box()
            found = compute()
            needed = [one.message.vacuum for one in caught
                      if isinstance(one.message, BoxWarning)]
            if not (needed and self._may_widen):
                return found
            caught.clear()
        del found
        self.vacuum, self._may_widen = max(needed), False
        self.reporter.say(f'A state is diffuse: again, with {self.vacuum:g} Å of '
                          'vacuum.')
        return self.in_a_wide_box(compute)

    def ground_calculator(self, determinants: int) -> Calculator:
        """It reports each evaluation, of the ground state and so many determinants."""
        self.put_in_box().calc = calc = GPAW(**self.arguments)
        calc.hooks['scf_step'] = Evaluations(self.reporter.enabled, 1 + determinants)
        return calc

    def check_diffuse(self, records: Iterable[Record]) -> None:
        """Warn of the states that would need more diffuse functions."""
        names = dict.fromkeys(str(one['name']) for one in records
                              if one['lacks_diffuse'])
        if not names:
            return
        own = {name.lower() for name in self.basis_names.values()}
        tried = max((i for i, name in enumerate(_MORE_DIFFUSE, 1)
                     if name.lower() in own),
                    default=0)
        better = next((name for name in _MORE_DIFFUSE[tried:] if all(
            covers(name, symbol) for symbol in self.basis_names)),
            None if tried else 'def2-SVPD')
        warnings.warn(LimitWarning(
            f'The excited electron of {", ".join(names)} is Rydberg-like, and '
            f'{self.basis} is not diffuse enough for it, so the energy may be 1 eV too '
            'high or more. Use ', Argument('basis', better) if better
            else 'a more diffuse set', '.'), stacklevel=3)

    def report(self, multiplicity: float | None, titles: Iterable[str | None],
               blocks: Iterable[str | Table | None], more: Record,
               polarization: str = 'vertical absorption') -> Report:
        """These blocks under a heading with these titles, and the JSON object that has
        more beside the settings."""
        xc = self.final or functional_name(self.arguments.get('xc', 'LDA'))
        formula = self.atoms.get_chemical_formula()
        smooth = bool(self.arguments.get('smooth'))
        sic, broken = self.ground_options['sic'], self.ground_options['broken_symmetry']
        heading = ', '.join(filter(None, [
            formula, f'charge {self.charge + 0:g}',
            'multiplicity ' + (f'{multiplicity:g}' if multiplicity else 'unknown'),
            *titles, f'{xc}/{self.basis}',
            f'in {self.solvent}, {polarization}' * bool(self.solvent),
            f'sic {sic:g}' * bool(sic), 'smooth' * smooth, self.structure_kind,
            'broken symmetry' * broken, f'gpaw-domom {VERSION}']))
        return Report([heading, *blocks], {
            'format': JSON_FORMAT, 'version': VERSION, **more, 'formula': formula,
            'charge': self.charge, 'multiplicity': multiplicity, 'basis': self.basis,
            'xc': xc, 'sic': sic, 'vacuum': self.vacuum, 'smooth': smooth,
            'basis_by_element': self.basis_names, 'structure': self.structure_kind,
            'solvent': self.solvent and self.solvent.todict()})
