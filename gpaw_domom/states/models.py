"""The cheap model of a system, ready to be corrected by a search."""
from gpaw_domom import memory
from gpaw_domom.functionals.local import LocalPotential
from gpaw_domom.functionals.system import System
from gpaw_domom.optimize.surrogate import MOST_PAIRS, CorrectedModel
from gpaw_domom.orbitals import Functional, Orbitals, Point

PAIRS_SHARE = 0.1  # of the memory, for what a model keeps of earlier evaluations


def corrected_model(system: System, orbitals: Orbitals,
                    symmetric: bool = False, rough: bool = False) -> CorrectedModel:
    """A symmetric one has double precision, if that is cheap.  Single precision breaks
    a symmetry by 1e-7, which the published searches magnify if they start from it."""
    base = system.workspace.rough_model if rough else system.model
    if symmetric and not system.geometry.large:
        base = base.in_double_precision()
    # A secant pair has three arrays as large as the occupied orbitals; its fit, four.
    size = 7 * sum(block.C_Kn[:, 0].nbytes * len(block.needed) for block in orbitals)
    comm = system.geometry.comm
    room = comm.min_scalar(PAIRS_SHARE * memory.per_rank(comm.size))
    return CorrectedModel(
        system.search_model(base), max(min(int(room / size), MOST_PAIRS), 1),
        system.likenesses(unitary_invariant=False),
        lambda: system.search_model(system.workspace.fine_model))


def stand_in(system: System, ground: Point) -> Functional | None:
    """The close model about the ground state, which gives an excitation's energy to a
    few meV.  None if it lacks a term, or if the grid is too coarse for that."""
    if system.geometry.coarseness > 1 or not (
            system.traits.modelled
            and isinstance(system.kohn_sham.local, LocalPotential)):
        return None
    model = CorrectedModel(system.search_model(system.workspace.close_model))
    model.learn(ground)
    return model.surrogate()
