"""Sharing of independent pieces of work among threads and MPI ranks."""
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Protocol, TypeVar

from threadpoolctl import ThreadpoolController

from gpaw_domom.arrays import Array

Item = TypeVar('Item')
Result = TypeVar('Result')


def thread_count() -> int:
    """The value of OMP_NUM_THREADS, or one."""
    value = os.environ.get('OMP_NUM_THREADS', '1').split(',')[0]
    return max(int(value), 1) if value.isdigit() else 1


@cache
def _pool(threads: int) -> tuple[ThreadPoolExecutor, ThreadpoolController]:
    return ThreadPoolExecutor(threads), ThreadpoolController()


os.register_at_fork(after_in_child=_pool.cache_clear)


def threaded(function: Callable[[Iterator[Item]], Result],
             items: Sequence[Item]) -> Iterator[Result]:
    """Call the function once per thread, each with a share of the items."""
    threads = min(thread_count(), len(items))
    if threads < 2:
        return iter([function(iter(items))])
    pool, libraries = _pool(thread_count())
    with libraries.limit(limits=1, user_api='blas'):
        shares = [iter(items[t::threads]) for t in range(threads)]
        return iter(list(pool.map(function, shares)))


class Communicator(Protocol):
    rank: int
    size: int

    def sum(self, array: Array) -> None:
        ...


class Ranks:
    """The ranks of a communicator, which all hold the same input."""

    def __init__(self, comm: Communicator | None = None):
        self.comm = comm if comm is not None and comm.size > 1 else None
        self.size = 1 if comm is None else comm.size

    def share(self, items: Sequence[Item]) -> Sequence[Item]:
        if self.comm is None:
            return items
        return items[self.comm.rank::self.comm.size]

    def sum(self, *arrays: Array) -> None:
        """Add up over the ranks, in place."""
        if self.comm is not None:
            for array in arrays:
                if array.size:
                    self.comm.sum(array)


def slabs(count: int, thickness: int) -> list[slice]:
    return [slice(start, min(start + thickness, count))
            for start in range(0, count, thickness)]
