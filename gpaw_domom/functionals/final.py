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
from gpaw_domom.fields import pbe, r2scan
from gpaw_domom.fields.interaction import Interaction
from gpaw_domom.functionals.corehole import core_holes
from gpaw_domom.functionals.exchange import Exchange
from gpaw_domom.functionals.kohnsham import KohnSham
from gpaw_domom.functionals.metadensity import DENSITY, GRADIENT, KINETIC, MetaDensities
from gpaw_domom.functionals.pairenergies import Boxed, PairEnergies

FITTED = 'PBE-ST'  # the default of a spectrum; see spectrum/energies.py
UNFITTED = 'r2SCAN0'  # the best of the others, and the default of version 0.3
HYBRIDS = (UNFITTED, 'PBE0')
EXACT_SHARE = 0.25  # the share of exact exchange in both
_LONG_RANGE = Interaction(whole=1.0, short=-1.0, omega=0.2)  # erf(ωr) / r, in bohr
_VACUUM = 1e-8  # a point with less density is left out
_TAIL = 1e-7  # of an orbital's norm, beyond each side of the box that has its density
_ORBITALS_AT_ONCE, _POINTS_AT_ONCE = 36, 20_000  # to spare memory, and to fit the cache


def final_name(given: object, known: Sequence[str] = (FITTED, *HYBRIDS)) -> str:
    """One of the known ones, in its usual spelling."""
    names = {name.upper(): name for name in known} | {'PBE1PBE': 'PBE0'}
    if (name := str(given).strip().upper().replace('²', '2')) not in names:
        raise InputError(Argument('xc', given), ' is no final functional for this.'
                         f'{near_matches(name, list(known))} Use '
                         f'{", ".join(known[:-1])} or {known[-1]}.')
    return names[name]


class XCEnergy(NamedTuple):
    """A determinant's exchange and correlation, but for a constant of the cores."""

    pbe: float
    #: What a hybrid adds to that.  For PBE-ST, whose share of exact exchange is fitted,
    #: it is all of exact exchange less all of PBE's.
    beyond: float
    exact: float  # exchange


class OrbitalSet(NamedTuple):
    """Real orbitals in groups g, each of which a spin occupies evenly."""

    rho_gqx: Array
    K_gg: Array  # the smooth exchange integrals, summed over both groups
    P_In: Array
    g_n: Array
    boxed_n: list[Boxed]


class OneSpin(NamedTuple):
    """The electrons of one spin."""

    orbitals: OrbitalSet
    f_g: Sequence[float]


