"""Gaussian basis sets as values of GPAW's argument basis=."""
from collections.abc import Collection, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import gpaw
import numpy as np
from ase import Atoms
from ase.data import chemical_symbols
from ase.units import Bohr
from gpaw.basis_data import Basis
from gpaw.setup import types2atomtypes

from gpaw_domom.adapter.contractions import GaussianSet, covers, element_basis
from gpaw_domom.adapter.deferred import Deferred
from gpaw_domom.errors import Argument, InputError, near_matches

_PREFIXES = {False: 'gaussian-free', True: 'gaussian'}  # of stored names, by confined
HIGHEST_L = 3
_USUAL_DATASETS = ('', 'paw', 'ghost')  # names that do not enter a basis file's
# An element's default is the first of these that covers it.
_DIFFUSE_SETS = ('aug-cc-pVDZ', 'aug-cc-pVDZ-PP', 'def2-SVPD', 'def2-SVP')


def _stored_name(chosen: GaussianSet) -> str:
    return f'{_PREFIXES[chosen.confined]}:{chosen.lmax}:{chosen.label}'


class GaussianBasis(dict[str, Any]):
    """Maps each element to its functions, made when first used."""

    def __init__(self, label: str, lmax: int, confined: bool = True):
        """The default is for pickles of version 0.1.0."""
        self.chosen = GaussianSet(label, lmax, confined)
        super().__init__({symbol: _OnDemand(symbol, self.chosen)
                          for symbol in chemical_symbols[1:]})
        self.label, self.lmax = label, lmax

    def __repr__(self) -> str:
        return f'gaussian_basis({self.label!r}, lmax={self.lmax})'

    def __reduce__(self) -> tuple[type, tuple[str, int, bool]]:
        return GaussianBasis, (self.label, self.lmax, self.chosen.confined)

    def todict(self) -> dict[str, str]:
        return {'default': _stored_name(self.chosen)}


class _OnDemand(Deferred):
    """For stock GPAW, which does not tell its grid spacing."""

    def __init__(self, symbol: str, chosen: GaussianSet):
        super().__init__(partial(element_basis, symbol, chosen, 0.2))
        self.symbol, self.chosen = symbol, chosen

    def todict(self) -> str:
        return _stored_name(self.chosen)


def gaussian_basis(name: str, lmax: int | str | None = None) -> GaussianBasis:
    """An orbital set of the Basis Set Exchange, as a value for basis=.

    The name may be in any letter case.  lmax is the highest angular
    momentum to keep, as a number or a letter; GPAW's own limit is f.
    """
    import basis_set_exchange as bse
    names = {entry.lower(): entry for entry in bse.get_all_basis_names()}
    if not isinstance(name, str) or name.strip().lower() not in names:
        raise InputError(f'The Basis Set Exchange has no set named {name!r}.'
                         + near_matches(str(name), list(names.values())))
    if isinstance(lmax, str) and lmax.lower() in list('spdfghi'):
        lmax = 'spdfghi'.index(lmax.lower())
    if lmax is None:
        lmax = HIGHEST_L
    if not isinstance(lmax, int | np.integer) or lmax < 0:
        raise InputError(Argument('lmax', lmax), ' is no angular momentum. Give a '
                         "number from 0, or a letter such as 'd'.")
    return GaussianBasis(names[name.strip().lower()], min(int(lmax), HIGHEST_L),
                         confined=False)


def revived(value: Any) -> Any:
    """A value of basis=, with stored or nested Gaussian sets made usable."""
    if isinstance(value, str) and value.partition(':')[0] in _PREFIXES.values():
        prefix, lmax, label = value.split(':', 2)
        return GaussianBasis(gaussian_basis(label).label, int(lmax),
                             confined=prefix == _PREFIXES[True])
    if isinstance(value, GaussianBasis) or not isinstance(value, dict):
        return value
    value = {key: revived(entry) for key, entry in value.items()}
    if isinstance(value.get('default'), GaussianBasis):
        default = value.pop('default')
        if not value:
            return default
        value = {**default, **value}
    return {key: entry[key] if isinstance(entry, GaussianBasis)
            and key in entry else entry for key, entry in value.items()}


def confined(value: Any) -> Any:
    """A value of basis=, with its Gaussian sets as version 0.1.0 made them."""
    if isinstance(value, GaussianBasis):
        return GaussianBasis(value.label, value.lmax, confined=True)
    if isinstance(value, _OnDemand):
        return _OnDemand(value.symbol, value.chosen._replace(confined=True))
    if isinstance(value, dict):
        return {key: confined(entry) for key, entry in value.items()}
    return value


