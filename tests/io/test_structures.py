import codecs
from pathlib import Path

import pytest
from ase.build import bulk, molecule
from ase.io import write

from gpaw_domom import InputError
from gpaw_domom.io.structures import read_frames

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
    atoms, = read_frames('a.xyz')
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
    atoms, = read_frames(name)
    assert atoms.pbc.all()
    assert atoms.cell.volume == pytest.approx(bulk('Si').cell.volume)


@pytest.mark.parametrize('name', ['a.traj', 'a.xyz.gz'])
def test_binary_files_and_indices(name):
    write(name, [molecule('H2'), molecule('CO')])
    assert len(read_frames(name)) == 2
    assert read_frames(f'{name}@0')[0].get_chemical_formula() == 'H2'
