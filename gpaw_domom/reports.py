"""Results as a user reads them: in a terminal, a notebook, JSON or a spreadsheet."""
import csv
import html
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar, cast

from gpaw_domom.files import replacing
from gpaw_domom.version import VERSION

JSON_FORMAT = _CSV_FORMAT = 1
#: The title and the format of each column of a table of states.
_COLUMNS = {
    'name': ('state', 's'), 'spin': ('spin', 's'), 'excitation': ('orbitals', 's'),
    'excitation_energy': ('energy/eV', 'z.3f'), 'wavelength': ('nm', '.0f'),
    'oscillator_strength': ('f', 'z.4f'), 'dipole_change': ('dipole change/D', 'z.2f'),
    'transfer_distance': ('distance/Å', 'z.2f'), 's2': ('<S^2>', 'z.2f'),
    'overlap': ('overlap', '.3f'), 'evaluations': ('evaluations', 'd'),
    'character': ('character', '.2f'), 'weight': ('weight', '.2f'),
    'symmetry': ('symmetry', 's'), 'kind': ('kind', 's'), 'note': ('note', 's'),
    'pairs': ('leading pairs', 's'), 'lifetime': ('lifetime', '')}
_UNITS = {'s': 1.0, 'ms': 1e-3, 'µs': 1e-6, 'ns': 1e-9, 'ps': 1e-12}
Record = Mapping[str, object]
T = TypeVar('T')


class Table(NamedTuple):
    """The columns with the indices in left are set flush left, and the others right."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: Sequence[int] = (0,)

    def __str__(self) -> str:
        widths = [max(map(len, column))
                  for column in zip(self.header, *self.rows, strict=True)]
        return '\n'.join(
            '  '.join(cell.ljust(widths[i]) if i in self.left else cell.rjust(widths[i])
                      for i, cell in enumerate(row)).rstrip()
            for row in [self.header, ['-' * width for width in widths], *self.rows])

    def as_html(self) -> str:
        return '<table>{}</table>'.format(''.join('<tr>{}</tr>'.format(''.join(
            f'<{tag} style="text-align: {"left" if i in self.left else "right"}">'
            f'{html.escape(cell)}</{tag}>' for i, cell in enumerate(row)))
            for tag, rows in (('th', [self.header]), ('td', self.rows))
                                                  for row in rows))


class Report(NamedTuple):
    """What a command prints: its paragraphs and tables, or else its JSON object."""

    blocks: Sequence[str | Table | None] = ()  # the heading first; None is left out
    json: Record = {}


class Reported:
    """A result that prints as its command's tables, and shows them in a notebook."""

    report = Report()

    def __str__(self) -> str:
        return '\n\n'.join(map(str, filter(None, self.report.blocks)))

    def _repr_html_(self) -> str:
        return ''.join(block.as_html() if isinstance(block, Table)
                       else f'<p>{html.escape(block)}</p>'
                       for block in self.report.blocks if block)


class _ReportedDict(Reported, dict):
    """A dictionary in all but its printing."""


class ReportedList(Reported, list[T]):
    """A list in all but its printing."""


def reported(result: T, report: Report) -> T:
    """A copy of a dictionary or a list, which prints as this."""
    copy = (_ReportedDict(result) if isinstance(result, dict)
            else ReportedList(cast(list, result)))
    copy.report = report
    return cast(T, copy)


def with_unit(seconds: float | None) -> str:
    """A lifetime, as in '1.4 µs'."""
    if seconds is None:
        return '-'
    seconds = float(f'{seconds:.2g}')
    unit = next((unit for unit, size in _UNITS.items() if seconds >= size), 'ps')
    return '> 100 s' if seconds > 100 else f'{seconds / _UNITS[unit]:.3g} {unit}'


def leading(weights: Mapping[str, float], least: float) -> str:
    """The first, and all with more weight than this, as in 'S1 80%, T2 15%'."""
    return ', '.join(f'{name} {weight:.0%}' for place, (name, weight)
                     in enumerate(weights.items()) if weight > least or not place)


def table_of_states(records: Sequence[Record], names: Sequence[str]) -> Table | str:
    """A column that is empty in all rows is left out."""
    names = [name for name in names
             if any(record.get(name) not in (None, '') for record in records)]
    return Table(
        [_COLUMNS[name][0] for name in names],
        [['-' if record.get(name) is None else format(record[name], _COLUMNS[name][1])
          for name in names] for record in records],
        [i for i, name in enumerate(names) if _COLUMNS[name][1] == 's']
    ) if records else 'There is no state below that energy.'


def _cell(value: object) -> object:
    """A spreadsheet must not take text for a formula."""
    if isinstance(value, str):
        is_number = re.fullmatch(r'[-+]\d+([.,]\d+)?', value)
        return "'" * (value.lstrip()[:1] in ('=', '+', '-', '@')
                      and not is_number) + value
    return round(value, 6) + 0 if isinstance(value, float) else value


def write_csv(path: Path, records: Iterable[Record], columns: Sequence[str]) -> None:
    """Each row may also have the columns 'format' and 'version'."""
    with (replacing(path) as draft,
          draft.open('w', newline='', encoding='utf-8') as file):
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(columns)
        for record in records:
            row = {'format': _CSV_FORMAT, 'version': VERSION, **record}
            writer.writerow([_cell(row.get(name)) for name in columns])


def write_columns(path: Path, columns: Mapping[str, Iterable[float]]) -> None:
    """A CSV file of curves."""
    write_csv(path, (dict(zip(columns, map(float, row), strict=True))
                     for row in zip(*columns.values(), strict=True)),
              [*columns, 'format', 'version'])
