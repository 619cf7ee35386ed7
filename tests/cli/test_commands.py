import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from ase.build import molecule
from ase.io import write

from gpaw_domom.cli import main
from gpaw_domom.running import progress

SMALL = ['--h', '0.3', '--vacuum', '3']


@pytest.mark.slow
def test_json_alone_on_standard_output_under_gpaw_python():
    result = subprocess.run(
        [sys.executable, '-m', 'gpaw', 'python', '-m', 'gpaw_domom', 'excite', 'H2',
         '--json', *SMALL], capture_output=True, text=True, check=True)
    states = json.loads(result.stdout)['states']
    assert [state['spin'] for state in states] == ['mixed', 'triplet', 'singlet']
    mixed, triplet, singlet = (state['excitation_energy'] for state in states)
    assert singlet == pytest.approx(2 * mixed - triplet) and 9 < triplet < mixed
    assert result.stderr.count(': evaluation ') == 3  # a line for each finished state


def test_table_cubes_and_plot(capsys):
    assert main(['excite', 'H2', '--to', 'lumo+1', '--spin', 'triplet', '--sic',
                 '--cubes', 'h2', '--plot', 'h2.svg', '--log', 'h2.txt', *SMALL]) == 0
    assert capsys.readouterr().out.splitlines()[-1].split()[0] == 'triplet'
    assert Path('h2-triplet-hole.cube').exists()
    assert 'Residual (eV² per electron)' in Path('h2.svg').read_text()
    assert "optimal orbital's correction" in Path('h2.txt').read_text()


def test_a_gaussian_set_gets_its_vacuum_and_an_open_shell_one_row(capsys):
    assert main(['excite', 'H', '--basis', 'AUG-cc-pvdz', '--lmax', 's', '--h', '0.35',
                 '--json']) == 0
    result = json.loads(capsys.readouterr().out)
    assert result['vacuum'] >= 6.5 and not result['warnings']
    assert [state['spin'] for state in result['states']] == ['mixed']


def test_orbitals(capsys):
    assert main(['orbitals', 'N2', '--count', '2', *SMALL]) == 0
    lines = capsys.readouterr().out.strip().splitlines()
    rows = {line.split()[0]: line.split() for line in lines if line}
    assert rows['lumo'][4] == rows['lumo+1'][4] == '2' and 'N0' in rows['homo']


@pytest.mark.parametrize('arguments', [
    ['H2', '--bond', '0', '1', '--range', '0.7', '0.8', '2'], ['path.traj']])
def test_scan(arguments, capsys):
    frames = [molecule('H2'), molecule('H2')]
    frames[1].positions *= 1.1
    write('path.traj', frames)
    assert main(['scan', *arguments, *SMALL]) == 0
    assert capsys.readouterr().out.count(' ok') == 4


@pytest.mark.parametrize('arguments, code, message', [
    (['excite', 'H20'], 2, "Did you mean.*'H2O'"),
    (['excite', 'H2', '--from', 'homer'], 2, 'names no orbital'),
    (['excite', 'H2', '--basis', 'aug-cc-pvz'], 2, 'Did you mean'),
    (['excite', 'H2', '--xc', 'TPSS'], 2, 'TPSS'),
    (['excite', 'O2', '--spin', 'singlet'], 2, 'open-shell'),
    (['excite', 'H2', '--plot', 'no/a.png'], 2, 'no folder'),
    (['excite', 'H2', '--maxiter', '1'], 1, 'did not converge'),
    (['excite', 'H2', '--xc', 'PEB'], 2, "--xc PEB. Did you mean 'PBE'"),
    (['excite', 'H2O', '--magmom', '1'], 2, '--magmom 1 is impossible'),
    (['excite', 'H2', '--magmom', '4'], 2, '--magmom 4 is impossible'),
    (['excite', 'H2O', '--charge', '9'], 2, '--charge 9 leaves no'),
    (['excite', 'H2', '--sic', '2'], 2, '--sic 2'),
    (['excite', 'H2', '--method', 'sr1'], 2, 'no method'),
    (['scan', 'H2'], 2, 'one frame'),
    (['scan', 'H2', '--bond', '0', '5', '--range', '1', '2', '3'], 2, 'from 0 to 1')])
def test_mistakes_get_a_message(arguments, code, message, capsys):
    assert main([*arguments, *SMALL]) == code
    captured = capsys.readouterr()
    assert not captured.out and re.search(message, captured.err)
    assert not re.search(r'\w=|\w\(\)', captured.err)  # no advice in Python


def test_a_files_charge_is_taken_and_an_option_overrides_it(capsys):
    Path('ion.xyz').write_text('2\n-1 1\nO 0 0 0\nH 0 0 0.97\n')
    assert main(['orbitals', 'ion.xyz', *SMALL]) == 0
    out, err = capsys.readouterr()
    assert 'charge -1, multiplicity 1' in out and 'charge -1 from ion.xyz' in err
    assert main(['orbitals', 'ion.xyz', '--charge', '0', *SMALL]) == 0
    assert 'charge 0, multiplicity 2' in capsys.readouterr().out
    Path('ion.xyz').write_text('2\nan anion\nO 0 0 0\nH 0 0 0.97\n')
    assert main(['orbitals', 'ion.xyz', *SMALL]) == 2
    assert '--charge' in capsys.readouterr().err


@pytest.mark.parametrize('name, magmom, s2', [('H2O', 2, 2), ('CH', 3, 3.75)])
def test_magmom_holds(name, magmom, s2, capsys):
    assert main(['excite', name, '--magmom', str(magmom), '--json', *SMALL]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result['multiplicity'] == magmom + 1
    assert result['states'][0]['s2'] == pytest.approx(s2, abs=0.02)


@pytest.mark.parametrize('name, remark',
                         [('NH2', '--from homo_b'), ('NO', 'degenerate')])
def test_what_a_radicals_default_state_is(name, remark, capsys):
    assert main(['excite', name, *SMALL]) == 0
    assert remark in capsys.readouterr().err


def test_progress_names_the_determinant_and_the_time(capsys, monkeypatch):
    monkeypatch.setattr(progress, '_LONG', 0.0)
    assert main(['excite', 'H2', *SMALL]) == 0
    err = capsys.readouterr().err
    assert 'mixed determinant' in err and 'triplet determinant' in err
    assert re.search(r'\d s elapsed, about \d+ s left', err)


def test_an_unstable_scan_names_its_point_and_the_option(capsys):
    arguments = ['scan', 'H2', '--bond', '0', '1', '--range', '0.8', '2.4', '2', *SMALL]
    main(arguments)
    out, err = capsys.readouterr()
    assert re.search('Point 2, at 2.4: .*unstable.*--broken-symmetry', err)
    assert '<S^2>' in out and 'charge 0, multiplicity 1' in out
    main(arguments)
    assert 'Resuming' in capsys.readouterr().err
