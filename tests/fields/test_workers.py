"""Shared work gives what unshared work does, whichever thread is faster."""
import threading
import time

import numpy as np
import pytest
from support import attach, boxed

from gpaw_domom import arrays
from gpaw_domom.fields.workers import Ranks, mapped, tapering
from gpaw_domom.functionals import geometry


@pytest.fixture
def threads(monkeypatch):
    monkeypatch.setenv('OMP_NUM_THREADS', '2')


def test_a_held_thread_leaves_the_items_to_the_other(threads):
    last_done = threading.Event()

    def work(i):
        if i == 9:
            last_done.set()
        return i, i > 0 or last_done.wait(20)

    assert mapped(work, range(10)) == [(i, True) for i in range(10)]


@pytest.mark.parametrize('bad', [0, 1])
def test_an_error_ends_all_threads_work(threads, bad):
    done = []

    def work(i):
        time.sleep(0.01)
        done.append(1 / (i - bad))

    with pytest.raises(ZeroDivisionError):
        mapped(work, range(200))
    time.sleep(0.1)
    assert len(done) < 100


def test_work_within_an_item_does_not_wait_for_a_thread(threads):
    sums = mapped(lambda i: sum(mapped(lambda j: i * j, range(4))), range(3))
    assert sums == [0, 6, 12]


def test_the_second_task_runs_beside_the_first_and_then_joins_it(threads):
    barrier = threading.Barrier(2, timeout=20)

    def first():
        barrier.wait()
        return sorted(mapped(lambda _: barrier.wait(), range(2)))

    def second():
        barrier.wait()
        return mapped(abs, [-1, -2])

    with Ranks().in_step():
        assert arrays.both(first, second) == ([0, 1], [1, 2])


@pytest.mark.parametrize('order', [1, -1])
def test_an_error_in_one_task_leaves_none_running(threads, order):
    barrier, done = threading.Barrier(2, timeout=20), []

    def good():
        barrier.wait()
        time.sleep(0.05)
        done.append(True)

    with Ranks().in_step(), pytest.raises(ZeroDivisionError):
        arrays.both(*[good, lambda: barrier.wait() / 0][::order])
    assert done


@pytest.mark.parametrize('count', [0, 1, 3, 100])
def test_pieces_hold_each_item_once(threads, count):
    items = list(range(count))
    assert [i for piece in tapering(count) for i in items[piece]] == items


@pytest.mark.parametrize('blocks', [1, 2, 3])
def test_shared_products(threads, blocks):
    A_uKK = np.random.default_rng(0).normal(size=(blocks, 301, 301))
    with Ranks().in_step():
        found = arrays.each_one(lambda u: arrays.times(A_uKK[u].T, A_uKK[u]), A_uKK)
    assert np.array(found) == pytest.approx(A_uKK.swapaxes(1, 2) @ A_uKK)


def test_two_threads_agree_with_one_and_with_themselves(monkeypatch):
    for module, name in (arrays, '_LARGE'), (arrays, '_WORTH'), (geometry, '_LARGE'):
        monkeypatch.setattr(module, name, 0)
    results = []
    for count in '122':
        monkeypatch.setenv('OMP_NUM_THREADS', count)
        atoms = boxed('H2O')
        attach(atoms, 'homo->lumo', h=0.25)
        results.append((atoms.get_potential_energy(), atoms.get_forces()))
    one, two, again = results
    assert two[0] == pytest.approx(one[0], abs=1e-6)
    assert two[1] == pytest.approx(one[1], abs=1e-3)
    assert again[0] == two[0] and np.array_equal(again[1], two[1])
