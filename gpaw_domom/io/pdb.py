"""What ASE's reader of PDB files lacks: disorder, formal charges and deuterium."""
import re
import warnings
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

from ase import Atoms

from gpaw_domom.errors import InputError
from gpaw_domom.io.charges import Frame, Stated
from gpaw_domom.io.sanity import warn_if_no_hydrogen
from gpaw_domom.io.sites import Site, number

_PLACEHOLDER = 1.01  # Å; the format asks for a unit cube where there is no cell
# Columns of an atom's record.
_ALTERNATE, _RESIDUE, _OCCUPANCY = 16, slice(21, 27), slice(54, 60)
_ELEMENT, _CHARGE = slice(76, 78), slice(78, 80)


def _is_atom(line: str) -> bool:
    return line.startswith(('ATOM', 'HETATM'))


def _occupancy(line: str, path: Path) -> float:
    return number(line[_OCCUPANCY].strip() or '1', f'{path}, {line[:11]!r}')


def _major_sites(lines: list[str], path: Path) -> list[str]:
    """Of each residue's alternate locations, the one of the highest occupancy."""
    shares: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for line in filter(_is_atom, lines):
        if line[_ALTERNATE] != ' ':
            shares[line[_RESIDUE]][line[_ALTERNATE]].append(_occupancy(line, path))
    major = {residue: max(own, key=lambda name: max(own[name]))
             for residue, own in shares.items()}
    kept = [line for line in lines if not _is_atom(line)
            or line[_ALTERNATE] in (' ', major.get(line[_RESIDUE]))]
    if len(kept) < len(lines):
        warnings.warn(
            f'{path} is disordered. Of its alternate sites, those of the highest '
            f'occupancy are taken ({", ".join(sorted(set(major.values())))}), and '
            f'{len(lines) - len(kept)} are left out.', stacklevel=2)
    elif any(0 < _occupancy(line, path) < 1 for line in filter(_is_atom, lines)):
        warnings.warn(f'{path} has sites with an occupancy under 1, and each is taken '
                      'as a whole atom. If it is disordered, keep one site of each '
                      'atom.', stacklevel=2)
    return kept


def _stated(records: list[str]) -> Stated:
    charges = []
    for given in filter(None, (line[_CHARGE].strip() for line in records)):
        if (match := re.fullmatch(r'([-+]?)([0-9]?)([-+]?)', given)) is None:
            continue  # old files number their lines in these columns
        if match[1] or match[3]:
            charges.append(int(match[2] or 1) * (-1 if '-' in given else 1))
    return Stated(sum(charges) if charges else None)


def read_pdb(text: str, path: Path,
             by_ase: Callable[[str], list[Atoms]]) -> list[Frame]:
    """A frame for each model.  The function reads a text as ASE does."""
    lines = _major_sites([line.ljust(80) for line in text.split('\n')], path)
    heavy = ('D', 'T')
    structures = by_ase('\n'.join(
        (line[:76] + ' H' if _is_atom(line) and line[_ELEMENT].strip() in heavy
         else line).rstrip() for line in lines))
    records = list(filter(_is_atom, lines))
    frames: list[Frame] = []
    if len(records) != sum(map(len, structures)):
        raise InputError(f'{path} has atoms after its last END. Remove them, or close '
                         'them by END.')
    for atoms in structures:
        own, records = records[:len(atoms)], records[len(atoms):]
        if not len(atoms) and frames:
            continue
        for atom, line in zip(atoms, own, strict=True):
            if line[_ELEMENT].strip() in heavy:
                atom.mass = Site.named(line[_ELEMENT].strip(), str(path)).mass
        if (atoms.cell.lengths() < _PLACEHOLDER).all():
            atoms.cell, atoms.pbc = [0, 0, 0], False
        warn_if_no_hydrogen(atoms, path)
        frames.append(Frame(atoms, _stated(own)))
    return frames
