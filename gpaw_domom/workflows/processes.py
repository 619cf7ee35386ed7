"""Copies of this process, which work side by side on a spectrum's pairs or other tasks.

They are forked once all tables are built, and so share those.
"""
import os
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from multiprocessing.connection import Connection, Pipe, wait
from typing import Generic, NamedTuple, TypeVar

from threadpoolctl import threadpool_limits

from gpaw_domom import cores
from gpaw_domom.calculator import PairSearch, PairTask, TaskResult
from gpaw_domom.errors import WorkerError

_DIED = 'A worker has died, perhaps for lack of memory. Use fewer --threads.'
# The nominal times of a pair's search on the model, and of all that follows it.
_BEGINNING, _FINISHING = 2, 5
_QUEUE = 2  # tasks that a copy holds at most: one in hand, and the next
T = TypeVar('T')


@contextmanager
def _on_one_core() -> Iterator[None]:
    with cores.using(1), threadpool_limits(1):
        yield


def _end_with_parent(lifeline: Connection) -> None:
    """Its other end closes however the first process ends."""
    wait([lifeline])
    os._exit(1)


def _serve(work: Callable[..., object], pipe: Connection, lifeline: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, args=[lifeline], daemon=True).start()
    with _on_one_core(), suppress(EOFError, BrokenPipeError):
        while True:
            arguments = pipe.recv()
            try:
                pipe.send(work(*arguments))
            except Exception as error:
                pipe.send(error)


class _Copies(Generic[T]):
    """Each calls one function with the arguments that come through its pipe."""

    def __init__(self, work: Callable[..., T], count: int):
        self.pipes: list[Connection] = []
        self._children: list[int] = []
        lifeline, self._held = Pipe(duplex=False)
        for _ in range(count):
            ours, theirs = Pipe()
            self.pipes.append(ours)
            # Not by multiprocessing, which forbids children in a pool's worker.
            with warnings.catch_warnings():  # our other threads are idle
                warnings.simplefilter('ignore', DeprecationWarning)
                child = os.fork()
            if not child:
                try:
                    for other in (self._held, *self.pipes):
                        other.close()
                    _serve(work, theirs, lifeline)
                finally:
                    os._exit(0)
            self._children.append(child)
            theirs.close()

    def result(self, pipe: Connection) -> T:
        try:
            result: T | Exception = pipe.recv()
        except (EOFError, ConnectionError):
            raise WorkerError(_DIED) from None
        if isinstance(result, Exception):
            raise result
        return result

    def close(self) -> None:
        for child in self._children:
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)


def side_by_side(work: Callable[[int], T], count: int,
                 size: int) -> Iterator[tuple[int, T]]:
    """Each index up to the count with its result, as one of so many copies has it."""
    with closing(_Copies(work, size)) as copies:
        waiting, free = list(range(count)), list(copies.pipes)
        busy: dict[Connection, int] = {}
        while waiting or busy:
            while waiting and free:
                busy[pipe := free.pop()] = waiting.pop(0)
                pipe.send([busy[pipe]])
            ready = wait(list(busy))
            for pipe in [pipe for pipe in busy if pipe in ready]:
                free.append(pipe)
                yield busy.pop(pipe), copies.result(pipe)


class _Order(NamedTuple):
    """A task that a copy has been sent, and when it is due by the nominal times."""

    due: int
    copy: int
    task: PairTask


class Processes:
    """Hands out a spectrum's tasks, each to the copy that would be done with it first.

    It goes by nominal times, not by the clock, and takes the results in their order.
    So a run repeats exactly.  A copy that is early does not wait: it has its next task.
    """

    def __init__(self, search: PairSearch, size: int):
        self.search = search
        self._copies = _Copies(self._work, size)
        self._orders: list[_Order] = []
        self._begun_by: dict[int, int] = {}
        self._now = 0

    def _work(self, task: PairTask, known: TaskResult | None) -> TaskResult:
        if known is not None:
            self.search.learn(known)
        return self.search.work(task)

    def close(self) -> None:
        self._copies.close()

    def _queue(self, copy: int) -> list[_Order]:
        return [order for order in self._orders if order.copy == copy]

    def _offer(self, copy: int, task: PairTask) -> _Order:
        """To finish another copy's pair, it must first begin that again."""
        free = max((order.due for order in self._queue(copy)), default=self._now)
        begins = self._begun_by.get(task.x) != copy
        finishes = self.search.known(task.x) is not None
        return _Order(free + begins * _BEGINNING + finishes * _FINISHING, copy, task)

    def _hand_out(self, tasks: list[PairTask]) -> None:
        for task in tasks:
            if any(order.task.x == task.x for order in self._orders):
                continue
            best = min(self._offer(copy, task)
                       for copy in range(len(self._copies.pipes)))
            if len(self._queue(best.copy)) < _QUEUE:
                self._orders = sorted([*self._orders, best])
                self._begun_by[task.x] = best.copy
                with suppress(ConnectionError):  # a dead copy is reported by its result
                    self._copies.pipes[best.copy].send(
                        (task, self.search.known(task.x)))

    def results(self, tasks: Callable[[], list[PairTask]]) -> Iterator[TaskResult]:
        """Until no task is left.  The function gives those that wait, urgent first."""
        while True:
            with _on_one_core():
                self._hand_out(tasks())
            if not self._orders:
                return
            self._now, copy, _ = self._orders.pop(0)
            result = self._copies.result(self._copies.pipes[copy])
            self.search.learn(result)
            yield result
