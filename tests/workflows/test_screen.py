"""The spectra of a list: its table, its limits, and its executors."""
import csv
import json
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Executor
from pathlib import Path

import pytest
from ase.build import molecule

from gpaw_domom import InputError, screen, vertical_spectrum
from gpaw_domom.cli import main

SMALL = {'basis': 'dzp', 'h': 0.3, 'vacuum': 3.0, 'singlets': 2, 'triplets': 1}
FLAGS = [f'--{name}={value}' for name, value in SMALL.items()]
LIST = ('name;smiles;solvent;status\n=water;O;;old\nbad;C(C;;\nethene;C=C;hexane;-1\n'
        'radical;[OH];;\n')
DRAWING = ('flat\n\n\n  2  1  0  0  0  0  0  0  0  0999 V2000\n'
           '    0.0000    0.0000    0.0000 C   0  0\n'
           '    1.3000    0.0000    0.0000 O   0  0\n  1  2  2  0\nM  END\n$$$$\n')


def table(folder='screen'):
    with Path(folder, 'screen.csv').open(encoding='utf-8') as file:
        return list(csv.DictReader(file))


class FirstTask(Exception):
    pass


class Unwilling(Executor):
    def submit(self, function, task):
        raise FirstTask(task.entry.name)


@pytest.mark.slow
@pytest.mark.filterwarnings('ignore')
def test_a_list_keeps_its_order_and_goes_on_after_rows_are_added(capsys):
    Path('a.csv').write_text(LIST)
    assert main(['screen', 'a.csv', *FLAGS]) == 1
    assert '3 of 4 molecules are ok' in capsys.readouterr().out
    water, bad, ethene, radical = table()
    assert (water['name'], water['input_status'], ethene['input_status']) == (
        "'=water", 'old', '-1')
    assert (bad['status'], bad['S1']) == ('failed', '') and 'SMILES' in bad['message']
    alone = vertical_spectrum('smiles:C=C', solvent='hexane', progress=False, **SMALL)
    assert [float(ethene[name]) for name in ('S1', 'T1')] == pytest.approx(
        [alone.states[i].excitation_energy for i in (0, 2)], abs=1e-3)
    assert 130 < float(ethene['maximum_nm']) < 180 and float(radical['D1']) > 3
    kept = json.loads(Path(f'screen/molecules/{ethene["result"]}.json').read_text())
    assert kept['spectrum']['solvent']['name'] == 'hexane'

    Path('a.csv').write_text(LIST + 'again;O;;\nammonia;N;;\n')
    rows = screen('a.csv', **SMALL)
    assert 'Starting 1 molecules' in capsys.readouterr().err
    assert rows[4]['S1'] == rows[0]['S1'] and table()[:4] == [water, bad, ethene,
                                                              radical]
    with pytest.raises(InputError, match='other options'):
        screen('a.csv', **{**SMALL, 'h': 0.25})


@pytest.mark.slow
def test_a_limit_stops_one_molecule_and_can_be_raised():
    Path('a.sdf').write_text(DRAWING)
    for limit, status in [({'time_limit': 0.3}, 'time limit'),
                          ({'memory_limit': 0.05}, 'memory limit'), ({}, 'ok')]:
        row, = screen('a.sdf', **limit, **SMALL, bands=True, relax=True, progress=False)
        assert row['status'] == status
    assert row['formula'] == 'CH2O'
    for end in ('relaxed.xyz', 'band.csv'):
        assert Path(f'screen/molecules/{row["result"]}-{end}').is_file()


@pytest.mark.slow
def test_a_run_that_is_killed_three_times_ends_with_the_same_table():
    Path('a.smi').write_text('O\nN\nC=O\nC=C\nF\nC#N\nCO\n')
    words = [sys.executable, '-m', 'gpaw_domom', 'screen', 'a.smi', *FLAGS,
             '--threads=2']
    subprocess.run([*words, '--output=whole'], check=True)
    for _ in range(3):
        with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as run:
            assert any(': ok' in line for line in run.stderr)
            run.kill()
    subprocess.run(words, check=True)
    assert table() == table('whole')


@pytest.mark.slow
def test_a_dask_cluster_survives_a_killed_worker():
    from distributed import Client, LocalCluster
    molecules = [molecule(name) for name in ('H2O', 'NH3', 'H2CO', 'HF')]

    def kill_a_busy_worker():
        while not (busy := [name for name, tasks in client.processing().items()
                            if tasks]):
            time.sleep(0.1)
        os.kill(pids[busy[0]], signal.SIGKILL)

    with LocalCluster(n_workers=2, threads_per_worker=1, host='127.0.0.1',
                      dashboard_address=None) as cluster, Client(cluster) as client:
        pids = client.run(os.getpid)
        (killer := threading.Thread(target=kill_a_busy_worker)).start()
        rows = screen(molecules, executor=client.get_executor(), progress=False,
                      **SMALL)
        killer.join()
        assert set(client.run(os.getpid).values()) != set(pids.values())
    assert [(row['name'], row['status']) for row in rows] == [
        (atoms.get_chemical_formula(), 'ok') for atoms in molecules]


def test_the_largest_molecule_starts_first():
    with pytest.raises(FirstTask, match='c1ccccc1'):
        screen(['smiles:O', 'smiles:c1ccccc1', 'H2'], executor=Unwilling(),
               progress=False)
    assert [row['status'] for row in table()] == 3 * ['waiting']


@pytest.mark.parametrize('arguments, message', [
    ({'solvent': 'watr'}, 'water'), ({'xc': 'B3LYP'}, 'final functional'),
    ({'time_limit': 0}, 'time_limit=0'), ({'executor': 'dask'}, 'Executor'),
    ({'basis': 'dzpp'}, 'dzpp'), ({'txt': 'a.log'}, 'takes no log')])
def test_a_wrong_option_is_refused_before_any_molecule(arguments, message):
    with pytest.raises(InputError, match=message):
        screen(['H2O'], **arguments)
    assert not Path('screen').exists()
