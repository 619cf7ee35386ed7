"""What all searches share: the objective, and the loop that drives them.

A search steps until Eq. (7) holds, or Eq. (10) with the self-interaction
correction.  The measure of that is the residual per electron,

    R = Σ_n ‖f_n F_n ψ_n - Σ_m λ_nm ψ_m‖² / N.
"""
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Protocol

from gpaw_domom.arrays import Array
from gpaw_domom.optimize.polarizable import ChargeSites
from gpaw_domom.orbitals import Block, Functional, Orbitals, Point

#: What a stiff term adds to the gap of Eq. (22), between each orbital of a block and
#: each occupied one.
Widening = Callable[[Block], Array]


class Objective(Protocol):
    """The full functional, as its owner counts, logs and judges it."""

    tolerance: float  # of the residual
    unitary_invariant: bool  # does it ignore rotations among occupied orbitals?
    stage: str  # set by the search, for the log

    @property
    def sites(self) -> ChargeSites | None:
        ...

    @property
    def widening(self) -> Widening | None:
        ...

    def __call__(self, orbitals: Orbitals) -> Point:
        """Evaluate, or raise once too many evaluations are spent."""

    def converged(self, point: Point) -> bool:
        ...

    def note(self, text: str) -> None:
        ...


class Search(ABC):
    """A way of stepping.  It keeps what it learned from call to call."""

    @abstractmethod
    def step(self, functional: Functional, point: Point) -> Point:
        ...

    def reset(self) -> None:  # noqa: B027 (not every search learns)
        """Forget what was learned."""

    def settle(self) -> None:  # noqa: B027
        """Hear that the solution is chosen, and is only to be refined."""

    def aim(self, residual: float) -> None:  # noqa: B027
        """Hear which residual the next steps are to reach."""

    def accepts(self, functional: Functional, point: Point) -> bool:
        """Is this stationary point of the kind that is sought?"""
        return True

    def steps(self, functional: Functional, point: Point) -> Iterator[Point]:
        while True:
            point = self.step(functional, point)
            yield point

    def run(self, functional: Functional, point: Point,
            done: Callable[[Point], bool], most: int | None = None) -> Point:
        """Take at least one step; stop when done, or after the most steps."""
        for point in islice(self.steps(functional, point), most):  # noqa: B020
            if done(point) and self.accepts(functional, point):
                break
        return point

    def converge(self, objective: Objective, point: Point) -> Point:
        """Step on the full functional until that is converged."""
        if objective.converged(point) and self.accepts(objective, point):
            return point
        self.aim(objective.tolerance)
        return self.run(objective, point, objective.converged)
