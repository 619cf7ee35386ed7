"""The functionals of one geometry, built once and shared by its states.

They are Kohn-Sham's, Eq. (1); the same with the correction of Eq. (9), or with a
hybrid's term; and the cheap model.
"""
from collections.abc import Callable
from functools import cached_property
from typing import TypeVar, cast

import numpy as np
from ase import Atoms

from gpaw_domom.adapter import checks
from gpaw_domom.adapter.builder import Builder
from gpaw_domom.adapter.host import Logger
from gpaw_domom.adapter.parameters import Settings
from gpaw_domom.arrays import Array, dagger, times
from gpaw_domom.functionals.geometry import Geometry
from gpaw_domom.functionals.hybrid import Hybrid
from gpaw_domom.functionals.kohnsham import KohnSham
from gpaw_domom.functionals.model import Model
from gpaw_domom.functionals.sic import SelfInteraction
from gpaw_domom.functionals.sites import Sites
from gpaw_domom.orbitals import Block, Functional, Orbitals, Point

T = TypeVar('T')


class System:
    def __init__(self, builder: Builder, settings: Settings):
        self.settings = settings
        self.builder = builder
        self.geometry = Geometry(builder)
        self.atoms: Atoms = builder.atoms
        self._kept: dict[str, object] = {}

    def kept(self, name: str, compute: Callable[[], T]) -> T:
        """For what the layers above compute once for a geometry."""
        if name not in self._kept:
            self._kept[name] = compute()
        return cast(T, self._kept[name])

    @classmethod
    def create(cls, atoms: Atoms, settings: Settings, log: Logger) -> 'System':
        checks.check_atoms(atoms, settings.arguments)
        builder = settings.builder(atoms, log)
        checks.check_builder(builder)
        if settings.hybrid is not None:
            checks.check_hybrid(builder, settings.hybrid)
        return cls(builder, settings)

    def moved(self, atoms: Atoms) -> 'System':
        checks.check_atoms(atoms, self.settings.arguments)
        return System(self.builder.moved(atoms), self.settings)

    @cached_property
    def kohn_sham(self) -> KohnSham:
        return KohnSham(self.geometry)

    def functional(self, sic: float) -> Functional:
        if (hybrid := self.hybrid) is not None:
            return lambda orbitals: hybrid.add(self.kohn_sham(orbitals))
        if not sic:
            return self.kohn_sham
        return lambda orbitals: self.self_interaction.add(
            self.kohn_sham(orbitals), sic)

    def model_is_complete(self, sic: float) -> bool:
        """Has the model every term of the energy?"""
        return not (sic or self.settings.hybrid or any(
            extension.name == 'solvation'
            for extension in self.builder.params.extensions))

    @cached_property
    def hybrid(self) -> Hybrid | None:
        name = self.settings.hybrid
        return None if name is None else Hybrid(self.kohn_sham, name)

    @cached_property
    def self_interaction(self) -> SelfInteraction:
        checks.check_sic(self.builder, self.settings.hybrid)
        return SelfInteraction(self.kohn_sham)

    @cached_property
    def rough_self_interaction(self) -> SelfInteraction:
        return SelfInteraction(self.kohn_sham, rough=True)

    @cached_property
    def model(self) -> Model:
        return Model(self.geometry)

    @cached_property
    def fine_model(self) -> Model:
        return Model(self.geometry, fine=True)

    @cached_property
    def sites(self) -> Sites | None:
        """A small molecule screens too little for them to pay."""
        return Sites(self.geometry) if self.geometry.large else None

    def release_memory(self) -> None:
        """Free what only serves a search that is under way."""
        vars(self).pop('fine_model', None)
        if 'model' in vars(self):
            self.model.release_memory()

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

    @cached_property
    def grid_overlap_MM(self) -> Array:
        """The overlap matrix at Γ as the grid has it, within the cell."""
        g = self.geometry
        return self.kohn_sham.overlap_kMM[0] + g.projectors.matrix(
            g.integrals_k[0].P_MI, g.projectors.overlap_p)
