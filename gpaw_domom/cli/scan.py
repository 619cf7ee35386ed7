"""gpaw-domom scan"""
from argparse import Namespace

import numpy as np

from gpaw_domom.calculator import DOMOM
from gpaw_domom.cli import common
from gpaw_domom.cli.output import print_table, say
from gpaw_domom.errors import InputError
from gpaw_domom.workflows.coordinates import KINDS
from gpaw_domom.workflows.scan import scan

_MOST_POINTS = 100_000


def run(args: Namespace) -> int:
    states = [DOMOM(excitation, spin, method=args.method, sic=args.sic)
              for excitation in common.excitations_of(args)
              for spin in dict.fromkeys(args.spin or ['mixed'])]
    coordinate = {kind: getattr(args, kind) for kind in KINDS
                  if getattr(args, kind)}
    if bool(coordinate) != bool(args.range):
        raise InputError('--range goes with one of --bond, --angle and '
                         '--dihedral. Give both, or neither for a trajectory.')
    if args.range:
        start, stop, points = args.range
        if points % 1 or not 1 <= points <= _MOST_POINTS:
            raise InputError(f'--range ends with {points:g}, which must be the '
                             f'number of points, from 1 to {_MOST_POINTS:,}.')
        frames = [common.structure_of(args)]
        coordinate['values'] = np.linspace(start, stop, int(points))
    else:
        frames = common.frames_of(args)
        if len(frames) == 1:
            raise InputError(f'{args.structure} has one frame. Give a trajectory, '
                             'or a coordinate, as by --bond 0 1 --range 1 1.5 6.')
    arguments = common.gpaw_arguments(args, frames[0])
    rows = scan(frames[0] if args.range else frames, states, output=args.output,
                vacuum=common.vacuum_for(args, frames[0], arguments['basis']),
                **coordinate, **arguments)

    def number(value: float | None) -> str:
        return '' if value is None else f'{value:.4f}'

    say('')
    print_table(
        ['coordinate', 'state', 'energy/eV', 'excitation/eV', 'status'],
        [[f'{row["coordinate"]:g}', row['state'], number(row['energy']),
          number(row['excitation_energy']), row['status']] for row in rows],
        left=(1, 4))
    say(f'\nThe table, the plot and the trajectories are in {args.output}.')
    return int(any(row['status'] != 'ok' for row in rows))
