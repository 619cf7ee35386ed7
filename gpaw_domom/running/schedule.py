"""A search whose next tasks depend on its results, on a farm of several workers.

Each task goes to the worker that would be done with it first.  That is judged by
nominal times, not by the clock, and the results are taken in that order.  So a run
repeats exactly.  A worker that is early does not wait: it has its next task.
"""
from collections.abc import Callable, Hashable, Iterator
from typing import TypeVar

from gpaw_domom.running.farm import Farm, Order
from gpaw_domom.running.processes import on_one_core
from gpaw_domom.states.survey import Task

T = TypeVar('T')
#: The nominal times of a search on the model, and of all that follows it.
BEGINNING, FINISHING = 3, 6
_QUEUE = 2  # tasks that a worker holds at most: one in hand, and the next


def scheduled(farm: Farm, work: Callable[[Task, T | None], T],
              tasks: Callable[[], list[Task]], known: dict[Hashable, T],
              keep: Callable[[T], None]) -> Iterator[T]:
    """The results, until no task is left.  The caller learns each before the next.

    The function tasks gives those that wait, urgent first.  The work also gets the last
    result of its task's key, from those that are known.  keep gets each result as soon
    as it arrives.
    """
    queue: list[tuple[int, int, Task, Order[T]]] = []  # each with its time and worker
    begun_by: dict[Hashable, int] = {}
    now = 0

    def offer(worker: int, task: Task) -> tuple[int, int]:
        """To finish another worker's search, it must first begin that again."""
        free = max((due for due, own, _, _ in queue if own == worker), default=now)
        return (free + BEGINNING * (begun_by.get(task.key) != worker)
                + FINISHING * (task.key in known), worker)

    while True:
        with on_one_core():
            waiting = tasks()
        for task in waiting:
            due, worker = min(offer(one, task) for one in range(farm.size))
            if all(other.key != task.key for _, _, other, _ in queue) and sum(
                    own == worker for _, own, _, _ in queue) < _QUEUE:
                begun_by[task.key] = worker
                queue.append((due, worker, task,
                              farm.submit_to(worker, work, task, known.get(task.key))))
        if not queue:
            return
        queue.sort(key=lambda entry: entry[:2])
        now, _, task, order = queue.pop(0)
        while not order.done():
            for done in sorted(farm.advance(), key=lambda one: bool(one.exception())):
                keep(done.result())
        known[task.key] = order.result()
        yield known[task.key]
