import csv
import json
import multiprocessing
import os
from pathlib import Path

import pytest

from gpaw_domom import cpus
from gpaw_domom.cli import main
from gpaw_domom.spectrum.coupled import CoupledPairs
from gpaw_domom.states.survey import Stage

SMALL = ['--basis', 'dzp', '--h', '0.28', '--vacuum', '3']


@pytest.mark.slow
def test_a_killed_spectrum_resumes_and_writes_all(capsys, monkeypatch):
    command = ['spectrum', 'N2', *SMALL, '--singlets', '3', '--triplets', '1', '--json']
    assert main(command) == 0
    whole = json.loads(capsys.readouterr().out)
    assert (whole['xc'], whole['coupled']) == ('PBE-ST', True)

    work, done = CoupledPairs.work, []

    def interrupted(self, task):
        if len(done) == 5:
            raise KeyboardInterrupt
        done.append(task)
        return work(self, task)

    with monkeypatch.context() as patch:
        patch.setattr(CoupledPairs, 'work', interrupted)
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
    assert main(['spectrum', 'NH2', *SMALL, '--singlets', '1', '--xc=r2SCAN0']) == 0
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


@pytest.mark.slow
def test_two_cores_give_the_spectrum_of_one(capsys, monkeypatch):
    monkeypatch.setattr(cpus, 'available', lambda: 2)
    found, work, here = [], CoupledPairs.work, []
    monkeypatch.setattr(CoupledPairs, 'work', lambda self,
                        task: here.append(task) or work(self, task))
    for threads in '12':
        here.clear()
        assert main(['spectrum', 'H2CO', *SMALL, '--singlets', '3', '--triplets', '2',
                     '--json', '--threads', threads]) == 0
        out, err = capsys.readouterr()
        found.append([state['excitation_energy']
                      for state in json.loads(out)['states']])
        finished_here = sum(task.stage == Stage.FINAL for task in here)
        assert (finished_here < err.count('(restricted)')) == (threads == '2')
    assert found[1] == pytest.approx(found[0], abs=0.02)
    assert not multiprocessing.active_children() and os.environ[
        'OMP_NUM_THREADS'] == '1'


def test_a_dead_worker_is_an_error(capsys, monkeypatch):
    monkeypatch.setattr(cpus, 'available', lambda: 2)
    work, first = CoupledPairs.work, os.getpid()
    monkeypatch.setattr(CoupledPairs, 'work', lambda self,
                        task: work(self, task) if os.getpid() == first else os._exit(1))
    assert main(['spectrum', 'H2O', *SMALL, '--threads', '2']) == 1
    assert 'fewer --threads' in capsys.readouterr().err


def test_all_cores_are_used_unless_something_limits_them(monkeypatch):
    monkeypatch.setattr(cpus, 'available', lambda: 8)
    monkeypatch.setenv('OMP_NUM_THREADS', '3')
    assert [cpus.for_command(given) for given in (None, 2, 99)] == [3, 2, 8]
    monkeypatch.delenv('OMP_NUM_THREADS')
    assert cpus.for_command(None) == 8
    monkeypatch.setenv('OMPI_COMM_WORLD_SIZE', '2')
    assert cpus.for_command(None) == 1


@pytest.mark.parametrize('triplets, basis', [('1', 'def2-SVP'), ('3', 'aug-cc-pVDZ')])
@pytest.mark.slow
def test_a_large_molecule_is_diffuse_only_for_high_states(capsys, monkeypatch, triplets,
                                                         basis):
    monkeypatch.setattr('gpaw_domom.workflows.spectrum._LARGE', 4)
    assert main(['spectrum', 'H2CO', '--h', '0.3', '--vacuum', '4', '--lmax', 'p',
                 '--singlets', '0', '--triplets', triplets]) == 0
    out, err = capsys.readouterr()
    assert f'PBE-ST/{basis}' in out
    assert ('Computing the ground state' in err) == (basis != 'def2-SVP')


@pytest.mark.slow
def test_the_ground_state_that_chose_the_basis_warns_and_is_saved(capsys, monkeypatch):
    """Stretched H₂ is unstable to spin polarization."""
    monkeypatch.setattr('gpaw_domom.workflows.spectrum._LARGE', 2)
    monkeypatch.setattr('gpaw_domom.workflows.spectrum.wants_diffuse', lambda *_: False)
    Path('h2.xyz').write_text('2\n\nH 0.1 0.2 0.3\nH 1.4 1.3 1.7\n')
    command = ['spectrum', 'h2.xyz', '--h', '0.3', '--vacuum', '4', '--singlets', '1',
               '--triplets', '0', '--output', 'run', '--json']
    assert main(command) == 0
    out, err = capsys.readouterr()
    assert 'Computing the ground state' not in err and 'unstable to spin' in err
    assert main(command) == 0
    again, err = capsys.readouterr()
    assert 'Resuming' in err
    first, second = (json.loads(text)['states'][0] for text in (out, again))
    assert second['excitation_energy'] == pytest.approx(first['excitation_energy'])
