"""DO-MOM as the paper has it.

    x ← x - B g        Eq. (15)

Quasi-Newton steps of capped length, from the diagonal preconditioner of
Eq. (22).  The reference orbitals are reset at fixed intervals and whenever MOM,
Eq. (C.2), changes the occupations.  Unless the gradient is small by then, they
are made canonical and the preconditioner is built again.  All thresholds are
the paper's.
"""
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.optimize.overlap import maximum_overlap
from gpaw_domom.optimize.quasinewton import LSR1, InverseHessian
from gpaw_domom.optimize.rotation import Chart, capped
from gpaw_domom.optimize.search import Search
from gpaw_domom.orbitals import EV, Functional, Orbitals, Point

_RESET = 20  # steps between reference orbitals, where nothing is refreshed
_DEGENERATE = 1e-4  # a smaller curvature is replaced by one


@dataclass(frozen=True)
class PublishedSettings:
    """The settings of the paper's search, with its defaults."""

    update: type[InverseHessian] = LSR1
    memory: int = 20
    max_step: float = 0.2
    refresh: int | None = 20
    refresh_threshold: float = 1e-3 * EV
    preconditioner: bool = True
    mom: bool = True


class PublishedSearch(Search):
    """The paper's quasi-Newton search with the maximum overlap method."""

    x: Array  # the rotation from the reference orbitals
    age: int  # of those, in steps
    inverse: InverseHessian

    def __init__(self, recipe: PublishedSettings, start: Point,
                 eps_un: Sequence[Array] | None, note: Callable[[str], None]):
        """Without energies for the start, those of its Hamiltonian serve."""
        self.recipe = recipe
        self.guess = start.orbitals
        self.note = note
        self._restart(start, Chart.canonical(start) if eps_un is None
                      else Chart.plain(start, eps_un))

    def accepts(self, functional: Functional, point: Point) -> bool:
        return not self._mom(point.orbitals)[1]

    def step(self, functional: Functional, point: Point) -> Point:
        recipe = self.recipe
        orbitals, change = self._mom(point.orbitals)
        if change:
            self.note(change)
            if recipe.refresh is None:
                point = functional(_in_old_places(orbitals, point.orbitals))
                self._restart(point, self.chart)
                return point
            return self._refresh(functional, point, orbitals)
        if self.age == (recipe.refresh or _RESET):
            if recipe.refresh and point.gradient_rms > recipe.refresh_threshold:
                return self._refresh(functional, point, orbitals)
            self.reference, self.x, self.age = orbitals, 0 * self.x, 0
        gradient = self.chart.gradient(point)
        step = capped(-self.inverse.apply(gradient), recipe.max_step)
        self.x = self.x + step
        self.age += 1
        point = functional(self.chart.rotate(self.reference, self.x))
        self.inverse.update(step, self.chart.gradient(point) - gradient)
        return point

    def _mom(self, orbitals: Orbitals) -> tuple[Orbitals, str]:
        if not self.recipe.mom:
            return orbitals, ''
        return maximum_overlap(orbitals, self.guess)

    def _refresh(self, functional: Functional, point: Point,
                 orbitals: Orbitals) -> Point:
        """Go on from eigenvectors of the Hamiltonian, occupied by overlap."""
        self.note('New reference orbitals and preconditioner')
        if not point.unitary_invariant:  # the optimal orbitals must stay
            point = functional(orbitals)
            self._restart(point, Chart.canonical(point))
            return point
        eps_un, C_uKn = zip(*map(np.linalg.eigh, point.H_uKK), strict=True)
        blocks = [block.new(C_Kn=C_Kn.astype(block.C_Kn.dtype))
                  for block, C_Kn in zip(orbitals, C_uKn, strict=True)]
        point = functional(maximum_overlap(
            blocks, self.guess if self.recipe.mom else orbitals)[0])
        self._restart(point, Chart.plain(point, eps_un))
        return point

    def _restart(self, point: Point, chart: Chart) -> None:
        self.chart = chart
        self.reference = point.orbitals
        self.x = np.zeros(len(chart.curvature))
        self.age = 0
        usable = (self.recipe.preconditioner & chart.moves_density
                  & (abs(chart.curvature) > _DEGENERATE))
        self.inverse = self.recipe.update(
            1 / np.where(usable, chart.curvature, 1.0), self.recipe.memory)


def _in_old_places(orbitals: Orbitals, old: Orbitals) -> Orbitals:
    """Exchange the orbitals in place of their occupations."""
    result = []
    for block, before in zip(orbitals, old, strict=True):
        moved = np.flatnonzero(block.f_n != before.f_n)
        C_Kn = block.C_Kn.copy()
        C_Kn[:, moved[np.argsort(before.f_n[moved])]] = block.C_Kn[
            :, moved[np.argsort(block.f_n[moved])]]
        result.append(before.new(C_Kn=C_Kn))
    return result
