"""GPAW's builder, for an energy that does not feel the grid."""

import numpy as np
from ase import Atoms
from ase.units import Bohr
from gpaw.dft import Parameters
from gpaw.new.logger import Logger
from gpaw.new.xc import Functional, create_functional
from gpaw.spline import Spline

from gpaw_domom.adapter.builder import Builder, is_gaussian
from gpaw_domom.adapter.potential import has_fast_fields
from gpaw_domom.arrays import Array
from gpaw_domom.radial import low_pass

# Of h.  Products of basis functions have twice their wave numbers, and must not fold
# back on to the potential's.
SPACING = 0.66
# The same where GPAW's own solvers must serve, whose errors fall more slowly.
FALLBACK_SPACING = 0.55
# Of the grid's highest wave number: where the filter of the basis passes half.  The
# basis reaches a little further for that, and the local functions more.
_BASIS_LIMIT, _BASIS_TAPER, _LOCAL_TAPER = 0.92, 0.5, 1.5
_COPY = 9  # GPAW's range of a stencil that copies


def _band_limited(spline: Spline, wave_number: float, further: float) -> Spline:
    cutoff = spline.get_cutoff() + further
    r_g = np.linspace(0, cutoff, int(cutoff / 0.03) + 1)
    f_g = low_pass(r_g, spline.map(r_g), spline.l, wave_number, further)
    return Spline.from_data(spline.l, cutoff, f_g)


class SmoothBuilder(Builder):
    """Its grid is finer than h says, unless gpts is given.  If our solvers apply, it
    has no second grid, and the atoms' functions lose what the one cannot hold."""

    xc: Functional

    def __init__(self, atoms: Atoms, params: Parameters, log: Logger, share: float):
        self._spacing = share * (params.h or 0.2)
        super().__init__(atoms, params, comm=log.comm, log=log)
        self.smooth = has_fast_fields(self) and all(map(is_gaussian, self.setups))
        if self.smooth:
            self.interpolation_stencil_range = _COPY
            self.fine_grid = self.electrostatic_potential_desc = self.grid
            self.interpolation_desc = self.grid
            self.xc = create_functional(self.xc.xc, self.grid, self.xp)
            # From h, so that the energy does not depend on how the cell is divided.
            limit = np.pi * Bohr / (self._spacing if params.gpts is None
                                    else max(atoms.cell.lengths() / params.gpts))
            for dataset in self.setups.setups.values():
                dataset.vbar = _band_limited(dataset.vbar, limit, _LOCAL_TAPER)
                dataset.nct = _band_limited(dataset.nct, limit, _LOCAL_TAPER)
                dataset.basis_functions_J = [
                    _band_limited(f, _BASIS_LIMIT * limit, _BASIS_TAPER)
                    for f in dataset.basis_functions_J]

    def calculate_number_of_grid_points(self) -> Array:
        """GPAW's solvers want multiples of four."""
        if self.params.gpts is not None:
            return np.array(self.params.gpts)
        return 4 * np.ceil(self.atoms.cell.lengths() / (4 * self._spacing)
                           - 1e-6).astype(int)


def build(atoms: Atoms, params: Parameters, log: Logger) -> Builder:
    """With our solvers if they apply, and else with a finer grid."""
    builder = SmoothBuilder(atoms, params, log, SPACING)
    if builder.smooth:
        return builder
    return SmoothBuilder(atoms, params, log, FALLBACK_SPACING)
