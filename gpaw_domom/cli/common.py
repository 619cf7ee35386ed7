"""From the options that all commands share to atoms and a calculator."""
import math
import sys
from argparse import Namespace
from typing import Any

from ase import Atoms

from gpaw_domom.calculator import (
    DOMOM,
    GPAW,
    Calculator,
    basis_from_name,
    basis_reach,
)
from gpaw_domom.cli.output import say, show_progress
from gpaw_domom.errors import InputError
from gpaw_domom.io.files import check_writable
from gpaw_domom.io.structures import read_frames

_LEAST_VACUUM = 5.0
_HELD = 0.7  # share of the farthest cutoff that the cell holds at first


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
        basis = basis_from_name(args.basis, symbol, args.lmax)
    return {'mode': 'lcao', 'basis': basis, 'h': args.h, 'charge': args.charge,
            'xc': {'pbe': 'PBE', 'lda': 'LDA'}.get(args.xc.lower(), args.xc),
            'maxiter': args.maxiter, 'txt': args.log}


def vacuum_for(args: Namespace, atoms: Atoms, basis: object) -> float | None:
    if atoms.pbc.any() or args.vacuum is not None:
        return args.vacuum
    reach = basis_reach(basis, atoms, args.h)
    return max(_LEAST_VACUUM, math.ceil(2 * _HELD * reach) / 2)


def calculator(atoms: Atoms, vacuum: float | None, request: DOMOM,
               arguments: dict[str, Any]) -> Calculator:
    if vacuum is not None:
        atoms.cell = [0, 0, 0]
        atoms.center(vacuum=vacuum)
    atoms.calc = GPAW(eigensolver=request, **arguments)
    atoms.calc.hooks['scf_step'] = show_progress
    return atoms.calc
