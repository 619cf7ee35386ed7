"""A converged state at one geometry, and the ground state that goes with it."""
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar, cast

from gpaw_domom.arrays import Array
from gpaw_domom.functionals.system import System
from gpaw_domom.orbitals import Orbitals, Point
from gpaw_domom.states.carry import Luggage
from gpaw_domom.states.ground import Ground, GroundSearch
from gpaw_domom.states.methods import Method
from gpaw_domom.states.referee import Iteration, Rules
from gpaw_domom.states.request import Request

Value = TypeVar('Value', float, Array)


class GroundState:
    """The ground state of one geometry, computed when first asked for.

    It holds no large table itself, so a user may keep the states of a
    whole trajectory.
    """

    def __init__(self, system: System, sic: float, rules: Rules,
                 known: Ground | None = None,
                 earlier: Luggage | None = None):
        self.sic, self.rules = sic, rules
        self.known = known
        self.earlier = earlier
        if known is not None:
            self.earlier = Luggage.of(system.geometry, known.point.orbitals)
        self._system = weakref.ref(system)
        self._recipe = system.builder, system.setup

    def get(self, method: Method | None = None) -> Ground:
        if self.known is None:
            system = self._system() or System(*self._recipe)
            search = GroundSearch(system, method or Method('auto'), self.sic,
                                  self.rules)
            self.known = (search.from_atoms() if self.earlier is None else
                          search.from_orbitals(self.earlier.at(system.geometry)))
            self.earlier = Luggage.of(system.geometry, self.known.point.orbitals)
        return self.known

    def moved(self, system: System, rules: Rules) -> 'GroundState':
        return GroundState(system, self.sic, rules, earlier=self.earlier)


@dataclass
class Determinant:
    point: Point
    guess: Orbitals
    history: list[Iteration]
    order: int | None = None  # that mode following keeps


@dataclass
class Solution:
    system: System
    request: Request
    ground: GroundState
    determinants: list[Determinant]  # two for a singlet: mixed and triplet

    @property
    def point(self) -> Point:
        return self.determinants[0].point

    def combined(self, quantity: Callable[[Point], Value]) -> Value:
        """A quantity of the state, from that of its determinants."""
        return cast(Value, sum(
            weight * quantity(determinant.point) for weight, determinant
            in zip(self.request.weights, self.determinants, strict=True)))

    @cached_property
    def energy(self) -> float:
        return float(self.combined(lambda point: point.energy))
