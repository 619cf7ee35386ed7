"""The atoms as sites of Löwdin charges, which repel each other as Gaussian clouds."""
import numpy as np
from scipy.special import erf

from gpaw_domom.arrays import Array, single
from gpaw_domom.functionals.geometry import Geometry

# Of two clouds, erf(α r) / r, with α in 1/Bohr.  That is about twice an atom's Hubbard
# repulsion at r = 0, as Löwdin's functions share a compact charge with the neighbours.
_ALPHA = 0.7
_CUTOFF = 6 * _ALPHA  # of the wave vectors, where a cloud has fallen to 1e-4


def _in_vacuum(position_av: Array) -> Array:
    r_aa = np.maximum(np.linalg.norm(position_av[:, None] - position_av, axis=2), 1e-9)
    return erf(_ALPHA * r_aa) / r_aa


def _in_lattice(position_av: Array, cell_cv: Array) -> Array:
    """A direction that is not periodic is taken as if it were."""
    most_c = (_CUTOFF * np.linalg.norm(cell_cv, axis=1) / (2 * np.pi)).astype(int)
    G_Gv = (np.indices(2 * most_c + 1).reshape(3, -1).T - most_c) @ (
        2 * np.pi * np.linalg.inv(cell_cv).T)
    G_Gv = G_Gv[:len(G_Gv) // 2]  # one of each pair, and not zero
    G_Gv = G_Gv[(G_Gv**2).sum(1) < _CUTOFF**2]
    square_G = (G_Gv**2).sum(1)
    wave_aG = (np.exp(1j * position_av @ G_Gv.T - square_G / (8 * _ALPHA**2))
               / square_G**0.5).view(float)
    return 8 * np.pi / abs(np.linalg.det(cell_cv)) * wave_aG @ wave_aG.T


class Sites:
    """The atoms' functions, and the Coulomb energy of charges on them."""

    def __init__(self, geometry: Geometry):
        self.integrals_k, self.start_a = geometry.integrals_k, geometry.basis.start_a
        grid, position_av = geometry.builder.grid, geometry.builder.position_av
        self.coulomb_aa = (_in_lattice(position_av, grid.cell_cv) if grid.pbc_c.any()
                           else _in_vacuum(position_av))

    def lowdin(self, k: int, C_Kn: Array) -> Array:
        return single(self.integrals_k[k].lowdin(C_Kn))
