"""The final energy PBE-ST, and the choice of pairs that goes with it."""
import json

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.units import Ha
from support import REFERENCE, attach, needs_reference

from gpaw_domom import gaussian_basis, read_structure, vertical_spectrum
from gpaw_domom.errors import LimitWarning, SmallGapWarning
from gpaw_domom.spectrum.coupled import CoupledPairs
from gpaw_domom.spectrum.energies import FinalEnergy, PairTerms
from gpaw_domom.spectrum.solve import advance, run_in_turn
from gpaw_domom.states.ordinals import Goal
from gpaw_domom.states.survey import Stage, Task

pytestmark = pytest.mark.filterwarnings('ignore::gpaw_domom.BoxWarning',
                                        'ignore::gpaw_domom.UnboundWarning')


def pairs_of(atoms, vacuum=3.0, xc='PBE-ST', **arguments):
    atoms.rotate(40, (1, 2, 3))
    atoms.center(vacuum=vacuum)
    return CoupledPairs(attach(atoms, **arguments).survey(vertical=True), xc)


@pytest.mark.parametrize('noise', [1e-7, -1e-7, 0.0])
def test_a_distant_electron_has_no_splitting(noise):
    terms = PairTerms(0.3, 0.25 + 1e-6, 0.25, 0.1, 0.1, noise, 1e-8, 0.2, 1e-3, 1e-3)
    singlet, triplet = FinalEnergy('PBE-ST').of_pair(terms)
    assert singlet == pytest.approx(triplet, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize('name, basis', [('H2O', 'dz'), ('HF', 'dz'), ('H2', 'dzp')])
def test_the_choice_of_pairs_misses_nothing(name, basis):
    pairs = pairs_of(molecule(name), basis=basis, h=0.3)
    goals = [Goal(1, 3), Goal(3, 3)]
    every_x = range(len(pairs.space.gap_x))

    def lowest():
        run_in_turn(pairs, goals)
        return np.array([pairs.mixtures(goal).energy_k * Ha for goal in goals])

    chosen = lowest()
    pairs.selection.choose(np.array(every_x))
    all_coupled = lowest()
    assert len(pairs.outcomes) < len(every_x) / 1.4
    for x in every_x:
        for stage in (Stage.MODEL, Stage.FINAL):
            if x not in pairs.outcomes or pairs.outcomes[x].stage < stage:
                advance(pairs, Task(x, stage))
    assert not any(outcome.failure for outcome in pairs.outcomes.values())
    assert all_coupled == pytest.approx(lowest(), abs=0.03)
    # Coupling to all far pairs moves a very bright state a little; see docs/theory.rst.
    assert chosen == pytest.approx(lowest(), abs=0.1)


@needs_reference
@pytest.mark.slow
def test_the_error_on_molecules_that_were_not_fitted():
    """The lowest two singlets and triplets of each."""
    best, errors = json.loads((REFERENCE / 'best_estimates.json').read_text()), []
    for name in ['hydrogen_sulfide', 'ketene_1', 'thioformaldehyde_1', 'diazirine']:
        states = vertical_spectrum(REFERENCE / 'geometries' / f'{name}.xyz', singlets=2,
                                   triplets=2, progress=False).states
        theirs = [energy for spin in (1, 3) for energy in sorted(
            one['energy'] for one in best
            if (one['molecule'], one['multiplicity']) == (name, spin))[:2]]
        errors.append(np.subtract([one.excitation_energy for one in states], theirs))
    assert np.abs(errors).mean() < 0.14 and np.abs(errors).max() < 0.4


@pytest.mark.slow
def test_the_integrals_and_the_solvents_answer_against_pyscf():
    """Ethylene's bright singlet in water.  PySCF's linear response has the fast
    polarization, or else the ground state's orbitals in the solvent alone."""
    from pyscf import gto
    atoms, goal = molecule('C2H4'), Goal(1, 3)
    pairs = pairs_of(atoms, 4.0, basis=gaussian_basis('6-31G'), h=0.22, solvent='water')
    run_in_turn(pairs, [goal])
    mol = gto.M(atom=list(zip(atoms.symbols, atoms.positions, strict=True)),
                basis='6-31G', verbose=0)
    ground = mol.RKS(xc='PBE0').PCM()
    ground.grids.level = 1
    ground.run()
    hole_M, electron_M = ground.mo_coeff.T[7:9]
    terms = pairs.outcomes[int(np.argmin(pairs.space.gap_x))].terms
    assert [terms.exchange, terms.long_range] == pytest.approx([
        electron_M @ ground.get_k(mol, np.outer(hole_M, hole_M), omega=omega)
        @ electron_M for omega in (None, 0.2)], rel=0.05)

    def brightest(solved):
        response = solved.TDDFT().run(nstates=3, conv_tol=1e-3)
        return response.e[np.argmax(response.oscillator_strength())]

    answered, unanswered = brightest(ground), brightest(ground.undo_solvent())
    def our_brightest():
        return max(pairs.states(goal), key=lambda one: one.oscillator_strength)

    ours = our_brightest().excitation_energy
    pairs.selection.coupling_s[0].solvent_pp *= 0
    assert answered - unanswered < -0.1 / Ha
    assert (ours - our_brightest().excitation_energy) / Ha == pytest.approx(
        answered - unanswered, rel=0.25)


@pytest.mark.slow
def test_spin_polarization_inverts_a_gap_and_a_hybrid_warns_of_that():
    """Heptazine has its hole and its electron on different atoms."""
    atoms = read_structure('smiles:c1nc2ncnc3ncnc(n1)n23')
    atoms.center(vacuum=3.5)
    calc = attach(atoms, h=0.24)
    singlet, triplet = calc.spectrum(1, 1).states
    assert singlet.excitation_energy < triplet.excitation_energy
    with pytest.warns(SmallGapWarning, match='PBE-ST has') as caught:
        calc.spectrum(1, 0, xc='r2SCAN0')
    assert 0 < caught[0].message.gap < 0.4


@pytest.mark.parametrize('atoms, words', [
    (Atoms('H2', [(0, 0, 0), (0, 0, 1.5)]), 'partly a diradical'),
    (Atoms('LiH', [(0, 0, 0), (0, 0, 1.6)]), 'Li takes part in S1')])
def test_what_it_does_not_suit_gets_a_warning(atoms, words):
    atoms.center(vacuum=3.5)
    with pytest.warns(LimitWarning, match=words):
        attach(atoms, h=0.35).spectrum(1, 0)