def diffuse_sets(symbols: Sequence[str]) -> dict[str, str]:
    """For each element, the name of a double-zeta set, diffuse if there is one."""
    return {symbol: next((label for label in _DIFFUSE_SETS if covers(label, symbol)),
                         _DIFFUSE_SETS[0]) for symbol in dict.fromkeys(symbols)}


def named(entry: Any) -> str:
    """The name under which one entry of basis= is stored."""
    if isinstance(entry, GaussianBasis):
        return entry.todict()['default']
    if isinstance(entry, _OnDemand):
        return entry.todict()
    return entry if isinstance(entry, str) else str(entry.name)


def shipped(name: Any, stems: Collection[str]) -> Any:
    """GPAW ships its smaller sets only as parts of dzp, but a user may have such files.

    The stems begin the names of the files that count, such as 'C' or 'Pt.10'.
    """
    if name not in ('sz', 'szp', 'dz'):
        return name
    own = (next(Path(folder).glob(f'{stem}.{name}.basis*'), None)
           for folder in gpaw.setup_paths for stem in stems)
    return name if any(own) else f'{name}(dzp)'


def for_atoms(value: Any, atoms: Atoms, spacing: float, setups: Any = None) -> Any:
    """A value of basis=, with Gaussian sets made for this grid and these datasets."""
    value = revived(value)
    dataset_a = types2atomtypes(list(atoms.symbols), setups or {}, 'paw')
    name_a = [dataset.split(':')[0] if isinstance(dataset, str) else ''
              for dataset in dataset_a]
    stems = {symbol if name in _USUAL_DATASETS else f'{symbol}.{name}'
             for symbol, name in zip(atoms.symbols, name_a, strict=True)}
    if not isinstance(value, dict):
        return shipped(value, stems)
    result = {}
    for key, entry in value.items():
        if isinstance(entry, GaussianBasis):  # for one atom, by its index
            entry = entry[atoms.symbols[key]]
        if not isinstance(entry, _OnDemand):
            result[key] = shipped(entry, stems)
        elif entry.symbol in atoms.symbols:
            result[key] = element_basis(entry.symbol, entry.chosen, spacing)
    for a, name in enumerate(name_a):
        entry = value.get(a, value.get(atoms.symbols[a]))
        if isinstance(entry, GaussianBasis):
            entry = entry[atoms.symbols[a]]
        if isinstance(entry, _OnDemand) and name not in _USUAL_DATASETS:
            result[a] = element_basis(entry.symbol, entry.chosen, spacing, name)
    return result


def label_of(value: Any, symbol: str) -> str:
    """The name of an element's set in a value of basis=, for a heading."""
    if isinstance(value, dict):
        value = value.get(symbol, value.get('default', 'by atom'))
    return str(value.label if isinstance(value, GaussianBasis) else value.chosen.label
               if isinstance(value, _OnDemand) else named(value))


def from_name(name: str, symbol: str, lmax: str | int | None) -> Any:
    """A value of basis= for a name: GPAW's own set, or else a Gaussian one."""
    for candidate in (name, name.lower()):
        try:
            Basis.find(symbol, shipped(candidate, [symbol]))
        except (FileNotFoundError, ValueError, AssertionError):
            continue
        if lmax is not None:
            raise InputError(Argument('lmax', lmax),
                             f' is for Gaussian sets, not for {name}.')
        return candidate
    if name.lower() in ('sz', 'szp', 'dz', 'dzp'):
        raise InputError(f'GPAW has no {name} basis for {symbol}.')
    return gaussian_basis(name, int(str(lmax)) if str(lmax).isdigit() else lmax)


def reach(value: Any, atoms: Atoms, spacing: float) -> float:
    """The largest cutoff of the basis functions, in Å."""
    resolved = for_atoms(value, atoms, spacing)
    by_key = resolved if isinstance(resolved, dict) else {'default': resolved}
    entries = {(symbol, id(entry)): entry for a, symbol in enumerate(atoms.symbols)
               if (entry := by_key.get(a, by_key.get(symbol, by_key.get('default'))))}
    bases = [Basis.find(symbol, entry) if isinstance(entry, str) else entry
             for (symbol, _), entry in entries.items()]
    return Bohr * max((f.rc for basis in bases for f in basis.bf_j), default=0.0)
