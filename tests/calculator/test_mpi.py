import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from gpaw import cgpaw
from support import ROOT

# Where CI has promised MPI, its absence must fail and not skip.
pytestmark = pytest.mark.skipif(
    not (cgpaw.have_mpi and shutil.which('mpiexec'))
    and 'DOMOM_NEED_MPI' not in os.environ,
    reason='needs mpiexec, and GPAW compiled with MPI')
OPEN_MPI = {'OMPI_ALLOW_RUN_AS_ROOT': '1', 'OMPI_ALLOW_RUN_AS_ROOT_CONFIRM': '1',
            'OMPI_MCA_rmaps_base_oversubscribe': '1',
            'OMPI_MCA_mpi_yield_when_idle': '1'}


def run(folder, ranks, parallel):
    subprocess.run(
        ['mpiexec', '-n', str(ranks), sys.executable,
         str(Path(__file__).with_name('mpi_job.py')), json.dumps(parallel)],
        cwd=folder, env={**os.environ, **OPEN_MPI, 'GPAW_MPI_BACKEND': 'cgpaw',
                         'PYTHONPATH': str(ROOT / 'tests')},
        check=True, timeout=400)
    return json.loads((folder / 'results.json').read_text())


@pytest.fixture(scope='module')
def serial(tmp_path_factory):
    return run(tmp_path_factory.mktemp('serial'), 1, {})


@pytest.mark.slow
@pytest.mark.parametrize('layout', ['kpt', 'domain'])
def test_two_ranks_agree_with_one(serial, layout, tmp_path):
    for name, two in run(tmp_path, 2, {layout: 2}).items():
        one = serial[name]
        assert two['energy'] == pytest.approx(one['energy'], abs=1e-5)
        assert abs(np.subtract(two['forces'], one['forces'])).max() < 1e-3
        assert two['count'] <= one['count'] + 1
        assert two.get('f') == pytest.approx(one.get('f'))


@pytest.mark.slow
@pytest.mark.parametrize('command, key', [
    (['states', 'NH3', '--singlets', '2', '--triplets', '3'], 'excitation_energy'),
    (['spectrum', 'H2O', '--singlets', '2', '--triplets', '1'], 'excitation_energy'),
    (['spectrum', 'NH2', '--singlets', '1'], 'excitation_energy'),
    (['spectrum', 'H2CO', '--singlets', '1', '--triplets', '1', '--solvent', 'THF',
      '--spin-orbit', '--relax', '--pictures', 'b.png'], 'excitation_energy'),
    (['core', 'N2O', '--edge', '1'], 'binding_energy'),
    (['relax', 'HCN', '--state', 'T1', '--frequencies'], 'zero_zero')])
def test_ranks_share_states_and_displacements(command, key):
    def run(ranks):
        launcher = ['mpiexec', '-n', '2'] * (ranks > 1)
        result = subprocess.run(
            [*launcher, sys.executable, '-m', 'gpaw_domom', *command, '--basis', 'dzp',
             '--h', '0.25', '--vacuum', '3.5', '--json', '--output', f'out{ranks}'],
            capture_output=True, text=True, timeout=900,
            env={**os.environ, **OPEN_MPI, 'GPAW_MPI_BACKEND': 'cgpaw'})
        assert result.returncode == 0, result.stderr[-2000:]
        printed = json.loads(result.stdout)
        return [row[key] for row in printed.get('states') or printed['levels']]

    assert run(2) == pytest.approx(run(1), abs=3e-3)


@pytest.mark.slow
def test_ranks_share_a_list_of_molecules(tmp_path):
    (tmp_path / 'a.smi').write_text('O water\nC(C bad\nN ammonia\nF\n')
    ended = subprocess.run(
        ['mpiexec', '-n', '2', sys.executable, '-m', 'gpaw_domom', 'screen', 'a.smi',
         '--basis=dzp', '--h=0.3', '--vacuum=3', '--singlets=1', '--triplets=1',
         '--json'],
        cwd=tmp_path, env={**os.environ, **OPEN_MPI, 'GPAW_MPI_BACKEND': 'cgpaw'},
        capture_output=True, text=True, timeout=400)
    assert [row['status'] for row in json.loads(ended.stdout)['rows']] == [
        'ok', 'failed', 'ok', 'ok']
    assert len(list(tmp_path.glob('screen/molecules/*.json'))) == 4
