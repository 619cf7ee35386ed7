"""One energy of a better functional, on orbitals that PBE has made.

    E_final = E_PBE + (E_xc,final - E_xc,PBE)

The bracket is taken on one set of points, so most of the grid's error cancels in it.
Determinants that are made of the same orbitals share all work but a sum over the
points.
"""
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from gpaw_domom.arrays import Array
from gpaw_domom.errors import Argument, InputError, near_matches
from gpaw_domom.fields import pbe, r2scan
from gpaw_domom.fields.cubes import Boxed
from gpaw_domom.fields.interaction import Interaction
from gpaw_domom.fields.workers import slabs
from gpaw_domom.functionals.corehole import core_holes
from gpaw_domom.functionals.exchange import Exchange
from gpaw_domom.functionals.kohnsham import KohnSham
from gpaw_domom.functionals.metadensity import DENSITY, GRADIENT, KINETIC, MetaDensities
from gpaw_domom.functionals.pairenergies import PairEnergies

FITTED = 'PBE-ST'  # the default of a spectrum; see spectrum/energies.py
UNFITTED = 'r2SCAN0'  # the best of the others, and the default of version 0.3
HYBRIDS = (UNFITTED, 'PBE0')
EXACT_SHARE = 0.25  # the share of exact exchange in both
_LONG_RANGE = Interaction(whole=1.0, short=-1.0, omega=0.2)  # erf(ωr) / r, in bohr
_VACUUM = 1e-8  # a point with less density is left out
_APART = 2e-3  # ∫ |ψ_m ψ_n| under which a total energy leaves a pair out
_POINTS_AT_ONCE = 8000  # to fit the cache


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

    rho_gqx: Sequence[Array]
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

    def __init__(self, kohn_sham: KohnSham):
        self.geometry, self.table = kohn_sham.geometry, kohn_sham.table_k[0]
        self.exchange = Exchange(self.geometry, Interaction(whole=1.0), self.table)
        self.pair_energies = PairEnergies(self.exchange)
        self.densities = MetaDensities(self.geometry)
        self._holes = list(core_holes(self.geometry))

    def localized(self, C_Kn: Array) -> Array:
        return C_Kn @ self.exchange.localizing(C_Kn, np.ones(C_Kn.shape[1]), fewest=2)

    def coefficients(self, C_Kn: Array) -> tuple[Array, Array]:
        """Of these orbitals in the atomic basis, and their projections."""
        integrals = self.geometry.integrals_k[0]
        return (C_Mn := integrals.X_MK @ C_Kn), integrals.P_MI.T @ C_Mn

    def density(self, name: str, C_Mn: Array, boxed_n: Sequence[Boxed]) -> Array:
        """What the named functional needs of these orbitals.  For a hybrid, each has
        a gradient of its own, and so is taken one cube beyond its box."""
        P_In, cubes = self.geometry.integrals_k[0].P_MI.T @ C_Mn, self.table.cubes
        if name == FITTED:
            return self.densities.of_density(boxed_n, P_In)
        return self.densities.of_orbitals(self.table.boxed(C_Mn, [tuple(
            slice(max(side.start - edge, 0), min(side.stop + edge, size))
            for side, edge, size in zip(one.box, cubes.edge_c, cubes.shape, strict=True)
            ) for one in boxed_n]), P_In)

    def sampled(self, name: str, C_Kn: Array) -> OrbitalSet:
        """Orbitals of one occupation."""
        with self.geometry.clock('final energies'):
            C_Mn, P_In = self.coefficients(self.localized(C_Kn))
            pairs = self.pair_energies
            boxed_n = pairs.boxed(C_Mn)
            K_nn = pairs.integrals(boxed_n, P_In, pairs.partners(
                boxed_n, None, _APART, all_modes=True))
            return self.as_group(name, C_Mn, boxed_n, K_nn.sum())

    def as_group(self, name: str, C_Mn: Array, boxed_n: list[Boxed],
                 exchange: float) -> OrbitalSet:
        """Of orbitals whose values and summed exchange integrals are known."""
        return OrbitalSet([self.density(name, C_Mn, boxed_n)], np.array([[exchange]]),
                          self.geometry.integrals_k[0].P_MI.T @ C_Mn,
                          np.zeros(len(boxed_n), int), boxed_n)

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
        boxed_n = [orbitals.boxed_n[m], orbitals.boxed_n[n]]
        return float(self.pair_energies.integrals(
            boxed_n, orbitals.P_In[:, [m, n]],
            self.pair_energies.partners(boxed_n, [(0, 1)], 0.0), _LONG_RANGE)[0, 1])

    def semilocal(self, name: str, a: OneSpin, b: OneSpin, core_sqx: Array,
                  with_pbe: bool = True) -> Array:
        """On the points that these orbitals and this core have: PBE's energy density,
        which may be NaN unless it is asked for, and what the named functional adds."""
        rho_gqx, f_sg = a.orbitals.rho_gqx, np.array([a.f_g, b.f_g], np.float32)
        if b.orbitals is not a.orbitals:
            rho_gqx = [*rho_gqx, *b.orbitals.rho_gqx]
            f_sg = block_diag(*f_sg)
        energy_yx = np.zeros((2, core_sqx.shape[2]))
        for some in slabs(energy_yx.shape[1], _POINTS_AT_ONCE):
            rho_sqx = core_sqx[:, :len(rho_gqx[0]), some].copy()
            for s, g in zip(*f_sg.nonzero(), strict=True):
                pbe.add_rows(rho_sqx[s], f_sg[s, g], rho_gqx[g], some.start)
            energy_yx[:, some] = _energy_densities(name, rho_sqx, with_pbe)
        return energy_yx

    def with_exchange(self, name: str, a: OneSpin, b: OneSpin,
                      semilocal_y: Array) -> XCEnergy:
        """From the integrals of those two densities."""
        pbe, beyond = map(float, semilocal_y)
        exact = self.exact_exchange(a, b)
        return XCEnergy(pbe, beyond + _share(name) * exact, exact)

    def energy(self, name: str, a: OneSpin, b: OneSpin) -> XCEnergy:
        return self.with_exchange(name, a, b, self.semilocal(
            name, a, b, self.densities.core_sqx) @ self.densities.weight_x)


def _share(name: str) -> float:
    return 1.0 if name == FITTED else EXACT_SHARE


def _energy_densities(name: str, rho_sqx: Array, with_pbe: bool) -> tuple[Array, Array]:
    """They are zero in the vacuum."""
    n_sx, sigma_yx = rho_sqx[:, DENSITY], np.zeros_like(rho_sqx[0, GRADIENT])
    pbe.add_sigma(np.ascontiguousarray(rho_sqx[:, GRADIENT]), sigma_yx)
    is_filled_x = n_sx.sum(0) > _VACUUM
    pbe_x = (pbe.evaluate(n_sx, sigma_yx)[0] if with_pbe or name == UNFITTED
             else np.full(len(is_filled_x), np.nan))
    if name == UNFITTED:
        n_sf, sigma_yf, tau_sf = (a_x.compress(is_filled_x, 1)
                                  for a_x in (n_sx, sigma_yx, rho_sqx[:, KINETIC]))
        beyond_x = -pbe_x.astype(float)
        beyond_x[is_filled_x] += r2scan.energy_density(n_sf, sigma_yf, tau_sf,
                                                       1 - EXACT_SHARE)
    else:
        beyond_x = -_share(name) * pbe.exchange_density(n_sx, sigma_yx)
    return is_filled_x * pbe_x, is_filled_x * beyond_x