class FinalFunctional:
    """Exchange and correlation of PBE and of a hybrid, at one geometry."""

    def __init__(self, kohn_sham: KohnSham, graded: bool = False):
        self.geometry, self.table = kohn_sham.geometry, kohn_sham.table_k[0]
        self.exchange = Exchange(kohn_sham, Interaction(whole=1.0))
        self.pair_energies = PairEnergies(self.exchange, graded)
        self.densities = MetaDensities(self.geometry)
        self._holes = list(core_holes(self.geometry))

    def _localized(self, C_Kn: Array) -> Array:
        return C_Kn @ self.exchange.localizing(C_Kn, np.ones(C_Kn.shape[1]), fewest=2)

    def values(self, C_Kn: Array) -> tuple[Array, Array]:
        """Of these orbitals on the grid, and their projections."""
        integrals = self.geometry.integrals_k[0]
        C_Mn = integrals.X_MK @ C_Kn
        psi_nR = np.empty((C_Mn.shape[1], *self.table.cubes.shape), np.float32)
        for first in range(0, len(psi_nR), _ORBITALS_AT_ONCE):
            some = slice(first, first + _ORBITALS_AT_ONCE)
            self.table.values(C_Mn[:, some], psi_nR[some])
        return psi_nR, integrals.P_MI.T @ C_Mn

    def sampled(self, C_gKn: Sequence[Array]) -> OrbitalSet:
        """From the orbitals of each group."""
        with self.geometry.clock('final energies'):
            return self.of_values(
                *self.values(np.hstack(list(map(self._localized, C_gKn)))),
                [C_Kn.shape[1] for C_Kn in C_gKn])

    def of_values(self, psi_nR: Array, P_In: Array,
                  count_g: Sequence[int]) -> OrbitalSet:
        """The same from their values."""
        g_n, bound_g = np.repeat(range(len(count_g)), count_g), np.cumsum([0, *count_g])
        box_n = [self.pair_energies.box(psi_R, _TAIL) for psi_R in psi_nR]
        rho_gqx = np.array([
            self.densities.of_orbitals(psi_nR[own], P_In[:, own], box_n[own])
            for own in map(slice, bound_g, bound_g[1:])])
        member_gn = 1.0 * (g_n == np.arange(len(count_g))[:, None])
        boxed_n = list(map(self.pair_energies.boxed, psi_nR))
        K_nn = self.pair_energies.among(boxed_n, psi_nR, P_In)
        return OrbitalSet(rho_gqx, member_gn @ K_nn @ member_gn.T, P_In, g_n, boxed_n)

    def exact_exchange(self, a: OneSpin, b: OneSpin) -> float:
        """A dataset counts its core as full, so that with a hole is taken back."""
        f_n = np.array(a.f_g)[a.orbitals.g_n]
        return self._exchange_of(a) + self._exchange_of(b) + sum(
            float(hole.exchange(a.orbitals.P_In) @ f_n) for hole in self._holes)

    def _exchange_of(self, spin: OneSpin) -> float:
        orbitals, f_g = spin.orbitals, np.array(spin.f_g)
        within, _ = self.exchange.within_spheres(orbitals.P_In, f_g[orbitals.g_n],
                                                 orbitals.P_In[:, :0])
        return float(within - f_g @ orbitals.K_gg @ f_g / 2)

    def long_range_exchange(self, orbitals: OrbitalSet, m: int, n: int) -> float:
        """(mn|nm) of two orbitals, with erf(ωr) / r in place of 1 / r."""
        return self.pair_energies.of_two([orbitals.boxed_n[m], orbitals.boxed_n[n]],
                                         orbitals.P_In[:, [m, n]], _LONG_RANGE)

    def semilocal(self, name: str | None, a: OneSpin, b: OneSpin,
                  core_sqx: Array) -> Array:
        """On the points that these orbitals and this core have: PBE's energy density,
        and what the named functional adds to that."""
        energy_yx = np.zeros((2, core_sqx.shape[2]))
        rows = slice(None if name == 'r2SCAN0' else KINETIC)
        for first in range(0, energy_yx.shape[1], _POINTS_AT_ONCE):
            some = slice(first, first + _POINTS_AT_ONCE)
            rho_sqx = core_sqx[:, rows, some] + np.array([
                np.einsum('g,gqx->qx', np.array(one.f_g, np.float32),
                          one.orbitals.rho_gqx[:, rows, some])
                for one in (a, b)])
            filled_x = rho_sqx[:, DENSITY].sum(0) > _VACUUM
            energy_yx[:, some][:, filled_x] = _energy_densities(
                name, rho_sqx.compress(filled_x, 2).astype(float))
        return energy_yx

    def with_exchange(self, name: str, a: OneSpin, b: OneSpin,
                      semilocal_y: Array) -> XCEnergy:
        """From the integrals of those two densities."""
        pbe, beyond = map(float, semilocal_y)
        exact = self.exact_exchange(a, b)
        return XCEnergy(pbe, beyond + _share(name) * exact, exact)

    def _integrated(self, name: str | None, a: OneSpin, b: OneSpin) -> Array:
        with self.geometry.clock('final energies'):
            return (self.semilocal(name, a, b, self.densities.core_sqx)
                    @ self.densities.weight_x)

    def pbe(self, a: OneSpin, b: OneSpin) -> float:
        """Its exchange and correlation alone, for any occupations."""
        return float(self._integrated(None, a, b)[0])

    def energy(self, name: str, a: OneSpin, b: OneSpin) -> XCEnergy:
        return self.with_exchange(name, a, b, self._integrated(name, a, b))


def _share(name: str) -> float:
    return 1.0 if name == FITTED else EXACT_SHARE


def _energy_densities(name: str | None, rho_sqx: Array) -> tuple[Array, Array]:
    n_sx, (a_vx, b_vx) = rho_sqx[:, DENSITY], rho_sqx[:, GRADIENT]
    sigma_yx = np.array([np.einsum('vx,vx->x', *pair)
                         for pair in ((a_vx, a_vx), (a_vx, b_vx), (b_vx, b_vx))])
    pbe_x = pbe.evaluate(n_sx, sigma_yx)[0]
    if name is None:
        return pbe_x, 0 * pbe_x
    if name == 'r2SCAN0':
        return pbe_x, r2scan.energy_density(n_sx, sigma_yx, rho_sqx[:, KINETIC],
                                            1 - EXACT_SHARE) - pbe_x
    return pbe_x, -_share(name) * pbe.exchange_density(n_sx, sigma_yx)
