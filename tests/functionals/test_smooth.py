import numpy as np
import pytest
from ase.build import bulk, molecule
from scipy.spatial.transform import Rotation
from support import attach, boxed, check_gradient, force_error, with_sic

from gpaw_domom import GPAW, InputError


def test_turning_and_moving_change_nothing():
    rng, energies = np.random.default_rng(0), []
    for _ in range(4):
        atoms = molecule('HF', cell=[8, 8, 8])
        atoms.positions -= atoms.positions.mean(0)
        atoms.positions = Rotation.random(rng=rng).apply(atoms.positions)
        atoms.positions += 4 + rng.uniform(-0.2, 0.2, 3)
        attach(atoms, smooth=True)
        energies.append(atoms.get_potential_energy())
        assert np.linalg.norm(atoms.get_forces().sum(0)) < 0.005
    assert np.ptp(energies) < 5e-4


def test_it_is_the_limit_of_a_fine_grid():
    atoms = molecule('H2O', vacuum=3.0, pbc=True)  # as GPAW's open cell has walls
    smooth, fine = (attach(atoms, 'homo->lumo', **arguments).state
                    for arguments in ({'smooth': True}, {'h': 0.12}))
    # They differ by the filter of the basis, as the manual says.
    assert smooth.excitation_energy == pytest.approx(fine.excitation_energy, abs=0.02)
    assert smooth.energy == pytest.approx(fine.energy, abs=0.05)


def test_an_ion_does_not_feel_its_box():
    small, large = (attach(_atoms := boxed('OH', vacuum), charge=-1, smooth=True,
                           h=0.3).state.energy
                    for vacuum in (4.0, 6.0))
    assert small == pytest.approx(large, abs=0.01)


def diamond():
    atoms = bulk('C', cubic=True)
    atoms.rattle(0.05, seed=1)
    return atoms


def tilted():
    atoms = boxed('H2O', 2.5)
    atoms.rotate(35, (1, 2, 3), rotate_cell=True)
    return atoms


def skew():
    atoms = bulk('Si')
    atoms.rattle(0.1, seed=1)
    return atoms


@pytest.mark.filterwarnings('ignore::gpaw_domom.BoxWarning')
@pytest.mark.parametrize('make, arguments', [
    (lambda: boxed('H2O', 2.5), {'excitation': 'homo->lumo', 'spin': 'singlet'}),
    (tilted, {'charge': 1}),
    (lambda: boxed('LiH', 3.0), {'xc': 'LDA', 'sic': 1.0, 'charge': 1}),
    (diamond, {'basis': 'sz'}), (skew, {'basis': 'sz', 'kpts': (2, 2, 2)})],
    ids=['singlet', 'ion in a tilted cell', 'sic', 'periodic', 'fallback'])
def test_forces_are_the_slope(make, arguments):
    calc = attach(_atoms := make(), smooth=True, h=0.3,
                  convergence={'eigenstates': 1e-10}, **arguments)
    calc.get_potential_energy()
    assert abs(force_error(calc)) < 1e-3


@pytest.mark.parametrize('sic', [0.0, 1.0])
def test_the_gradient(sic):
    solution = attach(_atoms := boxed('NH2', 2.5), smooth=True, h=0.35).solution
    check_gradient(with_sic(solution.system, sic).functional, solution.point.orbitals,
                   1e-4)


def test_it_stays_smooth_after_a_restart():
    calc = attach(atoms := boxed('H2'), 'homo->lumo', smooth=True, h=0.3)
    calc.write('x.gpw')
    back = GPAW('x.gpw')
    atoms.positions[0, 2] += 0.02
    assert back.get_potential_energy(atoms) == pytest.approx(
        atoms.get_potential_energy(), abs=1e-5)
    assert back.get_electrostatic_potential().shape == back.get_pseudo_density().shape
    with pytest.raises(InputError, match='smooth'):
        GPAW(mode='lcao', smooth=True)
