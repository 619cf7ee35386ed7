"""Naming a state and getting it."""
import gpaw
import numpy as np
import pytest
from ase import Atoms
from support import SETTINGS, attach, boxed

from gpaw_domom import DOMOM, GPAW, Method, StateWarning, memory
from gpaw_domom.optimize import strategy


def test_singlet_is_purified_and_the_ground_state_untouched(water, water_singlet):
    before = water.state, water.dft.density.nt_sR.data.copy()
    mixed, triplet = (water.excite('homo->lumo', s).state for s in ('mixed', 'triplet'))
    purified = 2 * mixed.energy - triplet.energy
    assert water_singlet.state.energy == pytest.approx(purified)
    assert water_singlet.get_potential_energy() == water_singlet.state.energy
    assert 7 < triplet.excitation_energy < mixed.excitation_energy < 9
    assert [mixed.s2, triplet.s2, water_singlet.state.s2] == pytest.approx(
        [1, 2, 0], abs=0.02)
    assert mixed.evaluations == len(mixed.history) <= 6
    assert mixed.residual < 1e-10 and mixed.overlap > 0.95
    assert water.state is before[0] and water.state.excitation_energy == 0
    assert (water.dft.density.nt_sR.data == before[1]).all()


@pytest.mark.parametrize('arguments', [
    {'excitation': '3->4'}, {'excitation': ' HOMO_b -> Lumo '},
    {'occupations': [[1, 1, 1, 0, 1], [1, 1, 1, 1]]},
    *({'excitation': 'homo->lumo', 'method': method} for method in
      ['l-sr1', 'L-BFGS', 'l-powell', 'l-bofill', 'gmf', Method('gmf', order=1),
       Method('l-sr1', memory=5, max_step=0.1, refresh=3, mom=False)])], ids=str)
def test_all_spellings_and_methods_give_one_state(water, water_singlet, arguments):
    mixed = water_singlet.solution.point.energy * 27.211386
    assert water.excite(**arguments).state.energy == pytest.approx(mixed, abs=1e-5)


def test_fractional_occupations_obey_janaks_theorem(water):
    def at(x):
        return water.excite(occupations=[[1, 1, 1, 1 - x, x], [1] * 4])

    eps_n = at(0.5).get_eigenvalues()
    slope = (at(0.52).state.energy - at(0.48).state.energy) / 0.04
    assert slope == pytest.approx(eps_n[4] - eps_n[3], abs=0.03)


def test_gpaws_own_methods_work(water_singlet):
    calc = water_singlet
    assert list(calc.get_occupation_numbers(spin=0)[:6]) == [1, 1, 1, 0, 1, 0]
    assert (np.diff(calc.get_eigenvalues(spin=1)) >= 0).all()
    dv = calc.atoms.cell.volume / calc.get_number_of_grid_points().prod()
    assert (calc.get_pseudo_wave_function(4)**2).sum() * dv == pytest.approx(1, abs=0.1)
    assert calc.get_all_electron_density().sum() * dv == pytest.approx(10, abs=1e-3)
    assert calc.get_dipole_moment()[2] > 0  # the ground state's is negative
    assert calc.get_electrostatic_potential().ndim == 3
    assert calc.get_number_of_iterations() == calc.state.evaluations


def test_log_and_one_potential_per_iteration(tmp_path, monkeypatch):
    from gpaw.new.pot_calc import PotentialCalculator
    calls, calculate = [], PotentialCalculator.calculate
    monkeypatch.setattr(PotentialCalculator, 'calculate',
                        lambda *args: calls.append(1) or calculate(*args))
    atoms = boxed('H2')
    attach(atoms, 'homo->lumo', method='l-sr1', txt='log.txt')
    atoms.get_potential_energy()
    log = (tmp_path / 'log.txt').read_text()
    assert log.count('|iter:') == len(calls)
    for part in ['MOM refers to', 'Excitation energy', 'Overlap with', '<S^2>']:
        assert part in log


def test_further_criteria_count_only_when_named(water):
    loose = {'eigenstates': 1e-2}
    counts = [water.excite('homo->lumo', convergence=criteria).state.evaluations
              for criteria in (loose, {**loose, 'energy': 1e-6, 'density': 1e-6})]
    assert counts[0] == 1 and counts[1] >= 4


def test_maxiter_raises_and_leaves_no_result(water):
    calc = water.excite('homo->lumo', method='l-sr1', maxiter=3)
    for _ in range(2):
        with pytest.raises(gpaw.KohnShamConvergenceError, match='maxiter=3'):
            calc.get_potential_energy()
    assert calc.results == {}


def test_lost_character_is_reported(water, monkeypatch):
    monkeypatch.setattr(strategy, 'KEPT', 0.9999)
    with pytest.warns(StateWarning, match=r'overlap with the guess is 0\.98'):
        water.excite('homo->lumo').get_potential_energy()


