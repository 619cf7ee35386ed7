"""Sharing of independent pieces of work among threads and MPI ranks."""
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from contextvars import Context
from functools import cache
from typing import Protocol, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from gpaw_domom.arrays import TEAM, Array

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
    with nullcontext() if TEAM.get() else libraries.limit(limits=1, user_api='blas'):
        others = [pool.submit(function, iter(items[t::threads]))
                  for t in range(1, threads)]
        own = Context().run(function, iter(items[::threads]))  # with no team, as they
        return iter([own, *(other.result() for other in others)])


class Communicator(Protocol):
    rank: int
    size: int

    def sum(self, array: Array) -> None:
        ...

    def broadcast(self, array: Array, root: int) -> None:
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

    def apart(self, items: Sequence[Item]) -> Iterator[Item]:
        """This rank's share, on which it works without the others."""
        with Ranks().in_step():
            yield from self.share(items)

    def sum(self, *arrays: Array) -> None:
        """Add up over the ranks, in place."""
        if self.comm is not None:
            for array in arrays:
                if array.size:
                    self.comm.sum(array)

    @contextmanager
    def in_step(self) -> Iterator[None]:
        """While all ranks make the same calls, they share large products.

        BLAS keeps to one thread meanwhile: its idle ones would spin on our cores.
        """
        threads = thread_count()
        token = TEAM.set(self if threads * self.size > 1 else None)
        try:
            with _pool(threads)[1].limit(limits=1, user_api='blas') if (
                    threads > 1) else nullcontext():
                yield
        finally:
            TEAM.reset(token)

    def times(self, A: Array, B: Array) -> Array:
        out = np.empty((len(A), B.shape[1]), np.result_type(A, B))
        parts = slabs(len(A), -(-len(A) // (self.size * thread_count())))
        list(threaded(lambda share: [np.matmul(A[rows], B, out[rows])
                                     for rows in share],
                      self.share(parts)))
        if self.comm is not None:
            for i, rows in enumerate(parts):
                self.comm.broadcast(out[rows].view(np.uint8), i % self.size)
        return out

    def eigh(self, A: Array) -> tuple[Array, Array]:
        with _pool(thread_count())[1].limit(limits=thread_count(), user_api='blas'):
            return np.linalg.eigh(A)


def slabs(count: int, thickness: int) -> list[slice]:
    return [slice(start, min(start + thickness, count))
            for start in range(0, count, thickness)]
