"""Ground states that are not what they seem."""
import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from support import SETTINGS, attach, boxed

from gpaw_domom import DOMOM, GPAW, InputError, StateWarning, scan
from gpaw_domom.geometries.coordinates import along


def stretched(symbols, length):
    atoms = Atoms(symbols, [(0, 0, 0), np.full(3, length / 3**0.5)])
    atoms.center(vacuum=3.0)
    return atoms


def twisted_ethylene():
    atoms, = along(molecule('C2H4'), 'dihedral', (2, 0, 1, 4), [85])
    atoms.center(vacuum=3.0)
    return atoms


@pytest.mark.filterwarnings('ignore:The ground state is non-aufbau')
@pytest.mark.parametrize('atoms, gain', [
    (stretched('H2', 3.0), 1.5), (stretched('HF', 2.2), 0.3), (twisted_ethylene(), 0.5),
    (stretched('O2', 1.21), 1.0)], ids=['H2', 'HF', 'C2H4', 'O2'])
def test_an_instability_is_reported_and_can_be_followed(atoms, gain):
    with pytest.warns(StateWarning, match='unstable.*broken_symmetry=True'):
        restricted = attach(atoms, h=0.26).state
    atoms.calc = GPAW(eigensolver=DOMOM(broken_symmetry=True), h=0.26, **SETTINGS)
    assert atoms.calc.state.energy < restricted.energy - gain
    assert restricted.s2 < 1e-6 and atoms.calc.state.s2 > 0.6


def test_a_stable_ground_state_is_left_as_it_is():
    atoms = stretched('H2', 1.4)
    plain = attach(atoms, h=0.3).state
    atoms.calc = GPAW(eigensolver=DOMOM(broken_symmetry=True), h=0.3, **SETTINGS)
    assert atoms.get_potential_energy() == plain.energy


def test_a_state_below_the_ground_state_is_reported_also_after_a_move():
    atoms = stretched('H2', 2.6)
    atoms.positions[1] -= 0.6
    calc = attach(atoms, 'homo->lumo', 'triplet', h=0.3)
    assert calc.state.excitation_energy > 0
    atoms.positions[1] += 0.6
    with pytest.warns(StateWarning) as caught:
        assert calc.state.excitation_energy < 0
    assert 'below the ground state' in str(caught[-1].message)


def test_broken_symmetry_survives_excite_and_a_file():
    atoms = stretched('H2', 2.6)
    atoms.calc = GPAW(eigensolver=DOMOM(broken_symmetry=True), h=0.3, **SETTINGS)
    atoms.calc = calc = atoms.calc.excite('homo->lumo', 'triplet')
    atoms.positions[1] += 0.02
    calc.write('x.gpw')
    assert 0 < GPAW('x.gpw').state.excitation_energy < 0.5
    assert GPAW('x.gpw').state.excitation_energy == pytest.approx(
        calc.state.excitation_energy, abs=1e-6)
    atoms.calc = GPAW(eigensolver=DOMOM(broken_symmetry=True), spinpol=False,
                      **SETTINGS)
    with pytest.raises(InputError, match='conflicts with broken_symmetry'):
        atoms.get_potential_energy()


@pytest.mark.slow
@pytest.mark.parametrize('name, moments, broken', [
    ('H2', [1, -1], False), ('H2', [0, 0], True), ('LiH', [0, 0], True)])
def test_a_scan_gives_one_curve_in_both_directions(name, moments, broken):
    atoms = molecule(name)
    atoms.set_initial_magnetic_moments(moments)
    lengths = list(np.linspace(1, 4.5, 6))
    out, back = (scan(atoms, [DOMOM(broken_symmetry=broken)], bond=(0, 1),
                      values=values,
                      vacuum=4.5, basis='dzp', xc='PBE', h=0.3, output=folder)
                 for folder, values in [('out', lengths), ('back', lengths[::-1])])
    for key in ('energy', 's2'):
        assert [row[key] for row in out] == pytest.approx(
            [row[key] for row in back[::-1]], abs=2e-3)
    assert out[0]['s2'] < 0.01 and out[-1]['s2'] > 0.8


def test_two_names_on_one_solution_are_reported(monkeypatch):
    from gpaw_domom.states import diagnostics
    ground = attach(_atoms := boxed('H2O'), h=0.3)
    ground.excite('homo-1->lumo').get_potential_energy()
    ground.excite('2->4').get_potential_energy()  # the same name
    monkeypatch.setattr(diagnostics, 'SAME', 1e-3)
    with pytest.warns(StateWarning, match='homo-1->lumo|2->4.*one solution'):
        ground.excite('homo-3->lumo').get_potential_energy()
