import numpy as np
import pytest

from gpaw_domom.fields import pbe, semihybrid
from gpaw_domom.functionals.hybrid import RECIPES

libxc = pytest.importorskip('pyscf.dft.libxc', reason='PySCF brings libxc')
NAMES = {'PBE0': 'PBE0', 'B3LYP': 'HYB_GGA_XC_B3LYP', 'CAM-B3LYP': 'CAMB3LYP',
         'HSE06': '-0.25*GGA_X_HJS_PBE + GGA_X_PBE,GGA_C_PBE'}


@pytest.mark.parametrize('spins', [1, 2])
@pytest.mark.parametrize('name', NAMES)
def test_against_libxc_point_by_point(name, spins):
    rng = np.random.default_rng(0)
    n_sx = 10**rng.uniform(-3, 2, 300) * rng.uniform(0.2, 1, (spins, 300))
    g_svx = rng.normal(size=(spins, 3, 300)) * n_sx[:, None]**(4 / 3) * 10**rng.uniform(
        -2, 1.3, 300)
    sigma_yx = np.array(
        [(g_svx[y // 2] * g_svx[(y + 1) // 2]).sum(0) for y in range(2 * spins - 1)])
    e_x, v_sx, d_yx = (a + b for a, b in zip(
        pbe.evaluate(n_sx, sigma_yx),
        semihybrid.evaluate(RECIPES[name][1], n_sx, sigma_yx), strict=True))
    rho = np.concatenate([n_sx[:, None], g_svx], 1).squeeze()
    exc, (vrho, vsigma, *_), *_ = libxc.eval_xc(NAMES[name], rho, spins - 1,
                                                omega=RECIPES[name][1].omega or None)
    # GPAW rounds the constants of PBE.
    assert e_x == pytest.approx(exc * n_sx.sum(0), rel=2e-5)
    assert v_sx == pytest.approx(vrho.T.reshape(spins, -1), rel=1e-4)
    assert d_yx * sigma_yx / e_x == pytest.approx(vsigma.T.reshape(d_yx.shape)
                                                  * sigma_yx / e_x, abs=2e-5)
