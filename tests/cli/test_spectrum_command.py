import csv
import json
from pathlib import Path

import pytest

from gpaw_domom.calculator import PairSearch
from gpaw_domom.cli import main

SMALL = ['--basis', 'dzp', '--h', '0.28', '--vacuum', '3']


def test_a_killed_spectrum_resumes_and_writes_all(capsys, monkeypatch):
    command = ['spectrum', 'N2', *SMALL, '--singlets', '3', '--triplets', '1', '--json']
    assert main(command) == 0
    whole = json.loads(capsys.readouterr().out)
    assert (whole['xc'], whole['coupled']) == ('r2SCAN0', True)

    work, done = PairSearch.work, []

    def interrupted(self, task):
        if len(done) == 5:
            raise KeyboardInterrupt
        done.append(task)
        return work(self, task)

    with monkeypatch.context() as patch:
        patch.setattr(PairSearch, 'work', interrupted)
        assert main([*command, '--output', 'n2', '--threads', '1']) == 130
    assert main([*command, '--output', 'n2', '--plot', 'n2.svg']) == 0
    out, err = capsys.readouterr()
    assert 'Resuming from n2' in err and Path('n2.svg').is_file()
    for first, second in zip(whole['states'], json.loads(out)['states'], strict=True):
        assert second['excitation_energy'] == pytest.approx(first['excitation_energy'],
                                                            abs=0.02)
        assert (second['symmetry'], second['partners']) == (first['symmetry'],
                                                            first['partners'])
    with open('n2/spectrum.csv') as file:
        assert [row['name'] for row in csv.DictReader(file)] == ['S1', 'S2', 'S3', 'T1']

    assert main([*command, '--output', 'n2', '--xc', 'PBE0']) == 2
    assert 'another --output' in capsys.readouterr().err


def test_the_table_names_the_pairs_and_says_what_is_not_coupled(capsys):
    assert main(['spectrum', 'NH2', *SMALL, '--singlets', '1']) == 0
    out, err = capsys.readouterr()
    assert 'r2SCAN0/dzp' in out and 'homo_b->lumo_b 100%' in out
    assert 'open shell are not coupled' in err


@pytest.mark.parametrize('options, message', [
    (['--xc', 'PBE'], '--xc PBE is no final functional'),
    (['--sic'], 'Leave --sic out'),
    (['--below', '300'], 'give 4.13'), (['--plot', 'a.xyz'], 'a.xyz')])
def test_bad_input(capsys, options, message):
    assert main(['spectrum', 'H2O', *options]) == 2
    assert message in capsys.readouterr().err
