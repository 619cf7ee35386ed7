"""The option relax: the ground state's minimum, before a workflow's own work."""
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from ase import Atoms

from gpaw_domom.adapter.gaussian import gaussian_basis
from gpaw_domom.adapter.host import from_first_rank, on_first_rank, world
from gpaw_domom.adapter.parameters import Arguments
from gpaw_domom.adapter.xcnames import functional_name
from gpaw_domom.calculator.steps import Preview
from gpaw_domom.files import replacing
from gpaw_domom.geometries.boxes import FittedBox, boxed
from gpaw_domom.procedures.following import Stopped
from gpaw_domom.procedures.job import Job
from gpaw_domom.procedures.minima import (
    BOND_BASIS,
    BOND_LMAX,
    Minima,
    last_of_each_warning,
    least_vacuum,
    takes_bond_basis,
)
from gpaw_domom.procedures.samples import SampleFolder, is_staged
from gpaw_domom.readers.charges import stamp
from gpaw_domom.reports import JSON_FORMAT
from gpaw_domom.version import VERSION

_FMAX = 0.02  # eV/Å, which leaves an excitation energy within about 0.005 eV
_RESIDUAL = 1e-6  # eV² per electron, which leaves the forces to a tenth of that
_MARGIN = 1.8  # Å of vacuum beyond a solvent's cavity, which holds a ground state
_EARLIER_VACUUM = 5.0  # Å, of the folders that are not staged


@contextmanager
def subfolder(job: Job, name: str) -> Iterator[Path]:
    """Within the output.  Another is removed, unless an error points to it."""
    if job.output is not None:
        yield job.output / name
        return
    folder = Path(from_first_rank(world, partial(tempfile.mkdtemp, dir='.',
                                                 prefix=f'.{name}-')))
    try:
        yield folder
    finally:
        if not isinstance(sys.exception(), Stopped):
            on_first_rank(world, lambda: shutil.rmtree(folder))


def save_structure(atoms: Atoms, path: Path, charge: float,
                   multiplicity: float | None) -> None:
    """As an xyz file, which has no box around a molecule."""
    atoms = atoms.copy()
    atoms.info = {'format': JSON_FORMAT, 'version': VERSION}
    if not atoms.pbc.any():
        atoms.cell = [0, 0, 0]
    stamp(atoms, charge, multiplicity)
    with replacing(path) as draft:
        atoms.write(draft, format='extxyz', parallel=False)


def _settings(job: Job, staged: bool) -> tuple[Arguments, str]:
    """GPAW's arguments, and the name of their method."""
    arguments, basis = {**job.arguments, 'smooth': True,
                        'solvent': job.solvent and replace(job.solvent, vertical=False)
                        }, job.basis
    if not job.has_named_basis:
        arguments['basis'] = basis = 'dzp'
        if takes_bond_basis(job.atoms, staged):
            arguments['basis'] = gaussian_basis(basis := BOND_BASIS, BOND_LMAX)
    if staged:
        arguments.setdefault('convergence', {'eigenstates': _RESIDUAL})
    return arguments, f'{functional_name(arguments["xc"])}/{basis}'


def relax_first(job: Job) -> None:
    """Move the job's atoms there, and save them."""
    if len(job.atoms) == 1:
        return
    path = job.file('relaxed', '.xyz')
    with subfolder(job, 'relax') as place, last_of_each_warning():
        staged = is_staged(place, default=True)
        arguments, method = _settings(job, staged)
        start, box = job.atoms.copy(), None
        if not start.pbc.any():
            vacuum = job.given_vacuum or (job.has_named_basis and job.vacuum) or (
                least_vacuum(start, _MARGIN) if staged else _EARLIER_VACUUM)
            start = boxed(start, vacuum)
            box = FittedBox(start, vacuum) if staged else None
        folder = SampleFolder(place, arguments, staged)
        Preview(folder.store.calculator, start)
        job.reporter.say(f'Relaxing the ground state with {method}.')
        minimum = Minima(start, folder, job.reporter, _FMAX).ground(box)
    job.structure_kind = f'{method} minimum'
    job.atoms.positions = minimum.atoms.positions
    if not job.atoms.pbc.any():
        job.atoms.cell = [0, 0, 0]
    multiplicity = minimum.surface.electrons()[1]
    on_first_rank(world,
                  lambda: save_structure(job.atoms, path, job.charge, multiplicity))
    job.reporter.say(f'The relaxed structure is in {path}.')
