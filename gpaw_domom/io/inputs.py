"""The input files of Gaussian and ORCA."""
import re
from collections.abc import Callable
from pathlib import Path

from ase import Atoms
from ase.units import Bohr

from gpaw_domom.errors import InputError
from gpaw_domom.io.charges import Stated
from gpaw_domom.io.sanity import check_atom_count
from gpaw_domom.io.xyz import tidy_atom

_ORCA = re.compile(r'^[ \t]*\*[ \t]*([a-z]+)[ \t]+([-+]?\d+)[ \t]+(\d+)[ \t]*(.*)$',
                   re.I | re.M)


def is_orca(text: str) -> bool:
    return _ORCA.search(re.sub('#.*', '', text)) is not None


def read_orca(text: str, path: Path,
              read_file: Callable[[Path], Atoms]) -> tuple[Atoms, Stated]:
    text = re.sub('#.*', '', text)
    match = next(_ORCA.finditer(text))
    kind, stated = match[1].lower(), Stated(int(match[2]), int(match[3]))
    if kind in ('xyzfile', 'pdbfile'):
        other = path.parent / match[4].strip(' \t*"')
        if not other.is_file() or other.suffix.lower() not in ('.xyz', '.pdb'):
            raise InputError(f'{path} takes its atoms from {other}, and there is no '
                             'such xyz or pdb file. Put it there.')
        return read_file(other), stated
    if kind != 'xyz':
        raise InputError(f'{path} has "* {match[1]}" coordinates. Give Cartesian ones, '
                         'as "* xyz".')
    first = text.count('\n', 0, match.end()) + 1
    lines = text[match.end():].split('*')[0].split('\n')
    # Fragment numbers follow a symbol in brackets, and $ marks a fixed coordinate.
    rows = [tidy_atom(re.sub(r'\(\d+\)|\$', ' ', line),
                      f'{path}, line {first + i}').split()
            for i, line in enumerate(lines) if line.strip()]
    check_atom_count(len(rows))
    unit = Bohr if re.search(r'^\s*!.*\bbohrs\b|\bunits\s+bohrs\b', text,
                             re.I | re.M) else 1.0
    return Atoms([row[0] for row in rows],
                 [[unit * float(x) for x in row[1:4]] for row in rows] or None), stated


def gaussian_header(text: str) -> tuple[Stated, float]:
    """What the file states, and its unit of length in Å."""
    route, *sections = re.split(r'\n[ \t]*\n',
                                re.sub(r'(?m)^!.*\n|!.*', '', text).strip())
    match = next(filter(None, (re.match(r'\s*([-+]?\d+)[\s,]+(\d+)\b.*\n', section)
                               for section in sections[1:])), None)
    bohr = re.search(r'\bunits?\s*[=(]\s*\(?[^\s)]*\b(au|bohrs?)\b', route, re.I)
    return (Stated(int(match[1]), int(match[2])) if match else Stated(),
            Bohr if bohr else 1.0)


def plain_gaussian(text: str) -> str:
    """ASE takes no comma after the charge and no freeze code, and takes a row whose
    x is "0" for a Z-matrix."""
    text = re.sub(r'(?m)^(\s*[-+]?\d+)[ \t]*,[ \t]*(\d+)\s*?$', r'\1 \2', text)
    number = r'[ \t]+[-+]?[\d.]+(?:[eE][-+]?\d+)?'
    atom = r'(?m)^([ \t]*[A-Za-z]\S*)'
    text = re.sub(rf'{atom}[ \t]+(?:0|-1)((?:{number}){{3}})[ \t]*$', r'\1\2', text)
    return re.sub(rf'{atom}[ \t]+0((?:{number}){{2}})[ \t]*$', r'\1 0.0\2', text)
