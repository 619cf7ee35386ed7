"""PAW datasets with a hole in the 1s shell, and the neutral ones that go with them.

They are generated when first needed and kept in a cache.  GPAW gives the hole the first
spin.
"""
import atexit
import shutil
import tempfile
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import gpaw
from ase import Atoms
from gpaw.atom.configurations import parameters
from gpaw.atom.generator import Generator
from gpaw.basis_data import Basis
from threadpoolctl import threadpool_limits

from gpaw_domom.adapter.contractions import free_valence
from gpaw_domom.adapter.gaussian import shipped
from gpaw_domom.adapter.parameters import Arguments
from gpaw_domom.errors import InputError
from gpaw_domom.version import VERSION

ELEMENTS = ('B', 'C', 'N', 'O', 'F')
_FORMAT = 1  # of the datasets; it is part of their names
_NEUTRAL, _HOLE = f'domom{_FORMAT}-neutral', f'domom{_FORMAT}-hole'


def _generate(symbol: str, name: str, path: Path) -> None:
    hole = (1, 0, 1.0) if name == _HOLE else None
    # Its thousands of small matrices take many times as long on threads that wait.
    with threadpool_limits(1), Generator(symbol, 'PBE', scalarrel=True, corehole=hole,
                                         txt=None) as generator:
        data = generator.run(name=name, exx=True, write_xml=False, **parameters[symbol])
    data.generatordata += f'\nFor gpaw-domom {VERSION}, format {_FORMAT}.'
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        data.write_xml(draft := Path(folder, path.name))
        draft.replace(path)


@cache
def _temporary_folder() -> Path:
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _is_whole(path: Path) -> bool:
    """A full disk or a crash may have left it empty or cut."""
    try:
        return ElementTree.parse(path).find('valence_states') is not None
    except (OSError, ElementTree.ParseError):
        return False


def _made_in(folder: Path, symbol: str, name: str) -> str:
    if not _is_whole(path := folder / f'{symbol}.{name}.PBE'):
        folder.mkdir(parents=True, exist_ok=True)
        _generate(symbol, name, path)
    if str(folder) not in gpaw.setup_paths:  # first, as another may have a damaged one
        gpaw.setup_paths.insert(0, str(folder))
    return name


def _provided(symbol: str, name: str, folder: Path) -> str:
    """GPAW then finds it by this name.  A cache that cannot be written costs time."""
    with suppress(OSError):
        return _made_in(folder, symbol, name)
    return _made_in(_temporary_folder(), symbol, name)


def _with_own_valence(symbol: str, dataset: str, name: str) -> Basis:
    """One of GPAW's sets, with this dataset's orbitals as its first functions."""
    basis = Basis.find(symbol, shipped(name, [symbol]))
    own = free_valence(symbol, dataset)
    return replace(basis, bf_j=[*own.bf_j, *basis.bf_j[len(own.bf_j):]],
                   rgd=max(basis.rgd, own.rgd, key=lambda rgd: rgd.N))


def with_core_datasets(arguments: Arguments, atoms: Atoms, hole: int | None,
                       folder: Path) -> Arguments:
    """GPAW's arguments, with our datasets for B to F, and a hole on this atom."""
    if 'setups' in arguments:
        raise InputError('Core levels bring their own datasets. Leave setups out.')
    symbols: dict[str | int, str] = {symbol: symbol for symbol in ELEMENTS
                                     if symbol in atoms.symbols}
    setups = {key: _provided(symbol, _NEUTRAL, folder)
              for key, symbol in symbols.items()}
    if hole is not None:
        symbols[hole] = atoms.symbols[hole]
        setups[hole] = _provided(symbols[hole], _HOLE, folder)
    given: Any = arguments['basis']
    by_key = given if isinstance(given, dict) else {'default': given}
    # A Gaussian set takes each dataset's orbitals by itself.
    named = {key: _with_own_valence(symbol, setups[key], name)
             for key, symbol in symbols.items()
             if isinstance(name := by_key.get(symbol, by_key.get('default')), str)}
    return {**arguments, 'setups': setups, 'basis': by_key | named if named else given}
