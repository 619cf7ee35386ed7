"""The manual builds, and its samples and the examples run."""
import argparse
import json
import re
import runpy
import shlex
import subprocess
import sys
import textwrap
import tomllib

import pytest
from support import ROOT

import gpaw_domom
from gpaw_domom import errors
from gpaw_domom.calculator.calculator import Calculator
from gpaw_domom.calculator.questions import Questions
from gpaw_domom.cli import main
from gpaw_domom.cli.options import build_parser
from gpaw_domom.solvents import SOLVENTS
from gpaw_domom.spectrum.levels import SpectrumState
from gpaw_domom.spectrum.results import Spectrum

CONSOLE = re.compile(
    r'\.\. code-block:: console\n\n   \$ gpaw-domom (.*)\n((?:\n|   .*\n)+)')
NUMBER = re.compile(r'(?<![\w.+-])[-+]?\d+(?:\.\d+)?(?![\w.])')
SAMPLE = re.compile(r'\.\. code-block:: python\n((?:\n|   .*\n)+)')
ALL_PAGES = [ROOT / 'README.rst', *sorted(ROOT.glob('docs/*.rst'))]
PAGES = [page for page in ALL_PAGES if SAMPLE.search(page.read_text('utf-8'))]
# Arguments that make each example short, and a line that it must print.
EXAMPLES = {'water': ([], r'singlet: 8\.\d\d eV'),
            'relax_co': ([], r'bond length: 1\.2[3-6]'),
            'co_curves': (['3'], r'1\.784 Å'),
            'dynamics': (['3'], r'least overlap between steps: 0\.99'),
            'nv_centre': (['1', 'sz'], r'7 atoms, excitation energy: \d')}


def test_the_manual_builds_without_warnings(tmp_path):
    result = subprocess.run([sys.executable, '-m', 'sphinx', '-W', '-q',
                             ROOT / 'docs', tmp_path], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize('page', ALL_PAGES, ids=lambda page: page.name)
def test_no_rule_of_a_table_has_run_into_text(page):
    """Sphinx takes such a remnant for a paragraph, and says nothing."""
    assert not re.findall(r'(?m)^ *={4,}.*[^=\s].*', page.read_text('utf-8'))


def test_the_architecture_has_each_layer_in_its_place():
    contract = tomllib.loads(text_of('pyproject.toml'))['tool']['importlinter']
    layers = re.findall(r'\w+', ' '.join(contract['contracts'][0]['layers']))
    folders = [name for name in layers if (ROOT / 'gpaw_domom' / name).is_dir()]
    page = text_of('docs/architecture.rst')
    assert len(folders) > 10 and re.findall(r'(?m)^``(\w+)/``  ', page) == folders
    assert '``orbitals.py`` states the contract' in page


@pytest.mark.parametrize('page', PAGES, ids=lambda page: page.name)
def test_samples(page, capsys):
    samples = SAMPLE.findall(page.read_text('utf-8'))
    exec('\n'.join(map(textwrap.dedent, samples)), {})
    assert re.search(r'\d\.\d', capsys.readouterr().out)


def text_of(page):
    return (ROOT / page).read_text('utf-8')


def words_and_numbers(output):
    """Without the rules of tables, whose widths follow the numbers.  Leading pairs go
    by their names, as rounding may swap two of like weight."""
    output = re.sub(r'(\S+ \d+%, )+\S+ \d+%',
                    lambda pairs: ', '.join(sorted(pairs[0].split(', '))),
                    re.sub(r'--+', '', output))
    return NUMBER.sub('#', output).split(), NUMBER.findall(output)


def check_like(output, shown):
    (words, numbers), (shown_words, shown_numbers) = map(words_and_numbers,
                                                         (output, shown))
    assert words == shown_words
    for number, expected in zip(numbers, shown_numbers, strict=True):
        last_digit = 10.0**-len(expected.partition('.')[2])
        slack = max(3 * last_digit, min(0.01, 0.1 * abs(float(expected))))
        assert float(number) == pytest.approx(float(expected), abs=slack, rel=0.002)


@pytest.mark.parametrize('page, count', [
    ('docs/tutorial.rst', 2),
    *(pytest.param(page, None, marks=pytest.mark.slow) for page in [
        'README.rst', 'docs/tutorial.rst', 'docs/dye.rst', 'docs/core.rst'])])
def test_commands_print_what_the_manual_shows(page, count, capsys):
    blocks = CONSOLE.findall(text_of(page))[:count]
    assert blocks
    for command, shown in blocks:
        assert main(shlex.split(command)) == 0
        check_like(capsys.readouterr().out, shown)


def missing(names, page, pattern='(``|:: ){}(?![\\w-])'):
    text = text_of(page)
    return sorted(name for name in names
                  if not re.search(pattern.format(re.escape(name)), text))


def test_every_warning_and_error_has_its_entry():
    types = [name for name, value in vars(errors).items() if isinstance(value, type)
             and issubclass(value, errors.Notice) and value is not errors.Notice]
    assert len(types) > 15 and missing(types, 'docs/messages.rst') == []


def test_every_command_option_and_solvent_is_in_the_manual():
    commands, = (action.choices for action in build_parser()._actions
                 if isinstance(action, argparse._SubParsersAction))
    options = {option for parser in commands.values() for action in parser._actions
               for option in action.option_strings if option.startswith('--')}
    assert len(options) > 30
    assert missing([*commands, *options], 'docs/command.rst') == []
    assert missing(SOLVENTS, 'docs/solvent.rst', '\n{}  ') == []


def test_every_public_name_is_in_the_manual():
    """The calculator's other methods are GPAW's, or serve the package's workflows."""
    others = {'fixed_density', 'get_xc_functional', 'new', 'set', 'set_atoms', 'todict',
              'converge', 'holding', 'showing', 'solution', 'survey', 'records',
              'report', 'pictured', 'pulls'}
    members = {name for cls in (Calculator, Questions, Spectrum) for name in vars(cls)
               if not name.startswith(('_', 'get_'))} - others
    names = {*gpaw_domom.__all__, *members, *SpectrumState._fields}
    assert missing(names, 'docs/python.rst') == []


@pytest.mark.slow
@pytest.mark.parametrize('path', sorted(ROOT.glob('ase_examples/*.py')),
                         ids=lambda path: path.stem)
def test_examples(path, monkeypatch, capsys):
    arguments, expected = EXAMPLES[path.stem]
    monkeypatch.setattr(sys, 'argv', [path.name, *arguments])
    runpy.run_path(str(path), run_name='__main__')
    assert re.search(expected, capsys.readouterr().out)


@pytest.mark.slow
def test_the_notebook_shows_what_its_cells_give():
    """A cell shows the value of its last line."""
    names, tables = {}, 0
    for cell in json.loads(text_of('ase_examples/spectrum.ipynb'))['cells']:
        if cell['cell_type'] != 'code':
            continue
        *body, last = cell['source']
        exec(''.join(body), names)
        value = eval(last, names)
        shown, = (output['data'] for output in cell['outputs'] if 'data' in output)
        if 'text/html' in shown:
            tables += 1
            check_like(*(re.sub('<[^>]*>', ' ', text) for text in (
                value._repr_html_(), ''.join(shown['text/html']))))
    assert tables == 2
