"""Structure files as people save them."""
import codecs
import re
import tempfile
from pathlib import Path

import ase.io
from ase import Atoms
from ase.build import molecule
from ase.collections import g2
from ase.data import atomic_numbers, chemical_symbols

from gpaw_domom.errors import InputError, near_matches
from gpaw_domom.io.sanity import check_atom_count, check_structure

MAX_BYTES = 500_000_000
_MARKS = [(codecs.BOM_UTF32_LE, 'utf-32'), (codecs.BOM_UTF32_BE, 'utf-32'),
          (codecs.BOM_UTF16_LE, 'utf-16'), (codecs.BOM_UTF16_BE, 'utf-16'),
          (codecs.BOM_UTF8, 'utf-8-sig')]
# No-break and thin spaces, the typographic minus, and DOS's end of file.
_LOOKALIKES = {0xA0: ' ', 0x2009: ' ', 0x202F: ' ', 0x3000: ' ', 0x2212: '-',
               0x1A: None, 0xFEFF: None, 0x200B: None}


def read_frames(source: str) -> list[Atoms]:
    """All structures of a file, those that FILE@INDEX picks, or one of G2."""
    name, index = source, ':'
    if not Path(source).exists() and '@' in source:
        name, index = source.rsplit('@', 1)
    if Path(name).is_file():
        frames = _read_file(Path(name), index)
    elif source in g2.names:
        frames = [molecule(source)]
    else:
        raise InputError(f"{source!r} is neither a file nor a molecule of ASE's "
                         f'G2 set.{near_matches(source, list(g2.names))}')
    if not frames:
        raise InputError(f'{source} holds no structure.')
    for atoms in frames:
        check_structure(atoms)
    return frames


def _read_file(path: Path, index: str) -> list[Atoms]:
    size = path.stat().st_size
    if size > MAX_BYTES:
        raise InputError(
            f'{path} has {size / 1e6:,.0f} MB, and the limit is '
            f'{MAX_BYTES / 1e6:.0f} MB. Reading it would need about '
            f'{10 * size / 1e9:.0f} GB of memory. Save fewer frames.')
    text = _decode(path.read_bytes())
    if text is not None and not text.strip():
        raise InputError(f'{path} is empty.')
    with tempfile.TemporaryDirectory() as folder:
        clean = path
        if text is not None:
            clean = Path(folder, path.name)
            if path.suffix.lower() in ('.xyz', '.extxyz') or (
                    path.suffix.lower() in ('', '.txt') and _is_xyz(text)):
                clean = Path(folder, 'clean.xyz')
                text = _tidy_xyz(text, path)
            # One blank line may stay: it ends the atoms of some formats.
            ending = '\n\n' if text.endswith('\n\n') else '\n'
            clean.write_text(text.rstrip('\n') + ending, 'ascii', errors='replace')
        try:
            found = ase.io.read(clean, index, do_not_split_by_at_sign=True)
        except Exception as error:  # each of ASE's readers fails in its own way
            raise InputError(
                f'ASE cannot read {path} ({type(error).__name__}: {error}). '
                'Check the file, and that its ending names its format.'
            ) from error
    return found if isinstance(found, list) else [found]


def _decode(data: bytes) -> str | None:
    """The text with plain line ends; None for a binary file."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:64]
    if encoding is None and b'\0' in data[:4096]:
        if not any(head[1::2][:2]) and all(head[::2][:2]):
            encoding = 'utf-16-le'
        elif not any(head[::2][:2]) and all(head[1::2][:2]):
            encoding = 'utf-16-be'
        else:
            return None
    elif data.startswith((b'\x1f\x8b', b'BZh', b'\xfd7zXZ')):  # compressed
        return None
    try:
        text = data.decode(encoding or 'utf-8')
    except UnicodeDecodeError:
        # Only titles and comments are beyond ASCII, so any code page will do.
        text = data.decode(encoding or 'latin-1', errors='replace')
    return re.sub(r'\r+\n|\r', '\n', text).translate(_LOOKALIKES)


def _is_xyz(text: str) -> bool:
    return re.match(r'\s*\d+[ \t]*\n.*\n\s*\w+(\s+\S+){3}', text) is not None


def _tidy_xyz(text: str, path: Path) -> str:
    lines = text.rstrip().split('\n')
    tidy: list[str] = []
    at = 0
    while at < len(lines):
        first = lines[at].strip()
        if not first:
            at += 1
            continue
        if not first.isdecimal():
            raise InputError(
                f'{path}, line {at + 1}: expected the number of atoms, but '
                f'found {first[:60]!r}. ' + (
                    'The count above may be too low.' if tidy else
                    'An xyz file starts with that number, then a title line.'))
        count = int(first)
        check_atom_count(count)
        rows = lines[at + 2:at + 2 + count]
        if len(rows) < count:
            raise InputError(
                f'{path}, line {at + 1}: {count} atoms are announced, but '
                f'{len(rows)} lines follow the title. Correct the count, or add '
                'the title line if it is missing.')
        title = lines[at + 1] if count else ''
        extended = re.search(r'\b(Lattice\s*=\s*["\[{]|Properties=\w+:)', title)
        if 'Properties=' not in title or 'species:S:1:pos:R:3' in title:
            rows = [_tidy_atom(row, f'{path}, line {at + 3 + i}')
                    for i, row in enumerate(rows)]
        tidy += [first, title if extended else '', *rows]
        at += 2 + count
    return '\n'.join(tidy)


def _tidy_atom(row: str, place: str) -> str:
    words = row.split()
    if any(',' in word for word in words[:4]):
        raise InputError(f'{place}: a comma in {row.strip()[:60]!r} is ambiguous. '
                         'Write decimal points, with spaces between numbers.')
    if len(words) < 4:
        raise InputError(f'{place}: expected an element and three coordinates, '
                         f'but found {row.strip()[:60]!r}.')
    if words[0].isdecimal() and 0 < int(words[0]) < len(chemical_symbols):
        symbol = chemical_symbols[int(words[0])]
    else:
        symbol = words[0].rstrip('0123456789').capitalize()  # as in C1, C2
    if not atomic_numbers.get(symbol):
        raise InputError(f'{place}: {words[0]!r} is no element. Write its '
                         'symbol or its atomic number.')
    try:
        position = [repr(float(word.lower().replace('d', 'e')))
                    for word in words[1:4]]
    except ValueError:
        raise InputError(f'{place}: {" ".join(words[1:4])!r} are not three '
                         'numbers.') from None
    return ' '.join([symbol, *position, *words[4:]])
