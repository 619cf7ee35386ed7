"""The fast solvers against GPAW's own, on made-up densities."""
import numpy as np
import pytest
from gpaw.core import UGDesc
from gpaw.new.xc import create_functional
from gpaw.poisson import PoissonSolver
from gpaw.xc.kernel import XCKernel

from gpaw_domom.fields import pbe
from gpaw_domom.fields.axis import Axis
from gpaw_domom.fields.poisson import OpenSpace, Poisson
from gpaw_domom.fields.semilocal import SemiLocal

CELL, SIZE = [11.0, 13.0, 12.0], np.array([20, 24, 28])
BOUNDARIES = [(False,) * 3, (True, False, True), (True,) * 3]


def grids(pbc):
    grid = UGDesc(cell=CELL, size=SIZE, pbc=pbc, zerobc=np.logical_not(pbc))
    r_R = np.linalg.norm(grid.xyz() - [4.0, 6.0, 7.0], axis=-1)
    return grid, grid.new(size=2 * SIZE), tuple(map(Axis, CELL, SIZE, pbc)), r_R


@pytest.mark.parametrize('spins', [1, 2])
def test_kernel_over_all_sizes_of_density(spins):
    rng = np.random.default_rng(0)
    n_sx = 10**rng.uniform(-12, 3, (spins, 999))
    n_sx[:, :5] *= -1
    g_svx = rng.normal(size=(spins, 3, 999)) * n_sx[:, None]
    sigma_yx = np.array([(g_svx[y // 2] * g_svx[(y + 1) // 2]).sum(0)
                         for y in range(2 * spins - 1)])
    e_x, v_sx, d_yx = np.zeros(999), np.zeros_like(n_sx), np.zeros_like(sigma_yx)
    XCKernel('PBE').calculate(e_x, n_sx, v_sx, sigma_yx, d_yx)
    ours = pbe.evaluate(n_sx, sigma_yx)
    assert ours[0] == pytest.approx(e_x, rel=1e-9)
    assert ours[1] == pytest.approx(v_sx, rel=1e-3)  # GPAW rounds 1 - zeta
    assert ours[2] == pytest.approx(d_yx, rel=1e-6)


@pytest.mark.parametrize('spins', [1, 2])
def test_kernel_in_single_precision(spins):
    """Also where a density has a node, and so a gradient that dwarfs it."""
    rng = np.random.default_rng(0)
    n_sx = 10**rng.uniform(-12, 4, (1, 999)) * rng.uniform(0.3, 1, (spins, 999))
    sigma_yx = np.array([n_sx[y // 2] * n_sx[(y + 1) // 2]
                         for y in range(2 * spins - 1)])
    n_sx[:, :5], sigma_yx[:, :5] = 0.0, 1.0
    e_x, v_sx, _ = pbe.evaluate(n_sx, sigma_yx)
    single = pbe.evaluate(n_sx.astype(np.float32), sigma_yx.astype(np.float32))
    assert all(a.dtype == np.float32 and np.isfinite(a).all() for a in single)
    assert single[0] == pytest.approx(e_x, rel=1e-5, abs=1e-13)
    assert single[1] == pytest.approx(v_sx, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize('threads', ['1', '2'])
@pytest.mark.parametrize('spins', [1, 2])
@pytest.mark.parametrize('xc', ['LDA', 'PBE'])
@pytest.mark.parametrize('pbc', BOUNDARIES)
def test_semilocal(pbc, xc, spins, threads, monkeypatch):
    monkeypatch.setenv('OMP_NUM_THREADS', threads)
    grid, fine, axes, r_R = grids(pbc)
    n_sR = grid.from_data(np.array([np.exp(-r_R) * (r_R < 5),
                                    np.exp(-r_R**2 / 3) * (r_R < 5)][:spins]))
    energy, v_sr, _ = create_functional(xc, fine).calculate(
        grid.transformer(fine, 3)(n_sR))
    ours = SemiLocal(axes, xc == 'PBE', grid.volume)(n_sR.data)
    assert ours[0] == pytest.approx(energy, abs=1e-11)
    assert abs(ours[1] - fine.transformer(grid, 3)(v_sr).data).max() < 1e-9


@pytest.mark.parametrize('pbc', BOUNDARIES)
def test_poisson(pbc):
    grid, fine, axes, r_R = grids(pbc)
    n_R = grid.from_data(np.exp(-r_R))
    rho_r, v_r = grid.transformer(fine, 3)(n_R), fine.zeros()
    box_cb = [np.arange(12, 18)] * 3
    sharp_b = np.full((6, 6, 6), -rho_r.data.sum() / 6**3)
    rho_r.data[np.ix_(*box_cb)] += sharp_b
    PoissonSolver().build(fine, np).solve(v_r, rho_r)
    energy, v_R, v_b = Poisson(axes, box_cb).solve(n_R.data, sharp_b)
    assert energy == pytest.approx(0.5 * v_r.integrate(rho_r), abs=1e-9)
    assert v_b == pytest.approx(v_r.data[np.ix_(*box_cb)], abs=1e-10)
    assert abs(v_R - fine.transformer(grid, 3)(v_r).data).max() < 1e-10


def test_open_space_gives_the_self_energy_of_an_off_centre_gaussian():
    _, _, axes, r_R = grids(BOUNDARIES[0])
    box_cb = [np.arange(1)] * 3
    energy = OpenSpace(Poisson(axes, box_cb), box_cb).solve(
        np.exp(-0.7 * r_R**2) * (0.7 / np.pi)**1.5, np.zeros((1, 1, 1)))[0]
    assert energy == pytest.approx(np.sqrt(0.7 / (2 * np.pi)), abs=3e-4)
