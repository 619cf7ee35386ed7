import numpy as np
import pytest

from gpaw_domom.fields import pbe
from gpaw_domom.fields.localkernel import LocalKernel


def test_it_is_lda_less_its_tangent_for_a_small_change():
    rng = np.random.default_rng(0)
    n_sR = np.array(2 * [10**rng.uniform(-7, 0, (4, 5, 6))])
    change_sR = 1e-3 * n_sR * rng.normal(size=n_sR.shape)
    kernel = LocalKernel(dv=0.3)
    assert kernel(n_sR)[0] == 0
    energy, v_sR = kernel(n_sR + change_sR)
    (e_R, _, _), (more_R, more_sR, _), (less_R, less_sR, _) = (
        pbe.evaluate(n_sR + sign * change_sR) for sign in (0, 1, -1))
    assert v_sR == pytest.approx((more_sR - less_sR) / 2, rel=1e-3)
    second_order = (more_R + less_R - 2 * e_R).sum() / 2
    assert energy == pytest.approx(0.3 * second_order, rel=1e-3)
