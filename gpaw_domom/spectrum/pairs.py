"""All pairs of a hole and an electron, and their shells."""
from dataclasses import replace
from functools import cache

import numpy as np

from gpaw_domom.analysis import symmetry
from gpaw_domom.analysis.response import LEAST_GAP
from gpaw_domom.arrays import Array
from gpaw_domom.functionals.system import System
from gpaw_domom.orbitals import EV
from gpaw_domom.spectrum.localized import local_orbitals
from gpaw_domom.spectrum.shared import SharedGround
from gpaw_domom.spectrum.thresholds import SETTINGS
from gpaw_domom.spectrum.transfer import transfer_energies
from gpaw_domom.states.candidates import lower_bound
from gpaw_domom.states.excitation import orbital_name
from gpaw_domom.states.ground import Ground
from gpaw_domom.states.orientation import radial_indices
from gpaw_domom.states.valence import Valence

_PARTNER = 0.02  # the least likeness of two orbitals of a shell
_NEVER = 100.0  # Hartree: the gap of a pair that is no excitation


def fading(x: Array) -> Array:
    """It stays near 1 up to a half, and is gone by one and a half."""
    return np.exp(-x**4)


class PairSpace:
    """A pair is an index x, whose hole and electron are band indices.  The orbitals are
    canonical, unless the structure is parted into several chromophores.  A radical's
    open orbital is both the last hole and the first electron."""

    def __init__(self, system: System, ground: Ground,
                 shared: SharedGround | None = None):
        """An open shell has its shared orbitals beside its ground state."""
        self.system, self.ground = system, ground
        #: With the orbitals that the searches begin with.
        self.start, self.open_shell = shared or SharedGround(ground)
        block, self.eps_n = self.start.orbitals[0], self.start.eps_un[0]
        self.C_Kn, self.f_n = block.C_Kn, block.f_n
        self.occupied, self.lumo = len(block.occupied), int((block.f_n == 1).sum())
        self.is_radical = self.occupied > self.lumo
        self.local = local_orbitals(system, self.C_Kn, self.eps_n, self.f_n)
        if self.local is not None:
            U_nn = self.local.U_nn
            self._F_nn = U_nn.T * self.eps_n @ U_nn
            self.C_Kn, self.eps_n = self.C_Kn @ U_nn, self._F_nn.diagonal()
            self.start = replace(
                self.start, eps_un=len(self.start.orbitals) * [self.eps_n],
                orbitals=[one.new(C_Kn=self.C_Kn) for one in self.start.orbitals])
        self._is_image_nn = (symmetry.images(system, self.C_Kn)
                             if self.local is not None
                             or len(self.open_shell) > 1 else None)
        self.C_Ki, self.C_Ka = self.C_Kn[:, :self.occupied], self.C_Kn[:, self.lumo:]
        pair_x = np.arange(self.C_Ka.shape[1] * self.occupied)
        above_lumo_x, self.hole_x = np.divmod(pair_x, self.occupied)
        self.electron_x = self.lumo + above_lumo_x
        # A move within the open shell leads to another member of the ground term.
        self.excites_x = ~(np.isin(self.hole_x, self.open_shell)
                           & np.isin(self.electron_x, self.open_shell))
        #: The share of each spin's electron that a pair can move: a half for the open
        #: one.
        self.weight_x = self.excites_x * (self.f_n[self.hole_x]
                                          - self.f_n[self.electron_x])
        #: 1 if it empties the open orbital, -1 if it fills that, and else 0.
        self.sign_x = 1 * (self.hole_x >= self.lumo) - (self.electron_x < self.occupied)
        self.gap_x = np.where(self.excites_x, np.maximum(
            self.eps_n[self.electron_x] - self.eps_n[self.hole_x], LEAST_GAP), _NEVER)

        self.population_an = Valence.of(system).populations(self.C_Kn)
        q_an = self.population_an
        q_ai, q_ab = q_an[:, :self.occupied], q_an[:, self.lumo:]
        self.shared_x = (q_ab.T @ q_ai).ravel()  # the share of the atoms that both have
        with_open_n = q_an[:, self.lumo:self.occupied].sum(1) @ q_an
        #: At most the mean exchange of its hole and its electron with the open one.
        self.open_exchange_x = SETTINGS.open_exchange * (
            with_open_n[self.hole_x] + with_open_n[self.electron_x]) / 2
        #: What each pair lies above its gap, at least, for the charge that it moves.
        self.transfer_x = SETTINGS.transfer_share * transfer_energies(
            system, self.C_Ki, self.C_Ka, self.gap_x.reshape(-1, self.occupied)).ravel()
        if self.local is not None:  # that misses a Rydberg electron on another
            apart_x = self.local.apart_nn[self.hole_x, self.electron_x]
            self.transfer_x = np.maximum(self.transfer_x,
                                         SETTINGS.least_transfer * (2 * apart_x - 1))
        self.held_couplings = cache(self._held_couplings)
        j_M = radial_indices(system)
        Y_Mn = system.geometry.integrals_k[0].lowdin(self.C_Kn)
        self._make_up_jn = np.eye(j_M.max() + 1)[:, j_M] @ Y_Mn**2

    def name(self, x: int) -> str:
        """A radical's homo is its highest closed orbital, and its lumo its lowest empty
        one."""
        return '->'.join(
            'somo' if self.f_n[n] % 1 else orbital_name(
                int(n), self.lumo if self.f_n[n] else self.occupied)
            for n in (self.hole_x[x], self.electron_x[x]))

    def index(self, hole: int, electron: int) -> int:
        return int((electron - self.lumo) * self.occupied + hole)

    def occupations(self, x: int | None) -> Array:
        """Of each spin, in a pair's restricted search.  None is the ground state."""
        f_n = self.f_n.copy()
        if x is not None:
            f_n[[self.hole_x[x], self.electron_x[x]]] += -0.5, 0.5
        return f_n

    def level(self, n: int) -> Array:
        """Which orbitals the ground state occupies as it does this one."""
        return self.f_n == self.f_n[n]

    def canonical_amplitudes(self, x_p: Array, U_p: Array) -> Array:
        """Of a mixture of these pairs, on all pairs of the canonical orbitals."""
        amplitude_x = np.zeros(len(self.gap_x))
        amplitude_x[x_p] = U_p
        if self.local is None:
            return amplitude_x
        U_nn, count = self.local.U_nn, self.occupied
        return (U_nn[self.lumo:, self.lumo:] @ amplitude_x.reshape(-1, count)
                @ U_nn[:count, :count].T).ravel()

    def elements(self, A_KK: Array) -> Array:
        """Of an operator, between each pair's electron and hole."""
        return (self.C_Ka.T @ (A_KK @ self.C_Ki)).ravel() * np.sqrt(self.weight_x)

    def lower_bounds(self, triplet: bool) -> Array:
        """Of each pair's energy, from its gap and the charge that it moves."""
        return (EV * lower_bound(self.gap_x / EV, self.shared_x, triplet)
                + self.transfer_x)

    def likeness(self, n_p: Array, m_q: Array) -> Array:
        """Between these orbitals and those: 1 within a degenerate shell, and else 0."""
        root_an = np.sqrt(self.population_an / (self.population_an.sum(0) + 1e-12))
        unlike_pq = np.linalg.norm(
            self._make_up_jn[:, n_p, None] - self._make_up_jn[:, None, m_q], axis=0)
        apart_pq = 1 - root_an[:, n_p].T @ root_an[:, m_q]
        split_pq = self.eps_n[n_p, None] - self.eps_n[m_q]
        likeness_pq = (fading(split_pq / SETTINGS.shell_width)
                       * fading(unlike_pq / SETTINGS.unlike)
                       * fading(apart_pq / SETTINGS.elsewhere)
                       * (1 - self.parted(n_p, m_q))
                       * (self.f_n[n_p, None] == self.f_n[m_q]))
        return np.where(n_p[:, None] == m_q, 1.0, likeness_pq)

    def parted(self, n_p: Array, m_q: Array) -> Array:
        """0 for two orbitals that lie on the same chromophore alone, and else 1."""
        if self.local is None:
            return np.zeros((len(n_p), len(m_q)))
        return 1 - fading(self.local.apart_nn[np.ix_(n_p, m_q)] / SETTINGS.apart)

    def held_from(self, x: int) -> Array:
        """How firmly a search must keep this pair's hole, and its electron, from each
        other orbital, up to 1.

        PBE would spread them over other chromophores.  It may only do so to levels that
        lie well beyond theirs.  A charge transfer shifts all levels, so it leaves none.
        So does a Rydberg electron for its hole, which it leaves in a cation.
        """
        own_m, n_n = np.array([self.hole_x[x], self.electron_x[x]]), np.arange(
            len(self.eps_n))
        beyond_mn = np.maximum([[-1], [1]] * (self.eps_n - self.eps_n[own_m, None]), 0)
        parted_mn = self.parted(own_m, n_n)
        moved = parted_mn[0, own_m[1]]
        diffuse = fading(self.population_an[:, own_m[1]].sum() / SETTINGS.valence)
        reach_m1 = SETTINGS.held_range + SETTINGS.local_range * np.array(
            [[max(moved, diffuse)], [moved]])
        held_mn = (parted_mn * fading(beyond_mn / reach_m1)
                   * list(map(self.level, own_m)))
        return np.maximum(held_mn - SETTINGS.least_held, 0) / (1 - SETTINGS.least_held)

    def _held_couplings(self, x: int) -> dict[int, float]:
        """The ground state's Hamiltonian, between this pair and those that it is held
        from."""
        if self.local is None:
            return {}
        i, a = int(self.hole_x[x]), int(self.electron_x[x])
        hole_m, electron_m = self._F_nn[[i, a]] * self.held_from(x)
        return ({self.index(j, a): -hole_m[j] for j in hole_m.nonzero()[0].tolist()}
                | {self.index(i, b): electron_m[b]
                   for b in electron_m.nonzero()[0].tolist()})

    def shell(self, n: int) -> Array:
        """Which orbitals are degenerate with this one; it is among them."""
        return self.likeness(np.array([n]), np.arange(len(self.eps_n)))[0] > _PARTNER

    def slid_towards(self, n: int, c_K: Array) -> set[int]:
        """If an orbital has relaxed to one that is more another than itself: the shells
        that are mixed into it.  No two searches end on one solution without that."""
        weight_m, is_own_m = (c_K @ self.C_Kn)**2, self.shell(n)
        others = {m for m in np.flatnonzero(weight_m > SETTINGS.mixed_in).tolist()
                  if not is_own_m[m] and self.f_n[m] == self.f_n[n]}
        shells = [self.shell(m) & ~is_own_m for m in others]
        if all(weight_m[one].sum() <= weight_m[is_own_m].sum() for one in shells):
            return set()
        return set(np.flatnonzero(np.any(shells, axis=0)).tolist())

    def near(self, n: int) -> set[int]:
        """The levels that may draw this orbital."""
        return {m for m, eps in enumerate(self.eps_n)
                if abs(eps - self.eps_n[n]) < SETTINGS.held_range
                and self.f_n[m] == self.f_n[n]}

    def in_shells(self, x: int, hole_K: Array, electron_K: Array) -> dict[int, float]:
        """A search may turn a pair within its shells.  This is where it has gone, as a
        unit vector over the pair and its partners."""
        own, x_q = np.array([x]), self.with_partners(np.array([x]))
        t_q = np.ones(len(x_q))
        for n_x, c_K in [(self.hole_x, hole_K), (self.electron_x, electron_K)]:
            t_q *= self.likeness(n_x[own], n_x[x_q])[0] * (c_K @ self.C_Kn[:, n_x[x_q]])
        return dict(zip(x_q.tolist(), (t_q / np.linalg.norm(t_q)).tolist(),
                        strict=True))

    def kept_in_shells(self, x: int, hole_K: Array, electron_K: Array) -> float:
        """The smaller of the two orbitals' overlaps with the shells of this pair."""
        n_n = np.arange(len(self.eps_n))
        return min(
            float(np.sqrt(self.likeness(n_x[[x]], n_n)[0] @ (c_K @ self.C_Kn)**2))
            for n_x, c_K in [(self.hole_x, hole_K), (self.electron_x, electron_K)])

    def with_images(self, x_p: Array) -> Array:
        """These pairs, their partners, and the same on like chromophores, or in the
        other members of an open shell."""
        if self._is_image_nn is not None:
            holes_pi = self._is_image_nn[self.hole_x[x_p], :self.occupied]
            electrons_pa = self._is_image_nn[self.electron_x[x_p], self.lumo:]
            x_p = np.flatnonzero((electrons_pa.T @ holes_pi).ravel())
        return self.with_partners(x_p)

    def with_partners(self, x_p: Array) -> Array:
        """These pairs, and all others between the same two shells."""
        n_n = np.arange(len(self.eps_n))
        hole_pi = self.likeness(self.hole_x[x_p], n_n[:self.occupied])
        electron_pa = self.likeness(self.electron_x[x_p], n_n[self.lumo:])
        return np.flatnonzero((1.0 * (electron_pa.T > _PARTNER)
                               @ (hole_pi > _PARTNER)).ravel() * self.excites_x)
