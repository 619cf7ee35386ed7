"""The thinned points of the final energies, against the whole grid."""
import numpy as np
import pytest
from ase.build import molecule
from ase.units import Bohr
from support import attach

from gpaw_domom.functionals.lattices import lattices


def integrals(spacing, pbc=False):
    """Of a sharp and of a diffuse cloud on each atom, and the share of points kept."""
    atoms = molecule('CH3OH')
    atoms.rotate(40, (1, 2, 3))
    atoms.center(vacuum=6.0)
    atoms.pbc = pbc
    geometry = attach(atoms, h=spacing, basis='sz').tracker.origin_at(atoms)[0].geometry
    grid = geometry.builder.grid
    square_aR = ((grid.xyz() - atoms.positions[:, None, None, None] / Bohr)**2).sum(-1)
    clouds = [np.exp(-exponent * square_aR).sum(0) for exponent in (1.0, 0.05)]
    parts = lattices(geometry)
    return ([sum(f_R[*planes].take(R_x) @ weight_x for planes, R_x, weight_x in parts)
             / (grid.dv * f_R.sum()) for f_R in clouds],
            sum(len(one.R_x) for one in parts) / clouds[0].size)


def test_a_molecule_needs_a_fifth_of_its_points():
    ratios, share = integrals(0.2)
    assert ratios == pytest.approx([1, 1], abs=2e-4) and share < 0.2


@pytest.mark.parametrize('spacing, pbc', [(0.3, False), (0.2, True)])
def test_a_coarse_grid_and_a_cell_keep_all(spacing, pbc):
    ratios, share = integrals(spacing, pbc)
    assert ratios == pytest.approx([1, 1], abs=1e-12) and share == 1
