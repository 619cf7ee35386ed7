"""A minimum of a surface, and no saddle point.

A walk downhill keeps the symmetry of its start, so Lanczos's method then looks for a
negative curvature that breaks it.
"""
from dataclasses import dataclass

import numpy as np
from ase import Atoms
from scipy.linalg import eigh

from gpaw_domom.arrays import Array
from gpaw_domom.errors import Advice, Argument
from gpaw_domom.geometries.internals import Tangent, model_hessian
from gpaw_domom.geometries.moves import by_parity, symmetric_part
from gpaw_domom.geometries.surface import Sample, Surface
from gpaw_domom.geometries.walk import Walk, longest

#: Å, of an atom's step: in a ground state, and short enough to follow an excited one.
STRIDE, SHORT_STRIDE = 0.4, 0.15
_MOST_STEPS = 300
_ROOM = 0.9  # share of fmax that is aimed at, which leaves room for a net force
# A probe would give the model's springs this energy, in eV, unless that takes it too
# far, in Å.  So it changes the forces by well over their noise along a soft mode too.
_PROBE, _FARTHEST = 1e-3, 0.12
# A curvature is clear of that noise below this one, in eV/Å², or below this share of
# the springs'.
_FALLING, _FALLING_SHARE = -0.1, -0.3
_MOST_PROBES = 10
_GAIN = 1e-3  # eV; a lower minimum must be more than the noise of fmax
# An approximate Hessian errs by some of what the springs of the model give.  Where it
# has more than this share of that, the true curvature is positive too.
_DOUBTFUL = 0.2


def _by_symmetry(atoms: Atoms, U_xm: Array) -> tuple[Array, Array]:
    """These moves as those that keep the point group, and those that break it."""
    share_m, V_mm = np.linalg.eigh(U_xm.T @ symmetric_part(atoms) @ U_xm)
    return U_xm @ V_mm[:, share_m >= 0.5], U_xm @ V_mm[:, share_m < 0.5]


@dataclass
class Minimizer:
    """Relaxes atoms on one surface, until no force is above fmax."""

    surface: Surface
    walk: Walk
    fmax: float
    #: Was the walk's first Hessian computed for this state?  Then only the moves that
    #: it has soft are probed.
    knows_curvature: bool = False

    def descend(self, position_av: Array) -> Sample:
        """From these positions to a stationary point, which may be a saddle."""
        surface, walk = self.surface, self.walk
        walk.start_again()
        for _ in range(_MOST_STEPS):
            sample = surface.step(surface.constraints.enforced(position_av))
            atoms = surface.placed(sample['positions'])
            U_xm = surface.moves(atoms)  # without the net force and torque
            gradient_x = -U_xm @ (np.ravel(sample['forces']) @ U_xm)
            is_lowest = walk.learn(atoms.positions, sample['energy'], gradient_x)
            if is_lowest and longest(gradient_x) < _ROOM * self.fmax:
                return sample
            position_av = walk.proposal(self._wanted_moves())
        raise surface.stopped('has not reached ', Argument('fmax', self.fmax),
                              f' in {_MOST_STEPS} steps. ', Advice.RAISE_FMAX, '.')

    def _wanted_moves(self) -> Array:
        """Noise must not lead out of a symmetry, as it would along a soft mode."""
        atoms = self.surface.placed(self.walk.position_av)
        U_xm = self.surface.moves(atoms)
        if atoms.constraints or atoms.pbc.any():
            return U_xm
        keeping_xm, breaking_xm = _by_symmetry(atoms, U_xm)
        astray = longest(breaking_xm @ (self.walk.gradient_x @ breaking_xm))
        return keeping_xm if astray < _ROOM * self.fmax / 2 else U_xm

    def minimize(self, position_av: Array) -> Sample:
        """The same, and on from there for as long as some way leads down."""
        return self.off_saddles(self.descend(position_av))

    def off_saddles(self, sample: Sample) -> Sample:
        """From the stationary point that the walk is at."""
        while (mode_av := self._falling_mode(sample)) is not None and (
                lower := self.pushed(sample, mode_av)):
            sample = lower
        return sample

    def pushed(self, sample: Sample, mode_av: Array) -> Sample | None:
        """The minimum along this mode, if that is lower."""
        self.surface.say('is on a saddle point: pushing it off.')
        atoms = self.surface.placed(sample['positions'])
        lower = self.descend(Tangent.of(atoms).arrival(
            mode_av.ravel() * SHORT_STRIDE / longest(mode_av),
            self.surface.moves(atoms)))
        if lower['energy'] < sample['energy'] - _GAIN:
            return lower
        self.descend(atoms.positions)
        return None

    def _falling_mode(self, sample: Sample) -> Array | None:
        atoms = self.surface.placed(sample['positions'])
        breaking_xm = _by_symmetry(atoms, self.surface.moves(atoms))[1]
        for U_xm in by_parity(breaking_xm, sample.get('normal')):
            if U_xm.size and (U_xm := self._suspects(atoms, U_xm)).size and (
                    mode_av := self._lanczos(sample, U_xm)) is not None:
                return mode_av
        return None

    def _suspects(self, atoms: Atoms, U_xm: Array) -> Array:
        """Of these moves, scaled so that the model's Hessian is one."""
        springs_xx = (Tangent.of(atoms).metric_xx if self.knows_curvature
                      else model_hessian(atoms))
        share_m, V_mm = eigh(U_xm.T @ self.walk.H_xx @ U_xm, U_xm.T @ springs_xx @ U_xm)
        return U_xm @ (V_mm[:, share_m < _DOUBTFUL] if self.knows_curvature else V_mm)

    def _lanczos(self, sample: Sample, U_xm: Array) -> Array | None:
        surface = self.surface
        atoms, F_av = surface.placed(sample['positions']), surface.free_forces(sample)
        tangent, free_xm = Tangent.of(atoms), surface.moves(atoms)
        v = np.random.default_rng(0).normal(size=len(U_xm)) @ U_xm
        v_j: list[Array] = []
        Hv_j: list[Array] = []
        for _ in range(min(_MOST_PROBES, U_xm.shape[1])):
            v_j.append(v / np.linalg.norm(v))
            move_x = U_xm @ v_j[-1]
            scale = min(np.sqrt(2 * _PROBE), _FARTHEST / np.linalg.norm(move_x))
            probed_av = surface.probe(tangent.arrival(scale * move_x, free_xm))
            Hv_j.append((F_av - probed_av).ravel() @ U_xm / scale)
            v_jm, Hv_jm = np.array(v_j), np.array(Hv_j)
            value_j, W_jj = np.linalg.eigh((v_jm @ Hv_jm.T + Hv_jm @ v_jm.T) / 2)
            v, mode_x = W_jj[:, 0] @ Hv_jm, U_xm @ (W_jj[:, 0] @ v_jm)
            v -= (v_jm @ v) @ v_jm
            if value_j[0] < surface.noise * max(_FALLING * (mode_x @ mode_x),
                                                _FALLING_SHARE):
                return mode_x.reshape(-1, 3)
            if len(v_j) > 3 and np.linalg.norm(v) < value_j[0] / 5:
                break
        return None
