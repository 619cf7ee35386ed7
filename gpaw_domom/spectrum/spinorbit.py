"""The levels that spin-orbit coupling makes of a closed shell's singlets and triplets.

A triplet has the sublevels x, y and z.  Between pairs ia and jb, with the operator h·s,

    <S0|H|T_v> = h_ia / √2,        <S|H|T_v> = (δ_ij h_ab - δ_ab h_ji) / 2,
    <T_u|H|T_w> = -i Σ_v ε_vuw (δ_ij h_ab + δ_ab h_ji) / 2.

The ground state and all states of the chosen pairs are mixed exactly.  All other pairs
of the basis lend their intensity in first order, unrelaxed.
"""
from collections.abc import Sequence

import numpy as np
from ase.units import Ha, invcm
from scipy.optimize import linear_sum_assignment

from gpaw_domom.arrays import Array, dagger
from gpaw_domom.orbitals import EV
from gpaw_domom.spectrum.levels import (
    MixedLevel,
    SpectrumState,
    SpinOrbit,
    partners_of,
    radiative_lifetime,
)
from gpaw_domom.spectrum.meanfield import spin_orbit_operator
from gpaw_domom.spectrum.selection import Selection
from gpaw_domom.spectrum.thresholds import SETTINGS

_SHARED = 0.25  # the weight of the listed states that makes a level one of theirs
_CUTOFFS = {'10 eV': 10 * EV, '20 eV': 20 * EV, '40 eV': 40 * EV, 'all': np.inf}
_DARK = 1e-15  # an oscillator strength that rounding alone may give
_SPIN_vuw = -1j * np.cross(np.eye(3)[:, None], np.eye(3))


class _Manifold:
    """Its index m runs over the ground state, the singlets of the chosen pairs, and the
    sublevels of their triplets."""

    def __init__(self, selection: Selection):
        self.space, self.x_p = selection.space, selection.response.x_p
        space, size = self.space, len(self.x_p)
        self.h_vnn = spin_orbit_operator(space.system, space.C_Kn)
        self.r_vnn = selection.response.screened_position()
        (singlet_k, self.singlet_pk), (triplet_k, self.triplet_pk) = (
            selection.states(s, selection.estimates(s).likely_p) for s in (0, 1))
        self.singlets, self.triplets = slice(1, 1 + size), slice(1 + size, None)
        self.names = ['S0', *(f'S{k + 1}' for k in range(size)),
                      *(f'T{k + 1}' for k in range(size) for _ in range(3))]
        self.energy_m = np.concatenate([[0.0], singlet_k, np.repeat(triplet_k, 3)])
        self.H_mm = self._coupling()
        self.r_vmm = self._dipoles(selection.coupling_s[0].amplitudes(self.singlet_pk)
                                   * np.sqrt(2 / np.maximum(singlet_k, 0.1 * EV)))
        self.outside_ai = selection.unchosen_energies().reshape(-1, space.occupied)

    def _between(self, left_pk: Array, A_vnn: Array, right_pk: Array,
                 hole_sign: int = -1) -> Array:
        """A one-electron operator between states of the chosen pairs."""
        i_p, a_p = self.space.hole_x[self.x_p], self.space.electron_x[self.x_p]
        on_electron_vpp = (i_p[:, None] == i_p) * A_vnn[:, a_p[:, None], a_p]
        on_hole_vpp = (a_p[:, None] == a_p) * A_vnn[:, i_p, i_p[:, None]]
        return left_pk.T @ (on_electron_vpp + hole_sign * on_hole_vpp) @ right_pk

    def _coupling(self) -> Array:
        H_mm, size = np.zeros((len(self.names),) * 2, complex), len(self.x_p)
        h_vp = self.h_vnn[:, self.space.hole_x[self.x_p],
                          self.space.electron_x[self.x_p]]
        H_mm[0, self.triplets] = (h_vp @ self.triplet_pk).T.ravel() / np.sqrt(2)
        H_mm[self.singlets, self.triplets] = self._between(
            self.singlet_pk, self.h_vnn, self.triplet_pk).transpose(1, 2, 0).reshape(
                size, -1) / 2
        H_mm += dagger(H_mm)
        H_mm[self.triplets, self.triplets] = sum(map(np.kron, self._between(
            self.triplet_pk, self.h_vnn, self.triplet_pk, +1) / 2, _SPIN_vuw))
        return H_mm

    def _dipoles(self, singlet_vk: Array) -> Array:
        """Less the ground state's own."""
        r_vmm = np.zeros((3, *self.H_mm.shape))
        r_vmm[:, 0, self.singlets] = r_vmm[:, self.singlets, 0] = singlet_vk
        r_vmm[:, self.singlets, self.singlets] = self._between(
            self.singlet_pk, self.r_vnn, self.singlet_pk)
        r_vmm[:, self.triplets, self.triplets] = np.kron(
            self._between(self.triplet_pk, self.r_vnn, self.triplet_pk), np.eye(3))
        return r_vmm

    def borrowed(self, c_m: Array, energy: float) -> Array:
        """What each pair that is not chosen adds to a level's transition dipole."""
        space, count = self.space, self.space.occupied
        i_p, a_p = space.hole_x[self.x_p], space.electron_x[self.x_p]
        triplet_pv = self.triplet_pk @ c_m[self.triplets].reshape(-1, 3)

        def applied(A_nn: Array, t_p: Array) -> Array:
            """The operator on a state of the chosen pairs."""
            out_ai = np.zeros(self.outside_ai.shape, complex)
            np.add.at(out_ai.T, i_p, t_p[:, None] * A_nn[count:, a_p].T)
            np.add.at(out_ai, a_p - count, -t_p[:, None] * A_nn[i_p, :count])
            return out_ai

        singlet_ai = sum(map(applied, self.h_vnn, triplet_pv.T)) / (
            2 * (energy - self.outside_ai))
        in_ground_vai = self.h_vnn[:, :count, count:].swapaxes(1, 2) / (
            -np.sqrt(2) * self.outside_ai)
        return np.array([
            np.sqrt(2) * r_nn[count:, :count] * singlet_ai
            + sum(own_ai * applied(r_nn, t_p)
                  for own_ai, t_p in zip(in_ground_vai, triplet_pv.T, strict=True))
            for r_nn in self.r_vnn])

    def levels(self, listed_m: Array, among_m: Array) -> tuple[Array, Array, Array]:
        """Those of the listed states, if only some states are mixed: their energies,
        their vectors, and their dipoles to the lowest level.

        They are in the order of the listed states.  Strong mixing spreads those over
        more levels, which then follow.
        """
        energy_l, own_ml = np.linalg.eigh(
            (np.diag(self.energy_m) + self.H_mm)[np.ix_(among_m, among_m)])
        c_ml = np.zeros((len(self.names), len(among_m)), complex)
        c_ml[among_m] = own_ml
        weight_ml = abs(c_ml[[0, *listed_m]])**2
        matched_l = linear_sum_assignment(weight_ml, maximize=True)[1]
        ground, is_triplet_m = matched_l[0], listed_m >= self.triplets.start
        shared_l = np.flatnonzero(weight_ml[1:, :matched_l.max()].sum(0) > _SHARED)
        more_l = np.setdiff1d(shared_l, matched_l)
        # Within a spin, the lowest levels belong to the lowest state.
        order = [*sorted(matched_l[1:][~is_triplet_m]),
                 *sorted([*matched_l[1:][is_triplet_m], *more_l])]
        ground_m = c_ml[:, ground] * abs(c_ml[0, ground]) / c_ml[0, ground]
        return (energy_l[order] - energy_l[ground], c_ml[:, order],
                ground_m.conj() @ self.r_vmm @ c_ml[:, order])


