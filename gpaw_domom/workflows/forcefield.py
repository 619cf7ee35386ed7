"""A rough Hessian from the bonds alone, and the moves that atoms are free to make.

The stiffnesses are those of Lindh, Bernhardsson, Karlström and Malmqvist, Chem. Phys.
Lett. 241, 423 (1995), for bonds of the usual length.
"""
from collections.abc import Callable, Iterator
from itertools import combinations, product

import numpy as np
from ase import Atoms
from ase.data import covalent_radii
from ase.neighborlist import neighbor_list
from ase.units import Bohr, Ha
from scipy.linalg import null_space, orth

from gpaw_domom.arrays import Array
from gpaw_domom.workflows.constraints import Constraints

_STRETCH, _BEND, _TORSION = 0.45 * Ha / Bohr**2, 0.15 * Ha, 0.005 * Ha
_UMBRELLA = 0.03 * Ha  # of three bonds in a plane, which that model leaves too soft
_FLOOR = 0.2  # eV/Å², which holds what no bond does
_BOND = 1.25  # times the sum of the covalent radii
_STRAIGHT = 0.2  # sine of an angle that has no plane
_RIGID = 0.999  # cosine from which an allowed move is one of the whole body

#: Its stiffness, its atoms, their places, and the coordinate as a function of those.
Spring = tuple[float, list[int], list[Array], Callable[[Array], Array | float]]


def bonds(atoms: Atoms) -> list[list[tuple[int, Array]]]:
    """Each atom's neighbours, with the vectors to them."""
    result: list[list[tuple[int, Array]]] = [[] for _ in atoms]
    for a, b, d_v in zip(*neighbor_list('ijD', atoms,
                                        _BOND * covalent_radii[atoms.numbers]),
                         strict=True):
        result[a].append((int(b), d_v))
    return result


def _units(r_av: Array) -> Array:
    """From the first atom to the others."""
    return (r_av[1:] - r_av[0]) / np.linalg.norm(r_av[1:] - r_av[0], axis=1)[:, None]


def _twist(r_av: Array) -> Array:
    """The cosine and the sine of a dihedral angle."""
    a, b, c = np.diff(r_av, axis=0)
    x_2 = np.array(
        [np.cross(a, b) @ np.cross(b, c), np.linalg.norm(b) * a @ np.cross(b, c)])
    return x_2 / np.linalg.norm(x_2)


def _is_bent(d_v: Array, e_v: Array) -> bool:
    return bool(np.linalg.norm(np.cross(d_v, e_v))
                > _STRAIGHT * np.linalg.norm(d_v) * np.linalg.norm(e_v))


def _springs(atoms: Atoms) -> Iterator[Spring]:
    near_a, o_v, radius_a = bonds(atoms), np.zeros(3), covalent_radii[atoms.numbers]
    for a, near in enumerate(near_a):
        for b, d_v in near:  # each bond comes from both ends
            stretch = np.linalg.norm(d_v) / (radius_a[a] + radius_a[b])
            yield (_STRETCH / 2 * np.exp(4 * (1 - stretch)), [a, b], [o_v, d_v],
                   lambda r_av: float(np.linalg.norm(r_av[1] - r_av[0])))
            for (c, e_v), (d, f_v) in product(near, near_a[b]):
                if _is_bent(e_v, d_v) and _is_bent(d_v, f_v):
                    yield _TORSION / 2, [c, a, b, d], [e_v, o_v, d_v, d_v + f_v], _twist
        for (b, d_v), (c, e_v) in combinations(near, 2):
            yield _BEND, [a, b, c], [o_v, d_v, e_v], (
                (lambda r_av: float(np.arccos(np.dot(*_units(r_av)))))
                if _is_bent(d_v, e_v) else lambda r_av: _units(r_av).sum(0))
        if len(near) == 3:
            yield (_UMBRELLA, [a, *(b for b, _ in near)],
                   [o_v, *(d_v for _, d_v in near)],
                   lambda r_av: float(np.linalg.det(_units(r_av))) / 2.6)


def model_hessian(atoms: Atoms) -> Array:
    """In eV/Å², and positive."""
    H_xx = _FLOOR * np.eye(3 * len(atoms))
    for stiffness, a_i, places, coordinate in _springs(atoms):
        r_av = np.array(places)
        start = coordinate(r_av)
        B_xq = np.array([np.atleast_1d(coordinate(r_av + 1e-6 * step_av) - start) / 1e-6
                         for step_av in np.eye(r_av.size).reshape(-1, *r_av.shape)])
        x = (3 * np.array(a_i)[:, None] + range(3)).ravel()
        np.add.at(H_xx, np.ix_(x, x), stiffness * B_xq @ B_xq.T)
    return H_xx


def internal_moves(atoms: Atoms, weight_a: Array | None = None,
                   constraints: Constraints | None = None) -> Array:
    """Orthonormal columns within the constraints, by default the atoms' own.

    They lack the moves of a rigid body, for coordinates that have these weights.
    """
    root_x = np.repeat(np.ones(len(atoms)) if weight_a is None else weight_a**0.5,
                       3)[:, None]
    r_av = atoms.positions - atoms.positions.mean(0)
    rigid = [np.broadcast_to(e_v, r_av.shape) for e_v in np.eye(3)]
    if not atoms.pbc.any():  # a linear molecule has no turn about its axis
        rigid += [np.cross(e_v, r_av) for e_v in np.linalg.svd(r_av)[2]
                  if abs(np.cross(e_v, r_av)).max() > 0.05]
    rigid_xr = orth(np.reshape(rigid, (len(rigid), -1)).T)
    allowed_xm = (constraints or Constraints(atoms)).moves(atoms.positions)
    if not allowed_xm.size:
        return allowed_xm
    U_rr, cosine_r, _ = np.linalg.svd(rigid_xr.T @ allowed_xm, full_matrices=False)
    free_xr, A_xm = rigid_xr @ U_rr[:, cosine_r > _RIGID], orth(root_x * allowed_xm)
    return A_xm @ null_space((root_x * free_xr).T @ A_xm) if free_xr.size else A_xm


def by_parity(U_xm: Array, normal_v: list[float] | None) -> list[Array]:
    """These moves as those within a mirror plane and those across it, if it has one."""
    if normal_v is None:
        return [U_xm]
    across_am = normal_v @ U_xm.reshape(len(U_xm) // 3, 3, U_xm.shape[1])
    share_m, V_mm = np.linalg.eigh(across_am.T @ across_am)
    return [U_xm @ V_mm[:, share_m < 0.5], U_xm @ V_mm[:, share_m >= 0.5]]
