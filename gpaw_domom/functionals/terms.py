"""The contract of a term that is added to the Kohn-Sham energy, Eq. (1).

A term is one class.  Defining it makes its name known, and a calculator takes it as
``GPAW(terms=[{'name': NAME, **parameters}])``.  The searches, the forces, the model,
linear response and restart files then have it, and none asks which term it is.
The design follows DFTK's (Herbst, Levitt and Cancès, JuliaCon Proc. 3, 69, 2021).
"""
from collections.abc import Iterable, Sequence
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from gpaw_domom.adapter.builder import Builder
from gpaw_domom.adapter.parameters import Settings
from gpaw_domom.arrays import Array
from gpaw_domom.errors import UnsupportedError
from gpaw_domom.functionals.mesh import Mesh
from gpaw_domom.functionals.model import Model, Reaction
from gpaw_domom.orbitals import Block, Functional, Orbitals, Point


class Traits(NamedTuple):
    """What the rest of the package must know of a term, or of a sum of them."""

    #: It has an operator.  If not, its energy is added once the others have converged.
    variational: bool = True
    #: All orbitals of a block feel one operator, so occupied ones may be mixed.
    unitary_invariant: bool = True
    #: Its operator follows from the density alone.
    from_density: bool = True
    #: The model has its response, and so comes near its energies.
    modelled: bool = True

    @classmethod
    def of_sum(cls, traits: Iterable['Traits']) -> 'Traits':
        """A sum has a trait if all of its terms have."""
        return cls(*map(all, zip(*traits, strict=True)))


TERMS: dict[str, type['Term']] = {}


class Term(Protocol):
    """One term at one geometry, made as ``cls(kohn_sham, **parameters)``."""

    name: ClassVar[str]  # in files and in the log
    traits: ClassVar[Traits] = Traits()

    def __init_subclass__(cls, offered: bool = True) -> None:
        """One that is not offered serves a search of the package's own."""
        super().__init_subclass__()
        if offered:
            TERMS[cls.name] = cls

    @classmethod
    def check(cls, builder: Builder, settings: Settings) -> None:
        """Raise, before any evaluation, if it cannot be computed with these."""
        return

    def __call__(self, orbitals: Orbitals) -> Point:
        """Its own energy and operator, by the conventions of ``orbitals.py``."""

    def roughly(self, orbitals: Orbitals) -> tuple[Point, float]:
        """The same in a cheaper way, if there is one, and a bound on the summed
        squares of the errors in its gradient."""
        return self(orbitals), 0.0

    def forces(self, orbitals: Orbitals) -> Array:
        """At fixed coefficients in the atomic basis.  Kohn-Sham's forces have Pulay's
        term for all of the operator but its ``shift_uKK``."""
        raise UnsupportedError(f'The term {self.name} has no forces. Leave it out.')

    def in_model(self) -> Functional | None:
        """A cheap likeness for the searches.  A term that is linear in the density
        matrix needs none, as the surrogate has its tangent."""
        return None

    def reaction(self, mesh: Mesh, fast: bool) -> Reaction | None:
        """A cheaper likeness, for a term that is quadratic in the charge: it shares the
        model's density and potential.  If fast, it is what follows an oscillation."""
        return None

    def shared_by(self, weight_d: Sequence[float],
                  orbitals_d: Sequence[Orbitals]) -> list['Term'] | None:
        """If it belongs to the weighted sum of these determinants' densities, and not
        to each one's own: the term that each of them feels."""
        return None

    def in_response(self) -> Functional | None:
        """The likeness whose curvature is its part of linear response's kernel."""
        return self.in_model()

    def with_empty_levels(self, point: Point, empty_uKa: list[Array]) -> Point:
        """With its operator among these empty orbitals too, if a point lacks that."""
        return point


def _less_tangent(functional: Functional, orbitals: Orbitals) -> Functional:
    anchor = functional(orbitals)

    def tangent(others: Orbitals) -> Point:
        point = Point(others, 0.0, anchor.H_uKK)
        point.energy = sum(map(Block.trace, others, point.HC_uKn))
        return point

    def remainder(others: Orbitals) -> Point:
        point, linear = functional(others), tangent(others)
        return Point(others, point.energy - linear.energy - offset,
                     lambda: list(map(np.subtract, point.H_uKK, anchor.H_uKK)),
                     applied_uKn=list(map(np.subtract, point.HC_uKn, linear.HC_uKn)))

    offset = anchor.energy - tangent(orbitals).energy
    return remainder


class ModelWithTerms(NamedTuple):
    """The Kohn-Sham model, and the likenesses of more terms."""

    base: Model
    parts: Sequence[Functional]
    reactions: Sequence[Reaction]

    def about(self, orbitals: Orbitals) -> Functional:
        """Their energy less its tangent at these orbitals."""
        first = self.base.about(orbitals, self.reactions)
        more = [_less_tangent(part, orbitals) for part in self.parts]
        return lambda others: sum((one(others) for one in more), first(others))
