"""What the final functional adds to a pair's PBE energies.

Each determinant is a closed shell, with a few orbitals added or taken away.  Before the
orbitals relax, that shell is the ground state's.  Afterwards it is turned to be most
like that, orbital by orbital, and has the same boxes, partners and modes.  So their
errors cancel, and its exchange needs only the orbitals that overlap well.
"""
from collections.abc import Sequence
from functools import cached_property
from itertools import product

import numpy as np

from gpaw_domom.arrays import Array, nearest_unitary
from gpaw_domom.fields.cubes import Boxed
from gpaw_domom.functionals.final import FinalFunctional, OneSpin, OrbitalSet, XCEnergy
from gpaw_domom.functionals.metadensity import DENSITY, KINETIC
from gpaw_domom.functionals.pairenergies import PairEnergies
from gpaw_domom.spectrum.thresholds import SETTINGS


class _ClosedExchange:
    """How the exchange among the closed orbitals changes, on one grid."""

    def __init__(self, grid: PairEnergies, boxed_i: Sequence[Boxed], P_Ii: Array):
        """From the ground state's."""
        self.grid, self.box_i = grid, [one.box for one in boxed_i]
        self._partners = grid.partners(boxed_i, None, SETTINGS.closed_overlap)
        self._before = grid.integrals(boxed_i, P_Ii, self._partners).sum()

    def change(self, boxed_i: Sequence[Boxed], P_Ii: Array) -> float:
        """Of the summed integrals, for like orbitals in the same boxes."""
        return self.grid.integrals(boxed_i, P_Ii, self._partners).sum() - self._before


