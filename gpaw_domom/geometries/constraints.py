"""ASE's constraints, as the moves that they leave and the way back on to them.

ASE's own adjustments of forces serve dynamics: they are weighted by mass, or also take
out a rotation.  A minimum and its Hessian need the orthogonal projection on the surface
c(x) = 0, which is made here from the gradients of c.
"""
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from ase import Atoms, geometry
from ase.constraints import (
    FixBondLengths,
    FixConstraint,
    FixInternals,
    MirrorForce,
    MirrorTorque,
)
from scipy.linalg import null_space, orth

from gpaw_domom.arrays import Array
from gpaw_domom.errors import InputError, UnsupportedError

#: The key in ``Atoms.info`` of a constraint that a file states and we cannot keep.
UNKEPT = 'unsupported_constraint'
_TRIAL = 0.05  # Å, of the moves that show what a constraint does
_MET = 1e-10  # Å or rad
_MOST_STEPS, _LONGEST = 200, 0.1  # of the way on to the constraints; Å


class _Internal(NamedTuple):
    """A weighted sum of bonds, or one angle or dihedral, and its value in Å or rad."""

    terms: list[tuple[list[int], float]]  # the atoms and the weight of each
    periodic: bool  # by the nearest images?
    target: float = 0.0

    def error(self, atoms: Atoms) -> tuple[float, Array]:
        """And its gradient."""
        value, slope_av = -self.target, np.zeros((len(atoms), 3))
        images = {'cell': atoms.cell, 'pbc': atoms.pbc} if self.periodic else {}
        for a_i, weight in self.terms:
            step_i1v = np.diff(atoms.positions[a_i], axis=0)[:, None]
            if len(a_i) == 2:
                own = atoms.get_distance(*a_i, mic=self.periodic)
                slope_iv = geometry.get_distances_derivatives(*step_i1v, **images)[0]
            elif len(a_i) == 3:
                own = np.radians(atoms.get_angle(*a_i, mic=self.periodic))
                slope_iv = np.radians(geometry.get_angles_derivatives(
                    -step_i1v[0], step_i1v[1], **images)[0])
            else:
                own = np.radians(atoms.get_dihedral(*a_i, mic=self.periodic))
                own -= 2 * np.pi * round((own - self.target) / (2 * np.pi))
                slope_iv = np.radians(
                    geometry.get_dihedrals_derivatives(*step_i1v, **images)[0])
            value += weight * own
            np.add.at(slope_av, a_i, weight * slope_iv)
        return value, slope_av.ravel()


def _internals(constraint: FixConstraint) -> Iterator[tuple[_Internal, float | None]]:
    """Each with its value, if the constraint gives one."""
    if isinstance(constraint, FixBondLengths):
        lengths = constraint.bondlengths
        for j, pair in enumerate(constraint.pairs):
            yield (_Internal([(list(pair), 1.0)], True),
                   None if lengths is None else lengths[j])
        return
    for value, a_i in [*constraint.bonds, *constraint.angles, *constraint.dihedrals]:
        unit = 1.0 if len(a_i) == 2 else np.pi / 180
        yield (_Internal([(list(a_i), 1.0)], constraint.mic),
               None if value is None else unit * value)
    for value, bonds in constraint.bondcombos:
        yield _Internal([([a, b], weight) for a, b, weight in bonds],
                        constraint.mic), value


