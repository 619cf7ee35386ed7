"""The moves that atoms are free to make, and those that keep a symmetry."""
import numpy as np
from ase import Atoms
from scipy.linalg import null_space, orth

from gpaw_domom.arrays import Array
from gpaw_domom.geometries.constraints import Constraints
from gpaw_domom.geometries.pointgroup import PointGroup, point_group

_RIGID = 0.999  # cosine from which an allowed move is one of the whole body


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


def _group(atoms: Atoms) -> PointGroup | None:
    if atoms.pbc.any():
        return None
    return point_group(atoms.positions, atoms.numbers, atoms.numbers)


def symmetry_order(atoms: Atoms) -> int:
    """The number of operations; 1 if they are not known."""
    return len(group.R_gvv) if (group := _group(atoms)) else 1


def symmetric_part(atoms: Atoms) -> Array:
    """The projector on the moves that keep the point group; zero if that is not
    known."""
    P_avav = np.zeros((len(atoms), 3) * 2)
    if group := _group(atoms):
        for R_vv, image_a in zip(group.R_gvv, group.image_ga, strict=True):
            P_avav[image_a, :, range(len(atoms))] += R_vv / len(group.R_gvv)
    return P_avav.reshape(3 * len(atoms), -1)


def along_principal_axes(position_av: Array) -> Array:
    """That makes the box small, and lays a plane of symmetry along the grid."""
    r_av = position_av - position_av.mean(0)
    axis_vc = np.linalg.eigh(r_av.T @ r_av)[1]
    return r_av @ axis_vc * [np.linalg.det(axis_vc), 1, 1]
