"""Orbitals and determinants as plain data, for files and for other ranks.

The keys are those of docs/files.rst.  A file has no lists of arrays, so a list is
stored as a dictionary with the keys n0, n1 and so on.
"""
import json
from collections.abc import Iterable, Mapping
from typing import NotRequired, TypedDict, TypeVar

import numpy as np
from ase.io import ulm

from gpaw_domom.adapter.parameters import HYBRID_TERM
from gpaw_domom.arrays import Array, dagger, nearest_unitary
from gpaw_domom.functionals.sic import SelfInteraction
from gpaw_domom.functionals.system import System
from gpaw_domom.optimize.overlap import completed
from gpaw_domom.orbitals import Block, Orbitals, Point
from gpaw_domom.states.convergence import Iteration
from gpaw_domom.states.cost import Cost
from gpaw_domom.states.extrapolation import Snapshot
from gpaw_domom.states.solution import Determinant

T = TypeVar('T')
# Stored orbitals are this orthonormal where the integrals differ by less than 1e-7.
_SAME_INTEGRALS = 1e-2


class PackedBlock(TypedDict):
    """The orbitals of one spin and k-point."""

    coefficients: Array
    occupations: Array
    spins: list[int]
    k: int
    k_weight: float


class PackedSnapshot(TypedDict):
    """The orbitals at an earlier geometry."""

    positions: Array
    orbitals: dict[str, PackedBlock]


class PackedPoint(TypedDict):
    """A converged point, with the search that led to it."""

    energy: float
    history: str
    orbitals: dict[str, PackedBlock]
    hamiltonians: dict[str, Array]
    orbital_potentials: dict[str, dict[str, Array]]
    corrections: dict[str, Array]
    cost: NotRequired[list[float]]  # these two from format 2
    shifts: NotRequired[dict[str, Array]]
    beyond: NotRequired[float]  # a hybrid's term, in format 2 alone
    term_energies: NotRequired[dict[str, float]]  # from format 3


class PackedDeterminant(PackedPoint):
    """The same with all that following it needs."""

    guess: dict[str, PackedBlock]
    order: NotRequired[int | None]
    trail: NotRequired[dict[str, PackedSnapshot]]


def write_nested(writer: ulm.Writer, data: Mapping[str, object]) -> None:
    """Each dictionary becomes a section, and None is left out."""
    for name, value in data.items():
        if isinstance(value, dict):
            write_nested(writer.child(name), value)
        elif value is not None:
            writer.write(name, value)


def numbered(items: Iterable[T]) -> dict[str, T]:
    """A list as it is stored."""
    return {f'n{i}': item for i, item in enumerate(items)}


def listed(stored: dict[str, T]) -> list[T]:
    """The reverse of ``numbered``."""
    return [stored[f'n{i}'] for i in range(len(stored))]


def _pack_block(b: Block, coefficients: Array) -> PackedBlock:
    return {'coefficients': coefficients, 'occupations': b.f_n, 'spins': list(b.spins),
            'k': b.k, 'k_weight': float(b.k_weight)}


def _unpack_block(packed: PackedBlock, C_Kn: Array) -> Block:
    return Block(C_Kn, packed['occupations'], tuple(packed['spins']), packed['k'],
                 packed['k_weight'])


def pack_trail(trail: Iterable[Snapshot]) -> dict[str, PackedSnapshot]:
    """The orbitals of the last geometries, which are in Löwdin's basis already."""
    return numbered({'positions': one.relpos_ac, 'orbitals': numbered(
        _pack_block(b, b.C_Kn) for b in one.orbitals)} for one in trail)


def unpack_trail(packed: dict[str, PackedSnapshot]) -> list[Snapshot]:
    """The reverse of ``pack_trail``."""
    return [Snapshot([_unpack_block(b, b['coefficients'])
                      for b in listed(one['orbitals'])], one['positions'])
            for one in listed(packed)]


def _term_energies(packed: PackedPoint, point: Point) -> dict[str, float]:
    """The earlier formats had one term at most."""
    if 'term_energies' in packed:
        return dict(packed['term_energies'])
    if point.V_unKK:
        return {SelfInteraction.name: point.correction}
    return {HYBRID_TERM: packed['beyond']} if point.shift_uKK else {}


