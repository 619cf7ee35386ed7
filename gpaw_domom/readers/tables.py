"""Tables of text, as spreadsheets and instruments save them."""
import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from gpaw_domom.errors import InputError
from gpaw_domom.readers.text import decode

_DELIMITERS = ('\t', ';', '|', ',')  # the earlier are less likely within a cell
_SAMPLE = 200_000  # characters, from which the delimiter is told
_NUMBER = re.compile(r'[-+]?(\d[\d.,]*|[.,]\d+)([eEdD][-+]?\d+)?')
_GROUPED = re.compile(r'[-+]?[1-9]\d{0,2}([.,]\d{3})+')


class TextRow(NamedTuple):
    """One that is not empty."""

    line: int  # in the file, from 1
    cells: list[str]


def text_of(path: Path, most_bytes: int) -> str:
    """Of a file that must be there, and be text."""
    if not path.is_file():
        raise InputError(f'There is no file {path}. Check its name.')
    if (size := path.stat().st_size) > most_bytes:
        raise InputError(f'{path} has {size / 1e6:,.0f} MB, and the limit is '
                         f'{most_bytes / 1e6:,.0f} MB. Split it.')
    data = path.read_bytes()
    if (text := decode(data)) is None or data.startswith(b'PK\3\4'):
        raise InputError(f'{path} is not text. Save it as CSV.')
    return text


def _split(text: str, delimiter: str | None) -> Iterable[TextRow]:
    """None stands for blanks."""
    if delimiter is None:
        return (TextRow(number, line.split())
                for number, line in enumerate(text.split('\n'), 1))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    return (TextRow(reader.line_num, cells) for cells in reader)


def _delimiter(text: str) -> str | None:
    """The first that parts most lines.  Commas within numbers that blanks part are
    decimal ones."""
    lines = [line for line in text[:_SAMPLE].split('\n')
             if line.strip() and not line.lstrip().startswith('#')]
    if 2 * sum(len(words := line.split()) > 1 and all(
            _NUMBER.fullmatch(word) and word[-1].isdigit() for word in words)
            and '\t' not in line for line in lines) > len(lines):
        return None
    for delimiter in _DELIMITERS:
        rows = list(_split('\n'.join(lines), delimiter))
        if 2 * sum(len(row.cells) > 1 for row in rows) > len(rows):
            return delimiter
    return ','


def rows_of(text: str, path: Path) -> list[TextRow]:
    """Without empty rows, and with each cell stripped."""
    stated = re.match(r'"?sep=(.)"?.*', text)
    body = text[stated.end():] if stated else text
    try:
        delimiter = stated[1] if stated else _delimiter(body)
        rows = [TextRow(line, [cell.strip() for cell in cells])
                for line, cells in _split(body, delimiter)]
    except csv.Error as error:
        raise InputError(f'{path} is no table: {error}. Check its quotes.') from None
    return [row for row in rows if any(row.cells)]


def _bare(cell: str) -> str:
    """Without the blanks and apostrophes that group digits or mark text."""
    return re.sub(r"[\s'’]", '', unicodedata.normalize('NFKC', cell))


def is_number(cell: str) -> bool:
    """With either decimal mark."""
    return bool(_NUMBER.fullmatch(_bare(cell)))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """That of some numbers; None if each that has a mark can be read in both ways."""
    votes: Counter[str] = Counter()
    for cell in map(_bare, cells):
        marks = re.findall('[.,]', cell)
        if len(marks) > 1 and len(set(marks)) == 1:
            votes[',' if marks[0] == '.' else '.'] += 1
        elif len(set(marks)) > 1 or (marks and not _GROUPED.fullmatch(cell)):
            votes[marks[-1]] += 1
    return votes.most_common(1)[0][0] if votes else None


def numbers(cells: Sequence[str], mark: str | None, large: bool = False) -> list[float]:
    """A column of them, whose mark is the given one unless they tell their own.  If
    neither is known, it groups digits if they are known to be large, or if some have
    three digits and no mark."""
    bare = [_bare(cell).lower().replace('d', 'e') for cell in cells]
    if (mark := decimal_mark(bare) or mark) is None:
        used = next((one for one in ',.' if any(one in cell for cell in bare)), '.')
        is_grouping = large or any(cell.isdigit() and len(cell) == 3 for cell in bare)
        mark = {',': '.', '.': ','}[used] if is_grouping else used
    return [float(cell.replace(',' if mark == '.' else '.', '').replace(',', '.'))
            for cell in bare]
