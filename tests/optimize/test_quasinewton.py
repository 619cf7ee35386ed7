import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpaw_domom.optimize.quasinewton import LBFGS, LSR1, LBofill, LPowell


def sr1(B, s, y):
    j = s - B @ y
    return B + np.outer(j, j) / (j @ y)


def powell(B, s, y):
    j, u = s - B @ y, y / (y @ y)
    return B + np.outer(j, u) + np.outer(u, j) - (j @ y) * np.outer(u, u)


def bofill(B, s, y):
    j = s - B @ y
    phi = 1 - (j @ y)**2 / ((y @ y) * (j @ j))
    return (1 - phi) * sr1(B, s, y) + phi * powell(B, s, y)


def bfgs(B, s, y):
    V = np.eye(len(s)) - np.outer(y, s) / (s @ y)
    return V.T @ B @ V + np.outer(s, s) / (s @ y)


UPDATES = {LSR1: sr1, LPowell: powell, LBofill: bofill, LBFGS: bfgs}


@pytest.mark.parametrize('update', UPDATES)
@settings(derandomize=True, deadline=None, max_examples=40, database=None)
@given(seed=st.integers(0, 10**6), size=st.integers(3, 12), steps=st.integers(1, 6))
def test_limited_memory_matches_the_dense_formula(update, seed, size, steps):
    rng = np.random.default_rng(seed)
    diagonal = rng.choice([-1, 1], size) * rng.uniform(0.5, 2, size)
    limited, dense = update(diagonal, 20), np.diag(diagonal)
    for s, y in rng.normal(size=(steps, 2, size)):
        limited.update(s, y)
        dense = UPDATES[update](dense, s, y)
    v = rng.normal(size=size)
    expected = dense @ v
    assert np.linalg.norm(limited.apply(v) - expected) < 1e-7 * np.linalg.norm(expected)


@pytest.mark.parametrize('update', UPDATES)
def test_a_full_memory_still_meets_the_last_secant_equation(update):
    limited = update(np.ones(9), 3)
    for s, y in np.random.default_rng(1).normal(size=(7, 2, 9)):
        limited.update(s, y)
    assert len(limited.terms) == 3
    assert limited.apply(y) == pytest.approx(s)


def test_sr1_guards_a_vanishing_denominator():
    limited = LSR1(np.ones(2), 5)
    limited.update(np.array([1.0, 1e-7]), np.array([1.0, 0.0]))
    assert limited.apply(np.array([0.0, 1.0])) == pytest.approx([0, 1 + 1e-14 / 1e-12])


@pytest.mark.parametrize('update', UPDATES)
def test_short_steps_teach_as_much_as_long_ones(update):
    """Else a search whose step has nearly vanished stands still."""
    long, short = update(np.ones(9), 5), update(np.ones(9), 5)
    for s, y in np.random.default_rng(2).normal(size=(3, 2, 9)):
        long.update(s, y)
        short.update(1e-8 * s, 1e-8 * y)
    assert short.apply(np.arange(9.0)) == pytest.approx(long.apply(np.arange(9.0)))
