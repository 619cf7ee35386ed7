"""The outputs, inputs and orbital files of other programs."""
import json
from pathlib import Path

import numpy as np
import pytest
from ase.build import bulk, molecule
from ase.io import write
from ase.units import Bohr

from gpaw_domom import InputError
from gpaw_domom.cli import main
from gpaw_domom.readers.structures import read_frames


def read(name, text):
    Path(name).write_text(text)
    return read_frames(name)


def summary(frames):
    """Each frame's first distance, charge and multiplicity."""
    return [(round(atoms.get_distance(0, 1), 3), *stated[:2])
            for atoms, stated in frames]


def orca_geometry(length):
    return (f'CARTESIAN COORDINATES (ANGSTROEM)\n{33 * "-"}\n  C  0.0 0.0 0.0\n'
            f'  O  0.0 0.0 {length}\n\n')


def orca_electrons(charge, multiplicity):
    return (f' Total Charge           Charge          ....    {charge}\n'
            f' Multiplicity           Mult            ....    {multiplicity}\n\n')


ORCA = '  * O   R   C   A *\n  Program Version 6.1.0\n\n'


def test_each_orca_job_has_its_own_charge_and_all_its_frames():
    frames = read('a.out', ORCA + orca_geometry(1.1) + orca_electrons(0, 1)
                  + orca_geometry(1.2) + orca_geometry(1.2) + orca_geometry(1.3)
                  + orca_electrons(1, 2) + orca_geometry(1.3) + orca_electrons(-1, 2))
    assert summary(frames) == [(1.1, 0, 1), (1.2, 0, 1), (1.3, 1, 2), (1.3, -1, 2)]


def test_a_job_that_broke_off_inherits_no_charge():
    frames = read('a.out', ORCA + orca_geometry(1.1) + orca_electrons(1, 2)
                  + '$$$  JOB NUMBER  2 $$$\n' + orca_geometry(1.3))
    assert summary(frames) == [(1.1, 1, 2), (1.3, None, None)]
    assert frames[-1].stated.is_silent
    with pytest.raises(InputError, match='no coordinates'):
        read('a.out', ORCA)


def nwchem(unit, scale, length, electrons):
    return (' Northwest Computational Chemistry Package (NWChem) 7.2\n\n'
            f' Output coordinates in {unit} (scale by  {scale} to convert to a.u.)\n\n'
            '  No.  Tag  Charge  X  Y  Z\n ---- ---- ---- ---- ---- ----\n'
            f'  1 Sulfur 6.0000 0.0 0.0 0.0\n  2 O2 8.0000 0.0 0.0 {length}\n\n'
            + electrons)


@pytest.mark.parametrize('text, stated', [
    (nwchem('a.u.', 1.0, 1.5 / Bohr, ' open shells = 2\n charge = 0.00\n'), (0, 3)),
    (nwchem('angstroms', 1.889725989, 1.5,
            ' alpha electrons = 12\n beta  electrons = 11\n charge = 1.00\n'), (1, 2)),
    (nwchem('nanometer', 18.89725989, 0.15,
            '  Charge           :    -1\n  Spin multiplicity:     2\n'), (-1, 2))])
def test_nwchem_outputs(text, stated):
    frames = read('a.out', text)
    assert summary(frames) == [(1.5, *stated)]
    assert list(frames[0].atoms.symbols) == ['S', 'O']


def psi4_job(charge, multiplicity, length):
    return ('  ==> Geometry <==\n\n    Geometry (in Angstrom), charge = '
            f'{charge}, multiplicity = {multiplicity}:\n\n    Center  X  Y  Z\n'
            f'    ------ -- -- --\n    N 0.0 0.0 0.0\n    O 0.0 0.0 {length}\n\n')


PSI4 = '    Psi4: An Open-Source Ab Initio Electronic Structure Package\n\n'


def test_psi4s_iterations_are_no_ghosts_and_its_jobs_are_kept_apart():
    text = (PSI4 + psi4_job(1, 1, 1.06) + '   @CC   0  -0.2  0.1  0.0\n'
            '   @RHF iter   1:  -128.9  -1.2e+02  3.1e-02\n' + psi4_job(0, 2, 1.15))
    assert summary(read('a.out', text)) == [(1.06, 1, 1), (1.15, 0, 2)]
    with pytest.raises(InputError, match='ghost'):
        read('a.out', text + ' @Ne 0 0 3.1\n')


