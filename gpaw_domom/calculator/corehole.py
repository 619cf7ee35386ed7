"""One structure's ground state, and its states with a 1s hole on any atom."""
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from ase import Atoms
from ase.units import Ha

from gpaw_domom.adapter.corehole import with_core_datasets
from gpaw_domom.adapter.parameters import Arguments
from gpaw_domom.calculator.calculator import Calculator
from gpaw_domom.calculator.factory import GPAW
from gpaw_domom.calculator.steps import Preview, multiplicity
from gpaw_domom.errors import (
    LeftOutWarning,
    Notice,
    SameSolutionWarning,
    UnboundWarning,
    UnsupportedError,
)
from gpaw_domom.fields import cache
from gpaw_domom.optimize.overlap import determinant_overlap
from gpaw_domom.orbitals import Orbitals
from gpaw_domom.spectrum import corelevels
from gpaw_domom.spectrum.thresholds import SETTINGS
from gpaw_domom.states.convergence import ConvergenceError
from gpaw_domom.states.diagnostics import SAME
from gpaw_domom.states.request import DOMOM, Request
from gpaw_domom.states.solution import Solution
from gpaw_domom.states.solvation import polarization
from gpaw_domom.states.stability import is_restricted


def core_cache() -> Path:
    """The folder of the datasets, and of the reference molecules' energies."""
    return cache.folder() / 'core'


class EdgeState(NamedTuple):
    """A core-excited singlet."""

    energy: float  # eV above the ground state, but for the element's constant
    dipole_squared: float  # atomic units
    kind: str | None


class CoreHoles:
    """Its energies are in eV above the ground state, and lack a constant for each
    element."""

    def __init__(self, atoms: Atoms, arguments: Arguments, xc: str, edge: int = 0):
        """The arguments are GPAW's, with an eigensolver for the ground state."""
        self.atoms, self.arguments, self.xc = atoms, arguments, xc
        ground = GPAW(**with_core_datasets(arguments, atoms, None, core_cache()))
        Preview(ground, atoms).check_spectrum(Request.of(arguments['eigensolver']), xc)
        if edge and atoms.pbc.any():
            raise UnsupportedError('An absorption edge does not support a periodic '
                                   'cell. Leave the edge out.')
        ground.converge(atoms)
        solution, self.multiplicity = ground.solution, multiplicity(ground)
        closed_shell = is_restricted(solution.point.orbitals)
        if edge and not closed_shell:
            raise UnsupportedError('An absorption edge does not support an open-shell '
                                   'ground state. Leave the edge out.')
        self.F_av = ground.get_forces(atoms)
        self._energy = corelevels.total_energy(solution, xc)
        self._slow = polarization(solution.system, [1.0], [solution.point])
        magmom_a = ground.get_magnetic_moments(atoms) * (not closed_shell)
        self._magmom_a = magmom_a + (np.subtract(*solution.ground.get().f_sn.sum(1))
                                     - magmom_a.sum()) / len(atoms)

    def _with_hole(self, a: int, **changes: object) -> Calculator:
        arguments = {'convergence': {'eigenstates': SETTINGS.before_final},
                     **self.arguments, 'eigensolver': DOMOM(), 'hund': None,
                     'occupations': {'fixmagmom': True}, **changes}
        calc = GPAW(**with_core_datasets(arguments, self.atoms, a, core_cache()))
        calc.converge(self.atoms)
        return calc

    def _vertical(self, calc: Calculator) -> tuple[Solution, float]:
        solution = corelevels.vertical_state(calc.solution, self._slow,
                                             calc.tracker.rules)
        energy = corelevels.total_energy(solution, self.xc)
        return solution, Ha * (energy - self._energy)

    def binding_energy(self, a: int) -> float:
        """The valence keeps the ground state's spin.  The core electron that is left
        has the spin of the majority, so the ion is the one of higher spin."""
        magmom_a = -self._magmom_a if self._magmom_a.sum() > 0 else self._magmom_a
        return self._vertical(self._with_hole(a, magmoms=magmom_a))[1]

    def _with_electron(self, a: int, count: int) -> Iterator[Calculator]:
        """The electron goes to the lowest empty orbital, and then to each of the next.
        Only the first of these calculators is converged."""
        lowest = self._with_hole(a, charge=self.arguments.get('charge', 0) - 1,
                                 magmoms=np.eye(len(self.atoms))[a])
        yield lowest
        empty = int((lowest.solution.ground.get().f_sn[0] == 0).sum())
        for step in range(min(count - 1 + SETTINGS.spare_states, empty)):
            yield lowest.excite(f'homo_a->lumo+{step}_a')

    def edge(self, a: int, count: int) -> list[EdgeState]:
        """The lowest so many singlets, with the warnings of those alone."""
        atom = f'{self.atoms.symbols[a]}{a}'
        known: list[Orbitals] = []
        found: list[tuple[EdgeState, list[warnings.WarningMessage]]] = []
        for calc in self._with_electron(a, count):
            try:
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter('always', UserWarning)
                    for dealt_with in (SameSolutionWarning, UnboundWarning):
                        warnings.simplefilter('ignore', dealt_with)
                    solution, energy = self._vertical(calc)
            except ConvergenceError as error:
                warnings.warn(LeftOutWarning(
                    f'{error.cause} A state of the edge of {atom} may be missing.'),
                    stacklevel=2)
                continue
            orbitals = solution.point.orbitals
            if all(determinant_overlap(orbitals, other) < SAME for other in known):
                known.append(orbitals)
                line = corelevels.core_line(solution)
                found.append((EdgeState(energy + Ha * line.singlet_shift,
                                        line.dipole_squared, line.kind), caught))
        found = sorted(found, key=lambda one: one[0].energy)[:count]
        for number, (_, caught) in enumerate(found, 1):
            for one in caught:
                if isinstance(one.message, Notice):
                    one.message.prefix(f'Singlet {number} of {atom}: ')
                warnings.warn(one.message, stacklevel=2)
        return [state for state, _ in found]
