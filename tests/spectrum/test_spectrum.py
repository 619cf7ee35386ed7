"""The states of a spectrum, and what must not change them."""
import pickle

import numpy as np
import pytest
from ase.build import bulk, molecule
from support import attach, boxed

from gpaw_domom import InputError, gaussian_basis, relax
from gpaw_domom.errors import LeftOutWarning
from gpaw_domom.orbitals import EV
from gpaw_domom.spectrum.levels import radiative_lifetime
from gpaw_domom.spectrum.pairs import PairSpace
from gpaw_domom.spectrum.restricted import RestrictedSearches
from gpaw_domom.spectrum.screening import ScreenedResponse
from gpaw_domom.states.convergence import ConvergenceError
from gpaw_domom.states.excited import DeterminantSearch

pytestmark = pytest.mark.filterwarnings('ignore::gpaw_domom.BoxWarning',
                                        'ignore::gpaw_domom.UnboundWarning')


def ground_of(name, angle=0.0, **arguments):
    atoms = molecule(name)
    atoms.rotate(angle, (1, 2, 3))
    atoms.center(vacuum=3.0)
    attach(atoms, **{'h': 0.24, **arguments}).get_potential_energy(atoms)
    return atoms.calc


def energies(spectrum):
    return [state.excitation_energy for state in spectrum.states]


@pytest.fixture(scope='module')
def monoxide():
    calc = ground_of('CO')
    return calc, calc.spectrum(5, 3, xc='r2SCAN0')


def test_every_state_of_a_linear_molecule_has_its_label(monoxide):
    states = monoxide[1].states
    assert [(state.name, state.symmetry) for state in states] == [
        ('S1', 'Pi'), ('S2', 'Pi'), ('S3', 'Sigma-'), ('S4', 'Delta'), ('S5', 'Delta'),
        ('T1', 'Pi'), ('T2', 'Pi'), ('T3', 'Sigma+')]
    assert (states[0].kind, states[2].kind) == ('n->pi*', 'pi->pi*')
    assert list(states[2].pairs.values())[:2] == pytest.approx([0.5, 0.5], abs=0.03)
    assert states[0].lifetime > 0 and states[-1].lifetime is None
    assert pickle.loads(pickle.dumps(monoxide[1])) == monoxide[1]


@pytest.mark.slow
def test_turning_changes_neither_the_states_nor_their_degeneracy(monoxide):
    turned = ground_of('CO', 50).spectrum(5, 3, xc='r2SCAN0')
    assert energies(turned) == pytest.approx(energies(monoxide[1]), abs=0.05)
    for spectrum in (turned, monoxide[1]):
        assert np.diff(energies(spectrum))[[0, 3, 5]].max() < 0.01
    assert [one.symmetry for one in turned.states] == [one.symmetry
                                                       for one in monoxide[1].states]


@pytest.mark.slow
def test_nor_does_it_change_those_of_pbe_st_on_the_default_grid():
    plain, turned = (ground_of('CO', angle, h=0.2).spectrum(5, 3) for angle in (0, 50))
    assert energies(turned) == pytest.approx(energies(plain), abs=0.05)
    assert sorted(state.symmetry for state in turned.states) == [
        'Delta', 'Delta', 'Pi', 'Pi', 'Pi', 'Pi', 'Sigma+', 'Sigma-']
    assert sum(np.diff(energies(turned))**2 < 1e-4) == 3


def test_more_states_leave_the_earlier_ones(monoxide):
    calc, more = monoxide
    assert energies(calc.spectrum(1, 1, xc=more.xc)) == pytest.approx(
        energies(more)[::5], abs=0.03)
    below = calc.spectrum(triplets=0, below=more.states[2].excitation_energy + 0.1,
                          xc=more.xc)
    assert energies(below) == pytest.approx(energies(more)[:3], abs=0.03)


@pytest.mark.slow
def test_a_determinant_is_refined_to_its_state(monoxide):
    calc, spectrum = monoxide
    state = calc.excite(next(iter(spectrum.states[-1].pairs)), 'triplet').refined(
        spectrum.xc)
    assert state.symmetry in ('Sigma+', 'Delta') and state.name[0] == 'T'
    first = calc.excite('S1').refined(spectrum.xc)
    assert first.excitation_energy == pytest.approx(energies(spectrum)[0], abs=0.03)
    with pytest.raises(InputError, match='one excited electron'):
        calc.excite('homo_a->lumo_a, homo_b->lumo_b').refined()


