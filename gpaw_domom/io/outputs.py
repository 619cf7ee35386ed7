"""The output files of other programs, to their last job."""
import io
import logging
import re
from collections.abc import Callable
from pathlib import Path

from ase import Atoms
from ase.data import atomic_masses_common

from gpaw_domom.errors import InputError
from gpaw_domom.io import charges
from gpaw_domom.io.charges import Frame, Stated
from gpaw_domom.io.sites import isotope_mass

_JOB = re.compile(r'(?m)^(?= Link1:  Proceeding| Entering Gaussian System)')
# As Gaussian, ORCA and Q-Chem echo one from their input.
_GHOST = re.compile(r'(?im)^(?: [a-z]{1,2}-Bq\b|\|\s*\d+>\s*[a-z]{1,2}\s*:'
                    r'|\s*@[a-z]{1,2}\s+[-\d])')


def is_gaussian_output(text: str) -> bool:
    """By its first line."""
    return 'Entering Gaussian System' in text[:100_000]


def _refuse_ghosts(text: str, path: Path) -> None:
    if _GHOST.search(text):
        raise InputError(f'{path} has a ghost atom, which has basis functions and no '
                         'nucleus. Save the structure without it.')


def read_gaussian_output(text: str, path: Path,
                         by_ase: Callable[[str], list[Atoms]]) -> list[Frame]:
    """ASE stops at the end of the first job, so it gets one at a time."""
    _refuse_ghosts(text, path)
    frames: list[Frame] = []
    stated = Stated()
    for job in _JOB.split(text):
        if (own := charges.from_keywords(job)).charge is not None:
            stated = own
        weights = re.findall(r'(?m)^ IAtWgt=(.*)', job.split('Leave Link  101')[0])
        for atoms in by_ase(job) if ' orientation:' in job else ():
            atoms = atoms[atoms.numbers > 0]  # without the dummies
            _set_isotopes(atoms, ' '.join(weights).split(), path)
            frames.append(Frame(atoms, stated))
    return frames


def _set_isotopes(atoms: Atoms, mass_numbers: list[str], path: Path) -> None:
    """Gaussian lists them for all atoms; the commonest is no choice of the user's."""
    chosen = [int(word) for word in mass_numbers if word != '0']
    for atom, value in zip(atoms, chosen, strict=False):
        if len(chosen) == len(atoms) and value != round(
                atomic_masses_common[atom.number]):
            atom.mass = isotope_mass(atom.symbol, value, str(path))


def by_cclib(text: str, path: Path) -> list[Frame]:
    """Of ORCA, Q-Chem, NWChem, Psi4, GAMESS, Molpro and more; none for other text."""
    import cclib
    _refuse_ghosts(text, path)
    try:
        job = cclib.io.ccopen(io.StringIO(text), loglevel=logging.CRITICAL)
        data = job.parse()
        stated = Stated(getattr(data, 'charge', None), getattr(data, 'mult', None))
        real_a = data.atomnos > 0
        return [Frame(Atoms(data.atomnos[real_a], position_av[real_a]), stated)
                for position_av in data.atomcoords]
    except Exception:  # each of its parsers fails in its own way, and ASE goes next
        return []
