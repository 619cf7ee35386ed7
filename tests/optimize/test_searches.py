"""The orbital searches, on toy energies."""
import copy
import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from support import Toy, ToyObjective, check_gradient, dense_hessian

from gpaw_domom.optimize import guided, strategy
from gpaw_domom.optimize.canonical import canonical, orient
from gpaw_domom.optimize.descent import Descent
from gpaw_domom.optimize.following import follow_modes
from gpaw_domom.optimize.frontier import FrontierSearch
from gpaw_domom.optimize.hessian import soft_modes
from gpaw_domom.optimize.localize import localized
from gpaw_domom.optimize.overlap import (
    character,
    determinant_overlap,
    distance,
    maximum_overlap,
    spin_squared,
)
from gpaw_domom.optimize.published import PublishedSearch, PublishedSettings
from gpaw_domom.optimize.quasinewton import LBFGS, LSR1, LBofill, LPowell
from gpaw_domom.optimize.rotation import Chart, rotate_two_levels
from gpaw_domom.optimize.secant import Secant
from gpaw_domom.optimize.stability import lowest_mode
from gpaw_domom.optimize.strategy import Promoted
from gpaw_domom.optimize.surrogate import CorrectedModel
from gpaw_domom.orbitals import Block, Point

seeded = settings(derandomize=True, deadline=None, max_examples=15, database=None)
FULL = [1, 1, 1]


def excited_guess(toy, f_n=(1, 1, 0, 1)):
    objective = ToyObjective(toy)
    ground = Descent().converge(objective, objective(toy.orbitals(FULL, FULL)))
    (a, b), eps_un = canonical(ground)
    guess = [a.new(f_n=toy.orbitals(f_n)[0].f_n), b]
    promoted = Promoted([guess[0].f_n != a.f_n, b.f_n < 0], None,
                        [guess[0].f_n > a.f_n, b.f_n < 0])
    return guess, promoted, eps_un, ground


def model_of(toy, ground):
    """A likeness whose response is 7% too weak."""
    likeness = copy.copy(toy)
    likeness.coupling *= 0.93
    model = CorrectedModel(likeness)
    model.learn(ground)
    return model


def test_numerical_layers_do_not_import_gpaw():
    code = ('import pkgutil, importlib, sys\n'
            'import gpaw_domom.optimize as a, gpaw_domom.fields as b\n'
            'for p in a, b:\n'
            '    for m in pkgutil.iter_modules(p.__path__):\n'
            '        importlib.import_module(f"{p.__name__}.{m.name}")\n'
            'sys.exit("gpaw" in sys.modules)')
    assert subprocess.run([sys.executable, '-c', code]).returncode == 0


@pytest.mark.parametrize('dtype', [float, complex])
@pytest.mark.parametrize('sic', [0.0, 0.2])
@pytest.mark.parametrize('f_n', [[1, 1, 0, 1], [1, 0.7, 0.5, 0.5, 0.3]])
@seeded
@given(seed=st.integers(0, 10**6))
def test_gradient(dtype, sic, f_n, seed):
    toy = Toy(seed, dtype=dtype, sic=sic)
    check_gradient(toy, toy.orbitals(f_n, FULL), 1e-6, seed)


@pytest.mark.parametrize('dtype', [float, complex])
@seeded
@given(seed=st.integers(0, 10**6))
def test_two_level_rotation_is_the_exponential(dtype, seed):
    C = Toy(seed, dtype=dtype).U
    lower, upper = np.array([0, 1, 4]), np.array([2, 3, 5, 6, 7])
    A = np.zeros_like(C)
    A[np.ix_(upper, lower)] = 2 * C[:5, :3]
    assert rotate_two_levels(C, lower, A[:, lower]) == pytest.approx(
        C @ expm(A - A.conj().T), abs=1e-12)


@pytest.mark.parametrize('update', [LSR1, LBFGS, LPowell, LBofill])
@pytest.mark.parametrize('dtype', [float, complex])
def test_published_methods_and_the_default_find_one_saddle(update, dtype):
    toy = Toy(dtype=dtype)
    guess, promoted, eps_un, ground = excited_guess(toy)
    objective = ToyObjective(toy)
    start = objective(guess)
    point = PublishedSearch(PublishedSettings(update), start, eps_un,
                            objective.note).converge(objective, start)
    default = strategy.find_state(ToyObjective(toy), model_of(toy, ground), guess,
                                  promoted)
    assert point.energy == pytest.approx(default.energy, abs=1e-10)
    assert point.energy > ground.energy + 0.1
    assert determinant_overlap(guess, point.orbitals) > 0.9


def test_published_steps_are_capped_and_the_preconditioner_is_refreshed():
    toy = Toy()
    guess, _, eps_un, _ = excited_guess(toy)
    objective = ToyObjective(toy)
    start = objective(guess)
    search = PublishedSearch(PublishedSettings(max_step=0.005, refresh=4), start,
                             eps_un, objective.note)
    search.step(objective, start)
    assert np.linalg.norm(search.x) == pytest.approx(0.005)
    assert search.converge(objective, objective(guess)).residual < 1e-14
    assert any('preconditioner' in note for note in objective.notes)