def test_screening_is_the_schur_complement_of_the_whole_kernel():
    solution = ground_of('H2O', 20, basis='szp').solution
    space = PairSpace(solution.system, solution.ground.get())
    whole, part = ScreenedResponse(space), ScreenedResponse(space)
    whole.choose(np.arange(len(space.gap_x)))
    for x_q in ([3], [1, 6]):
        part.choose(np.array(x_q))
    P = np.ix_(part.x_p, part.x_p)
    for exact, screened in zip(whole.screened_s, part.screened_s, strict=True):
        complement = np.linalg.inv(np.linalg.inv(np.diag(space.gap_x) + exact.K_pp)[P])
        assert np.diag(space.gap_x)[P] + screened.K_pp == pytest.approx(complement,
                                                                        abs=0.015 * EV)
    assert abs(part.screened_s[0].K_pp - whole.screened_s[0].K_pp[P]).max() > 0.1 * EV


@pytest.mark.slow
def test_the_bound_of_a_distant_transfer_rises_as_coulombs_law_says():
    """From ammonia to fluorine, at two distances."""
    def transfer(distance):
        acceptor = molecule('F2')
        acceptor.translate([distance, 0, 0])
        atoms = molecule('NH3') + acceptor
        atoms.center(vacuum=3.0)
        survey = attach(atoms, h=0.25).survey()
        space = PairSpace(survey.system, survey.ground.get())
        return space.transfer_x[np.argmin(space.gap_x)] / EV

    # The bound takes half of the energy, and the molecules screen a little.
    assert transfer(7.0) - transfer(4.0) == pytest.approx(
        14.4 * (1 / 4.0 - 1 / 7.0) / 2, rel=0.2)


@pytest.mark.parametrize('xc', ['PBE-ST', 'r2SCAN0'])
def test_the_shift_on_unrelaxed_orbitals_foretells_the_final_one(xc):
    survey = ground_of('C2H4').survey()
    space = PairSpace(survey.system, survey.ground.get())
    searches = RestrictedSearches(space, survey.like, survey.rules, xc)
    x = int(np.argmin(space.gap_x))
    outcome = searches.finished(x, searches.on_model(x))
    assert abs(outcome.shift[0]) > 0.4 * EV
    assert np.add(outcome.on_model, outcome.shift) == pytest.approx(outcome.final,
                                                                    abs=0.15 * EV)


def test_a_pair_keeps_its_character_if_it_turns_within_its_shell(monoxide):
    survey = monoxide[0].survey()
    space = PairSpace(survey.system, survey.ground.get())
    x = int(np.argmin(space.gap_x))
    hole_K, (own_K, partner_K, other_K) = space.C_Ki[:, -1], space.C_Ka.T[:3]
    kept = [space.kept_in_shells(x, hole_K, 0.6 * own_K + 0.8 * mixed_in_K)
            for mixed_in_K in (partner_K, other_K)]
    assert kept == pytest.approx([1.0, 0.6], abs=0.01)


def test_the_lifetime_of_lyman_alpha():
    """Each of hydrogen's three 2p states has f = 0.1387, and lives 1.596 ns."""
    assert radiative_lifetime(10.199, 0.1387) == pytest.approx(1.596e-9, rel=2e-3)


def test_a_closed_shell_from_initial_moments_is_coupled_too():
    atoms = boxed('H2O')
    plain = attach(atoms, h=0.3).spectrum(1, 1)
    atoms.set_initial_magnetic_moments([0.3, -0.1, -0.2])
    other = attach(atoms, h=0.3).spectrum(1, 1)
    assert other.coupled and energies(other) == pytest.approx(energies(plain), abs=5e-3)


@pytest.mark.slow
def test_an_open_shell_has_the_final_energy_of_its_determinants():
    """With PBE0, the relaxation under that functional then gains little."""
    spectrum = ground_of('NH2', 30).spectrum(1, 0, xc='pbe0')
    state, = spectrum.states
    assert (state.name, state.symmetry, spectrum.coupled) == ('D1', 'A1', False)
    relaxed = ground_of('NH2', 30, xc='PBE0').excite(*state.pairs)
    assert state.excitation_energy == pytest.approx(relaxed.state.excitation_energy,
                                                    abs=0.02)


@pytest.mark.slow
def test_a_periodic_cell_has_them_too():
    atoms = molecule('H2O', cell=[7, 7, 7], pbc=True)
    spectrum = attach(atoms, h=0.24).spectrum(0, 1)
    assert spectrum.xc == 'r2SCAN0'
    assert not spectrum.coupled and spectrum.states[0].oscillator_strength == 0
    assert energies(spectrum) == pytest.approx(
        energies(ground_of('H2O').spectrum(0, 1, xc=spectrum.xc)), abs=0.15)


