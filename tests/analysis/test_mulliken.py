"""The names of each common group's representations, by their characters."""
import re

import numpy as np
import pytest
from ase import Atoms
from scipy.spatial.transform import Rotation
from support import attach, boxed

from gpaw_domom.geometries.pointgroup import point_group


def turn(n, axis=(0, 0, 1)):
    return Rotation.from_rotvec(2 * np.pi / n * np.array(axis)
                                / np.linalg.norm(axis)).as_matrix()


FLAT, UPRIGHT, INVERSION = np.diag([1, 1, -1]), np.diag([1, -1, 1]), -np.eye(3)
ACROSS, TETRA = turn(2, (1, 0, 0)), [turn(2), turn(3, (1, 1, 1))]
#: The generators, and the names in Cotton's tables; ± stands for g and u, and ~ for
#: one prime and two.
GROUPS = {
    'Cs': ([FLAT], 'A~'), 'Ci': ([INVERSION], 'A±'), 'C2': ([turn(2)], 'A B'),
    'C3': ([turn(3)], 'A E'), 'C2v': ([turn(2), UPRIGHT], 'A1 A2 B1 B2'),
    'C3v': ([turn(3), UPRIGHT], 'A1 A2 E'),
    'C4v': ([turn(4), UPRIGHT], 'A1 A2 B1 B2 E'),
    'C5v': ([turn(5), UPRIGHT], 'A1 A2 E1 E2'),
    'C6v': ([turn(6), UPRIGHT], 'A1 A2 B1 B2 E1 E2'),
    'C2h': ([turn(2), FLAT], 'A± B±'), 'C3h': ([turn(3), FLAT], 'A~ E~'),
    'C4h': ([turn(4), FLAT], 'A± B± E±'), 'D2': ([turn(2), ACROSS], 'A B1 B2 B3'),
    'D3': ([turn(3), ACROSS], 'A1 A2 E'),
    'D2h': ([turn(2), ACROSS, FLAT], 'A± B1± B2± B3±'),
    'D3h': ([turn(3), ACROSS, FLAT], 'A1~ A2~ E~'),
    'D4h': ([turn(4), ACROSS, FLAT], 'A1± A2± B1± B2± E±'),
    'D5h': ([turn(5), ACROSS, FLAT], 'A1~ A2~ E1~ E2~'),
    'D6h': ([turn(6), ACROSS, FLAT], 'A1± A2± B1± B2± E1± E2±'),
    'D2d': ([turn(4) @ FLAT, ACROSS], 'A1 A2 B1 B2 E'),
    'D3d': ([turn(6) @ FLAT, ACROSS], 'A1± A2± E±'),
    'D4d': ([turn(8) @ FLAT, ACROSS], 'A1 A2 B1 B2 E1 E2 E3'),
    'D5d': ([turn(10) @ FLAT, ACROSS], 'A1± A2± E1± E2±'),
    'S4': ([turn(4) @ FLAT], 'A B E'), 'S6': ([turn(6) @ FLAT], 'A± E±'),
    'T': (TETRA, 'A E T'), 'Th': ([*TETRA, INVERSION], 'A± E± T±'),
    'Td': ([*TETRA, turn(4) @ FLAT], 'A1 A2 E T1 T2'),
    'Oh': ([*TETRA, turn(4), INVERSION], 'A1± A2± E± T1± T2±'),
    'Ih': ([*TETRA, turn(5, (0, 1, 0.5 + 1.25**0.5)), INVERSION], 'A± T1± T2± G± H±')}
#: Those of x, y and z together, and of the rotations, in the same tables.
VECTORS = {
    'C2v': ('A1 B1 B2', 'A2 B1 B2'), 'C3v': ('A1 E', 'A2 E'), 'C6v': ('A1 E1', 'A2 E1'),
    'C2h': ('Au Bu', 'Ag Bg'), 'D2h': ('B1u B2u B3u', 'B1g B2g B3g'),
    'D3h': ("A2'' E'", "A2' E''"), 'D4h': ('A2u Eu', 'A2g Eg'),
    'D5h': ("A2'' E1'", "A2' E1''"), 'D6h': ('A2u E1u', 'A2g E1g'),
    'D2d': ('B2 E', 'A2 E'), 'D3d': ('A2u Eu', 'A2g Eg'), 'D4d': ('B2 E1', 'A2 E3'),
    'D5d': ('A2u E1u', 'A2g E1g'), 'S4': ('B E', 'A E'), 'Td': ('T2', 'T1'),
    'Oh': ('T1u', 'T1g'), 'Ih': ('T1u', 'T1g')}


def group_from(generators):
    operations = [np.eye(3)]
    for known in operations:
        for R_vv in (generator @ known for generator in generators):
            if abs(operations - R_vv).max((1, 2)).min() > 1e-6:
                operations.append(R_vv)
    seeds = np.array([(1.3, 0.4, 0.9), (0.5, 2.1, -1.4), (2.9, -1, 0.7),
                      (-1, 0.3, 3.3)])
    seeds = seeds[:4 if len(operations) < 20 else 1] * (1 + len(operations) / 30)
    element_a = np.repeat(range(len(seeds)), len(operations))
    return point_group(np.vstack([operations @ seed for seed in seeds])
                       @ turn(7, (1, 2, 3)), element_a + 1, element_a)


@pytest.mark.parametrize('name', GROUPS)
def test_the_names_are_mullikens(name):
    generators, names = GROUPS[name]
    group = group_from(generators)
    names = re.sub(r'(\w+)~', r"\1' \1''", re.sub(r'(\w+)±', r'\1g \1u', names))
    assert group.name == name and sorted(group.characters) == sorted(names.split())
    polar_g = np.trace(group.R_gvv, axis1=1, axis2=2)
    for chi_g, expected in zip((polar_g, polar_g * np.linalg.det(group.R_gvv)),
                               VECTORS.get(name, ()), strict=False):
        assert sorted(symbol for symbol, own_g in group.characters.items()
                      if own_g @ chi_g > 0.5) == expected.split()


def test_ethylenes_ground_state_is_ag():
    assert attach(_atoms := boxed('C2H4'), h=0.3).state.symmetry == 'Ag'


@pytest.mark.filterwarnings('ignore:The ground state is unstable')
def test_an_empty_p_orbital_across_a_bond_is_pi():
    atoms = Atoms('BH', [(0, 0, 0), (0.7, 0.7, 0.73)])
    atoms.center(vacuum=4.0)
    assert attach(atoms, 'homo->lumo', 'singlet', h=0.3).state.kind == 'n->pi*'
