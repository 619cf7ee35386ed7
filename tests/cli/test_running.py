"""Logs, caches, limits and signals."""
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from ase.build import molecule

from gpaw_domom import InputError, Solvent, cgroups, core_levels, cpus, memory
from gpaw_domom.adapter import corehole
from gpaw_domom.cli import main

COARSE = ['--basis=dzp', '--h=0.3', '--vacuum=3']


@pytest.mark.parametrize('text', ['78,4', '2,38', '78,4,1,33', '78,4;1,33'])
def test_a_decimal_comma_is_named(text):
    with pytest.raises(InputError, match='decimal comma'):
        Solvent.of(text)


def test_a_refractive_index_of_one_is_kept_but_questioned():
    with pytest.warns(UserWarning, match='decimal comma'):
        assert Solvent.of('20,1') == Solvent(20, 1)


def test_helium_is_advised_a_basis_that_helps(capsys):
    words = ['spectrum', 'smiles:[He]', '--singlets=0', '--triplets=1', '--h=0.3']
    assert main(words) == 0
    assert 'Use --basis d-aug-cc-pVDZ' in capsys.readouterr().err
    assert main([*words, '--basis=d-aug-cc-pVDZ']) == 0
    assert 'diffuse' not in capsys.readouterr().err


@pytest.mark.filterwarnings('ignore::gpaw_domom.BoxWarning')
def test_the_log_has_all_calculations():
    assert main(['core', 'CO', *COARSE, '--relax', '--log=log.txt']) == 0
    log = Path('log.txt').read_text()
    # The steps, then the ground state, both holes and their reference molecules.
    assert log.count('DO-MOM summary') > 5 and 'domom1-hole' in log
    assert log.index('DO-MOM summary') < log.index('domom1')


@pytest.mark.parametrize('kept', [0, 5000])
def test_a_cut_dataset_is_made_again(kept, tmp_path, monkeypatch):
    monkeypatch.setattr('gpaw.setup_paths', [])
    corehole._provided('B', corehole._NEUTRAL, tmp_path)
    path, = tmp_path.glob('B.*')
    whole = path.read_bytes()
    path.write_bytes(whole[:kept])
    corehole._provided('B', corehole._NEUTRAL, tmp_path)
    assert len(path.read_bytes()) == len(whole)


def binding_energies(threads):
    os.environ['OMP_NUM_THREADS'] = threads
    return [level['binding_energy'] for level in core_levels(
        molecule('CO'), basis='dzp', h=0.3, vacuum=3, progress=False)['levels']]


@pytest.mark.slow
@pytest.mark.filterwarnings('ignore:.*use of fork')
def test_core_levels_in_a_pool():
    with multiprocessing.get_context('fork').Pool(1) as pool:
        one, two = pool.map(binding_energies, '12')
    assert two == pytest.approx(one, abs=1e-3)


def is_running(process):
    stat = Path(f'/proc/{process}/stat')
    return stat.exists() and stat.read_text().split()[2] != 'Z'


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != 'linux', reason='finds processes in /proc')
@pytest.mark.parametrize('victim', ['parent', 'worker'])
def test_workers_and_their_parent_end_together(victim):
    parent = subprocess.Popen(
        [sys.executable, '-m', 'gpaw_domom', 'core', 'CO', '--edge=12'],
        env={**os.environ, 'OMP_NUM_THREADS': '2'}, stderr=subprocess.DEVNULL)
    children = Path(f'/proc/{parent.pid}/task/{parent.pid}/children')
    while parent.poll() is None and len(workers := children.read_text().split()) < 2:
        time.sleep(0.1)
    os.kill(parent.pid if victim == 'parent' else int(workers[0]), signal.SIGTERM)
    assert parent.wait(300) == (-signal.SIGTERM if victim == 'parent' else 1)
    time.sleep(2)
    assert not any(map(is_running, workers))


@pytest.mark.parametrize('own, files', [
    ('0::/job/step', {'job/cpu.max': '150000 100000',
                      'job/step/cpu.max': 'max 100000'}),
    ('4:cpu,cpuacct:/job', {'cpu/job/cpu.cfs_quota_us': '200000',
                            'cpu/job/cpu.cfs_period_us': '100000',
                            'cpu/cpu.cfs_quota_us': '-1',
                            'cpu/cpu.cfs_period_us': '100000'})])
def test_a_quota_bounds_the_cores(own, files, monkeypatch):
    for name, text in {'own': own, **files}.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    monkeypatch.setattr(cgroups, '_ROOT', Path())
    monkeypatch.setattr(cgroups, '_OWN', Path('own'))
    monkeypatch.setattr(os, 'sched_getaffinity', lambda _: range(64), raising=False)
    monkeypatch.delenv('SLURM_CPUS_PER_TASK', raising=False)
    assert cpus.available() == 2
    monkeypatch.setenv('SLURM_CPUS_PER_TASK', '1')
    assert cpus.available() == 1


@pytest.mark.parametrize('platform, reported', [('linux', 2**20), ('darwin', 2**30)])
def test_the_peak_memory_is_in_bytes_on_each_system(platform, reported, monkeypatch):
    monkeypatch.setattr(memory.sys, 'platform', platform)
    monkeypatch.setattr(memory.resource, 'getrusage',
                        lambda _: type('Usage', (), {'ru_maxrss': reported}))
    assert memory.peak() == 2**30
