"""What a converged calculation of stock GPAW offers as a start."""
from typing import NamedTuple

import numpy as np
from gpaw.new.potential import Potential

from gpaw_domom.adapter.host import DFT, Grid
from gpaw_domom.arrays import Array


class StockPotential(NamedTuple):
    """Whole on every rank, since its layout may not be ours."""

    vt_sR: Array
    dH_asii: dict[int, Array]

    @classmethod
    def of(cls, dft: DFT) -> 'StockPotential':
        potential: Potential = dft.potential
        return cls(potential.vt_sR.gather(broadcast=True).data,
                   dict(potential.dH_asii.gather(broadcast=True).items()))

    def on(self, grid: Grid) -> tuple[Array, Array] | None:
        """The potential, and the packed spheres; None for another grid."""
        if self.vt_sR.shape[1:] != grid.global_shape():
            return None
        dH_sp = np.hstack([dH_sii[(..., *np.triu_indices(dH_sii.shape[1]))]
                           for dH_sii in self.dH_asii.values()])
        return self.vt_sR, dH_sp
