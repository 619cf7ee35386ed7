"""What workflows and commands need beyond a calculator's own methods."""
from dataclasses import replace

import numpy as np
from ase import Atoms
from ase.units import Bohr, Ha

from gpaw_domom.analysis import kinds, operators, symmetry
from gpaw_domom.arrays import Array
from gpaw_domom.calculator.calculator import Calculator
from gpaw_domom.optimize import strategy
from gpaw_domom.orbitals import Block
from gpaw_domom.spectrum import solve as spectra
from gpaw_domom.states import solve
from gpaw_domom.states.excited import DeterminantSearch
from gpaw_domom.states.forces import rough_forces
from gpaw_domom.states.occupations import closed_shell
from gpaw_domom.states.request import Request
from gpaw_domom.states.spin import MIXED, SpinScheme

_STRAIGHT = 0.01  # Å off the axis; a further bend holds a shell in its plane


class Preview:
    """Sets a new calculator up, so that states can be checked at no cost."""

    def __init__(self, calc: Calculator, atoms: Atoms):
        atoms = atoms.copy()
        atoms.constraints = []
        calc.tracker.origin = calc.tracker.origin_at(atoms)
        self._system = calc.tracker.origin[0]
        self.closed_shell = closed_shell(self._system)

    def check(self, request: Request) -> None:
        solve.check(self._system, request, None)

    def check_spectrum(self, request: Request, xc: str,
                       spin_orbit: bool = False) -> None:
        spectra.check(self._system.with_terms(request.terms), xc, spin_orbit,
                      self.closed_shell)


def moved(calc: Calculator, atoms: Atoms, sibling: Calculator) -> Calculator:
    """A copy, converged on these atoms; the calculator stays where it is.

    It shares the set-up of a sibling that is there already.
    """
    return calc.showing(calc.tracker.beside(atoms, sibling.tracker), atoms)


def determinant_of(state: Calculator, spin: str) -> Calculator:
    """One of the determinants that a state is made of, by its spin."""
    whole = state.solution
    request = replace(whole.request, spin=SpinScheme.named(spin))
    index = whole.request.spin.determinants.index(request.spin)
    part = replace(whole, request=request, determinants=[whole.determinants[index]])
    return state.showing(replace(state.tracker, request=request, solution=part),
                         whole.system.atoms)


def on_natural_orbitals(singlet: Calculator, closed: bool) -> Calculator:
    """The singlet with one electron in each of this one's two open natural orbitals, or
    else the closed shell that has both in the fuller one.

    As those orbitals fill unevenly, a singlet and the ground state merge into that
    closed shell.  It and the diradical may pass through each other instead."""
    whole = singlet.solution
    first, second = whole.point.orbitals
    C_Kn = np.linalg.eigh(-first.density_matrix() - second.density_matrix())[1]
    f_sn = np.zeros((2, len(C_Kn)))
    f_sn[:, :(count := len(first.occupied))] = 1
    request, others = whole.request, whole.determinants[1:]
    if closed:
        request, others = replace(request, excitation=None, spin=MIXED,
                                  occupations=tuple(map(tuple, f_sn))), []
    else:
        f_sn[0, count - 1:count + 1] = 0, 1
    search = DeterminantSearch(whole.system, request, singlet.tracker.rules,
                               f'{request.label()}, on natural orbitals')
    with whole.system.geometry.ranks.in_step():
        found = search.from_nearby([Block(C_Kn, f_sn[s], (s,)) for s in (0, 1)])
    solution = replace(whole, request=request, determinants=[found, *others])
    return singlet.showing(replace(singlet.tracker, request=request, solution=solution),
                           whole.system.atoms)


def has_character(calc: Calculator) -> bool:
    """Is the state still the one that was named?"""
    return calc.state.character > strategy.KEPT


def multiplicity(calc: Calculator) -> float:
    """Of the ground state: one more than the difference of the spins' electrons."""
    calc.solution.ground.get()
    return calc.solution.ground.multiplicity or 1


def rough_ground_forces(calc: Calculator) -> Array:
    """In eV/Å, and good enough to judge its structure."""
    ground = calc.solution.ground
    return rough_forces(ground.system(), ground.get().point) * Ha / Bohr


def point_group(calc: Calculator) -> str | None:
    """Its name, if the molecule has one that is known."""
    group = symmetry.group_of(calc.solution.system)
    return group and group.name


def lacks_diffuse(calc: Calculator, sibling: Calculator | None = None) -> bool:
    """Is the state Rydberg-like, in a basis with no diffuse functions?

    A sibling on the same atoms lends its ground state.
    """
    solution = calc.solution
    if sibling is None or sibling.solution.system.atoms != solution.system.atoms:
        sibling = calc
    return solution.request.excited and kinds.lacks_diffuse(
        solution.system, sibling.solution.ground.get().orbitals,
        solution.point.orbitals)


def mirror_normal(calc: Calculator) -> Array | None:
    """Of a plane through a linear molecule, in which its density is symmetric.

    A partly filled shell has only two such planes.  A bend out of both turns the shell,
    which costs nothing, and the forces then jump.
    """
    system = calc.solution.system
    r_av = system.atoms.positions - system.atoms.positions.mean(0)
    across_iv = np.linalg.svd(r_av, full_matrices=len(r_av) < 3)[2][1:]
    if system.atoms.pbc.any() or abs(r_av @ across_iv.T).max() > _STRAIGHT:
        return None
    Q_vv = operators.second_moments(system, calc.solution.point.orbitals)
    return np.linalg.eigh(across_iv @ Q_vv @ across_iv.T)[1][:, 0] @ across_iv
