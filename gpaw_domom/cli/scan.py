"""gpaw-domom scan"""
from argparse import Namespace

import numpy as np

from gpaw_domom.calculator import Arguments, lacks_diffuse, multiplicity
from gpaw_domom.cli.job import Job
from gpaw_domom.cli.names import named_states
from gpaw_domom.cli.output import collected_warnings, print_notes, print_table, say
from gpaw_domom.cli.tables import basis_remarks
from gpaw_domom.errors import InputError
from gpaw_domom.workflows.coordinates import COORDINATES
from gpaw_domom.workflows.scan import last_states, scan

_MOST_POINTS = 100_000


def _coordinate(args: Namespace) -> Arguments:
    coordinate = {name: getattr(args, name)
                  for name in COORDINATES if getattr(args, name)}
    if bool(coordinate) != bool(args.range):
        raise InputError('--range goes with one of --bond, --angle and '
                         '--dihedral. Give both, or neither for a trajectory.')
    if args.range:
        start, stop, points = args.range
        if points % 1 or not 1 <= points <= _MOST_POINTS:
            raise InputError(f'--range ends with {points:g}, which must be the '
                             f'number of points, from 1 to {_MOST_POINTS:,}.')
        coordinate['values'] = np.linspace(start, stop, int(points))
    return coordinate


def run(args: Namespace) -> int:
    """Print the curves; the status is 1 if a point is marked."""
    coordinate = _coordinate(args)
    job = Job(args, all_frames=not coordinate)
    states = job.states(named_states(args))
    if not coordinate and len(job.frames) == 1:
        raise InputError(f'{args.structure} has one frame. Give a trajectory, '
                         'or a coordinate, as by --bond 0 1 --range 1 1.5 6.')
    rows = scan(job.atoms if coordinate else job.frames, states, output=args.output,
                vacuum=job.vacuum, **coordinate, **job.arguments)

    def number(value: float | None, digits: int = 4) -> str:
        return '' if value is None else f'{round(value, digits) + 0:.{digits}f}'

    ground, *excited = last_states(args.output)
    with collected_warnings():  # the scan has given those of each ground state
        remarks = basis_remarks([
            {'name': row['state'],
             'lacks_diffuse': calc is not None and lacks_diffuse(calc, ground)}
            for row, calc in zip(rows[1:], excited, strict=False)], job)
    print_notes(remarks)
    say(job.heading(ground and multiplicity(ground)))
    print_table(
        ['coordinate', 'state', 'energy/eV', 'excitation/eV', '<S^2>', 'status'],
        [[f'{row["coordinate"]:g}', row['state'], number(row['energy']),
          number(row['excitation_energy']), number(row['s2'], 2), row['status']]
         for row in rows], left=(1, 5))
    say(f'\nThe table, the plot and the trajectories are in {args.output}.')
    return int(any(row['status'] != 'ok' for row in rows))
