
import numpy as np
import pytest
from ase.io.cube import read_cube_data
from ase.units import Bohr
from support import attach, boxed

from gpaw_domom import InputError


def test_transition_of_each_spin(water, water_singlet):
    singlet = water_singlet.transition()
    mixed, triplet = (water.excite('homo->lumo', spin).transition()
                      for spin in ('mixed', 'triplet'))
    assert singlet.dipole == pytest.approx(np.sqrt(2) * mixed.dipole, abs=1e-6)
    assert abs(singlet.dipole[0]) > 0.1 and abs(singlet.dipole[1:]).max() < 1e-6
    assert triplet.oscillator_strength == 0
    with pytest.raises(InputError, match='needs an excited state'):
        water.transition()


def test_transition_dipole_needs_no_origin():
    """This state has the ground state's symmetry, and so overlaps it."""
    dipoles = []
    for shift in (0.0, 0.77):
        atoms = boxed('H2O', 4.0)
        atoms.positions[:, 2] += shift
        dipoles.append(attach(atoms, 'homo-1->lumo').transition().dipole)
    assert dipoles[0][2] > 0.1
    assert dipoles[1] == pytest.approx(dipoles[0], rel=0.01, abs=1e-6)


def test_formaldehydes_lowest_state_is_dark():
    atoms = boxed('H2CO')
    assert attach(atoms, 'homo->lumo').transition().oscillator_strength < 1e-10


def test_charge_transfer_cubes_and_plot(water, water_singlet, tmp_path):
    transfer = water_singlet.charge_transfer()
    assert transfer.dipole_change == pytest.approx(
        water_singlet.get_dipole_moment() - water.get_dipole_moment())
    assert 0.5 < transfer.charge < 1 and 0.4 < transfer.distance < 1.2
    hole, electron, difference = (read_cube_data(path)[0]
                                  for path in water_singlet.write_cubes('water'))
    dv = water.atoms.cell.volume / Bohr**3 / hole.size
    assert [hole.sum() * dv, electron.sum() * dv] == pytest.approx([1.2, 1.2], abs=0.2)
    assert difference == pytest.approx(electron - hole, abs=1e-6)
    water_singlet.plot_convergence('plot.png')
    assert (tmp_path / 'plot.png').read_bytes().startswith(b'\x89PNG')


def test_frontier_orbitals(water):
    _, homo, lumo, _ = water.frontier_orbitals(2)
    assert (homo.name, homo.band, homo.occupation, homo.degeneracy) == ('homo', 3, 2, 1)
    assert homo.l_weights[1] > 0.99 and homo.atom_weights[0] > 0.8
    assert lumo.energy == pytest.approx(water.get_eigenvalues()[4])
    assert lumo.extent > 1.5 * homo.extent > 1
