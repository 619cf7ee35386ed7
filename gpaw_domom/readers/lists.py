"""Lists of molecules: a table, a .smi file, or the records of an sdf or xyz file.

A list is only cut into its entries here.  Each structure is read when its turn comes,
so a long list starts at once, and a bad entry stops no other.
"""
import hashlib
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from ase import Atoms
from ase.collections import g2

from gpaw_domom.errors import InputError
from gpaw_domom.readers import tables
from gpaw_domom.readers.drawings import PREFIX
from gpaw_domom.readers.structures import MAX_BYTES
from gpaw_domom.readers.tables import TextRow

MOST_ENTRIES = 200_000
_TITLE_ROWS = 30  # that may stand above a table's heading
#: The headings of each column that is read, in lower case and letters alone.
_HEADINGS = {
    'file': ('file', 'filename', 'path', 'structure', 'xyz'),
    'smiles': ('smiles', 'canonicalsmiles', 'isomericsmiles', 'smilesstring', 'smi'),
    'name': ('name', 'molecule', 'compound', 'title', 'label', 'id'),
    'charge': ('charge', 'totalcharge', 'netcharge'), 'solvent': ('solvent',)}
_HEAVY_ATOM = re.compile(r'\[[^]]*]|[BCNOPSFIbcnops]')


class Entry(NamedTuple):
    """One molecule of a list."""

    name: str
    source: str | Atoms  # as a workflow takes it, or else the text of a record
    size: int  # about its number of atoms
    ending: str = ''  # of a record's file
    content: str = ''  # the digest of a file that it names
    charge: float | None = None
    solvent: str | None = None
    columns: dict[str, str] = {}  # that are carried along
    problem: str | None = None  # why it cannot be computed


def _of_smiles(name: str, text: str) -> Entry:
    text = text[len(PREFIX):] if text.lower().startswith(PREFIX) else text
    return Entry(name or text, PREFIX + text, 2 * len(_HEAVY_ATOM.findall(text)))


def _of_text(name: str, text: str, folder: Path) -> Entry:
    """A file in this folder, a name of the G2 set, or a SMILES string."""
    if text.lower().startswith(PREFIX):
        return _of_smiles(name, text)
    stem, at, index = text.rpartition('@')
    path, suffix = (stem, at + index) if re.fullmatch(r'[-\d:]+', index) and at else (
        text, '')
    if re.search(r'\.[a-z][a-z\d]+$', path) or (
            len(path) < 200 and (folder / path).is_file()):
        file, content, lines = (folder / path).resolve(), '', 0
        if file.is_file() and file.stat().st_size <= MAX_BYTES:
            data = file.read_bytes()
            content = hashlib.sha256(data).hexdigest() + suffix
            lines = data.count(b'\n')
        return Entry(name or text, f'{file}{suffix}', lines, content=content)
    return Entry(name or text, text, 5) if text in g2.names else _of_smiles(name, text)


def _role(heading: str) -> str | None:
    letters = re.sub(r'\(.*\)|[^a-z]', '', heading.lower())
    return next((role for role, names in _HEADINGS.items() if letters in names), None)


def _of_row(row: TextRow, headings: Sequence[str], places: dict[str, int],
            path: Path) -> Entry:
    cells = row.cells + [''] * (len(headings) - len(row.cells))
    known = {role: cells[i] for role, i in places.items()}
    # An apostrophe tells a spreadsheet that a cell is text.
    name = re.sub(r"^'(?=[-=+@\d])", '', known.get('name', ''))
    charge, problem = known.get('charge', '').lstrip("'"), None
    if known.get('file'):
        entry = _of_text(name, known['file'], path.parent)
    else:
        entry = _of_smiles(name, known.get('smiles', ''))
    if any(cells[len(headings):]):
        problem = (f'has {len(cells)} cells, and the heading {len(headings)}. Put a '
                   'cell that has a comma into quotes.')
    elif not (known.get('file') or known.get('smiles')):
        problem = 'has no structure. Give a SMILES string or a file.'
    elif charge and not re.fullmatch(r'[-+]?\d+([.,]0*)?', charge):
        problem = f'has the charge {charge!r}. Give a whole number, as -1.'
    return entry._replace(
        name=entry.name or f'line {row.line}', solvent=known.get('solvent') or None,
        charge=float(charge.replace(',', '.')) if charge and not problem else None,
        columns={heading: cell for i, (heading, cell)
                 in enumerate(zip(headings, cells, strict=False))
                 if heading and i != places.get('name')},
        problem=problem and f'Line {row.line} of {path.name} {problem}')


