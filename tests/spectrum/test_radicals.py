"""The doublets and quartets of radicals, and the singlets of a triplet ground state."""
import json
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, molecule
from support import REFERENCE, attach, needs_reference

from gpaw_domom import InputError, vertical_spectrum
from gpaw_domom.cli import main
from gpaw_domom.errors import LimitWarning
from gpaw_domom.spectrum.configurations import (
    QUARTET,
    SINGLET_LIKE,
    TRIPLET_LIKE,
    function_of,
)
from gpaw_domom.spectrum.energies import FinalEnergy, PairTerms
from gpaw_domom.spectrum.openshells import as_if_turned
from gpaw_domom.spectrum.radicals import spin_factors

SMALL = {'basis': 'dzp', 'h': 0.25, 'vacuum': 3.5, 'progress': False}
pytestmark = pytest.mark.filterwarnings('ignore::gpaw_domom.BoxWarning',
                                        'ignore::gpaw_domom.UnboundWarning',
                                        'ignore::gpaw_domom.errors.LimitWarning')
CLOSED, OPEN, EMPTY = (0, 1), 2, (3, 4)
GROUND = (0, 1, 2), (0, 1)


def turned(name):
    atoms = molecule(name)
    atoms.rotate(37, (1, 2, 0.5))
    return atoms


@pytest.fixture(scope='module')
def toy():
    """Random integrals of five orbitals, and their exact elements between functions."""
    from pyscf import fci
    L_xmn = np.random.default_rng(0).normal(size=(6, 5, 5))
    L_xmn += L_xmn.swapaxes(1, 2)
    g = np.einsum('xpq,xrs->pqrs', L_xmn, L_xmn)
    operator = fci.direct_spin1.absorb_h1e(np.zeros((5, 5)), g, 5, (3, 2), 0.5)

    def vector(function):
        c = np.zeros((10, 10))
        for strings, value in function.items():
            c[*(fci.cistring.str2addr(5, len(one), sum(2**n for n in one))
                for one in strings)] = value
        return c

    def element(first, second):
        return np.vdot(vector(first), fci.direct_spin1.contract_2e(
            operator, vector(second), 5, (3, 2)))

    return g, element, lambda function: fci.spin_square(vector(function), 5, (3, 2))[1]


def test_the_functions_are_pure_and_couple_as_the_spin_factors_say(toy):
    g, element, multiplicity = toy
    pairs = [*product(CLOSED, EMPTY), *product(CLOSED, [OPEN]), *product([OPEN], EMPTY)]
    sign_p = np.array([(i == OPEN) - (a == OPEN) for i, a in pairs])
    root_p = np.where(sign_p, 0.5**0.5, 1)
    among, across, triples = spin_factors(sign_p)
    for (p, (i, a)), (q, (j, b)) in product(enumerate(pairs), repeat=2):
        if i == j or a == b:  # the searches mix those
            continue
        W_T = -root_p[p] * root_p[q] * g[i, j, a, b]
        W_S = W_T + 2 * root_p[p] * root_p[q] * g[i, a, j, b]
        expected = {(SINGLET_LIKE, SINGLET_LIKE): W_S + among[p, q] * W_T}
        if not sign_p[q]:
            expected[SINGLET_LIKE, TRIPLET_LIKE] = across[p, q] * W_T
        if triples[p, q]:
            expected[TRIPLET_LIKE, TRIPLET_LIKE] = expected[QUARTET, QUARTET] = W_T
        for (first, second), value in expected.items():
            function = function_of(GROUND, i, a, first)
            assert multiplicity(function) == pytest.approx(4 if first == QUARTET else 2)
            assert element(function, function_of(GROUND, j, b, second)
                           ) == pytest.approx(value, abs=1e-9)


def test_four_determinants_give_the_energies_of_three_open_orbitals(toy):
    _, element, _ = toy
    S, T, Q = (function_of(GROUND, 1, 3, kind) for kind in range(3))
    with_one_turned = [{((0, *sorted({1, 2, 3} - {n})), (0, n)): 1.0}
                       for n in (1, 2, 3)]
    energy_d = [element(one, one) for one in (Q, *with_one_turned)]
    terms_t = [PairTerms(0, mixed, energy_d[0], *[0] * 7)
               for mixed in as_if_turned(energy_d)]
    assert FinalEnergy('PBE0').of_radical(terms_t) == pytest.approx(
        [element(S, S), element(T, T), element(Q, Q), element(S, T)])


def test_a_degenerate_ground_term_gives_whole_terms(capsys):
    turned('CH').write('ch.xyz')
    assert main(['spectrum', 'ch.xyz', '--basis=dzp', '--h=0.25', '--vacuum=3.5',
                 '--singlets=4', '--quartets=1', '--json']) == 0
    result = json.loads(capsys.readouterr().out)
    states = {one['symmetry']: one for one in result['states']}
    assert result['coupled'] and result['ground_degeneracy'] == 2
    assert sorted(one['symmetry'] for one in result['states'][:4]) == [
        'Delta', 'Delta', 'Sigma+', 'Sigma-']
    assert states['Delta']['partners'] and states['Delta']['spin'] == 'doublet'
    quartet = result['states'][4]
    assert (quartet['name'], quartet['symmetry'], quartet['oscillator_strength']) == (
        'Q1', 'Sigma-', 0)
    assert quartet['excitation_energy'] == pytest.approx(0.72, abs=0.3)
    assert states['Delta']['excitation_energy'] == pytest.approx(2.91, abs=0.3)
    assert not any('coupled' in text for text in result['warnings'])


