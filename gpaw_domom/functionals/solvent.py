"""A dielectric continuum around the molecule, as one more term (C-PCM).

    G = -f V·σ / 2,    S σ = V,    f = 1 - 1/ε        in Eq. (1)

V is the molecule's potential on the surface of its cavity, and S the Coulomb matrix of
charges there, so -σ is what a conductor would have (Barone and Cossi, J. Phys. Chem. A
102, 1995, 1998).  In a vertical transition only the share f∞ = 1 - 1/n² follows, and
the slow rest stays as it was in the first state, with V₀ and σ₀:

    G = -f∞ V·σ / 2 - (f - f∞) (V - V₀ / 2)·σ₀
"""
import weakref
from collections.abc import Sequence
from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np
from ase.units import Bohr

from gpaw_domom import memory
from gpaw_domom.adapter.builder import Builder
from gpaw_domom.adapter.grids import is_rectangular
from gpaw_domom.adapter.parameters import SOLVENT_TERM, Settings
from gpaw_domom.arrays import Array, dagger
from gpaw_domom.errors import Advice, InputError, UnsupportedError, Vacuum
from gpaw_domom.functionals.interface import COARSE, FINE, CavitySurface, cavity_radii
from gpaw_domom.functionals.kohnsham import KohnSham
from gpaw_domom.functionals.mesh import Mesh
from gpaw_domom.functionals.model import Reaction
from gpaw_domom.functionals.terms import Term
from gpaw_domom.orbitals import Block, Orbitals, Point
from gpaw_domom.solvents import Solvent

_MARGIN = 2  # steps of the grid, between the surface and a wall
_POINTS_PER_ATOM = 110  # of the surface, in a typical molecule
_ROOT_4PI = np.sqrt(4 * np.pi)


class Polarization(NamedTuple):
    """What a determinant does to the solvent."""

    V_j: Array
    sigma_j: Array
    outside: float  # electrons beyond the cavity


