"""One energy of a better functional, on orbitals that PBE has made.

    E_final = E_PBE + (E_xc,final - E_xc,PBE)

The bracket is taken on one set of points, so most of the grid's error cancels in it.
Determinants that are made of the same orbitals share all work but a sum over the
points.
"""
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.errors import Argument, InputError, near_matches
from gpaw_domom.fields import pbe, r2scan, semihybrid
from gpaw_domom.fields.pairs import Interaction
from gpaw_domom.functionals.exchange import Exchange
from gpaw_domom.functionals.kohnsham import KohnSham
from gpaw_domom.functionals.metadensity import DENSITY, GRADIENT, KINETIC, MetaDensities
from gpaw_domom.functionals.pairenergies import PairEnergies

FINAL_FUNCTIONALS = ('r2SCAN0', 'PBE0')
EXACT_SHARE = 0.25  # the share of exact exchange in both
_VACUUM = 1e-8  # a point with less density is left out
_ORBITALS_AT_ONCE, _POINTS_AT_ONCE = 16, 20_000  # to spare memory, and to fit the cache


def final_name(given: object) -> str:
    """In its usual spelling."""
    names = {name.upper(): name for name in FINAL_FUNCTIONALS} | {'PBE1PBE': 'PBE0'}
    if (name := str(given).strip().upper().replace('²', '2')) not in names:
        raise InputError(Argument('xc', given), ' is no final functional of a spectrum.'
                         f'{near_matches(name, list(FINAL_FUNCTIONALS))} Use '
                         f'{" or ".join(FINAL_FUNCTIONALS)}.')
    return names[name]


class OrbitalSet(NamedTuple):
    """Real orbitals in groups g, each of which a spin occupies evenly."""

    rho_gqx: Array
    K_gg: Array  # the smooth exchange integrals, summed over both groups
    P_In: Array
    g_n: Array


class OneSpin(NamedTuple):
    """The electrons of one spin."""

    orbitals: OrbitalSet
    f_g: Sequence[float]


class FinalFunctional:
    """Exchange and correlation of PBE and of a hybrid, at one geometry."""

    def __init__(self, kohn_sham: KohnSham):
        self.geometry, self.table = kohn_sham.geometry, kohn_sham.table_k[0]
        self.exchange = Exchange(kohn_sham, Interaction(EXACT_SHARE))
        self.pair_energies = PairEnergies(self.exchange)
        self.densities = MetaDensities(self.geometry)

    def _localized(self, C_Kn: Array) -> Array:
        return C_Kn @ self.exchange.localizing(C_Kn, np.ones(C_Kn.shape[1]), fewest=2)

    def sampled(self, C_gKn: Sequence[Array]) -> OrbitalSet:
        """From the orbitals of each group."""
        with self.geometry.clock('final energies'):
            C_Kn = np.hstack(list(map(self._localized, C_gKn)))
            g_n = np.repeat(range(len(C_gKn)), [C_Kn.shape[1] for C_Kn in C_gKn])
            integrals = self.geometry.integrals_k[0]
            C_Mn = integrals.X_MK @ C_Kn
            P_In = integrals.P_MI.T @ C_Mn
            psi_nR = np.empty((len(g_n), *self.table.cubes.shape), np.float32)
            for first in range(0, len(g_n), _ORBITALS_AT_ONCE):
                some = slice(first, first + _ORBITALS_AT_ONCE)
                psi_nR[some] = self.table.values(C_Mn[:, some])
            bound_g = np.searchsorted(g_n, range(len(C_gKn) + 1))
            rho_gqx = np.array([self.densities.of_orbitals(psi_nR[own], P_In[:, own])
                                for own in map(slice, bound_g, bound_g[1:])])
            member_gn = 1.0 * (g_n == np.arange(len(C_gKn))[:, None])
            K_nn = self.pair_energies(psi_nR, P_In)
            return OrbitalSet(rho_gqx, member_gn @ K_nn @ member_gn.T, P_In, g_n)

    def _exact_exchange(self, spin: OneSpin) -> float:
        (_, K_gg, P_In, g_n), f_g = spin.orbitals, np.array(spin.f_g)
        within, _ = self.exchange.within_spheres(P_In, f_g[g_n], P_In[:, :0])
        return float(within - f_g @ K_gg @ f_g / 2)

    def energy(self, name: str, a: OneSpin, b: OneSpin) -> float:
        """That of exchange and correlation, with 'PBE' or a final functional.  It lacks
        a constant for the core."""
        with self.geometry.clock('final energies'):
            energy = 0.0 if name == 'PBE' else sum(map(self._exact_exchange, (a, b)))
            weight_x = self.densities.weight_x
            for first in range(0, len(weight_x), _POINTS_AT_ONCE):
                some = slice(first, first + _POINTS_AT_ONCE)
                rho_sqx = self.densities.core_qx[:, some] / 2 + np.array([
                    np.einsum('g,gqx->qx', np.array(one.f_g, np.float32),
                              one.orbitals.rho_gqx[..., some])
                    for one in (a, b)])
                filled_x = rho_sqx[:, DENSITY].sum(0) > _VACUUM
                energy += weight_x[some][filled_x] @ _energy_density(
                    name, rho_sqx.compress(filled_x, 2).astype(float))
        return float(energy)


def _energy_density(name: str, rho_sqx: Array) -> Array:
    n_sx, (a_vx, b_vx) = rho_sqx[:, DENSITY], rho_sqx[:, GRADIENT]
    sigma_yx = np.array([np.einsum('vx,vx->x', *pair)
                         for pair in ((a_vx, a_vx), (a_vx, b_vx), (b_vx, b_vx))])
    if name == 'r2SCAN0':
        return r2scan.energy_density(n_sx, sigma_yx, rho_sqx[:, KINETIC],
                                     1 - EXACT_SHARE)
    if name == 'PBE0':
        return semihybrid.evaluate(semihybrid.Shares(pbe=1.0,
                                                     pbe_exchange=-EXACT_SHARE),
                                   n_sx, sigma_yx)[0]
    return pbe.evaluate(n_sx, sigma_yx)[0]
