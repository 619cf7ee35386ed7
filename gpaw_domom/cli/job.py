"""From the options that all commands share to atoms and a calculator."""
import math
import sys
from argparse import Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path
from warnings import WarningMessage

from ase import Atoms

from gpaw_domom.calculator import (
    DOMOM,
    GPAW,
    MIXED,
    Arguments,
    Calculator,
    RequestArguments,
    basis_from_name,
    basis_reach,
    diffuse_sets,
    functional_name,
    gathered,
    on_first_rank,
    one_log,
    world,
)
from gpaw_domom.cli.names import Named
from gpaw_domom.cli.options import Unchosen
from gpaw_domom.cli.output import (
    FORMAT,
    Evaluations,
    collected_warnings,
    print_notes,
    say,
)
from gpaw_domom.errors import BoxWarning, InputError
from gpaw_domom.files import check_writable
from gpaw_domom.readers import drawings
from gpaw_domom.readers.charges import Frame, Stated, fits
from gpaw_domom.readers.structures import read_frames
from gpaw_domom.solvents import Solvent
from gpaw_domom.version import VERSION
from gpaw_domom.workflows.progress import Reporter
from gpaw_domom.workflows.relax import BOND_BASIS, BOND_LMAX, takes_bond_basis
from gpaw_domom.workflows.samples import is_staged
from gpaw_domom.workflows.store import holds_run

# These commands keep the ground state's slow polarization of a solvent.
_VERTICAL = ('spectrum', 'states', 'excite')
_LEAST_VACUUM = 5.0  # Å, which holds the valence states of any basis
_HELD = 0.7  # share of the farthest cutoff that holds the lowest Rydberg states


def _in_one_name(basis_names: dict[str, str]) -> str:
    """Several sets as in 'aug-cc-pVDZ (H C), def2-SVPD (K)'."""
    elements: dict[str, list[str]] = {}
    for symbol, name in basis_names.items():
        elements.setdefault(name, []).append(symbol)
    if len(elements) == 1:
        return next(iter(elements))
    return ', '.join(f'{name} ({" ".join(own)})' for name, own in elements.items())


