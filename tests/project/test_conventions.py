"""What holds for all names, messages and outputs of the package."""
import ast
import json
import pickle
import re
from collections import Counter
from pathlib import Path

import pytest
from ase.io import read, ulm
from support import ROOT

import gpaw_domom
from gpaw_domom import InputError, StateWarning, errors
from gpaw_domom.cli import main
from gpaw_domom.errors import for_command_line

SOURCES = {path: path.read_text('utf-8') for path in ROOT.glob('gpaw_domom/**/*.py')}
SMALL = ['H2', '--h', '0.4', '--vacuum', '3', '--basis', 'dzp']


def test_each_class_has_its_own_name_and_a_sentence():
    classes = [node for text in SOURCES.values() for node in ast.walk(ast.parse(text))
               if isinstance(node, ast.ClassDef)]
    counts = Counter(node.name.lstrip('_') for node in classes)
    assert [name for name, count in counts.items() if count > 1] == []
    assert [node.name for node in classes if not ast.get_docstring(node)] == []


def test_untyped_values_stay_in_the_adapter():
    counts = {path: len(re.findall(r'\bAny\b', text)) for path, text in SOURCES.items()}
    assert sum(counts.values()) <= 60
    assert sum(count
               for path, count in counts.items() if 'adapter' not in path.parts) <= 10


def test_advice_is_worded_for_its_reader():
    error = InputError(errors.Argument('bond', (0, 1)), ' is wrong. ',
                       errors.Vacuum(6.5))
    assert str(error) == 'bond=(0, 1) is wrong. Use at least 6.5 Å of vacuum'
    assert for_command_line(error) == '--bond 0 1 is wrong. Use --vacuum 6.5 or more'
    for advice in errors.Advice:
        assert for_command_line(InputError(advice)) != str(advice)
    assert for_command_line(InputError('The title has h=3.')) == 'The title has h=3.'


def test_a_warning_keeps_its_type_and_fields_between_processes():
    back = pickle.loads(pickle.dumps(errors.LostCharacterWarning(
        'Lost: ', errors.Advice.SEE_CUBES, state='S1', character=0.6)))
    assert isinstance(back, StateWarning) and (back.state, back.character) == ('S1',
                                                                               0.6)
    assert for_command_line(back) == 'Lost: look at it with --cubes'


@pytest.mark.parametrize('command', [
    'states --singlets 0 --triplets 1 --plot p.svg --output out --json',
    'spectrum --singlets 0 --triplets 1 --plot p.svg --output out --json',
    'relax --state S1 --fmax 9 --output out --json', 'orbitals --log out.txt --json',
    'scan --bond 0 1 --range 1 1 1 --output out', 'excite --spin triplet --cubes c'])
def test_every_output_and_file_has_the_version(capsys, command):
    version = gpaw_domom.__version__
    name, *options = command.split()
    assert main([name, *SMALL, *options]) == 0
    out = capsys.readouterr().out
    assert json.loads(out)[
        'version'] == version if '--json' in options else version in out
    for path in filter(Path.is_file, Path().rglob('*')):
        if path.suffix == '.traj':
            assert read(path).info['version'] == version
        elif path.suffix == '.gpw':
            assert ulm.Reader(path).domom.version == version
        else:
            assert version.encode() in path.read_bytes(), path


@pytest.mark.parametrize('command', ['states --singlets 0 --triplets 1',
                                     'spectrum --singlets 0 --triplets 1',
                                     'relax --state ground --fmax 9',
                                     'scan --bond 0 1 --range 1 1 1'])
def test_a_folder_resumes_only_with_the_same_settings(capsys, command):
    name, *options = command.split()
    words = [name, *SMALL, *options, '--output', 'out']
    assert main([*words, '--no-smooth']) == 0
    assert main([*words, '--no-smooth', '--maxiter', '99']) == 0
    assert 'Resuming' in capsys.readouterr().err
    for other in ('--smooth', '--xc=PBE0', '--broken-symmetry', '--charge=1',
                  '--h=0.3'):
        assert main([*words, '--no-smooth', other]) == 2
        assert 'another --output' in capsys.readouterr().err
