"""The option --relax: the ground state's minimum, before a command's own work."""
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import count
from pathlib import Path

from ase import Atoms

from gpaw_domom.calculator import (
    DOMOM,
    Arguments,
    Preview,
    gathered,
    gaussian_basis,
    on_first_rank,
    world,
)
from gpaw_domom.cli.job import Job
from gpaw_domom.cli.output import FORMAT, collected_warnings, print_notes, say
from gpaw_domom.errors import InputError
from gpaw_domom.files import check_writable, replacing
from gpaw_domom.geometries.moves import internal_moves
from gpaw_domom.readers.charges import stamp
from gpaw_domom.version import VERSION
from gpaw_domom.workflows.boxes import FittedBox, boxed
from gpaw_domom.workflows.minima import Minima, last_of_each_warning, least_vacuum
from gpaw_domom.workflows.progress import Reporter
from gpaw_domom.workflows.relax import BOND_BASIS, BOND_LMAX, takes_bond_basis
from gpaw_domom.workflows.samples import SampleFolder, is_staged
from gpaw_domom.workflows.surface import Stopped

_FMAX = 0.02  # eV/Å, which leaves an excitation energy within about 0.005 eV
_RESIDUAL = 1e-6  # eV² per electron, which leaves the forces to a tenth of that
_MARGIN = 1.8  # Å of vacuum beyond a solvent's cavity, which holds a ground state
_EARLIER_VACUUM = 5.0  # Å, of the folders that are not staged


def _free_name(job: Job) -> Path:
    """In the working folder, after the structure's file or its formula."""
    source = re.sub(r'@[-\d:]+$', '', job.args.structure)
    stem = job.atoms.get_chemical_formula() if job.is_smiles else Path(source).stem
    paths = (Path(f'{stem}-relaxed{f"-{number}" * (number > 1)}.xyz')
             for number in count(1))
    return next(path for path in paths if not path.exists())


@contextmanager
def _folder(job: Job) -> Iterator[Path]:
    """Within the output.  Any other is removed, unless an error points to it."""
    if job.args.output is not None:
        yield Path(job.args.output, 'relax')
        return
    folder = Path(str(gathered(
        None if world.rank else tempfile.mkdtemp(dir='.', prefix='.relax-'), world)[0]))
    is_wanted = False
    try:
        yield folder
    except Stopped:
        is_wanted = True
        raise
    finally:
        if not is_wanted:
            on_first_rank(world, lambda: shutil.rmtree(folder))


def _save(atoms: Atoms, path: Path) -> None:
    with replacing(path) as draft:
        atoms.write(draft, format='extxyz', parallel=False)


def _settings(job: Job, staged: bool) -> tuple[Arguments, str]:
    """GPAW's arguments, and the name of their method."""
    arguments = {**job.arguments, 'smooth': True,
                 'solvent': job.solvent and replace(job.solvent, vertical=False),
                 'eigensolver': DOMOM(**job.ground_options)}
    basis = job.args.basis
    if not job.has_named_basis:
        arguments['basis'] = basis = 'dzp'
        if takes_bond_basis(job.atoms, staged):
            basis = BOND_BASIS
            arguments['basis'] = gaussian_basis(BOND_BASIS, BOND_LMAX)
    if staged:
        arguments['convergence'] = {'eigenstates': _RESIDUAL}
    return arguments, f'{arguments["xc"]}/{basis}'


def relax_first(job: Job) -> None:
    """If the option is given, move the job's atoms there and save them."""
    if not job.args.relax or len(job.atoms) == 1:
        return
    if job.args.output is None:
        check_writable(path := _free_name(job))
    else:
        path = Path(job.args.output, 'relaxed.xyz')
    if not internal_moves(job.atoms).size:
        raise InputError('The constraints leave the atoms no move. Remove some.')
    with collected_warnings() as caught, _folder(job) as place, last_of_each_warning():
        staged = is_staged(place, default=True)
        arguments, method = _settings(job, staged)
        start, box = job.atoms.copy(), None
        if not start.pbc.any():
            vacuum = job.args.vacuum or (job.has_named_basis and job.vacuum) or (
                least_vacuum(start, _MARGIN) if staged else _EARLIER_VACUUM)
            start = boxed(start, vacuum)
            box = FittedBox(start, vacuum) if staged else None
        folder = SampleFolder(place, arguments, staged)
        plain = start.copy()
        plain.constraints = []
        Preview(folder.store.calculator, plain)
        say(f'Relaxing the ground state with {method}.', sys.stderr)
        minimum = Minima(start, folder, Reporter(), _FMAX).ground(box)
    job.notes += print_notes(one.message for one in caught)
    job.structure_kind = f'{method} minimum'
    atoms = job.atoms.copy()
    if not atoms.pbc.any():
        atoms.cell = [0, 0, 0]
    job.atoms.positions = atoms.positions = minimum.atoms.positions
    atoms.info = {'format': FORMAT, 'version': VERSION}
    stamp(atoms, job.charge, minimum.surface.electrons()[1])
    on_first_rank(world, lambda: _save(atoms, path))
    say(f'The relaxed structure is in {path}.', sys.stderr)
