"""The farms and their schedule, on work that only sleeps."""
import os
import time
import warnings
from concurrent.futures import Executor

import pytest

from gpaw_domom import cpus, memory
from gpaw_domom.errors import InputError, WorkerError
from gpaw_domom.running.farm import Farm
from gpaw_domom.running.processes import Forked, farm_for
from gpaw_domom.running.schedule import scheduled
from gpaw_domom.states.survey import Stage, Task


def results_of(seconds, size):
    known, kept = {}, []

    def tasks():
        waiting = [Task(x, Stage.FINAL if x in known else Stage.MODEL)
                   for x in range(len(seconds))]
        return [task for task in waiting if known.get(task.key, {}).get('task') != task]

    def work(task, before):
        time.sleep(seconds[task.key])
        return {'task': task, 'process': os.getpid(), 'before': before}

    with Forked(work, size) as farm:
        results = list(scheduled(farm, work, tasks, known, kept.append))
    assert sorted(one['task'] for one in kept) == sorted(one['task'] for one in results)
    return results


def test_the_order_of_results_does_not_depend_on_their_times():
    seconds = [0.03, 0, 0, 0.01, 0, 0.02, 0]
    first, second = ([result['task'] for result in results_of(own, 2)]
                     for own in (seconds, seconds[::-1]))
    assert first == second
    assert sorted(first) == [(x, stage) for x in range(7)
                             for stage in (Stage.MODEL, Stage.FINAL)]


def test_with_copies_to_spare_each_pair_keeps_one_of_its_own():
    places = {(one['task'].key, one['process']) for one in results_of([0] * 3, 5)}
    assert len(places) == len({process for _, process in places}) == 3


def root(number):
    if number == 4:
        warnings.warn('a square', stacklevel=1)
    if number < 0:
        raise InputError(f'{number} has no root.')
    return number**0.5


@pytest.mark.parametrize('make', [Farm, lambda: Forked(root, 2)],
                         ids=['here', 'forked'])
def test_each_farm_is_an_executor_that_passes_on_warnings_and_errors(make):
    with make() as farm:
        assert isinstance(farm, Executor)
        assert list(farm.map(root, [1, 9, 16])) == [1, 3, 4]
        assert farm.submit(int, '11', base=2).result() == 3
        with pytest.warns(UserWarning, match='a square'):
            assert dict(farm.each(root, [4, 25])) == {4: 2, 25: 5}
        with pytest.raises(InputError, match='-1 has no root'):
            farm.submit(root, -1).result()


def test_a_dead_worker_costs_only_its_task():
    def work(number):
        time.sleep(0.1 * number)
        return os._exit(1) if number == 3 else number

    found = []
    with Forked(work, 2) as farm, pytest.raises(WorkerError, match='fewer threads'):
        found.extend(number for number, _ in farm.each(work, [0, 1, 3]))
    assert sorted(found) == [0, 1]


@pytest.mark.parametrize('limit, tasks, shares_set_up, size', [
    (100, 9, False, 4), (100, 2, False, 2), (8, 9, False, 2), (4, 9, False, 1),
    (4, 9, True, 3)])
def test_one_rule_for_cores_and_memory(limit, tasks, shares_set_up, size, monkeypatch):
    monkeypatch.setattr(cpus, 'thread_count', lambda: 4)
    monkeypatch.setattr(memory, 'peak', lambda: 10**9)
    monkeypatch.setattr(memory, 'limit', lambda: limit * 10**9)
    with farm_for(root, tasks, None, shares_set_up) as farm:
        assert farm.size == size
