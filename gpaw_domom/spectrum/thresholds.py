"""The thresholds of a spectrum, which its several modules share."""
from dataclasses import dataclass

from gpaw_domom.orbitals import EV


@dataclass(frozen=True)
class SpectrumSettings:
    """Energies are in Hartree, unless a name ends in ev."""

    # Shells (pairs.py and coupling.py).  Orbitals are one shell if they are this near
    # in energy, in their make-up from each species' radial functions, and in their
    # spread over the atoms.  Each measure fades out smoothly, so that a distortion
    # takes a shell apart without a jump.
    shell_width: float = 0.1 * EV
    unlike: float = 0.04
    elsewhere: float = 0.7
    degenerate: float = 0.15 * EV  # more than a shell that is still one is split by
    # A pair much further away than this only screens another, chosen or not.
    reach: float = 4 * EV

    # Several chromophores (localized.py and pairs.py).  Orbitals up to so far from the
    # gap are localized: wholly if they couple by under about 0.85 eV, and not at all
    # from the canonical coupling on.
    local_range: float = 8 * EV
    local_coupling: float = 1.1 * EV
    canonical_coupling: float = 1.5 * EV
    apart: float = 0.45  # the separation from which two orbitals are held apart

    # Holding (holding.py, neighbours.py and restricted.py).
    stiffness: float = 12 * EV  # per rad²; well over the range of the levels
    held_range: float = 1.5 * EV  # a level that is further away does not draw another
    least_held: float = 0.01
    valence: float = 0.6  # an electron with less weight in valence shells is diffuse
    mixed_in: float = 0.05  # the weight of an orbital that a search has slid towards
    few_functions: int = 100  # of a basis in which a brief search would save little
    plain: float = 0.8  # the character above which a brief search is trusted
    # If its finish turns the hole or the electron by more, in rad, it may have led to
    # the further of two solutions.
    misled: float = 0.15
    most_holds: int = 3  # searches, each of which is held from more orbitals

    # The choice of pairs (selection.py).
    tolerance: float = 0.02 * EV  # by which all unfinished pairs may move a state
    least_push: float = 0.005 * EV  # on a wanted state, for which a pair is chosen
    # Pairs are chosen up to so far above the last state.  Two of them may couple to a
    # state that lies under the bounds of both.
    slack: float = 0.5 * EV
    margin: float = 0.2 * EV  # a final energy lies at most so far under its estimate
    # Under the response it may lie further: by so much for each share of the atoms that
    # its hole and its electron have in common, or by a share of what the kernel adds.
    shared_atoms: float = 1.5 * EV
    open_exchange: float = 2 * EV  # the same, with a radical's open orbital
    exchange_share: float = 0.8
    fitted_exchange_share: float = 0.4  # PBE-ST keeps more of it
    relaxed_share: float = 0.15  # of the unrelaxed shift, which relaxing may take back
    # Above so many basis functions, the margin and that share are tighter.  A search
    # that has lost its character then bounds its pair too, with a further margin.
    many_functions: int = 500
    tight_margin: float = 0.1 * EV
    tight_share: float = 0.05
    slid_margin: float = 0.4 * EV
    # About how far the response is too low, and the model's estimate is off.
    response_doubt: float = 0.8 * EV
    model_doubt: float = 0.15 * EV
    # Of the screened Coulomb energy of a charge transfer.  PBE's own exchange takes
    # back up to 60% of it, and the final functional restores a quarter of that.
    transfer_share: float = 0.5
    least_transfer: float = 0.8 * EV  # of that, from one chromophore to another

    # Screening (screening.py).
    step: float = 2e-3  # rad; between single precision's rounding and the curvature
    accuracy: float = 0.01 * EV  # of K', of which an energy has a half
    field_accuracy: float = 0.02  # the share of a field that may be left unscreened
    most_rounds: int = 30  # ten times the usual

    # Final energies (restricted.py, shifts.py and uncoupled.py).  They are not
    # stationary, and err by under 1 meV at this residual, in eV² per electron.
    before_final: float = 1e-5
    waiting_bytes: int = 300_000_000  # for searches that are kept for their finish
    # The least ∫ |ψ_m ψ_n| of two closed orbitals whose exchange counts, and of an open
    # one with another.
    closed_overlap: float = 0.01
    open_overlap: float = 0.006
    # The self-repulsion of an orbital, such as a lone pair, about which the others
    # relax too sharply for a coarse grid.
    compact: float = 8 * EV
    # A point is left out if the hole and the electron have less density there, and less
    # kinetic energy if that is known: on a node, they have that alone.
    unchanged: float = 3e-6
    # They may change the order of states that are not coupled, so more are found.
    spare_states: int = 2
    spare_ev: float = 0.5

    # What is said of a state (coupled.py, doubts.py and spinorbit.py).  The weights
    # from which a part is listed, shown and checked, pictured, and gives the kind.
    listed: float = 0.01
    telling: float = 0.1
    pictured: float = 0.25
    mostly: float = 0.6
    polarization: float = 0.4 * EV  # has lowered a π→π* singlet against its triplet
    metallic: float = 0.3  # the share of a hole or an electron that is on metals
    # A pair's PBE singlet over its triplet.  Ethylene has 1.4, the beryllium atom 1.8,
    # and H₂ at twice its length 2.5.
    diradical: float = 1.7
    lenders: int = 2  # states of each spin above a triplet, which make it bright
    partners_ev: float = 0.03  # the grid splits a degenerate state by up to so much
    unlabelled_partners_ev: float = 0.002  # for states with no symbol, as an atom's

    # The basis (basis.py).  A state lies at most so far above the gap of its number,
    # unless it transfers charge.
    above_gap_ev: float = 1.0


SETTINGS = SpectrumSettings()