def test_a_failure_of_cclib_is_named():
    broken = '  ==> Geometry <==\n\n    Geometry (in furlongs), charge = 0\n'
    with pytest.warns(UserWarning, match='cclib has failed.*Psi4'):
        frames = read('a.out', PSI4 + psi4_job(1, 1, 1.06) + broken)
    assert summary(frames) == [(1.06, 1, 1)]
    with pytest.raises(InputError, match='cclib has failed.*no structure'):
        read('a.out', PSI4 + broken)


def test_an_output_with_no_charge_gets_a_warning_unless_one_is_given(capsys):
    Path('aoforce.out').write_text(
        ' force : TURBOMOLE V7.5 ( 1 ) 1 Jan 2020\n\n'
        ' | Atomic coordinate, charge and isotop information |\n\n'
        '   atomic coordinates   atom  charge  isotop\n'
        '   0.0 0.0 0.0    h   1.000   0\n   0.0 0.0 1.4    h   1.000   0\n\n')
    words = ['orbitals', 'aoforce.out', '--h=0.4', '--vacuum=3', '--json']
    for more, count in ([], 1), (['--charge=0'], 0):
        assert main([*words, *more]) == 0
        notes = json.loads(capsys.readouterr().out)['warnings']
        assert sum('states no charge' in note for note in notes) == count


def test_a_checkpoint_needs_no_orbitals():
    def field(name, values):
        return f'{name:43}R   N={len(values):12}\n  ' + '  '.join(map(str, values))

    frames = read('a.fchk', '\n'.join([
        'title', 'FOpt      RB3LYP', f'{"Number of atoms":43}I{2:17}',
        f'{"Charge":43}I{1:17}', f'{"Multiplicity":43}I{2:17}',
        field('Atomic numbers', [7, 7]),
        field('Current cartesian coordinates', [0, 0, 0, 0, 0, 1.12 / Bohr]),
        field('Alpha MO coefficients', ['1.0-100', 'NaN']),
        field('Opt point       1 Geometries',
              [0, 0, 0, 0, 0, 1.0 / Bohr, 0, 0, 0, 0, 0, 1.12 / Bohr]), '']))
    assert summary(frames) == [(1.0, 1, 2), (1.12, 1, 2)]


def molden(*orbitals):
    return ('[Molden Format]\n[Atoms] (Angs)\nO 1 8 0 0 0\nH 2 1 0 0 0.97\n[MO]\n'
            + ''.join(f' Ene= {energy}\n Spin= {spin}\n Occup= {count}\n 1 0.1\n'
                      for energy, spin, count in orbitals))


CORE, VALENCE = (-20.0, 'Alpha', 2), (-0.5, 'Alpha', 2)
GAMESS = ' $DATA\nOH\n{}\nO 8.0 0.0 0.0 0.0\n  STO 3\n\nH 1.0 0.0 0.0 {}\n $END\n'


@pytest.mark.parametrize('name, text, stated', [
    ('a.molden', molden(CORE, *4 * [VALENCE]), (-1, 1)),
    ('a.molden', molden(CORE, *3 * [VALENCE], (-0.4, 'Alpha', 1)), (0, 2)),
    ('valence.molden', molden(*4 * [VALENCE]), (None, None)),
    ('a.nw', 'charge -1\ngeometry\n O 0 0 0\n H1 0 0 0.97\nend\ntask dft\n',
     (-1, None)),
    ('a.nw', f'geometry units au; O 0 0 0; H 0 0 {0.97 / Bohr}; end\n'
             'scf; doublet; end\ntddft\n singlet\nend\ntask scf\n', (None, 2)),
    ('a.nw', 'geometry\n O 0 0 0\n H 0 0 0.97\nend\ntask dft\ncharge 1\ndft\n mult 3\n'
             'end\ntask dft\n', (1, 3)),
    ('a.in', 'molecule oh {\n-1 1\nO\nH 1 r\nr = 0.97\nsymmetry c1\n}\n', (-1, 1)),
    ('input.dat', f'molecule {{\n-2 1\nO 0 0 0\n--\n1 1\nH 0 0 {0.97 / Bohr}\n'
                  'units bohr\n}\n', (-1, 1)),
    ('a.inp', ' $CONTRL ICHARG=-1 $END\n' + GAMESS.format('C1', 0.97), (-1, 1)),
    ('a.dat', GAMESS.format('C1', 1.2)
     + ' COORDINATES OF SYMMETRY UNIQUE ATOMS (ANGS)\n'
     ' ATOM CHARGE X Y Z\n ----\n O 8.0 0.0 0.0 0.0\n H 1.0 0.0 0.0 0.97\n',
     (None, None)),
    ('xtbopt.log', '2\n energy: -4.4 gnorm: 0.1 xtb: 6.7.0\nO 0 0 0\nH 0 0 0.97\n',
     (None, None))])
