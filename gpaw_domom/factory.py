"""GPAW(...): a DO-MOM calculator, or stock GPAW, or either from a file."""
from pathlib import Path
from typing import Any

import gpaw
import numpy as np
from gpaw.mpi import normalize_communicator
from gpaw.new.ase_interface import ASECalculator
from gpaw.new.logger import Logger

from gpaw_domom import restart, solver
from gpaw_domom.adapter import gpw
from gpaw_domom.adapter.checks import check_installation
from gpaw_domom.adapter.gaussian import revived
from gpaw_domom.adapter.parameters import Setup
from gpaw_domom.adapter.stock import StockPotential
from gpaw_domom.adapter.system import System
from gpaw_domom.calculator import Calculator, excited
from gpaw_domom.errors import InputError, UnsupportedError
from gpaw_domom.ground import GroundSearch
from gpaw_domom.referee import Rules
from gpaw_domom.request import DOMOM
from gpaw_domom.solution import GroundState

_ON_RESTART = ('parallel', 'convergence', 'maxiter')


def GPAW(filename: str | Path | None = None, *, txt: Any = '?',
         communicator: Any = None, **arguments: Any) -> Any:
    """Like gpaw.GPAW, and takes eigensolver=DOMOM(...) too."""
    check_installation(normalize_communicator(communicator))
    request = _as_request(arguments.get('eigensolver'))
    if filename is not None and request is not None:
        raise InputError('A file brings its own eigensolver. For another '
                         f'state use GPAW({str(filename)!r}).excite(...).')
    if request is None and (filename is None or hasattr(filename, 'read')
                            or not restart.is_ours(Path(filename))):
        return _stock(filename, txt=txt, communicator=communicator, **arguments)
    arguments.pop('object_hooks', None)
    if arguments.pop('legacy_gpaw', None):
        raise UnsupportedError('DOMOM does not run on the legacy calculator. '
                               'Leave legacy_gpaw out.')
    if request is not None:
        setup = Setup.checked({**arguments, 'eigensolver': None})
        return Calculator(setup, request,
                          Logger('-' if txt == '?' else txt, communicator))
    changes = {k: v for k, v in arguments.items() if v is not None}
    for name in changes.keys() - set(_ON_RESTART):
        raise InputError(f'{name} cannot be changed when a file is read. Only '
                         + ', '.join(_ON_RESTART) + ' and txt can.')
    return Calculator._read(Path(str(filename)), changes,
                            Logger(None if txt == '?' else txt, communicator))


def _as_request(eigensolver: Any) -> DOMOM | None:
    if isinstance(eigensolver, dict) and eigensolver.get('name') == 'domom':
        return DOMOM(**{k: v for k, v in eigensolver.items() if k != 'name'})
    if eigensolver is DOMOM:
        raise InputError('eigensolver=DOMOM is the class. Write DOMOM().')
    return eigensolver if isinstance(eigensolver, DOMOM) else None


def _stock(filename: Any, **arguments: Any) -> Any:
    if filename is None:
        arguments['basis'] = revived(arguments.get('basis'))
    else:
        arguments['object_hooks'] = {'basis': revived,
                                     **(arguments.get('object_hooks') or {})}
    try:
        calc = gpaw.GPAW(filename, **arguments)
    except AttributeError as error:
        if filename is None:
            raise
        raise gpw.damaged(filename, f'it lacks {error}') from error
    if type(calc) is ASECalculator:
        calc.__class__ = StockCalculator
    return calc


class StockCalculator(ASECalculator):
    """Stock GPAW, whose ground state can be the start of excite."""

    _start: tuple[Any, System, GroundState] | None = None

    def excite(self, excitation: str | None = None, spin: str = 'mixed',
               **arguments: Any) -> Calculator:
        """A DO-MOM calculator for a state; see Calculator.excite."""
        setup = Setup.from_stock(self.params)
        request = DOMOM(excitation, spin, **{
            name: value for name, value in arguments.items()
            if name not in ('txt', 'convergence', 'maxiter')})
        if self._dft is None:
            raise InputError('There is no ground state yet. Call '
                             'atoms.get_potential_energy() first.')
        if self._start is None or self._start[0] is not self.dft.potential:
            atoms = self.atoms.copy()
            magmom_a = np.array(self.get_magnetic_moments())
            magmom_a[abs(magmom_a) < 0.01] = 0.0
            if magmom_a.any():  # the spheres hold only part of the moment
                magmom_a += abs(magmom_a) / abs(magmom_a).sum() * (
                    self.get_magnetic_moment() - magmom_a.sum())
            atoms.set_initial_magnetic_moments(magmom_a)
            system = System.create(atoms, setup, self.log)
            solver.check(system, request, None)
            rules = Rules.from_arguments(setup.arguments, self.log, {})
            known = GroundSearch(system, DOMOM().method, 0.0, rules).from_stock(
                StockPotential.of(self.dft))
            self._start = (self.dft.potential, system,
                           GroundState(system, 0.0, rules, known))
        _, system, ground = self._start
        return excited(system, ground, setup, self.log, excitation, spin,
                       arguments)

    def new(self, **arguments: Any) -> Any:
        return GPAW(**{'communicator': self.comm, **self.params.todict(),
                       **arguments})

    def __del__(self) -> None:
        if self._start is None:  # else the log is shared
            super().__del__()
