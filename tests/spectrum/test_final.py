"""The final energies, against the package's own hybrid and against PySCF."""
import json

import numpy as np
import pytest
from ase.build import molecule
from ase.io import read
from ase.units import Ha
from support import REFERENCE, attach, boxed, needs_reference

from gpaw_domom import gaussian_basis
from gpaw_domom.functionals.hybrid import Hybrid
from gpaw_domom.orbitals import Block, Point
from gpaw_domom.spectrum.coupled import CoupledPairs
from gpaw_domom.spectrum.solve import advance, run_in_turn
from gpaw_domom.spectrum.thresholds import SETTINGS
from gpaw_domom.spectrum.uncoupled import final_energy
from gpaw_domom.states.ordinals import Goal
from gpaw_domom.states.survey import Stage, Task


def finished_pairs(calc, names, xc):
    pairs = CoupledPairs(calc.survey(), xc)
    index = {pairs.space.name(x): x for x in range(len(pairs.space.gap_x))}
    for name in names:
        advance(pairs, Task(index[name], Stage.MODEL))
        yield np.multiply(advance(pairs, Task(index[name], Stage.FINAL)).final, Ha)


@pytest.mark.filterwarnings('ignore::gpaw_domom.BoxWarning')
@pytest.mark.parametrize('atoms, arguments', [
    (boxed('H2CO'), {}), (boxed('H2O', 7.0), {'charge': 1}),
    (molecule('H2O', cell=[5, 5.5, 6, 70, 80, 100], pbc=True), {})],
    ids=['molecule', 'ion in a wide box', 'skew cell'])
def test_pbe0_is_the_hybrid_term_on_the_same_orbitals(atoms, arguments):
    """That solves each pair in the whole cell, and has its own gradients."""
    ground = attach(atoms, h=0.22, **arguments)
    state = ground.excite('homo_a->lumo_a').solution
    system, term = state.system, Hybrid(state.system.kohn_sham, 'PBE0')
    both = ground.solution.point, state.point
    shifts = [final_energy(system, one, 'PBE0') - one.energy for one in both]
    assert np.diff(shifts) * Ha == pytest.approx(
        np.diff([term(one.orbitals).energy for one in both]) * Ha, abs=0.005)


@pytest.mark.filterwarnings('ignore::gpaw_domom.BoxWarning')
@pytest.mark.parametrize('xc, h, vacuum', [
    ('PBE-ST', 0.26, 3.5), ('r2SCAN0', 0.26, 3.5), ('PBE-ST', 0.2, 4.5)])
def test_a_pairs_shortcuts_leave_its_final_energies(xc, h, vacuum):
    """Beside a tight search, and all of exchange for each determinant on its own."""
    atoms = molecule('CH3CHO')
    atoms.rotate(40, (1, 2, 3))
    atoms.center(vacuum=vacuum)
    calc = attach(atoms, h=h, basis=gaussian_basis('aug-cc-pVDZ'))
    pairs = CoupledPairs(calc.survey(), xc)
    system, searches, space = pairs.system, pairs.searches, pairs.space
    x = space.index(space.lumo - 1, space.lumo)
    assert searches._may_be_brief
    quick = searches.finished(x, searches.on_model(x)).terms

    search, ground = searches._search(x, None), space.ground.point
    search.rules = pairs.rules
    point = search.from_ground(space.ground, searches._occupations(x)).point
    C_Kn = np.hstack(searches._groups(x, point))
    closed, *beyond = (final_energy(system, Point(orbitals, 0.0), xc) for orbitals in [
        ground.orbitals, *([Block(C_Kn, np.append(np.ones(space.lumo - 1), f_g), (s,))
                            for s, f_g in enumerate(f_sg)]
                           for f_sg in [([0, 1], [1, 0]), ([1, 1], [0, 0])])])
    added = [searches.final.of_determinant(0.0, one)
             for one in (quick.beyond_mixed, quick.beyond_triplet)]
    assert [quick.halves, *added] == pytest.approx(
        [point.energy - ground.energy, *np.subtract(beyond, closed)], abs=0.005 / Ha)


@needs_reference
@pytest.mark.slow
@pytest.mark.parametrize('name, angle, below, above', [('pyridine', 37, 2, 0),
                                                       ('aniline', 0, 1, 4)])
def test_a_brief_search_ends_as_a_careful_one(name, angle, below, above):
    """Pyridine's two π holes mix at almost no cost, and aniline's Rydberg pair has two
    solutions.  It needs no full evaluation."""
    atoms = read(REFERENCE / 'geometries' / f'{name}.xyz')
    atoms.rotate(angle, (1, 2, 3))
    atoms.center(vacuum=6.5)
    calc = attach(atoms, basis=gaussian_basis('aug-cc-pVDZ'))
    searches = CoupledPairs(calc.survey(), 'PBE-ST').searches
    x = searches.space.index(searches.space.lumo - below, searches.space.lumo + above)
    before = searches.system.kohn_sham.local._last
    brief = searches.finished(x, searches.on_model(x)).final
    assert searches.system.kohn_sham.local._last is before
    searches._may_be_brief = False
    del searches.model
    careful = searches.finished(x, searches.on_model(x)).final
    assert searches.system.kohn_sham.local._last is not before
    assert brief == pytest.approx(careful, abs=0.01 / Ha)


