"""The compensation charges, against GPAW's own sampling of them."""
import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk
from support import attach, boxed

from gpaw_domom.functionals.mesh import Mesh


def across_a_wall():
    return Atoms('LiH', [(0.1, 3.0, 2.9), (2.7, 3.3, 1.5)], cell=[3.2, 6.4, 3.0],
                 pbc=(1, 0, 1))


@pytest.mark.parametrize('make', [lambda: boxed('H2O', 2.0), lambda: bulk('Si'),
                                  across_a_wall], ids=['open', 'skew', 'wall'])
@pytest.mark.parametrize('refined', [False, True])
def test_charges_their_integrals_and_forces(make, refined):
    atoms, rng = make(), np.random.default_rng(0)
    atoms.rattle(0.05)
    builder = attach(atoms, basis='sz').tracker.origin_at(atoms)[0].builder
    mesh = Mesh(builder, builder.grid.size_c, refined)
    ghat_aLr = builder.setups.create_compensation_charges(mesh.fine_grid,
                                                          builder.relpos_ac)
    Q_aL, a_r, box = ghat_aLr.empty(), mesh.fine_grid.zeros(), np.ix_(*mesh.box_cb)
    Q_aL.data[:] = rng.normal(size=Q_aL.data.shape)
    ghat_aLr.add_to(a_r, Q_aL)
    most = abs(a_r.data).max()
    a_r.data[box] -= mesh.sharp_charge(Q_aL.data)
    assert abs(a_r.data).max() < 1e-7 * most

    a_r.data[:] = rng.normal(size=a_r.data.shape)
    assert mesh.multipoles(a_r.data[box]) == pytest.approx(ghat_aLr.integrate(a_r).data,
                                                           abs=1e-6)
    F_av = [F_vL @ Q_aL[a] for a, F_vL in ghat_aLr.derivative(a_r).items()]
    assert mesh.charge_forces(a_r.data[box], Q_aL.data) == pytest.approx(
        np.array(F_av), abs=1e-6 * abs(np.array(F_av)).max())
