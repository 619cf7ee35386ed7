"""Do the forces say that a structure is far from a minimum?"""
import warnings

import numpy as np
from ase import Atoms

from gpaw_domom.arrays import Array
from gpaw_domom.errors import Advice, FarFromMinimumWarning
from gpaw_domom.geometries.internals import model_hessian

# Å.  Functionals and basis sets differ in a bond's length by less than this.
_FAR = 0.05
_RIPPLE = 1.0  # eV/Å, which the grid's own forces stay under at h = 0.2 Å
_COARSEST = 0.3  # Å.  On a coarser grid, those forces hide all others.


def check_near_minimum(atoms: Atoms, F_av: Array, spacing: float) -> None:
    """Warn if a force would move an atom far, against the stiffness of its bonds."""
    if spacing > _COARSEST:
        return
    F_av = F_av.copy()
    for constraint in atoms.constraints:
        constraint.adjust_forces(atoms, F_av)
    force_a = np.linalg.norm(F_av, axis=1)
    pulled = np.flatnonzero(force_a > _RIPPLE * max(spacing / 0.2, 1)**4)
    if not len(pulled):
        return
    H_avav = model_hessian(atoms).reshape(2 * F_av.shape)
    move, a = max((force_a[a]**3 / (F_av[a] @ H_avav[a, :, a] @ F_av[a]), a)
                  for a in pulled)
    if move > _FAR:
        warnings.warn(FarFromMinimumWarning(
            f'The structure is far from a minimum: {atoms.symbols[a]}{a} feels a force '
            f'of {force_a[a]:.1f} eV/Å, and the energies may be off by tenths of an '
            'eV. ', Advice.RELAX_FIRST, ', unless you want this very structure.',
            force=float(force_a[a])), stacklevel=2)
