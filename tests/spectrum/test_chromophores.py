"""Structures with several chromophores, and searches that are held apart."""
from types import SimpleNamespace

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.io import read
from support import REFERENCE, attach, needs_reference

from gpaw_domom import read_structure, vertical_spectrum
from gpaw_domom.geometries.chromophores import separation
from gpaw_domom.orbitals import EV, Block
from gpaw_domom.spectrum.holding import Holding
from gpaw_domom.spectrum.localized import Localization
from gpaw_domom.spectrum.neighbours import Neighbour, RelaxedPairs

pytestmark = pytest.mark.filterwarnings('ignore::gpaw_domom.BoxWarning',
                                        'ignore::gpaw_domom.UnboundWarning')


def copies(name, *shifts):
    atoms = Atoms()
    for shift in shifts:
        one = molecule(name)
        one.translate(shift)
        atoms += one
    return atoms


def states_of(atoms, singlets, triplets, h=0.24, vacuum=3.5):
    atoms.center(vacuum=vacuum)
    return attach(atoms, h=h).spectrum(singlets, triplets).states


def energies(states):
    return np.array([state.excitation_energy for state in states])


@pytest.mark.parametrize('name', ['C6H6', 'butadiene', 'CH3COCH3', 'CF3CN', 'H2'])
def test_one_chromophore_is_not_parted(name):
    assert not separation(molecule(name)).any()


def test_molecules_and_groups_with_a_saturated_link_are():
    assert separation(copies('H2O', 0, [3, 0, 0])) == pytest.approx(
        np.kron(1 - np.eye(2), np.ones((3, 3))))
    parted_aa = separation(read_structure('smiles:O=CCCC=O'))
    assert parted_aa[0, [1, 2, 3, 4, 5]] == pytest.approx([0, 0, 0, 1, 1])


def test_a_twist_parts_them_gradually():
    atoms, parted = molecule('butadiene'), []
    axis_v = atoms.positions[2] - atoms.positions[1]
    far_end = [a for a in range(len(atoms))
               if atoms.get_distances(a, [0, 1, 2, 3]).argmin() > 1]
    for angle in range(0, 91, 2):
        half, twisted = atoms[far_end], atoms.copy()
        half.rotate(angle, axis_v, center=atoms.positions[2])
        twisted.positions[far_end] = half.positions
        parted.append(separation(twisted)[0, 3])
    assert (parted[0], parted[-1]) == (0, 1) and abs(np.diff(parted)).max() < 0.2


def test_orbitals_localize_gradually_as_their_coupling_falls():
    """Two like sites, each with one function."""
    Y_Mn, spread = np.array([[1, 1], [1, -1]]) / 2**0.5, []
    for coupling in np.linspace(0, 2, 81) * EV:
        sites = Localization(np.array([-coupling, coupling]), Y_Mn, np.arange(2),
                             1 - np.eye(2))
        spread.append(4 * sites.populations(sites.rotation())[:, 0].prod())
    assert spread[:30] == pytest.approx(30 * [0], abs=1e-4)
    assert spread[-15:] == pytest.approx(15 * [1], abs=1e-4)
    assert abs(np.diff(spread)).max() < 0.15


def test_the_holding_has_its_stiffness_and_the_slope_of_its_energy():
    stiffness_nn = np.zeros((3, 3))
    stiffness_nn[0, 1] = 0.4
    holding = Holding(SimpleNamespace(C_Kn=np.eye(3)), stiffness_nn)

    def turned(angle):
        C_Kn, (c, s) = np.eye(3), (np.cos(angle), np.sin(angle))
        C_Kn[:2, :2] = [[c, -s], [s, c]]
        return holding([Block(C_Kn, np.array([1, 0.5, 0.5]), (0, 1))])

    assert turned(0.01).energy == pytest.approx(0.4 * 0.01**2, rel=1e-3)
    slope = (turned(0.201).energy - turned(0.199).energy) / 0.002
    assert 4 * turned(0.2).L_uKn[0][1, 0] == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize('stiffness_p', [(0, 0, 0), (9, 9, 9), (0, 0, 9), (0.3, 2, 9)])
