"""What the files of other programs state is honoured, or named."""
import warnings
from pathlib import Path

import numpy as np
import pytest
from ase.io.zmatrix import parse_zmatrix
from ase.units import Bohr

from gpaw_domom import InputError, relax
from gpaw_domom.readers.structures import read_frames

ROWS = 'O 0.0 0.0 0.12\nH 0.0 0.76 -0.48\nH 0.0 -0.76 -0.48\n'
BOND = np.hypot(0.76, 0.6)
DEUTERIUM = 2.0141


def read(name, text):
    Path(name).write_text(text)
    return read_frames(name)


def gaussian(rows=ROWS, route='', after='', charges='0 1'):
    return f'%chk=w\n# pbepbe {route}\n\nwater\n\n{charges}\n{rows}\n{after}\n'


def orca(rows=ROWS, more=''):
    return f'! PBE\n{more}\n* xyz 0 1\n{rows}*\n'


def qchem(rows=ROWS, more=''):
    return f'$molecule\n0 1\n{rows}$end\n\n$rem\nmethod pbe\n$end\n{more}'


def coord(head='$coord angs', more='', flag=''):
    return (f'{head}\n0 0 0.12 o {flag}\n0 0.76 -0.48 h\n0 -0.76 -0.48 h\n'
            f'{more}\n$end\n')


def mol(symbol='H', difference=0, more=''):
    return ('w\n  prog      3D\n\n  3  2  0  0  0  0  0  0  0  0999 V2000\n'
            '    0.0000    0.0000    0.1200 O   0  0\n'
            f'    0.0000    0.7600   -0.4800 {symbol}   {difference}  0\n'
            '    0.0000   -0.7600   -0.4800 H   0  0\n'
            f'  1  2  1  0\n  1  3  1  0\n{more}M  END\n')


def mol2(charge=0.0, oxygen='O.3'):
    return ('# made\n@<TRIPOS>MOLECULE\nwater\n 4 2\nSMALL\nUSER_CHARGES\n\n'
            f'@<TRIPOS>ATOM\n1 OW 0 0 0.12 {oxygen} 1 W {charge - 0.8}\n'
            '2 HA 0 0.76 -0.48 H 1 W 0.4\n3 HB 0 -0.76 -0.48 H 1 W 0.4\n'
            '4 LP1 0.3 0 0.5 LP 1 W 0.0\n@<TRIPOS>BOND\n1 1 2 1\n2 1 3 1\n')


def pdb(*sites):
    return ''.join(
        f'HETATM{i:5}  {element:3}{alternate}HOH A   1    {x:8.3f}{y:8.3f}{z:8.3f}'
        f'{share:6.2f}  0.00          {element:>2}{charge}\n'
        for i, (element, x, y, z, alternate, share, charge) in enumerate(sites, 1))


OXYGEN = ('O', 0, 0, 0.12, ' ', 1, '')
LEFT, RIGHT = (('H', 0, y, -0.48, ' ', 1, '') for y in (0.76, -0.76))
WATERS = {
    'a.gjf': gaussian('O\nH  1  B1\nH  1  B1  2  A1\n', 'geom=connectivity',
                      f'B1 {BOND}\nA1 103.4\n\n 1 2 1.0 3 1.0\n 2\n 3\n'),
    'dummy.gjf': gaussian('O1\nX O1 1.\nH,1,r,2,a\nH 1 r 2 a 3 -d 0\nVariables:\n'
                          f'r={BOND}\na=51.7\nConstants:\nd=180.0\n'),
    'typed.com': gaussian('O-OW--0.8(PDBName=O) 0 0 0.12\n1 0 0 0.76 -0.48\n'
                          'h 0 -0.76 -0.48\nBq 0 0 1\n'),
    'radians.gjf': gaussian(f'O\nH 1 {BOND / Bohr}\nH 1 {BOND / Bohr} 2 1.805\n',
                            'units=(au,rad)'),
    'a.inp': f'! PBE\n* xyz 0 1\n{ROWS}DA 1 1 1\nend\n%tddft nroots 5 end\n',
    'own.inp': orca(ROWS.replace('0.12', '0.12 newgto "def2-TZVP" end')),
    'a.in': qchem(f'--\n0 1\n{ROWS}'),
    'z.qcin': qchem(f'O\nH 1 r\nH 1 r 2 103.4\n\nr = {BOND / Bohr}\n').replace(
        'method', 'INPUT_BOHR true\nmethod'),
    'coord': coord(), 'a.mol2': mol2(), 'a.pdb': pdb(OXYGEN, LEFT, RIGHT),
    'frac.tmol': '$coord frac\n0 0 0.012 o\n0 0.076 -0.048 h\n0 -0.076 -0.048 h\n'
                 '$periodic 3\n$cell angs\n10 10 10 90 90 90\n$end\n',
    'a.xyz': f'4\n\n{ROWS}X 0 0 0.1\n',
    'bohr.xyz': '3\nunits=bohr\nO 0 0 0.22677\nH 0 1.43619 -0.90707\n'
                'H 0 -1.43619 -0.90707\n'}


