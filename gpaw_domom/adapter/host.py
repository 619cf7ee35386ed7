"""The names of GPAW's that the other layers use, as types or as they are."""
from collections.abc import Callable
from typing import TypeVar

from gpaw import KohnShamConvergenceError
from gpaw.core import UGDesc as Grid
from gpaw.lfc import BasisFunctions
from gpaw.mpi import MPIComm as Comm
from gpaw.mpi import (
    broadcast,
    broadcast_exception,
    normalize_communicator,
    serial_comm,
    synchronize_atoms,
    world,
)
from gpaw.new.ase_interface import compare_atoms
from gpaw.new.calculation import DFT
from gpaw.new.density import Density
from gpaw.new.eigensolver import Eigensolver
from gpaw.new.logger import Logger
from gpaw.setup import Setup as Dataset
from gpaw.sphere.lebedev import weight_n as lebedev_weight_n
from gpaw.utilities.ewald import madelung
from gpaw.xc.pawcorrection import PAWXCCorrection

__all__ = ['DFT', 'BasisFunctions', 'Comm', 'Dataset', 'Density', 'Eigensolver', 'Grid',
           'KohnShamConvergenceError', 'Logger', 'PAWXCCorrection', 'compare_atoms',
           'lebedev_weight_n', 'madelung', 'normalize_communicator', 'on_first_rank',
           'serial_comm', 'synchronize_atoms', 'world']
T = TypeVar('T')


def on_first_rank(comm: Comm, action: Callable[[], object]) -> None:
    """Do it there alone, and raise its error on all ranks."""
    with broadcast_exception(comm):
        if comm.rank == 0:
            action()


def from_first_rank(comm: Comm, compute: Callable[[], T]) -> T:
    """The same, with its result on all ranks."""
    found: list[T] = []
    on_first_rank(comm, lambda: found.append(compute()))
    return gathered(found, comm)[0][0] if comm.size > 1 else found[0]


def gathered(item: T, comm: Comm) -> list[T]:
    """Every rank's, on every rank."""
    return [broadcast([item] if comm.rank == root else None, root, comm=comm)[0]
            for root in range(comm.size)]
