"""Against the reference results, and other long runs."""
import subprocess
import sys

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from support import ROOT, attach, needs_reference, reference_atoms, reference_states

from gpaw_domom import Method, gaussian_basis
from gpaw_domom.geometries import coordinates

pytestmark = pytest.mark.slow
TIGHT = {'eigenstates': 1e-10}


@needs_reference
def test_small_molecules():
    counts = {'peer': [], 'l-sr1': [], 'auto': []}
    for name in ['water', 'formaldehyde_1', 'formamide']:
        ground = attach(atoms := reference_atoms(name, 6.0), basis='avdz.sz',
                        convergence=TIGHT)
        for row in reference_states('small_molecules', name):
            assert atoms.get_potential_energy() == pytest.approx(
                row['ground_energy'], abs=1e-4)
            counts['peer'].append(row['peer_evaluations'])
            for method in ['l-sr1', 'auto']:
                state = ground.excite(row['excitation'], row['spin'],
                                      method=method).state
                assert state.excitation_energy == pytest.approx(
                    row['excitation_energy'], abs=0.002)
                counts[method].append(state.evaluations)
    assert np.mean(counts['l-sr1']) <= np.mean(counts['peer']) + 1
    assert np.mean(counts['auto']) <= 6.5


@needs_reference
def test_twisted_phenylpyrrole_does_not_collapse():
    atoms = reference_atoms('phenyl-pyrrole_2', 5.0)
    calc = attach(atoms, 'homo->lumo', convergence=TIGHT)
    assert calc.state.excitation_energy == pytest.approx(5.427, abs=0.005)
    assert calc.charge_transfer().debye == pytest.approx(12.49, abs=0.2)
    assert calc.state.evaluations <= 12


@needs_reference
@pytest.mark.parametrize('scale, energy, count', [(1, -10.5667, 67),
                                                  (0.5, -11.7637, 79)])
def test_corrected_water(scale, energy, count):
    state = attach(atoms := reference_atoms('water', 4.0), sic=scale).state
    assert energy - 0.02 < atoms.get_potential_energy() < energy + 0.005
    assert state.evaluations <= count / 2


def test_oscillator_strength_of_water():
    atoms = molecule('H2O', vacuum=6.5)
    calc = attach(atoms, 'homo->lumo', 'singlet', basis=gaussian_basis('aug-cc-pVDZ'))
    # The best estimate in QUEST.
    assert calc.transition().oscillator_strength == pytest.approx(0.054, rel=0.2)


@pytest.mark.filterwarnings('default::gpaw_domom.StateWarning')
def test_mode_following_keeps_ethylenes_order_along_the_torsion():
    frames = coordinates.in_one_cell(coordinates.along(
        molecule('C2H4'), 'dihedral', (2, 0, 1, 4), [0, 20, 40, 55, 70, 80, 90]), 3.5)
    atoms = frames[0].copy()
    calc = attach(atoms, 'homo_a->lumo_a, homo_b->lumo_b', method=Method('gmf'))
    orders = []
    for frame in frames:
        atoms.positions = frame.positions
        orders.append(calc.saddle_order())
    assert orders == [2] * len(frames)


def test_a_wheel_installs_and_runs_outside_the_checkout(tmp_path):
    subprocess.run([sys.executable, '-m', 'pip', 'install', '-q', '--no-deps',
                    '--target', tmp_path, ROOT], check=True)
    output = subprocess.check_output([sys.executable, '-m', 'gpaw_domom', 'excite',
                                      'H2'], cwd=tmp_path, text=True)
    assert 'singlet' in output


@needs_reference
@pytest.mark.parametrize('name, excitation, spin', [
    ('acrolein', 'homo-2->lumo', 'triplet'), ('uracil', 'homo-2->lumo', 'mixed'),
    ('cyclopentadienone', 'homo-3->lumo', 'triplet')])
def test_a_hole_that_mixes_with_a_higher_one(name, excitation, spin):
    state = attach(_atoms := reference_atoms(name, 4.0), excitation, spin).state
    assert state.evaluations <= 8 and state.character > 0.75


@pytest.mark.filterwarnings('ignore::gpaw_domom.StateWarning')
def test_permanganates_degenerate_shells():
    corners = np.array([(1, 1, 1), (-1, -1, 1), (1, -1, -1), (-1, 1, -1)])
    atoms = Atoms('MnO4', [(0, 0, 0), *(1.61 / 3**0.5 * corners)])
    atoms.center(vacuum=4.0)
    state = attach(atoms, 'homo-1->lumo+1', charge=-1).state
    assert state.evaluations <= 15 and 2.3 < state.excitation_energy < 2.45


@needs_reference
def test_the_nearer_of_two_solutions_on_either_side_of_the_guess():
    row, = (row for row in reference_states('small_molecules', 'nitrosomethane_1')
            if (row['excitation'], row['spin']) == ('homo->lumo+2', 'triplet'))
    state = attach(_atoms := reference_atoms('nitrosomethane_1', 6.0),
                   row['excitation'], row['spin'], basis='avdz.sz').state
    assert state.excitation_energy == pytest.approx(row['excitation_energy'], abs=0.002)
