"""The crossings of small molecules."""
import json
from itertools import combinations
from pathlib import Path

import pytest
from ase.build import molecule
from ase.constraints import FixBondLengths
from ase.io import read
from gpaw import KohnShamConvergenceError

from gpaw_domom import DOMOM, InputError, crossing, scan
from gpaw_domom.cli import main
from gpaw_domom.procedures.emission import table_of_changes, twists
from gpaw_domom.procedures.following import StateSurface

SMALL = {'vacuum': 3.0, 'h': 0.3, 'progress': False}
PI, DELTA = 'homo->lumo', 'homo-1->lumo'


@pytest.mark.slow
def test_two_curves_cross_where_a_scan_has_them_cross(monkeypatch):
    with pytest.raises(KohnShamConvergenceError, match=r'within 0\.1 eV') as stop:
        crossing(molecule('CO'), PI, DELTA, within=0.1, **SMALL)
    assert stop.value.gap > 0.05 and not Path('crossing/crossing.xyz').exists()

    result = crossing(molecule('CO'), PI, DELTA, **SMALL)
    length = read('crossing/crossing.xyz').get_distance(0, 1)
    assert result['gap'] < 0.002 and not result['conical'] and 'coupling' not in result
    assert length == pytest.approx(1.524, abs=0.005)  # as in docs/paper.rst
    assert 0 < result['barrier'] < result['energy']
    assert Path('crossing/crossing.png').stat().st_size > 1000
    values = [1.15, 1.3, length - 0.01, length + 0.01]
    rows = scan(molecule('CO'), [PI, DELTA], bond=(0, 1), values=values, smooth=True,
                xc='PBE', basis='dzp', **SMALL)
    pi, delta = ([row['energy'] for row in rows if row['state'].startswith(name)][-2:]
                 for name in (PI, DELTA))
    assert pi[0] < delta[0] and pi[1] > delta[1]

    monkeypatch.setattr(StateSurface, '_sample', None)  # so nothing is computed again
    assert crossing(molecule('CO'), PI, DELTA, **SMALL) == result


@pytest.mark.slow
@pytest.mark.filterwarnings('ignore::gpaw_domom.StateWarning')
def test_a_singlet_meets_a_triplet_with_their_spin_orbit_coupling(capsys):
    """Methylene's two states cross near the singlet's own angle, with a coupling of
    some 10 cm⁻¹."""
    assert main(['crossing', 'CH2_s1A1d', '--state', 'homo:lumo triplet', '--state',
                 'ground', '--h', '0.26', '--vacuum', '3', '--json']) == 0
    result = json.loads(capsys.readouterr().out)
    assert result['gap'] < 0.002 and 5 < result['coupling'] < 20
    assert 80 < read('crossing/crossing.xyz').get_angle(1, 0, 2) < 105


@pytest.mark.slow
@pytest.mark.filterwarnings('ignore::gpaw_domom.StateWarning')
def test_a_singlet_that_merges_with_the_ground_state_crosses_it_as_a_diradical(
        monkeypatch):
    """Ethylene, from a start that is twisted, pyramidal and off the axes."""
    atoms = molecule('C2H4')
    atoms.rotate_dihedral(2, 0, 1, 4, 70, indices=[4, 5])
    atoms.positions[2:4] += [0.45, 0, -0.2]
    atoms.rotate(40, (1, 2, 3))
    arguments = {'h': 0.28, 'vacuum': 3.2, 'fmax': 0.1, 'progress': False}
    result = crossing(atoms, 'homo->lumo singlet', 'ground', **arguments)
    assert result['diabatic'] and result['gap'] < 0.01 and 4.2 < result['energy'] < 5.2
    point = read('crossing/crossing.xyz')
    flat, pyramidal = sorted(
        360 - sum(point.get_angle(a, carbon, b) for a, b in combinations(others, 2))
        for carbon, others in [(0, (1, 2, 3)), (1, (0, 4, 5))])
    assert flat < 5 and pyramidal > 40
    assert len(result['dihedrals']) == 4 and 'H2-C0-C1-H4/°' in str(result)

    monkeypatch.setattr(StateSurface, '_sample', None)
    assert crossing(atoms, 'homo->lumo singlet', 'ground', **arguments) == result

    # As formaldehyde's two do, on the processors on which its search gets this far.
    monkeypatch.setattr('gpaw_domom.procedures.meeting.character', lambda *_: 0.16)
    with pytest.raises(KohnShamConvergenceError, match=r'overlap by 0\.16'):
        crossing(atoms, 'homo->lumo singlet', 'ground', **arguments)


@pytest.mark.slow
@pytest.mark.filterwarnings('ignore::gpaw_domom.StateWarning')
def test_a_crossing_in_a_solvent_keeps_a_constraint():
    atoms = molecule('CH2_s1A1d')
    atoms.set_distance(0, 1, 1.2, fix=0)
    atoms.rotate(50, (3, 1, 2))
    atoms.constraints = [FixBondLengths([(0, 1)])]
    result = crossing(atoms, 'homo->lumo triplet', 'ground', solvent='water', h=0.26,
                      vacuum=3.5, progress=False)
    point = read('crossing/crossing.xyz')
    assert result['gap'] < 0.002 and 'in water' in str(result)
    assert point.get_distance(0, 1) == pytest.approx(1.2, abs=1e-3)
    assert 1.05 < point.get_distance(0, 2) < 1.17


@pytest.mark.slow
@pytest.mark.filterwarnings('ignore::gpaw_domom.StateWarning')
def test_no_point_is_reported_where_determinants_fail():
    """Formaldehyde's S1 merges with its ground state on the way down their seam."""
    with pytest.raises(KohnShamConvergenceError, match='determinants cannot describe'):
        crossing('H2CO', 'homo->lumo singlet', 'ground', h=0.26, vacuum=3.2,
                 progress=False)
    assert not Path('crossing/crossing.xyz').exists()


def test_a_twist_is_listed_the_shorter_way_round_and_a_straight_chain_has_none():
    before = molecule('C2H4')
    after = before.copy()
    after.rotate_dihedral(2, 0, 1, 4, -80, indices=[4, 5])
    table = table_of_changes([], twists(before, after), 'before', 'after')
    assert [row[-1] for row in table.rows] == 4 * ['-80.0']
    assert twists(before, before) == twists(molecule('C2H2'), molecule('C2H2')) == []


@pytest.mark.parametrize('states, arguments, message', [
    (('S1', 'S1'), {}, 'two different states'),
    (('S1', DOMOM()), {'within': 0}, 'within=0'),
    (('S1', 'homo->lumo+900'), {}, r'lumo\+900')])
def test_bad_input_for_a_crossing_is_refused_at_once(states, arguments, message):
    with pytest.raises(InputError, match=message):
        crossing('H2O', *states, **arguments, **SMALL)
