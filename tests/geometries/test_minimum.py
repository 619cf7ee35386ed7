"""Internal coordinates, the walk to a minimum, and what has changed on the way."""
import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, molecule
from ase.calculators.emt import EMT

from gpaw_domom.geometries.bonds import bonds
from gpaw_domom.geometries.changes import changes
from gpaw_domom.geometries.internals import Internals, Tangent, model_hessian
from gpaw_domom.geometries.minimum import STRIDE, Minimizer
from gpaw_domom.geometries.moves import internal_moves, symmetry_order
from gpaw_domom.geometries.surface import Surface
from gpaw_domom.geometries.tightbinding import Conditions, TightBinding
from gpaw_domom.geometries.walk import Walk
from gpaw_domom.procedures import emission


class Counted(TightBinding):
    calls = 0

    def step(self, position_av):
        self.calls += 1
        return super().step(position_av)


class Metal(Surface):
    def step(self, position_av):
        atoms = self.placed(position_av)
        atoms.calc = EMT()
        return {'positions': position_av.tolist(), 'forces': atoms.get_forces(),
                'energy': atoms.get_potential_energy()}

    def stopped(self, *why):
        return RuntimeError(why)


def minimized(surface, H_xx=None, fmax=0.01):
    start = surface.atoms
    walk = Walk(start, model_hessian(start) if H_xx is None else H_xx, STRIDE)
    sample = Minimizer(surface, walk, fmax, H_xx is not None).minimize(start.positions)
    return surface.placed(sample['positions'])


@pytest.mark.parametrize('atoms', [molecule('CH3CONH2'), molecule('CH3CN'), bulk('Si')],
                         ids=str)
def test_wilsons_matrix_is_the_slope_of_the_coordinates(atoms):
    atoms.rattle(0.02)
    internals = Internals(atoms)
    move_av = 1e-6 * np.random.default_rng(0).normal(size=(len(atoms), 3))
    change_q = (internals.values(atoms.positions + move_av)
                - internals.values(atoms.positions - move_av)) / 2
    assert abs(change_q).max() > 1e-6
    assert internals.slopes(atoms.positions) @ move_av.ravel() == pytest.approx(
        change_q, abs=1e-12)


def test_bonds_reach_across_the_walls_of_a_cell():
    diamond = bulk('C')
    diamond.positions[1] += 3 * diamond.cell[0]
    lengths = np.linalg.norm(bonds(diamond).vectors(diamond.positions), axis=1)
    assert lengths == pytest.approx(8 * [1.546], abs=1e-3)


def test_a_group_that_turns_keeps_its_bonds():
    """A straight move of 30° would stretch them by 0.03 Å."""
    ethane, turned = molecule('C2H6'), molecule('C2H6')
    turned.rotate_dihedral(2, 0, 1, 5, 0.1, indices=[5, 6, 7])
    U_xm = internal_moves(ethane)
    move_x = U_xm @ ((turned.positions - ethane.positions).ravel() * 300 @ U_xm)
    end = Atoms(ethane.numbers, Tangent.of(ethane).arrival(move_x, U_xm))
    assert end.get_distance(1, 5) == pytest.approx(ethane.get_distance(1, 5), abs=1e-3)
    assert 25 < end.get_dihedral(2, 0, 1, 5) - ethane.get_dihedral(2, 0, 1, 5) < 31


def test_an_approximate_hessian_leads_to_a_minimum_in_a_few_steps():
    """GFN1-xTB stands in for DFT.  The molecule is turned off the axes."""
    start = molecule('CH3COOH')
    start.rotate(37, (1, 2, 3))
    start = minimized(TightBinding(start, Conditions()))
    surface = Counted(start, Conditions(), 'GFN1-xTB')
    end = minimized(surface, TightBinding(start, Conditions()).hessian())
    assert surface.calls <= 6 and symmetry_order(end) == 2


@pytest.mark.parametrize('has_hessian', [False, True])
def test_flat_ammonia_is_pushed_off_its_saddle(has_hessian):
    flat = molecule('NH3')
    flat.positions[:, 2] = 0
    H_xx = TightBinding(flat, Conditions()).hessian() if has_hessian else None
    end = minimized(TightBinding(flat, Conditions()), H_xx)
    assert end.get_angle(1, 0, 2) == pytest.approx(107, abs=2)


def test_an_angle_straightens_and_two_molecules_meet():
    bent = Atoms('OCO', [(1.2, 0, 0), (0, 0, 0), (-0.6, 1.0, 0)])
    assert minimized(TightBinding(bent, Conditions())).get_angle(0, 1, 2) > 179
    other = molecule('H2O')
    other.rotate(70, (1, 2, 0))
    other.translate((0.3, 3.2, -1.0))
    dimer = minimized(TightBinding(molecule('H2O') + other, Conditions()))
    assert dimer.get_distance(0, 3) == pytest.approx(2.85, abs=0.1)


def test_a_cell_relaxes_to_its_lattice():
    perfect = bulk('Cu', cubic=True)
    start = perfect.copy()
    start.rattle(0.1)
    shift_av = minimized(Metal(start), fmax=1e-3).positions - perfect.positions
    assert abs(shift_av - shift_av.mean(0)).max() < 1e-3


def moved(name, change):
    before, after = molecule(name), molecule(name)
    change(after)
    return changes(before, after)


def test_what_has_changed_is_named():
    assert moved('C2H6', lambda one: one.set_distance(0, 1, 3.0, indices=[1, 5, 6, 7],
                                                      fix=0)) == [
        'the bond C0-C1 has broken']
    assert moved('HCN', lambda one: one.set_distance(1, 2, -1.0, fix=0)) == [
        'the proton H2 has moved from C0 to N1']
    assert moved('C2H4', lambda one: one.rotate_dihedral(2, 0, 1, 4, 180,
                                                         indices=[4, 5])) == [
        'the double bond C0-C1 has turned over']
    assert moved('O3', lambda one: one.set_angle(0, 1, 2, 60)) == [
        'a bond O0-O2 has formed']


def test_a_stretch_a_torsion_or_a_pyramid_is_no_change():
    assert moved('H2', lambda one: one.set_distance(0, 1, 0.8)) == []
    assert moved('butadiene', lambda one: one.rotate_dihedral(
        0, 1, 2, 3, 170, indices=[3, 7, 8, 9])) == []
    assert moved('H2CO', lambda one: one.positions.__setitem__((1, 0), 0.3)) == []


def test_equivalent_angles_keep_their_order_whatever_the_noise():
    labels = set()
    for seed in range(5):
        before, after = molecule('H2CO'), molecule('H2CO')
        after.positions[1, 0] += 0.3
        after.rattle(1e-4, seed=seed)
        labels.add(tuple(row['label']
                         for row in emission.changes(before, after)['angles']))
    assert len(labels) == 1
