"""States that a fixed margin missed, partners that split, and unbound states."""
import re

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from gpaw.solvation import Solvation, get_HW14_water_kwargs
from scipy.spatial.transform import Rotation
from support import attach, boxed

from gpaw_domom import InputError, UnboundWarning, gaussian_basis
from gpaw_domom.cli import main
from gpaw_domom.states.orientation import cubic_axes

TETRAHEDRON = np.array([(1, 1, 1), (-1, -1, 1), (-1, 1, -1), (1, -1, -1)])
OCTAHEDRON = np.vstack([np.eye(3), -np.eye(3)])
TURN = Rotation.from_rotvec([0.2, 0.4, 0.3]).as_matrix()


@pytest.mark.parametrize('name, arguments, spin, pairs', [
    ('H2CO', {'setups': {'O': ':p,4'}}, 'singlet', ['homo->lumo']),
    ('O2', {'xc': 'PBE0'}, None, ['homo_b->lumo_b', 'homo_b->lumo+1_b']),
    pytest.param('H2O', {'extensions': [Solvation(**get_HW14_water_kwargs())]},
                 'triplet', ['homo->lumo'], marks=pytest.mark.slow)])
def test_a_state_just_below_the_limit_is_found(name, arguments, spin, pairs):
    calc = attach(_atoms := boxed(name), h=0.3, **arguments)
    lowest = min(calc.excite(pair, spin or 'mixed').state.excitation_energy
                 for pair in pairs)
    found = calc.lowest_states(below=lowest + 0.05, **{'spin': spin} if spin else {})
    assert found[0].state.excitation_energy == pytest.approx(lowest, abs=0.01)


def test_the_model_has_the_hubbard_term():
    """Without it, this state lies 1.5 eV too high there and takes five evaluations."""
    calc = attach(_atoms := boxed('H2CO'), 'homo->lumo', h=0.3, setups={'O': ':p,4'})
    first, *_, last = calc.state.history
    assert first.energy == pytest.approx(last.energy, abs=0.01)
    assert calc.state.evaluations <= 4


@pytest.mark.parametrize('ligands', [TETRAHEDRON, OCTAHEDRON])
def test_the_axes_of_a_cubic_molecule(ligands):
    atoms = Atoms(f'SF{len(ligands)}', [(0, 0, 0), *ligands])
    assert cubic_axes(atoms) is None
    atoms.positions = atoms.positions @ TURN
    assert abs(cubic_axes(atoms) @ TURN.T) == pytest.approx(np.eye(3), abs=1e-6)


@pytest.mark.parametrize('name', ['C60', 'NH3', 'C6H6', 'O'])
def test_other_molecules_have_none(name):
    atoms = molecule(name)
    atoms.positions = atoms.positions @ TURN
    assert cubic_axes(atoms) is None


@pytest.mark.slow
@pytest.mark.parametrize('turn', [np.eye(3), TURN])
def test_permanganate_has_two_threefold_states(turn):
    atoms = Atoms('MnO4', [(0, 0, 0), *(0.9405 * TETRAHEDRON @ turn)])
    atoms.center(vacuum=4.0)
    found = attach(atoms, charge=-1).lowest_states(6)
    assert [calc.state.symmetry for calc in found] == 3 * ['T1'] + 3 * ['T2']
    energy_33 = np.reshape([calc.state.excitation_energy for calc in found], (2, 3))
    assert np.ptp(energy_33, axis=1).max() < 0.01
    assert min(calc.response().weight for calc in found) > 0.8


def test_a_state_above_the_detachment_energy():
    """The threshold is that of two ground states with the full functional."""
    atoms = Atoms('OH', [(0, 0, 0), (0, 0, 0.97)])
    atoms.center(vacuum=4.0)
    radical = attach(_copy := atoms.copy(), h=0.25).state.energy
    anion = attach(atoms, h=0.25, charge=-1)
    with pytest.warns(UnboundWarning,
                      match='detachment.*depend on the basis') as caught:
        anion.lowest_states(1, 'triplet')
    assert caught[0].message.threshold == pytest.approx(radical - anion.state.energy,
                                                        abs=0.1)


def test_only_a_state_above_the_ionization_energy_is_warned_of(water, recwarn):
    water.excite('homo->lumo+1').get_potential_energy()
    assert not recwarn
    with pytest.warns(UnboundWarning, match=r'ionization energy, about 12\.'):
        water.excite('homo-2->lumo').get_potential_energy()


def test_the_one_electron_of_an_atom_can_be_removed():
    atoms = Atoms('H', magmoms=[1])
    atoms.center(vacuum=4.0)
    with pytest.warns(UnboundWarning, match=r'about 13\.'):
        attach(atoms, 'homo->lumo+1', h=0.25, basis=gaussian_basis('cc-pVDZ'))
        atoms.get_potential_energy()


@pytest.mark.parametrize('words, message', [
    ('states H2 --below 300', '--below 300 is past the limit of 50 eV.*nm, give 4.13'),
    ('states H2 --singlets 100000', 'limit of 200'),
    ('excite H2 --state S100000', 'limit of 200')])
def test_a_search_through_all_pairs_is_refused_at_once(capsys, water, words, message):
    assert main(words.split()) == 2
    error = capsys.readouterr().err
    assert 'ground state' not in error and re.search(message, error)
    with pytest.raises(InputError, match='limit of 50 eV'):
        water.lowest_states(below=300)