class Job:
    """A command's structures, with their charge and spin."""

    def __init__(self, args: Namespace, all_frames: bool = False,
                 orbitals_from: str | None = None):
        """If the orbitals have a functional of their own, --xc is the final one."""
        self.args, self._orbitals_from = args, orbitals_from
        self.has_named_basis = args.basis is not None
        self.is_smiles = drawings.is_drawing(args.structure)
        with collected_warnings() as caught:
            self.solvent = None if args.solvent is None else replace(
                Solvent.of(args.solvent), vertical=args.command in _VERTICAL)
            frames = [self._drawn()] if self.is_smiles else read_frames(args.structure)
        #: What the heading says of where the positions come from.
        self.structure_kind = (frames[0].atoms.info[drawings.KIND] + ' structure'
                               if self.is_smiles and args.command != 'relax' else None)
        self.notes = print_notes(warning.message for warning in caught)
        if len(frames) > 1 and not all_frames:
            say(f'{args.structure} has {len(frames)} frames: taking the last. '
                'Choose another by FILE@INDEX.', sys.stderr)
            frames = frames[-1:]
        self.frames = [frame.atoms for frame in frames]
        self.atoms = self.frames[0]
        self._boxed: tuple[float, Atoms] | None = None
        symbols = list(dict.fromkeys(self.atoms.symbols))
        basis_names = dict.fromkeys(symbols, args.basis or 'dzp')
        if args.command == 'relax' and isinstance(args.basis, Unchosen):
            if takes_bond_basis(self.atoms, is_staged(Path(args.output),
                                                      args.refine or args.spin_orbit)):
                basis_names = dict.fromkeys(symbols, BOND_BASIS)
                args.lmax = args.lmax or BOND_LMAX
        elif not (args.basis or self.atoms.pbc.any()):
            basis_names = diffuse_sets(symbols)
        if self.atoms.pbc.any() and args.vacuum is not None:
            raise InputError(f'{args.structure} is periodic, so it keeps its cell. '
                             'Leave --vacuum out.')
        self.charge = self._charge([frame.stated for frame in frames])
        self.unpaired = self._unpaired(frames[0].stated)
        overruled = (args.magmom is not None
                     or self.charge != (frames[0].stated.charge or 0))
        for atoms in self.frames:
            own = atoms.get_initial_magnetic_moments().sum()
            if overruled or (self.unpaired is not None
                             and abs(own - self.unpaired) > 1e-6):
                atoms.set_initial_magnetic_moments(
                    [(self.unpaired or 0.0) / len(atoms)] * len(atoms))
        if args.log:
            check_writable(args.log)
        self._log = one_log(args.log)
        self.use_basis(basis_names)

    def _drawn(self) -> Frame:
        """The first rank builds it, for the run's charge, spin and solvent."""
        args, reporter = self.args, Reporter()
        permittivity = self.solvent.permittivity if self.solvent else 1.0
        wishes = drawings.Wishes(args.charge, args.magmom, permittivity,
                                 say=partial(reporter.step, done=0, left=None))
        built: list[Frame] = []

        def build() -> None:
            if (output := getattr(args, 'output', None)) is None:
                built.append(drawings.built(args.structure, wishes))
            else:
                built.append(drawings.built_once(args.structure, wishes, Path(output),
                                                 holds_run(Path(output))))

        on_first_rank(world, build)
        return gathered(built, world)[0][0]

    def use_basis(self, names: dict[str, str]) -> None:
        """The set of each element, with the vacuum that they need."""
        self.basis_names, self.args.basis = names, _in_one_name(names)
        self.arguments = self._arguments()
        self.vacuum = self._vacuum()
        self._may_widen = self.args.vacuum is None and self.vacuum is not None

    def _charge(self, stated_i: list[Stated]) -> float:
        name, given = self.args.structure, self.args.charge
        charges = {stated.charge for stated in stated_i} - {None}
        if given is not None:
            if charges - {given}:
                say(f'--charge {given:g} overrides the charge in {name}.', sys.stderr)
            return float(given)
        for stated in stated_i:
            if stated.unclear:
                raise InputError(f'{name} has {stated.unclear[:60]!r}, which may speak '
                                 'of a charge. Give it by --charge, also if it is 0.')
        if len(charges) > 1:
            raise InputError(f'The frames of {name} have different charges. Give one '
                             'by --charge.')
        charge = next(iter(charges), None)
        if any(stated.is_silent for stated in stated_i):
            self.notes += print_notes([
                f'{name} states no charge that can be read, and is taken as '
                f'{f"{charge:+g}" if charge else "neutral"}. Give it by --charge.'])
        if charge:
            say(f'Taking the charge {charge:+g} from {name}.', sys.stderr)
        return float(charge or 0.0)

    def _unpaired(self, stated: Stated) -> float | None:
        """The moment that is to be held, if there is one."""
        atoms, name, given = self.atoms, self.args.structure, self.args.magmom
        electrons = atoms.numbers.sum() - self.charge
        if given is not None:
            if not fits(atoms, self.charge, abs(given) + 1):
                least = round(min(electrons % 2, 2 - electrons % 2), 6)
                raise InputError(
                    f'--magmom {given:g} is impossible with {electrons:g} electrons. '
                    f'Give {least:g} or {least + 2:g}, say, or another --charge.')
            return float(given)
        if stated.multiplicity is None or self.charge != (stated.charge or 0):
            return None
        if not fits(atoms, self.charge, stated.multiplicity):
            raise InputError(f'The multiplicity {stated.multiplicity} in {name} is '
                             f'impossible with {electrons:g} electrons. Give --charge '
                             'or --magmom.')
        say(f'Taking the multiplicity {stated.multiplicity} from {name}.', sys.stderr)
        return stated.multiplicity - 1.0

    def _arguments(self) -> Arguments:
        args = self.args
        basis = {symbol: basis_from_name(name, symbol, args.lmax)
                 for symbol, name in self.basis_names.items()}
        if len(set(self.basis_names.values())) == 1:
            basis = basis[self.atoms.symbols[0]]
        held = {} if self.unpaired is None else {'occupations': {'fixmagmom': True}}
        return {'mode': 'lcao', 'basis': basis, 'h': args.h, 'charge': self.charge,
                'xc': self._orbitals_from or functional_name(args.xc),
                'maxiter': args.maxiter, 'txt': self._log, 'smooth': args.smooth,
                'solvent': self.solvent, **held}

    def _vacuum(self) -> float | None:
        if self.atoms.pbc.any() or self.args.vacuum is not None:
            return self.args.vacuum
        reach = basis_reach(self.arguments['basis'], self.atoms, self.args.h)
        return max(_LEAST_VACUUM, math.ceil(2 * _HELD * reach) / 2)

    @property
    def is_open_shell(self) -> bool:
        """As far as that is known before the ground state."""
        return bool(self.unpaired or (self.atoms.numbers.sum() - self.charge) % 2)

    @property
    def ground_options(self) -> RequestArguments:
        """The arguments of DOMOM that all of its states share."""
        return {'sic': self.args.sic, 'broken_symmetry': self.args.broken_symmetry}

    def states(self, names: list[Named]) -> list[DOMOM]:
        """Orbitals with no spin are mixed."""
        return [DOMOM(excitation, spin, sic=self.args.sic,
                      broken_symmetry=self.args.broken_symmetry,
                      method=self.args.method if excitation else 'auto')
                for excitation, spins in names for spin in spins or [MIXED.name]]

    def put_in_box(self) -> None:
        """A second call changes nothing: GPAW would take its rounding for a move."""
        if self.vacuum is not None and self._boxed != (self.vacuum, self.atoms):
            self.atoms.cell = [0, 0, 0]
            self.atoms.center(vacuum=self.vacuum)
            self._boxed = self.vacuum, self.atoms.copy()

    def widened(self, caught: list[WarningMessage]) -> bool:
        """Take the vacuum that these warnings ask for, once, if none was given."""
        needed = [w.message.vacuum for w in caught if isinstance(w.message, BoxWarning)]
        if not (needed and self._may_widen):
            return False
        self.vacuum, self._may_widen = max(needed), False
        say(f'A state is diffuse: again, with {self.vacuum:g} Å of vacuum.', sys.stderr)
        return True

    def calculator(self, determinants: int | None) -> Calculator:
        """For the ground state, in the box.  It reports each evaluation, if it is told
        how many determinants will follow."""
        self.put_in_box()
        self.atoms.calc = calc = GPAW(eigensolver=DOMOM(**self.ground_options),
                                      **self.arguments)
        if determinants is not None:
            calc.hooks['scf_step'] = Evaluations(1 + determinants)
        return calc

    def heading(self, multiplicity: float | None, *more: str) -> str:
        args = self.args
        xc = args.xc if self._orbitals_from else self.arguments['xc']
        return '\n' + ', '.join([
            self.atoms.get_chemical_formula(), f'charge {self.charge + 0:g}',
            'multiplicity '
            + ('unknown' if multiplicity is None else f'{multiplicity:g}'),
            *more, f'{xc}/{args.basis}',
            *[f'in {self.solvent}', self._polarization] * bool(self.solvent),
            *[f'sic {args.sic:g}'] * bool(args.sic),
            *['smooth'] * args.smooth,
            *filter(None, [self.structure_kind]),
            *['broken symmetry'] * args.broken_symmetry,
            f'gpaw-domom {VERSION}']) + '\n'

    @property
    def _polarization(self) -> str:
        if self.args.command == 'relax':
            return 'minima in equilibrium, vertical absorption and emission'
        if self.args.command == 'core':
            return 'vertical transitions'
        is_vertical = self.args.command in _VERTICAL
        return 'vertical absorption' if is_vertical else 'in equilibrium'

    def settings(self, multiplicity: float) -> dict[str, object]:
        """For the JSON output."""
        return {'format': FORMAT, 'version': VERSION,
                'formula': self.atoms.get_chemical_formula(), 'charge': self.charge,
                'multiplicity': multiplicity, 'basis': self.args.basis,
                'xc': self.args.xc, 'sic': self.args.sic, 'vacuum': self.vacuum,
                'smooth': self.args.smooth, 'basis_by_element': self.basis_names,
                'solvent': self.solvent and self.solvent.todict(),
                'structure': self.structure_kind}
