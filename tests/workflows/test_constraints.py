"""ASE's constraints in relax, on a force field whose answers are known."""
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms, constraints, units
from ase.build import molecule
from ase.io import read

from gpaw_domom import DOMOM, InputError, relax
from gpaw_domom.cli import main
from gpaw_domom.geometries.internals import model_hessian
from gpaw_domom.geometries.minimum import Minimizer
from gpaw_domom.geometries.surface import Surface
from gpaw_domom.geometries.walk import Walk
from gpaw_domom.procedures import vibrations
from gpaw_domom.readers.structures import read_frames

SMALL = {'vacuum': 3.0, 'h': 0.3, 'progress': False}
STRETCH, BEND = 50.0, 4.0  # eV/Å², and eV/rad²


def springs(position_av):
    water = Atoms('OH2', position_av)
    return (STRETCH / 2 * sum((water.get_distance(0, a) - 0.96)**2 for a in (1, 2))
            + BEND / 2 * np.radians(water.get_angle(1, 0, 2) - 104)**2)


class Springs(Surface):
    def step(self, position_av):
        step_xav = 1e-5 * np.eye(9).reshape(9, 3, 3)
        return {'positions': position_av.tolist(), 'energy': springs(position_av),
                'normal': None, 'forces': np.reshape(
                    [springs(position_av - d_av) - springs(position_av + d_av)
                     for d_av in step_xav], (3, 3)) / 2e-5}

    def stopped(self, *why):
        return RuntimeError(why)

    def differences(self, centre_av, move_xav):
        return np.array([self.probe(centre_av + move_av)
                         - self.probe(centre_av - move_av) for move_av in move_xav])


def relaxed(*held):
    atoms = molecule('H2O')
    atoms.rotate(30, (1, 2, 3))
    atoms.set_distance(0, 1, 1.1, fix=0)
    atoms.constraints = list(held)
    surface = Springs(atoms)
    sample = Minimizer(surface, Walk(atoms, model_hessian(atoms), 0.15),
                       1e-4).minimize(atoms.positions)
    return (atoms, surface.placed(sample['positions']),
            vibrations.modes_at(surface, sample).energy_m / units.invcm)


def test_a_held_angle_leaves_the_antisymmetric_stretch():
    free_m = relaxed()[2]
    _, end, held_m = relaxed(constraints.FixInternals(angles_deg=[[104, [1, 0, 2]]]))
    assert end.get_angle(1, 0, 2) == pytest.approx(104)
    assert len(held_m) == 2 and held_m[-1] == pytest.approx(free_m[-1], abs=1)


@pytest.mark.parametrize('held', [
    constraints.FixBondLength(0, 1), constraints.FixInternals(bonds=[[None, [0, 1]]]),
    constraints.FixInternals(bondcombos=[[2.2, [[0, 1, 2.0]]]])])
def test_a_bond_under_tension_stays_in_place_and_adds_no_stiffness(held):
    """Wilson's G of the other bond and the angle, less what the held bond couples."""
    start, end, frequency_m = relaxed(held)
    assert end.get_distances(0, [1, 2]) == pytest.approx([1.1, 0.96], abs=1e-4)
    assert abs(end.positions - start.positions).max() < 0.05
    (o, h, _), (a, b), angle = 1 / end.get_masses(), (1.1, 0.96), np.radians(104)
    cos, sin = np.cos(angle), np.sin(angle)
    G_qq = np.array([
        [o + h, o * cos, -o * sin / b], [o * cos, o + h, -o * sin / a],
        [-o * sin / b, -o * sin / a,
         (o + h) * (a**-2 + b**-2) - 2 * o * cos / (a * b)]])
    square_m = np.linalg.eigvals(np.linalg.inv(np.linalg.inv(G_qq)[1:, 1:])
                                 @ np.diag([STRETCH, BEND]))
    assert frequency_m == pytest.approx(521.47 * np.sort(square_m)**0.5, abs=2)


@pytest.mark.parametrize('held', [
    constraints.FixAtoms([0]), constraints.FixCartesian([0], [1, 0, 1]),
    constraints.FixCom(), constraints.FixSubsetCom([1, 2]),
    constraints.FixedLine([1], [1, 1, 0]), constraints.FixedPlane([0, 1], [0, 1, 1]),
    constraints.FixedMode(np.eye(9)[0].reshape(3, 3))], ids=lambda c: type(c).__name__)
def test_constraints_on_directions_are_kept(held):
    start, end, frequency_m = relaxed(held)
    assert springs(end.positions) < 1e-7 and len(frequency_m) >= 3
    allowed_av = end.positions.copy()
    held.adjust_positions(start, allowed_av)
    assert allowed_av == pytest.approx(end.positions, abs=1e-7)


@pytest.mark.parametrize('held', [
    constraints.Hookean(0, 1, 5.0, 2.0), constraints.ExternalForce(0, 1, 1.0),
    constraints.MirrorForce(0, 1), constraints.FixLinearTriatomic([(1, 0, 2)])],
    ids=lambda c: type(c).__name__)
def test_the_others_are_refused_by_name(held):
    atoms = molecule('CO2')
    atoms.set_constraint(held)
    with pytest.raises(InputError, match=type(held).__name__):
        relax(atoms, 'ground', **SMALL)
    assert not Path('relax').exists()


@pytest.mark.filterwarnings('ignore:The displaced-oscillator')
@pytest.mark.slow
def test_huang_rhys_with_a_fixed_atom():
    """S = m ω Δ² / 2ħ, with the whole mass and move of the other atom."""
    atoms = molecule('CO')
    atoms.set_constraint(constraints.FixAtoms([1]))
    result = relax(atoms, DOMOM('homo->lumo', 'triplet'), frequencies=True, **SMALL)
    move = np.linalg.norm(np.subtract(result['positions'], result['ground_positions']))
    assert result['huang_rhys'][0] == pytest.approx(
        15.999 * result['frequencies'][0] * move**2 / (4 * 16.858), rel=1e-2)


def test_all_files_of_an_ion_carry_its_charge():
    Path('ion.xyz').write_text('2\ncharge=1\nH 0 0 0\nH 0 0 1.1\n')
    small = ['ion.xyz', '--h', '0.35', '--vacuum', '3']
    assert main(['relax', *small, '--state', 'ground', '--fmax', '1']) == 0
    assert main(['scan', *small, '--bond', '0', '1', '--range', '1', '1', '1']) == 0
    assert main(['excite', *small, '--cubes', 'c']) == 0
    for name in ('relax/ground.traj', 'relax/ground.gpw', 'scan/state1.traj',
                 'scan/state1-point0.gpw', 'c-mixed-hole.cube'):
        assert read_frames(name)[-1].stated[:2] == (1, 2), name
    assert Path('scan/scan.csv').read_text().count(',1.0,2,') == 2
    again = relax(read('relax/ground.traj'), 'ground', output='again', fmax=1, **SMALL)
    assert (again['charge'], again['multiplicity']) == (1, 2)


def test_a_basis_by_index_and_by_symbol():
    result = relax(molecule('H2'), 'ground', basis={0: 'sz(dzp)', 'H': 'dzp'}, fmax=1,
                   setups={0: 'paw', 'default': 'paw'}, **SMALL)
    assert result['multiplicity'] == 1
