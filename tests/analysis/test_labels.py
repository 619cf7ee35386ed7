from functools import partial

import numpy as np
import pytest
from ase.build import molecule
from scipy.spatial.transform import Rotation
from support import attach

from gpaw_domom.analysis.symmetry import of_orbitals
from gpaw_domom.calculator.steps import lacks_diffuse
from gpaw_domom.geometries.pointgroup import point_group
from gpaw_domom.optimize.canonical import orient
from gpaw_domom.states.orientation import orienting_matrices


def turned(name, seed=1, noise=0.0):
    atoms, rng = molecule(name), np.random.default_rng(seed)
    R_vv = Rotation.random(rng=rng).as_matrix()
    atoms.positions = atoms.positions @ R_vv.T + noise * rng.normal(
        size=(len(atoms), 3))
    atoms.center(vacuum=3.0)
    return atoms, R_vv


@pytest.mark.parametrize('name, group, symbols', [
    ('H2O', 'C2v', 'B1 B2 A1'), ('C2H4', 'D2h', 'B3u B2u B1u'),
    ('C5H5N', 'C2v', 'B1 B2 A1'),
    ('NH3', 'C3v', 'E E A1'), ('C6H6', 'D6h', 'E1u E1u A2u'), ('CH4', 'Td', 'T2 T2 T2'),
    ('CO', 'Cinfv', 'Pi Pi Sigma+'), ('CO2', 'Dinfh', 'Piu Piu Sigmau+'),
    ('HCOOH', 'Cs', "A' A' A''"), ('butadiene', 'C2h', 'Bu Bu Au'),
    ('C3H4_D2d', 'D2d', 'E E B2'), ('C60', 'Ih', 'T1u T1u T1u')])
def test_the_group_and_mullikens_axes_in_any_orientation(name, group, symbols):
    """ASE's molecules have his axes, so x, y and z must get their usual names."""
    for seed in range(3):
        atoms, R_vv = turned(name, seed, noise=0.002)
        found = point_group(atoms.positions, atoms.numbers, atoms.numbers)
        assert found.name == group
        assert [found.symbol(e_v @ found.R_gvv @ e_v)
                for e_v in R_vv.T] == symbols.split()


def test_no_symmetry_and_an_atom():
    atoms, _ = turned('CH3OH', noise=0.1)
    assert point_group(atoms.positions, atoms.numbers, atoms.numbers).name == 'C1'
    assert point_group(np.zeros((1, 3)), np.ones(1), np.ones(1)) is None


def test_orbitals_and_states_of_turned_formaldehyde():
    calc = attach(_atoms := turned('H2CO')[0], h=0.25)
    assert [(o.symmetry, o.kind) for o in calc.frontier_orbitals(2)[:3]] == [
        ('b1', 'pi'), ('b2', 'n'), ('b1', 'pi*')]
    assert (calc.state.symmetry, calc.state.kind,
            calc.state.excitation) == ('A1', None, None)
    for excitation, labels in [('homo->lumo', ('A2', 'n->pi*')),
                               ('homo-1->lumo', ('A1', 'pi->pi*')),
                               ('homo_a->lumo_a, homo_b->lumo_b', ('A1', None))]:
        excited = calc.excite(excitation)
        assert (excited.state.symmetry, excited.state.kind) == labels
        assert not lacks_diffuse(excited)


def test_orbitals_that_are_degenerate_by_chance_keep_their_symmetry():
    calc = attach(_atoms := turned('H2O')[0], h=0.25)
    system, (block,) = calc.solution.system, calc.solution.ground.get().orbitals
    eps_n = np.arange(len(block.f_n)) // 2  # as if the levels came in pairs
    paired = orient(block, eps_n, partial(orienting_matrices, system))
    assert sorted(of_orbitals(system, paired.C_Kn[:, :6])) == [
        'a1', 'a1', 'a1', 'b1', 'b2', 'b2']


def test_a_mixture_gets_no_symbol():
    calc = attach(_atoms := molecule('CO', vacuum=3.0), h=0.25)
    assert calc.excite('homo->lumo').state.symmetry == 'Pi'
    assert calc.excite('homo-1->lumo').state.symmetry is None  # half Δ and half Σ


def test_a_kept_state_has_its_labels_after_the_atoms_have_moved():
    calc = attach(atoms := molecule('H2O', vacuum=3.0), 'homo->lumo', h=0.25)
    state = calc.state
    assert lacks_diffuse(calc)
    atoms.positions[1, 1] += 0.2
    assert calc.state.symmetry == "A''"
    assert (state.symmetry, state.kind) == ('B1', 'n->Rydberg')
