import json
from pathlib import Path

import pytest
from ase import Atoms, units
from ase.build import molecule
from ase.constraints import FixAtoms
from ase.io import read
from gpaw import KohnShamConvergenceError

from gpaw_domom import DOMOM, InputError, relax
from gpaw_domom.cli import main
from gpaw_domom.geometries.moves import internal_moves
from gpaw_domom.procedures.following import StateSurface

SMALL = {'vacuum': 3.0, 'h': 0.3, 'progress': False}


@pytest.mark.filterwarnings('ignore:The displaced-oscillator')
def test_a_diatomic_resumes_and_has_its_huang_rhys_factor(monkeypatch):
    sample, calls = StateSurface._sample, []

    def killed_twice(self, *arguments):
        calls.append(self.name)
        if len(calls) in (3, 9):
            raise KeyboardInterrupt
        return sample(self, *arguments)

    monkeypatch.setattr(StateSurface, '_sample', killed_twice)
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            relax(molecule('CO'), 'T1', frequencies=True, **SMALL)
    result = relax(molecule('CO'), 'T1', frequencies=True, **SMALL)
    samples = json.loads(Path('relax/relax.json').read_text())['samples']
    assert len(calls) == sum(map(len, samples.values())) + 2  # the two that were lost
    assert result['absorption'] > result['adiabatic'] > result['emission'] > 5
    (bond,), (wave,) = result['bonds'], result['frequencies']
    lower, = result['ground_frequencies']
    # PySCF, with all electrons in def2-TZVP.
    assert [lower, wave] == pytest.approx([2133, 1747], rel=0.04)
    # S = μ ω Δ² / 2ħ, where ħ² / 2 amu Å² is 16.858 cm⁻¹.
    assert result['huang_rhys'][0] == pytest.approx(
        6.861 * wave * (bond['state'] - bond['ground'])**2 / (4 * 16.858), rel=1e-3)
    assert result['zero_zero'] == pytest.approx(
        result['adiabatic'] + (wave - lower) * units.invcm / 2)
    assert abs(read('relax/T1.traj').get_forces()).max() < 0.01
    assert Path('relax/T1-bands.png').stat().st_size > 1000
    with pytest.raises(InputError, match='another structure'):
        relax(molecule('N2'), 'T1', **SMALL)


def test_a_symmetric_start_is_pushed_off_its_saddle():
    straight = Atoms('HOH', [(0, 0, -0.95), (0, 0, 0), (0, 0, 0.95)])
    straight.set_positions(relax(straight, 'ground', **SMALL)['ground_positions'])
    bent = molecule('H2O')
    bent.set_positions(relax(bent, 'ground', output='bent',
                             **SMALL)['ground_positions'])
    assert straight.get_angle(0, 1, 2) == pytest.approx(bent.get_angle(1, 0, 2), abs=1)


@pytest.mark.filterwarnings('ignore::gpaw_domom.StateWarning',
                            'ignore::gpaw_domom.BoxWarning')
def test_a_state_that_meets_the_ground_state_stops():
    with pytest.raises(KohnShamConvergenceError,
                       match='meets the ground state.*T1.traj'):
        relax(molecule('H2'), DOMOM('T1'), **SMALL)
    assert read('relax/T1.traj').get_distance(0, 1) > 1.5


@pytest.mark.filterwarnings('default::gpaw_domom.StateWarning')
def test_a_wrong_ground_state_is_named_as_the_cause(capsys):
    Path('O2.xyz').write_text('2\n\nO 0 0 0\nO 0 0 1.23\n')
    assert main(['relax', 'O2.xyz', '--state', 'homo_a->lumo_b', '--vacuum', '3',
                 '--h', '0.3', '--fmax', '5']) == 1
    warned, _, error = capsys.readouterr().err.partition('error:')
    assert 'unstable' in warned
    assert 'below the ground state' in error and '--magmom' in error


@pytest.mark.parametrize('name, count', [('H2O', 3), ('CO2', 4), ('CO', 1)])
def test_the_free_moves(name, count):
    atoms = molecule(name)
    assert internal_moves(atoms, atoms.get_masses()).shape[1] == count
    atoms.constraints = [FixAtoms([0])]
    assert not internal_moves(atoms)[:3].round(9).any()


@pytest.mark.filterwarnings('ignore:The displaced-oscillator')
@pytest.mark.slow
def test_a_periodic_cell_relaxes_as_the_molecule_does():
    """Also across its wall; and it keeps its cell."""
    free = relax(molecule('CO'), 'T1', **SMALL)
    atoms = molecule('CO', cell=[7, 7, 7], pbc=True)
    atoms.wrap()
    result = relax(atoms, 'T1', output='cell', h=0.3, progress=False)
    assert result['zero_phonon_line'] == result['adiabatic']
    assert result['adiabatic'] == pytest.approx(free['adiabatic'], abs=0.02)
    assert result['bonds'][0]['state'] == pytest.approx(free['bonds'][0]['state'],
                                                        abs=3e-3)
    assert read('cell/T1.traj').cell.lengths() == pytest.approx([7, 7, 7])


def test_bad_input():
    for arguments, message in [({'fmax': 0}, 'fmax=0'), ({'state': 'D1'}, 'S1 or T1'),
                               ({'structure': 3}, 'Atoms object')]:
        with pytest.raises(InputError, match=message):
            relax(**{'structure': molecule('H2'), 'state': 'S1', **SMALL, **arguments})
    assert not Path('relax').exists()


@pytest.mark.slow
@pytest.mark.filterwarnings('ignore:The displaced-oscillator')
def test_linear_molecules_with_a_partly_filled_shell():
    small = {'vacuum': 3.5, 'h': 0.25, 'progress': False, 'frequencies': True}
    radical = Atoms('NCO', [(0, 0, -1.23), (0, 0, 0), (0, 0, 1.18)])
    cyanide = molecule('HCN')
    for atoms in (radical, cyanide):
        atoms.rotate(37, (1, 2, 0.5))
    # The Renner-Teller effect splits the bend.
    soft, stiff = relax(radical, 'ground', **small)['ground_frequencies'][:2]
    assert 400 < soft < stiff - 50 < 600
    angle, = relax(cyanide, 'T1', output='bent', **small)['angles']
    assert 110 < angle['state'] < 130


@pytest.mark.slow
def test_formaldehyde_bends(capsys):
    assert main(['relax', 'H2CO', '--state', 'S1', '--frequencies', '--json']) == 0
    result = json.loads(capsys.readouterr().out)
    assert 20 < abs(read('relax/S1.traj').get_dihedral(2, 1, 0, 3) - 180) < 60
    assert min(result['frequencies']) > 500 and not result['model_applies']
    assert (result['absorption'] > result['adiabatic'] > result['zero_zero']
            > result['emission'])
