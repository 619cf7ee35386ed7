"""A measured spectrum: two columns, against nm, eV, meV or cm⁻¹."""
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from ase import units

from gpaw_domom.arrays import Array
from gpaw_domom.errors import InputError, InputWarning, near_matches
from gpaw_domom.geometries.oscillators import NM, Curve
from gpaw_domom.readers import tables
from gpaw_domom.readers.tables import TextRow

Sources = str | Path | Sequence[str | Path] | None
_MOST_BYTES, _FEWEST_POINTS = 50_000_000, 5
#: How a heading names each unit, and its size in eV.  A wavelength's is negative.
_UNITS = {'meV': (r'\bmev\b', 1e-3), 'eV': (r'\bev\b', 1.0),
          'cm⁻¹': (r'cm\W{0,3}(-|⁻)\W?(1|¹)|1/cm|wave ?number', units.invcm),
          'nm': (r'\bnm\b|nanomet|wave ?length|lambda|λ', -NM)}
# With no heading, numbers under the first are eV, and under the second nm.
_MOST_EV, _MOST_NM = 30, 3000
_OPTICAL = 0.05, 50  # eV


class Measured(NamedTuple):
    """One as it was read, in the order of rising energy."""

    name: str
    abscissa_x: Array
    value_x: Array
    unit: str
    is_stated: bool  # does the file name its unit?

    @property
    def curve(self) -> Curve:
        size = _UNITS[self.unit][1]
        energy_x = size * self.abscissa_x if size > 0 else -size / self.abscissa_x
        order = np.argsort(energy_x, kind='stable')
        return Curve(energy_x[order], self.value_x[order])

    def _meets(self, low: float, high: float) -> bool:
        return bool(((energy_x := self.curve.energy_x) > low).any()
                    and (energy_x < high).any())

    def beside(self, low: float, high: float) -> 'Measured':
        """For a plot of these energies.  A unit that was guessed gives way to one that
        brings the curve into it."""
        if self._meets(low, high):
            return self
        other = next((one for unit in _UNITS if not self.is_stated
                      and (one := self._replace(unit=unit))._meets(low, high)), None)  # noqa: SLF001
        first, last = self.curve.energy_x[[0, -1]]
        warnings.warn(InputWarning(
            f'{self.name} names no unit, and is taken to be in {other.unit}. Put the '
            'unit into its heading.' if other else
            f'{self.name}, read in {self.unit}, spans {first:.2f} to {last:.2f} eV, '
            f'and the computed bands {low:.2f} to {high:.2f}. It is not in the plot: '
            'check the unit in its heading.'), stacklevel=2)
        return other or self


def _data(rows: Sequence[TextRow], path: Path) -> tuple[list[int], list[int]]:
    """The rows and the columns that hold the numbers."""
    numeric = [tuple(i for i, cell in enumerate(row.cells) if tables.is_number(cell))
               for row in rows]
    common = Counter(own for own in numeric if len(own) > 1).most_common(1)
    if not common or common[0][1] < _FEWEST_POINTS:
        raise InputError(f'{path} has no two columns of numbers, in at least '
                         f'{_FEWEST_POINTS} rows. Give the wavelength or the energy, '
                         'and then the intensity.')
    columns = list(common[0][0])
    return [i for i, own in enumerate(numeric) if set(own) >= set(columns)], columns


def _unit_in(text: str) -> str | None:
    return next((unit for unit, (pattern, _) in _UNITS.items()
                 if re.search(pattern, text.lower().replace('_', ' '))), None)


def _is_counter(value_x: Sequence[float]) -> bool:
    return value_x[0] in (0, 1) and bool((np.diff(value_x) == 1).all())


def _is_steady(value_x: Sequence[float]) -> bool:
    step_x = np.diff(value_x)
    return bool(max((step_x > 0).mean(), (step_x < 0).mean()) > 0.95)


