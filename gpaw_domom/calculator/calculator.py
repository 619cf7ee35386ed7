"""The ASE calculator for a DO-MOM state."""
import copy
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NoReturn

from ase import Atoms
from ase.units import Ha

from gpaw_domom.adapter.frontend import ASECalculator, Frontend
from gpaw_domom.adapter.parameters import Arguments
from gpaw_domom.adapter.xcnames import HYBRIDS, functional_name
from gpaw_domom.analysis.densities import require_excited
from gpaw_domom.analysis.labels import Labels
from gpaw_domom.arrays import Array
from gpaw_domom.calculator import log, restart
from gpaw_domom.calculator.attachment import Attachment
from gpaw_domom.calculator.questions import Questions
from gpaw_domom.calculator.results import as_dft
from gpaw_domom.calculator.tracker import Tracker, spin_polarized
from gpaw_domom.errors import InputError, UnsupportedError
from gpaw_domom.fields.workers import Ranks
from gpaw_domom.files import check_writable
from gpaw_domom.functionals.final import FITTED, final_name
from gpaw_domom.functionals.terms import TERMS
from gpaw_domom.spectrum import solve as spectra
from gpaw_domom.spectrum.levels import SpectrumState
from gpaw_domom.spectrum.results import Spectrum
from gpaw_domom.states.ordinals import Goal, Wanted
from gpaw_domom.states.request import DOMOM
from gpaw_domom.states.solution import Solution
from gpaw_domom.states.summary import State, describe
from gpaw_domom.states.survey import Survey
from gpaw_domom.states.vertical import Vertical, vertical
from gpaw_domom.version import VERSION

#: The function GPAW, which ``new`` calls.
Factory = Callable[..., 'Calculator']


class _Default(str):
    """Can be told from the same text as a user gives it."""


OWN_SPIN = _Default('singlet')


