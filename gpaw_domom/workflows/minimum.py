"""A minimum of a surface, and no saddle point.

ASE's BFGS does the steps, from a model of the Hessian.  It keeps the symmetry of its
start, so Lanczos's method then looks for a negative curvature that breaks it.
"""
import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator
from ase.constraints import FixConstraint
from ase.optimize import BFGS

from gpaw_domom.arrays import Array
from gpaw_domom.calculator import symmetric_part
from gpaw_domom.errors import Advice, Argument
from gpaw_domom.workflows.constraints import Constraints
from gpaw_domom.workflows.forcefield import by_parity, model_hessian
from gpaw_domom.workflows.surface import Sample, Surface

_MOST_STEPS = 300
_LONGEST = 0.15  # Å, of an atom's step: short enough for a state to be followed
_PROBE = 0.02  # Å; the forces' noise is then worth 0.05 eV/Å²
_FALLING = -0.1  # eV/Å², a curvature that is clear of that noise
_MOST_PROBES = 10
_GAIN = 1e-3  # eV; a lower minimum must be more than the noise of fmax


class _OnSurface(Calculator):
    """Without the net force and torque, which are noise."""

    implemented_properties = ['energy', 'forces']

    def __init__(self, surface: Surface):
        super().__init__()
        self.surface = surface

    def calculate(self, atoms: Atoms, *arguments: object) -> None:
        super().calculate(atoms, *arguments)
        sample, U_xm = self.surface.step(atoms.positions), self.surface.moves(atoms)
        self.results = {'energy': sample['energy'],
                        'forces': (U_xm @ (np.ravel(sample['forces']) @ U_xm)).reshape(
                            -1, 3)}


class _Enforced(FixConstraint):
    """Brings each step back on to the constraints; the forces keep to them already."""

    def __init__(self, constraints: Constraints):
        self.constraints = constraints

    def adjust_positions(self, atoms: Atoms, new: Array) -> None:
        new[:] = self.constraints.enforced(new)

    def adjust_forces(self, atoms: Atoms, forces: Array) -> None:
        pass


def _descend(surface: Surface, position_av: Array, fmax: float) -> Sample:
    atoms = surface.placed(surface.constraints.enforced(position_av))
    atoms.constraints = [_Enforced(surface.constraints)]
    atoms.calc = _OnSurface(surface)
    optimizer = BFGS(atoms, logfile=None, maxstep=_LONGEST)
    optimizer.H0 = model_hessian(atoms)
    if not optimizer.run(0.9 * fmax, _MOST_STEPS):  # with room for the net force
        raise surface.stopped('has not reached ', Argument('fmax', fmax),
                              f' in {_MOST_STEPS} steps. ', Advice.RAISE_FMAX, '.')
    return surface.path[-1]


def _falling_mode(surface: Surface, sample: Sample) -> Array | None:
    atoms = surface.placed(sample['positions'])
    U_xm = surface.moves(atoms)
    share_m, V_mm = np.linalg.eigh(U_xm.T @ symmetric_part(atoms) @ U_xm)
    U_xm = U_xm @ V_mm[:, share_m < 0.5]
    for part_xm in by_parity(U_xm, sample['normal']):
        if part_xm.size and (mode_av := _lanczos(surface, sample, part_xm)) is not None:
            return mode_av
    return None


def _lanczos(surface: Surface, sample: Sample, U_xm: Array) -> Array | None:
    atoms = surface.placed(sample['positions'])
    # In these coordinates the model's Hessian is one, and the true one near it.
    h_m, V_mm = np.linalg.eigh(U_xm.T @ model_hessian(atoms) @ U_xm)
    U_xm = U_xm @ V_mm / np.sqrt(h_m)
    v = np.random.default_rng(0).normal(size=len(U_xm)) @ U_xm
    v_j: list[Array] = []
    Hv_j: list[Array] = []
    for _ in range(min(_MOST_PROBES, len(h_m))):
        v_j.append(v / np.linalg.norm(v))
        scale = _PROBE / np.linalg.norm(U_xm @ v_j[-1])
        F_av = surface.probe(atoms.positions + scale * (U_xm @ v_j[-1]).reshape(-1, 3))
        Hv_j.append((surface.free_forces(sample) - F_av).ravel() @ U_xm / scale)
        v_jm, Hv_jm = np.array(v_j), np.array(Hv_j)
        value_j, W_jj = np.linalg.eigh((v_jm @ Hv_jm.T + Hv_jm @ v_jm.T) / 2)
        v, mode_x = W_jj[:, 0] @ Hv_jm, U_xm @ (W_jj[:, 0] @ v_jm)
        v -= (v_jm @ v) @ v_jm
        if value_j[0] < _FALLING * (mode_x @ mode_x):
            return mode_x.reshape(-1, 3)
        if len(v_j) > 3 and np.linalg.norm(v) < value_j[0] / 5:
            break
    return None


def pushed(surface: Surface, sample: Sample, mode_av: Array,
           fmax: float) -> Sample | None:
    """The minimum along this mode, if that is lower."""
    step_av = mode_av * _LONGEST / np.linalg.norm(mode_av, axis=1).max()
    surface.reporter.say(f'{surface.name} is on a saddle point: pushing it off.')
    lower = _descend(surface, sample['positions'] + step_av, fmax)
    if lower['energy'] < sample['energy'] - _GAIN:
        return lower
    surface.step(np.array(sample['positions']))
    return None


def minimize(surface: Surface, position_av: Array, fmax: float) -> Sample:
    """From these positions, until no force is above fmax and no way leads down."""
    sample = _descend(surface, position_av, fmax)
    while (mode_av := _falling_mode(surface, sample)) is not None and (
            lower := pushed(surface, sample, mode_av, fmax)):
        sample = lower
    return sample
