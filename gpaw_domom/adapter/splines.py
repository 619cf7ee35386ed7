"""GPAW's splines of the atoms' functions and their integrals, as plain arrays."""
import numpy as np
from gpaw.setup import Setups
from gpaw.sphere.spherical_harmonics import YL
from gpaw.spline import Spline

from gpaw_domom.adapter.overlaps import Overlaps
from gpaw_domom.arrays import Array
from gpaw_domom.radial import Centres, Radial


def _radial(spline: Spline) -> Radial:
    """Four values fix each cubic, and so the slopes at its ends."""
    cutoff, steps = spline.get_cutoff(), spline.get_npoints() - 1
    value_x = spline.map(np.linspace(0, cutoff, 3 * steps + 1))
    a, b, c, d = (value_x[i:len(value_x) - 3 + i:3] for i in range(4))
    slope_g = np.append(-11 * a + 18 * b - 9 * c + 2 * d,
                        (11 * d - 18 * c + 9 * b - 2 * a)[-1]) * steps / (2 * cutoff)
    return Radial(spline.l, cutoff, value_x[::3], slope_g)


class Splines:
    """All that the species fix, wherever they are."""

    def __init__(self, setups: Setups):
        all_species = list(setups.setups.values())
        self.I_a = np.array([all_species.index(dataset) for dataset in setups])
        self.basis_Ij = [list(map(_radial, species.basis_functions_J))
                         for species in all_species]
        self.projector_Ij = [list(map(_radial, species.pt_j))
                             for species in all_species]
        self.charge_Ij = [list(map(_radial, species.ghat_l)) for species in all_species]
        self.zero_Ij = [[_radial(species.vbar)] for species in all_species]
        overlaps = Overlaps(max(
            f.cutoff for f_j in self.basis_Ij + self.projector_Ij for f in f_j))
        basis_Ij = overlaps.transforms([species.basis_functions_J
                                        for species in all_species])
        self.overlap = overlaps.expansion(basis_Ij, basis_Ij)
        self.kinetic = overlaps.expansion(basis_Ij, overlaps.kinetic(basis_Ij))
        self.projection = overlaps.expansion(
            overlaps.transforms([species.pt_j for species in all_species]), basis_Ij)

    def basis(self, position_av: Array) -> Centres:
        return Centres(self.basis_Ij, self.I_a, position_av, YL)

    def projectors(self, position_av: Array) -> Centres:
        return Centres(self.projector_Ij, self.I_a, position_av, YL)

    def charges(self, position_av: Array) -> Centres:
        return Centres(self.charge_Ij, self.I_a, position_av, YL)

    def zero_potentials(self, position_av: Array) -> Centres:
        return Centres(self.zero_Ij, self.I_a, position_av, YL)
