"""The bands of spectrum and relax, and the transition dipole of a periodic cell."""
import csv
import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from ase.build import bulk, molecule
from support import attach

from gpaw_domom import InputError, relax, vertical_spectrum
from gpaw_domom.cli import main
from gpaw_domom.errors import NoShapeWarning
from gpaw_domom.geometries.oscillators import MOLAR, Curve
from gpaw_domom.procedures.following import StateSurface

SMALL = {'vacuum': 3.0, 'h': 0.3, 'progress': False}
pytestmark = pytest.mark.filterwarnings('ignore::gpaw_domom.BoxWarning')


def turned(name):
    atoms = molecule(name)
    atoms.rotate(37, (1, 2, 0.5))
    return atoms


@pytest.fixture
def force_calls(monkeypatch):
    sample, calls = StateSurface._sample, []
    monkeypatch.setattr(StateSurface, '_sample', lambda self, *arguments: (
        calls.append(self.name) or sample(self, *arguments)))
    return calls


def from_origin(bands, side):
    """Its line shape, without the powers of the photon's energy."""
    curve = Curve(*(np.array(bands[side][key]) for key in ('energy', 'intensity')))
    return curve.times_energy(-1 if side == 'absorption' else -3).with_area(1).shifted(
        -bands['zero_zero'])


@pytest.mark.slow
def test_products_give_the_bands_of_all_modes(force_calls):
    """Glyoxal's triplet, with its symmetry hidden by two deuterons on one side."""
    atoms, options = turned('OCHCHO'), {**SMALL, 'h': 0.25, 'bands': True}
    atoms.set_masses([2.014 if atom.index == 3 else atom.mass for atom in atoms])
    few = relax(atoms, 'homo->lumo triplet', **options)
    assert few['model_applies'] and 4 <= few['bands']['products'] <= 18
    force_calls.clear()
    assert relax(atoms, 'homo->lumo triplet', **options) == few and not force_calls

    full = relax(atoms, 'homo->lumo triplet', frequencies=True, **options)
    for side, key in [('absorption', 'huang_rhys'), ('emission', 'ground_huang_rhys')]:
        assert few['bands'][side]['huang_rhys'] == pytest.approx(sum(full[key]),
                                                                 rel=0.02)
        assert from_origin(few['bands'], side).misplaced(
            from_origin(full['bands'], side)) < 0.03
    assert full['bands']['zero_zero'] == full['zero_zero'] and few['lifetime'] is None


@pytest.mark.slow
def test_a_spectrum_keeps_its_strengths_and_resumes_its_products(force_calls):
    options = {**SMALL, 'basis': 'dzp', 'singlets': 3, 'triplets': 1, 'output': 'out'}
    plain = vertical_spectrum(turned('C4H4S'), solvent='water', **options)
    spectrum = vertical_spectrum(turned('C4H4S'), solvent='water', bands=True,
                                 **options)
    shaped = [state for state in spectrum.states if state.huang_rhys]
    assert shaped and spectrum.states[-1].maximum is None
    for state, before in zip(spectrum.states, plain.states, strict=True):
        assert state.excitation_energy == pytest.approx(before.excitation_energy,
                                                        abs=0.01)
    for state in shaped:
        assert 0.05 < state.excitation_energy - state.zero_zero < 0.6
        assert state.zero_zero < state.maximum < state.excitation_energy + 0.1
    curve = Curve(*(np.array(spectrum.band[key])
                    for key in ('energy', 'molar_absorption')))
    assert curve.area == pytest.approx(
        MOLAR * sum(state.oscillator_strength for state in spectrum.states), rel=0.01)
    with Path('out/band.csv').open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row['molar_absorption']) for row in rows] == pytest.approx(
        spectrum.band['molar_absorption'], abs=1e-5)
    assert pickle.loads(pickle.dumps(spectrum)).band == spectrum.band

    assert len(force_calls) == spectrum.band['products'] + 2
    force_calls.clear()
    again = vertical_spectrum(turned('C4H4S'), solvent='water', bands=True, **options)
    assert not force_calls and again.band['products'] == spectrum.band['products']


def test_forbidden_and_degenerate_states_get_plain_gaussians(capsys):
    Path('m.csv').write_text('\n'.join(f'{nm};0,{nm}' for nm in range(140, 170)))
    assert main(['spectrum', 'CO', '--basis=dzp', '--h=0.3', '--vacuum=3',
                 '--singlets=2',
                 '--triplets=0', '--bands', '--measured=m.csv', '--plot=a.png',
                 '--json']) == 0
    result = json.loads(capsys.readouterr().out)
    assert [(one['gaussian'], one['huang_rhys']) for one in result['states']] == 2 * [
        ('loses symmetry', None)]
    assert any('S1 (loses symmetry), S2' in text for text in result['warnings'])
    curve = Curve(*(np.array(result['band'][key])
                    for key in ('energy', 'molar_absorption')))
    assert curve.maximum == pytest.approx(result['states'][0]['excitation_energy'],
                                          abs=0.02)
    assert Path('a.png').is_file() and Path('CO-band.csv').is_file()


@pytest.mark.slow
@pytest.mark.parametrize('name, singlets, reason', [
    ('H2CO', 1, 'weak or forbidden'), ('C2H4', 2, r'changes C\d-C\d far')])
def test_where_the_model_does_not_apply(name, singlets, reason):
    with pytest.warns(NoShapeWarning, match=reason):
        vertical_spectrum(turned(name), basis='dzp', singlets=singlets, triplets=0,
                          bands=True, **SMALL)


@pytest.mark.slow
def test_a_radical_has_bands_too():
    with warnings.catch_warnings():
        warnings.simplefilter('ignore', UserWarning)
        spectrum = vertical_spectrum('smiles:[CH2]C=C', basis='dzp', singlets=3,
                                     bands=True, **SMALL)
    bright = max(spectrum.states, key=lambda state: state.oscillator_strength)
    assert 0.2 < bright.huang_rhys < 5 and bright.zero_zero < bright.excitation_energy


def test_bad_input_is_refused_before_any_work():
    for function, arguments, message in [
            (vertical_spectrum, {'bands': True, 'temperature': -1}, 'temperature=-1'),
            (vertical_spectrum, {'temperature': 77}, 'Add bands=True'),
            (vertical_spectrum, {'measured': 'none.csv'}, 'no file none.csv'),
            (relax, {'state': 'S1', 'refractive_index': 2}, 'Add bands=True'),
            (relax, {'state': 'S1', 'bands': True, 'refractive_index': 0.5},
             'from 1 on')]:
        with pytest.raises(InputError, match=message):
            function('H2', **arguments, progress=False)
    assert main(['spectrum', 'H2', '--measured', 'm.csv']) == 2
    assert not list(Path().iterdir())


def test_a_molecule_across_the_walls_of_a_cell_has_its_own_strength():
    free = turned('H2O')
    free.center(vacuum=4)
    cell = Atoms(free, pbc=True)
    cell.translate(-free.positions[0])
    cell.wrap()
    alone, repeated = (attach(atoms, 'homo-1->lumo', h=0.3) for atoms in (free, cell))
    dipole_v, strength = alone.transition()
    assert strength > 0.02
    assert repeated.transition().dipole == pytest.approx(dipole_v, abs=0.01)
    assert repeated.response().oscillator_strength == pytest.approx(
        alone.response().oscillator_strength, rel=0.05)


def test_the_bands_of_a_crystal_have_no_dipole():
    diamond = bulk('C', a=3.567, cubic=True)
    with pytest.raises(InputError, match='spread over'):
        attach(diamond, 'homo->lumo', h=0.3, basis='sz').transition()
