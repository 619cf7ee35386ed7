"""A farm of forked copies of this process, and the rule for how many there may be.

They are forked once all tables are built, and so share those.
"""
import os
import signal
import threading
import warnings
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, Pipe, wait
from typing import TypeVar, cast

from threadpoolctl import threadpool_limits

from gpaw_domom import cpus, memory
from gpaw_domom.adapter.host import Comm, serial_comm, world
from gpaw_domom.errors import Option, WorkerError
from gpaw_domom.running.farm import Delivery, Farm, Order

# A copy adds at most so many times the memory that this process has needed so far: for
# its search alone, and with a set-up of its own.
_SEARCH, _SET_UP = 1, 3
T = TypeVar('T')


def may_fork(log: object) -> bool:
    """Unless MPI shares the work, or a log would be out of order."""
    return (cpus.thread_count() > 1 and world.size == 1 and log is None
            and hasattr(os, 'fork'))


def farm_for(work: Callable[..., object], tasks: int, log: object,
             shares_set_up: bool = False, comm: Comm = world) -> Farm:
    """For so many calls of this function: over the ranks, or else on as many cores as
    the memory allows.  In one process, the kernels still use all cores."""
    used = memory.peak()
    room = (memory.limit() - used) // (used * (_SEARCH if shares_set_up else _SET_UP))
    size = min(cpus.thread_count(), tasks, room)
    return Forked(work, size) if size > 1 and may_fork(log) else Farm(comm)


@contextmanager
def on_one_core() -> Iterator[None]:
    """For the kernels and for BLAS."""
    with cpus.using(1), threadpool_limits(1):
        yield


def _serve(work: Callable[..., object], pipe: Connection, lifeline: Connection) -> None:
    def end_with_parent() -> None:
        wait([lifeline])  # whose other end closes however the first process ends
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
    with on_one_core():
        while True:
            function, arguments = pipe.recv()
            pipe.send(Delivery.of(function or work, *arguments))


class Forked(Farm):
    """The copies inherit one function, with all that it holds.  Others are pickled."""

    def __init__(self, work: Callable[..., object], size: int):
        super().__init__(serial_comm)
        self.size, self._work = size, work
        self._pipes: list[Connection] = []
        self._children: list[int] = []
        self._in_hand: dict[Connection, deque[Order]] = defaultdict(deque)
        lifeline, self._held = Pipe(duplex=False)
        for _ in range(size):
            ours, theirs = Pipe()
            self._pipes.append(ours)
            # Not by multiprocessing, which forbids children in a pool's worker.
            with warnings.catch_warnings():  # our other threads are idle
                warnings.simplefilter('ignore', DeprecationWarning)
                child = os.fork()
            if not child:
                try:
                    for other in (self._held, *self._pipes):
                        other.close()
                    _serve(work, theirs, lifeline)
                finally:
                    os._exit(1)
            self._children.append(child)
            theirs.close()

    def submit_to(self, worker: int | None, function: Callable[..., T],
                  *arguments: object) -> Order[T]:
        order = super().submit_to(worker, function, *arguments)
        self._hand_out()
        return order

    def _hand_out(self) -> None:
        """A copy also gets the next order that names it, so that it need not wait."""
        for worker, pipe in enumerate(self._pipes):
            while len(held := self._in_hand[pipe]) < 2 and (
                    order := self._next_for(worker, named_only=bool(held))):
                held.append(order)
                with suppress(ConnectionError):  # a dead copy is reported by its result
                    pipe.send((None if order.function == self._work else order.function,
                               order.arguments))

    def advance(self) -> list[Order]:
        done = []
        for pipe in wait([pipe for pipe in self._pipes if self._in_hand[pipe]]):
            pipe = cast(Connection, pipe)
            done.append(order := self._in_hand[pipe].popleft())
            try:
                order.fulfil(pipe.recv())
            except (EOFError, ConnectionError):
                order.set_exception(WorkerError(
                    'A worker has died, perhaps for lack of memory. Use fewer ',
                    Option('threads'), '.'))
        self._hand_out()
        return done

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """What nobody has waited for is dropped."""
        while self._children:
            os.kill(child := self._children.pop(), signal.SIGKILL)
            os.waitpid(child, 0)
