"""The manual builds, and its samples and the examples run."""
import re
import runpy
import subprocess
import sys
import textwrap

import pytest
from support import ROOT

SAMPLE = re.compile(r'\.\. code-block:: python\n((?:\n|   .*\n)+)')
PAGES = [page for page in [ROOT / 'README.rst', *sorted(ROOT.glob('docs/*.rst'))]
         if SAMPLE.search(page.read_text('utf-8'))]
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


@pytest.mark.parametrize('page', PAGES, ids=lambda page: page.name)
def test_samples(page, capsys):
    samples = SAMPLE.findall(page.read_text('utf-8'))
    exec('\n'.join(map(textwrap.dedent, samples)), {})
    assert re.search(r'\d\.\d', capsys.readouterr().out)


@pytest.mark.slow
@pytest.mark.parametrize('path', sorted(ROOT.glob('ase_examples/*.py')),
                         ids=lambda path: path.stem)
def test_examples(path, monkeypatch, capsys):
    arguments, expected = EXAMPLES[path.stem]
    monkeypatch.setattr(sys, 'argv', [path.name, *arguments])
    runpy.run_path(str(path), run_name='__main__')
    assert re.search(expected, capsys.readouterr().out)
