import numba
import numpy as np
import pytest

from gpaw_domom.fields import thin


@numba.njit
def products(A_iP, B_jP, out_ij, out_iP):
    thin.dots(A_iP, B_jP, out_ij)
    thin.combine(out_ij, B_jP, out_iP)
    return thin.is_thin(A_iP, len(B_jP))


@pytest.mark.parametrize('dtype, error', [(float, 1e-11), (np.float32, 2e-3),
                                          (complex, 1e-11)])
def test_thin_products_of_any_number_of_rows(dtype, error):
    """Rows that end within a register, complex ones and many ones go to BLAS."""
    rng = np.random.default_rng(0)
    for points in 16, 37, 80, 144:
        for rows, others in [*np.ndindex(6, 6), (7, 120), (2, 700)]:
            A_iP, B_jP = (rng.normal(size=(count + 1, points)).astype(dtype)
                          * (1 + 0.5j if dtype is complex else 1)
                          for count in (rows, others))
            out_ij = np.ones((len(A_iP), len(B_jP)), dtype)
            out_iP = np.ones_like(A_iP)
            assert products(A_iP, B_jP, out_ij, out_iP) == (
                dtype is not complex and points != 37 and others < 700)
            np.testing.assert_allclose(out_ij, A_iP @ B_jP.T, 0, error)
            np.testing.assert_allclose(out_iP, out_ij @ B_jP, 0, error)