@pytest.mark.parametrize('name', WATERS)
def test_water_in_each_form(name):
    (atoms, stated), = read(name, WATERS[name])
    assert list(atoms.symbols) == ['O', 'H', 'H'] and not stated.charge
    assert atoms.get_distances(0, [1, 2]) == pytest.approx([BOND, BOND], abs=1e-4)
    assert atoms.get_angle(1, 0, 2) == pytest.approx(103.4, abs=0.05)


def test_a_z_matrix_is_placed_as_ase_places_it():
    rows = 'C\nO 1 1.2\nH 2 1.0 1 110.0\nF 1 1.3 2 120.0 3 65.0\n'
    (atoms, _), = read('a.gjf', gaussian(rows))
    assert atoms.positions == pytest.approx(parse_zmatrix(rows).positions)
    assert atoms.get_dihedral(3, 0, 1, 2) == pytest.approx(65)


@pytest.mark.parametrize('name, text', {
    'a.xyz': ROWS.replace('H', 'D', 1), 'b.xyz': ROWS.replace('H', '2H', 1),
    'c.xyz': '3\nProperties=species:S:1:pos:R:3\n' + ROWS.replace('H', 'd', 1),
    'a.mol': mol('D'), 'b.mol': mol(difference=1),
    'c.mol': mol(more='M  ISO  1   2   2\n'),
    'a.gjf': gaussian(ROWS.replace('H', 'H(Iso=2)', 1)),
    'b.gjf': gaussian(route='freq=readisotopes', after='300.0 1.0\n16\n2\n1\n'),
    'a.inp': orca(ROWS.replace('0.76 -0.48', '0.76 -0.48 M = 2.0141', 1)),
    'a.in': qchem(more='$isotopes\n1 0\n1\n2 2.0141\n$end\n'),
    'a.pdb': pdb(OXYGEN, ('D', *LEFT[1:]), RIGHT)}.items())
def test_isotopes(name, text):
    (atoms, _), = read(name, text)
    assert atoms.get_masses() == pytest.approx([16, DEUTERIUM, 1.008], abs=6e-3)


@pytest.mark.parametrize('name, text, held', [
    ('a.gjf', gaussian(ROWS.replace('O', 'O -1')), 'FixAtoms'),
    ('a.gjf', gaussian(route='opt=modredundant', after='X 1 F\n'), 'FixAtoms'),
    ('a.gjf', gaussian(route='opt(modred)', after='B 1 2 F\n'), 'FixInternals'),
    ('a.inp', orca(ROWS.replace('0.12', '0.12$')), 'FixCartesian'),
    ('a.inp', orca(more='%geom constraints {C 0 C} end end'), 'FixAtoms'),
    ('a.inp', orca(more='%geom Constraints\n{B 0 1 1.1 C}\nend\nend'), 'FixInternals'),
    ('a.in', qchem(more='$opt\nFIXED\n1 XYZ\nENDFIXED\n$end\n'), 'FixAtoms'),
    ('a.in', qchem(more='$opt\nCONSTRAINT\nstre 1 2 1.1\nENDCONSTRAINT\n$end\n'),
     'FixInternals'),
    ('coord', coord(flag='f'), 'FixAtoms')])
def test_frozen_atoms_and_bonds(name, text, held):
    constraint, = read(name, text)[0].atoms.constraints
    assert type(constraint).__name__ == held
    assert sorted(constraint.get_indices()) == [0, 1][:1 + (held == 'FixInternals')]


@pytest.mark.parametrize('name, text', [
    ('a.gjf', gaussian(route='opt=modredundant', after='B 1 2 S 10 0.1\n')),
    ('a.gjf', gaussian(route='opt=readfreeze', after='noatoms atoms=H\n')),
    ('a.inp', orca(more='%geom optimizehydrogens true end'))])
def test_relax_names_a_constraint_that_it_cannot_keep(name, text):
    with pytest.raises(InputError, match='cannot keep a constraint'):
        relax(read(name, text)[0].atoms, 'ground')


@pytest.mark.parametrize('name, text, stated', [
    ('coord', coord(more='$eht charge=1 unpaired=1'), (1, 2)),
    ('a.mol2', mol2(charge=-1), (-1, None)),
    ('a.pdb', pdb((*OXYGEN[:-1], '1+'), LEFT, RIGHT), (1, None)),
    ('a.gjf', gaussian() + '--Link1--\n' + gaussian('', 'geom=check', '', '1 2'),
     (1, 2)),
    ('a.inp', orca() + '$new_job\n* xyzfile -1 2\n', (-1, 2)),
    ('a.in', qchem() + '@@@\n$molecule\n1 2\nread\n$end\n', (1, 2)),
    ('a.nwi', f'charge 1\n\ngeometry units angstrom nocenter noautosym noautoz\n{ROWS}'
     'end\n\ndft\n mult 2\nend\n', (1, 2))])
