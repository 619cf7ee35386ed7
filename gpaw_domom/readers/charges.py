"""The charge and the multiplicity that a structure file states."""
import re
from numbers import Real
from pathlib import Path
from typing import NamedTuple, TypeVar

from ase import Atoms

T = TypeVar('T')
_NUMBER = r'([-+]?\d+(?:\.\d+)?)(?![\w.]*[\w])([-+](?!\w))?'
_IS = r'(?:\s*(?:[:=]|of|is)\s*|\s+)"?'
_CHARGE = re.compile(rf'(?<![a-z])(?<!partial[ _])(?:charge|chrg|chg){_IS}{_NUMBER}',
                     re.I)
_MULTIPLICITY = re.compile(rf'(?<![a-z])mult(?:i|iplicity)?{_IS}{_NUMBER}', re.I)
_UNPAIRED = re.compile(rf'(?<![a-z])(?:uhf|unpaired){_IS}{_NUMBER}', re.I)
_PAIR = re.compile(r'\s*([-+]?\d+)[\s,]+(\d+)\s*')
# Words that speak of a charge, a signed number alone, and formulas like OH- or Fe2+.
_HINT = re.compile(r'(?i:\b(?:(?:di|tri)?(?:an|cat)ion(?:ic)?|(?<!partial )charged?'
                   r'(?![-\s]*(?:transfer|density|neutral)))\b)|^\s*[-+]\d\s*$'
                   r'|(?<!\S)[\[(]?[A-Z][A-Za-z\d()\]]*\^?\(?\d?[-+]\d?\)?(?![^\s,;])')
_HIGHEST = 12  # a larger pair of numbers is a step and a time, say


class Stated(NamedTuple):
    """What a file says of the electrons; None where it is silent."""

    charge: float | None = None
    multiplicity: int | None = None
    unclear: str | None = None  # a title, or atom types, that may speak of a charge
    is_silent: bool = False  # it is another program's output, and yet has no charge


SILENT = Stated(is_silent=True)


class Frame(NamedTuple):
    """One structure of a file."""

    atoms: Atoms
    stated: Stated


def stamp(atoms: Atoms, charge: float, multiplicity: float | None) -> None:
    """Put them into the atoms' info, where ``from_atoms`` finds them again."""
    atoms.info = {key: value for key, value in atoms.info.items()
                  if key not in ('total_charge', 'mult', 'multiplicity')}
    atoms.info['charge'] = charge
    if multiplicity is not None:
        atoms.info['multiplicity'] = multiplicity


def fits(atoms: Atoms, charge: float, multiplicity: float) -> bool:
    """Does it leave a whole number of electrons in one channel, at least?"""
    electrons, unpaired = atoms.numbers.sum() - charge, multiplicity - 1
    return 0 <= unpaired <= electrons and any(
        round((electrons + sign * unpaired) / 2, 6) % 1 == 0 for sign in (1, -1))


def _value(pattern: re.Pattern[str], title: str) -> float | None:
    if (match := pattern.search(title)) is None:
        return None
    return float(match[1]) * (-1 if match[2] == '-' else 1)


def from_title(title: str, atoms: Atoms) -> Stated:
    """What the title line of an xyz file states."""
    if match := _PAIR.fullmatch(title):
        charge, multiplicity = map(int, match.groups())
        if max(abs(charge), multiplicity) > _HIGHEST:
            return Stated()
        if multiplicity and fits(atoms, charge, multiplicity):
            return Stated(charge, multiplicity)
        return Stated(unclear=title.strip() if charge else None)
    stated, spin = _value(_CHARGE, title), _value(_MULTIPLICITY, title)
    if spin is None and (unpaired := _value(_UNPAIRED, title)) is not None:
        spin = unpaired + 1
    # The names of an extended file's columns are no statement.
    hinted = stated is None and _HINT.search(re.sub(r'Properties=\S+', '', title))
    return Stated(stated, None if spin is None or spin % 1 else round(spin),
                  title.strip() if hinted else None)


def from_atoms(atoms: Atoms) -> Stated:
    """What ASE's own formats keep."""
    charge = atoms.info.get('charge', atoms.info.get('total_charge'))
    total = float(atoms.get_initial_charges().sum())
    if not isinstance(charge, Real):
        whole = round(total)
        charge = whole if whole and abs(total - whole) < 0.01 else None
    multiplicity = atoms.info.get('multiplicity', atoms.info.get('mult'))
    is_whole = isinstance(multiplicity, Real) and float(multiplicity).is_integer()
    return Stated(None if charge is None else float(charge),
                  int(multiplicity) if is_whole else None)


def from_keywords(text: str) -> Stated:
    """In one job's output of Gaussian, or in the input of a crystal for NWChem."""
    if found := re.search(r'Charge\s*=\s*(-?\d+)\s+Multiplicity\s*=\s*(\d+)', text):
        return Stated(int(found[1]), int(found[2]))
    charges, spins = (
        {int(word) for word in re.findall(rf'(?im)^[ \t]*{key}[ \t]+([-+]?\d+)(?!\S)',
                                          text)} for key in ('charge', 'mult'))
    if len(charges) > 1 or len(spins) > 1:
        return Stated(unclear='several charges or spins')
    return Stated(next(iter(charges), None), next(iter(spins), None))


def beside_xtb_file(path: Path) -> Stated:
    """xtb writes no charge with its structures, but may have read one from .CHRG."""
    try:
        charge = int(path.with_name('.CHRG').read_text().split()[0])
    except (OSError, ValueError, IndexError):
        return SILENT
    try:
        return Stated(charge, int(path.with_name('.UHF').read_text().split()[0]) + 1)
    except (OSError, ValueError, IndexError):
        return Stated(charge)
