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


def unsampled_forces(pot_calc: FDPotentialCalculator, fields: Fields,
                     more_R: Array) -> Array:
    """The same without the compensation charges, for plain electrostatics."""
    density, vt_sR = fields.density, _plus(fields, more_R).vt_sR
    nt_r = nt_R = vt_sR.desc.from_data(density.nt_sR.data.sum(0))
    if (pot_calc.fine_grid.size_c != nt_R.desc.size_c).any():
        nt_r = pot_calc.interpolate(nt_R)
        nt_r.data *= nt_R.integrate() / (nt_r.integrate() or 1.0)
    F_av = _summed(density, np.zeros((len(pot_calc.setups), 3)),
                   density.nct_aX.derivative(vt_sR.desc.from_data(vt_sR.data.mean(0))),
                   pot_calc.vbar_ar.derivative(nt_r))
    return F_av + sum(extension.force_contribution(None, None)
                      for extension in pot_calc.extensions)


def _summed(density: Density, F_av: Array, *parts: AtomArrays) -> Array:
    for part_av in parts:
        for a, F_v1 in part_av.items():
            F_av[a] += F_v1[:, 0]
    density.comm.sum(F_av)
    return F_av
