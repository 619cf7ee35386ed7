"""Redundant internal coordinates q, and the rough Hessian that springs on them give.

    H = Bᵀ K B + k₀,    B = ∂q/∂x

The stiffnesses K are those of Lindh, Bernhardsson, Karlström and Malmqvist, Chem. Phys.
Lett. 241, 423 (1995), for bonds of the usual length.  The Cartesian coordinates count
among the q, with the small stiffness k₀.  So the set is complete for any structure: for
a chain of straight angles, a cluster, or a periodic cell.
"""
from collections.abc import Callable
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from ase import Atoms
from ase.units import Bohr, Ha
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from gpaw_domom.arrays import Array
from gpaw_domom.geometries.bonds import bonds, stretches

_STRETCH, _BEND, _TORSION = 0.45 * Ha / Bohr**2, 0.15 * Ha, 0.005 * Ha
_UMBRELLA = 0.03 * Ha  # of three bonds in a plane, which that model leaves too soft
_LOOSE = 0.05  # eV/Å², which holds what no bond does
# eV/Å².  In measuring a step, Cartesian coordinates must yield to the softest torsion.
_YIELDING = 0.005
_STRAIGHT = 0.2  # sine of an angle that has no plane
_TINY = 1e-20  # of the imaginary step that gives a derivative
_REACHED, _MOST_CORRECTIONS = 1e-8, 30  # Å; of the way to given coordinates


# Each of these takes the bond vectors i of some coordinates y, and gives the components
# of each coordinate.  They are analytic, for the sake of the imaginary step.
def _dot(a_yv: Array, b_yv: Array) -> Array:
    return (a_yv * b_yv).sum(-1, keepdims=True)


def _units(d_yiv: Array) -> Array:
    return (d_yiv / np.sqrt(_dot(d_yiv, d_yiv))).swapaxes(0, 1)


def _inverse_length(d_yiv: Array) -> Array:
    """A bond's energy is much nearer to a parabola in this than in its length."""
    return _dot(d_yiv[:, 0], d_yiv[:, 0])**-0.5


def _angle(d_yiv: Array) -> Array:
    return np.arccos(_dot(*_units(d_yiv)))


def _kink(d_yiv: Array) -> Array:
    """For an angle that is nearly straight."""
    return _units(d_yiv).sum(0)


def _volume(d_yiv: Array) -> Array:
    first, second, third = _units(d_yiv)
    return _dot(first, np.cross(second, third)) / 2.6


def _twist(d_yiv: Array) -> Array:
    """The cosine and the sine of a dihedral angle."""
    first, axis, last = _units(d_yiv)
    before, after = np.cross(axis, first), np.cross(axis, last)
    both = np.hstack([_dot(before, after), _dot(np.cross(before, after), axis)])
    return both / np.sqrt(_dot(both, both))


class _Springs(NamedTuple):
    """All coordinates of one sort."""

    coordinate: Callable[[Array], Array]
    x_yi: Array  # the bonds that each is made of
    stiffness_y: Array


