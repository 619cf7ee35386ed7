"""The gpaw-domom command: it parses, calls a public function, and prints the result."""
import json
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from importlib import import_module
from typing import cast

from gpaw_domom import cpus
from gpaw_domom.cli.options import build_parser
from gpaw_domom.errors import InputError, LeftOutWarning, Notice, for_command_line


def main(argv: Sequence[str] | None = None) -> int:
    """Exits with 2 for bad input, and with 1 if a state did not converge."""
    parser = build_parser()
    if '_ARGCOMPLETE' in os.environ:  # a shell asks for completions
        import_module('argcomplete').autocomplete(parser)
    args = parser.parse_args(argv)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, 'reconfigure'):
            stream.reconfigure(errors='replace')
    with cpus.using(cpus.for_command(args.threads)):  # before BLAS is loaded
        try:
            from gpaw_domom import GPAW  # noqa: F401 (the fast way to load it all)
        except RuntimeError as error:  # GPAW's, under mpiexec without gpaw python
            print(f'{error}\nRun: mpiexec -n N gpaw python -m gpaw_domom ...',
                  file=sys.stderr)
            return 2
        return _run(args)


def _run(args: Namespace) -> int:
    from gpaw_domom.cli.commands import result_of
    from gpaw_domom.running.progress import say
    notes: dict[str, object] = {}

    def show(message: object, *place: object, **more: object) -> None:
        if (text := for_command_line(message)) not in notes:
            notes[text] = message
            say(f'warning: {text}')

    try:
        with warnings.catch_warnings():
            warnings.simplefilter('always', UserWarning)
            warnings.simplefilter('ignore', DeprecationWarning)  # those of libraries
            warnings.showwarning = show
            result = result_of(args)
            say(json.dumps({**result.report.json, 'warnings': list(notes)}, indent=1,
                           default=lambda array: array.tolist())
                if vars(args).get('json') else f'\n{result}', sys.stdout)
            for option, method in (('cubes', 'write_cubes'), ('plot', 'plot'),
                                   ('pictures', 'pictures')):
                if filename := vars(args).get(option):
                    getattr(result, method)(filename)
    except (Notice, OSError) as error:
        say(f'gpaw-domom: error: {for_command_line(error)}')
        is_bad_input = isinstance(error, InputError) or not isinstance(error, Notice)
        return 2 if is_bad_input else 1
    except KeyboardInterrupt:
        say('gpaw-domom: interrupted')
        return 130
    has_marked_row = args.command in ('scan', 'screen') and any(
        row['status'] != 'ok' for row in cast(list, result))
    return int(any(isinstance(warning, LeftOutWarning) for warning in notes.values())
               or has_marked_row)