class Continuum(Term):
    """The solvent of one geometry.  It is in equilibrium, unless it is a held copy."""

    name = SOLVENT_TERM

    @classmethod
    def check(cls, builder: Builder, settings: Settings) -> None:
        grid = builder.grid
        if grid.pbc_c.any():
            raise UnsupportedError('A solvent does not support a periodic cell. ',
                                   Advice.NO_CELL, ', or leave the solvent out.')
        if not is_rectangular(grid.cell_cv):
            raise UnsupportedError('A solvent does not support a skew box. Use a '
                                   'rectangular one.')
        if builder.has_solvent:
            raise InputError("solvent conflicts with GPAW's Solvation in extensions. "
                             'Leave one of them out.')
        length_c = np.linalg.norm(grid.cell_cv, axis=1)
        needed_a = (cavity_radii(builder.atoms.numbers)
                    + _MARGIN * max(length_c / grid.size_c))
        if (((0.5 - abs(builder.relpos_ac - 0.5)) * length_c).min(1) < needed_a).any():
            raise InputError("The solvent's cavity reaches a wall of the box. ",
                             Vacuum(np.ceil(2 * needed_a.max() * Bohr) / 2), '.')
        if (size := 8 * (_POINTS_PER_ATOM * len(needed_a))**2) > memory.limit() / 2:
            raise InputError(f"The solvent's surface around {len(needed_a)} atoms "
                             f'needs about {size / 1e9:.0f} GB. Use a machine with '
                             'twice that.')

    def __init__(self, kohn_sham: KohnSham, permittivity: float,
                 refractive_index: float):
        self.kohn_sham, self.geometry = kohn_sham, kohn_sham.geometry
        self.solvent = Solvent(permittivity, refractive_index)
        self.surface = CavitySurface(self.geometry, kohn_sham.builder.grid, FINE)
        self._coarse: dict[tuple[int, ...], CavitySurface] = {}
        self._known: weakref.WeakKeyDictionary[
            Block,
            tuple[weakref.ref[Block], Polarization]] = weakref.WeakKeyDictionary()
        none_j = np.zeros(len(self.surface.cavity.a_j))
        self._slow = self._offset = Polarization(none_j, none_j, 0.0)
        self._follows = self.solvent.whole_share  # the share that follows the state

    def held_at(self, slow: Polarization) -> 'Continuum':
        """A copy whose slow part stays so."""
        held = copy(self)
        held._slow = slow  # noqa: SLF001
        held._follows = self.solvent.fast_share  # noqa: SLF001
        return held

    def shared_by(self, weight_d: Sequence[float],
                  orbitals_d: Sequence[Orbitals]) -> list[Term]:
        whole, terms = self.of_state(weight_d, orbitals_d), []
        for orbitals in orbitals_d:
            terms.append(term := copy(self))
            term._offset = _weighted([1, -1], [whole, self.polarization(orbitals)])  # noqa: SLF001
        return list(terms)

    def of_state(self, weight_d: Sequence[float],
                 orbitals_d: Sequence[Orbitals]) -> Polarization:
        return _weighted(weight_d, list(map(self.polarization, orbitals_d)))

    def _sources(self, orbitals: Orbitals) -> tuple[Array, Array, float]:
        """The potential on the grid, the multipoles, and the electrons outside.  What
        the grid misses of the electrons is shared out among the atoms."""
        surface, dv = self.surface, self.kohn_sham.builder.grid.dv
        n_R, D_p = self.kohn_sham.valence_charge(orbitals)
        Q_L, monopole_a = self.geometry.projectors.Delta_pL.T @ D_p, surface.monopole_a
        missing = (sum(block.weight * block.f_n.sum() for block in orbitals)
                   - dv * n_R.sum() - _ROOT_4PI * Q_L[monopole_a].sum())
        Q_L[monopole_a] += missing / (_ROOT_4PI * len(monopole_a))
        return (surface.on_grid(n_R + surface.cores.density(surface.core_charge_a)),
                Q_L, dv * float(n_R[surface.outside_R].sum()))

    def polarization(self, orbitals: Orbitals) -> Polarization:
        """It is kept for as long as the orbitals are."""
        known = self._known.get(orbitals[0])
        if known is None or known[0]() is not orbitals[-1]:
            v_R, Q_L, outside = self._sources(orbitals)
            V_j = self.surface.potential(v_R, Q_L)
            known = self._known[orbitals[0]] = weakref.ref(orbitals[-1]), Polarization(
                V_j, self.surface.cavity.charges(V_j), outside)
        return known[1]

    def _energy_and_charges(self, orbitals: Orbitals) -> tuple[float, Array]:
        V_j, sigma_j, _ = _weighted([1, 1], [self.polarization(orbitals), self._offset])
        following_j = -self._follows * sigma_j
        held_j = (self._follows - self.solvent.whole_share) * self._slow.sigma_j
        return (float(V_j @ following_j / 2 + (V_j - self._slow.V_j / 2) @ held_j),
                following_j + held_j)

    def _on_atoms(self, V_L: Array) -> float:
        """The mean potential there, which the missing electrons feel."""
        return float(V_L[self.surface.monopole_a].mean() / _ROOT_4PI)

    def __call__(self, orbitals: Orbitals) -> Point:
        with self.geometry.clock('solvent'):
            energy, q_j = self._energy_and_charges(orbitals)
        return Point(orbitals, energy, partial(self._matrices, orbitals, q_j))

    def _matrices(self, orbitals: Orbitals, q_j: Array) -> list[Array]:
        with self.geometry.clock('solvent'):
            projectors = self.geometry.projectors
            field_R, V_L = self.surface.field(q_j)
            mean = self._on_atoms(V_L)
            dH_p = projectors.Delta_pL @ V_L - mean * projectors.overlap_p
            H_KK, = self.kohn_sham.changes(orbitals[:1], field_R[None] - mean,
                                           dH_p[None])
            return len(orbitals) * [H_KK + mean * np.eye(len(H_KK))]

    def forces(self, orbitals: Orbitals) -> Array:
        if self._slow.V_j.any():
            raise UnsupportedError('A state in a solvent that is not in equilibrium '
                                   'has no forces. Use calc.new(solvent=NAME), or '
                                   'relax.')
        return self.forces_of_charges(orbitals)

    def forces_of_charges(self, orbitals: Orbitals) -> Array:
        """Those of the surface charges.  Out of equilibrium, they lack how the slow
        ones would change as the atoms move."""
        g, surface, table = self.geometry, self.surface, self.kohn_sham.table_k[0]
        q_j = self._energy_and_charges(orbitals)[1]
        (v_R, Q_L, _), (field_R, V_L) = self._sources(orbitals), surface.field(q_j)
        F_av = -surface.gradient(q_j, v_R, Q_L, field_R)
        if share := self.solvent.whole_share:
            F_av -= surface.cavity.gradient(q_j) / share
        mean, P_IM = self._on_atoms(V_L), g.integrals_k[0].P_MI.T
        C_Mn = np.hstack([len(block.spins)**0.5 * g.weighted(block)
                          for block in orbitals])
        F_av += table.forces(table.unsampled([C_Mn], g.large), field_R[None] - mean)
        D_MM = (C_Mn @ dagger(C_Mn)).real
        dH_II = g.projectors.operator(g.projectors.Delta_pL @ V_L)
        return F_av + g.integral_forces([mean * D_MM], [], [2 * dH_II @ (P_IM @ D_MM)])

    def reaction(self, mesh: Mesh, fast: bool) -> Reaction:
        size = tuple(mesh.grid.size_c)
        if size not in self._coarse:
            self._coarse[size] = CavitySurface(self.geometry, mesh.grid, COARSE)
        return SurfaceReaction(self._coarse[size],
                               self.solvent.fast_share if fast else self._follows)


class SurfaceReaction:
    """A share of a conductor's answer to a charge, for the model."""

    def __init__(self, surface: CavitySurface, share: float):
        self.surface, self.share = surface, share
        #: The potential of the last charge on the surface, and the charges there.
        self.last_yj = np.zeros((2, len(surface.cavity.a_j)))

    def __call__(self, n_R: Array, Q_L: Array) -> tuple[float, Array, Array]:
        surface = self.surface
        V_j = surface.potential(surface.on_grid(n_R), Q_L)
        q_j = -self.share * surface.cavity.charges(V_j)
        self.last_yj = np.array([V_j, q_j])
        return float(V_j @ q_j / 2), *surface.field(q_j)


def _weighted(weight_d: Sequence[float], parts: Sequence[Polarization]) -> Polarization:
    """All of a polarization is linear in the density."""
    V_j, sigma_j, outside = (np.tensordot(weight_d, value_d, 1)
                             for value_d in zip(*parts, strict=True))
    return Polarization(V_j, sigma_j, float(outside))
