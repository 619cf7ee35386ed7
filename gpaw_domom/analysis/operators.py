"""Position matrices, and densities of orbitals, for analysis."""
import numpy as np

from gpaw_domom.adapter.host import serial_comm
from gpaw_domom.arrays import Array
from gpaw_domom.functionals.system import System
from gpaw_domom.orbitals import Orbitals


def _offsets(system: System, cut_c: Array | None = None) -> tuple[Array, Array]:
    """Of the grid points and the atoms, from the centre of the atoms.  In a periodic
    cell, they jump at the planes with these fractional coordinates."""
    grid = system.builder.grid.new(comm=serial_comm)
    r_Rv, R_av = grid.xyz(), system.builder.position_av
    if cut_c is not None:
        r_Rv, R_av = (
            r_xv - (np.floor(r_xv @ np.linalg.inv(grid.cell_cv) - cut_c) * grid.pbc_c
                    @ grid.cell_cv) for r_xv in (r_Rv, R_av))
    return r_Rv - R_av.mean(0), R_av - R_av.mean(0)


def _matrix(system: System, v_R: Array, value_a: Array, slope_av: Array) -> Array:
    """Of a potential, given to first order within the PAW spheres."""
    g = system.geometry
    dH_ap = []
    for dataset, value, (x, y, z) in zip(g.setups, value_a, slope_av, strict=True):
        V_L = np.sqrt(4 * np.pi) * np.array([value, y, z, x]) / np.sqrt(
            [1, 3, 3, 3])
        count = min(4, dataset.Delta_pL.shape[1])
        dH_ap.append(dataset.Delta_pL[:, :count] @ V_L[:count])
    V_MM = system.kohn_sham.table_k[0].matrices(v_R[None])[0]
    return g.hamiltonian(0, V_MM, np.concatenate(dH_ap))


def _position(system: System, cut_c: Array | None = None) -> Array:
    r_Rv, R_av = _offsets(system, cut_c)
    return np.array([_matrix(system, r_Rv[..., v], R_av[:, v],
                             np.broadcast_to(np.eye(3)[v], R_av.shape))
                     for v in range(3)])


def position(system: System, cut_c: Array | None = None) -> Array:
    """The matrices of x, y and z.  A periodic cell must be cut open, at planes where
    the density of interest is small."""
    return system.kept(_position) if cut_c is None else _position(system, cut_c)


def position_squared(system: System) -> Array:
    """The matrix of r², from the centre of the atoms."""
    r_Rv, R_av = _offsets(system)
    return _matrix(system, (r_Rv**2).sum(-1), (R_av**2).sum(1), 2 * R_av)


def pseudo_density(system: System, orbitals: Orbitals) -> Array:
    """Of both spins, on the whole grid, with zeros on the open walls."""
    g, grid = system.geometry, system.builder.grid.new(comm=serial_comm)
    n_sR = system.kohn_sham.valence_density(
        orbitals, [g.weighted(block) for block in orbitals])
    return grid.from_data(n_sR.sum(0)).to_pbc_grid().data


def second_moments(system: System, orbitals: Orbitals) -> Array:
    """Of the pseudo-density about its centre, for one electron."""
    n_R = pseudo_density(system, orbitals)
    r_Gv = (np.indices(n_R.shape).reshape(3, -1).T / n_R.shape
            @ system.builder.grid.cell_cv)
    return np.cov(r_Gv.T, aweights=abs(n_R).ravel(), bias=True)


def function_labels(system: System) -> tuple[Array, Array]:
    """The atom and the angular momentum of each basis function."""
    a_M, l_M = np.array([(a, f.l) for a, dataset in enumerate(system.builder.setups)
                         for f in dataset.basis_functions_J
                         for _ in range(2 * f.l + 1)]).T
    return a_M, l_M
