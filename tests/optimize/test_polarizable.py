"""The preconditioner, on energies whose response is all in the sites' charges."""
from types import SimpleNamespace

import numpy as np
import pytest

from gpaw_domom.functionals.clouds import _in_lattice, _in_vacuum
from gpaw_domom.optimize.frontier import FrontierSearch, watching
from gpaw_domom.optimize.polarizable import Screening
from gpaw_domom.optimize.rotation import Chart
from gpaw_domom.optimize.window import Window
from gpaw_domom.orbitals import EV, Block, Point

COUNT = 16


def chain(dtype, spins, soft=False):
    """Two functions on each site, and an energy that is stationary at the orbitals."""
    rng = np.random.default_rng(1)
    noise = rng.normal(size=(2 * COUNT,) * 2) * (1 + 1j * (dtype is complex))
    h = np.diag(np.resize([-4.0, -2.0], 2 * COUNT - 1), 1) + 0.02 * noise
    h = EV * (h + h.conj().T if dtype is complex else (h + h.T).real)
    eps_n, C = np.linalg.eigh(h)
    f_n = 1.0 * (np.arange(2 * COUNT) < COUNT)
    if soft:
        f_n[COUNT - 1:COUNT + 1] = 0, 1
    orbitals = [Block(C, f_n, own) for own in spins]
    sites = SimpleNamespace(
        start_a=np.arange(0, 2 * COUNT + 1, 2), lowdin=lambda k, C_Kn: C_Kn,
        coulomb_aa=_in_vacuum(np.outer(np.arange(COUNT), [2.5, 0, 0])))

    def charges(blocks):
        q_M = sum(b.weight * abs(b.C_Kn)**2 @ b.f_n for b in blocks)
        return q_M[::2] + q_M[1::2]

    def functional(blocks):
        q_a = charges(blocks) - charges(orbitals)
        v_a = sites.coulomb_aa @ q_a
        return Point(blocks, q_a @ v_a / 2 + sum(
            b.weight * np.vdot(b.density_matrix(), h).real for b in blocks),
            [h + np.diag(np.repeat(v_a, 2))] * len(blocks))

    return functional, orbitals, [eps_n] * len(spins), sites


@pytest.mark.parametrize('dtype', [float, complex])
@pytest.mark.parametrize('spins', [[(0, 1)], [(0,), (1,)]])
def test_curvatures_are_one_and_uncoupled(dtype, spins):
    functional, orbitals, eps_un, sites = chain(dtype, spins, soft=True)
    orbitals = watching(orbitals, eps_un)
    chart, window = Chart.plain(functional(orbitals), eps_un), Window(orbitals, eps_un)
    stiff = (chart.curvature > 0) & ~chart.spread([
        pairs.pick(window.mask(u, orbitals[u]))
        for u, pairs in enumerate(chart.pairs_u)])
    scale = stiff / abs(chart.curvature)**0.5
    screening = Screening(sites, orbitals, eps_un, chart, window, scale)
    rng, small = np.random.default_rng(2), 1e-6
    U = np.eye(len(window.f_a)) + small * np.tensordot(
        rng.normal(size=len(window.X_xaa)), window.X_xaa, 1)
    dP = U * window.f_a @ U.conj().T - np.diag(window.f_a)
    y = small * stiff * rng.normal(size=len(stiff))
    moved = functional(window.rotate(
        chart.rotate(orbitals, scale * screening.step(y, dP)), U))
    plain = scale * chart.gradient(moved)
    g, _ = screening.derivatives(plain, window.hamiltonian(moved))
    assert abs(dP).max() > 0.1 * small
    assert abs(plain - y).max() > 0.1 * small
    assert g == pytest.approx(y, abs=1e-4 * small)


@pytest.mark.parametrize('dtype', [float, complex])
def test_derivatives_belong_to_the_step(dtype):
    functional, orbitals, eps_un, sites = chain(dtype, [(0,), (1,)], soft=True)
    chart, window = Chart.plain(functional(orbitals), eps_un), Window(orbitals, eps_un)
    rng = np.random.default_rng(3)
    scale, y, g = rng.normal(size=(3, len(chart.curvature)))
    dP = np.tensordot(rng.normal(size=len(window.X_xaa)), window.X_xaa, 1) * window.f_a
    dP = dP + dP.conj().T
    screening = Screening(sites, orbitals, eps_un, chart, window, scale)
    by_y, by_P = screening.derivatives(g, 0 * dP)
    assert g @ screening.step(y, dP) == pytest.approx(by_y @ y + np.vdot(by_P, dP).real)


def test_one_step_is_enough_for_such_a_response():
    functional, orbitals, eps_un, sites = chain(float, [(0, 1)])
    chart = Chart.plain(functional(orbitals), eps_un)
    start = functional(chart.rotate(orbitals, 1e-6 * np.random.default_rng(4).normal(
        size=len(chart.curvature))))
    plain, screened = (
        next(i for i, point in enumerate(search.steps(functional, start), 1)
             if point.residual < 1e-8 * start.residual)
        for search in (FrontierSearch(), FrontierSearch(sites=sites)))
    assert screened == 1
    assert plain > 3


def test_a_large_lattice_is_like_vacuum():
    position_av = np.random.default_rng(5).uniform(0, 3, (5, 3))
    cell_cv = np.array([[50.0, 0, 0], [10, 50, 0], [0, -5, 55]])
    difference_aa = _in_lattice(position_av, cell_cv) - _in_vacuum(position_av)
    assert np.ptp(difference_aa) < 1e-3  # a constant, which neutral changes do not feel
