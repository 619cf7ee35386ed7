"""The minima of a relaxation: the ground state's, and from there an excited state's.

The ground state may be staged.  Its early steps, and the search for a way off a saddle
point, then have a coarse grid, a small box and dzp.  That is about four times as fast,
and the Hessian that those steps have learned serves for the last ones.
"""
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import NamedTuple

from ase import Atoms, units

from gpaw_domom.adapter.parameters import Arguments
from gpaw_domom.arrays import Array
from gpaw_domom.calculator.calculator import Calculator
from gpaw_domom.calculator.factory import GPAW
from gpaw_domom.calculator.steps import has_character
from gpaw_domom.errors import (
    Advice,
    InputError,
    LostCharacterWarning,
    SaddlePointWarning,
    held_back,
)
from gpaw_domom.functionals.interface import cavity_radii
from gpaw_domom.geometries import tightbinding
from gpaw_domom.geometries.boxes import FittedBox
from gpaw_domom.geometries.changes import warn_if_changed
from gpaw_domom.geometries.internals import model_hessian
from gpaw_domom.geometries.minimum import SHORT_STRIDE, STRIDE, Minimizer
from gpaw_domom.geometries.moves import internal_moves
from gpaw_domom.geometries.surface import Sample
from gpaw_domom.geometries.walk import Walk, longest
from gpaw_domom.procedures import vibrations
from gpaw_domom.procedures.following import StateSurface, Stopped
from gpaw_domom.procedures.samples import SampleFolder
from gpaw_domom.procedures.vibrations import NormalModes
from gpaw_domom.readers.electrons import implied_multiplicity
from gpaw_domom.running.progress import Reporter
from gpaw_domom.states.convergence import ConvergenceError
from gpaw_domom.states.request import DOMOM, Request

#: The set that gets bond lengths right, and the highest angular momentum that it keeps.
BOND_BASIS, BOND_LMAX = 'def2-TZVP', 'd'
VACUUM = 5.0  # Å, for atoms that have no cell
_RADON = 86  # the last element of that set
_COARSE_SPACING = 0.28  # Å.  Bonds are then within 0.001 Å of those on the usual grid.
_COARSE_FMAX = 0.05  # eV/Å; the two bases differ by more than that in soft moves
_COARSE_RESIDUAL = 1e-5  # eV² per electron, which leaves the forces to 0.01 eV/Å
COARSE_MARGIN = 1.0  # Å of vacuum beyond a solvent's cavity
_KEPT_COARSE = ('charge', 'solvent', 'occupations', 'magmoms', 'hund', 'spinpol',
                'setups', 'extensions', 'maxiter')
_FAR = 0.5  # Å; the first Hessian says little of a structure that has moved further


def takes_bond_basis(atoms: Atoms, staged: bool) -> bool:
    """By default.  In a periodic cell, that set would be nearly dependent."""
    return bool(staged and not atoms.pbc.any() and atoms.numbers.max() <= _RADON)


def least_vacuum(atoms: Atoms, margin: float) -> float:
    """That which leaves this margin beyond the largest atom's cavity."""
    return float(units.Bohr * cavity_radii(atoms.numbers).max() + margin)


def coarse_settings(given: Arguments, residual: float) -> Arguments:
    """For cheap forces of the ground state that has the given ones."""
    return {**{name: given[name] for name in _KEPT_COARSE if name in given},
            'mode': 'lcao', 'xc': 'PBE', 'basis': 'dzp', 'h': _COARSE_SPACING,
            'smooth': True, 'convergence': {'eigenstates': residual},
            'eigensolver': DOMOM(broken_symmetry=given['eigensolver'].broken_symmetry)}


@contextmanager
def last_of_each_warning() -> Iterator[None]:
    """Each step may give the same one, with other numbers."""
    with held_back(lambda one: (one.category, one.filename, one.lineno,
                                getattr(one.message, 'state', None))):
        # A lost character either stops the run, or is mended.
        warnings.simplefilter('ignore', LostCharacterWarning)
        yield


def converged(calc: Calculator, atoms: Atoms | None) -> Calculator:
    """The same calculator, once its state is found at these atoms."""
    calc.converge(atoms)
    if not has_character(calc):
        raise Stopped(f'The state {calc.solution.request.label()} has lost its '
                      "character where it is named. Name another.")
    return calc


class Minimum(NamedTuple):
    """A state's surface, with the lowest point on it and the vibrations there."""

    surface: StateSurface
    sample: Sample
    modes: NormalModes | None

    @property
    def atoms(self) -> Atoms:
        return self.surface.placed(self.sample['positions'])

    def calculator(self) -> Calculator:
        return self.surface.calculator(self.atoms.positions)


