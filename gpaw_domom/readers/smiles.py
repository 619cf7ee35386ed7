"""A structure from a SMILES string, through RDKit and GFN2-xTB."""
import re
import warnings
from collections.abc import Callable
from typing import NamedTuple

from ase import Atoms
from rdkit import Chem, rdBase

from gpaw_domom.arrays import Array
from gpaw_domom.errors import (
    Advice,
    InputError,
    InputWarning,
    OpenSpinWarning,
    RoughStructureWarning,
)
from gpaw_domom.geometries import conformers, tightbinding
from gpaw_domom.geometries.moves import along_principal_axes
from gpaw_domom.geometries.polish import Polished, polished
from gpaw_domom.geometries.tightbinding import Conditions, TightBindingError
from gpaw_domom.readers.charges import Frame, Stated, fits
from gpaw_domom.readers.drawings import KIND, Wishes
from gpaw_domom.readers.sanity import MAX_ATOMS, check_atom_count

_FORCE_FIELD = 'force-field'
_LONGEST_TEXT = 50 * MAX_ATOMS  # characters
_SHOWN = 60  # characters of a string in a message
_MOST_SPINS = 5  # that are compared, from the lowest on
_QUICK = 20  # atoms, below which a structure is built before progress is worth a line
_NEON = 10  # the last element that cannot expand its octet


def _quoted(text: str) -> str:
    return repr(text if len(text) <= _SHOWN else f'{text[:_SHOWN]}...')


def _is_hypervalent(molecule: Chem.Mol, problem: Chem.MolSanitizeException) -> bool:
    """RDKit's list of valences lacks some that exist, as that of ClF₃."""
    if problem.GetType() != 'AtomValenceException':
        return False
    atom = molecule.GetAtomWithIdx(problem.GetAtomIdx())
    return bool(atom.GetAtomicNum() > _NEON
                and conformers.nonbonding_electrons(atom) >= 0)


def _parsed(text: str) -> Chem.Mol:
    """With its hydrogens."""
    def invalid(cause: str) -> InputError:
        return InputError(f'{_quoted(text)} is no valid SMILES string{cause}. Check '
                          'it, and put it in quotes for the shell.')

    if len(text) > _LONGEST_TEXT:
        raise invalid(f' for at most {MAX_ATOMS:,} atoms')
    raw = None if re.search(r'\s', text) else Chem.MolFromSmiles(text, sanitize=False)
    if raw is None or not raw.GetNumAtoms():
        raise invalid('')
    raw.UpdatePropertyCache(strict=False)
    check_atom_count(sum(1 + atom.GetTotalNumHs() for atom in raw.GetAtoms()))
    if len(Chem.GetMolFrags(raw)) > 1 or '*' in text:
        raise InputError(f'{_quoted(text)} is not one whole molecule. Leave '
                         'counterions and wildcards out, or give a structure file.')
    if (drawn := Chem.MolFromSmiles(text)) is None:
        for problem in Chem.DetectChemistryProblems(raw):
            if not _is_hypervalent(raw, problem):
                raise invalid(f' ({problem.Message()})')
        steps = Chem.SanitizeFlags
        Chem.SanitizeMol(drawn := raw, steps.SANITIZE_ALL ^ steps.SANITIZE_PROPERTIES)
        Chem.AssignStereochemistry(drawn, cleanIt=True)
    return Chem.AddHs(drawn)


def _most_unpaired(atom: Chem.Atom) -> int:
    """RDKit gives C four radical electrons and CH three, but a full s shell lies far
    lower.  GFN2-xTB has that shell too high, and so cannot be asked."""
    radicals = int(atom.GetNumRadicalElectrons())
    lacks_pair = radicals == conformers.nonbonding_electrons(atom)
    return radicals - 2 * (radicals > 2 and lacks_pair)


class _Drawing(NamedTuple):
    """What a SMILES string says."""

    name: str
    molecule: Chem.Mol
    atoms: Atoms  # with no positions yet

    @property
    def charge(self) -> float:
        return float(Chem.GetFormalCharge(self.molecule))

    @property
    def has_metal(self) -> bool:
        return not set(self.atoms.numbers) <= conformers.NONMETALS

    @property
    def radicals(self) -> int:
        """None are known of a metal."""
        return (not self.has_metal) * sum(atom.GetNumRadicalElectrons()
                                          for atom in self.molecule.GetAtoms())

    def spins(self) -> range:
        """The numbers of unpaired electrons that it leaves open."""
        most = sum(map(_most_unpaired, self.molecule.GetAtoms()))
        return range(most % 2, most + 1, 2)[:_MOST_SPINS]

    def frame(self, position_av: Array, unpaired: int | None, kind: str) -> Frame:
        atoms = self.atoms.copy()
        atoms.positions, atoms.info[KIND] = along_principal_axes(position_av), kind
        return Frame(atoms, Stated(self.charge,
                                   None if unpaired is None else unpaired + 1))


