"""Densities from orbitals, and matrices from potentials, on a grid."""
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gpaw_domom.arrays import Array, dagger
from gpaw_domom.fields.table import BasisTable, Shell, TableTooLargeError


def shells(functions: Any, kpt_c: Array | None = None) -> Iterator[Shell]:
    """The values that one of GPAW's function collections has sampled."""
    first = 0
    for sphere in functions.sphere_a:
        for w, M in enumerate(sphere.M_w or []):
            phase = (1.0 if kpt_c is None else complex(
                np.exp(-2j * np.pi * sphere.sdisp_wc[w] @ kpt_c)))
            yield Shell(first + M, sphere.G_wb[w].reshape(-1, 2),
                        sphere.A_wgm[w], phase)
        first += sphere.Mmax


def table(functions: Any, kpt_c: Array | None, max_bytes: float) -> BasisTable:
    gd = functions.gd
    return BasisTable(list(shells(functions, kpt_c)), gd.n_c, functions.Mmax,
                      gd.dv, max_bytes)


class PlainBasis:
    """The table's interface on GPAW's own, slower and leaner, routines."""

    def __init__(self, functions: Any, q: int):
        self.functions, self.q = functions, q

    def densities(self, C_sMn: Sequence[Array]) -> Array:
        n_sR = self.functions.gd.zeros(len(C_sMn))
        for C_Mn, n_R in zip(C_sMn, n_sR, strict=True):
            rho_MM = C_Mn.conj() @ C_Mn.T
            if self.functions.dtype is float:
                rho_MM = rho_MM.real.copy()
            self.functions.construct_density(rho_MM, n_R, self.q)
        return n_sR

    def matrices(self, v_sR: Array) -> Array:
        size = self.functions.Mmax
        V_sMM = np.empty((len(v_sR), size, size), self.functions.dtype)
        for v_R, V_MM in zip(v_sR, V_sMM, strict=True):
            self.functions.calculate_potential_matrix(
                np.ascontiguousarray(v_R), V_MM, self.q)
            V_MM[:] = (np.tril(V_MM) + dagger(np.tril(V_MM, -1))).conj()
        return V_sMM


GridBasis = BasisTable | PlainBasis


def fastest(functions: Any, kpt_c: Array | None, q: int,
            max_bytes: float) -> GridBasis:
    try:
        return table(functions, kpt_c, max_bytes)
    except TableTooLargeError:
        return PlainBasis(functions, q)
