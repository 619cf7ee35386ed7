"""What the final functional adds to a pair's PBE energies, on unrelaxed orbitals.

That takes a tenth of the work on relaxed ones, since all but the hole and the electron
are the ground state's.  It tells which pairs need their final energies.
"""
import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.functionals.final import FinalFunctional, OneSpin, OrbitalSet, XCEnergy
from gpaw_domom.functionals.metadensity import DENSITY, KINETIC
from gpaw_domom.spectrum.thresholds import SETTINGS


class FrozenShifts:
    """Holds the ground state's closed orbitals, as the final functional has sampled
    them."""

    def __init__(self, functional: FinalFunctional, C_Ki: Array, xc: str):
        self.functional, self.xc = functional, xc
        self.ground = functional.sampled([C_Ki])
        spin, densities = OneSpin(self.ground, [1]), functional.densities
        self._semilocal_yx = functional.semilocal(xc, spin, spin, densities.core_sqx)
        self._semilocal_y = self._semilocal_yx @ densities.weight_x
        self.of_ground = functional.with_exchange(xc, spin, spin, self._semilocal_y)

    def of_changed(self, C_Kn: Array, change_dsn: Array) -> tuple[OrbitalSet,
                                                                  list[XCEnergy]]:
        """These orbitals as they were sampled, and the determinants in which each spin
        has so much more of them than the closed ones."""
        functional, ground = self.functional, self.ground
        psi_nR, P_In = functional.values(C_Kn)
        pair = functional.of_values(psi_nR, P_In, [1] * len(psi_nR))
        K_n = functional.pair_energies.summed(ground.boxed_n, ground.P_In, psi_nR, P_In)
        changed_x = np.flatnonzero(
            pair.rho_gqx[:, [DENSITY, KINETIC]].sum((0, 1)) > SETTINGS.unchanged)
        orbitals = OrbitalSet(
            np.concatenate([one.rho_gqx[..., changed_x] for one in (ground, pair)]),
            np.block([[ground.K_gg, K_n[None]], [K_n[:, None], pair.K_gg]]),
            np.hstack([ground.P_In, P_In]), np.append(ground.g_n, 1 + pair.g_n), [])
        core_sqx = functional.densities.core_sqx[..., changed_x]

        def energy(change_sn: Array) -> XCEnergy:
            a, b = (OneSpin(orbitals, [1, *change_n]) for change_n in change_sn)
            change_yx = (functional.semilocal(self.xc, a, b, core_sqx)
                         - self._semilocal_yx[:, changed_x])
            return functional.with_exchange(
                self.xc, a, b, self._semilocal_y
                + change_yx @ functional.densities.weight_x[changed_x])

        return pair, list(map(energy, change_dsn))
