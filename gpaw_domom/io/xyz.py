"""xyz files as people write them, made fit for ASE's reader."""
import re
from pathlib import Path

from ase.data import atomic_numbers, chemical_symbols

from gpaw_domom.errors import InputError
from gpaw_domom.io.sanity import check_atom_count

_ATOM = r'[ \t]*\w+([ \t]+[-+]?[\d.]\S*){3}'


def is_xyz(text: str) -> bool:
    return re.match(rf'\s*(\d+[ \t]*\n.*\n\s*)?{_ATOM}', text) is not None


def tidied(text: str, path: Path) -> tuple[str, list[str]]:
    """The text, and the title of each frame."""
    lines = text.rstrip().split('\n')
    if all(re.match(_ATOM, line) for line in text.strip().split('\n')):  # no header
        rows = [tidy_atom(line, f'{path}, line {i + 1}')
                for i, line in enumerate(lines) if line.strip()]
        check_atom_count(len(rows))
        return '\n'.join([str(len(rows)), '', *rows]), ['']
    tidy: list[str] = []
    titles = []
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
        extended = re.search(r'\b(Lattice\s*=\s*["\[{]|Properties="?\w+:)', title)
        if 'Properties=' not in title or re.search(
                'Properties="?species:S:1:pos:R:3', title):
            rows = [tidy_atom(row, f'{path}, line {at + 3 + i}')
                    for i, row in enumerate(rows)]
        tidy += [first, title if extended else '', *rows]
        titles.append(title)
        at += 2 + count
    return '\n'.join(tidy), titles


def tidy_atom(row: str, place: str) -> str:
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