def test_the_states_of_a_linear_model_do_not_depend_on_the_holding(stiffness_p):
    H_pp = np.array([[1.0, 0.2, 0.1], [0.2, 1.5, -0.25], [0.1, -0.25, 1.9]])
    known, energy_p = {}, []
    for p, stiffness in enumerate(stiffness_p):
        others_p = np.arange(3) != p
        U_pk = np.linalg.eigh(H_pp + stiffness * np.diag(others_p))[1]
        t_p = U_pk[:, np.argmax(abs(U_pk[p]))]
        energy_p.append(t_p @ H_pp @ t_p)
        slope_p = H_pp @ t_p - energy_p[-1] * t_p
        known[p] = {q: Neighbour(t_p[q] / t_p[p], slope_p[q] / t_p[p])
                    for q in np.flatnonzero(others_p)}
    space = SimpleNamespace(gap_x=np.ones(3), held_couplings=lambda x: {})
    relaxed = RelaxedPairs(space, [0, 1, 2], np.eye(3), known, held_only=False)
    assert (relaxed.O_pp @ relaxed.matrix(np.array(energy_p)) @ relaxed.O_pp.T
            == pytest.approx(H_pp, abs=1e-5))


def test_a_far_dimer_has_the_states_of_its_monomer():
    monomer = energies(states_of(molecule('H2O'), 1, 1, h=0.26, vacuum=3.0))
    dimer = states_of(copies('H2O', 0, [7.28, 0, 0]), 2, 2, h=0.26, vacuum=3.0)
    assert energies(dimer) == pytest.approx(np.repeat(monomer, 2), abs=0.05)
    assert len({state.symmetry for state in dimer[2:]} - {None}) == 2


@pytest.mark.slow
@pytest.mark.parametrize('name, count, shifts, stretch', [
    ('H2CO', 1, [[5, 3, 3]], 0.0), ('H2CO', 1, [[5, 3, 3]], 0.002),
    ('N2', 2, [[6, 2, 0]], 0.0), ('H2O', 1, [[7, 0, 0], [3.5, 6.06, 0]], 0.0)],
    ids=['turned', 'uneven', 'degenerate', 'trimer'])
def test_so_have_others(name, count, shifts, stretch):
    atoms, many = copies(name, 0, *shifts), 1 + len(shifts)
    atoms.positions[0, 2] += stretch
    atoms.rotate(35, (1, 2, 3))
    monomer = energies(states_of(molecule(name), count, count, h=0.2))
    found = states_of(atoms, many * count, many * count, h=0.2)
    assert energies(found) == pytest.approx(np.repeat(monomer, many), abs=0.05)


@pytest.mark.slow
def test_the_splitting_of_a_stack_falls_as_that_of_two_dipoles():
    def splitting(distance):
        states = states_of(copies('C2H4', 0, [distance, 0, 0]), 4, 0)
        lower, upper = (state for state in states if state.kind == 'pi->pi*')
        assert lower.oscillator_strength < 0.01 < upper.oscillator_strength
        return (upper.excitation_energy - lower.excitation_energy) * distance**3

    assert splitting(6.0) == pytest.approx(splitting(9.0), rel=0.15)


@pytest.mark.slow
def test_a_dimers_folder_goes_on_to_more_states():
    def run(count, output):
        return energies(vertical_spectrum(
            copies('C2H4', 0, [3.8, 0, 0]), singlets=count, triplets=count, basis='dzp',
            h=0.3, vacuum=3.0, output=output, progress=False).states)

    run(1, 'folder')
    assert run(2, 'folder') == pytest.approx(run(2, None), abs=0.02)


@needs_reference
@pytest.mark.slow
def test_a_pair_does_not_end_on_anothers_solution():
    """The N=N π hole of difluorodiazirine would rise into the fluorines' lone pairs."""
    atoms = read(REFERENCE / 'geometries' / 'difluorodiazirine.xyz')
    third = vertical_spectrum(atoms, singlets=0, triplets=3, progress=False).states[2]
    assert third.kind == 'pi->pi*' and third.excitation_energy < 6.5
