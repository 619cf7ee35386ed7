"""Sharing of independent pieces of work among threads and MPI ranks."""
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext
from contextvars import Context, ContextVar, copy_context
from functools import cache, reduce
from itertools import pairwise, starmap
from typing import Protocol, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from gpaw_domom.arrays import TEAM, Array, Arrays, First, Second
from gpaw_domom.cpus import thread_count

Item = TypeVar('Item')
Result = TypeVar('Result')
_MOST_ARRAYS, _MOST_AXES = 4, 3  # in a result that goes to the other ranks
_BUSY = ContextVar('busy', default=False)  # within an item, which gets no more threads


@cache
def _pool(threads: int) -> tuple[ThreadPoolExecutor, ThreadpoolController]:
    """The calling thread is one of them."""
    return ThreadPoolExecutor(max(threads - 1, 1)), ThreadpoolController()


os.register_at_fork(after_in_child=_pool.cache_clear)


def mapped(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Each thread takes the next item when it is free, so a slow core holds up none."""
    threads = min(thread_count(), len(items))
    if threads < 2 or _BUSY.get():
        return list(map(function, items))
    waiting, results = deque(enumerate(items)), {}

    def work() -> None:
        _BUSY.set(True)
        try:
            while (entry := _next(waiting)) is not None:
                results[entry[0]] = function(entry[1])
        finally:
            waiting.clear()

    pool, libraries = _pool(thread_count())
    with nullcontext() if TEAM.get() else libraries.limit(limits=1, user_api='blas'):
        others = [pool.submit(work) for _ in range(1, threads)]
        Context().run(work)  # with no team, as they
        for other in others:
            if not other.cancel():
                other.result()
    return [results[i] for i in range(len(items))]


def threaded(function: Callable[[Iterator[Item]], Result],
             items: Sequence[Item]) -> list[Result]:
    """Call the function once per thread, each with a share of the items."""
    threads = max(min(thread_count(), len(items)), 1)
    return mapped(function, [iter(items[t::threads]) for t in range(threads)])


def _next(waiting: deque[Item]) -> Item | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


def tapering(count: int, rounds: int = 4) -> list[slice]:
    """Pieces for the threads, so many for each, with the small ones last.

    They do not depend on which thread is faster, so neither does a sum over them.
    """
    threads = thread_count()
    share_i = np.repeat(0.5**np.minimum(np.arange(rounds), rounds - 2), threads)
    cuts = np.round(count * np.cumsum([0, *share_i]) / share_i.sum()).astype(int)
    return [slice(0, count)] if threads == 1 or not count else list(
        starmap(slice, pairwise(np.unique(cuts))))


class Communicator(Protocol):
    """What is used of GPAW's MPI communicator."""

    rank: int
    size: int

    def sum(self, array: Array) -> None:
        ...

    def broadcast(self, array: Array, root: int) -> None:
        ...


def _broadcast(A: Array, root: int, comm: Communicator) -> None:
    if A.size:
        comm.broadcast(A.view(np.uint8), root)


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

    def gathered(self, own_j: Sequence[Arrays], count: int) -> list[Arrays]:
        """The results of all items, from those of each rank's share."""
        if self.comm is None:
            return list(own_j)
        # The type, the number of axes and the shape of each array.
        head_iax = np.zeros((count, _MOST_ARRAYS, 2 + _MOST_AXES), np.int64)
        found = dict(zip(self.share(range(count)), own_j, strict=True))
        for i, arrays in found.items():
            for a, A in enumerate(arrays):
                head_iax[i, a, :2 + A.ndim] = ord(A.dtype.char), A.ndim, *A.shape
        self.comm.sum(head_iax)
        for i, head_ax in enumerate(head_iax):
            found[i] = (tuple(map(np.ascontiguousarray, found[i])) if i in found else
                        tuple(np.empty(shape[:axes], chr(code))
                              for code, axes, *shape in head_ax if code))
            for A in found[i]:
                _broadcast(A, i % self.size, self.comm)
        return [found[i] for i in range(count)]

    def sum(self, *arrays: Array) -> None:
        """Add up over the ranks, in place."""
        if self.comm is not None:
            for array in arrays:
                if array.dtype.char in 'fF':  # which GPAW cannot add
                    array[:] = reduce(np.add, [
                        A for A, in self.gathered([(array,)], self.size)])
                elif array.size:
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
        parts = slabs(len(A), -(-len(A) // self.size))
        for rows in self.share(parts):
            mapped(lambda x: np.matmul(A[x], B, out[x]),
                   [slice(rows.start + x.start, rows.start + x.stop)
                    for x in tapering(rows.stop - rows.start, 2)])
        if self.comm is not None:
            for rank, rows in enumerate(parts):
                _broadcast(out[rows], rank, self.comm)
        return out

    def each(self, function: Callable[[int], Arrays], count: int) -> list[Arrays]:
        """Unless the calls divide evenly, each one shares its products instead."""
        if self.comm is not None and count % self.size == 0:
            with Ranks().in_step():
                own_j = list(map(function, self.share(range(count))))
            return self.gathered(own_j, count)
        if self.comm is None and count % thread_count() == 0:
            return mapped(function, range(count))
        return list(map(function, range(count)))

    def eigh(self, A: Array) -> tuple[Array, Array]:
        with _pool(thread_count())[1].limit(limits=thread_count(), user_api='blas'):
            return np.linalg.eigh(A)

    def both(self, first: Callable[[], First],
             second: Callable[[], Second]) -> tuple[First, Second]:
        """The thread that has done the second joins in the first.  Ranks take them in
        turn, to keep their messages in order."""
        if self.comm is not None:
            return first(), second()
        other = _pool(thread_count())[0].submit(copy_context().run, second)
        try:
            result = first()
        finally:
            if not other.cancel():
                wait([other])
        return result, second() if other.cancelled() else other.result()


def slabs(count: int, thickness: int) -> list[slice]:
    """The range of this count, cut into slices of this thickness."""
    return [slice(start, min(start + thickness, count))
            for start in range(0, count, thickness)]
