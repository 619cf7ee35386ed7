"""The force terms that GPAW's potential calculator has."""
import copy

import numpy as np

from gpaw_domom.adapter.potential import FDPotentialCalculator, Fields, my_domain
from gpaw_domom.arrays import Array


def local_forces(pot_calc: FDPotentialCalculator, fields: Fields, more_R: Array,
                 more_r: Array | None) -> Array:
    """On compensation charges, core densities and zero potentials, and those of
    the extensions.  The potentials on the two grids get these additions."""
    density, potential = fields.density, copy.copy(fields.potential)
    vt_sR, vHt_r = potential.vt_sR, potential.vHt_x
    potential.vt_sR = vt_sR.new(vt_sR.data + my_domain(vt_sR.desc, more_R))
    if more_r is not None:
        potential.vHt_x = vHt_r.new(vHt_r.data + my_domain(vHt_r.desc, more_r))
    F_av, core_av, _, zero_av, extensions_av = pot_calc.force_contributions(
        density.calculate_compensation_charge_coefficients(), density, potential)
    F_av = np.array(F_av)
    for part_av in (core_av, zero_av):
        for a, F_v1 in part_av.items():
            F_av[a] += F_v1[:, 0]
    density.comm.sum(F_av)
    return F_av + extensions_av


def unsampled_forces(pot_calc: FDPotentialCalculator, fields: Fields) -> Array:
    """The same on one grid, and without the compensation charges."""
    density, vt_sR = fields.density, fields.potential.vt_sR
    F_av = np.zeros((len(pot_calc.setups), 3))
    for part_av in (density.nct_aX.derivative(vt_sR.desc.from_data(vt_sR.data.mean(0))),
                    pot_calc.vbar_ar.derivative(
                        vt_sR.desc.from_data(density.nt_sR.data.sum(0)))):
        for a, F_v1 in part_av.items():
            F_av[a] += F_v1[:, 0]
    density.comm.sum(F_av)
    return F_av + sum(extension.force_contribution(None, None)
                      for extension in pot_calc.extensions)
