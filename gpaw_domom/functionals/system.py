"""The energy at one geometry: Kohn-Sham's, Eq. (1), and a list of further terms."""
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TypeVar, cast

import numpy as np
from ase import Atoms

from gpaw_domom.adapter import checks
from gpaw_domom.adapter.builder import Builder
from gpaw_domom.adapter.host import Logger
from gpaw_domom.adapter.parameters import Settings, TermChoice
from gpaw_domom.arrays import Array, dagger, times
from gpaw_domom.errors import InputError, UnsupportedError
from gpaw_domom.functionals import hybrid, sic, solvent  # noqa: F401 (their terms)
from gpaw_domom.functionals.clouds import Sites
from gpaw_domom.functionals.geometry import Geometry
from gpaw_domom.functionals.grades import CLOSE, FINE, ROUGH
from gpaw_domom.functionals.kohnsham import KohnSham
from gpaw_domom.functionals.model import Model, Reaction
from gpaw_domom.functionals.terms import TERMS, ModelWithTerms, Term, Traits
from gpaw_domom.orbitals import EV, Block, CheapModel, Functional, Orbitals, Point

T = TypeVar('T')
# A rough term may end a search if its errors are this share of the tolerance, or of a
# tight one.  Its energy is then right to 1e-6 eV.
_NEGLIGIBLE, _TIGHT = 0.5, 4e-8 * EV**2
_UNSETTLED = 0.02  # a search goes on with one until the residual is this share of those
_COMPACT_SHELLS = [9, 10, *range(21, 32), *range(57, 72)]  # F, Ne, and 3d and 4f


class Workspace:
    """What all states of one geometry share, whichever terms they have.  Each part is
    built when it is first needed."""

    def __init__(self, builder: Builder, settings: Settings):
        self.builder, self.settings = builder, settings
        self.geometry = Geometry(builder)
        self.terms: dict[TermChoice, Term] = {}
        self.kept: dict[Callable[[System], object], object] = {}

    @cached_property
    def kohn_sham(self) -> KohnSham:
        return KohnSham(self.geometry)

    @cached_property
    def model(self) -> Model:
        return Model(self.geometry)

    @cached_property
    def fine_model(self) -> Model:
        return Model(self.geometry, FINE)

    @property
    def is_soft(self) -> bool:
        """Do all valence shells allow the coarsest grids?"""
        return not np.isin(self.builder.atoms.numbers, _COMPACT_SHELLS).any()

    @cached_property
    def rough_model(self) -> Model:
        """For the pairs of a spectrum."""
        return Model(self.geometry, ROUGH) if self.is_soft else self.model

    @cached_property
    def close_model(self) -> Model:
        """For their last correction."""
        return Model(self.geometry, CLOSE).on_tables(self.kohn_sham.table_k)

    @cached_property
    def sites(self) -> Sites | None:
        """A small molecule screens too little for them to pay."""
        return Sites(self.geometry) if self.geometry.large else None


