"""The holes and electrons of states, and their pictures."""
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpaw_domom.adapter.host import serial_comm, world
from gpaw_domom.analysis import densities, kinds
from gpaw_domom.analysis.response import without_phase
from gpaw_domom.arrays import Array
from gpaw_domom.functionals.system import System
from gpaw_domom.plots import draw
from gpaw_domom.reports import Record
from gpaw_domom.states.solution import GroundState, Solution


class OrbitalPair(NamedTuple):
    """A hole and an electron in the working basis at Γ, or else on the whole grid."""

    hole: Array
    electron: Array
    weight: float | None = None  # in a state that mixes pairs


def pairs_of(solution: Solution) -> list[OrbitalPair]:
    """The orbitals that it has exchanged; where there are none, as with k-points, the
    roots of the densities that it has moved."""
    holes, electrons = kinds.exchanged(solution.ground.get().orbitals,
                                       solution.point.orbitals)
    if not holes or not solution.system.geometry.gamma_only:
        hole_R, electron_R = densities.hole_and_electron(solution)
        return [OrbitalPair(np.sqrt(abs(hole_R)), np.sqrt(abs(electron_R)))]
    return [OrbitalPair(hole.c_K, electron.c_K)
            for hole, electron in zip(holes, electrons, strict=False)]


def _on_grid(system: System, pair: OrbitalPair) -> list[Array]:
    if pair.hole.ndim > 1:
        return [pair.hole, pair.electron]
    grid = system.builder.grid.new(comm=serial_comm)
    C_Kn = np.transpose([without_phase(pair.hole), without_phase(pair.electron)])
    C_Mn = system.geometry.integrals_k[0].X_MK @ C_Kn
    return [grid.from_data(psi_R).to_pbc_grid().data for psi_R in
            system.kohn_sham.table_k[0].values(C_Mn)]


class Pictured(NamedTuple):
    """The pairs of some states.  Their ground state holds no large table."""

    ground: GroundState
    pairs: list[list[OrbitalPair]]

    def draw(self, filename: str | Path, records: Sequence[Record], title: str) -> None:
        """Each state has its row of a table."""
        system = self.ground.system()
        panels = ((record, pair.weight, _on_grid(system, pair))
                  for record, pairs in zip(records, self.pairs, strict=True)
                  for pair in pairs)
        draw(world.rank, 'pictures.draw_pairs', filename, system.atoms, panels, title)
        for _ in panels:  # the other ranks may share the grid
            pass
