"""What the commands share: input, progress and tables."""
import math
import sys
from argparse import Namespace
from collections.abc import Sequence
from typing import Any, TextIO

from ase import Atoms
from gpaw.mpi import world

from gpaw_domom.adapter import gaussian
from gpaw_domom.errors import InputError
from gpaw_domom.factory import GPAW
from gpaw_domom.files import check_writable
from gpaw_domom.request import DOMOM
from gpaw_domom.structures import read_frames

FORMAT = 1  # of the JSON output
_LEAST_VACUUM = 5.0
_HELD = 0.7  # share of the farthest cutoff that the cell holds at first


def say(text: str, stream: TextIO | None = None) -> None:
    if world.rank == 0:
        print(text, file=stream or sys.stdout, flush=True)


def show_progress(step: Any) -> None:
    say(f'{step.label}: evaluation {step.niter}, {step.energy:.6f} eV, '
        f'residual {step.residual:.0e}', sys.stderr)


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]],
                left: Sequence[int] = (0,)) -> None:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for row in [header, ['-' * width for width in widths], *rows]:
        say('  '.join(cell.ljust(width) if i in left else cell.rjust(width)
                      for i, (cell, width)
                      in enumerate(zip(row, widths, strict=True))).rstrip())


def frames_of(args: Namespace) -> list[Atoms]:
    frames = read_frames(args.structure)
    for atoms in frames:
        if args.magmom is not None or args.charge:
            atoms.set_initial_magnetic_moments(
                [(args.magmom or 0.0) / len(atoms)] * len(atoms))
    if frames[0].pbc.any() and args.vacuum is not None:
        raise InputError(f'{args.structure} is periodic, so it keeps its cell. '
                         'Leave --vacuum out.')
    return frames


def structure_of(args: Namespace) -> Atoms:
    frames = frames_of(args)
    if len(frames) > 1:
        say(f'{args.structure} has {len(frames)} frames: taking the last. '
            'Choose another by FILE@INDEX.', sys.stderr)
    return frames[-1]


def excitations_of(args: Namespace) -> list[str]:
    """A single --from or --to goes with each of the other."""
    sources, targets = args.source or ['homo'], args.target or ['lumo']
    if len(sources) != len(targets) and min(len(sources), len(targets)) > 1:
        raise InputError(f'{len(sources)} --from do not pair up with '
                         f'{len(targets)} --to. Give as many of each.')
    return [f'{sources[i % len(sources)]}->{targets[i % len(targets)]}'
            for i in range(max(len(sources), len(targets)))]


def gpaw_arguments(args: Namespace, atoms: Atoms) -> dict[str, Any]:
    if args.log:
        check_writable(args.log)
    for symbol in set(atoms.symbols):
        basis = gaussian.from_name(args.basis, symbol, args.lmax)
    return {'mode': 'lcao', 'basis': basis, 'h': args.h, 'charge': args.charge,
            'xc': {'pbe': 'PBE', 'lda': 'LDA'}.get(args.xc.lower(), args.xc),
            'maxiter': args.maxiter, 'txt': args.log}


def vacuum_for(args: Namespace, atoms: Atoms, basis: Any) -> float | None:
    if atoms.pbc.any() or args.vacuum is not None:
        return args.vacuum
    reach = gaussian.reach(basis, atoms, args.h)
    return max(_LEAST_VACUUM, math.ceil(2 * _HELD * reach) / 2)


def calculator(atoms: Atoms, vacuum: float | None, request: DOMOM,
               arguments: dict[str, Any]) -> Any:
    if vacuum is not None:
        atoms.cell = [0, 0, 0]
        atoms.center(vacuum=vacuum)
    atoms.calc = GPAW(eigensolver=request, **arguments)
    atoms.calc.hooks['scf_step'] = show_progress
    return atoms.calc
