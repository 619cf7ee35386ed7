"""Densities from orbitals, and matrices from potentials, on a grid.

    n(r) = Σ_n f_n |Σ_μ C_μn χ_μ(r)|²        Eq. (5) with Eq. (A.1)
    V_μν = ∫ χ_μ*(r) v(r) χ_ν(r) dr          Eq. (A.8)
"""
from gpaw_domom.adapter.basis import PlainBasis
from gpaw_domom.adapter.grids import shells
from gpaw_domom.adapter.host import BasisFunctions
from gpaw_domom.arrays import Array
from gpaw_domom.fields.table import BasisTable, Shell, TableTooLargeError

GridBasis = BasisTable | PlainBasis


def table(functions: BasisFunctions, kpt_c: Array | None,
          max_bytes: float) -> BasisTable:
    gd = functions.gd
    return BasisTable([Shell(*shell) for shell in shells(functions, kpt_c)], gd.n_c,
                      functions.Mmax, gd.dv, max_bytes)


def fastest(functions: BasisFunctions, kpt_c: Array | None, q: int,
            max_bytes: float) -> GridBasis:
    try:
        return table(functions, kpt_c, max_bytes)
    except TableTooLargeError:
        return PlainBasis(functions, q)
