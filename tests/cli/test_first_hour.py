"""SMILES, --relax, --solvent, --pictures, progress and completion."""
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from support import attach

from gpaw_domom.cli import main
from gpaw_domom.plots.rendering import Scene
from gpaw_domom.running import progress

SMALL = ['--basis=dzp', '--h=0.3', '--vacuum=3', '--threads=1']
ONE = [*SMALL, '--singlets=0', '--triplets=1']


def test_the_missing_extra_is_named(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, 'rdkit', None)
    assert main(['spectrum', 'smiles:O']) == 2
    assert "pip install '.[smiles]'" in capsys.readouterr().err


@pytest.mark.slow
def test_a_bad_structure_gets_a_warning_or_is_relaxed_and_saved(capsys):
    Atoms('H2', [(0, 0, 0), (0, 0, 0.6)]).write('short.xyz')
    words = ['states', 'short.xyz', *ONE, '--h=0.22', '--json']
    assert main(words) == 0
    assert 'Add --relax' in json.loads(capsys.readouterr().out)['warnings'][0]
    Path('short-relaxed.xyz').write_text('mine')
    assert main([*words, '--relax']) == 0
    relaxed = json.loads(capsys.readouterr().out)
    assert sorted(os.listdir()) == ['short-relaxed-2.xyz', 'short-relaxed.xyz',
                                    'short.xyz']
    assert main(['states', 'short-relaxed-2.xyz', *words[2:]]) == 0
    again = json.loads(capsys.readouterr().out)
    assert 'Add --relax' not in str(relaxed['warnings'] + again['warnings'])
    assert again['states'][0]['excitation_energy'] == pytest.approx(
        relaxed['states'][0]['excitation_energy'], abs=1e-4)


@pytest.mark.slow
def test_a_relaxed_run_resumes(capsys):
    words = ['spectrum', 'smiles:C=O', *ONE, '--relax', '--solvent=THF', '--output=out',
             '--pictures=out/b.png']
    assert main(words) == main(words) == 0
    assert 'Resuming from out:' in capsys.readouterr().err
    assert Path('out/relaxed.xyz').is_file() and Path('out/b.png').is_file()


def test_the_commands_give_vertical_absorption_in_a_solvent(capsys):
    atoms = molecule('H2CO', vacuum=3.0)
    expected = attach(atoms, 'T1', h=0.3, solvent='water').vertical().absorption
    assert main(['states', 'H2CO', *ONE, '--solvent=H2O', '--output=out',
                 '--json']) == 0
    result = json.loads(capsys.readouterr().out)
    assert result['solvent']['name'] == 'water'
    assert result['states'][0]['excitation_energy'] == pytest.approx(expected, abs=1e-4)
    assert main(['excite', 'H2CO', *SMALL, '--spin=triplet',
                 '--solvent=78.3553,1.3328']) == 0
    out = capsys.readouterr().out
    assert 'vertical absorption' in out and f'{expected:.3f}' in out
    assert main(['states', 'H2CO', *ONE, '--solvent=DCM', '--output=out']) == 2
    assert main(['orbitals', 'H2CO', '--solvent=metanol']) == 2
    assert "Did you mean 'methanol'" in capsys.readouterr().err


def test_a_picture_has_each_phase_where_the_orbital_has_it():
    atoms = Atoms('H2', [(3, 4, 4), (5, 4, 4)], cell=[8, 8, 8])
    r_Rv = np.moveaxis(np.indices((40, 40, 40)), 0, -1) * 0.2
    left_R, right_R = (np.exp(-((r_Rv - r_v)**2).sum(-1)) for r_v in atoms.positions)
    halves = np.split(Scene(atoms, [left_R - right_R]).image(left_R - right_R), 2,
                      axis=1)
    blueness = sorted((half[..., 2] - half[..., 0]).mean() for half in halves)
    assert blueness[0] < -0.05 and blueness[1] > 0.05


@pytest.mark.parametrize('words, title', [
    (['spectrum', 'H2', *ONE], 'T1: '), (['states', 'H2', *ONE], 'T1: '),
    (['excite', 'H2', *SMALL, '--spin=triplet'], 'lumo triplet: ')])
def test_pictures_are_labelled(words, title):
    assert main([*words, '--pictures=b.svg']) == 0
    sheet = Path('b.svg').read_text()
    assert title in sheet and sheet.count('<image') == 2
    assert main([*words, '--pictures=b.xyz']) == 2


def test_progress_is_one_line_on_a_terminal_and_finished_states_in_a_log(capsys,
                                                                         monkeypatch):
    assert main(['states', 'H2', *ONE]) == 0
    log = capsys.readouterr().err
    assert 'converged' in log and 'on the model' not in log and '\r' not in log
    monkeypatch.setattr(sys.stderr, 'isatty', lambda: True)
    monkeypatch.setenv('TERM', 'xterm')
    assert main(['states', 'H2', *ONE]) == 0
    shown = capsys.readouterr().err
    assert 'on the model' in shown and 'converged\r\x1b[K' in shown


@pytest.mark.parametrize('earlier', [[], [(0, None)], [(1, 1), (2, 0)]],
                         ids=['nothing', 'a relaxation', 'a smaller box'])
def test_the_estimate_leaves_the_set_up_out(earlier, capsys, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(progress, 'time',
                        type('Clock', (), {'monotonic': lambda: now[0]}))
    reporter = progress.Reporter()
    for done, left in earlier:
        reporter.step('earlier', done, left, finished=False)
    for done in range(1, 6):
        now[0] = 100.0 + done
        reporter.step('step', done, 20 - done)
    lines = capsys.readouterr().err.splitlines()
    assert 'left' not in lines[0] and lines[-1].endswith('about 15 s left)')


def test_an_unfinished_step_gets_a_line_after_a_long_silence(capsys, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(progress, 'time',
                        type('Clock', (), {'monotonic': lambda: now[0]}))
    reporter = progress.Reporter()
    for now[0] in (10.0, 20.0, 40.0, 50.0, 80.0):
        reporter.step(f'at {now[0]:.0f}', 0, None, finished=False)
    assert re.findall(r'at (\d+)', capsys.readouterr().err) == ['40', '80']


@pytest.mark.slow
def test_a_spectrum_foresees_its_work(monkeypatch):
    """In the nominal times of its tasks, from a fifth of the way to four fifths."""
    steps = []
    monkeypatch.setattr(progress, '_LONG', 0.0)
    monkeypatch.setattr(progress.Reporter, 'step',
                        lambda self, text, done, left, *_: steps.append((done, left)))
    assert main(['spectrum', 'C4H4O', '--h=0.26', '--threads=1']) == 0
    done, left = np.transpose(steps)
    middle = abs(done / done[-1] - 0.5) < 0.3
    share = left[middle] / (done[-1] - done[middle])
    assert middle.sum() > 5 and 0.4 < share.min() < share.max() < 2.5


def test_shell_completion():
    line = 'gpaw-domom spectrum H2O --solvent aceto'
    subprocess.run([sys.executable, '-m', 'gpaw_domom'], check=True, env={
        **os.environ, '_ARGCOMPLETE': '1', 'COMP_LINE': line,
        'COMP_POINT': str(len(line)), '_ARGCOMPLETE_STDOUT_FILENAME': 'words'})
    assert set(Path('words').read_text().split('\v')) == {'acetone', 'acetonitrile'}