class Minima:
    """Finds them from one start, and keeps each step in a folder."""

    def __init__(self, atoms: Atoms, folder: SampleFolder, reporter: Reporter,
                 fmax: float, frequencies: bool = False):
        self.atoms, self.folder, self.reporter = atoms, folder, reporter
        self.fmax, self.frequencies = fmax, frequencies
        if not internal_moves(atoms).size:
            raise InputError('Cannot relax one atom, or atoms that the constraints '
                             'leave no move. Give more, or remove some constraints.')
        folder.begin(atoms)
        if known := sum(map(len, folder.samples.values())):
            reporter.say(f'Resuming from {folder.store.folder}: {known} geometries are '
                         'known.')

    def ground_at(self, atoms: Atoms) -> Calculator:
        """A new calculator, as the folder's own may be set up for the start."""
        checked = self.folder.store.calculator
        return converged(checked.new(txt=checked.log.fd), atoms)

    def ground(self, box: FittedBox | None = None) -> Minimum:
        """With a box of its own, the ground state is not saved."""
        surface = self.surface('ground', self.ground_at, box)
        start = surface.placed(surface.path[-1]['positions']) if surface.path else (
            self.atoms)
        H_xx = None if surface.path else self.folder.hessian(self._approximate_hessian)
        self._walk = Walk(start, model_hessian(start) if H_xx is None else H_xx, STRIDE)
        self._has_hessian = H_xx is not None
        is_probed = self.folder.staged and self._descend_coarsely()
        found = self._minimum(surface, self._walk, is_probed)
        warn_if_changed(self.atoms, found.atoms, 'in the ground state')
        return found

    def excited(self, name: str, request: Request, ground: Minimum) -> Minimum:
        """The state is named at the ground state's minimum."""
        surface = self.surface(name, lambda _: converged(
            ground.calculator().excite(**request.arguments()), None))
        if surface.path and longest(ground.atoms.positions
                                    - surface.path[0]['positions']) > 0:
            surface.path.clear()  # a lower fmax has moved that minimum
        start, H_xx = ground.atoms, self._walk.H_xx
        if surface.path:
            H_xx = model_hessian(start := surface.placed(surface.path[-1]['positions']))
        self._has_hessian = False
        found = self._minimum(surface, Walk(start, H_xx, SHORT_STRIDE))
        warn_if_changed(ground.atoms, found.atoms, f'in {name}')
        return found

    def from_start(self, surface: StateSurface) -> Minimum:
        """Of a state that is named at the first structure."""
        self._has_hessian = False
        return self._minimum(surface,
                             Walk(self.atoms, model_hessian(self.atoms), SHORT_STRIDE))

    def surface(self, name: str, start: Callable[[Atoms], Calculator],
                box: FittedBox | None = None) -> StateSurface:
        """In our folder.  The function gives the state at its first positions."""
        return StateSurface(name, self.atoms, start, self.folder, self.reporter, box)

    def _approximate_hessian(self) -> Array | None:
        if tightbinding.obstacle(self.atoms):
            return None
        arguments = self.folder.store.calculator.todict()
        charge = round(arguments.get('charge', 0))
        unpaired = implied_multiplicity(self.atoms, charge,
                                        arguments.get('magmoms')) - 1
        permittivity = arguments.get('solvent', {}).get('permittivity', 1.0)
        self.reporter.step(f'Computing a Hessian with {tightbinding.NAME}', 0, None,
                           finished=False)
        with suppress(tightbinding.TightBindingError):  # the model's must then serve
            return tightbinding.TightBinding(self.atoms, tightbinding.Conditions(
                charge, unpaired, permittivity)).hessian()
        return None

    def _descend_coarsely(self) -> bool:
        """Has it found a minimum?  If not, the last steps go on from its lowest point,
        and report what is wrong."""
        store = self.folder.store
        given: Arguments = store.arguments
        if self.atoms.pbc.any() or given.get('h', 0.0) >= _COARSE_SPACING:
            return False
        calc = GPAW(**coarse_settings(given, _COARSE_RESIDUAL),
                    txt=store.calculator.log.fd, communicator=store.comm)
        surface = self.surface('coarse', partial(converged, calc), FittedBox(
            self.atoms, least_vacuum(self.atoms, COARSE_MARGIN)))
        with warnings.catch_warnings(), suppress(ConvergenceError, InputError):
            warnings.simplefilter('ignore', UserWarning)
            self._relaxed(Minimizer(surface, self._walk, max(self.fmax, _COARSE_FMAX)))
            return True
        return False

    def _relaxed(self, minimizer: Minimizer, is_probed: bool = False) -> Sample:
        sample = minimizer.descend(minimizer.walk.position_av)
        if is_probed:
            return sample
        minimizer.knows_curvature = self._has_hessian and longest(
            self.atoms.positions - sample['positions']) < _FAR
        return minimizer.off_saddles(sample)

    def _minimum(self, surface: StateSurface, walk: Walk,
                 is_probed: bool = False) -> Minimum:
        minimizer = Minimizer(surface, walk, self.fmax)
        had_ended = bool(surface.path) and surface.name in self.folder.earlier_minima
        sample = self._relaxed(minimizer, is_probed or had_ended)
        while self.frequencies:
            modes = vibrations.modes_at(surface, sample)
            if modes.energy_m[0] > -vibrations.NOISE:
                return Minimum(surface, sample, modes)
            if (lower := minimizer.pushed(sample, modes.lowest_move())) is None:
                frequency = -modes.energy_m[0] / units.invcm
                warnings.warn(SaddlePointWarning(
                    f'{surface.name} keeps an imaginary frequency, of {frequency:.0f}i '
                    'cm⁻¹, though no lower minimum lies that way. ', Advice.LOWER_FMAX,
                    '.', state=surface.name, frequency=frequency), stacklevel=2)
                return Minimum(surface, sample, modes)
            sample = lower
        return Minimum(surface, sample, None)