def read_smiles(text: str, wishes: Wishes) -> Frame:
    """The conformer that GFN2-xTB puts lowest, with its charge and its spin."""
    with rdBase.BlockLogs():
        molecule = _parsed(text := text.strip())
        members = list(molecule.GetAtoms())
        drawing = _Drawing(_quoted(text), molecule,
                           Atoms([atom.GetAtomicNum() for atom in members]))
        if any(atom.GetIsotope() for atom in members):
            drawing.atoms.set_masses([atom.GetMass() for atom in members])
        if len(members) < _QUICK:
            wishes = wishes._replace(say=lambda text: None)
        wishes.say(f'Building the conformers of {len(members)} atoms')
        start_xav = conformers.embed(molecule, exhaustive=not wishes.polish)
    if not start_xav:
        raise InputError(f'RDKit finds no structure for {drawing.name}. Check its '
                         'stereochemistry, or give a structure file.')
    if drawing.has_metal:
        warnings.warn(InputWarning(
            f'{drawing.name} has a metal, whose spin and coordination a SMILES string '
            'does not fix. The lowest spin is tried first. ', Advice.OTHER_SPIN,
            '. Look at the structure too.'), stacklevel=2)
    if not wishes.polish:
        return drawing.frame(start_xav[0], drawing.radicals or None, _FORCE_FIELD)
    return _lowest(drawing, [*conformers.rearranged(molecule, start_xav[0]),
                             *start_xav], wishes)


def _lowest(drawing: _Drawing, start_xav: list[Array], wishes: Wishes) -> Frame:
    """Of all shapes, and of all spins that neither the string nor the user settles."""
    charge = drawing.charge if wishes.charge is None else wishes.charge
    states_spin = bool(drawing.radicals and charge == drawing.charge
                       and wishes.unpaired is None)
    spins = list(drawing.spins()) if states_spin else [
        round(drawing.atoms.numbers.sum() - round(charge)) % 2]
    if wishes.unpaired is not None and fits(drawing.atoms, round(charge),
                                            round(abs(wishes.unpaired)) + 1):
        spins = [round(abs(wishes.unpaired))]
    try:
        found = _minima(drawing, start_xav, [
            Conditions(round(charge), unpaired, wishes.permittivity)
            for unpaired in spins], wishes.say)
    except TightBindingError as error:
        found, unpaired = {}, spins[-1]
        position_av, kind = start_xav[0], _FORCE_FIELD
        warnings.warn(RoughStructureWarning(
            f'{drawing.name} has the structure of a force field, as {error}. Its '
            'bonds and torsions may be far off. ', Advice.RELAX_FIRST, '.'),
            stacklevel=2)
    else:
        unpaired = min(found, key=lambda own: found[own].energy)
        position_av, kind = found[unpaired].position_av, tightbinding.NAME
    if states_spin and drawing.radicals > 1:
        _name_the_spin(drawing.name, unpaired, found)
    return drawing.frame(position_av, unpaired if states_spin else None, kind)


def _minima(drawing: _Drawing, start_xav: list[Array], conditions_s: list[Conditions],
            say: Callable[[str], None]) -> dict[int, Polished]:
    """By their unpaired electrons.  A spin in which it falls apart is left out."""
    if obstacle := tightbinding.obstacle(drawing.atoms):
        raise TightBindingError(obstacle)
    drawn_a = [{other.GetIdx() for other in atom.GetNeighbors()}
               for atom in drawing.molecule.GetAtoms()]
    found, problems = {}, []
    for conditions in conditions_s:
        try:
            found[conditions.unpaired] = polished(drawing.atoms, start_xav, drawn_a,
                                                  conditions, say)
        except TightBindingError as error:
            problems.append(error)
    if not found:
        raise problems[0]
    return found


def _name_the_spin(name: str, unpaired: int, found: dict[int, Polished]) -> None:
    others = [f'{other + 1} by {minimum.energy - found[unpaired].energy:.1f} eV'
              for other, minimum in found.items() if other != unpaired]
    reason = f', which {tightbinding.NAME} puts below {" and ".join(others)}'
    warnings.warn(OpenSpinWarning(
        f'{name} leaves the spin open. The multiplicity {unpaired + 1} is taken'
        f'{reason * bool(others)}. ', Advice.OTHER_SPIN, '.',
        multiplicity=unpaired + 1), stacklevel=2)
