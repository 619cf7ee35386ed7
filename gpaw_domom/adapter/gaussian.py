"""Gaussian basis sets as GPAW basis functions.

PAW covers the core and the nodes, so the contracted shells that describe
them give way to GPAW's single-zeta orbitals.  The set's other functions
are kept where the grid can hold them.  Making them takes milliseconds, so
they are cached in memory and nothing is written to disk.
"""
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import gpaw
import numpy as np
from ase import Atoms
from ase.data import atomic_numbers, chemical_symbols
from ase.units import Bohr
from gpaw.atom.radialgd import EquidistantRadialGridDescriptor
from gpaw.basis_data import Basis, BasisFunction
from gpaw.setup import types2atomtypes
from scipy.interpolate import CubicSpline

from gpaw_domom.arrays import Array
from gpaw_domom.errors import InputError, near_matches

PREFIX = 'gaussian:'
HIGHEST_L = 3
_LETTERS = 'spdf'
_STEP = 1 / 64  # bohr, as in most of GPAW's basis files
_DECAY = 9.0  # an s function is cut off where its exponent reaches this
_SMOOTH = 5.0  # and its transform must have decayed so far on the grid
# For each l, the atomic numbers at which one more shell starts to fill.
_SHELL_STARTS = ((1, 3, 11, 19, 37, 55, 87), (5, 13, 31, 49, 81),
                 (21, 39, 57, 89), (58, 90))


class GaussianBasis(dict[str, Any]):
    """Maps each element to its functions, made when first used."""

    def __init__(self, label: str, lmax: int):
        super().__init__({symbol: _OnDemand(symbol, label, lmax)
                          for symbol in chemical_symbols[1:]})
        self.label, self.lmax = label, lmax

    def __repr__(self) -> str:
        return f'gaussian_basis({self.label!r}, lmax={self.lmax})'

    def __reduce__(self) -> tuple[Any, ...]:
        return GaussianBasis, (self.label, self.lmax)

    def todict(self) -> dict[str, str]:
        return {'default': f'{PREFIX}{self.lmax}:{self.label}'}


class _OnDemand:
    """For stock GPAW, which does not tell its grid spacing."""

    def __init__(self, symbol: str, label: str, lmax: int):
        self.symbol, self._key = symbol, (symbol, label, lmax, 0.2)

    def __getattr__(self, name: str) -> Any:
        if name.startswith('_'):
            raise AttributeError(name)
        return getattr(element_basis(*self._key), name)

    def todict(self) -> str:
        return f'{PREFIX}{self._key[2]}:{self._key[1]}'


def gaussian_basis(name: str, lmax: int | str | None = None) -> GaussianBasis:
    """An all-electron set of the Basis Set Exchange, as a value for basis=.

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
        raise InputError(f'lmax={lmax!r} is no angular momentum. Give a '
                         "number from 0, or a letter such as 'd'.")
    return GaussianBasis(names[name.strip().lower()], min(int(lmax), HIGHEST_L))


def revived(value: Any) -> Any:
    """A value of basis=, with stored or nested Gaussian sets made usable."""
    if isinstance(value, str) and value.startswith(PREFIX):
        _, lmax, label = value.split(':', 2)
        return gaussian_basis(label, int(lmax))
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


def named(entry: Any) -> str:
    """The name under which one entry of basis= is stored."""
    if isinstance(entry, GaussianBasis):
        return entry.todict()['default']
    if isinstance(entry, _OnDemand):
        return entry.todict()
    return entry if isinstance(entry, str) else str(entry.name)


def _shipped(name: Any) -> Any:
    """GPAW ships its smaller sets only as parts of dzp."""
    if name not in ('sz', 'szp', 'dz'):
        return name
    own = (next(Path(folder).glob(f'*.{name}.basis*'), None)
           for folder in gpaw.setup_paths)
    return name if any(own) else f'{name}(dzp)'


def for_atoms(value: Any, atoms: Atoms, spacing: float, setups: Any = None) -> Any:
    """A value of basis=, with Gaussian sets made for this grid and these datasets."""
    value = revived(value)
    if not isinstance(value, dict):
        return _shipped(value)
    result = {}
    for key, entry in value.items():
        if isinstance(entry, GaussianBasis):  # for one atom, by its index
            entry = entry[atoms.symbols[key]]
        if not isinstance(entry, _OnDemand):
            result[key] = _shipped(entry)
        elif entry.symbol in atoms.symbols:
            result[key] = element_basis(*entry._key[:3], spacing)
    dataset_a = types2atomtypes(list(atoms.symbols), setups or {}, 'paw')
    for a, dataset in enumerate(dataset_a):
        name = dataset.split(':')[0] if isinstance(dataset, str) else ''
        entry = value.get(a, value.get(atoms.symbols[a]))
        if isinstance(entry, GaussianBasis):
            entry = entry[atoms.symbols[a]]
        if isinstance(entry, _OnDemand) and name not in ('', 'paw', 'ghost'):
            result[a] = element_basis(*entry._key[:3], spacing, name)
    return result


def from_name(name: str, symbol: str, lmax: str | None) -> Any:
    """A value of basis= for a name: GPAW's own set, or else a Gaussian one."""
    for candidate in (name, name.lower()):
        try:
            Basis.find(symbol, _shipped(candidate))
        except (FileNotFoundError, ValueError, AssertionError):
            continue
        if lmax is not None:
            raise InputError(f'lmax is for Gaussian sets, not for {name}.')
        return candidate
    if name.lower() in ('sz', 'szp', 'dz', 'dzp'):
        raise InputError(f'GPAW has no {name} basis for {symbol}.')
    return gaussian_basis(name, int(lmax) if lmax and lmax.isdigit() else lmax)


