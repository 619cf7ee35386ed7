import codecs
from pathlib import Path

import pytest
from ase.build import bulk, molecule
from ase.collections import g2
from ase.io import write
from ase.units import Bohr

from gpaw_domom import InputError
from gpaw_domom.readers.sanity import looks_like_bohr
from gpaw_domom.readers.structures import read_frames

CLEAN = '2\ntitle\nCl 0.0 0.0 -0.02\nH 0.0 0.0 1.26\n'


@pytest.mark.parametrize('data', [
    codecs.BOM_UTF8 + CLEAN.encode(), CLEAN.encode('utf-16'), CLEAN.encode('utf-16-be'),
    CLEAN.encode('utf-16-le'), CLEAN.replace('\n', '\r\n').encode(),
    CLEAN.replace('\n', '\r').encode(), f'\n{CLEAN}\n \n'.encode(),
    CLEAN.replace(' ', '\t').encode(), CLEAN.lower().encode(), CLEAN.upper().encode(),
    CLEAN.replace('Cl', '17').replace('H', '1').encode(),
    CLEAN.replace('Cl', 'Cl1').replace('1.26', '0.126D+01').encode(),
    CLEAN.replace('title', 'Chlorwasserstoff, 1,28 Å…').encode('cp1252'),
    CLEAN.replace('title', '塩化水素').encode('shift_jis'),
    CLEAN.replace('title', 'the "best\' one = pbc').encode(),
    CLEAN.replace('title', '').encode(), CLEAN.replace('-', '\u2212').encode()])
def test_xyz_as_people_save_it(data):
    Path('a.xyz').write_bytes(data)
    (atoms, _), = read_frames('a.xyz')
    assert list(atoms.symbols) == ['Cl', 'H'] and not atoms.pbc.any()
    assert atoms.positions.tolist() == [[0, 0, -0.02], [0, 0, 1.26]]


@pytest.mark.parametrize('text, message', [
    (CLEAN.replace('1.26', '1,26'), 'line 4: a comma'),
    (CLEAN.replace('2\n', '3\n', 1), '3 atoms are announced'),
    (CLEAN.replace('2\n', '1\n', 1), 'count above may be too low'),
    (CLEAN.replace('title\n', ''), 'title line if it is missing'),
    (CLEAN.replace('Cl', 'Xq'), "'Xq' is no element"),
    (CLEAN.replace('1.26', '-0.02'), 'on top of each other'),
    (CLEAN.replace('1.26', 'nan'), 'finite'), ('', 'empty'),
    ('900000\n\n', 'GB of memory')])
def test_what_cannot_be_read_is_named(text, message):
    Path('a.xyz').write_text(text)
    with pytest.raises(InputError, match=message):
        read_frames('a.xyz')


@pytest.mark.parametrize('name', ['a.extxyz', 'a.cif', 'POSCAR', 'a.json'])
def test_other_text_formats_keep_their_cell(name):
    write(name, bulk('Si'))
    Path(name).write_text(Path(name).read_text(), 'utf-16', newline='\r\n')
    (atoms, _), = read_frames(name)
    assert atoms.pbc.all()
    assert atoms.cell.volume == pytest.approx(bulk('Si').cell.volume)


@pytest.mark.parametrize('name', ['a.traj', 'a.xyz.gz'])
def test_binary_files_and_indices(name):
    write(name, [molecule('H2'), molecule('CO')])
    assert len(read_frames(name)) == 2
    assert read_frames(f'{name}@0')[0].atoms.get_chemical_formula() == 'H2'


ROWS = 'O 0.0 0.0 0.0\nH 0.0 0.0 0.97\n'


def molfile(atoms, bonds, more='', kind='3D'):
    return (f'\n{kind:>22}\n\n{len(atoms):3}{len(bonds):3}  0  0  0  0  0  0  0  0999 '
            'V2000\n'
            + ''.join(f'{x:10.4f}{y:10.4f}{z:10.4f} {symbol:3} 0{code:3}\n'
                      for symbol, x, y, z, code in atoms)
            + ''.join(f'{a:3}{b:3}{order:3}  0\n' for a, b, order in bonds)
            + f'{more}M  END\n')


def hydroxyl(more='', code=0):
    return molfile([('O', 0, 0, 0, code), ('H', 0, 0, 0.97, 0)], [(1, 2, 1)], more)


