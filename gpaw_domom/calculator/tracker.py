"""Keeps the solution for the last geometry, and follows it to the next."""
from dataclasses import dataclass, replace

import numpy as np
from ase import Atoms

from gpaw_domom.adapter.host import Logger, compare_atoms, synchronize_atoms
from gpaw_domom.adapter.parameters import Arguments, Settings
from gpaw_domom.calculator import log
from gpaw_domom.functionals.system import System
from gpaw_domom.readers.charges import from_atoms
from gpaw_domom.readers.sanity import check_finite
from gpaw_domom.states import solve
from gpaw_domom.states.convergence import Rules
from gpaw_domom.states.diagnostics import warn
from gpaw_domom.states.ground import GroundOptions
from gpaw_domom.states.request import Request
from gpaw_domom.states.solution import GroundState, Solution

#: A geometry with its ground state, at which a state can be named.
Origin = tuple[System, GroundState]


@dataclass
class Tracker:
    """One state's last solution, and the way from it to new positions."""

    settings: Settings
    request: Request
    rules: Rules
    origin: Origin | None = None  # where the state is yet to be found
    solution: Solution | None = None

    @classmethod
    def new(cls, settings: Settings, request: Request, logger: Logger,
            origin: Origin | None = None) -> 'Tracker':
        return cls(settings, request,
                   Rules.from_arguments(settings.arguments, logger, {}),
                   origin)

    @classmethod
    def excited(cls, origin: Origin, settings: Settings, logger: Logger,
                excitation: str | None, spin: str,
                arguments: Arguments) -> 'Tracker':
        """For the arguments of a calculator's excite."""
        system, ground = origin
        if 'txt' in arguments:
            logger = Logger(arguments.pop('txt'), logger.comm)
        settings = settings.new(**{name: arguments.pop(name) for name
                                   in arguments.keys() & {'convergence', 'maxiter'}})
        request = Request.checked(excitation, spin, **arguments)
        if request.excited:
            system, ground, settings = spin_polarized(system, ground, settings, logger)
        solve.check(system, request, ground.get().f_sn)
        return cls.new(settings, request, logger, (system, ground))

    @property
    def system(self) -> System | None:
        if self.origin is not None:
            return self.origin[0]
        return None if self.solution is None else self.solution.system

    def at(self, atoms: Atoms) -> Solution:
        """A step that fails leaves the last solution in place."""
        check_finite(atoms)
        synchronize_atoms(atoms, self.rules.log.comm)
        origin, known = self.origin, self.system
        if known is None or not same_atoms(known.atoms, atoms):
            if known is not None:
                self.settings = Settings(self.settings.arguments)
            origin = self.origin_at(atoms)
        elif not self.settings.sets_moments and other_spin(known.atoms, atoms):
            self.settings = replace(self.settings, found_moments=None)
            origin = self.origin_at(atoms)
        last = self.solution
        if origin is not None or last is None:
            last = self._solve(origin or self.origin_at(atoms))
            self.solution, self.origin = last, None
        self.solution = self._follow(last, atoms)
        return self.solution

    def origin_at(self, atoms: Atoms) -> Origin:
        stated = 'charge' in atoms.info and from_atoms(atoms).charge
        if stated and 'charge' not in self.settings.arguments:
            warn(UserWarning(f'The atoms have the charge {stated:+g} in their info, '
                             'but are computed as neutral. Give '
                             f'charge={stated:g}.'), self.rules)
        system = System.create(atoms, self.settings, self.rules.log, self.request.terms)
        log.write_system(system)
        solve.check(system, self.request, None)
        return system, GroundState(system, GroundOptions.of(self.request), self.rules)

    def _solve(self, origin: Origin) -> Solution:
        return solve.solve(origin[0], self.request, self.rules, origin[1])

    def _follow(self, last: Solution, atoms: Atoms) -> Solution:
        changes = compare_atoms(last.system.atoms, atoms)
        if not changes:
            return last
        if 'cell' in changes:
            system, ground = self.origin_at(atoms)
            if len(system.geometry.kpt_kc) != len(last.system.geometry.kpt_kc):
                return self._solve((system, ground))
        else:
            system = last.system.moved(atoms)
            system.builder.write_atoms()
        return solve.follow(last, system, self.rules)

    def beside(self, atoms: Atoms, sibling: 'Tracker') -> 'Tracker':
        """A copy at these atoms, on the set-up of a sibling that is there."""
        last, near = self.solution, sibling.solution
        tracker = replace(self)
        if (last is not None and near is not None and near is not last
                and not compare_atoms(near.system.atoms, atoms)):
            tracker.solution = solve.follow(last, near.system, self.rules)
        else:
            tracker.at(atoms)
        return tracker


def spin_polarized(system: System, ground: GroundState, settings: Settings,
                   logger: Logger) -> tuple[System, GroundState, Settings]:
    """As an excited state needs them, should the ground state have spinpol=False."""
    if not settings.paired:
        return system, ground, settings
    settings = settings.new(spinpol=None)
    system = System.create(system.atoms, settings, logger, system.requested)
    return system, GroundState(system, ground.options, ground.rules,
                               ground.get().without_fields()), settings


def same_atoms(first: Atoms, second: Atoms) -> bool:
    """Can a state be followed from the one structure to the other?"""
    return not compare_atoms(first, second) & {'numbers', 'pbc'}


def other_spin(first: Atoms, second: Atoms) -> bool:
    """Have the second been given initial moments that ask for another ground state?"""
    old_a, new_a = (atoms.get_initial_magnetic_moments().round(2)
                    for atoms in (first, second))
    return second.has('initial_magmoms') and not (
        np.array_equal(np.sign(old_a), np.sign(new_a))
        and np.isclose(old_a.sum(), new_a.sum(), atol=0.1))
