"""How a vertical excitation pulls on the atoms, and on a solvent.  Bands need both."""
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from ase.units import Bohr, Ha

from gpaw_domom.arrays import Array
from gpaw_domom.functionals.forces import Forces
from gpaw_domom.functionals.system import System
from gpaw_domom.orbitals import Point
from gpaw_domom.states.solvation import continuum


class Pull(NamedTuple):
    """Of one solution, less the ground state's, in atomic units."""

    F_av: Array
    V_j: Array  # on a solvent's surface


class StatePull(NamedTuple):
    """Of a state, in eV and Å."""

    F_av: Array
    leading_av: Array  # the force of its leading pair alone
    solvent: float  # what the slow polarization would gain by following


class Pulls:
    """Finds them at one geometry.  The grid's own forces cancel in each."""

    def __init__(self, system: System, ground: Point):
        self.system, self.solvent = system, continuum(system)
        self._of_ground = self._whole(ground)

    def _whole(self, point: Point) -> Pull:
        with self.system.geometry.clock('forces'), self.system.geometry.ranks.in_step():
            F_av = Forces(self.system.kohn_sham, point)()
            if self.solvent is None:
                return Pull(F_av, np.empty(0))
            return Pull(F_av + self.solvent.forces_of_charges(point.orbitals),
                        self.solvent.polarization(point.orbitals).V_j)

    def of(self, point: Point) -> Pull:
        return Pull(*map(np.subtract, self._whole(point), self._of_ground))

    def mixed(self, parts: Sequence[tuple[float, Pull]]) -> StatePull | None:
        """The weighted mean of some pairs' pulls, of which the leading one is first."""
        if not parts:
            return None
        weight_p, pulls = zip(*parts, strict=True)
        F_av, V_j = (np.tensordot(weight_p, value_p, 1) / sum(weight_p)
                     for value_p in zip(*pulls, strict=True))
        gain = 0.0
        if self.solvent is not None:
            medium, cavity = self.solvent.solvent, self.solvent.surface.cavity
            slow_share = medium.whole_share - medium.fast_share
            gain = slow_share * V_j @ cavity.charges(V_j) / 2
        return StatePull(F_av * Ha / Bohr, pulls[0].F_av * Ha / Bohr, float(gain * Ha))