def test_with_little_memory_the_model_still_guides(water_singlet, monkeypatch,
                                                   tmp_path):
    monkeypatch.setattr(memory, 'per_rank', lambda ranks: 1e6)
    atoms = boxed('H2O')
    state = attach(atoms, 'homo->lumo', 'singlet', txt='log.txt').state
    assert {step.stage for step in state.history} == {'guided'}
    assert state.evaluations <= 8 and state.model_calls > 8 and state.seconds > 0
    assert state.energy == pytest.approx(water_singlet.state.energy, abs=1e-5)
    log = (tmp_path / 'log.txt').read_text()
    assert log.count('block by block') == log.count('Table of') == 3
    assert 'model calls' in log


def test_degenerate_shells_have_a_fixed_orientation():
    atoms = boxed('CO')
    calc = attach(atoms, convergence={'eigenstates': 1e-10})
    atoms.get_potential_energy()
    for band, axis in [(2, 0), (3, 1), (5, 0), (6, 1)]:
        n_R = calc.get_pseudo_wave_function(band)**2
        assert n_R.take(n_R.shape[axis] // 2, axis).max() < 1e-8 * n_R.max()
    assert calc.excite('homo-1->lumo').state.evaluations <= 8


def test_a_half_filled_shell_converges_at_any_angle_to_the_grid():
    atoms = boxed('CO')
    atoms.rotate(37, (1, 2, 3))
    atoms.center(vacuum=3.0)
    calc = attach(atoms, convergence={'eigenstates': 1e-10}, maxiter=40)
    states = [calc.excite(name).state for name in ('homo->lumo', 'homo->lumo+1')]
    assert states[0].energy == pytest.approx(states[1].energy, abs=0.03)


def test_a_wrong_initial_moment_is_repaired(water):
    atoms = boxed('H2O')
    atoms.set_initial_magnetic_moments([2, 0, 0])
    assert attach(atoms).state.energy == pytest.approx(water.state.energy, abs=1e-5)
    atoms.calc = GPAW(eigensolver=DOMOM(), occupations={'fixmagmom': True}, **SETTINGS)
    assert atoms.get_magnetic_moment() == pytest.approx(2, abs=1e-3)


def test_a_non_aufbau_ground_state_is_reported():
    atoms = boxed('O2')
    atoms.set_initial_magnetic_moments([0, 0])
    with pytest.warns(StateWarning) as caught:
        attach(atoms, h=0.24)
        atoms.get_potential_energy()
    assert 'non-aufbau' in str(caught[-1].message)


def test_odd_electron_counts_need_no_moment():
    atoms = Atoms('Li')
    atoms.center(vacuum=6.0)
    calc = attach(atoms, 'homo->lumo', h=0.3)
    assert calc.state.s2 == pytest.approx(0.75)
    assert atoms.get_magnetic_moment() == pytest.approx(1, abs=1e-3)


def test_a_spin_paired_ground_state_can_be_excited(water_singlet):
    atoms = boxed('H2O')
    calc = attach(atoms, spinpol=False)
    atoms.get_potential_energy()
    assert calc.get_number_of_spins() == 1
    singlet = calc.excite('homo->lumo', 'singlet')
    assert singlet.state.excitation_energy == pytest.approx(
        water_singlet.state.excitation_energy, abs=1e-5)


def test_other_eigensolvers_give_stock_gpaw_and_stock_refuses_domom():
    atoms = boxed('H2', 2.5)
    energies = []
    for calculator in (GPAW, gpaw.GPAW):
        atoms.calc = calculator(h=0.3, **SETTINGS)
        energies.append(atoms.get_potential_energy())
    assert energies[0] == energies[1]
    with pytest.raises(ValueError, match='from gpaw_domom import GPAW'):
        gpaw.GPAW(eigensolver=DOMOM(), **SETTINGS)


def test_a_collapsed_state_is_an_error(water, monkeypatch):
    def collapse(objective, model, guess, frozen_un):
        return objective([b.new(f_n=np.sort(b.f_n)[::-1]) for b in guess])

    monkeypatch.setattr(strategy, 'find_state', collapse)
    with pytest.raises(gpaw.KohnShamConvergenceError, match='guess is 0.00'):
        water.excite('homo->lumo').get_potential_energy()


@pytest.mark.parametrize('xc', ['PBE', 'RPBE'])
def test_a_node_exactly_on_the_grid_does_not_unsettle_the_search(xc):
    on, off = boxed('H2'), boxed('H2')
    off.positions[:, 2] += 1e-4
    first, second = (attach(atoms, 'homo->lumo', xc=xc).state for atoms in (on, off))
    assert first.energy == pytest.approx(second.energy, abs=1e-4)
    assert first.model_calls < 15
