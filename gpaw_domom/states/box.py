"""How much of an occupied orbital the cell cuts off."""
from typing import NamedTuple

import numpy as np
from ase.units import Bohr

from gpaw_domom.adapter.grids import basis_functions
from gpaw_domom.adapter.host import Grid
from gpaw_domom.arrays import Array
from gpaw_domom.functionals.system import System
from gpaw_domom.orbitals import Orbitals

# GPAW spreads the lost charge over all electrons, at about 20 eV each.
LOSS = 1e-3
_GOAL = 2e-4  # the loss at the vacuum that is advised, safely under that
_SPACING = 0.8  # bohr; the tail of an orbital is smooth


class Cut(NamedTuple):
    """What a cell that is too small takes from the orbitals."""

    loss: float  # of the worst orbital's norm
    vacuum: float  # Å that would hold it


def _suspects(system: System, orbitals: Orbitals) -> Array:
    """Coefficients of the orbitals whose norm on the grid is short."""
    g = system.geometry
    C_Mn = np.hstack([g.integrals_k[0].X_MK @ b.C_Kn[:, b.occupied]
                      for b in orbitals])
    norm_n = (C_Mn.conj() * (system.grid_overlap_MM @ C_Mn)).sum(0).real
    return C_Mn[:, norm_n < 1 - 0.5 * LOSS]


def cut_off(system: System, orbitals: Orbitals) -> Cut | None:
    """None if the cell holds all occupied orbitals."""
    builder = system.builder
    open_c = ~builder.grid.pbc_c
    reach = max(f.get_cutoff() for dataset in builder.setups
                for f in dataset.basis_functions_J)
    cell_cv, relpos_ac = builder.grid.cell_cv, builder.relpos_ac
    length_c = np.linalg.norm(cell_cv, axis=1)
    margin_c = (0.5 - abs(relpos_ac - 0.5)).min(0) * length_c
    if not system.geometry.gamma_only or (margin_c[open_c] > reach).all():
        return None
    C_Mn = _suspects(system, orbitals)
    if not C_Mn.size:
        return None

    # Sample them in a larger cell, with a wall halfway between two points.
    steps_c = np.ceil(length_c / _SPACING).astype(int)
    extra_c = open_c * np.ceil(reach * steps_c / length_c + 1).astype(int)
    size_c = steps_c + 2 * extra_c
    shift_c = extra_c - 0.5 * open_c
    grid = Grid(cell=cell_cv * (size_c / steps_c)[:, None], size=size_c)
    functions = basis_functions(builder.setups, grid,
                                (relpos_ac * steps_c + shift_c) / size_c)
    s_Rc = ((np.moveaxis(np.indices(size_c), 0, -1) - shift_c)
            / steps_c)[..., open_c]
    outside_R = (abs(s_Rc - 0.5) > 0.5).any(-1)
    low_c, high_c = relpos_ac.min(0)[open_c], relpos_ac.max(0)[open_c]
    vacuum_R = (np.maximum(low_c - s_Rc, s_Rc - high_c)
                * length_c[open_c]).max(-1).ravel()
    order = np.argsort(-vacuum_R)
    loss = vacuum = 0.0
    for c_M in C_Mn.T:
        n_R = np.zeros(size_c)
        functions.construct_density(
            grid.dv * np.outer(c_M.conj(), c_M).real, n_R, 0)
        loss = max(loss, n_R[outside_R].sum())
        last_held = np.searchsorted(np.cumsum(n_R.ravel()[order]), _GOAL)
        vacuum = max(vacuum, vacuum_R[order[last_held]])
    if loss < LOSS:
        return None
    return Cut(float(loss), float(np.ceil(2 * (vacuum * Bohr + 0.2)) / 2))