def _chosen(others: Sequence[int], headings: dict[int, str], wish: str,
            path: Path) -> int:
    """The column of the intensity, by its heading or its number."""
    names = {(headings[i] or str(i + 1)): i for i in others}
    if wish:
        for name, i in names.items():
            if wish.lower() in (name.lower(), str(i + 1)):
                return i
    elif len(others) == 1:
        return others[0]
    raise InputError(
        f'{path} has the columns {", ".join(names)}'
        + (f', and none is {wish!r}.{near_matches(wish, list(names))}' if wish else '.')
        + f' Choose one, as in {path}@{next(iter(names))}.')


def read_measured(source: object) -> Measured:
    """From FILE, or from FILE@COLUMN if it has several spectra."""
    if not isinstance(source, str | Path):
        raise InputError(f'{source!r} is no measured spectrum. Give the name of a '
                         'file.')
    name, at, wish = str(source).rpartition('@')
    path, wish = (Path(name), wish) if at and not Path(source).is_file() else (
        Path(source), '')
    text = tables.text_of(path, _MOST_BYTES)
    rows = [row for row in tables.rows_of(text, path)
            if not row.cells[0].startswith('#')]
    places, columns = _data(rows, path)
    cells = {i: [rows[place].cells[i] for place in places] for i in columns}
    mark = tables.decimal_mark(cell for own in cells.values() for cell in own)
    try:
        values = {i: tables.numbers(own, mark) for i, own in cells.items()}
    except ValueError as error:
        raise InputError(f'{path} has a number that cannot be read ({error}). Mend it.'
                         ) from None
    if len(columns) > 2:  # without those that count the rows, or never change
        columns = [i for i in columns
                   if not _is_counter(values[i]) and np.ptp(values[i])] or columns
    above = [row.cells for row in rows[max(places[0] - 2, 0):places[0]]
             if len(row.cells) > columns[-1]]
    headings = {i: ' '.join(filter(None, (own[i] for own in above))) for i in columns}
    # The intensity's own unit may have cm⁻¹ in it.
    steady = [i for i in columns if _is_steady(values[i])] or columns
    x = next((i for i in steady if _unit_in(headings[i])), steady[0])
    others = [i for i in columns
              if i != x and not (i in steady and _unit_in(headings[i]))]
    y = _chosen(others or [i for i in columns if i != x] or columns, headings, wish,
                path)
    head = '\n'.join(text.split('\n', rows[places[0]].line - 1)[:-1][-1:])
    stated = _unit_in(headings[x]) or (None if above else _unit_in(
        re.split(r'[,;\t]|\s{2,}', head.strip('# '))[0]))
    abscissa_x = np.array(tables.numbers(cells[x], mark, large=stated == 'cm⁻¹'))
    value_x = np.array(values[y])
    if abscissa_x.min() <= 0 or not value_x.max() > 0 or np.isinf(value_x).any():
        raise InputError(f'{path} has {abscissa_x.min():g} in its first column, and '
                         f'{value_x.max():g} as its highest intensity. Both must be '
                         'positive numbers.')
    guessed = ('eV' if (middle := np.median(abscissa_x)) < _MOST_EV
               else 'nm' if middle < _MOST_NM else 'cm⁻¹')
    measured = Measured(' '.join(filter(None, [path.name, wish])), abscissa_x, value_x,
                        stated or guessed, stated is not None)
    if not _OPTICAL[0] < np.median(measured.curve.energy_x) < _OPTICAL[1]:
        raise InputError(f'{path} has numbers around {middle:g}, which as '
                         f'{measured.unit} are no optical spectrum. Check its heading '
                         'and its decimal marks, and give nm, eV, meV or cm⁻¹.')
    return measured


def read_all(sources: Sources) -> list[Measured]:
    """From none, one or several."""
    if isinstance(sources, list | tuple):
        return list(map(read_measured, sources))
    return [] if sources is None else [read_measured(sources)]