def _strengths(energy_l: Array, dipole_vl: Array) -> Array:
    return 2 / 3 * energy_l * (abs(dipole_vl)**2).sum(0)


def with_spin_orbit(selection: Selection, states: Sequence[SpectrumState],
                    refractive_index: float) -> tuple[list[SpectrumState], SpinOrbit]:
    """The states, of which each triplet has got its lifetime and splitting, and the
    mixed levels.  They must be the lowest of each spin."""
    manifold = _Manifold(selection)
    name_m = np.array(manifold.names)
    listed_m = np.flatnonzero(np.isin(name_m, [state.name for state in states]))
    energy_l, c_ml, dipole_vl = manifold.levels(listed_m, np.arange(len(name_m)))

    # The strengths, as more and more states lend to them.
    few_l, _, few_vl = manifold.levels(listed_m, np.append(0, listed_m))
    below_cx = manifold.outside_ai.ravel() < np.array([*_CUTOFFS.values()])[:, None]
    borrowed_cvl = np.transpose([
        manifold.borrowed(c_m, energy).reshape(3, -1) @ below_cx.T
        for c_m, energy in zip(c_ml.T, energy_l, strict=True)])
    strengths = {'listed states': _strengths(few_l, few_vl)} | {
        name: _strengths(energy_l, dipole_vl + more_vl)
        for name, more_vl in zip(_CUTOFFS, borrowed_cvl, strict=True)}

    def lifetime(own_l: Array, upto: str = 'all') -> float | None:
        """The sublevels are equally populated."""
        return radiative_lifetime(energy_l[own_l] * Ha, strengths[upto][own_l],
                                  refractive_index, _DARK)

    def make_up(c_m: Array) -> dict[str, float]:
        weights = {name: float((abs(c_m[name_m == name])**2).sum())
                   for name in dict.fromkeys(manifold.names)}
        return {name: weights[name]
                for name in sorted(weights, key=lambda x: -weights[x])
                if weights[name] > SETTINGS.listed}

    levels = [MixedLevel(float(energy_l[k] * Ha), float(strengths['all'][k]),
                         lifetime(np.array([k])), make_up(c_ml[:, k]))
              for k in np.argsort(energy_l, kind='stable')]
    # Degenerate partners are mixed completely, so their sublevels belong to them all.
    records = [state._asdict() for state in states]
    sublevels = {
        state.name: np.flatnonzero(np.isin(
            name_m[listed_m], [state.name, *partners_of(state._asdict(), records)]))
        for state in states if state.spin == 'triplet'}
    names = ['S0', *dict.fromkeys(name_m[listed_m].tolist())]
    couplings = {
        f'{first}-{second}': float(Ha / invcm * np.linalg.norm(
            manifold.H_mm[np.ix_(name_m == first, name_m == second)]))
        for place, first in enumerate(names) for second in names[place + 1:]
        if second in sublevels}
    return ([state if (own_l := sublevels.get(state.name)) is None else state._replace(
                lifetime=lifetime(own_l),
                zero_field_splitting=float(np.ptp(energy_l[own_l]) * Ha / invcm))
             for state in states],
            SpinOrbit(couplings, levels,
                      {name: {upto: lifetime(own_l, upto) for upto in strengths}
                       for name, own_l in sublevels.items()}))
