"""Each command and its function give the same results, and the same warnings."""
import json
import pickle
import re
import warnings
from pathlib import Path

import pytest
from ase.build import molecule

import gpaw_domom
from gpaw_domom import InputError, read_structure, vertical_spectrum
from gpaw_domom.cli import main
from gpaw_domom.errors import LimitWarning, for_command_line

COARSE = {'h': 0.35, 'vacuum': 2.5}
ONE_EACH = {'singlets': 1, 'triplets': 1}
#: A command with its own options, and its function with the same arguments.
#: Each run has a warning.
PAIRS = [
    ('spectrum H2O --singlets 1 --triplets 1 --basis dzp --spin-orbit',
     'vertical_spectrum', {**ONE_EACH, 'basis': 'dzp', 'spin_orbit': True}),
    ('states smiles:[H][H] --singlets 1 --triplets 1 --relax --lmax p',
     'lowest_states', {**ONE_EACH, 'relax': True, 'lmax': 'p'}),
    ('excite OH --state homo_b:lumo_b', 'excited_states',
     {'states': 'homo_b->lumo_b'}),
    ('orbitals H2.xyz --count 2', 'frontier_orbitals', {'count': 2}),
    ('core HF --basis dzp --edge 2', 'core_levels', {'basis': 'dzp', 'edge': 2}),
    ('relax H2 --state S1 --fmax 3 --frequencies', 'relax',
     {'state': 'S1', 'fmax': 3, 'frequencies': True}),
    ('scan H2 --state T1 --bond 0 1 --range 0.7 0.8 2', 'scan',
     {'states': ['T1'], 'bond': (0, 1), 'values': [0.7, 0.8]}),
    ('crossing CH2_s1A1d --state T1 --state ground --fmax 0.5', 'crossing',
     {'first': 'T1', 'second': 'ground', 'fmax': 0.5})]
SLOW = ['crossing']


def enter(monkeypatch, folder):
    """Neither run may resume the other's."""
    folder.mkdir()
    monkeypatch.chdir(folder)
    Path('H2.xyz').write_text('2\nstretched\nH 0 0 0\nH 0.6 1.5 0.7\n')


@pytest.mark.parametrize('command, name, arguments', [
    pytest.param(*pair, id=pair[1], marks=[pytest.mark.slow] * (pair[1] in SLOW))
    for pair in PAIRS])
def test_a_command_and_its_function(command, name, arguments, capsys, tmp_path,
                                    monkeypatch):
    enter(monkeypatch, tmp_path / 'command')
    words = command.split()
    assert main([*words, *(f'--{key}={value}' for key, value in COARSE.items())]) == 0
    out, err = capsys.readouterr()

    enter(monkeypatch, tmp_path / 'function')
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter('always', UserWarning)
        warnings.simplefilter('ignore', DeprecationWarning)
        result = getattr(gpaw_domom, name)(words[1], **arguments, **COARSE,
                                           progress=False)
    assert capsys.readouterr() == ('', '')
    assert str(result) == out.strip() and re.search(r'\d\.\d\d', out)
    assert result._repr_html_().count('<table>') == out.count('\n--')
    warned = list(dict.fromkeys(for_command_line(one.message) for one in caught))
    assert warned and warned == re.findall(r'(?m)^warning: (.*)', err)


@pytest.mark.filterwarnings('ignore::gpaw_domom.BoxWarning')
def test_a_spectrum_is_the_same_from_atoms_a_file_and_a_name():
    molecule('H2').write('h2.xyz')
    spectra = []
    for structure in (molecule('H2'), Path('h2.xyz'), 'H2', read_structure('H2')):
        with pytest.warns(LimitWarning, match="basis='aug-cc-pVDZ'"):
            spectra.append(vertical_spectrum(structure, basis='dzp', **ONE_EACH,
                                             **COARSE, progress=False))
    assert len(set(map(str, spectra))) == 1
    first = spectra[0]
    first.pictures('orbitals.png')
    assert Path('orbitals.png').stat().st_size > 1000
    again = pickle.loads(pickle.dumps(first))
    assert again == first and str(again) == str(first)
    with pytest.raises(InputError, match='pickled'):
        again.pictures('orbitals.png')


@pytest.mark.filterwarnings('ignore')
def test_dictionaries_and_lists_stay_what_they_were():
    result = gpaw_domom.relax('H2', 'S1', fmax=3, **COARSE, progress=False)
    rows = gpaw_domom.scan('H2', ['T1'], bond=(0, 1), values=[0.7], **COARSE,
                           progress=False)
    assert isinstance(result, dict) and isinstance(rows, list)
    for found in (result, rows):
        assert json.loads(json.dumps(found)) == found
        assert pickle.loads(pickle.dumps(found)) == found


def test_a_state_shows_its_energy(water_singlet):
    shown = re.search(r'excitation_energy=([\d.]+)', repr(water_singlet.state))
    assert float(shown[1]) == pytest.approx(water_singlet.state.excitation_energy,
                                            abs=1e-3)


def test_a_structure_has_its_charge_and_multiplicity():
    info = read_structure('smiles:C[O-]').info
    assert (info['charge'], info['multiplicity']) == (-1, 1)
    assert read_structure('NO2').info['multiplicity'] == 2
    with pytest.raises(InputError, match='no structure'):
        read_structure(3)


@pytest.mark.parametrize('arguments, message', [
    ({'threads': 0}, 'threads=0'), ({'singlets': -1}, 'singlets=-1'),
    ({'xc': 'LDA'}, 'no final functional'), ({'magmom': 1}, 'magmom=1')])
def test_bad_arguments_are_named_as_python_has_them(arguments, message):
    with pytest.raises(InputError, match=message):
        vertical_spectrum('H2O', **arguments)
