"""Folders and files of earlier versions go on, with the basis that they hold."""
import json
import shutil
from pathlib import Path

import pytest
from ase.io import read
from support import ROOT

from gpaw_domom import GPAW
from gpaw_domom.calculator.candidates import load_result, save_result
from gpaw_domom.cli import main
from gpaw_domom.readers.structures import read_frames

DATA = ROOT / 'tests' / 'data'
pytestmark = pytest.mark.filterwarnings('ignore::gpaw_domom.BoxWarning')


def resumed(capsys, folder, command):
    shutil.copytree(DATA / folder, folder)
    assert main([*command.split(), '--basis', '6-31G', '--output', folder]) == 0
    out, err = capsys.readouterr()
    assert 'Resuming' in err
    return out, err


def test_a_folder_of_states(capsys):
    out, err = resumed(capsys, 'states-format-1',
                       'states H2 --h 0.5 --vacuum 2 --singlets 1 --triplets 1 --json')
    singlet, triplet = json.loads(out)['states']
    assert triplet['excitation_energy'] == pytest.approx(11.992, abs=1e-3)
    assert 'homo->lumo (triplet):' not in err
    old = GPAW(DATA / 'states-format-1' / 'ground.gpw')
    assert singlet['energy'] == pytest.approx(
        old.excite('homo->lumo', 'singlet').state.energy, abs=1e-4)


def test_a_folder_of_relax(capsys):
    stored = json.loads((DATA / 'relax-format-1' / 'S1-result.json').read_text())
    out, err = resumed(capsys, 'relax-format-1',
                       'relax H2 --h 0.45 --vacuum 2.8 --state S1 --fmax 2.5 --json')
    assert 'step' not in err
    for key in ('absorption', 'emission', 'adiabatic', 'ground_energy'):
        assert json.loads(out)[key] == pytest.approx(stored[key], abs=1e-8)


def test_a_scan_gets_another_state_and_point(capsys):
    command = 'scan H2 --h 0.5 --vacuum 2 --spin triplet mixed --bond 0 1 --range 0.7'
    resumed(capsys, 'scan-format-2', f'{command} 0.8 2')
    rows = json.loads(Path('scan-format-2/scan.json').read_text())['rows']
    assert [row['energy'] for row in rows[:2]] == pytest.approx([12.8554, 25.1056],
                                                                abs=1e-4)
    old = GPAW(DATA / 'scan-format-2' / 'state0-point1.gpw')
    assert rows[-1]['energy'] == pytest.approx(old.excite('homo->lumo').state.energy,
                                               abs=1e-4)
    assert main([*command.split(), '0.9', '3', '--basis', '6-31G', '--output',
                 'scan-format-2']) == 0


def test_stock_gpaws_file_keeps_its_gaussian_set():
    """It holds the set's name alone.  The sum is that of the run that wrote it."""
    calc = GPAW(DATA / 'stock-gaussian.gpw', txt=None)
    assert calc.get_pseudo_wave_function(0).sum() == pytest.approx(26.80578, abs=1e-4)


def test_the_files_of_an_ion():
    assert read_frames(str(DATA / 'cation-format-2.gpw'))[0].stated.charge == 1
    with pytest.warns(UserWarning, match='did not record the charge'):
        read_frames(str(DATA / 'cation-format-1.traj'))


def test_a_folder_of_spectrum_keeps_its_drawn_structure_and_its_minimum(capsys):
    shutil.copytree(DATA / 'spectrum-format-1', 'out')
    words = ['spectrum', 'smiles:[H][H]', '--relax', '--h=0.45', '--vacuum=2.5',
             '--singlets=1', '--triplets=1', '--output=out', '--json']
    for _ in range(2):
        assert main(words) == 0
        out, err = capsys.readouterr()
        assert 'PBE/dzp' in err and 'step' not in err and 'restricted' not in err
        assert json.loads(out)['xc'] == 'r2SCAN0'
        assert [state['excitation_energy'] for state in json.loads(out)['states']
                ] == pytest.approx([11.115127, 8.381484], abs=1e-4)
    assert main([*words, '--xc=PBE-ST']) == 2


def test_a_stored_pair_that_may_have_slid_is_computed_again(capsys):
    shutil.copytree(DATA / 'spectrum-format-1', 'out')
    for path in Path('out/candidates').iterdir():
        result = load_result(path)
        result['pair'].update(character=0.5, final=(0.1, 0.1))
        save_result(result, path)
    assert main(['spectrum', 'smiles:[H][H]', '--relax', '--h=0.45', '--vacuum=2.5',
                 '--singlets=1', '--triplets=1', '--output=out', '--json']) == 0
    states = json.loads(capsys.readouterr().out)['states']
    assert [state['excitation_energy'] for state in states] == pytest.approx(
        [11.115127, 8.381484], abs=0.01)


def test_a_folder_of_core(capsys):
    shutil.copytree(DATA / 'core-format-1', 'out')
    assert main(['core', 'HF', '--h=0.35', '--vacuum=2.5', '--basis=dzp', '--edge=1',
                 '--output=out', '--json']) == 0
    out, err = capsys.readouterr()
    level, = json.loads(out)['levels']
    assert 'Resuming' in err and 'is done' not in err
    assert [level['binding_energy'], level['states'][0]['excitation_energy']
            ] == pytest.approx([694.01, 687.69], abs=0.01)


@pytest.mark.filterwarnings('default::gpaw_domom.StateWarning')
@pytest.mark.parametrize('is_finished', [True, False])
def test_a_refined_relaxation_keeps_dzp_and_its_path(capsys, is_finished):
    shutil.copytree(DATA / 'relax-format-2', 'out')
    stored = json.loads(Path('out/S1-result.json').read_text())
    before = len(read('out/S1.traj', ':'))
    if not is_finished:
        Path('out/S1-result.json').unlink()
    assert main(['relax', 'H2', '--h=0.45', '--vacuum=2.5', '--state=S1', '--refine',
                 '--fmax=1', '--output=out', '--json']) == 0
    out, err = capsys.readouterr()
    result = json.loads(out)
    assert result['basis'] == 'dzp' and 'step' not in err
    assert {key: result['refined'][key] for key in stored['refined']
            } == pytest.approx(stored['refined'], abs=1e-3)
    assert len(read('out/S1.traj', ':')) == before
