"""The lowest point of a seam and of a cone, in two-state models of four atoms."""
from itertools import combinations

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule

from gpaw_domom.geometries.internals import model_hessian
from gpaw_domom.geometries.minimum import SHORT_STRIDE
from gpaw_domom.geometries.moves import internal_moves, symmetry_order
from gpaw_domom.geometries.pointgroup import nearest_mirrored
from gpaw_domom.geometries.seam import Meeting, SeamWalk

TETRAHEDRON = 0.53 * np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)])
FIRST, SECOND = np.transpose(list(combinations(range(4), 2)))
#: In the six distances less 1.5 Å: the mean's Hessian and slope, the gap and the
#: coupling.
RANDOM = np.random.default_rng(1).normal(size=(9, 6))
STIFFNESS = 12 * np.eye(6) + 2 * RANDOM[:6] @ RANDOM[:6].T
SLOPE, GAP, COUPLING = RANDOM[6:] * [[0.7], [1.5], [1.0]]
OFFSETS = np.array([0.4, 0.1])


def distances(position_av):
    return np.linalg.norm(position_av[FIRST] - position_av[SECOND], axis=1) - 1.5


def states(position_av, coupled):
    """If coupled they are the adiabatic ones, and else the two diabatic ones."""
    q = distances(position_av)
    half, coupling = OFFSETS + np.array([GAP, COUPLING]) @ q
    slope = GAP
    if coupled:
        slope = (half * GAP + coupling * COUPLING) / np.hypot(half, coupling)
        half = np.hypot(half, coupling)
    along = (position_av[FIRST] - position_av[SECOND]) / (q + 1.5)[:, None]

    def sample(sign):
        pull = (STIFFNESS @ q + SLOPE + sign * slope)[:, None] * along
        return {'positions': position_av, 'energy': (STIFFNESS @ q / 2 + SLOPE) @ q
                + sign * half,
                'forces': (np.eye(4)[SECOND] - np.eye(4)[FIRST]).T @ pull}

    return Meeting(sample(1), sample(-1))


def exact(coupled):
    """By Lagrange's multipliers."""
    A = np.array([GAP, COUPLING][:1 + coupled])
    system = np.block([[STIFFNESS, A.T], [A, np.zeros((len(A), len(A)))]])
    return np.linalg.solve(system, -np.append(SLOPE, OFFSETS[:len(A)]))[:6]


@pytest.mark.parametrize('coupled', [False, True], ids=['seam', 'cone'])
def test_the_lowest_point_is_found_from_ten_random_starts(coupled):
    for seed in range(10):
        atoms = Atoms('C4', TETRAHEDRON)
        atoms.rattle(0.08, seed)
        walk = SeamWalk(atoms, model_hessian(atoms), SHORT_STRIDE)
        for _ in range(100):
            meeting = states(atoms.positions.copy(), coupled)
            if walk.meet(meeting,
                         internal_moves(atoms)) < 2e-3 and abs(meeting.gap) < 1e-3:
                break
            atoms.positions = walk.next_positions(meeting.gap)
        assert distances(atoms.positions) == pytest.approx(exact(coupled), abs=1e-3)
        assert walk.is_conical == coupled and abs(meeting.gap) < 1e-3


@pytest.mark.parametrize('name', ['CH3OH', 'CH3CH2NH2', 'C6H6'])
def test_a_distorted_molecule_gets_its_mirror_plane_back(name):
    atoms = molecule(name)
    atoms.rotate(40, (1, 2, 3))
    atoms.rattle(0.05, seed=1)
    assert symmetry_order(atoms) == 1
    before_av = atoms.get_positions()
    atoms.positions = nearest_mirrored(before_av, atoms.numbers)
    assert symmetry_order(atoms) == 2
    assert abs(atoms.positions - before_av).max() < 0.15
