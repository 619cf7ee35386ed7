"""Products of the Hessian at a minimum with a vector, each from one force call."""
import warnings
from collections.abc import Sequence
from numbers import Real

import numpy as np
from ase import Atoms

from gpaw_domom.arrays import Array
from gpaw_domom.errors import Argument, InputError, LimitWarning, Option
from gpaw_domom.geometries.internals import Tangent
from gpaw_domom.geometries.krylov import Displacement, EffectiveModes
from gpaw_domom.geometries.oscillators import Broadening
from gpaw_domom.geometries.surface import Sample
from gpaw_domom.procedures.following import Probe, StateSurface, side_by_side
from gpaw_domom.procedures.vibrations import STEP
from gpaw_domom.running.progress import Reporter

_ROOM, _HOTTEST = 298.0, 5000.0  # K
#: eV, the deviation of each line.  A molecule's stands for its rotation, and for what a
#: continuum lacks of a liquid.
_MOLECULE_LINE, _CELL_LINE = 0.025, 0.006
_MOST, _MOST_MORE = 25, 5  # products: for one band, and for each further one
_SAME_WAY = 0.9  # the cosine from which a stored product serves
_UNSETTLED = 0.1  # of a band's area, from which its change gets a warning


def broadening_for(atoms: Atoms, bands: bool, temperature: object) -> Broadening:
    """Without a solvent.  The arguments are a user's."""
    is_cell = atoms.pbc.any()
    if temperature is None:
        temperature = _ROOM if bands and not is_cell else 0.0
    elif not isinstance(temperature, Real) or not 0 <= float(temperature) <= _HOTTEST:
        raise InputError(Argument('temperature', temperature), ' is no temperature of '
                         f'a band. Give one in K, from 0 to {_HOTTEST:g}.')
    elif not bands:
        raise InputError(Option('temperature'), ' is that of the bands. Add ',
                         Argument('bands', True), '.')
    return Broadening(float(temperature), _CELL_LINE if is_cell else _MOLECULE_LINE)


class Curvature:
    """Probes one state's surface around a point, for the modes of some bands."""

    def __init__(self, surface: StateSurface, sample: Sample):
        self.surface, self.atoms = surface, surface.placed(sample['positions'])
        mass_a = self.atoms.get_masses()
        self.root_x = np.repeat(mass_a**0.5, 3)
        self._free_xm = surface.moves(self.atoms, mass_a)
        self.tangent, self._F_av = Tangent.of(self.atoms), surface.free_forces(sample)

    def free(self, vector_x: Array) -> Array:
        """A mass-weighted vector, without rigid and constrained moves."""
        return self._free_xm @ (vector_x @ self._free_xm)

    def begin(self, displacements: Sequence[Displacement], tolerance: float) -> None:
        self.modes = EffectiveModes(displacements, tolerance)
        self._unused = [
            sample for sample in self.surface.samples if sample.get('product')
            and np.isclose(np.linalg.norm(self._move(sample)), STEP, 1e-4)]

    def _move(self, sample: Sample) -> Array:
        return (sample['positions'] - self.atoms.positions).ravel()

    def _stored(self, v_x: Array) -> Sample | None:
        for sample in self._unused:
            move_x = self.root_x * self._move(sample)
            if abs(move_x @ v_x) > _SAME_WAY * np.linalg.norm(move_x):
                self._unused.remove(sample)
                return sample
        return None

    def next_round(self) -> list[Sample | Probe]:
        """The samples that it needs, or the probes for those that are not stored."""
        most = _MOST + _MOST_MORE * (len(self.modes.displacements) - 1)
        centre_av, wanted = self.atoms.positions, []
        for v_x in self.modes.directions()[:most - self.modes.products]:
            move_av = (v_x / self.root_x).reshape(-1, 3)
            wanted.append(self._stored(v_x) or Probe(
                self.surface, centre_av,
                centre_av + STEP / np.linalg.norm(move_av) * move_av))
        return wanted

    def _product(self, sample: Sample) -> Array:
        """The forces are compared in internal coordinates.  Else what is left of them
        at the centre would turn with the bonds, and soften the bends."""
        there = Tangent(self.tangent.internals, np.array(sample['positions']))
        F_x = self.tangent.B_qx.T @ there.by_internals(
            self.surface.free_forces(sample).ravel())
        return self.free((self._F_av.ravel() - F_x) / self.root_x)

    def learn(self, samples: Sequence[Sample]) -> None:
        self.modes.learn([self.root_x * self._move(sample) for sample in samples],
                         list(map(self._product, samples)))


def converge(curvatures: Sequence[Curvature], reporter: Reporter) -> None:
    """Take products until the bands of all are known.  Each round's run side by
    side."""
    while waiting := [(one, wanted) for one in curvatures
                      if (wanted := one.next_round())]:
        places = [(wanted, j) for _, wanted in waiting for j, entry in enumerate(wanted)
                  if isinstance(entry, Probe)]
        probes = [entry for _, wanted in waiting for entry in wanted
                  if isinstance(entry, Probe)]
        for x, sample in side_by_side(probes):
            sample['product'], (wanted, j) = True, places[x]
            probes[x].surface.keep(sample)
            wanted[j] = sample
        for one, wanted in waiting:
            one.learn([entry for entry in wanted if not isinstance(entry, Probe)])
        if probes:
            reporter.step(f'bands: {count_of(curvatures)} Hessian products, change '
                          f'{largest_change(curvatures):.1%}', 0, None)


def check_settled(curvatures: Sequence[Curvature]) -> None:
    """Warn if the products have run out early."""
    if (change := largest_change(curvatures)) > _UNSETTLED:
        warnings.warn(LimitWarning(
            f'The bands have not converged: the last products have moved {change:.0%} '
            "of one's area. Trust their widths, but not their fine structure."),
            stacklevel=2)


def largest_change(curvatures: Sequence[Curvature]) -> float:
    """Of any band, as a share of its area."""
    return max((one.modes.change(k) for one in curvatures
                for k in range(len(one.modes.displacements))), default=0.0)


def count_of(curvatures: Sequence[Curvature]) -> int:
    """All their products."""
    return sum(one.modes.products for one in curvatures)


def summary(count: int, change: float) -> str:
    """How far the bands have converged, in words."""
    return (f'{count} Hessian products, the last of which moved at most {change:.1%} '
            "of a band's area")
