import csv
import json
from pathlib import Path

import pytest

from gpaw_domom import GPAW
from gpaw_domom.cli import main
from gpaw_domom.procedures import job
from gpaw_domom.states.survey import Survey

SMALL = ['--basis', 'dzp', '--h', '0.28', '--vacuum', '3']


def run(capsys, *arguments):
    assert main([*arguments, *SMALL, '--json']) == 0
    return json.loads(capsys.readouterr().out)


def test_a_killed_search_resumes_and_writes_all(capsys, monkeypatch):
    command = ['states', 'CO', '--singlets', '2', '--triplets', '1', '--output', 'co',
               '--plot', 'co.png']
    work, done = Survey.work, []

    def killed_once(self, key):
        done.append(key)
        if len(done) == 6:
            raise KeyboardInterrupt
        return work(self, key)

    monkeypatch.setattr(Survey, 'work', killed_once)
    assert main([*command, *SMALL]) == 130
    result = run(capsys, *command)
    assert max(map(done.count, done)) <= 3 and len(done) <= 2 * len(set(done)) + 1
    first, second, triplet = result['states']
    assert result['point_group'] == 'Cinfv'
    assert (first['name'], first['symmetry'], first['kind'], first['partners']) == (
        'S1', 'Pi', 'n->pi*', ['S2'])
    # QUEST's best estimate is 0.084 for each partner, of which dzp has two thirds.
    assert 0.05 < second['oscillator_strength'] < 0.084
    assert first['oscillator_strength'] == pytest.approx(second['oscillator_strength'],
                                                         rel=0.01)
    assert triplet['oscillator_strength'] == 0
    assert GPAW('co/T1.gpw').state.energy == pytest.approx(triplet['energy'])
    with open('co/states.csv') as file:
        assert [row['name'] for row in csv.DictReader(file)] == ['S1', 'S2', 'T1']
    assert Path('co.png').stat().st_size > 1000
    assert main([*command, *SMALL, '--xc', 'LDA']) == 2


def test_a_radical_and_a_basis_that_is_too_tight(capsys):
    assert main(['states', 'NH2', '--below', '9.5', *SMALL]) == 0
    out, err = capsys.readouterr()
    assert 'multiplicity 2' in out and 'D1' in out and 'homo_b->lumo_b' in out
    assert 'Rydberg-like' in err and '--basis aug-cc-pVDZ' in err


def test_states_by_name_in_excite(capsys):
    states = run(capsys, 'excite', 'H2', '--state', 'T1', '--state',
                 'homo:lumo triplet', '--state', 'ground', '--state',
                 'homo_a:lumo_a,homo_b:lumo_b')['states']
    assert [state['spin'] for state in states] == 2 * ['triplet'] + 2 * ['mixed']
    energies = [state['excitation_energy'] for state in states]
    assert energies[0] == pytest.approx(energies[1], abs=1e-4) and energies[2] == 0
    assert energies[3] > 2 * energies[0]
    assert states[0]['symmetry'] == 'Sigmau+'


@pytest.mark.parametrize('arguments, message', [
    (['excite', 'H2', '--state', 'X1'], "--state 'X1'"),
    (['excite', 'H2', '--state', 'S1', '--from', 'homo'], 'only one'),
    (['excite', 'H2', '--state', 'S1 triplet'], 'conflicts'),
    (['states', 'H2', '--singlets', '0', '--triplets', '0'], 'no state'),
    (['states', 'H2', '--plot', 'x.txt'], 'x.txt')])
def test_bad_input(capsys, arguments, message):
    assert main(arguments) == 2
    assert message in capsys.readouterr().err


def test_the_box_is_widened_for_a_diffuse_state(capsys, monkeypatch):
    """The result is that of a run which is given the wider vacuum."""
    monkeypatch.setattr(job, '_LEAST_VACUUM', 3.0)
    monkeypatch.setattr(job, '_HELD', 0.0)
    command = ['states', 'H2', '--singlets', '1', '--triplets', '0', '--h', '0.35',
               '--lmax', 's', '--json']

    def printed(*more):
        assert main([*command, *more]) == 0
        out, err = capsys.readouterr()
        return json.loads(out), err

    widened, err = printed('--output', 'h2')
    assert 'again, with' in err and widened['vacuum'] > 4 and not widened['warnings']
    given, _ = printed('--vacuum', str(widened['vacuum']))
    resumed, err = printed('--output', 'h2')
    assert 'Resuming' in err and 'again' not in err
    for other in (given, resumed):
        assert other['states'][0]['energy'] == pytest.approx(
            widened['states'][0]['energy'], abs=1e-6)
