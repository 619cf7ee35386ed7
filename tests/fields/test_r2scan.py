import numpy as np
import pytest

from gpaw_domom.fields.r2scan import energy_density


@pytest.mark.parametrize('share', [1.0, 0.75])
def test_each_point_agrees_with_libxc(share):
    """Over nine orders of the density, any polarization, and α from 0 to 100."""
    libxc = pytest.importorskip('pyscf.dft.libxc')
    rng, count = np.random.default_rng(0), 4000
    n_sx = 10**rng.uniform(-6, 3, count) * 10**rng.uniform(-2, 0, (2, count))
    g_svx = (rng.normal(size=(2, 3, count)) * n_sx[:, None]**(4 / 3)
             * 10**rng.uniform(-2, 1.7, count))
    sigma_yx = np.array([(g_svx[s] * g_svx[t]).sum(0)
                         for s, t in [(0, 0), (0, 1), (1, 1)]])
    tau_sx = sigma_yx[::2] / (8 * n_sx) + 4.6 * n_sx**(5 / 3) * 10**rng.uniform(-4, 2,
                                                                                count)
    rho_sqx = np.concatenate([n_sx[:, None], g_svx, tau_sx[:, None]], axis=1)
    each_x = libxc.eval_xc(f'{share}*R2SCAN,R2SCAN', rho_sqx, spin=1, deriv=0)[0]
    assert energy_density(n_sx, sigma_yx, tau_sx, share) == pytest.approx(
        each_x * n_sx.sum(0), rel=1e-6, abs=0)


def test_vacuum_and_one_spin_alone_are_finite():
    n_sx = np.array([[0, 1e-30, 1e-11, 0.3, -1e-9], [0, 0, 0, 0, 1e-3]])
    e_x = energy_density(n_sx, np.array([4 * n_sx[0]**2, 0 * n_sx[0], 0 * n_sx[0]]),
                         n_sx / 2)
    assert np.isfinite(e_x).all() and not e_x[:2].any() and (e_x[2:] < 0).all()