@pytest.mark.slow
def test_a_coarse_grid_serves_the_closed_shell_unless_the_hole_is_compact(monkeypatch):
    atoms = molecule('C6H6')
    atoms.rotate(40, (1, 2, 3))
    atoms.center(vacuum=4.2)
    calc = attach(atoms, h=0.19, basis=gaussian_basis('def2-TZVP'))
    searches = CoupledPairs(calc.survey(), 'PBE-ST').searches
    space, shifts = searches.space, searches.shifts
    x = space.index(space.lumo - 1, space.lumo)
    point = searches._converged(x, searches.on_model(x)).point

    def beyond(compact):
        monkeypatch.setitem(vars(SETTINGS), 'compact', compact)
        return searches.final_terms(x, point, point.energy)[0].beyond_triplet * Ha

    coarse = beyond(np.inf)
    assert '_fine' not in vars(shifts)
    assert beyond(0.0) == pytest.approx(coarse, abs=0.02) and '_fine' in vars(shifts)


@pytest.mark.slow
@pytest.mark.filterwarnings('ignore::gpaw_domom.StateWarning')
def test_the_bounds_of_a_large_molecule_find_the_same_states_with_less_work(
        monkeypatch):
    atoms = molecule('CH3CONH2')
    atoms.rotate(40, (1, 2, 3))
    atoms.center(vacuum=3.5)
    survey, goals = attach(atoms, h=0.25).survey(), [Goal(1, 4), Goal(3, 4)]

    def energies_and_work(many_functions):
        monkeypatch.setitem(vars(SETTINGS), 'many_functions', many_functions)
        run_in_turn(pairs := CoupledPairs(survey, 'PBE-ST'), goals)
        return (np.hstack([pairs.mixtures(goal).energy_k * Ha for goal in goals]),
                sum(1 + bool(one.final) for one in pairs.outcomes.values()))

    (usual_k, usual), (tight_k, less) = map(energies_and_work, (np.inf, 0))
    assert tight_k == pytest.approx(usual_k, abs=0.02) and less < usual


@pytest.mark.slow
def test_r2scan0_on_restricted_orbitals_against_pyscf():
    """H₂S, turned off the axes, with all electrons in the same Gaussian set."""
    from pyscf import gto, scf
    atoms = molecule('SH2')
    atoms.rotate(40, (1, 2, 3))
    atoms.center(vacuum=6.5)
    mol = gto.M(atom=list(zip(atoms.symbols, atoms.positions, strict=True)),
                basis='aug-cc-pVDZ', verbose=0)
    ground, halves = mol.RKS(xc='PBE').run(), mol.RKS(xc='PBE')
    f_n = ground.mo_occ.copy()
    f_n[8:10] = 1
    halves.get_occ = lambda *_: f_n
    halves.run(ground.make_rdm1(ground.mo_coeff, f_n))
    final = scf.UKS(mol, xc='0.25*HF+0.75*R2SCAN,R2SCAN')

    def energy(C_Mn, *bands):
        return final.energy_tot(
            np.array([C_Mn[:, n] @ C_Mn[:, n].T for n in bands])) * Ha

    closed = list(range(8))
    zero = energy(ground.mo_coeff, range(9), range(9))
    mixed = energy(halves.mo_coeff, [*closed, 9], [*closed, 8]) - zero
    triplet = energy(halves.mo_coeff, range(10), closed) - zero
    ours, = finished_pairs(attach(atoms, basis=gaussian_basis('aug-cc-pVDZ')),
                           ['homo->lumo'], 'r2SCAN0')
    assert ours == pytest.approx([2 * mixed - triplet, triplet], abs=0.08)


@needs_reference
@pytest.mark.slow
@pytest.mark.parametrize('xc, tolerance', [('PBE0', 0.06), ('r2SCAN0', 0.08)])
def test_the_pairs_of_the_reference(xc, tolerance):
    """Those of water, of which one has a hole and an electron of one symmetry."""
    pairs = json.loads((REFERENCE / 'spectrum_pyscf.json').read_text())[0]['pairs'][:4]
    atoms = read(REFERENCE / 'geometries' / 'water.xyz')
    atoms.center(vacuum=6.5)
    calc = attach(atoms, basis=gaussian_basis('aug-cc-pVDZ'))
    found = finished_pairs(calc, [one['excitation'] for one in pairs], xc)
    for pair, ours in zip(pairs, found, strict=True):
        assert ours == pytest.approx([pair[xc]['singlet'], pair[xc]['triplet']],
                                     abs=tolerance)
