"""Core levels: chemical shifts, edges, and the command."""
import json
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, molecule

from gpaw_domom import InputError, core_levels, cpus
from gpaw_domom.calculator.corehole import CoreHoles
from gpaw_domom.cli import main
from gpaw_domom.errors import EscapedChargeWarning
from gpaw_domom.geometries.equivalence import equivalent_atoms

pytestmark = pytest.mark.filterwarnings('ignore::gpaw_domom.BoxWarning')
SMALL = {'basis': 'dzp', 'h': 0.24, 'vacuum': 3.0, 'progress': False}
OPTIONS = ['--basis=dzp', '--h=0.24', '--vacuum=3']


def test_equivalent_atoms():
    pyridine = molecule('C5H5N')
    pyridine.rotate(33, (1, 2, 3))
    assert sorted(map(len, equivalent_atoms(pyridine))) == [1, 1, 1, 2, 2, 2, 2]
    diamond = bulk('C', cubic=True).repeat(2)
    assert len(equivalent_atoms(diamond)) == 1
    diamond.symbols[0] = 'N'
    assert 4 in map(len, equivalent_atoms(diamond))


@pytest.mark.parametrize('name, arguments, message', [
    ('SH2', {}, 'no atom of B, C, N, O, F'), ('CO', {'element': 'S'}, "element='S'"),
    ('CO', {'element': 'C 2s'}, '1s of B'), ('CO', {'element': 'N'}, 'no atom of N'),
    ('CO', {'edge': -1}, 'edge=-1'), ('CO', {'xc': 'B3LYP'}, 'final functional'),
    ('CO', {'setups': 'paw'}, 'own datasets'), ('OH', {'edge': 1}, 'open-shell')])
def test_what_is_refused(name, arguments, message):
    with pytest.raises(InputError, match=message):
        core_levels(molecule(name), **{**SMALL, 'h': 0.35, **arguments})


def test_the_command_resumes_and_leaves_only_its_files(capsys, monkeypatch):
    """QUEST has formaldehyde's carbon 3.65 eV above methane's."""
    words = ['core', 'H2CO', *OPTIONS, '--element=c', '--output=out', '--threads=1']
    assert main([*words, '--json']) == 0
    result = json.loads(capsys.readouterr().out)
    level, = result['levels']
    assert (level['element'], level['atoms'], result['xc']) == ('C', [1], 'PBE0')
    assert level['binding_energy'] == pytest.approx(290.83 + 3.65, abs=0.4)
    monkeypatch.setattr(CoreHoles, 'binding_energy', None)
    assert main([*words, '--plot=out/xps.png']) == 0
    out, err = capsys.readouterr()
    assert 'Resuming' in err and 'C from CH4 at 290.83 eV' in out
    assert f'{level["binding_energy"]:.2f}' in out
    written = {path.name for path in Path().rglob('*')}
    assert written == {'out', 'core.json', 'result.json', 'xps.png'}


@pytest.mark.slow
def test_the_edge_of_nitrogen():
    """The measured 1s→π* line is at 400.9 eV, with f of about 0.2 for the molecule."""
    atoms = molecule('N2')
    atoms.set_distance(0, 1, 1.098)  # the measured bond; ASE's is 0.03 Å longer
    atoms.rotate(40, (1, 2, 3))
    level, = core_levels(atoms, edge=3, basis='def2-TZVP', vacuum=4.0,
                         progress=False)['levels']
    first, second, third = level['states']
    assert level['atoms'] == [0, 1] and first['kind'] == second['kind'] == '1s->pi*'
    assert [first['excitation_energy'], second['excitation_energy']] == pytest.approx(
        [400.9, 400.9], abs=0.4)
    assert 0.1 < 4 * first['oscillator_strength'] < 0.4
    assert third['excitation_energy'] > 405


@pytest.mark.slow
def test_an_edge_warns_of_its_listed_states_alone():
    """In a solvent, the Rydberg state above the two π* states leaves the cavity."""
    def notes(edge):
        return core_levels(molecule('CO'), 'C', edge=edge, solvent='water', h=0.24,
                           progress=False)['warnings']

    assert notes(2) == []
    with pytest.warns(EscapedChargeWarning, match='Singlet 3 of C1'):
        notes(3)


@pytest.mark.slow
def test_two_cores_share_the_atoms(capsys, monkeypatch):
    monkeypatch.setattr(cpus, 'available', lambda: 2)
    found = []
    for threads in '12':
        assert main(['core', 'CH3CN', *OPTIONS, '--element=C', '--json', '--edge=1',
                     '--plot=edge.svg', '--threads', threads]) == 0
        found.append([[level['binding_energy'], level['states'][0]['excitation_energy']]
                      for level in json.loads(capsys.readouterr().out)['levels']])
    assert np.array(found[1]) == pytest.approx(np.array(found[0]), abs=2e-3)


@pytest.mark.slow
def test_an_anion_in_water_a_radical_and_boron():
    gas, water = (core_levels(molecule('OH'), charge=-1, solvent=solvent,
                              **{**SMALL, 'vacuum': 4.0})['levels'][0]['binding_energy']
                  for solvent in (None, 'water'))
    # Born's model: the slow part holds the anion, and the fast part follows the hole.
    born, whole, fast = 14.4 / (2 * 1.85), 0.987, 0.437
    assert water - gas == pytest.approx(born * (2 * whole - fast), rel=0.2)
    oxygen = core_levels(molecule('O2'), **SMALL)
    assert oxygen['multiplicity'] == 3
    assert 543 < oxygen['levels'][0]['binding_energy'] < 544.5
    boron, = core_levels(molecule('BCl3'), **SMALL)['levels']
    assert 198.5 < boron['binding_energy'] < 201.5


@pytest.mark.slow
def test_a_cell_gets_shifts_alone():
    atoms = molecule('N2O', cell=[6.5, 6.5, 8], pbc=True)
    with pytest.warns(UserWarning, match='only the shifts'):
        middle, end = core_levels(atoms, 'N', h=0.24, progress=False)['levels']
    assert (middle['atoms'], middle['binding_energy'], end['shift']) == ([1], None, 0.0)
    assert middle['shift'] == pytest.approx(3.9, abs=0.4)
    with pytest.raises(InputError, match='periodic cell'):
        core_levels(Atoms('F2', [(0, 0, 0), (0, 0, 1.4)], cell=[5, 5, 6], pbc=True),
                    edge=1)
