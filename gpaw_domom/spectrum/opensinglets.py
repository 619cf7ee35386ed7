"""The three singlets of a triplet ground state's two open orbitals.

On the triplet's natural orbitals 1 and 2, they mix the functions

    d = (11 - 22) / √2,    o = (12 + 21) / √2,    p = (11 + 22) / √2.

Turning the two orbitals by θ makes o into o cos 2θ - d sin 2θ, whose energy is the
purified one, 2 (M - T).  Above the triplet, p has the sum of the energies of d and o.
The closed-shell determinants give what couples p to them.  All energies are PBE's."""
import numpy as np
from ase.units import Ha

from gpaw_domom.analysis import symmetry
from gpaw_domom.analysis.pictured import OrbitalPair
from gpaw_domom.arrays import Array
from gpaw_domom.errors import LimitWarning
from gpaw_domom.orbitals import Block
from gpaw_domom.spectrum.levels import SpectrumState
from gpaw_domom.spectrum.shared import natural_orbitals
from gpaw_domom.spectrum.thresholds import SETTINGS
from gpaw_domom.states import diagnostics
from gpaw_domom.states.survey import Survey

#: d, o and p, as the coefficients of the two electrons' orbitals.
_FUNCTIONS_fmm = np.array([[[1, 0], [0, -1]], [[0, 1], [1, 0]],
                           [[1, 0], [0, 1]]]) / 2**0.5
_TRIPLET, _MIXED = ((1, 1), (0, 0)), ((1, 0), (0, 1))
_FIRST, _SECOND = ((1, 0), (1, 0)), ((0, 1), (0, 1))  # is filled
_PAIRS = 'somo2->somo1', 'somo1->somo2', 'spin flip'
_APART = 0.15  # the open orbitals' least exchange over their most, as they turn


def is_open_singlet(state: SpectrumState) -> bool:
    """Is it one of these three?"""
    return not state.pairs.keys().isdisjoint(_PAIRS)


def _matrix(survey: Survey, natural: Block, open_m: Array) -> Array:
    """Among d, o and p, above the triplet."""
    def energy(f_sm: tuple[tuple[int, int], ...], degrees: float = 0.0) -> float:
        cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        C_Kn, f_sn = natural.C_Kn.copy(), np.array(2 * [natural.f_n])
        C_Kn[:, open_m] @= [[cosine, -sine], [sine, cosine]]
        f_sn[:, open_m] = f_sm
        with survey.system.geometry.ranks.in_step():
            return survey.system.functional(
                [Block(C_Kn, f_n, (s,)) for s, f_n in enumerate(f_sn)]).energy

    triplet = energy(_TRIPLET)
    oo, halfway, dd = (2 * (energy(_MIXED, angle) - triplet) for angle in (0, 22.5, 45))
    pd, po = ((energy(_FIRST, angle) - energy(_SECOND, angle)) / 2 for angle in (0, 45))
    od = (oo + dd) / 2 - halfway
    return np.array([[dd, od, pd], [od, oo, po], [pd, po, dd + oo]])


def open_singlets(survey: Survey) -> list[tuple[SpectrumState, list[OrbitalPair]]]:
    """Lowest first, each with the two orbitals for its picture."""
    system, natural = survey.system, natural_orbitals(survey.ground.get())
    C_Km = natural.C_Kn[:, open_m := np.flatnonzero(natural.f_n == 0.5)]
    H_ff = _matrix(survey, natural, open_m)
    least, most = np.linalg.eigvalsh(H_ff[:2, :2])
    if least < _APART * most:
        diagnostics.warn(LimitWarning(
            'The two open orbitals lie apart, so S2 and S3 move an electron from one '
            'to the other. PBE puts those far too low: use S1 alone.'), survey.rules)
    R_gff = [np.einsum('fmn,mi,nj,eij->fe', _FUNCTIONS_fmm, O_mm, O_mm, _FUNCTIONS_fmm)
             for O_mm in symmetry.overlaps(system, C_Km)]
    energy_k, U_fk = symmetry.pure_states(H_ff, R_gff)
    states = []
    for k, symbol in enumerate(symmetry.of_mixtures(system, R_gff, U_fk)):
        weight_mm = np.tensordot(U_fk[:, k], _FUNCTIONS_fmm, 1)**2
        weights = dict(zip(_PAIRS, [*weight_mm.diagonal(), 2 * weight_mm[0, 1]],
                           strict=True))
        states.append(SpectrumState(
            f'S{k + 1}', 'singlet', float(energy_k[k] * Ha), 0.0, None, symbol, None,
            {name: float(weights[name])
             for name in sorted(weights, key=lambda one: -weights[one])
             if weights[name] > SETTINGS.listed}, False))
        diagnostics.check_above(states[-1].name, states[-1].excitation_energy,
                                survey.rules)
    return [(state, [OrbitalPair(*C_Km.T)]) for state in states]
