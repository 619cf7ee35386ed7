"""The cheap model of a system, as a guide for the searches."""
from functools import partial

from gpaw_domom.functionals.system import System
from gpaw_domom.optimize.surrogate import MOST_ANCHORS, Guide
from gpaw_domom.orbitals import Orbitals

ANCHOR_BYTES = 1e9  # for what the surrogate keeps of earlier evaluations


def guide_for(system: System, orbitals: Orbitals, sic: float = 0.0) -> Guide | None:
    """None if it does not fit its bounds for such orbitals."""
    # An anchor has orbitals and a matrix; its fit has four vectors more.
    size = 6 * sum(block.C_Kn.nbytes for block in orbitals)
    anchors = min(int(ANCHOR_BYTES / size), MOST_ANCHORS)
    if anchors < 2 or system.model is None:
        return None
    if not sic:
        return Guide(system.model, anchors)
    return Guide(system.model, anchors,
                 partial(system.rough_self_interaction.add, scale=sic))