class Codec:
    """Between the working basis and packed arrays in the atomic one."""

    def __init__(self, system: System):
        self.integrals_k = system.geometry.integrals_k
        self.other_integrals = False  # has it met orbitals that were made with them?

    def _atomic(self, k: int, A_KK: Array) -> Array:
        inverse_KM = self.integrals_k[k].inverse_KM
        return dagger(inverse_KM) @ A_KK @ inverse_KM

    def pack_orbitals(self, orbitals: Orbitals) -> dict[str, PackedBlock]:
        return numbered(_pack_block(b, self.integrals_k[b.k].X_MK @ b.C_Kn)
                         for b in orbitals)

    def unpack_orbitals(self, packed: dict[str, PackedBlock]) -> Orbitals:
        return [self._orthonormal(_unpack_block(
            b, self.integrals_k[b['k']].inverse_KM @ b['coefficients']))
            for b in listed(packed)]

    def _orthonormal(self, block: Block) -> Block:
        C_Kn, n = block.C_Kn, block.occupied
        size = len(C_Kn)
        if size == len(block.f_n) and (
                abs(dagger(C_Kn) @ C_Kn - np.eye(size)).max() < _SAME_INTEGRALS):
            return block.new(C_Kn=nearest_unitary(C_Kn))
        self.other_integrals = True
        whole = completed(C_Kn[:, n], block.f_n[n], block)
        order = np.argsort([*n, *np.setdiff1d(range(size), n)])
        return whole.new(C_Kn=whole.C_Kn[:, order], f_n=whole.f_n[order])

    def pack(self, point: Point, history: list[Iteration], cost: Cost) -> PackedPoint:
        return {
            'energy': point.energy,
            'cost': list(cost),
            'history': json.dumps([list(step) for step in history]),
            'orbitals': self.pack_orbitals(point.orbitals),
            'hamiltonians': numbered(
                self._atomic(b.k, H_KK) for b, H_KK
                in zip(point.orbitals, point.H_uKK, strict=True)),
            'orbital_potentials': numbered(
                numbered(self._atomic(0, V_KK) for V_KK in V_nKK.values())
                for V_nKK in point.V_unKK),
            'corrections': numbered(point.corrections_un),
            'term_energies': {name: float(energy) for name, energy
                              in point.term_energies.items()},
            'shifts': numbered(self._atomic(0, A_KK) for A_KK in point.shift_uKK)}

    def pack_determinant(self, d: Determinant) -> PackedDeterminant:
        return {**self.pack(d.point, d.history, d.cost), 'order': d.order,
                'guess': self.pack_orbitals(d.guess), 'trail': pack_trail(d.trail)}

    def unpack_determinant(self, packed: PackedDeterminant) -> Determinant:
        point, history, cost = self.unpack(packed)
        return Determinant(point, self.unpack_orbitals(packed['guess']), history, cost,
                           packed.get('order'), unpack_trail(packed.get('trail', {})))

    def unpack(self, packed: PackedPoint) -> tuple[Point, list[Iteration], Cost]:
        orbitals = self.unpack_orbitals(packed['orbitals'])
        point = Point(
            orbitals, packed['energy'],
            [self.integrals_k[b.k].working(H_MM) for b, H_MM
             in zip(orbitals, listed(packed['hamiltonians']), strict=True)],
            [{int(n): self.integrals_k[0].working(V_MM) for n, V_MM
              in zip(b.occupied, listed(V_nMM), strict=True)} for b, V_nMM
             in zip(orbitals, listed(packed['orbital_potentials']), strict=False)],
            listed(packed['corrections']), shift_uKK=list(
                map(self.integrals_k[0].working, listed(packed.get('shifts', {})))))
        point.term_energies = _term_energies(packed, point)
        calls, seconds = packed.get('cost', Cost())
        return (point, [Iteration(*step) for step in json.loads(packed['history'])],
                Cost(int(calls), seconds))
