"""The cheap model of a system, as a guide for the searches."""
from functools import partial

from gpaw_domom import memory
from gpaw_domom.functionals.system import System
from gpaw_domom.optimize.surrogate import MOST_PAIRS, CorrectedModel
from gpaw_domom.orbitals import Orbitals

PAIRS_SHARE = 0.1  # of the memory, for what a guide keeps of earlier evaluations


def corrected_model(system: System, orbitals: Orbitals, sic: float = 0.0,
                    symmetric: bool = False) -> CorrectedModel:
    """A symmetric one has double precision, if that is cheap.  Single precision breaks
    a symmetry by 1e-7, which the published searches magnify if they start from it."""
    cheap = (system.model.in_double_precision()
             if symmetric and not system.geometry.large else system.model)
    # A lesson has three arrays the size of the occupied orbitals, and its fit four.
    size = 7 * sum(block.C_Kn[:, 0].nbytes * len(block.needed) for block in orbitals)
    comm = system.geometry.comm
    room = comm.min_scalar(PAIRS_SHARE * memory.per_rank(comm.size))
    return CorrectedModel(cheap, max(min(int(room / size), MOST_PAIRS), 1),
                          partial(system.rough_self_interaction.add, scale=sic) if sic
                          else None,
                          lambda: system.fine_model)
