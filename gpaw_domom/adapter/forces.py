"""The force terms that GPAW's potential calculator has."""
import copy

import numpy as np
from gpaw.core.atom_arrays import AtomArrays
from gpaw.new.density import Density
from gpaw.new.potential import Potential

from gpaw_domom.adapter.potential import FDPotentialCalculator, Fields, my_domain
from gpaw_domom.arrays import Array


def _plus(fields: Fields, more_R: Array) -> Potential:
    potential = copy.copy(fields.potential)
    vt_sR = potential.vt_sR
    potential.vt_sR = vt_sR.new(vt_sR.data + my_domain(vt_sR.desc, more_R))
    return potential


def local_forces(pot_calc: FDPotentialCalculator, fields: Fields,
                 more_R: Array) -> Array:
    """On compensation charges, core densities and zero potentials, and those of
    the extensions.  The potential on the coarse grid gets this addition."""
    density = fields.density
    F_av, core_av, _, zero_av, extensions_av = pot_calc.force_contributions(
        density.calculate_compensation_charge_coefficients(), density,
        _plus(fields, more_R))
    return _summed(density, np.array(F_av), core_av, zero_av) + extensions_av


def core_forces(pot_calc: FDPotentialCalculator, fields: Fields,
                more_R: Array) -> Array:
    """Those on the core densities and of the extensions, for plain electrostatics."""
    density, vt_sR = fields.density, _plus(fields, more_R).vt_sR
    F_av = _summed(density, np.zeros((len(pot_calc.setups), 3)),
                   density.nct_aX.derivative(vt_sR.desc.from_data(vt_sR.data.mean(0))))
    return F_av + sum(extension.force_contribution(None, None)
                      for extension in pot_calc.extensions)


def zero_forces(pot_calc: FDPotentialCalculator, density: Density) -> Array:
    """Those on the zero potentials, where there is no second grid."""
    nt_R = density.nt_sR.desc.from_data(density.nt_sR.data.sum(0))
    return _summed(density, np.zeros((len(pot_calc.setups), 3)),
                   pot_calc.vbar_ar.derivative(nt_R))


def _summed(density: Density, F_av: Array, *parts: AtomArrays) -> Array:
    for part_av in parts:
        for a, F_v1 in part_av.items():
            F_av[a] += F_v1[:, 0]
    density.comm.sum(F_av)
    return F_av