@pytest.mark.slow
def test_allyl_has_a_weak_and_a_strong_mixture_and_resumes():
    options = {**SMALL, 'singlets': 3, 'output': 'out'}
    spectrum = vertical_spectrum('smiles:[CH2]C=C', **options)
    weak, strong = spectrum.states[0], max(spectrum.states,
                                           key=lambda one: one.oscillator_strength)
    for state in (weak, strong):
        assert state.symmetry == 'B1' and state.pairs.keys() >= {'homo->somo',
                                                                 'somo->lumo'}
    assert weak.oscillator_strength < 0.01 < 0.1 < strong.oscillator_strength
    # The best estimates are 3.42 and 5.74 eV, but the second needs diffuse functions.
    assert weak.excitation_energy == pytest.approx(3.42, abs=0.2)
    assert strong.excitation_energy > weak.excitation_energy + 2
    spectrum.pictures('a.png')
    assert Path('a.png').stat().st_size > 1000
    assert str(vertical_spectrum('smiles:[CH2]C=C', **options)) == str(spectrum)


@pytest.mark.slow
@needs_reference
@pytest.mark.parametrize('name, symmetry, number, energy', [
    ('OH', 'Delta', 0, 9.84), ('NO2', 'A2', 1, 5.53)])
def test_doublets_that_were_partly_quartets(name, symmetry, number, energy):
    spectrum = vertical_spectrum(REFERENCE / 'geometries' / f'{name}.xyz', singlets=4,
                                 progress=False)
    own = [state for state in spectrum.states if state.symmetry == symmetry]
    assert own[number].excitation_energy == pytest.approx(energy, abs=0.25)


@pytest.mark.slow
def test_an_atom_does_not_list_the_members_of_its_ground_term():
    with pytest.warns(LimitWarning, match='open shell of 3'):
        spectrum = vertical_spectrum(Atoms('B'), singlets=2, **SMALL)
    assert spectrum.ground_degeneracy == 3 and spectrum.states[0].excitation_energy > 4


@pytest.mark.slow
def test_a_radicals_state_is_refined_by_its_spectrum():
    atoms = turned('NH2')
    atoms.center(vacuum=3.5)
    state = attach(atoms, 'homo_b->lumo_b', h=0.25)
    refined, (first,) = state.refined(), state.spectrum(1, 0).states
    assert (refined.name, next(iter(refined.pairs))) == ('D1', 'homo->somo')
    assert refined.excitation_energy == pytest.approx(first.excitation_energy, abs=0.02)


@pytest.mark.slow
@pytest.mark.filterwarnings('ignore::gpaw_domom.errors.LostCharacterWarning')
def test_a_determinant_that_mixes_spins_is_named():
    with pytest.warns(LimitWarning,
                      match=r'determinant of D\d.* partly of a higher spin'):
        spectrum = vertical_spectrum(turned('CH'), xc='r2SCAN0', singlets=2, **SMALL)
    assert not spectrum.coupled and 'impure spin' in str(spectrum)


def test_the_singlets_of_oxygen():
    delta, partner, sigma = vertical_spectrum(
        turned('O2'), singlets=0, triplets=0, open_singlets=True, **SMALL).states
    assert [state.symmetry for state in (delta, partner, sigma)] == [
        'Deltag', 'Deltag', 'Sigmag+']
    assert [state.excitation_energy
            for state in (delta, partner, sigma)] == pytest.approx(
        [0.98, 0.98, 1.63], abs=0.3)


@pytest.mark.slow
def test_the_nv_centre_has_its_singlets_under_its_bright_triplet():
    atoms = bulk('C', a=3.567, cubic=True).repeat(2)
    atoms.symbols[1] = 'N'
    del atoms[0]
    calc = attach(atoms, charge=-1, magmoms=[2 / 63] * 63, h=0.28, basis='szp')
    singlets = [state.excitation_energy
                for state in calc.spectrum(0, 0, open_singlets=True).states]
    triplet = calc.excite('homo_b->lumo_b')
    assert 0.2 < singlets[0] < singlets[1] < singlets[0] + 0.03 < singlets[2] < (
        triplet.state.excitation_energy)
    # The transition is polarized across the defect's axis, wherever the cell has that.
    dipole_v, strength = triplet.transition()
    assert strength > 0.05 and abs(dipole_v.sum()) < 0.05 * np.linalg.norm(dipole_v)


@pytest.mark.parametrize('name, arguments, message', [
    ('H2', {'quartets': 1}, 'needs a doublet'),
    ('H', {'open_singlets': True}, 'a triplet'),
    ('H', {'quartets': -1}, 'quartets=-1'),
    ('H', {'quartets': 1, 'xc': 'PBE0'}, 'PBE-ST')])
def test_spins_that_a_ground_state_lacks(name, arguments, message):
    with pytest.raises(InputError, match=message):
        vertical_spectrum(name, **arguments, **{**SMALL, 'h': 0.35, 'vacuum': 2.5})
