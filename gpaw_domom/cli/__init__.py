"""The gpaw-domom command.  GPAW is imported only once it is needed."""
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from importlib import import_module

from gpaw_domom import cores
from gpaw_domom.cli.advice import for_command_line
from gpaw_domom.cli.options import build_parser
from gpaw_domom.errors import InputError, WorkerError


def _show_warning(message: object, *args: object, **kwargs: object) -> None:
    from gpaw_domom.cli.output import say
    say(f'warning: {for_command_line(message)}', sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Exits with 2 for bad input, and with 1 if a state did not converge."""
    parser = build_parser()
    if '_ARGCOMPLETE' in os.environ:  # a shell asks for completions
        import_module('argcomplete').autocomplete(parser)
    args = parser.parse_args(argv)
    with cores.using(cores.for_command(args.threads)):
        return _run(args)


def _run(args: Namespace) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, 'reconfigure'):
            stream.reconfigure(errors='replace')
    try:
        from gpaw_domom import GPAW  # noqa: F401 (the fast way to load it all)
        from gpaw_domom.calculator import KohnShamConvergenceError
        command = import_module(f'gpaw_domom.cli.{args.command}')
    except RuntimeError as error:  # GPAW's, under mpiexec without gpaw python
        print(f'{error}\nRun: mpiexec -n N gpaw python -m gpaw_domom ...',
              file=sys.stderr)
        return 2
    from gpaw_domom.cli.output import say
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return int(command.run(args))
    except (InputError, OSError, KohnShamConvergenceError) as error:
        say(f'gpaw-domom: error: {for_command_line(error)}', sys.stderr)
        return 1 if isinstance(error, KohnShamConvergenceError | WorkerError) else 2
    except KeyboardInterrupt:
        say('gpaw-domom: interrupted', sys.stderr)
        return 130
