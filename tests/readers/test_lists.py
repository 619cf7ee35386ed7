"""Lists of molecules, as people save them."""
from pathlib import Path

import pytest
from ase.build import molecule
from ase.io import write

from gpaw_domom import InputError
from gpaw_domom.readers import lists
from gpaw_domom.readers.lists import read_list

CLEAN = ('name,smiles,charge,solvent,note\n007,C=O,,water,first\n'
         '"1,4-ion",[NH4+],1,,-1.5\n#3,O,0,,\n')
FORMS = {
    'clean': CLEAN,
    'semicolons': 'Name;SMILES;Charge;Solvent;note\n007;C=O;;water;first\n'
                  '1,4-ion;[NH4+];+1,0;;-1.5\n#3;O;0;;\n',
    'title': 'My dyes,,,,\n,,,,\n' + CLEAN + ',,,,\n# the end\n',
    'tabs': ' smiles \tnote\tsolvent\tcharge\tname\nC=O \tfirst\twater\t\t\'007\n'
            '[NH4+]\t-1.5\t\t1\t1,4-ion\nO\t\t\t0\t#3\n',
    'twice': CLEAN.replace('#3', 'name,smiles,charge,solvent,note\n#3')}


@pytest.mark.parametrize('encoding', ['utf-8-sig', 'utf-16'])
@pytest.mark.parametrize('form', FORMS)
def test_each_form_of_a_table_gives_the_same_entries(form, encoding):
    Path('a.csv').write_text(FORMS[form], encoding, newline='\r\n')
    assert [(one.name, one.source, one.charge, one.solvent, one.columns['note'],
             one.problem) for one in read_list('a.csv')] == [
        ('007', 'smiles:C=O', None, 'water', 'first', None),
        ('1,4-ion', 'smiles:[NH4+]', 1, None, '-1.5', None),
        ('#3', 'smiles:O', 0, None, '', None)]


def test_a_bad_row_names_its_line():
    Path('a.csv').write_text('name,smiles,charge\n1,4-dioxane,C1COCCO1,0\nb,,\nc,O,one\n')
    assert [one.problem[:33] for one in read_list('a.csv')] == [
        'Line 2 of a.csv has 4 cells, and ', 'Line 3 of a.csv has no structure.',
        "Line 4 of a.csv has the charge 'o"]


def test_files_are_found_beside_their_table():
    Path('far').mkdir()
    molecule('C6H6').write('far/b.xyz')
    Path('far/a.csv').write_text('file\nb.xyz\nH2O\nCCO\nmissing.xyz\n')
    benzene, water, ethanol, missing = read_list('far/a.csv')
    assert Path(benzene.source) == Path('far/b.xyz').resolve() and benzene.content
    assert (water.source, ethanol.source) == ('H2O', 'smiles:CCO')
    assert missing.source.endswith('missing.xyz') and benzene.size > ethanol.size


def test_records_and_smiles_files():
    frames = [molecule('H2O'), molecule('CH4')]
    frames[1].info['name'] = 'marsh gas'
    write('a.xyz', frames)
    Path('a.smi').write_text('# mine\nC=O methanal, pure\n\nO\n')
    Path('a.sdf').write_text('\n\n\nM  END\n> <Name>\nfirst\n\n> <price>\n3\n\n$$$$\n'
                             'second\n\n\nM  END\n$$$$\n')
    assert [(one.name, one.size) for one in read_list('a.xyz')] == [
        ('a 1', 3), ('marsh gas', 5)]
    assert [one.name for one in read_list('a.smi')] == ['methanal, pure', 'O']
    assert [(one.name, one.columns.get('price')) for one in read_list('a.sdf')] == [
        ('first', '3'), ('second', None)]


@pytest.mark.parametrize('text, message', [
    ('', 'no molecule'), ('a,b\n1,2\n', 'no column of structures'),
    ('smiles\n' + 'C\n' * 11, 'more than 10'), ('C\n' * 99, 'more than 10')])
def test_what_is_no_list_is_refused(text, message, monkeypatch):
    monkeypatch.setattr(lists, 'MOST_ENTRIES', 10)
    Path('a.csv').write_text(text)
    with pytest.raises(InputError, match=message):
        read_list('a.csv')