def test_hydroxyl_in_each_form(name, text, stated):
    frames = read(name, text)
    assert summary(frames)[-1] == (0.97, *stated)
    assert list(frames[-1].atoms.symbols) == ['O', 'H']
    assert frames[-1].stated.is_silent == (stated == (None, None))


def test_xtbs_charge_stands_beside_its_file():
    Path('.CHRG').write_text('-1\n')
    assert read('xtbopt.xyz', '1\n xtb: 6.7.0\nF 0 0 0\n')[0].stated.charge == -1


@pytest.mark.parametrize('name, text, message', [
    ('a.dat', GAMESS.format('CNV 4\n', 0.97), 'CNV 4.*unique atoms'),
    ('a.nw', 'geometry\n symmetry c2v\n O 0 0 0\n H 0.8 0 0.6\nend\n', 'unique atoms'),
    ('a.nw', 'geometry\n zmatrix\n O\n H 1 0.97\n end\nend\n', "'zmatrix'"),
    ('a.in', 'molecule {\nO 0 0 0\nGh(H) 0 0 1\n}\n', 'ghost'),
    ('a.in', 'geometry={\nO\nH,O,1.0\n}\nhf\n', 'format that gpaw-domom cannot read'),
    ('a.log', 'Some other program\n', 'format that gpaw-domom cannot read'),
    ('a.mop', 'PM7\n\n\nO 0 1 0 1 0 1\n', 'format that gpaw-domom cannot read')])
def test_what_cannot_be_read_is_named(name, text, message):
    with pytest.raises(InputError, match=message):
        read(name, text)


def pdb(names, atoms, residue='MOL'):
    return ''.join(f'ATOM  {i:5} {name:4} {residue:3} A   1    {x:8.3f}{y:8.3f}{z:8.3f}'
                   '  1.00  0.00\n' for i, (name, (x, y, z))
                   in enumerate(zip(names, atoms.positions, strict=True), 1))


@pytest.mark.parametrize('formula, names', [
    ('CH3OH', [' CA', ' OG', '1HB', ' HG', 'HE21', ' HO']),
    ('CH3Cl', [' CL', ' CL1', ' HF', ' HG1', ' HE']),
    ('HCN', [' CD', ' NE2', ' HE1']), ('SiH4', [' SI', ' H1', ' H2', ' H3', ' H4']),
    ('NaCl', ['NA', 'CL'])])
def test_the_elements_of_a_pdb_file_follow_from_names_and_bonds(formula, names):
    atoms = molecule(formula)
    (found, _), = read('a.pdb', pdb(names, atoms))
    assert list(found.symbols) == list(atoms.symbols)


def test_a_huge_cell_costs_nothing():
    text = ('CRYST1 9000.000 9000.000 9000.000  90.00  90.00  90.00 P 1           1\n'
            + pdb([' O', ' H1', ' H2'], molecule('H2O')))
    assert read('a.pdb', text)[0].atoms.pbc.all()
    assert main(['spectrum', 'a.pdb']) == 2


@pytest.mark.parametrize('atoms, periodic', [
    (molecule('H2O', vacuum=1.6), False), (molecule('C6H6', vacuum=2.0), False),
    (bulk('C', cubic=True), True), (bulk('K', cubic=True), True)])
def test_a_cube_is_a_cell_only_if_its_atoms_show_it(atoms, periodic):
    write('a.cube', atoms, data=np.zeros((2, 2, 2)))
    assert read_frames('a.cube')[0].atoms.pbc.any() == periodic
