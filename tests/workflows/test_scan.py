import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
from ase.build import molecule
from ase.io import read
from gpaw import KohnShamConvergenceError
from support import ROOT

from gpaw_domom import DOMOM, InputError, scan
from gpaw_domom.geometries import coordinates
from gpaw_domom.reports import write_csv
from gpaw_domom.workflows.scan import _Scan

STATES = ['homo->lumo', DOMOM('homo->lumo', 'triplet')]


def run(output, values=(0.7, 0.8, 0.9)):
    return scan(molecule('H2'), STATES, bond=(0, 1), values=values, vacuum=2.8,
                basis='dzp', h=0.3, output=output, progress=False)


def test_a_killed_scan_resumes_to_the_same_table(monkeypatch):
    rows = run('whole')
    compute, done = _Scan.compute, []

    def killed_once(self, point, index):
        done.append((point, index))
        if done == [(p, i) for p in (0, 1) for i in (0, 1, 2)]:
            raise KeyboardInterrupt
        return compute(self, point, index)

    monkeypatch.setattr(_Scan, 'compute', killed_once)
    with pytest.raises(KeyboardInterrupt):
        run('parts')
    assert len(Path('parts/scan.csv').read_text().splitlines()) == 6
    run('parts')
    assert len(done) == 10
    assert Path('parts/scan.csv').read_text() == Path('whole/scan.csv').read_text()
    images = read('parts/state2.traj', ':')
    assert [a.get_potential_energy() for a in images] == pytest.approx(
        [row['energy'] for row in rows[2::3]])
    assert Path('parts/scan.png').stat().st_size > 1000
    with pytest.raises(InputError, match='other geometries'):
        run('parts', (0.7, 0.8))


def test_a_failed_point_is_marked_and_passed(monkeypatch):
    reach = _Scan._reach

    def failing(self, point, index):
        if (point, index) == (1, 1):
            raise KohnShamConvergenceError
        return reach(self, point, index)

    monkeypatch.setattr(_Scan, '_reach', failing)
    run('out')
    with open('out/scan.csv') as file:
        rows = list(csv.DictReader(file))[1::3]
    assert [row['status'] for row in rows] == ['ok', 'failed', 'ok']
    assert rows[1]['energy'] == '' and float(rows[2]['overlap']) > 0.9


def test_text_stays_text():
    write_csv(Path('a.csv'), [{'x': one} for one in ('=1+1', '-x', '@a', '3->5')],
              ['x'])
    assert Path('a.csv').read_text().replace('"', '').split()[1:] == [
        "'=1+1", "'-x", "'@a", '3->5']


@pytest.mark.parametrize('kind, indices, value', [
    ('bond', (0, 1), 1.5), ('angle', (2, 0, 1), 110.0),
    ('dihedral', (2, 0, 1, 4), 60.0)])
def test_coordinates_move_whole_groups(kind, indices, value):
    atoms = molecule('C2H4')
    frame, = coordinates.along(atoms, kind, indices, [value])
    measure = getattr(frame, 'get_distance' if kind == 'bond' else f'get_{kind}')
    assert measure(*indices) == pytest.approx(value)
    group = np.ix_([1, 4, 5], [1, 4, 5])
    assert frame.get_all_distances()[group] == pytest.approx(
        atoms.get_all_distances()[group])


@pytest.mark.filterwarnings('ignore::gpaw_domom.BoxWarning')
def test_a_half_finished_folder_of_format_1_resumes():
    shutil.copytree(ROOT / 'tests' / 'data' / 'scan-format-1', 'old')
    rows = scan(molecule('H2'), ['homo->lumo'], bond=(0, 1), values=[0.7, 0.8, 0.9],
                vacuum=2.0, basis='dzp', h=0.35, output='old', progress=False)
    assert rows[1]['energy'] == 7.797709762457661  # the stored one, to the last digit
    # Those of the release that wrote the folder, converged to a residual of 1e-14.
    assert [row['excitation_energy'] for row in rows[1::2]] == pytest.approx(
        [12.481594, 11.142652, 9.917502], abs=1e-5)
    assert len(read('old/state1.traj', ':')) == 3


def test_a_finished_scan_gets_more_states_and_points():
    settings = {'bond': (0, 1), 'vacuum': 2.8, 'basis': 'dzp', 'h': 0.3,
                'progress': False, 'smooth': True}
    alone = scan(molecule('H2'), ['ground'], values=[0.7, 0.8], **settings)
    rows = scan(molecule('H2'), ['T1'], values=[0.7, 0.8, 1.1], **settings)
    assert rows[:4:2] == alone and [row['state'] for row in rows[1::2]] == ['T1'] * 3
    fresh = scan(molecule('H2'), ['T1'], values=[0.7, 0.8, 1.1], output='fresh',
                 **settings)
    assert [row['energy'] for row in rows] == pytest.approx(
        [row['energy'] for row in fresh], abs=0.01)
    first, _, last = read('scan/state1.traj', ':')
    spacings = [a.cell.lengths() / (4 * (a.cell.lengths() / 1.2).round())
                for a in (first, last)]
    assert spacings[0] == pytest.approx(spacings[1])
    assert last.cell[2, 2] > first.cell[2, 2]
    assert scan(molecule('H2'), ['T1'], values=[0.7, 0.8, 1.1], **settings) == rows
    for states, more in ((['S1'], {}), (['T1'], {'vacuum': 3.0}),
                         (['T1'], {'xc': 'PBE'})):
        with pytest.raises(InputError, match='other geometries, states or settings'):
            scan(molecule('H2'), states, values=[0.7, 0.8, 1.1], **{**settings, **more})
