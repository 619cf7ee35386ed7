"""A Gaussian that fills the dip of the smooth density at each nucleus.

    E_xc = E_xc[ñ + b] + Σ_a (E_xc[n_a] - E_xc[ñ_a + b_a])

Around that dip the density's gradient vanishes on a small sphere, where a GGA varies
faster than any affordable grid can follow.  The filling b cancels between the grid
and the atoms, as the smooth core density does, and has no charge.
"""
import numpy as np

from gpaw_domom.adapter.host import Dataset
from gpaw_domom.arrays import Array
from gpaw_domom.fields.axis import Axes

_WIDTH = 1.7  # of the compensation charge's, which leaves 3% at the sphere's edge
_SHARE = 0.1  # of the valence electrons; the density then falls all the way


def filling_of(dataset: Dataset) -> tuple[float, float]:
    """Its height and width.  Hydrogen and helium have no dip."""
    width = _WIDTH * dataset.data.shape_function['rc']
    return _SHARE * (dataset.Z > 2) * dataset.Nv / (np.pi**0.5 * width)**3, width


class Filling:
    """The Gaussians of all atoms, on the grid."""

    def __init__(self, axes: Axes, x_ac: Array, datasets: list[Dataset]):
        self.height_a, width_a = np.array(list(map(filling_of, datasets))).T
        self.value_caR, self.slope_caR = [], []
        for axis, x_a in zip(axes, x_ac.T, strict=True):
            image_x = axis.length * np.arange(-2 * axis.periodic, 2 * axis.periodic + 1)
            x_aR = axis.fine_points * axis.fine_spacing - x_a[:, None]
            u_xaR = np.add.outer(image_x, x_aR) / width_a[:, None]
            g_xaR = np.exp(-u_xaR**2) * (abs(u_xaR) < 6)  # so that vacuum stays empty
            self.value_caR.append(g_xaR.sum(0))
            self.slope_caR.append((2 * u_xaR * g_xaR).sum(0) / width_a[:, None])
        x, y, z = self.value_caR
        self.n_R = np.tensordot(self.height_a[:, None] * x, y[:, :, None] * z[:, None],
                                (0, 0))

    def slopes(self, v_R: Array) -> Array:
        """Of Σ_R v b, by each atom's place along the axes."""
        (x, y, z), (dx, dy, dz) = self.value_caR, self.slope_caR
        v_aYZ, dv_aYZ = np.tensordot(x, v_R, 1), np.tensordot(dx, v_R, 1)
        return self.height_a[:, None] * np.transpose([
            np.einsum('aYZ,aY,aZ->a', *factors)
            for factors in [(dv_aYZ, y, z), (v_aYZ, dy, z), (v_aYZ, y, dz)]])
