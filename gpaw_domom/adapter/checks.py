"""Checks that turn a long run or a wrong number into a quick error."""

import numpy as np
from ase import Atoms

from gpaw_domom import memory
from gpaw_domom.adapter.builder import Builder, is_gaussian
from gpaw_domom.adapter.grids import is_rectangular
from gpaw_domom.adapter.host import Comm
from gpaw_domom.adapter.parameters import Arguments
from gpaw_domom.adapter.potential import has_fast_kernel
from gpaw_domom.adapter.xcnames import HYBRIDS
from gpaw_domom.errors import Advice, Argument, InputError, UnsupportedError
from gpaw_domom.readers.sanity import check_structure, too_large

GPAW_SERIES = '26.11'
MAX_FUNCTIONS = 20_000
MAX_POINTS = 100_000_000
_WALL = 0.2  # Å between an atom and an open wall


def check_installation(comm: Comm) -> None:
    """Raise if GPAW is of another series, or lacks the MPI that is used."""
    import gpaw
    from gpaw import cgpaw
    if gpaw.__version__.split('.')[:2] != GPAW_SERIES.split('.'):
        raise UnsupportedError(
            f'gpaw-domom needs GPAW {GPAW_SERIES}, not {gpaw.__version__}. '
            f'Install it with: pip install "gpaw=={GPAW_SERIES}.*"')
    if comm.size > 1 and not cgpaw.have_mpi:
        raise UnsupportedError(
            f'This GPAW was compiled without MPI and gives wrong energies on '
            f'{comm.size} ranks. Run on one rank, or install an MPI compiler '
            "(Debian's libopenmpi-dev) and build GPAW again.")


def check_atoms(atoms: Atoms, arguments: Arguments) -> None:
    """Raise if the structure or its cell cannot be computed with these arguments."""
    if atoms.cell.rank < 3:
        raise InputError(
            f'The structure has no cell ({atoms.cell.rank} of 3 vectors). ',
            Advice.GIVE_CELL, '.')
    points = np.prod(np.array(arguments['gpts'], float) if 'gpts' in arguments
                     else atoms.cell.lengths() / arguments.get('h', 0.2))
    if not points <= MAX_POINTS:
        raise too_large(f'The grid has {points:,.0f} points, and the limit '
                         f'is {MAX_POINTS:,}', 10.0 * len(atoms), points)
    check_structure(atoms)
    scaled_ac = atoms.get_scaled_positions(wrap=False)
    margin_ac = (0.5 - abs(scaled_ac - 0.5)) * atoms.cell.lengths()
    outside = np.flatnonzero((margin_ac[:, ~atoms.pbc] < _WALL).any(1))
    if len(outside):
        raise InputError(f'Atom {outside[0]} is at or beyond a wall of the '
                         'cell. ', Advice.MORE_VACUUM, '.')


def check_builder(builder: Builder) -> None:
    """Raise if the system is too large, or its charge or spin impossible."""
    functions, points = builder.setups.nao, np.prod(builder.grid.size_c)
    if functions > MAX_FUNCTIONS:
        raise too_large(f'The basis has {functions:,} functions, and the '
                         f'limit is {MAX_FUNCTIONS:,}', functions, points)
    room = memory.limit()
    if 8 * (30 * functions**2 + 50 * int(points)) > room:
        raise too_large(f'{functions:,} basis functions on {points:,} points '
                         f'do not fit in {room / 1e9:.0f} GB', functions,
                         points)
    if builder.nelectrons <= 0:
        raise InputError(Argument('charge', builder.params.charge),
                         ' leaves no valence electron. ', Advice.LOWER_CHARGE, '.')
    pbc_c = builder.grid.pbc_c
    if builder.charge and pbc_c.any() and not pbc_c.all() and (
            builder.plain_poisson):
        raise UnsupportedError(
            'GPAW cannot treat ', Argument('charge', builder.params.charge),
            f' with pbc={pbc_c.tolist()}. Make all axes periodic, or none.')
    if builder.nspins == 2 and not builder.params.spinpol:
        raise InputError('spinpol=False conflicts with the magnetic moments '
                         'of the atoms. Leave spinpol out.')


def check_hybrid(builder: Builder, name: str) -> None:
    """Raise if exact exchange cannot treat this cell or these datasets."""
    pbc_c = builder.grid.pbc_c
    lacking = sorted({dataset.symbol
                      for dataset in builder.setups if not is_gaussian(dataset)
                      or getattr(dataset, 'X_p', None) is None})
    for wrong, what, remedy in [
            (not builder.ibz.bz.gamma_only, 'k-points (kpts)',
             'the Γ point of a larger cell'),
            (pbc_c.any() and not pbc_c.all(), f'pbc={pbc_c.tolist()}',
             'a cell with all axes periodic, or none'),
            (not pbc_c.any() and not is_rectangular(builder.grid.cell_cv),
             'a skew box around a molecule', 'a rectangular one'),
            (lacking, f'the dataset of {", ".join(lacking)}',
             "GPAW's own PBE datasets")]:
        if wrong:
            raise UnsupportedError(Argument('xc', name),
                                   f' does not support {what}. Use {remedy}.')


def check_sic(builder: Builder, functional: str) -> None:
    """Raise if the correction cannot treat this functional or cell."""
    pbc_c = builder.grid.pbc_c
    for wrong, what, remedy in [
            (functional in HYBRIDS, f'the hybrid {functional}', 'LDA or PBE'),
            (not has_fast_kernel(builder.xc), f'the functional {functional}',
             'LDA or PBE'),
            (not builder.ibz.bz.gamma_only, 'k-points', 'the Γ point alone'),
            (not is_rectangular(builder.grid.cell_cv), 'a skew cell',
             'a rectangular one'),
            (pbc_c.any() and not pbc_c.all(), f'pbc={pbc_c.tolist()}',
             'a cell with all axes periodic, or none')]:
        if wrong:
            raise UnsupportedError('The self-interaction correction (sic) '
                                   f'does not support {what}. Use {remedy}.')
