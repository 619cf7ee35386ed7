"""GPAW's part of a restart file, and a checksum around the whole."""
import hashlib
import io
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import gpaw
import numpy as np
from ase import Atoms
from ase.io import ulm
from ase.io.trajectory import write_atoms
from ase.units import Bohr, Ha
from gpaw.basis_data import Basis
from gpaw.mpi import broadcast_exception
from gpaw.new.calculation import units
from gpaw.new.gpw import GPWFlags, read_dft_state, write_dft_state
from gpaw.setup import Setup as Dataset

from gpaw_domom.adapter.builder import Builder
from gpaw_domom.adapter.host import DFT, Comm
from gpaw_domom.adapter.parameters import Arguments
from gpaw_domom.adapter.potential import Fields
from gpaw_domom.arrays import Array
from gpaw_domom.errors import InputError
from gpaw_domom.files import replacing

_GPW_VERSION = 7
_SEAL = b'gpaw-domom sha256'
_TRAILER = len(_SEAL) + 32


def _digest(path: Path, size: int) -> bytes:
    digest = hashlib.sha256()
    with path.open('rb') as file:
        while chunk := file.read(min(1 << 20, size - file.tell())):
            digest.update(chunk)
    return _SEAL + digest.digest()


def seal(path: Path) -> None:
    """Append the file's checksum."""
    trailer = _digest(path, path.stat().st_size)
    with path.open('ab') as file:
        file.write(trailer)


def _trailer(path: Path) -> bytes:
    with path.open('rb') as file:
        file.seek(max(path.stat().st_size - _TRAILER, 0))
        return file.read()


def has_seal(path: Path) -> bool:
    """Does the file end with a checksum of ours?"""
    return _trailer(path).startswith(_SEAL)


def is_intact(path: Path) -> bool:
    """Is its checksum right?"""
    return _trailer(path) == _digest(path,
                                     max(path.stat().st_size - _TRAILER, 0))


def damaged(path: Path, why: str) -> InputError:
    """The error for a file that cannot be used."""
    return InputError(f'{path} is damaged or is no .gpw file ({why}). Restore '
                      'it from a copy, or run the calculation again.')


@contextmanager
def writing(path: str | Path, dft: DFT, atoms: Atoms, arguments: Arguments,
            precision: str, projections: bool) -> Iterator[ulm.Writer]:
    """Write all that GPAW writes, and yield the writer for more."""
    flags = GPWFlags(True, projections, precision)
    with ExitStack() as stack:
        writer = ulm.DummyWriter()
        with broadcast_exception(dft.comm):
            if dft.comm.rank == 0:
                draft = stack.enter_context(replacing(path))
                writer = ulm.Writer(stack.enter_context(draft.open('wb')), tag='gpaw')
        writer.write(version=_GPW_VERSION, gpaw_version=gpaw.__version__,
                     ha=Ha, bohr=Bohr, precision=flags.precision)
        write_atoms(section := writer.child('atoms'), atoms)
        section.write(info=atoms.info)
        writer.child('results').write(**{
            name: value * units[name] for name, value in dft.results.items()})
        writer.child('parameters').write(**arguments)
        write_dft_state(writer, dft.params, ibzwfs=dft.ibzwfs,
                        density=dft.density, potential=dft.potential,
                        energies=dft.energies, flags=flags)
        yield writer
        with broadcast_exception(dft.comm):
            if dft.comm.rank == 0:
                writer.close()
                seal(draft)
                stack.close()


def read_results(reader: ulm.Reader) -> dict[str, Array]:
    """The stored energy, forces and moments, in atomic units."""
    return {name: value / units[name]
            for name, value in reader.results.asdict().items()}


def read_fields(reader: ulm.Reader, builder: Builder) -> Fields:
    """The stored density, potential and energies."""
    _, _, (_, density, potential, energies) = read_dft_state(
        reader, atoms=builder.atoms, comm=builder.log.comm, log=builder.log,
        params=SimpleNamespace(dft_component_builder=lambda *a, **k: builder),
        singlep=reader.precision == 'single')
    density.charge = builder.charge
    return Fields(density, potential, energies)


def packed_basis(dataset: Dataset) -> Array | None:
    """The basis as GPAW's XML, compressed; None if the dataset implies it."""
    if dataset.basis.rgd is None:
        return None
    text = io.StringIO()
    dataset.basis.write_to(text)
    return np.frombuffer(zlib.compress(text.getvalue().encode()), np.uint8)


def unpacked_basis(symbol: str, name: str, data: Array, comm: Comm) -> Basis:
    """The reverse of ``packed_basis``."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, 'stored.basis')
        path.write_bytes(zlib.decompress(data.tobytes()))
        # GPAW reads parentheses in a name as an order to reduce the basis.
        basis = Basis.read_path(symbol, 'stored', str(path), comm)
    return replace(basis, name=name, filename=None)