def reach(value: Any, atoms: Atoms, spacing: float) -> float:
    """The largest cutoff of the basis functions, in Å."""
    resolved = for_atoms(value, atoms, spacing)
    bases = (resolved.values() if isinstance(resolved, dict) else
             [Basis.find(symbol, resolved) for symbol in set(atoms.symbols)])
    return Bohr * max(function.rc for basis in bases for function in basis.bf_j)


def _shells(symbol: str, label: str) -> list[tuple[int, Array, Array]]:
    """Angular momentum, exponents and coefficients of each contraction."""
    import basis_set_exchange as bse
    Z = atomic_numbers[symbol]
    try:
        data = bse.get_basis(label, elements=[Z])
    except KeyError:
        others = [entry['display_name'] for entry in
                  bse.filter_basis_sets(elements=[Z], role='orbital').values()]
        raise InputError(f'The basis set {label} does not cover {symbol}.'
                         + near_matches(label, others)) from None
    element = data['elements'][str(Z)]
    if 'ecp_potentials' in element or data['role'] != 'orbital':
        raise InputError(f'{label} is no all-electron orbital basis for '
                         f'{symbol}. Choose a set that is.')
    shells = []
    for shell in element['electron_shells']:
        alpha_j = np.array(shell['exponents'], float)
        momenta = shell['angular_momentum']  # several in Pople's sp shells
        for i, c_j in enumerate(np.array(shell['coefficients'], float)):
            shells.append((momenta[i % len(momenta)], alpha_j[c_j != 0],
                           c_j[c_j != 0]))
    return shells


def _gaussian(r_g: Array, ell: int, alpha: float) -> Array:
    """Normalized, and brought to zero with zero slope at its cutoff."""
    x_g, end = alpha * r_g**2, _DECAY + ell
    phi_g = (np.exp(-x_g) - np.exp(-end) * (1 + end - x_g)) * (x_g < end)
    phi_g *= r_g**ell
    return phi_g / np.sqrt(r_g[1] * np.sum((r_g * phi_g)**2))


def _valence(symbol: str, dataset: str) -> Basis:
    """GPAW's single-zeta orbitals for a dataset, on even radial steps."""
    for name in (f'{dataset}.dzp', 'dzp') if dataset else ('dzp',):
        with suppress(FileNotFoundError):
            basis = Basis.find(symbol, name)
            break
    else:
        raise InputError(f'GPAW has no dzp basis for {symbol} to take the '
                         'valence orbitals from. Make one with gpaw-basis.')
    bound_j = [f for f in basis.bf_j if f.type.startswith('bound')]  # newer files
    basis = replace(basis, bf_j=bound_j) if bound_j else basis.reduce('sz')
    if isinstance(basis.rgd, EquidistantRadialGridDescriptor):
        return basis
    functions = []
    for f in basis.bf_j:
        r_g = _STEP * np.arange(int(f.rc / _STEP) + 1)
        phit_g = CubicSpline(basis.rgd.r_g[:len(f.phit_g)], f.phit_g)(r_g)
        functions.append(BasisFunction(f.n, f.l, r_g[-1], phit_g, f.type))
    return replace(basis, bf_j=functions, rgd=EquidistantRadialGridDescriptor(
        _STEP, max(len(f.phit_g) for f in functions)))


@cache
def element_basis(symbol: str, label: str, lmax: int, spacing: float,
                  dataset: str = '') -> Basis:
    shells, core = _shells(symbol, label), _valence(symbol, dataset)
    step = core.rgd.r_g[1]
    softest = min(alpha_j.min() for _, alpha_j, _ in shells)
    size = max(int(np.sqrt((_DECAY + lmax) / softest) / step) + 3, core.rgd.N)
    rgd = EquidistantRadialGridDescriptor(step, size)
    functions = list(core.bf_j)
    for ell in range(lmax + 1):
        tightest = (np.pi * Bohr / spacing)**2 / (4 * (_SMOOTH + ell))
        occupied = sum(atomic_numbers[symbol] >= Z for Z in _SHELL_STARTS[ell])
        for _, alpha_j, c_j in (s for s in shells if s[0] == ell):
            if len(alpha_j) > 1 and occupied:
                occupied -= 1
                continue
            kept = alpha_j <= tightest
            if np.sum(c_j[kept]**2) > 0.25 * np.sum(c_j**2):
                phi_g = c_j[kept] @ [_gaussian(rgd.r_g, ell, alpha)
                                     for alpha in alpha_j[kept]]
                end = np.flatnonzero(phi_g)[-1] + 1
                functions.append(BasisFunction(
                    None, ell, rgd.r_g[end], phi_g[:end + 1],
                    f'{_LETTERS[ell]} Gaussian, exponent '
                    f'{alpha_j[kept].min():.4g}'))
    return replace(core, name=label, rgd=rgd, bf_j=functions, filename=None,
                   generatordata='', generatorattrs={})