class System:
    """The functional of one geometry.  It never changes, so states can share it."""

    def __init__(self, workspace: Workspace, requested: tuple[TermChoice, ...] = ()):
        """It has the terms of the calculator's settings, and those that a state
        requests."""
        self.workspace, self.requested = workspace, requested
        self.settings, self.builder = workspace.settings, workspace.builder
        self.geometry = workspace.geometry
        self.atoms: Atoms = self.builder.atoms
        self.replaced: dict[str, Term] = {}  # by name, in place of the workspace's
        self.penalty: Term | None = None
        self.widening: Callable[[Block], Array] | None = None
        self._choices = (*self.settings.terms, *requested)
        for name in {choice.name for choice in self._choices} - TERMS.keys():
            raise InputError(f'There is no energy term {name!r}. Import the module '
                             'that defines it.')
        self.traits = Traits.of_sum([Traits(modelled=not self.builder.has_solvent),
                                     *(TERMS[one.name].traits
                                       for one in self._choices)])

    @classmethod
    def create(cls, atoms: Atoms, settings: Settings, log: Logger,
               requested: tuple[TermChoice, ...] = ()) -> 'System':
        checks.check_atoms(atoms, settings.arguments)
        builder = settings.builder(atoms, log)
        checks.check_builder(builder)
        return cls(Workspace(builder, settings)).with_terms(requested)

    def with_terms(self, requested: tuple[TermChoice, ...]) -> 'System':
        """The same geometry, for a state that requests these.  They are checked, and
        none is replaced."""
        system = System(self.workspace, requested)
        for choice in (*self.settings.terms, *requested):
            TERMS[choice.name].check(self.builder, self.settings)
        if self.settings.solvent and not system.traits.unitary_invariant:
            raise UnsupportedError('A solvent does not support the self-interaction '
                                   'correction (sic). Leave one of them out.')
        return system

    def replacing(self, *terms: Term) -> 'System':
        """With these in place of the terms of their names."""
        system = System(self.workspace, self.requested)
        system.replaced = self.replaced | {term.name: term for term in terms}
        return system

    def with_penalty(self, term: Term, widening: Callable[[Block], Array]) -> 'System':
        """With a stiff term of the default traits, and what that adds to the gaps."""
        system = self.replacing()
        system.penalty, system.widening = term, widening
        return system

    def as_felt_by(self, weight_d: Sequence[float],
                   points: Sequence[Point]) -> list[list[Term]]:
        """For each determinant of a state, the terms that they share."""
        orbitals_d = [point.orbitals for point in points]
        shared = [terms for term in self.terms if len(points) > 1
                  and (terms := term.shared_by(weight_d, orbitals_d))]
        return [[terms[d] for terms in shared] for d in range(len(points))]

    def change_to(self, terms: Sequence[Term], point: Point) -> Point:
        """The point as it would be with these terms in place of ours."""
        own, orbitals = {term.name: term for term in self.terms}, point.orbitals
        for term in terms:
            point = point + term(orbitals) - own[term.name](orbitals)
        return point

    def moved(self, atoms: Atoms) -> 'System':
        checks.check_atoms(atoms, self.settings.arguments)
        return System(Workspace(self.builder.moved(atoms), self.settings),
                      self.requested)

    def kept(self, compute: Callable[['System'], T]) -> T:
        """The function's result, which is computed once for the geometry."""
        if compute not in self.workspace.kept:
            self.workspace.kept[compute] = compute(self)
        return cast(T, self.workspace.kept[compute])

    @property
    def kohn_sham(self) -> KohnSham:
        return self.workspace.kohn_sham

    @property
    def model(self) -> Model:
        return self.workspace.model

    @property
    def sites(self) -> Sites | None:
        return self.workspace.sites

    @property
    def terms(self) -> list[Term]:
        built = self.workspace.terms
        for choice in self._choices:
            if choice not in built:
                make = cast(Callable[..., Term], TERMS[choice.name])
                built[choice] = make(self.kohn_sham, **dict(choice.parameters))
        terms = [self.replaced.get(choice.name, built[choice])
                 for choice in self._choices]
        return [*terms, self.penalty] if self.penalty else terms

    def functional(self, orbitals: Orbitals) -> Point:
        """The sum of all that has an operator, whose stationary points are sought."""
        return _plus(self.kohn_sham(orbitals),
                     (term for term in self.terms if term.traits.variational))

    def as_well_as_needed(self, orbitals: Orbitals, tolerance: float) -> Point:
        """The same for a search towards this residual.  A term is taken roughly if its
        errors are far under that, or while the search has not settled on it."""
        base = self.kohn_sham(orbitals)
        rough = {term: term.roughly(orbitals)
                 for term in self.terms if term.traits.variational}
        point = _plus(base, rough, lambda term: rough[term][0])
        doubt = sum(own for _, own in rough.values()) / point.electrons
        if doubt < _NEGLIGIBLE * min(tolerance, _TIGHT) or point.residual > max(
                _UNSETTLED * doubt, tolerance):
            return point
        return _plus(base, rough,
                     lambda term: term(orbitals) if rough[term][1] else rough[term][0])

    def finished(self, point: Point) -> Point:
        """A converged point, with the terms that have only an energy."""
        return _plus(point,
                     (term for term in self.terms if not term.traits.variational))

    def likenesses(self, unitary_invariant: bool) -> list[Functional]:
        """The model's parts for the terms of this sort."""
        return [part for term in self.terms
                if term.traits.unitary_invariant == unitary_invariant
                and (part := term.in_model()) is not None]

    def _reactions(self, base: Model, fast: bool) -> list[Reaction]:
        return [reaction for term in self.terms
                if (reaction := term.reaction(base.mesh, fast)) is not None]

    def search_model(self, base: Model) -> CheapModel:
        """One of Kohn-Sham's models, with the terms."""
        return ModelWithTerms(base, self.likenesses(unitary_invariant=True),
                              self._reactions(base, fast=False))

    def response_model(self, base: Model) -> ModelWithTerms:
        """The same, whose curvature is the kernel of linear response."""
        parts = [part
                 for term in self.terms if (part := term.in_response()) is not None]
        return ModelWithTerms(base, parts, self._reactions(base, fast=True))

    def release_memory(self) -> None:
        """Free what only serves a search that is under way."""
        vars(self.workspace).pop('fine_model', None)
        for name in vars(self.workspace).keys() & {'model', 'rough_model',
                                                    'close_model'}:
            getattr(self.workspace, name).release_memory()

    def dipole(self, point: Point) -> Array:
        return self.kohn_sham.fields(point).density.calculate_dipole_moment(
            self.builder.relpos_ac)

    def free_atoms(self, paired: bool) -> Orbitals:
        """Natural orbitals of a superposition of free atoms."""
        b = self.builder
        f_sM = b.atomic_occupations(paired)
        f_sM *= b.nelectrons / f_sM.sum()
        orbitals = []
        for k, integrals in enumerate(self.geometry.integrals_k):
            for spins in [(0, 1)] if paired else [(0,), (1,)]:
                M_n = np.flatnonzero(f_sM[spins[0]])
                Y_Kn = times(dagger(integrals.X_MK), integrals.S_MM[:, M_n]) * np.sqrt(
                    f_sM[spins[0]] / self._norm_M)[M_n]
                Q_KK, R_Kn = np.linalg.qr(Y_Kn, 'complete')
                size = min(Y_Kn.shape)
                f_n, V_nn = np.linalg.eigh(R_Kn[:size] @ dagger(R_Kn[:size]))
                Q_KK[:, :size] @= V_nn
                f_n = np.pad(f_n * (f_n > 1e-10), (0, len(Q_KK) - size))
                orbitals.append(Block(Q_KK, f_n, spins, k, b.ibz.weight_k[k]))
        return orbitals

    @cached_property
    def _norm_M(self) -> Array:
        return self.builder.ibz.weight_k @ [
            integrals.S_MM.diagonal().real for integrals in self.geometry.integrals_k]

    @property
    def grid_overlap_MM(self) -> Array:
        """The overlap matrix at Γ as the grid has it, within the cell."""
        return self.kept(_grid_overlap)


def _grid_overlap(system: System) -> Array:
    g = system.geometry
    return system.kohn_sham.overlap_kMM[0] + g.projectors.matrix(
        g.integrals_k[0].P_MI, g.projectors.overlap_p)


def _plus(point: Point, terms: Iterable[Term],
          value: Callable[[Term], Point] | None = None) -> Point:
    for term in terms:
        part = value(term) if value else term(point.orbitals)
        point += replace(part, term_energies={term.name: part.energy})
    return point
