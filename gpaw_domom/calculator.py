"""The ASE calculator for a DO-MOM state."""
import copy
import weakref
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from ase import Atoms
from ase.calculators.calculator import PropertyNotImplementedError
from ase.io.cube import write_cube
from ase.units import Bohr, Ha
from gpaw.mpi import synchronize_atoms
from gpaw.new.ase_interface import ASECalculator, compare_atoms
from gpaw.new.gpw import GPWFlags
from gpaw.new.logger import Logger

from gpaw_domom import analysis, report, restart, solver
from gpaw_domom.adapter.checks import check_finite
from gpaw_domom.adapter.forces import forces
from gpaw_domom.adapter.output import StateDFT, as_dft
from gpaw_domom.adapter.parameters import Setup
from gpaw_domom.adapter.system import System
from gpaw_domom.errors import InputError
from gpaw_domom.files import check_writable, replacing
from gpaw_domom.frontier import FrontierOrbital, frontier_orbitals
from gpaw_domom.optimize.hessian import ZERO
from gpaw_domom.referee import Rules
from gpaw_domom.request import DOMOM
from gpaw_domom.solution import GroundState, Solution
from gpaw_domom.state import State, describe


class Calculator(ASECalculator):
    """GPAW's calculator, with DO-MOM in place of its SCF loop."""

    implemented_properties = ['energy', 'free_energy', 'forces', 'dipole',
                              'magmom', 'magmoms']

    def __init__(self, setup: Setup, request: DOMOM, log: Logger,
                 origin: tuple[System, GroundState] | None = None):
        """The origin is a geometry whose ground state is known."""
        self._setup, self._request, self._origin = setup, request, origin
        self._solution: Solution | None = None
        self._attached: Callable[[], Atoms | None] = lambda: None
        hooks: dict[str, Callable[..., Any]] = {}
        self._rules = Rules.from_arguments(setup.arguments, log, hooks)
        super().__init__(setup.parameters(), log=log,
                         atoms=origin and origin[0].atoms.copy())
        self.hooks = hooks
        log(f'  eigensolver={request!r}\n')

    def __del__(self) -> None:
        """Leave the log open: it is shared, and closes with its last user."""

    def __repr__(self) -> str:
        return f'GPAW({self.params!r},\neigensolver={self._request!r})'

    # The state

    @property
    def state(self) -> State:
        """The converged state, at the present positions of the atoms."""
        self._current()
        return self._state

    def excite(self, excitation: str | None = None, spin: str = 'mixed',
               **arguments: Any) -> 'Calculator':
        """A new calculator for a state, from this geometry's ground state.

        Takes the arguments of DOMOM, and txt, convergence and maxiter.
        method and sic default to this calculator's.
        """
        solution = self._current()
        method = self._request.method
        arguments.setdefault('sic', self._request.sic)
        arguments.setdefault('method', method if method.order is None else 'gmf')
        calc = excited(solution.system, solution.ground, self._setup, self.log,
                       excitation, spin, arguments)
        if 'scf_step' in self.hooks:
            calc.hooks['scf_step'] = self.hooks['scf_step']
        return calc

    def saddle_order(self, zero: float = ZERO * Ha) -> analysis.SaddleOrder:
        """The number of Hessian eigenvalues below -zero, in eV.

        For a singlet it is that of the mixed determinant.
        """
        order = analysis.saddle_order(self._current(), zero)
        self.log(f'Saddle order: {order}, and {order.zero_modes} near-zero '
                 f'modes\nLowest curvatures: {order.eigenvalues.round(3)} eV',
                 flush=True)
        return order

    def transition(self) -> analysis.Transition:
        """Transition dipole and oscillator strength from the ground state."""
        return analysis.transition(self._current())

    def charge_transfer(self) -> analysis.ChargeTransfer:
        """The dipole change, and the charge that moves and how far."""
        return analysis.charge_transfer(self._current())

    def one_shot_sic(self, scale: float = 1.0) -> analysis.OneShot:
        """The Perdew-Zunger correction on the canonical Kohn-Sham orbitals."""
        return analysis.one_shot(self._current(), DOMOM(sic=scale).sic)

    def frontier_orbitals(self, count: int = 5) -> list[FrontierOrbital]:
        """So many ground-state orbitals on each side of the gap."""
        return frontier_orbitals(self._current(), count)

    def write_cubes(self, prefix: str | Path) -> list[Path]:
        """Write PREFIX-hole.cube, -electron.cube and -difference.cube."""
        paths = [Path(f'{prefix}-{name}.cube')
                 for name in ('hole', 'electron', 'difference')]
        check_writable(paths[0])
        hole_R, electron_R = analysis.hole_and_electron(self._current())
        for path, n_R in zip(paths, (hole_R, electron_R, electron_R - hole_R),
                             strict=True):
            if self.comm.rank == 0:
                with replacing(path) as draft, draft.open('w') as file:
                    write_cube(file, self.atoms, n_R * Bohr**3, comment=(
                        'gpaw-domom format 1: electrons per cubic bohr'))
        return paths

    def plot_convergence(self, filename: str | Path) -> None:
        """Draw the energy and the residual of each evaluation."""
        from gpaw_domom.plots import plot_convergence
        check_writable(filename)
        history = self.state.history
        if self.comm.rank == 0:
            plot_convergence({self._request._label(): history}, filename)

    def write(self, filename: str | Path, mode: str = '',
              precision: str = 'double',
              include_projections: bool = True) -> None:
        """Save the state; its orbitals are kept in every mode."""
        check_writable(filename)
        flags = GPWFlags(True, include_projections, precision)
        self.log(f'Writing to {filename}\n')
        restart.write(filename, self._current(), self.dft, self._setup, flags)

    # What ASE and GPAW call

    def set_atoms(self, atoms: Atoms) -> None:
        self._attached = weakref.ref(atoms)

    @property
    def dft(self) -> StateDFT:
        if self._dft is None and self._origin is not None:
            self._converge(self.atoms)
        if self._dft is None:
            raise AttributeError('Nothing is computed yet. Call '
                                 'atoms.get_potential_energy() first.')
        return self._dft

    def iconverge(self, atoms: Atoms | None, *,
                  need_wfs: bool = False) -> Iterator[Any]:
        before = self._solution
        self._converge(self.atoms if atoms is None else atoms)
        if self._solution is not before:
            yield SimpleNamespace(niter=self._state.evaluations)

    def calculate_property(self, atoms: Atoms | None, prop: str) -> Any:
        if prop == 'stress':
            raise PropertyNotImplementedError('LCAO mode has no stress.')
        if atoms is None:
            self._current()
        return super().calculate_property(atoms, prop)

    def get_property(self, name: str, atoms: Atoms | None = None,
                     allow_calculation: bool = True) -> Any:
        if self._dft is None and not allow_calculation:
            return None
        return super().get_property(name, atoms, allow_calculation)

    def calculation_required(self, atoms: Atoms, properties: list[str]) -> bool:
        return self._dft is None or super().calculation_required(atoms,
                                                                 properties)

    def create_new_calculation(self, atoms: Atoms) -> None:
        self._converge(atoms)

    def todict(self) -> dict[str, Any]:
        return {**self._setup.storable(),
                'eigensolver': {'name': 'domom', **self._request._arguments()}}

    def new(self, **arguments: Any) -> Any:
        from gpaw_domom.factory import GPAW
        return GPAW(**{'communicator': self.comm, **self._setup.arguments,
                       'eigensolver': self._request, **arguments})

    def set(self, **arguments: Any) -> None:
        raise InputError(f'A calculator cannot be changed by set({arguments}). '
                         'Use calc.excite(...) or calc.new(...).')

    # The work

    def _current(self) -> Solution:
        atoms = self._attached()
        if atoms is None or atoms.calc is not self:
            atoms = self._atoms
        if atoms is None:
            raise InputError('This calculator has no atoms yet. Attach it '
                             'first: atoms.calc = calc')
        return self._converge(atoms)

    def _converge(self, atoms: Atoms) -> Solution:
        """Changes nothing unless it succeeds."""
        check_finite(atoms)
        synchronize_atoms(atoms, self.comm)
        last, origin = self._solution, self._origin
        known = origin[0] if origin else last and last.system
        if not known or not _same_kind(known.atoms, atoms):
            if known:
                self._setup = Setup(self._setup.arguments)
            origin = self._new_origin(atoms)
        if origin is not None:
            last = self._adopt(solver.solve(origin[0], self._request,
                                            self._rules, origin[1]))
        assert last is not None
        changes = compare_atoms(last.system.atoms, atoms)
        if not changes:
            if 'energy' not in self.dft.results:  # someone cleared them
                self._adopt(last)
            return last
        if 'cell' in changes:
            system, ground = self._new_origin(atoms)
            if len(system.geometry.kpt_kc) != len(last.system.geometry.kpt_kc):
                return self._adopt(solver.solve(system, self._request,
                                                self._rules, ground))
        else:
            system = last.system.moved(atoms)
            report.write_atoms(system)
        return self._adopt(solver.follow(last, system, self._rules))

    def _new_origin(self, atoms: Atoms) -> tuple[System, GroundState]:
        system = System.create(atoms, self._setup, self.log)
        report.write_system(system)
        solver.check(system, self._request, None)
        return system, GroundState(system, self._request.sic, self._rules)

    def _prepare(self, atoms: Atoms) -> System:
        """Set up, so that states can be checked before any evaluation."""
        self._origin = self._new_origin(atoms)
        self._atoms = atoms.copy()
        return self._origin[0]

    def _part(self, request: DOMOM) -> 'Calculator':
        """The mixed or the triplet determinant of this singlet."""
        solution, calc = self._current(), copy.copy(self)
        calc._request = request
        calc._adopt(replace(solution, request=request, determinants=[
            solution.determinants[request.spin == 'triplet']]))
        return calc

    def _moved(self, atoms: Atoms, sibling: 'Calculator') -> 'Calculator':
        """A copy, converged on these atoms; this one stays where it is.

        It shares the set-up of a sibling that is there already.
        """
        calc = copy.copy(self)
        last, near = self._solution, sibling._solution
        if (last is not None and near is not None and near is not last
                and not compare_atoms(near.system.atoms, atoms)):
            calc._adopt(solver.follow(last, near.system, self._rules))
        else:
            calc._converge(atoms)
        return calc

    def _adopt(self, solution: Solution,
               stored: dict[str, Any] | None = None) -> Solution:
        system, request = solution.system, solution.request
        dft = as_dft(system.kohn_sham, solution.point, self.log,
                     None if request._excited else solution.ground.get().orbitals,
                     StateDFT)
        dft.state_forces = lambda: solution.combined(
            lambda point: forces(system, point, request.sic))
        state = describe(solution)
        dft.scf_loop.niter = state.evaluations
        if stored is None:
            self.log()
            dft.calculate_energy()
            dft.results.update(energy=solution.energy,
                               free_energy=solution.energy,
                               dipole=solution.combined(system.dipole))
            dft.magmoms()
            dft.write_converged()
        else:
            dft.results = stored
        self._solution, self._state, self._dft = solution, state, dft
        self._atoms, self._origin = system.atoms.copy(), None
        report.write_summary(solution, state, self.log)
        self.hooks.get('converged', lambda: None)()
        return solution

    @classmethod
    def _read(cls, path: Path, changes: dict[str, Any],
              log: Logger) -> 'Calculator':
        log(f'Reading from {path}')
        solution, rules, results = restart.read(path, changes, log, {})
        calc = cls(solution.system.setup, solution.request, log)
        calc._rules, calc.hooks = rules, rules.hooks
        calc._adopt(solution, results)
        return calc


def _same_kind(first: Atoms, second: Atoms) -> bool:
    """Can a state be followed from the one structure to the other?"""
    return not compare_atoms(first, second) & {'numbers', 'pbc'}


def excited(system: System, ground: GroundState, setup: Setup, log: Logger,
            excitation: str | None, spin: str,
            arguments: dict[str, Any]) -> Calculator:
    if 'txt' in arguments:
        log = Logger(arguments.pop('txt'), log.comm)
    setup = setup.new(**{name: arguments.pop(name) for name
                         in arguments.keys() & {'convergence', 'maxiter'}})
    request = DOMOM(excitation, spin, **arguments)
    if setup.paired and request._excited:
        setup = setup.new(spinpol=None)
        system = System.create(system.atoms, setup, log)
        ground = GroundState(system, ground.sic, ground.rules,
                             ground.get().without_fields())
    solver.check(system, request, ground.get().f_sn)
    return Calculator(setup, request, log, (system, ground))