@pytest.mark.parametrize('name, text, charge, multiplicity', [
    *(('a.xyz', f'2\n{title}\n{ROWS}', *stated) for title, *stated in [
        ('-1 1', -1, 1), ('+1, 3', 1, 3), ('0 2', 0, 2),
        ('my ion, Charge: -1', -1, None),
        ('charge=1- mult=1', -1, 1), ('total charge of -1; uhf 2', -1, 3),
        ('Properties=species:S:1:pos:R:3 charge=-1 multiplicity=1', -1, 1),
        ('charge-transfer pair', None, None), ('1500 20', None, None),
        ('17', None, None), ('E = -75.7, CCSD(T)/aug-cc-pVTZ 3352-57-6', None, None)]),
    ('a.xyz', ROWS, None, None), ('a.txt', ROWS, None, None),
    ('a.xyz', '2\nProperties=id:I:1:pos:R:3:species:S:1:initial_charges:R:1\n'
     '1 0 0 0 O -1.2\n2 0 0 0.97 H 0.2\n', -1, None),
    ('a.gjf', f'%chk=a\n#p pbe\n\n0 1\n\n-1 1\n{ROWS}\n', -1, 1),
    ('a.com', '# pbe\n\nt\n\n0 2\nO -1 0 0 0\nH 0 0 0 0.97\n\n', 0, 2),
    ('a.com', '# pbe units=bohr\n\nt\n\n1,3\nO 0 0 0\nH 0 0 1.83303434\n\n', 1, 3),
    ('a.inp', f'! PBE # * xyz 5 5\n*xyz -1 1\n{ROWS}*\n', -1, 1),
    ('a.inp', '! Bohrs\n* xyz 0 2\nO(1) 0 0 0\nH(2) 0 0 1.83303434 *', 0, 2),
    ('a.inp', '* xyzfile 1 3 other.xyz\n', 1, 3),
    ('a.mol', hydroxyl('M  CHG  1   1  -1\n'), -1, None),
    ('a.mol', hydroxyl(code=5), -1, None), ('a.mol', hydroxyl(), 0, None),
    ('a.sdf', hydroxyl('M  RAD  1   1   2\n') + '> <id>\n7\n\n$$$$\n', 0, 2),
    ('a.mol', '\n\n\n  0  0  0     0  0            999 V3000\nM  V30 BEGIN ATOM\n'
     'M  V30 1 O 0 0 0 0 CHG=-1\nM  V30 2 H 0 0 0.97 0\nM  V30 END ATOM\n'
     'M  V30 BEGIN BOND\nM  V30 1 1 1 2\nM  V30 END BOND\nM  END\n', -1, None)])
def test_what_a_file_states(name, text, charge, multiplicity):
    Path('other.xyz').write_text(ROWS)
    Path(name).write_text(text)
    (atoms, stated), = read_frames(name)
    assert list(atoms.symbols) == ['O', 'H']
    assert atoms.get_distance(0, 1) == pytest.approx(0.97)
    assert stated == (charge, multiplicity, None, False)


@pytest.mark.parametrize('title', ['hydroxide anion', 'OH-', '[OH]- in gas', '-1',
                                   '1 2', 'charged', 'charge: minus one'])
def test_a_title_that_may_speak_of_a_charge(title):
    Path('a.xyz').write_text(f'2\n{title}\n{ROWS}')
    assert read_frames('a.xyz')[0].stated == (None, None, title, False)


CARBONYL = [('C', 0, 0, 0, 0), ('O', 1.2, 0.2, 0, 0)]


@pytest.mark.parametrize('name, text, message', [
    ('a.mol', molfile(CARBONYL, [(1, 2, 2)], kind='2D'),
     '2D drawing.*2 implicit hydrogens'),
    ('a.mol', molfile(CARBONYL, [(1, 2, 2)]), 'leaves out 2 implicit hydrogens'),
    ('a.mol', molfile([('O', 0, 0, 0, 0), ('H', 1.5, 0, 0, 0), ('H', -0.75, 1.3, 0, 0)],
                      [(1, 2, 1), (1, 3, 1)]), '2D drawing'),
    ('a.mol', hydroxyl()[:120], 'no whole mol file'),
    ('a.inp', '* int 0 1\nO 0 0 0 0 0 0\n*', 'Cartesian'),
    ('a.inp', '* xyzfile 0 1 gone.xyz\n', 'gone.xyz')])
def test_what_is_no_geometry_is_named(name, text, message):
    Path(name).write_text(text)
    with pytest.raises(InputError, match=message):
        read_frames(name)


def test_bohr_is_suspected_for_every_molecule_and_angstrom_for_none():
    for name in g2.names:
        atoms = molecule(name)
        assert not looks_like_bohr(atoms), name
        atoms.positions /= Bohr
        assert looks_like_bohr(atoms) or len(atoms) == 1, name
    write('a.xyz', atoms)
    with pytest.warns(UserWarning, match='bohr'):
        read_frames('a.xyz')


def test_a_placeholder_cell_is_no_cell():
    atoms = molecule('H2O', cell=[1, 1, 1], pbc=True)
    write('a.pdb', atoms)
    atoms = read_frames('a.pdb')[0].atoms
    assert not atoms.pbc.any() and atoms.cell.rank == 0
