import json
from itertools import product

import pytest
from ase.build import molecule
from ase.optimize import BFGS
from support import REFERENCE, attach, boxed, needs_reference, reference_atoms

from gpaw_domom import DOMOM, GPAW, InputError, StateWarning
from gpaw_domom.states.convergence import ConvergenceError
from gpaw_domom.states.excited import DeterminantSearch


def energies(calcs):
    return [calc.state.excitation_energy for calc in calcs]


@pytest.fixture(scope='module')
def nitrogen():
    calc = attach(atoms := boxed('N2'), h=0.25)
    atoms.get_potential_energy()
    return calc


@pytest.mark.parametrize('spin', ['singlet', 'triplet'])
def test_they_are_the_lowest_of_all_pairs(nitrogen, spin):
    """The triplets' order is not that of the gaps."""
    found = nitrogen.lowest_states(4, spin)
    named = sorted(energies(nitrogen.excite(f'homo-{i}->lumo+{a}', spin)
                            for i, a in product(range(4), range(2))))
    assert energies(found) == pytest.approx(named[:4], abs=1e-3)
    again = nitrogen.excite(found[2].state.excitation, spin)
    assert again.state.energy == pytest.approx(found[2].state.energy, abs=1e-4)
    assert len(nitrogen.lowest_states(spin=spin, below=named[3] + 0.05)) == 4
    assert nitrogen.lowest_states(spin=spin, below=1.0) == []


def test_a_failure_is_reported_and_passed(monkeypatch):
    calc, finish = attach(_atoms := boxed('H2O'),
                          h=0.25), DeterminantSearch.from_model

    def failing(self, approach):
        if self.label.startswith('homo->lumo '):
            raise ConvergenceError(f'{self.label} did not converge.')
        return finish(self, approach)

    monkeypatch.setattr(DeterminantSearch, 'from_model', failing)
    with pytest.warns(StateWarning, match='homo->lumo .* left out'):
        found = calc.lowest_states(2, 'triplet')
    assert {one.state.excitation for one in found} == {'homo->lumo+1', 'homo-1->lumo'}


def test_two_names_of_one_solution_count_once(monkeypatch):
    calc, approach = attach(_atoms := boxed('H2O'), h=0.25), DeterminantSearch.on_model

    def collapsing(self, ground, f_sn, model):
        f_sn = f_sn.copy()
        if f_sn[0, 5]:
            f_sn[0, 4:6] = 1, 0
        return approach(self, ground, f_sn, model)

    monkeypatch.setattr(DeterminantSearch, 'on_model', collapsing)
    first, second = energies(calc.lowest_states(2, 'triplet'))
    assert second > first + 1


def test_an_open_shell_keeps_its_spin_and_skips_its_own_partner():
    calc = attach(_atoms := boxed('OH'), h=0.25)
    state = calc.lowest_states(1)[0].state
    assert 3.8 < state.excitation_energy < 4.4 and state.symmetry == 'Sigma+'
    assert calc.excite('d1').state.energy == state.energy
    for ask in (lambda: calc.lowest_states(1, 'singlet'), lambda: calc.excite('T1')):
        with pytest.raises(InputError, match='multiplicity 2.*D1'):
            ask()


@pytest.mark.slow
def test_a_state_by_rank_is_relaxed_and_restarted():
    calc = attach(atoms := boxed('CO'), 'S1', h=0.25)
    assert BFGS(atoms, logfile=None).run(0.05, 20)
    assert 1.2 < atoms.get_distance(0, 1) < 1.3
    calc.write('s1.gpw')
    back = GPAW('s1.gpw')
    assert back.state.excitation == calc.state.excitation
    assert back.state.symmetry == 'Pi'
    assert back.state.s2 < 0.1 and back.state.energy == pytest.approx(calc.state.energy)


@pytest.mark.parametrize('ask, message', [
    (lambda calc: calc.lowest_states(0), 'count=0'),
    (lambda calc: calc.lowest_states(2.5), 'count=2.5'),
    (lambda calc: calc.lowest_states(below=-1), 'below=-1'),
    (lambda calc: calc.lowest_states(spin='mixed'), "spin='mixed'"),
    (lambda calc: calc.excite('D1'), 'S1 or T1'),
    (lambda calc: DOMOM('S1', 'triplet'), 'conflicts with the state S1')])
def test_bad_input(water, ask, message):
    with pytest.raises(InputError, match=message):
        ask(water)


@pytest.mark.slow
def test_the_ethylene_dimer_cation():
    upper = molecule('C2H4')
    upper.translate([4, 0, 0])
    atoms = molecule('C2H4') + upper
    atoms.center(vacuum=4.0)
    assert attach(atoms, 'D1',
                  charge=1).state.excitation_energy == pytest.approx(0.35, abs=0.05)


@pytest.mark.slow
@needs_reference
def test_uracil():
    calc = attach(_atoms := reference_atoms('uracil', 4.0))
    found = calc.lowest_states(4, 'triplet')
    assert found[0].state.kind == 'pi->pi*'
    for row in json.loads((REFERENCE / 'lowest_pairs.json').read_text()):
        if row['molecule'] == 'uracil' and row['triplet'] < energies(found)[-1]:
            assert min(abs(row['triplet'] - energy)
                       for energy in energies(found)) < 2e-3
