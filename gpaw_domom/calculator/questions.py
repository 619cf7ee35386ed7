"""What a user can ask a calculator about its state."""
from abc import ABC, abstractmethod
from pathlib import Path

from ase.io.cube import write_cube
from ase.units import Bohr, Ha

from gpaw_domom.adapter.host import Comm, Logger
from gpaw_domom.analysis.densities import (
    ChargeTransfer,
    charge_transfer,
    hole_and_electron,
)
from gpaw_domom.analysis.frontier import FrontierOrbital, frontier_orbitals
from gpaw_domom.analysis.intensity import Transition, transition
from gpaw_domom.analysis.oneshot import OneShot, one_shot
from gpaw_domom.analysis.order import SaddleOrder, saddle_order
from gpaw_domom.analysis.response import Response, response
from gpaw_domom.files import SIGNATURE, check_writable, replacing
from gpaw_domom.optimize.hessian import ZERO
from gpaw_domom.plots import draw
from gpaw_domom.states.solution import Solution
from gpaw_domom.states.summary import State


class Questions(ABC):
    """The calculator's methods that analyse a converged state."""

    comm: Comm
    log: Logger

    @property
    @abstractmethod
    def solution(self) -> Solution:
        """At the present positions of the atoms; for the package alone."""

    @property
    @abstractmethod
    def state(self) -> State:
        """The converged state, at the present positions of the atoms."""

    def saddle_order(self, zero: float = ZERO * Ha) -> SaddleOrder:
        """The number of Hessian eigenvalues below -zero, in eV.

        For a singlet it is that of the mixed determinant.
        """
        order = saddle_order(self.solution, zero)
        self.log(f'Saddle order: {order}, and {order.zero_modes} near-zero '
                 f'modes\nLowest curvatures: {order.eigenvalues.round(3)} eV',
                 flush=True)
        return order

    def transition(self) -> Transition:
        """Transition dipole and oscillator strength from the ground state."""
        return transition(self.solution)

    def response(self) -> Response:
        """The state of the ground state's linear response that matches this one."""
        return response(self.solution)

    def charge_transfer(self) -> ChargeTransfer:
        """The dipole change, and the charge that moves and how far."""
        return charge_transfer(self.solution)

    def one_shot_sic(self, scale: float = 1.0) -> OneShot:
        """The Perdew-Zunger correction on the canonical Kohn-Sham orbitals."""
        return one_shot(self.solution, scale)

    def frontier_orbitals(self, count: int = 5) -> list[FrontierOrbital]:
        """So many ground-state orbitals on each side of the gap."""
        return frontier_orbitals(self.solution, count)

    def write_cubes(self, prefix: str | Path) -> list[Path]:
        """Write PREFIX-hole.cube, -electron.cube and -difference.cube."""
        paths = [Path(f'{prefix}-{name}.cube')
                 for name in ('hole', 'electron', 'difference')]
        check_writable(paths[0])
        solution = self.solution
        hole_R, electron_R = hole_and_electron(solution)
        charge, multiplicity = solution.charge_and_multiplicity
        for path, n_R in zip(paths, (hole_R, electron_R, electron_R - hole_R),
                             strict=True):
            if self.comm.rank == 0:
                with replacing(path) as draft, draft.open('w') as file:
                    write_cube(file, solution.system.atoms, n_R * Bohr**3, comment=(
                        f'{SIGNATURE}: electrons per cubic bohr, '
                        f'charge={charge:g} multiplicity={multiplicity}'))
        return paths

    def plot_convergence(self, filename: str | Path) -> None:
        """Draw the energy and the residual of each evaluation."""
        draw(self.comm.rank, 'figures.plot_convergence', filename,
             {self.solution.request.label(): self.state.history})
