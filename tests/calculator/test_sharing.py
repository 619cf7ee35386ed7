"""What states and Atoms share must not leak from one to the other."""
import pytest
from ase.build import molecule
from support import attach, boxed

from gpaw_domom import GPAW, InputError


@pytest.mark.parametrize('late', [False, True])
def test_a_copy_of_the_start_does_not_redirect_state_and_write(late):
    atoms = boxed('H2')
    calc = attach(atoms, 'homo->lumo', h=0.3)
    atoms.get_potential_energy()
    start = calc.get_atoms()
    atoms.positions[0, 2] += 0.3
    if late:
        atoms.get_potential_energy()
        start.calc = calc
    calc.write('x.gpw')
    assert GPAW('x.gpw').atoms.positions == pytest.approx(atoms.positions)
    assert calc.state.energy == atoms.get_potential_energy()
    assert start.get_potential_energy() == calc.state.energy
    assert calc.state.energy != atoms.get_potential_energy()


def test_attaching_a_new_geometry_asks_for_it():
    frames = [boxed('H2'), boxed('H2')]
    frames[1].positions[0, 2] += 0.2
    calc, energies = attach(frames[0], h=0.3), []
    for frame in frames:
        frame.calc = calc
        energies.append(calc.state.energy)
    assert energies[1] == frames[1].get_potential_energy() > energies[0] + 0.1


def test_each_state_has_its_own_dipole_layer():
    atoms = molecule('HF', cell=[4.5, 4.5, 8], pbc=(1, 1, 0))
    atoms.center()
    calc = attach(atoms, h=0.3, poissonsolver={'dipolelayer': 'xy'})
    calc.write('x.gpw')
    before = calc.dft.workfunctions()
    excited = calc.excite('homo->lumo', 'triplet')
    assert excited.dft.workfunctions() != pytest.approx(before, abs=0.1)
    assert calc.dft.workfunctions() == before
    assert GPAW('x.gpw').dft.workfunctions() == pytest.approx(before, abs=1e-3)


def test_homo_and_lumo_follow_the_occupations(water, water_singlet):
    eps_n = water_singlet.get_eigenvalues()
    assert list(water_singlet.get_homo_lumo(0)) == [eps_n[4], eps_n[3]]
    assert list(water.get_homo_lumo()) == list(water.get_eigenvalues()[3:5])


def test_gpaws_dft_object_cannot_leave_the_state(water_singlet):
    water_singlet.dft.write_gpw_file('x.gpw', include_wfs=True)
    atoms = GPAW('x.gpw').get_atoms()
    atoms.positions[0, 2] += 1e-4
    assert atoms.get_potential_energy() == pytest.approx(water_singlet.state.energy,
                                                         abs=0.01)
    with pytest.raises(InputError, match='would leave this state'):
        water_singlet.dft.move_atoms(atoms)
