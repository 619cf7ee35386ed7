"""Compiled kernels on disk, in a copy of the package that the tests may change."""
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

KERNEL = """
from gpaw_domom.fields.helper import helper
from gpaw_domom.fields.vectormath import compiled
@compiled
def kernel(x):
    return helper(x)
"""
HELPER = """
from gpaw_domom.fields.vectormath import inner
@inner
def helper(x):
    return x + {}
"""
RUN = ('from gpaw_domom.fields.probe import kernel\n'
       'print(kernel(1), sum(kernel.stats.cache_hits.values()))')


@pytest.fixture(autouse=True)
def package(in_tmp_path):
    shutil.copytree(ROOT / 'gpaw_domom', 'gpaw_domom',
                    ignore=shutil.ignore_patterns('__pycache__'))
    Path('gpaw_domom/fields/probe.py').write_text(KERNEL)
    Path('gpaw_domom/fields/helper.py').write_text(HELPER.format(1))


def start(before='', **variables):
    return subprocess.Popen(
        [sys.executable, '-B', '-c', before + RUN], stdout=subprocess.PIPE, text=True,
        env={**os.environ, 'NUMBA_CACHE_DIR': 'cache', **variables})


def result_and_hits(process):
    return tuple(map(int, process.communicate()[0].split()))


@pytest.mark.slow
def test_a_changed_helper_or_processor_or_a_damaged_file_compiles_again():
    assert {result_and_hits(one)[0] for one in [start() for _ in range(3)]} == {2}
    assert result_and_hits(start()) == (2, 1)
    stored, = Path('cache/gpaw-domom').iterdir()
    assert result_and_hits(start(NUMBA_CPU_NAME='generic')) == (2, 0)
    stored.write_bytes(stored.read_bytes()[:-9])
    assert result_and_hits(start()) == (2, 0)
    Path('gpaw_domom/fields/helper.py').write_text(HELPER.format(5))
    assert result_and_hits(start()) == (6, 0)
    assert len(list(Path('cache/gpaw-domom').iterdir())) == 1


def test_the_package_stays_untouched_and_stale_kernels_go():
    kernels = Path('home/gpaw-domom')
    kernels.mkdir(parents=True)
    for name in ('unmarked.kernel', 'idle@other.kernel', 'used@other.kernel',
                 'idle.draft', 'idle.txt'):
        (kernels / name).touch()
        if name.startswith('idle'):
            os.utime(kernels / name, (0, 0))
    before = set(Path('gpaw_domom').rglob('*'))
    assert result_and_hits(start(NUMBA_CACHE_DIR='', XDG_CACHE_HOME='home')) == (2, 0)
    assert set(Path('gpaw_domom').rglob('*')) == before
    new, *kept = sorted(path.name for path in kernels.iterdir())
    assert 'probe.kernel' in new and kept == ['idle.txt', 'used@other.kernel']


def test_a_full_disk_costs_only_the_compilation():
    no_room = ('import resource, signal\n'
               'signal.signal(signal.SIGXFSZ, signal.SIG_IGN)\n'
               'resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))\n')
    assert result_and_hits(start(no_room)) == (2, 0)
    assert not list(Path('cache/gpaw-domom').iterdir())