def _table(rows: Sequence[TextRow], path: Path) -> Iterator[Entry]:
    top = next((i for i, row in enumerate(rows[:_TITLE_ROWS])
                if {'file', 'smiles'} & set(map(_role, row.cells))), None)
    if top is None:
        if any(any(row.cells[1:]) for row in rows[:_TITLE_ROWS]):
            raise InputError(
                f'{path} has no column of structures: it begins with '
                f'{", ".join(rows[0].cells)[:80]!r}. Head one with smiles, or with '
                'file.')
        yield from (_of_text('', row.cells[0], path.parent) for row in rows
                    if not row.cells[0].startswith('#'))
        return
    given = [cell.lstrip('# ') for cell in rows[top].cells]
    headings = [f'{cell} {given[:i].count(cell) + 1}' if cell and cell in given[:i]
                else cell for i, cell in enumerate(given)]
    roles = list(map(_role, headings))
    places = {role: roles.index(role) for role in _HEADINGS if role in roles}
    if 'name' in (lower := [heading.lower() for heading in headings]):
        places['name'] = lower.index('name')  # rather than an id
    for row in rows[top + 1:]:
        is_comment = row.cells[0].startswith('#') and not any(row.cells[1:])
        if not is_comment and row.cells != rows[top].cells:
            yield _of_row(row, headings, places, path)


def _smi(text: str, path: Path) -> Iterator[Entry]:
    """Each line has a SMILES string, and then a name.  A heading may name more."""
    rows = [TextRow(number, line.strip().split('\t') if '\t' in line.strip()
                else line.strip().split(None, 1))
            for number, line in enumerate(text.split('\n'), 1) if line.strip()]
    if rows and _role(rows[0].cells[0]) == 'smiles':
        return _table(rows, path)
    return (_of_smiles(''.join(row.cells[1:2]), row.cells[0]) for row in rows
            if not row.cells[0].startswith('#'))


def _sdf(text: str, path: Path) -> Iterator[Entry]:
    """A record's data fields are its columns."""
    records = re.split(r'(?m)^\$\$\$\$.*\n?', text)
    for number, record in enumerate(filter(str.strip, records), 1):
        block, _, data = record.partition('M  END')
        fields = {name: value.strip() for name, value in re.findall(
            r'(?m)^>[^<\n]*<([^>\n]*)>.*\n((?:.+\n?)*)', data)}
        known = {_role(name): value for name, value in reversed(fields.items())}
        yield Entry(block.partition('\n')[0].strip() or known.get('name')
                    or f'{path.stem} {number}', block + 'M  END\n',
                    block.count('\n') // 2, '.sdf', columns=fields,
                    solvent=known.get('solvent') or None)


def _xyz(text: str, path: Path) -> Iterator[Entry]:
    """A frame's title is its name, unless that holds keys and values."""
    frames = re.split(r'(?m)^(?=[ \t]*\d+[ \t]*\n.*\n[ \t]*\w+(?:[ \t]+\S+){3})', text)
    for number, frame in enumerate(filter(str.strip, frames), 1):
        title = ''.join(frame.split('\n', 2)[1:2]).strip()
        if '=' in title:
            named = re.search(r'(?i)\bname=(?:"([^"]*)"|(\S+))', title)
            title = named[1] or named[2] if named else ''
        yield Entry(title or f'{path.stem} {number}', frame, frame.count('\n') - 2,
                    '.xyz')


def _too_long(what: object) -> InputError:
    return InputError(f'{what} has more than {MOST_ENTRIES:,} molecules, which is the '
                      'limit. Split it.')


def _of_file(path: Path) -> Iterator[Entry]:
    text, ending = tables.text_of(path, MAX_BYTES), path.suffix.lower()
    is_sdf, is_xyz = ending in ('.sdf', '.sd', '.mol'), ending in ('.xyz', '.extxyz')
    count = (text.count('$$$$') if is_sdf else 0 if is_xyz
             else text.count('\n') - text.count('\n\n') - _TITLE_ROWS)
    if count > MOST_ENTRIES:
        raise _too_long(path)
    if is_sdf or is_xyz or ending in ('.smi', '.smiles', '.ism'):
        return (_sdf if is_sdf else _xyz if is_xyz else _smi)(text, path)
    return _table(tables.rows_of(text, path), path)


def _of_item(item: object) -> Entry:
    if isinstance(item, Atoms):
        return Entry(str(item.info.get('name') or item.get_chemical_formula()), item,
                     len(item))
    if not isinstance(item, str | Path):
        raise InputError(f'{item!r} is no structure. Give an Atoms object, a file, a '
                         'name or smiles:TEXT.')
    return _of_text('', str(item), Path())


def read_list(structures: object) -> list[Entry]:
    """From a file, or from a sequence of structures."""
    is_file = isinstance(structures, str | Path)
    if not is_file and (isinstance(structures, Atoms)
                        or not hasattr(structures, '__iter__')):
        raise InputError(f'{structures!r} is no list of molecules. Give a file, or a '
                         'list of structures.')
    found = (_of_file(Path(structures)) if isinstance(structures, str | Path)
             else map(_of_item, structures))  # type: ignore[call-overload]
    entries = list(islice(found, MOST_ENTRIES + 1))
    name = structures if is_file else 'The list'
    if len(entries) > MOST_ENTRIES:
        raise _too_long(name)
    if not entries:
        raise InputError(f'{name} holds no molecule. Add some.')
    return entries
