"""The whole way from a drawing, or a rough structure, to a spectrum."""
import json
from pathlib import Path

import pytest
from ase import Atoms
from ase.io import read

from gpaw_domom.cli import main

LOWEST = ['--singlets=1', '--triplets=1']


def printed(capsys, *words):
    assert main([*words, '--json', '--threads=1']) == 0
    return json.loads(capsys.readouterr().out)


def energies(result):
    return [state['excitation_energy'] for state in result['states']]


def test_nitrogen_and_the_kind_of_its_structure(capsys):
    result = printed(capsys, 'excite', 'smiles:N#N', '--spin=triplet', '--vacuum=3')
    assert 6.7 < energies(result)[0] < 7.8
    assert result['structure'] == 'GFN2-xTB structure'


def test_a_staged_relaxation_resumes_with_no_further_step(capsys):
    words = ['states', 'smiles:O', '--relax', '--basis=dzp', '--h=0.24', '--vacuum=3',
             '--singlets=0', '--triplets=1', '--output=out']
    assert main(words) == 0
    first = capsys.readouterr()
    samples = json.loads(Path('out/relax/relax.json').read_text())['samples']
    assert len(samples['coarse']) <= 4 and len(samples['ground']) <= 3
    assert main(words) == 0
    again = capsys.readouterr()
    assert 'PBE/dzp minimum' in first.out and again.out == first.out
    assert 'step' in first.err and 'step' not in again.err


@pytest.mark.slow
def test_a_drawn_carbene_has_the_spectrum_of_its_measured_structure(capsys):
    """There, r²SCAN0's S1 lies 0.6 eV under the best estimate of 5.07 eV."""
    Atoms('CF2', [(0, 0, 0), (1.03, 0, 0.793), (-1.03, 0, 0.793)]).write('cf2.xyz')
    drawn, measured = (printed(capsys, 'spectrum', source, '--xc=r2SCAN0', *LOWEST)
                       for source in ('smiles:F[C]F', 'cf2.xyz'))
    assert drawn['multiplicity'] == 1
    assert energies(drawn) == pytest.approx(energies(measured), abs=0.1)
    assert energies(drawn)[1] == pytest.approx(2.76, abs=0.25)


@pytest.mark.slow
def test_carbon_dioxide_from_its_drawing(capsys):
    """It needs the relaxation: S1 moves by 0.2 eV for each 0.01 Å."""
    result = printed(capsys, 'spectrum', 'smiles:O=C=O', '--relax', '--xc=r2SCAN0',
                     *LOWEST)
    assert energies(result)[0] == pytest.approx(8.5, abs=0.2)


@pytest.mark.slow
def test_azobenzene_has_its_strong_band(capsys):
    result = printed(capsys, 'spectrum', 'smiles:c1ccccc1/N=N/c1ccccc1', '--singlets=2',
                     '--triplets=0', '--basis=dzp', '--vacuum=4')
    assert result['point_group'] == 'C2h'
    assert result['states'][1]['oscillator_strength'] == pytest.approx(0.9, abs=0.25)


@pytest.mark.slow
def test_relaxed_bonds_and_angles(capsys):
    Atoms('SO2', [(0, 0, 0), (0, 1.235, 0.723), (0, -1.235, 0.723)]).write('so2.xyz')
    for source in ('so2.xyz', 'smiles:F[Xe]F'):
        printed(capsys, 'states', source, '--relax', '--singlets=0', '--triplets=1')
    # PySCF's PBE/def2-TZVP.
    assert read('so2-relaxed.xyz').get_distance(0, 1) == pytest.approx(1.459, abs=0.003)
    assert read('F2Xe-relaxed.xyz').get_angle(0, 1, 2) > 179


@pytest.mark.slow
def test_a_molecule_that_falls_apart_is_named(capsys):
    notes = printed(capsys, 'core', 'smiles:[NH3+]C(=O)[O-]', '--relax', '--element=N',
                    '--basis=dzp', '--h=0.24', '--vacuum=3.5')['warnings']
    assert any('changed in the ground state: the bond N0-C1 has broken' in note
               for note in notes)