class FinalShifts:
    """Holds the ground state's closed orbitals, as the final functional has sampled
    them.  Exchange counts from theirs."""

    def __init__(self, functional: FinalFunctional, C_Ki: Array, xc: str,
                 coarse: bool):
        """The exchange among the closed orbitals may have a coarse grid."""
        self.functional, self.xc = functional, xc
        self.C_Ki = functional.localized(C_Ki)
        C_Mi, P_Ii = functional.coefficients(self.C_Ki)
        boxed_i = functional.pair_energies.boxed(C_Mi)
        self.ground = functional.as_group(xc, C_Mi, boxed_i, 0.0)
        self._coarse: _ClosedExchange | None = None
        if coarse and (exchange := functional.exchange.on_coarse_grid()):
            grid = PairEnergies(exchange)
            self._coarse = _ClosedExchange(grid, grid.boxed(C_Mi), P_Ii)
        spin, densities = OneSpin(self.ground, [1]), functional.densities
        self._semilocal_yx = functional.semilocal(xc, spin, spin, densities.core_sqx)
        self._semilocal_y = self._semilocal_yx @ densities.weight_x
        self.of_ground = functional.with_exchange(xc, spin, spin, self._semilocal_y)
        # Many pairs share a hole or an electron, and so what _beside finds for it.
        self._known: dict[bytes, tuple[Boxed, float]] = {}

    @cached_property
    def _fine(self) -> _ClosedExchange:
        return _ClosedExchange(self.functional.pair_energies, self.ground.boxed_n,
                               self.ground.P_In)

    def _beside(self, closed: OrbitalSet, C_Kn: Array) -> list[tuple[Boxed, float]]:
        """Each of these orbitals in its box, and its exchange with the closed ones."""
        pair_energies, count = self.functional.pair_energies, len(closed.boxed_n)
        C_Mn, P_In = self.functional.coefficients(C_Kn)
        boxed_n = [*closed.boxed_n, *pair_energies.boxed(C_Mn)]
        K_nn = pair_energies.integrals(
            boxed_n, np.hstack([closed.P_In, P_In]), pair_energies.partners(
                boxed_n, product(range(count), range(count, len(boxed_n))),
                SETTINGS.open_overlap))
        return list(zip(boxed_n[count:], K_nn[count:].sum(1), strict=True))

    def _joined(self, closed: OrbitalSet, C_Kn: Array,
                beside: Sequence[tuple[Boxed, float]]) -> OrbitalSet:
        """These orbitals after the closed ones, each as a group of its own."""
        functional, pair_energies = self.functional, self.functional.pair_energies
        C_Mn, P_In = functional.coefficients(C_Kn)
        boxed_n, K_n = zip(*beside, strict=True)
        K_nn = pair_energies.integrals(
            boxed_n, P_In, pair_energies.partners(boxed_n, None, SETTINGS.open_overlap))
        return OrbitalSet(
            [*closed.rho_gqx, *(functional.density(self.xc, C_Mn[:, [n]], [boxed])
                                for n, boxed in enumerate(boxed_n))],
            np.block([[closed.K_gg, np.array([K_n])], [np.transpose([K_n]), K_nn]]),
            np.hstack([closed.P_In, P_In]),
            np.append(closed.g_n, 1 + np.arange(len(K_n))),
            [*closed.boxed_n, *boxed_n])

    def _energies(self, orbitals: OrbitalSet, change_dsn: Array,
                  changed_x: Array | None = None) -> list[XCEnergy]:
        """Of the determinants in which each spin has so much more of the further
        orbitals than of the closed ones.  Unrelaxed ones differ from the ground state
        on these points alone, and have their energy with PBE from a model."""
        functional, densities = self.functional, self.functional.densities
        core_sqx, before_yx, weight_x, *rho_gqx = (
            a_x if changed_x is None else a_x.take(changed_x, -1)
            for a_x in (densities.core_sqx, self._semilocal_yx, densities.weight_x,
                        *orbitals.rho_gqx))
        there = orbitals._replace(rho_gqx=rho_gqx)

        def energy(change_sn: Array) -> XCEnergy:
            a, b = (OneSpin(there, [1, *change_n]) for change_n in change_sn)
            change_yx = functional.semilocal(self.xc, a, b, core_sqx,
                                             with_pbe=changed_x is None) - before_yx
            return functional.with_exchange(self.xc, a, b,
                                            self._semilocal_y + change_yx @ weight_x)

        return list(map(energy, change_dsn))

    def unrelaxed(self, C_Kn: Array,
                  change_dsn: Array) -> tuple[OrbitalSet, list[XCEnergy]]:
        """The orbitals as they were sampled, and the determinants in which each spin
        has so much more of these than the ground state's closed shell."""
        keys = [c_K.tobytes() for c_K in C_Kn.T]
        if new := [n for n, key in enumerate(keys) if key not in self._known]:
            beside = self._beside(self.ground, C_Kn[:, new])
            self._known.update(zip([keys[n] for n in new], beside, strict=True))
        orbitals = self._joined(self.ground, C_Kn, [self._known[key] for key in keys])
        size_x = sum(rho_qx[DENSITY] + rho_qx[KINETIC:].sum(0)
                     for rho_qx in orbitals.rho_gqx[1:])
        return orbitals, self._energies(orbitals, change_dsn,
                                        np.flatnonzero(size_x > SETTINGS.unchanged))

    def relaxed(self, C_gKn: Sequence[Array],
                f_dsn: Array) -> tuple[OrbitalSet, list[XCEnergy]]:
        """The same from the closed orbitals and each open one, for the determinants
        that have these occupations of the open ones."""
        all_Kn, count = np.hstack(C_gKn), self.C_Ki.shape[1]
        U_ni = nearest_unitary(all_Kn.T @ self.C_Ki)
        beyond_Kn = all_Kn @ np.linalg.qr(U_ni, 'complete')[0][:, count:]
        C_Mi, P_Ii = self.functional.coefficients(all_Kn @ U_ni)
        boxed_i = self.functional.table.boxed(C_Mi,
                                              [one.box for one in self.ground.boxed_n])
        closed = self.functional.as_group(self.xc, C_Mi, boxed_i, 0.0)
        C_Kn = np.hstack([beyond_Kn, *C_gKn[1:]])
        orbitals = self._joined(closed, C_Kn, self._beside(closed, C_Kn))
        is_compact = orbitals.K_gg.diagonal().max() > SETTINGS.compact
        if (coarse := self._coarse) and not is_compact:
            change = coarse.change(coarse.grid.table.boxed(C_Mi, coarse.box_i), P_Ii)
        else:
            change = self._fine.change(boxed_i, P_Ii)
        orbitals.K_gg[0, 0] = change
        change_dsn = np.pad(f_dsn - 1, [(0, 0), (0, 0), (beyond_Kn.shape[1], 0)],
                            constant_values=1)
        return orbitals, self._energies(orbitals, change_dsn)