def test_a_failed_search_is_tried_with_mom_and_then_named(monkeypatch):
    def fail(self, *start, **options):
        raise ConvergenceError('It did not converge.')

    calc = ground_of('H2O', h=0.3)
    plain = energies(calc.spectrum(2, 0))
    monkeypatch.setattr(DeterminantSearch, 'from_model', fail)
    assert energies(calc.spectrum(2, 0)) == pytest.approx(plain, abs=5e-3)
    monkeypatch.setattr(DeterminantSearch, 'from_ground', fail)
    with pytest.warns(LeftOutWarning, match='S1 has only an estimate'):
        calc.spectrum(1, 0)


def test_a_pair_that_slides_to_a_lower_one_gives_no_false_state(monkeypatch):
    calc, on_model = ground_of('H2O', h=0.3), RestrictedSearches.on_model
    plain = energies(calc.spectrum(3, 0))

    def sliding(self, x, *avoided, **options):
        if self.space.name(x) != 'homo-1->lumo':
            return on_model(self, x, *avoided, **options)
        return on_model(self, x)._replace(on_model=(0.1, 0.1), character=0.0)

    monkeypatch.setattr(RestrictedSearches, 'on_model', sliding)
    assert energies(calc.spectrum(3, 0)) == pytest.approx(plain, abs=0.02)


@pytest.mark.slow
def test_benzene_has_its_bright_band_also_if_it_is_distorted():
    atoms = boxed('C6H6', 3.5)
    regular = attach(atoms, h=0.22).spectrum(4, 0)
    assert [state.symmetry for state in regular.states] == ['B2u', 'B1u', 'E1u', 'E1u']
    assert np.diff(energies(regular))[2] < 0.02
    # QUEST's best estimate is 1.22.
    assert sum(state.oscillator_strength
               for state in regular.states) == pytest.approx(1.22, rel=0.15)
    atoms.rotate(25, (3, 1, 2), center='COU')
    atoms.rattle(0.005, seed=1)
    atoms.center(vacuum=3.5)
    assert energies(attach(atoms, h=0.22).spectrum(4, 0)) == pytest.approx(
        energies(regular), abs=0.08)


@pytest.mark.filterwarnings('ignore:The displaced-oscillator')
@pytest.mark.slow
def test_relax_refines_both_minima():
    result = relax(molecule('CO'), 'T1', refine=True, frequencies=True, vacuum=3.0,
                   h=0.26, progress=False)
    refined, atoms = result['refined'], molecule('CO', vacuum=3.0)
    atoms.positions = result['positions']
    emitting, = attach(atoms, h=0.26, smooth=True,
                       basis=gaussian_basis('def2-TZVP', 'd')).spectrum(0, 1).states
    assert refined['emission'] == pytest.approx(emitting.excitation_energy, abs=0.02)
    assert refined['absorption'] > refined['adiabatic'] > refined['emission']
    assert refined['zero_zero'] - refined['adiabatic'] == pytest.approx(
        result['zero_zero'] - result['adiabatic'])


@pytest.mark.parametrize('calculator, arguments, message', [
    ({}, {'xc': 'B3LYP'}, "xc='B3LYP' is no final functional.*PBE-ST, r2SCAN0 or PBE0"),
    ({}, {'singlets': 0, 'triplets': 0}, 'leave no state'),
    ({}, {'triplets': -1}, 'triplets=-1'), ({}, {'below': 300}, 'wavelength'),
    ({'xc': 'LDA'}, {}, 'orbitals of PBE, not of LDA'), ({'sic': 1.0}, {}, 'sic out'),
    ({'setups': {'H': ':s,2.0'}}, {}, 'Hubbard U')])
def test_what_is_refused(calculator, arguments, message):
    with pytest.raises(InputError, match=message):
        ground_of('H2', h=0.35, **calculator).spectrum(**arguments)


def test_kpoints_and_hybrids_are_refused_before_any_work():
    atoms = bulk('Si')
    with pytest.raises(InputError, match='kpts'):
        attach(atoms, kpts=(2, 1, 1), h=0.35, basis='sz').spectrum()
    with pytest.raises(InputError, match='not of PBE0'):
        relax(molecule('CO'), 'S1', refine=True, xc='PBE0')