def _flat_moves(constraint: FixConstraint, atoms: Atoms) -> Array:
    """The moves that it leaves, as columns, if it is a fixed projection of each."""
    def kept(move_x: Array) -> Array:
        position_av = atoms.positions + move_x.reshape(-1, 3)
        constraint.adjust_positions(atoms, position_av)
        return (position_av - atoms.positions).ravel()

    refusal = UnsupportedError(
        f'relax does not support the constraint {type(constraint).__name__}, which '
        'adds a force or holds a curved path. Use one that fixes atoms, directions, '
        'bonds or angles, as FixAtoms and FixInternals do.')
    if isinstance(constraint, MirrorForce | MirrorTorque) or hasattr(
            constraint, 'adjust_potential_energy'):
        raise refusal
    size = 3 * len(atoms)
    P_xx = np.array([kept(_TRIAL * e_x) / _TRIAL for e_x in np.eye(size)]).T
    trial_x = _TRIAL * np.random.default_rng(0).normal(size=size)
    F_av = trial_x.reshape(-1, 3).copy()
    constraint.adjust_forces(atoms, F_av)
    only_forces = np.allclose(P_xx, np.eye(size)) and (F_av.ravel() != trial_x).any()
    if only_forces or not np.allclose(kept(trial_x), P_xx @ trial_x, 0, 1e-7):
        raise refusal
    return orth(P_xx, 1e-6)


class Constraints:
    """Those of a structure, with the values that they hold at its start."""

    def __init__(self, atoms: Atoms):
        if UNKEPT in atoms.info:
            raise UnsupportedError(
                f'relax cannot keep a constraint of the file: {atoms.info[UNKEPT]}. '
                'Remove it, or freeze single atoms, bonds, angles or dihedrals.')
        self._atoms = atoms.copy()
        self._atoms.constraints = []
        self._start_av = atoms.positions.copy()
        self._internals: list[_Internal] = []
        forbidden = [np.zeros((0, 3 * len(atoms)))]
        for constraint in atoms.constraints:
            if isinstance(constraint, FixBondLengths | FixInternals):
                for internal, value in _internals(constraint):
                    if value is None:
                        value = self._error(internal, atoms.positions)[0]
                    self._internals.append(internal._replace(target=value))
            else:
                forbidden.append(null_space(_flat_moves(constraint, self._atoms).T).T)
        self._forbidden_cx = np.vstack(forbidden)
        #: Do they hold the structure at some place or direction in space?
        self.anchored = bool(len(self._forbidden_cx))

    def _error(self, internal: _Internal, position_av: Array) -> tuple[float, Array]:
        self._atoms.positions = position_av
        try:
            return internal.error(self._atoms)
        except ZeroDivisionError:
            raise UnsupportedError(
                f'FixInternals cannot hold the atoms {internal.terms[0][0]}, which lie '
                'on a line. Use FixedLine for them.') from None

    def _linearized(self, position_av: Array) -> tuple[Array, Array]:
        """The errors, and their gradients."""
        errors = [self._error(internal, position_av) for internal in self._internals]
        astray_c = self._forbidden_cx @ (position_av - self._start_av).ravel()
        return (np.append(astray_c, [error for error, _ in errors]),
                np.vstack([self._forbidden_cx, *(slope_x for _, slope_x in errors)]))

    def moves(self, position_av: Array) -> Array:
        """Orthonormal columns that keep them to first order."""
        slope_cx = self._linearized(position_av)[1]
        return null_space(slope_cx, 1e-6) if len(slope_cx) else np.eye(position_av.size)

    def free_forces(self, position_av: Array, F_av: Array) -> Array:
        """Less what the constraints take up.  The change of these over a move has the
        constraints' curvature too, which a held bond under tension adds to a bend."""
        if not (self.anchored or self._internals):
            return F_av
        U_xm = self.moves(position_av)
        return (U_xm @ (np.ravel(F_av) @ U_xm)).reshape(-1, 3)

    def enforced(self, position_av: Array) -> Array:
        """The nearest positions that keep them, by Newton's method."""
        position_av = np.array(position_av)
        for _ in range(_MOST_STEPS):
            error_c, slope_cx = self._linearized(position_av)
            if abs(error_c).max(initial=0.0) < _MET:
                return position_av
            step_x = np.linalg.lstsq(slope_cx, error_c, 1e-6)[0]
            position_av -= step_x.reshape(-1, 3) / max(abs(step_x).max() / _LONGEST, 1)
        raise InputError('The constraints on the atoms contradict each other. Remove '
                         'one, or change its value.')
