"""Orbitals and determinants as plain data, for files and for other ranks."""
import json
from collections.abc import Iterable
from typing import Any

import numpy as np
from ase.io import ulm

from gpaw_domom.arrays import Array, dagger, nearest_unitary
from gpaw_domom.functionals.system import System
from gpaw_domom.optimize.overlap import completed
from gpaw_domom.orbitals import Block, Orbitals, Point
from gpaw_domom.states.convergence import Iteration
from gpaw_domom.states.cost import Cost
from gpaw_domom.states.extrapolation import Snapshot
from gpaw_domom.states.solution import Determinant

Tree = dict[str, Any]  # as a file holds it: names, arrays and more trees
# Stored orbitals are this orthonormal where the integrals differ by less than 1e-7.
_SAME_INTEGRALS = 1e-2


def write_tree(writer: ulm.Writer, tree: Tree) -> None:
    for name, value in tree.items():
        if isinstance(value, dict):
            write_tree(writer.child(name), value)
        elif value is not None:
            writer.write(name, value)


def numbered(items: Iterable[object]) -> Tree:
    return {f'n{i}': item for i, item in enumerate(items)}


def listed(tree: Tree) -> list[Any]:
    return [tree[f'n{i}'] for i in range(len(tree))]


def _pack_block(b: Block, coefficients: Array) -> Tree:
    return {'coefficients': coefficients, 'occupations': b.f_n, 'spins': list(b.spins),
            'k': b.k, 'k_weight': float(b.k_weight)}


def _unpack_block(tree: Tree, C_Kn: Array) -> Block:
    return Block(C_Kn, tree['occupations'], tuple(tree['spins']), tree['k'],
                 tree['k_weight'])


def pack_trail(trail: Iterable[Snapshot]) -> Tree:
    return numbered({'positions': one.relpos_ac, 'orbitals': numbered(
        _pack_block(b, b.C_Kn) for b in one.orbitals)} for one in trail)


def unpack_trail(tree: Tree, name: str) -> list[Snapshot]:
    """Format 1 has none."""
    return [Snapshot([_unpack_block(b, b['coefficients'])
                      for b in listed(one['orbitals'])],
                     one['positions']) for one in listed(tree.get(name, {}))]


class Codec:
    """Between the working basis and trees of arrays in the atomic one."""

    def __init__(self, system: System):
        self.integrals_k = system.geometry.integrals_k
        self.other_integrals = False  # has it met orbitals that were made with them?

    def _atomic(self, k: int, A_KK: Array) -> Array:
        inverse_KM = self.integrals_k[k].inverse_KM
        return dagger(inverse_KM) @ A_KK @ inverse_KM

    def pack_orbitals(self, orbitals: Orbitals) -> Tree:
        return numbered(_pack_block(b, self.integrals_k[b.k].X_MK @ b.C_Kn)
                         for b in orbitals)

    def unpack_orbitals(self, tree: Tree) -> Orbitals:
        return [self._orthonormal(_unpack_block(
            b, self.integrals_k[b['k']].inverse_KM @ b['coefficients']))
            for b in listed(tree)]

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

    def pack(self, point: Point, history: list[Iteration], cost: Cost) -> Tree:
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
            'beyond': float(point.beyond),
            'shifts': numbered(self._atomic(0, A_KK) for A_KK in point.shift_uKK)}

    def pack_determinant(self, d: Determinant) -> Tree:
        return {**self.pack(d.point, d.history, d.cost), 'order': d.order,
                'guess': self.pack_orbitals(d.guess), 'trail': pack_trail(d.trail)}

    def unpack_determinant(self, tree: Tree) -> Determinant:
        point, history, cost = self.unpack(tree)
        return Determinant(point, self.unpack_orbitals(tree['guess']), history, cost,
                           tree.get('order'), unpack_trail(tree, 'trail'))

    def unpack(self, tree: Tree) -> tuple[Point, list[Iteration], Cost]:
        orbitals = self.unpack_orbitals(tree['orbitals'])
        point = Point(
            orbitals, tree['energy'],
            [self.integrals_k[b.k].working(H_MM) for b, H_MM
             in zip(orbitals, listed(tree['hamiltonians']), strict=True)],
            [{int(n): self.integrals_k[0].working(V_MM) for n, V_MM
              in zip(b.occupied, listed(V_nMM), strict=True)} for b, V_nMM
             in zip(orbitals, listed(tree['orbital_potentials']), strict=False)],
            listed(tree['corrections']), beyond=tree.get('beyond', 0.0),
            shift_uKK=list(
                map(self.integrals_k[0].working, listed(tree.get('shifts', {})))))
        return (point, [Iteration(*step) for step in json.loads(tree['history'])],
                Cost(*tree.get('cost', ())))
