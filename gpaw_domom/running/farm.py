"""Independent tasks behind ``concurrent.futures.Executor``: here, or over MPI ranks.

A farm has no thread of its own.  It works while one of its results is waited for, so
the caller can save each result as it arrives, and all ranks stay in step.
"""
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from functools import partial
from typing import NamedTuple, TypeVar, cast

from gpaw_domom.adapter.host import Comm, gathered, world

T = TypeVar('T')
Item = TypeVar('Item')


class Delivery(NamedTuple):
    """What a call has given, in a form that can go to another process."""

    value: object
    error: Exception | None
    warned: list[Warning | str]

    @classmethod
    def of(cls, function: Callable[..., object], *arguments: object) -> 'Delivery':
        value, error = None, None
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter('always', UserWarning)
            try:
                value = function(*arguments)
            except Exception as raised:
                error = raised
        return cls(value, error, [one.message for one in caught])


class Order(Future[T]):
    """A call that a farm is to make, on the worker that is named or else on any."""

    def __init__(self, farm: 'Farm', worker: int | None, function: Callable[..., T],
                 arguments: tuple[object, ...]):
        super().__init__()
        self.farm, self.worker = farm, worker
        self.function, self.arguments = function, arguments

    def result(self, timeout: float | None = None) -> T:
        while not self.done():
            self.farm.advance()
        return super().result()

    def fulfil(self, delivery: Delivery) -> None:
        for warning in delivery.warned:
            warnings.warn(warning, stacklevel=1)
        if delivery.error is None:
            self.set_result(cast(T, delivery.value))
        else:
            self.set_exception(delivery.error)


class Farm(Executor):
    """Each rank is a worker, and all must submit the same calls.  With one rank, the
    calls are made in this process, in turn."""

    def __init__(self, comm: Comm = world):
        self.comm, self.size = comm, comm.size
        self._waiting: list[Order] = []

    def submit(self, fn: Callable[..., T], /, *args: object,
               **kwargs: object) -> Order[T]:
        return self.submit_to(None, partial(fn, **kwargs) if kwargs else fn, *args)

    def submit_to(self, worker: int | None, function: Callable[..., T],
                  *arguments: object) -> Order[T]:
        """A worker that is named may still hold what an earlier call has left."""
        self._waiting.append(order := Order(self, worker, function, arguments))
        return order

    def _next_for(self, worker: int, named_only: bool = False) -> Order | None:
        order = next((one for one in self._waiting if one.worker == worker
                      or (one.worker is None and not named_only)), None)
        if order is not None:
            self._waiting.remove(order)
        return order

    def advance(self) -> list[Order]:
        """Work until some orders are done, and return those."""
        orders = [self._next_for(rank) for rank in range(self.size)]
        own = orders[self.comm.rank]
        delivery = own and Delivery.of(own.function, *own.arguments)
        deliveries = gathered(delivery, self.comm) if self.size > 1 else [delivery]
        for order, found in zip(orders, deliveries, strict=True):
            if order is not None and found is not None:
                order.fulfil(found)
        return [order for order in orders if order is not None]

    def each(self, function: Callable[[Item], T], items: Sequence[Item],
             together: int = 1) -> Iterator[tuple[Item, T]]:
        """Each item with its result, as it arrives.  So many in a row share a worker.
        An error is raised after the results that have come with it."""
        left = {self.submit_to(i // together % self.size if together > 1 else None,
                               function, item): item for i, item in enumerate(items)}
        while left:
            for order in sorted(self.advance(), key=lambda one: bool(one.exception())):
                yield left.pop(order), order.result()
