"""DO-MOM as in Levi, Ivanov and Jónsson, JCTC 16, 6968 (2020).

Quasi-Newton steps of capped length from a diagonal preconditioner.  The
reference orbitals are reset at fixed intervals and whenever the maximum
overlap method changes the occupations.  Unless the gradient is small by
then, they are made canonical and the preconditioner is built again.
"""
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gpaw_domom.arrays import Array, dagger
from gpaw_domom.optimize.canonical import canonical_rotation
from gpaw_domom.optimize.orbitals import (EV, Functional, Orbitals, Point)
from gpaw_domom.optimize.overlap import maximum_overlap
from gpaw_domom.optimize.rotation import Chart, capped
from gpaw_domom.optimize.search import Search
from gpaw_domom.quasinewton import LSR1, InverseHessian

_DEGENERATE = 1e-4  # a smaller curvature is replaced by one


@dataclass(frozen=True)
class Recipe:
    update: type[InverseHessian] = LSR1
    memory: int = 20
    max_step: float = 0.2
    refresh: int | None = 20
    refresh_threshold: float = 1e-3 * EV
    preconditioner: bool = True
    mom: bool = True


class PublishedSearch(Search):
    def __init__(self, recipe: Recipe, guess: Orbitals,
                 eps_un: Sequence[Array] | None,
                 note: Callable[[str], None]):
        """Without energies for the guess, those of its first point serve."""
        self.recipe = recipe
        self.guess = guess
        self.eps_un = eps_un
        self.note = note
        self.chart: Chart | None = None

    def step(self, functional: Functional, point: Point) -> Point:
        chart = self.chart
        if chart is None:
            chart = (Chart.canonical(point) if self.eps_un is None
                     else Chart.plain(point, self.eps_un))
            self._restart(point, chart)
        elif (renewed := self._renew(functional, point, chart)) is not None:
            return renewed
        assert self.chart is not None
        gradient = self.chart.gradient(point)
        step = capped(-self.inverse.apply(gradient), self.recipe.max_step)
        self.x = self.x + step
        self.age += 1
        point = functional(self.chart.rotate(self.reference, self.x))
        self.inverse.update(step, self.chart.gradient(point) - gradient)
        return point

    def accepts(self, functional: Functional, point: Point) -> bool:
        return not self._mom(point.orbitals)[1]

    def _mom(self, orbitals: Orbitals) -> tuple[Orbitals, str]:
        if not self.recipe.mom:
            return orbitals, ''
        return maximum_overlap(orbitals, self.guess)

    def _renew(self, functional: Functional, point: Point,
               chart: Chart) -> Point | None:
        """Do what is due before a step; return any point that it costs."""
        recipe = self.recipe
        orbitals, change = self._mom(point.orbitals)
        if change:
            self.note(change)
        elif self.age < (recipe.refresh or Recipe.refresh or 0):
            return None
        refresh = recipe.refresh is not None and bool(
            change or point.gradient_rms > recipe.refresh_threshold)
        if not refresh and not change:
            self._restart(point, chart)
            return None
        if not refresh:
            point = functional(_in_old_places(orbitals, point.orbitals))
            self._restart(point, chart)
            return point
        self.note('New canonical reference orbitals and preconditioner')
        orbitals, eps_un = self._diagonalize(point, orbitals)
        point = functional(orbitals)
        self._restart(point, Chart.plain(point, eps_un)
                      if point.unitary_invariant else Chart.canonical(point))
        return point

    def _diagonalize(self, point: Point, orbitals: Orbitals
                     ) -> tuple[Orbitals, list[Array]]:
        """Eigenvectors of the Hamiltonian, occupied by maximum overlap."""
        if not point.unitary_invariant:  # the optimal orbitals must stay
            return orbitals, []
        result, eps_un = [], []
        for block, H_KK in zip(orbitals, point.H_uKK, strict=True):
            H_nn = dagger(block.C_Kn) @ H_KK @ block.C_Kn
            eps_n, W_nn = canonical_rotation(block, H_nn)
            result.append(block.new(C_Kn=block.C_Kn @ W_nn))
            eps_un.append(eps_n)
        result, change = self._mom(result)
        if change:
            self.note(change)
        return result, eps_un

    def _restart(self, point: Point, chart: Chart) -> None:
        self.chart = chart
        self.reference = point.orbitals
        self.x = np.zeros(len(chart.curvature))
        self.age = 0
        usable = self.recipe.preconditioner & (abs(chart.curvature)
                                               > _DEGENERATE)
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
