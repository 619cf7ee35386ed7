"""A run that is killed, or whose worker is, loses at most the tasks under way."""
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from gpaw_domom import cpus

pytestmark = [pytest.mark.slow, pytest.mark.skipif(
    sys.platform != 'linux' or cpus.available() < 2, reason='needs /proc, two cores')]
SMALL = ['--basis=dzp', '--h=0.28', '--vacuum=3', '--threads=2']
#: Each workflow that has a folder, and the line that names a finished task.
RUNS = {
    'spectrum': ('H2CO --singlets 4 --triplets 3', r'^(\S+ \(\w+\)): .* converged'),
    'states': ('H2CO --singlets 2 --triplets 1', r'^(\S+ \(\w+\)): .* converged'),
    'core': ('CH3CONH2', r'^(\w+) is done'),
    'scan': ('CO --state T1 --bond 0 1 --range 1.1 1.2 3', r'^(point \d/3, \w+)'),
    'relax': ('H2CO --state ground --frequencies', r'^ground: (\d+) of \d+ displ')}


def start(command, folder):
    return subprocess.Popen(
        [sys.executable, '-m', 'gpaw_domom', command, *RUNS[command][0].split(), *SMALL,
         f'--output={folder}'], stdout=subprocess.PIPE, stderr=subprocess.PIPE,
        text=True)


def numbers(table):
    return [float(text) for text in re.findall(r'(?<= )\d+\.\d\d+(?=\s)', table)]


@pytest.mark.parametrize('command, victims', [
    ('spectrum', ['parent', 'worker']), ('core', ['parent', 'worker']),
    ('relax', ['parent', 'worker']), ('states', ['parent']), ('scan', ['parent'])])
def test_finished_tasks_are_not_done_again(command, victims):
    task = re.compile(RUNS[command][1], re.MULTILINE)
    whole, progress = start(command, 'whole').communicate()
    for victim in victims:
        run, done = start(command, victim), []
        while not done:
            done += task.findall(line := run.stderr.readline())
            assert line
        workers = Path(f'/proc/{run.pid}/task/{run.pid}/children').read_text().split()
        os.kill(run.pid if victim == 'parent' else int(workers[-1]), signal.SIGKILL)
        done += task.findall(run.stderr.read())
        assert run.wait() == (-signal.SIGKILL if victim == 'parent' else 1)

        out, err = (run := start(command, victim)).communicate()
        assert run.returncode == 0 and 'Resuming' in err
        assert numbers(out) == pytest.approx(numbers(whole), abs=0.02)
        if command == 'relax':  # its displacements have no names, and are counted
            counts = [int(re.search(r'of (\d+) displ', text)[1])
                      for text in (progress, err)]
            assert counts[1] <= counts[0] - int(done[-1])
        else:
            assert task.findall(err) and not set(done) & set(task.findall(err))
