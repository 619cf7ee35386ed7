import numba
import numpy as np
import pytest

from gpaw_domom.fields import thin


@numba.njit
def products(A_iP, B_jP, out_ij, out_iP):
    thin.dots(A_iP, B_jP, out_ij)
    thin.combine(out_ij, B_jP, out_iP)


def test_thin_products_of_any_number_of_rows():
    rng = np.random.default_rng(0)
    for rows, others in [*np.ndindex(6, 6), (7, 120)]:
        A_iP, B_jP = rng.normal(size=(rows + 1, 37)), rng.normal(size=(others + 1, 37))
        out_ij, out_iP = np.ones((len(A_iP), len(B_jP))), np.ones(A_iP.shape)
        products(A_iP, B_jP, out_ij, out_iP)
        assert out_ij == pytest.approx(A_iP @ B_jP.T)
        assert out_iP == pytest.approx(out_ij @ B_jP)
