"""The spin-orbit coupling between two states whose spins differ by one.

It follows from the element of h s₊ between their determinants of highest spin (Wigner
and Eckart).  Their orbitals are not the same, so that is a product of cofactors
(Löwdin)."""
import numpy as np
from ase.units import Ha, invcm
from scipy.linalg import null_space

from gpaw_domom.arrays import Array
from gpaw_domom.orbitals import unpair
from gpaw_domom.spectrum.meanfield import spin_orbit_operator
from gpaw_domom.states.solution import Solution


def _occupied(solution: Solution) -> list[Array]:
    """The orbitals of each spin, the more numerous first."""
    return sorted((block.C_Kn[:, block.occupied]
                   for block in unpair(solution.point.orbitals)),
                  key=lambda C_Kn: -C_Kn.shape[1])


def unpaired(solution: Solution) -> int:
    """How many more electrons its determinant has of one spin than of the other."""
    more_Kn, fewer_Kn = _occupied(solution)
    return more_Kn.shape[1] - fewer_Kn.shape[1]


def _left_over(more_Kn: Array, fewer_Kn: Array) -> Array:
    """The orbital that the first set has beyond the second, times the overlap of the
    rest."""
    O_mn = more_Kn.T @ fewer_Kn
    beyond_m = null_space(O_mn.T)[:, 0] if O_mn.size else np.ones(1)
    return more_Kn @ beyond_m * np.linalg.det(np.column_stack([O_mn, beyond_m]))


def spin_flip_coupling(first: Solution, second: Solution) -> float | None:
    """In cm⁻¹, as the root of the summed squares over the sublevels.  None unless their
    spins differ by one, and their orbitals are real."""
    low, high = sorted([first, second], key=unpaired)
    (up_Kn, down_Kn), low_sKn = _occupied(high), _occupied(low)
    if unpaired(high) - unpaired(low) != 2 or np.iscomplexobj(up_Kn):
        return None
    # A purified singlet is the sum of a determinant and its mirror image in the spin.
    parts = [low_sKn, low_sKn[::-1]] if low.request.spin.is_purified else [low_sKn]
    element_v = np.sum([spin_orbit_operator(high.system, np.transpose([
        _left_over(up_Kn, own_up_Kn), _left_over(own_down_Kn, down_Kn)]))[:, 0, 1]
        for own_up_Kn, own_down_Kn in parts], axis=0) / np.sqrt(len(parts))
    return float(np.linalg.norm(element_v) * np.sqrt((unpaired(high) + 1) / 6) * Ha
                 / invcm)