@pytest.mark.parametrize('refresh', [20, None])
def test_mom_brings_a_strayed_search_back(refresh):
    toy = Toy()
    guess, promoted, eps_un, _ = excited_guess(toy)
    objective = ToyObjective(toy)
    search = PublishedSearch(PublishedSettings(refresh=refresh), objective(guess),
                             eps_un, objective.note)
    swapped = [guess[0].new(C_Kn=guess[0].C_Kn[:, [0, 1, 3, 2, 4, 5, 6, 7]]), guess[1]]
    point = search.converge(objective, objective(swapped))
    assert 'MOM changed' in objective.notes[0]
    assert character(guess, point.orbitals) > 0.9


def test_mom_places_fractions_and_ignores_phases():
    toy = Toy(dtype=complex)
    guess = toy.orbitals([1, 0.5, 0, 0.25])
    order = [3, 0, 2, 1, 7, 6, 5, 4]
    shuffled = [guess[0].new(C_Kn=1j * toy.U[:, order])]
    assert list(maximum_overlap(shuffled, guess)[0][0].f_n) == list(guess[0].f_n[order])


def test_descent_never_goes_uphill():
    toy = Toy(coupling=3.0)
    point, search = toy(toy.orbitals(FULL, FULL)), Descent(max_step=3.0)
    for _ in range(40):
        point, before = search.step(toy, point), point
        assert point.energy < before.energy + 1e-6
    assert point.residual < 1e-12


def test_a_model_saves_evaluations_and_leaves_the_answer():
    toy = Toy()
    guess, promoted, _, ground = excited_guess(toy)
    model = CorrectedModel(Toy(coupling=0.28))
    model.learn(ground)
    plain, helped = ToyObjective(toy), ToyObjective(toy)
    expected = FrontierSearch(guess).converge(plain, plain(guess))
    point = strategy.find_state(helped, model, guess, promoted)
    assert point.energy == pytest.approx(expected.energy, abs=1e-10)
    assert helped.count <= 6 < plain.count


def about_to_fall():
    """A prepared search, orbitals that have lost its state, and the right answer."""
    toy = Toy()
    guess, promoted, _, ground = excited_guess(toy)
    expected = strategy.find_state(ToyObjective(toy), model_of(toy, ground), guess,
                                   promoted)
    model, objective = CorrectedModel(Toy(coupling=0.28)), ToyObjective(toy)
    model.learn(ground)
    prepared = strategy.prepare(objective, model, guess, promoted)
    fallen = [b.new(C_Kn=b.C_Kn[:, np.argsort(np.argsort(-b.f_n, kind='stable'))])
              for b in guess]
    return objective, model, prepared, fallen, expected


def test_a_search_that_goes_astray_starts_afresh_before_the_next_evaluation():
    objective, model, prepared, fallen, expected = about_to_fall()
    search = prepared.search
    search.step = lambda functional, point: functional(fallen)
    search.reset = lambda: (vars(search).pop('step'), type(search).reset(search))
    point = strategy.finish(objective, model, prepared)
    assert 'step' not in vars(search)
    assert point.energy == pytest.approx(expected.energy, abs=1e-10)
    assert objective.count <= 6


def test_a_finer_model_that_leads_astray_goes_on_from_the_best_visit(monkeypatch):
    monkeypatch.setattr(guided, 'SETTINGS', replace(
        guided.SETTINGS, poor_evaluations=1, poor_share=0.0, surprise=0.0))
    objective, model, prepared, fallen, expected = about_to_fall()
    step, falls = prepared.search.step, []

    def fall_from_the_start(functional, point):
        if distance(point.orbitals, prepared.start) > 1e-6:
            return step(functional, point)
        falls.append(point)
        return functional(fallen)

    def finer():
        prepared.search.step = fall_from_the_start
        return Toy(coupling=0.29)

    model.finer = finer
    point = strategy.finish(objective, model, prepared)
    assert len(falls) == 1
    assert point.energy == pytest.approx(expected.energy, abs=1e-10)


def test_a_useless_model_gives_way_to_plain_steps():
    toy = Toy()
    rng = np.random.default_rng(0)
    start, objective = toy.orbitals(FULL, FULL), ToyObjective(toy)
    model = CorrectedModel(SimpleNamespace(
        about=lambda anchor: lambda orbitals: Toy(int(rng.integers(99)))(orbitals)))
    point = guided.converge(Descent(), objective, model, start)
    assert point.energy == pytest.approx(excited_guess(toy)[3].energy, abs=1e-10)
    assert any('plain steps' in note for note in objective.notes)


@pytest.mark.parametrize('softest', [None, 0.1])
def test_secant_is_symmetric_and_reproduces_a_quadratic_at_its_samples(softest):
    rng = np.random.default_rng(0)
    W = rng.normal(size=(7, 7))
    samples = [(x, (W + W.T) @ x) for x in rng.normal(size=(4, 7))]
    secant = Secant(samples, 7, 0.02, softest)
    for x, b in samples:
        assert secant(x) == pytest.approx(b)
    dense = np.array([secant(x) for x in np.eye(7)])
    assert dense == pytest.approx(dense.T)


