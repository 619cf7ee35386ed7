"""From a SMILES string to a structure, its charge and its spin."""
import sys

import numpy as np
import pytest

from gpaw_domom import InputError
from gpaw_domom.errors import OpenSpinWarning, RoughStructureWarning
from gpaw_domom.geometries.pointgroup import point_group
from gpaw_domom.readers import drawings
from gpaw_domom.readers.structures import read_frames

pytestmark = pytest.mark.filterwarnings('ignore::gpaw_domom.errors.OpenSpinWarning')


def built(text, **wishes):
    return drawings.built(f'smiles:{text}', drawings.Wishes(**wishes))


def group_of(atoms):
    return point_group(atoms.positions, atoms.numbers, atoms.numbers).name


@pytest.mark.parametrize('text, formula, charge, multiplicity', [
    ('CC(=O)[O-]', 'C2H3O2', -1, None), ('[CH2]C=C', 'C3H5', 0, 2),
    ('[O][O]', 'O2', 0, 3),
    ('C[C@H](N)C=O', 'C3H7NO', 0, None), ('[NH4+]', 'H4N', 1, None),
    ('[He]', 'He', 0, None)])
def test_smiles_have_their_charge_and_radicals(text, formula, charge, multiplicity):
    (atoms, stated), = read_frames(f'smiles:{text}')
    assert (atoms.get_chemical_formula(), *stated[:2]) == (formula, charge,
                                                           multiplicity)


def test_smiles_give_the_lowest_conformer_with_its_hand():
    butane = read_frames('smiles:CCCC')[0].atoms
    assert butane.get_dihedral(0, 1, 2, 3) == pytest.approx(180, abs=3)
    hands = [read_frames(f'smiles:F[C{hand}H](Cl)Br')[0].atoms for hand in ('@', '@@')]
    volumes = [np.linalg.det(one.positions[[0, 2, 3]] - one.positions[1])
               for one in hands]
    # With @, F, Cl and Br run clockwise as seen from H, and so are right-handed.
    assert volumes[0] > 1 and volumes[1] < -1


@pytest.mark.parametrize('text, message', [
    ('c1cccc1', 'kekulize'), ('C(', 'no valid SMILES'), ('', 'no valid SMILES'),
    ('C C', 'no valid SMILES'), ('[Na+].[Cl-]', 'not one whole molecule')])
def test_bad_smiles(text, message):
    with pytest.raises(InputError, match=message):
        read_frames(f'smiles:{text}')


@pytest.mark.parametrize('text, length', [
    ('N#N', 1.10), ('O=C=O', 1.16), ('S=C=S', 1.55), ('O=S=O', 1.43), ('[N]=O', 1.15),
    ('[N-]=[N+]=[N-]', 1.18)])
def test_bonds_that_the_force_fields_lack(text, length):
    assert built(text).atoms.get_distance(0, 1) == pytest.approx(length, abs=0.025)


@pytest.mark.parametrize('text, group', [
    ('FS(F)(F)(F)(F)F', 'Oh'), ('F[Xe]F', 'Dinfh'), ('F[Xe](F)(F)F', 'D4h'),
    ('FCl(F)F', 'C2v'), ('FS(F)(F)F', 'C2v'), ('c1ccccc1/N=N/c1ccccc1', 'C2h'),
    ('c1ccccc1/N=N\\c1ccccc1', 'C2'), ('c1ccccc1c1ccccc1', 'D2'), ('C=C=C', 'D2d')])
def test_shapes(text, group):
    assert group_of(built(text).atoms) == group


@pytest.mark.parametrize('text, multiplicity', [
    ('F[C]F', 1), ('[SiH2]', 1), ('CN1C=CN(C)[C]1', 1), ('[CH2]', 3), ('[CH]', 2),
    ('[C]', 3), ('[N]', 4), ('[B]', 2), ('[NH2+]', 3), ('[CH2]C(=C)[CH2]', 3)])
def test_an_open_spin_is_chosen_and_named(text, multiplicity):
    with pytest.warns(OpenSpinWarning, match=f'multiplicity {multiplicity} is taken'):
        assert built(text).stated.multiplicity == multiplicity


def test_the_shape_is_that_of_the_wanted_spin():
    singlet, triplet = (built('[CH2]', unpaired=count).atoms.get_angle(1, 0, 2)
                        for count in (0, 2))
    assert singlet < 110 and triplet > 125


def test_a_zwitterion_needs_its_solvent():
    glycine = '[NH3+]CC([O-])=O'
    assert built(glycine, permittivity=78).atoms.info['structure'] == 'GFN2-xTB'
    with pytest.warns(RoughStructureWarning, match=r'proton H\d has moved from N0'):
        assert built(glycine).atoms.info['structure'] == 'force-field'


def test_without_tblite_the_force_field_serves(monkeypatch):
    monkeypatch.setitem(sys.modules, 'tblite', None)
    with pytest.warns(RoughStructureWarning, match="extra 'smiles'"):
        assert len(built('CO').atoms) == 6


def test_too_many_atoms_are_refused_before_any_work(monkeypatch):
    monkeypatch.setattr('gpaw_domom.geometries.conformers.embed', None)
    with pytest.raises(InputError, match='9,002 atoms'):
        built('C' * 3000)


@pytest.mark.slow
def test_a_long_chain_gets_fewer_conformers_and_reports_them():
    lines = []
    with pytest.warns(RoughStructureWarning, match='more than 150 atoms'):
        atoms = built('C' * 60, say=lines.append).atoms
    assert len(atoms) == 182 and '182 atoms' in lines[0]


def test_a_folder_keeps_its_structure_and_warnings(tmp_path, monkeypatch):
    arguments = drawings.Wishes(), tmp_path / 'out'
    first = drawings.built_once('smiles:F[C]F', *arguments, holds_run=False)
    monkeypatch.setattr(drawings, 'built', None)
    with pytest.warns(OpenSpinWarning) as caught:
        again = drawings.built_once('smiles:F[C]F', *arguments, holds_run=True)
    assert again == first and caught[0].message.multiplicity == 1
    with pytest.raises(InputError, match='another structure'):
        drawings.built_once('smiles:FCF', *arguments, holds_run=True)
