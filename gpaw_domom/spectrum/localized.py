"""Frontier orbitals that each belong to one chromophore, where coupling allows it.

Two like chromophores share each canonical orbital, however far apart they are.  A pair
of such orbitals is half a charge transfer.  So the orbitals are turned to a minimum of

    Σ_n q_n·s q_n + ½ tr[(F / W₂)² + (F / W₄)⁴]

where q_n is an orbital's population on the atoms, s their separation, and F the
Hamiltonian without its diagonal.  Weakly coupled orbitals become local, and strongly
coupled ones stay as they are.  The fourth power makes the change a gradual one.
"""
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import expm

from gpaw_domom.arrays import Array
from gpaw_domom.functionals.system import System
from gpaw_domom.geometries.chromophores import separation
from gpaw_domom.optimize.quasinewton import LBFGS
from gpaw_domom.optimize.rotation import capped
from gpaw_domom.spectrum.thresholds import SETTINGS

_NUDGE = 0.02  # rad, which takes a symmetric start off its saddle point
_CONVERGED, _LONGEST = 1e-5, 0.3  # rad, of a step
_MOST_STEPS, _MEMORY = 2000, 20
_TIE = 1e-4  # Hartree; levels that are nearer go by the order of their atoms


class Localization:
    """That sum, for some canonical orbitals of one occupation."""

    def __init__(self, eps_n: Array, Y_Mn: Array, a_M: Array, separation_aa: Array):
        """Y has the orbitals in orthogonalized functions, and a those functions' atoms.
        """
        self.eps_n, self.Y_Mn, self.separation_aa = eps_n, Y_Mn, separation_aa
        self.on_atom_aM = sparse.csr_array(
            1.0 * (a_M == np.arange(len(separation_aa))[:, None]))
        self.lower = np.tril_indices(len(eps_n), -1)

    def populations(self, U_nn: Array) -> Array:
        return self.on_atom_aM @ (self.Y_Mn @ U_nn)**2

    def _value_and_gradient(self, U_nn: Array) -> tuple[float, Array]:
        """By the angles, from this rotation on."""
        Y_Mn, F_nn = self.Y_Mn @ U_nn, U_nn.T * self.eps_n @ U_nn
        q_an = self.on_atom_aM @ Y_Mn**2
        apart_an = self.separation_aa @ q_an
        coupling_nn = F_nn - np.diag(F_nn.diagonal())
        square, fourth = (1 / SETTINGS.canonical_coupling**2,
                          1 / SETTINGS.local_coupling**4)
        cube_nn = coupling_nn @ coupling_nn @ coupling_nn
        value = np.vdot(q_an, apart_an) + np.vdot(
            coupling_nn, square * coupling_nn + fourth * cube_nn) / 2
        slope_nn = square * coupling_nn + 2 * fourth * cube_nn  # by the Hamiltonian
        np.fill_diagonal(slope_nn, 0)
        G_nn = (4 * Y_Mn.T @ (self.on_atom_aM.T @ apart_an * Y_Mn)
                + 2 * F_nn @ slope_nn)
        return float(value), (G_nn - G_nn.T)[self.lower]

    def _turned(self, U_nn: Array, angle_x: Array) -> Array:
        A_nn = np.zeros(U_nn.shape)
        A_nn[self.lower] = angle_x
        return U_nn @ expm(A_nn - A_nn.T)

    def rotation(self) -> Array:
        """From the canonical orbitals to the minimum's, lowest first."""
        splitting_x = (self.eps_n[:, None] - self.eps_n)[self.lower]
        softness_x = 1 / (4 + 2 * (splitting_x / SETTINGS.canonical_coupling)**2)
        inverse = LBFGS(softness_x, _MEMORY)
        U_nn = self._turned(np.eye(len(self.eps_n)), 4 * _NUDGE * softness_x
                            * np.random.default_rng(0).normal(size=len(softness_x)))
        value, gradient_x = self._value_and_gradient(U_nn)
        for _ in range(_MOST_STEPS * bool(len(softness_x))):
            step_x = capped(-inverse.apply(gradient_x), _LONGEST)
            while np.linalg.norm(step_x) > _CONVERGED:
                trial_nn = self._turned(U_nn, step_x)
                lower, new_x = self._value_and_gradient(trial_nn)
                if lower < value:
                    break
                step_x = step_x / 3
            else:
                break
            if step_x @ (new_x - gradient_x) > 0:
                inverse.update(step_x, new_x - gradient_x)
            else:
                inverse.terms.clear()
            U_nn, value, gradient_x = trial_nn, lower, new_x
        return self._named(U_nn)

    def _named(self, U_nn: Array) -> Array:
        """In an order and with signs that rounding does not decide, since a run that
        resumes must mean the same orbitals."""
        q_an = self.populations(U_nn)
        place_n = np.linspace(0, 1, len(q_an)) @ q_an
        phase_n = np.cos(np.arange(len(self.Y_Mn))) @ self.Y_Mn @ U_nn
        order = np.argsort(self.eps_n @ U_nn**2 + _TIE * place_n, kind='stable')
        return (U_nn * np.where(phase_n < 0, -1, 1))[:, order]


class LocalOrbitals(NamedTuple):
    """Those of a structure with several chromophores."""

    U_nn: Array  # from the canonical ones
    #: For each two near the gap: 1 if they are on different chromophores, and 0 if on
    #: the same.  It is a half for two that are spread over both.
    apart_nn: Array


def local_orbitals(system: System, C_Kn: Array, eps_n: Array,
                   f_n: Array) -> LocalOrbitals | None:
    """From canonical orbitals; None if it is one chromophore.  An open one stays."""
    separation_aa = separation(system.atoms)
    if not separation_aa.any():
        return None
    geometry = system.geometry
    a_M = np.repeat(range(len(system.atoms)), np.diff(geometry.basis.start_a))
    U_nn, q_an = np.eye(len(eps_n)), np.zeros((len(separation_aa), len(eps_n)))
    holes, electrons, open_ones = map(np.flatnonzero, (f_n == 1, f_n == 0, f_n % 1))
    for n in filter(len, (holes[::-1], electrons, open_ones)):
        n = np.sort(n[abs(eps_n[n] - eps_n[n[:1]]) < SETTINGS.local_range])
        localization = Localization(eps_n[n],
                                    geometry.integrals_k[0].lowdin(C_Kn[:, n]), a_M,
                                    separation_aa)
        U_nn[np.ix_(n, n)] = turn_nn = localization.rotation()
        q_an[:, n] = localization.populations(turn_nn)
    apart_nn = q_an.T @ separation_aa @ q_an
    np.fill_diagonal(apart_nn, 0)
    return LocalOrbitals(U_nn, apart_nn)