class Internals:
    """The bonds, angles and torsions of one structure, to be taken at any positions."""

    def __init__(self, atoms: Atoms):
        self._bonds = bonded = bonds(atoms)
        d_xv = bonded.vectors(atoms.positions)
        length_x = np.linalg.norm(d_xv, axis=1)
        unit_xv = d_xv / length_x[:, None]
        x_a = [own.tolist() for own in bonded.by_atom(len(atoms))]

        def are_bent(x_yi: Array, first: int, second: int) -> Array:
            across_yv = np.cross(unit_xv[x_yi[:, first]], unit_xv[x_yi[:, second]])
            return np.linalg.norm(across_yv, axis=1) > _STRAIGHT

        def table(rows: list[tuple[int, ...]], width: int) -> Array:
            return np.array(rows, int).reshape(-1, width)

        angles = table([pair for own in x_a for pair in combinations(own, 2)], 2)
        chains = table([(first, x, last)
                        for x, (a, b) in enumerate(zip(bonded.a_x, bonded.b_x,
                                                       strict=True))
                        if a < b for first, last in product(x_a[a], x_a[b])], 3)
        bent_y = are_bent(angles, 0, 1)
        # Each bond comes from both ends.
        stretch_x = (_STRETCH / 2 * np.exp(4 * (1 - stretches(atoms, bonded)))
                     * length_x**4)
        self._springs = [
            _Springs(coordinate, x_yi, np.broadcast_to(stiffness, len(x_yi)))
            for coordinate, x_yi, stiffness in [
                (_inverse_length, np.arange(len(d_xv))[:, None], stretch_x),
                (_angle, angles[bent_y], _BEND), (_kink, angles[~bent_y], _BEND),
                (_twist, chains[are_bent(chains, 0, 1) & are_bent(chains, 1, 2)],
                 _TORSION),
                (_volume, table([tuple(own) for own in x_a if len(own) == 3], 3),
                 _UMBRELLA)] if len(x_yi)]

    def values(self, position_av: Array) -> Array:
        """Each times the root of its stiffness."""
        d_xv = self._bonds.vectors(position_av)
        return np.concatenate([
            *((coordinate(d_xv[x_yi]) * stiffness_y[:, None]**0.5).ravel()
              for coordinate, x_yi, stiffness_y in self._springs),
            _YIELDING**0.5 * position_av.ravel()])

    def slopes(self, position_av: Array) -> sparse.csr_array:
        """Wilson's matrix B of those values."""
        d_xv, size = self._bonds.vectors(position_av), position_av.size
        blocks = []
        for coordinate, x_yi, stiffness_y in self._springs:
            count, width = x_yi.shape
            step_jiv = 1j * _TINY * np.eye(3 * width).reshape(-1, width, 3)
            moved = (d_xv[x_yi][:, None] + step_jiv).reshape(-1, width, 3)
            slope_yivc = (coordinate(moved).imag.reshape(count, width, 3, -1) / _TINY
                          * stiffness_y[:, None, None, None]**0.5)
            components = slope_yivc.shape[-1]
            row_yivc = np.arange(count * components).reshape(count, 1, 1, -1)
            to_end, to_start = (sparse.coo_array((slope_yivc.ravel(), tuple(
                index.ravel() for index in np.broadcast_arrays(
                    row_yivc, (3 * a_x[x_yi][..., None] + range(3))[..., None]))),
                (count * components, size))
                for a_x in (self._bonds.b_x, self._bonds.a_x))
            blocks.append(to_end - to_start)
        return sparse.vstack([*blocks, _YIELDING**0.5 * sparse.eye_array(size)],
                             format='csr')


class Tangent:
    """The linear map between moves of the atoms and changes of the internal
    coordinates, at one set of positions."""

    def __init__(self, internals: Internals, position_av: Array):
        self.internals, self.position_av = internals, position_av
        self.B_qx = internals.slopes(position_av)
        #: The Hessian of the springs, which measures the size of a move.
        self.metric_xx: Array = (self.B_qx.T @ self.B_qx).toarray()
        self._factor = cho_factor(self.metric_xx)

    @classmethod
    def of(cls, atoms: Atoms) -> 'Tangent':
        return cls(Internals(atoms), atoms.positions.copy())

    def way_to(self, position_av: Array) -> Array:
        """The move that changes the coordinates, to first order, to those there."""
        change_q = (self.internals.values(position_av)
                    - self.internals.values(self.position_av))
        return cho_solve(self._factor, self.B_qx.T @ change_q)

    def carrier(self, other: 'Tangent') -> Array:
        """The matrix from moves at other positions to the same moves here.  Its
        transpose takes a gradient from here to there."""
        return cho_solve(self._factor, (self.B_qx.T @ other.B_qx).toarray())

    def by_internals(self, gradient_x: Array) -> Array:
        """A gradient, as one with respect to the coordinates."""
        return self.B_qx @ cho_solve(self._factor, gradient_x)

    def arrival(self, move_x: Array, U_xm: Array) -> Array:
        """The positions whose coordinates come nearest to what this move predicts.  So
        a group that turns keeps its bonds.  Only the moves U are made."""
        internals = self.internals
        target_q = internals.values(self.position_av) + self.B_qx @ move_x
        position_av = self.position_av + move_x.reshape(-1, 3)
        error_q = target_q - internals.values(position_av)
        for _ in range(_MOST_CORRECTIONS):
            B_qx = internals.slopes(position_av)
            step_x = U_xm @ np.linalg.solve(U_xm.T @ (B_qx.T @ B_qx @ U_xm),
                                            B_qx.T @ error_q @ U_xm)
            better_av = position_av + step_x.reshape(-1, 3)
            left_q = target_q - internals.values(better_av)
            if not left_q @ left_q < error_q @ error_q:
                break
            position_av, error_q = better_av, left_q
            if abs(step_x).max() < _REACHED:
                break
        return position_av


def model_hessian(atoms: Atoms) -> Array:
    """In eV/Å², and positive."""
    B_qx = Internals(atoms).slopes(atoms.positions)
    return (B_qx.T @ B_qx).toarray() + _LOOSE * np.eye(3 * len(atoms))