@pytest.mark.parametrize('dtype', [float, complex])
def test_a_surrogate_with_lessons_is_a_functional_that_agrees_at_its_anchor(dtype):
    toy = Toy(dtype=dtype)
    model = CorrectedModel(Toy(dtype=dtype, coupling=0.2))
    point = toy(toy.orbitals(FULL, [1, 0.5]))
    chart, rng = Chart.canonical(point), np.random.default_rng(0)
    for _ in range(4):
        point = toy(
            chart.rotate(point.orbitals, 0.01 * rng.normal(size=len(chart.curvature))))
        model.learn(point)
    assert len(model.secant_pairs) == 3
    lean = model.surrogate()(point.orbitals)
    assert (lean.energy, lean.residual) == pytest.approx((point.energy, point.residual))
    check_gradient(model.surrogate(), point.orbitals, 1e-6)
    moved = model.surrogate()(toy.orbitals(FULL, [1, 0.5]))
    whole = Point(moved.orbitals, moved.energy, moved.H_uKK)
    assert moved.F_uKn[0] == pytest.approx(whole.F_uKn[0])


@pytest.mark.parametrize('dtype', [float, complex])
@pytest.mark.parametrize('seed', range(12))
def test_a_hole_that_mixes_with_its_neighbours_converges(seed, dtype):
    """The response is as large as the gaps, so the landscape has folds."""
    toy = Toy(seed, dtype=dtype)
    toy.h = (toy.U * [-0.86, -0.83, -0.8, 0.1, 0.12, 0.6, 0.9, 1.2]) @ toy.U.conj().T
    guess, promoted, _, ground = excited_guess(toy, (1, 0, 1, 1))
    point = strategy.find_state(ToyObjective(toy, 100), model_of(toy, ground), guess,
                                promoted)
    assert point.residual < 1e-14 and point.energy > ground.energy + 0.5


def test_without_a_guess_the_frontier_search_finds_the_minimum():
    toy = Toy(coupling=3.0)
    objective = ToyObjective(toy)
    start = objective(toy.orbitals(FULL, [1, 1]))
    point = FrontierSearch().converge(objective, start)
    assert point.energy < start.energy and dense_hessian(toy, point)[0] > 0


@pytest.mark.parametrize('coupling', [0.1, 3.0, -3.0])
def test_the_lowest_mode_has_the_sign_of_the_dense_hessians(coupling):
    toy = Toy(coupling=coupling)
    objective = ToyObjective(toy)
    point = Descent().converge(objective, objective(toy.orbitals(FULL, FULL)))
    orbitals, eps_un = canonical(point)
    mode = lowest_mode(toy, toy(orbitals), eps_un, opposite=False)
    lowest = dense_hessian(toy, point)[0]
    assert mode.curvature * lowest > 0 and mode.curvature > lowest - 0.05


@pytest.mark.parametrize('f_n', [[1, 1, 0, 1], [1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1]])
def test_soft_modes_match_the_dense_hessian(f_n):
    toy = Toy(coupling=0.1)
    guess, promoted, _, ground = excited_guess(toy, f_n)
    point = strategy.find_state(ToyObjective(toy), model_of(toy, ground), guess,
                                promoted)
    modes = soft_modes(toy, point, Chart.canonical(point))
    dense = dense_hessian(toy, point)
    assert modes.order() == (dense < 0).sum() > 0
    assert modes.values_j == pytest.approx(dense[:len(modes.values_j)], abs=0.01)


@pytest.mark.parametrize('order', [0, 1, 2])
def test_mode_following_reaches_the_order_asked_for(order):
    toy = Toy()
    guess, promoted, _, ground = excited_guess(toy)
    model = model_of(toy, ground)
    point, _ = follow_modes(ToyObjective(toy, 2000), model, guess, promoted, order)
    assert point.residual < 1e-14
    assert (dense_hessian(toy, point) < 0).sum() == order


def test_orientation_and_localization_forget_the_orbitals_given():
    toy, mixer = Toy(), Toy(1, size=2).U
    eps_n = np.array([0, 1, 1, 2, 3, 4, 5, 6.0])
    block = toy.orbitals(FULL)[0]
    C = toy.U.copy()
    C[:, 1:3] = C[:, 1:3] @ mixer

    def operator(k, shells):
        return [C.conj().T * np.arange(8.0) @ C for C in shells]

    for fix in (lambda b: orient(b, eps_n, operator),
                lambda b: localized(b, np.eye(8))):
        assert fix(block.new(C_Kn=C)).C_Kn == pytest.approx(fix(block).C_Kn)


def test_spin_squared():
    toy = Toy()
    assert spin_squared([Block(toy.U, toy.orbitals(FULL)[0].f_n, (0, 1))]) < 1e-12
    assert spin_squared(toy.orbitals([1, 0, 1], [1, 1])) == pytest.approx(1)
    assert spin_squared(toy.orbitals([1, 1, 1], [1])) == pytest.approx(2)
