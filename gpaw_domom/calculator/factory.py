"""GPAW(...): a DO-MOM calculator, or stock GPAW, or either from a file."""
from pathlib import Path
from typing import IO, Any

from gpaw_domom.adapter.checks import check_installation
from gpaw_domom.adapter.host import Comm, Logger, normalize_communicator
from gpaw_domom.adapter.parameters import Settings
from gpaw_domom.calculator import restart
from gpaw_domom.calculator.calculator import Calculator
from gpaw_domom.calculator.stock import StockCalculator
from gpaw_domom.calculator.tracker import Tracker
from gpaw_domom.errors import InputError, UnsupportedError
from gpaw_domom.states.request import DOMOM, Request

_ON_RESTART = ('parallel', 'convergence', 'maxiter')


def GPAW(filename: str | Path | None = None, *, txt: str | Path | IO[str] | None = '?',
         communicator: Comm | None = None, **arguments: object) -> Any:
    """Like gpaw.GPAW, and takes eigensolver=DOMOM(...) too.

    With DOMOM, or a file of ours, it returns our calculator, and else stock GPAW's.
    """
    check_installation(normalize_communicator(communicator))
    request = _as_request(arguments.get('eigensolver'))
    if filename is not None and request is not None:
        raise InputError('A file brings its own eigensolver. For another '
                         f'state use GPAW({str(filename)!r}).excite(...).')
    if request is None and (filename is None or hasattr(filename, 'read')
                            or not restart.is_ours(Path(filename))):
        for name in ('smooth', 'solvent'):
            if value := arguments.pop(name, None):
                raise UnsupportedError(f"GPAW's SCF loop has no {name}={value!r}. Add "
                                       'eigensolver=DOMOM().')
        calc = StockCalculator.create(filename, txt=txt, communicator=communicator,
                                      **arguments)
        if isinstance(calc, StockCalculator):
            calc.factory = GPAW
        return calc
    if arguments.pop('object_hooks', None):
        raise UnsupportedError('DOMOM does not support object_hooks. Leave it out.')
    if arguments.pop('legacy_gpaw', None):
        raise UnsupportedError('DOMOM does not run on the legacy calculator. '
                               'Leave legacy_gpaw out.')
    if request is not None:
        settings = Settings.checked({**arguments, 'eigensolver': None})
        return Calculator(Tracker.new(settings, Request.of(request), Logger(
            '-' if txt == '?' else txt, communicator)), GPAW)
    changes = {k: v for k, v in arguments.items() if v is not None}
    for name in changes.keys() - set(_ON_RESTART):
        raise InputError(f'{name} cannot be changed when a file is read. Only '
                         + ', '.join(_ON_RESTART) + ' and txt can.')
    logger = Logger(None if txt == '?' else txt, communicator)
    logger(f'Reading from {filename}')
    solution, rules, results = restart.read(Path(str(filename)), changes, logger)
    return Calculator(Tracker(solution.system.settings, solution.request, rules,
                              solution=solution), GPAW, results)


def _as_request(eigensolver: object) -> DOMOM | None:
    if isinstance(eigensolver, dict) and eigensolver.get('name') == 'domom':
        return DOMOM(**{k: v for k, v in eigensolver.items() if k != 'name'})
    if eigensolver is DOMOM:
        raise InputError('eigensolver=DOMOM is the class. Write DOMOM().')
    return eigensolver if isinstance(eigensolver, DOMOM) else None