class Calculator(Questions, Frontend):
    """GPAW's calculator, with DO-MOM in place of its SCF loop."""

    def __init__(self, tracker: Tracker, factory: Factory,
                 stored: dict[str, Array] | None = None):
        """The stored results, from a file, belong to the tracker's solution."""
        self.tracker, self._factory = tracker, factory
        self._current: Solution | None = None
        self.attachment = Attachment()
        system = tracker.system
        super().__init__(tracker.settings.parameters(), log=tracker.rules.log,
                         atoms=system and system.atoms.copy())
        self.hooks = tracker.rules.hooks
        self.log(f'  eigensolver={tracker.request!r}\n\ngpaw-domom {VERSION}\n')
        if tracker.solution is not None:
            self._adopt(tracker.solution, stored)

    def __repr__(self) -> str:
        return f'GPAW({self.params!r},\neigensolver={self.tracker.request!r})'

    @property
    def solution(self) -> Solution:
        return self._update(None)

    @property
    def state(self) -> State:
        self._update(None)
        return self._state

    def excite(self, excitation: str | None = None, spin: str = 'mixed',
               **arguments: object) -> 'Calculator':
        """A new calculator for a state, from this geometry's ground state.

        Takes the arguments of DOMOM, and txt, convergence and maxiter.
        method, sic and broken_symmetry default to this calculator's.
        """
        solution = self.solution
        method = solution.request.method
        arguments.setdefault('sic', solution.request.sic)
        arguments.setdefault('broken_symmetry', solution.request.broken_symmetry)
        arguments.setdefault('method', method if method.order is None else 'gmf')
        calc = Calculator(Tracker.excited(
            (solution.system, solution.ground), self.tracker.settings, self.log,
            excitation, spin, arguments), self._factory)
        if 'scf_step' in self.hooks:
            calc.hooks['scf_step'] = self.hooks['scf_step']
        return calc

    def lowest_states(self, count: int = 5, spin: str = OWN_SPIN,
                      below: float | None = None) -> list['Calculator']:
        """Calculators for the lowest excited states at this geometry, lowest first.

        From an open shell they have the ground state's spin.  below, in eV, takes the
        place of count.
        """
        goal = Goal.checked(count, None if spin is OWN_SPIN else spin, below)
        survey = self.survey()
        goal = goal.from_ground(survey.ground.get().f_sn)
        findings = survey.run(goal)
        survey.report(findings)
        return [self.holding(solution) for solution in findings.solutions]

    def spectrum(self, singlets: int = 5, triplets: int = 5, below: float | None = None,
                 xc: str = FITTED, spin_orbit: bool = False, quartets: int = 0,
                 open_singlets: bool = False) -> Spectrum:
        """The vertical spectrum at this geometry, with xc as its final functional.

        below, in eV, takes the place of both counts, unless one is 0.  A doublet may
        also have quartets, and a triplet the singlets of its two open orbitals.
        """
        wanted = Wanted.checked(singlets, triplets, below, quartets, open_singlets)
        return spectra.spectrum(self.survey(vertical=True), wanted, final_name(xc),
                                spin_orbit)

    def refined(self, xc: str = FITTED, spin_orbit: bool = False) -> SpectrumState:
        """The state of that spectrum which matches this one."""
        return spectra.refined(self.survey(vertical=True), self.solution,
                               final_name(xc), spin_orbit)

    def vertical(self) -> Vertical:
        """The absorption and the emission at this geometry, in eV.

        A solvent's slow polarization is held as the ground state has it for the first,
        and as this state has it for the second.
        """
        require_excited(self.solution, 'A vertical transition', finite=False)
        with Ranks(self.comm).in_step():
            return vertical(self.solution, self.tracker.rules)

    def survey(self, vertical: bool = False) -> Survey:
        """For the package alone, as is the next."""
        solution, tracker = self.solution, self.tracker
        system, ground, _ = spin_polarized(solution.system, solution.ground,
                                           tracker.settings, self.log)
        method = solution.request.method
        like = replace(solution.request, method=replace(method, order=None))
        return Survey(system, ground, like, tracker.rules, vertical)

    def holding(self, solution: Solution) -> 'Calculator':
        """A new calculator for a state that is converged already."""
        tracker = Tracker.new(solution.system.settings.new(**{
            name: value for name, value in self.tracker.settings.arguments.items()
            if name in ('convergence', 'maxiter')}), solution.request, self.log)
        return Calculator(replace(tracker, solution=solution), self._factory)

    def write(self, filename: str | Path, mode: str = '',
              precision: str = 'double',
              include_projections: bool = True) -> None:
        """Save the state; its orbitals are kept in every mode."""
        check_writable(filename)
        self.log(f'Writing to {filename}\n')
        restart.write(filename, self.solution, self.dft, self.tracker.settings,
                      precision, include_projections)

    def get_xc_functional(self) -> str:
        return self.tracker.settings.functional

    def get_xc_difference(self, xcparams: str | dict[str, object]) -> float:
        """The energy of another functional on this density, less this one's."""
        name = functional_name(xcparams)
        if isinstance(name, str) and name in HYBRIDS:
            if name == self.get_xc_functional():
                return 0.0
            raise UnsupportedError(f'get_xc_difference cannot take the hybrid {name}. '
                                   f'Use calc.new(xc={name!r}).')
        terms = self.solution.point.term_energies
        # GPAW's stencils need not be those of our energy, so it computes both sides.
        return float(super().get_xc_difference(name)
                     - super().get_xc_difference(super().get_xc_functional())
                     - Ha * sum(energy for term, energy in terms.items()
                                if not TERMS[term].traits.from_density))

    def fixed_density(self, **arguments: object) -> ASECalculator:
        if not self.solution.system.traits.from_density:
            raise UnsupportedError(
                'fixed_density cannot give the levels of a hybrid, or with sic, as '
                'those depend on the orbitals too. Use get_eigenvalues.')
        if self.tracker.settings.solvent:
            raise UnsupportedError("fixed_density would lack the solvent's potential. "
                                   'Use get_eigenvalues.')
        return super().fixed_density(**arguments)

    def todict(self) -> Arguments:
        return {**self.tracker.settings.storable(),
                'eigensolver': {'name': 'domom', **self.tracker.request.arguments()}}

    def new(self, **arguments: object) -> 'Calculator':
        return self._factory(**{
            'communicator': self.comm, **self.tracker.settings.arguments,
            'eigensolver': DOMOM(**self.tracker.request.arguments()), **arguments})

    def set(self, eigensolver: object = None, **arguments: object) -> NoReturn:
        if eigensolver is not None:
            arguments['eigensolver'] = eigensolver
        raise InputError(f'A calculator cannot be changed by set({arguments}). '
                         'Use calc.excite(...) or calc.new(...).')

    def set_atoms(self, atoms: Atoms) -> None:
        self.attachment.attach(atoms)

    def converge(self, atoms: Atoms | None) -> bool:
        before = self._current
        return self._update(atoms) is not before

    def showing(self, tracker: Tracker, atoms: Atoms) -> 'Calculator':
        """A copy with another tracker, at these atoms."""
        calc = copy.copy(self)
        calc.tracker, calc.attachment = tracker, Attachment()
        calc.converge(atoms)
        return calc

    def _present_atoms(self) -> Atoms:
        system = self.tracker.system
        current = None if system is None else system.atoms
        atoms = self.attachment.present(self, current)
        if atoms is None and current is None:
            raise InputError('This calculator has no atoms yet. Attach it '
                             'first: atoms.calc = calc')
        return current if atoms is None else atoms

    def _update(self, atoms: Atoms | None) -> Solution:
        atoms = self._present_atoms() if atoms is None else atoms
        with Ranks(self.comm).in_step():
            solution = self.tracker.at(atoms)
            self.attachment.computed(atoms, self)
            if solution is not self._current or not self.has_results:
                self._adopt(solution)
        return solution

    def _adopt(self, solution: Solution,
               stored: dict[str, Array] | None = None) -> None:
        dft = as_dft(solution, self.log, stored)
        dft.ase_calculator = partial(Calculator, replace(self.tracker), self._factory,
                                     dft.results)
        self.show(dft, solution.system.atoms)
        self._current, self._state = solution, describe(solution, Labels(solution))
        log.write_summary(solution, self._state, self.log)
        self.hooks.get('converged', lambda: None)()
