"""Stock GPAW, whose ground state can be the start of excite."""
from dataclasses import replace

import numpy as np

from gpaw_domom.adapter.frontend import StockFrontend
from gpaw_domom.adapter.parameters import Settings
from gpaw_domom.adapter.stock import StockPotential
from gpaw_domom.calculator.calculator import OWN_SPIN, Calculator, Factory
from gpaw_domom.calculator.tracker import Origin, Tracker
from gpaw_domom.errors import InputError
from gpaw_domom.functionals.system import System
from gpaw_domom.states import solve
from gpaw_domom.states.convergence import Rules
from gpaw_domom.states.ground import GroundOptions, GroundSearch
from gpaw_domom.states.methods import Method
from gpaw_domom.states.request import Request
from gpaw_domom.states.solution import GroundState

_NO_MOMENT = 0.01  # less on an atom is what the SCF loop left unconverged


class StockCalculator(StockFrontend):
    """Stock GPAW's calculator, with ``excite`` and ``lowest_states``."""

    factory: Factory
    _start: tuple[object, Origin] | None = None  # with the potential that it is from

    def excite(self, excitation: str | None = None, spin: str = 'mixed',
               **arguments: object) -> Calculator:
        """A DO-MOM calculator for a state; see Calculator.excite."""
        settings = Settings.from_stock(self.params)
        request = Request.checked(excitation, spin, **{
            name: value for name, value in arguments.items()
            if name not in ('txt', 'convergence', 'maxiter')})
        if not self.has_results:
            raise InputError('There is no ground state yet. Call '
                             'atoms.get_potential_energy() first.')
        if self._start is None or self._start[0] is not self.dft.potential:
            self._start = self.dft.potential, self._origin(settings, request)
        origin = self._start[1]
        return Calculator(Tracker.excited(origin, origin[0].settings, self.log,
                                          excitation, spin, arguments), self.factory)

    def lowest_states(self, count: int = 5, spin: str = OWN_SPIN,
                      below: float | None = None) -> list[Calculator]:
        """See Calculator.lowest_states."""
        return self.excite().lowest_states(count, spin, below)

    def _moments(self) -> tuple[float, ...]:
        """The atoms', made to add up to that of the occupations."""
        magmom_a = np.array(self.get_magnetic_moments())
        magmom_a[abs(magmom_a) < _NO_MOMENT] = 0.0
        count_s = self.occupations().sum(2) @ self.get_k_point_weights()
        # The spheres hold only a part of it.
        share_a = abs(magmom_a) if magmom_a.any() else np.ones(len(magmom_a))
        missing = round(count_s[0] - count_s[-1], 6) - magmom_a.sum()
        return tuple((magmom_a + share_a / share_a.sum() * missing).tolist())

    def _origin(self, settings: Settings, request: Request) -> Origin:
        settings = replace(settings, found_moments=self._moments())
        system = System.create(self.atoms, settings, self.log)
        solve.check(system, request, None)
        rules = Rules.from_arguments(settings.arguments, self.log, {})
        known = GroundSearch(system, Method('auto'), GroundOptions(), rules).from_stock(
            StockPotential.of(self.dft))
        return system, GroundState(system, GroundOptions(), rules, known)

    def new(self, **arguments: object) -> object:
        return self.factory(**{'communicator': self.comm, **self.params.todict(),
                               **arguments})

    def __del__(self) -> None:
        if self._start is None:  # else the log is shared
            super().__del__()