def test_the_charge_of_the_last_job(name, text, stated):
    assert read(name, text)[-1].stated[:2] == stated


def test_atom_types_may_hint_at_a_charge():
    assert 'N.4' in read('a.mol2', mol2(oxygen='N.4'))[0].stated.unclear


def test_the_cell_of_a_gaussian_input_has_its_unit():
    vectors = ''.join(f'TV {x} {y} {z}\n' for x, y, z in 8.0 * np.eye(3))
    (atoms, _), = read('a.gjf', gaussian('He 0 0 0\n' + vectors, 'units=bohr'))
    assert atoms.pbc.all() and atoms.cell.lengths() == pytest.approx(3 * [8 * Bohr])


def test_a_gaussian_output_is_read_to_its_last_job():
    def job(charge, length):
        return (f' Charge = {charge} Multiplicity = 1\n Input orientation:\n'
                + 4 * ' ---\n' + ' 1 6 0 0.000 0.000 0.000\n'
                f' 2 7 0 0.000 0.000 {length}\n ---\n SCF Done:  E(RPBE) = -92.8 A.U.\n'
                ' 1\\1\\GINC-A\\@\n Normal termination of Gaussian 16.\n')

    first, last = read('a.log', ' Entering Gaussian System\n' + job(1, 1.18)
                       + ' Link1:  Proceeding to internal job step\n' + job(-1, 1.3))
    assert (first.stated.charge, last.stated.charge) == (1, -1)
    assert last.atoms.get_distance(0, 1) == pytest.approx(1.3)


def test_a_formatted_checkpoint():
    (atoms, stated), = read('a.fchk', '\n'.join([
        'title', 'SP        RPBEPBE                                   STO-3G',
        'Number of atoms                            I                2',
        'Charge                                     I               -1',
        'Multiplicity                               I                1',
        'Atomic numbers                             I   N=           2', '  8  1',
        'Current cartesian coordinates              R   N=           6',
        '  0.0 0.0 0.0 0.0 0.0', '  1.8',
        'Number of independent functions            I                1',
        'Number of electrons                        I                2',
        'Number of alpha electrons                  I                1',
        'Number of beta electrons                   I                1',
        'Alpha Orbital Energies                     R   N=           1', ' -1.0', '']))
    assert stated[:2] == (-1, 1)
    assert atoms.get_distance(0, 1) == pytest.approx(1.8 * Bohr, abs=1e-5)


def test_the_major_site_of_a_disordered_pdb_file():
    with pytest.warns(UserWarning, match=r'disordered.*\(B\)'):
        (atoms, _), = read('a.pdb', pdb(OXYGEN, LEFT, ('H', 1, 0, 0, 'A', 0.3, ''),
                                        (*RIGHT[:4], 'B', 0.7, '')))
    assert atoms.positions[-1] == pytest.approx(RIGHT[1:4]) and len(atoms) == 3


def test_a_solvent_that_is_not_applied_is_named():
    with pytest.warns(UserWarning, match='scrf.*not applied'):
        read('a.gjf', gaussian(route='scrf=(solvent=water)'))
    with warnings.catch_warnings():
        warnings.simplefilter('error')
        read('a.gjf', gaussian())


CRYSTAL = ('data_a\n' + ''.join(f'_cell_length_{c} 6\n' for c in 'abc')
           + ''.join(f'_cell_angle_{c} 90\n' for c in ('alpha', 'beta', 'gamma'))
           + 'loop_\n' + ''.join(f'_atom_site_{name}\n' for name in (
               'label', 'fract_x', 'fract_y', 'fract_z', 'occupancy'))
           + 'O1 0.5 0.5 0.5 1\nH1 0.6 0.6 0.6 0.5\nH2 0.4 0.4 0.6 0.5\n')


@pytest.mark.parametrize('name, text, message', [
    ('a.cif', CRYSTAL, 'disordered.*0.5'),
    ('a.gjf', gaussian(ROWS + 'Ne-Bq 0 0 3.1\n'), "'Ne-Bq' is a ghost"),
    ('a.inp', orca(ROWS + 'Ne : 0 0 3.1\n'), 'ghost'),
    ('a.in', qchem(ROWS + '@Ne 0 0 3.1\n'), 'ghost'),
    ('a.inp', orca(ROWS + 'Q 0.5 0 0 3.1\n'), 'point charge'),
    ('a.gjf', gaussian(ROWS.replace('\n', ' L\n')), 'ONIOM'),
    ('a.gjf', gaussian('', 'geom=checkpoint'), 'earlier job'),
    ('a.gjf', gaussian('O\nH 1 B1\n'), "'B1' has no value"),
    ('a.gjf', gaussian('O\nH 2 1.0\n'), "'2' names none"),
    ('a.gjf', gaussian(ROWS.replace('O', 'O(Iso=99)')), 'no isotope 99'),
    ('coord', coord('$coord nm'), "unit 'nm'")])
def test_what_cannot_be_honoured_is_named(name, text, message):
    with pytest.raises(InputError, match=message):
        read(name, text)
