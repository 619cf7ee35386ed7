"""The charge and the spin of a run: what its structure states, or else its user."""
import math
import warnings
from collections.abc import Callable, Sequence
from numbers import Real
from pathlib import Path
from typing import cast

import numpy as np
from ase import Atoms

from gpaw_domom.arrays import Array
from gpaw_domom.errors import Argument, InputError, InputWarning, Option
from gpaw_domom.readers.charges import Frame, Stated, fits, from_atoms, stamp
from gpaw_domom.readers.sanity import check_structure
from gpaw_domom.readers.structures import read_frames

_IS_STATED = 'multiplicity_is_stated'  # a key in ``Atoms.info``


def implied_multiplicity(atoms: Atoms, charge: float,
                         moments: Array | None = None) -> int:
    """By the initial magnetic moments, as far as the number of electrons allows."""
    odd = round(atoms.numbers.sum() - charge) % 2
    moment = abs(np.sum(atoms.get_initial_magnetic_moments() if moments is None
                        else moments))
    return 1 + odd + 2 * int(max(moment - odd, 0) / 2 + 0.25)


def read_structure(source: Atoms | str | Path) -> Atoms:
    """From a file, FILE@INDEX, a name of ASE's G2 set, or smiles:TEXT.

    Of several frames it is the last.  Its info has the charge and the multiplicity.
    """
    frames = (read_frames(str(source))[-1:] if isinstance(source, str | Path)
              else frames_of(source))
    charge, unpaired = settled(frames, str(source), None, None, lambda text: None)
    atoms = frames[0].atoms
    stamp(atoms, charge, implied_multiplicity(atoms, charge))
    atoms.info[_IS_STATED] = unpaired is not None
    return atoms


def frames_of(structure: object, several: bool = False,
              as_given: bool = False) -> list[Frame]:
    """Copies of a user's atoms.  A multiplicity in their info is held if a file has
    stated it, or if the moments say otherwise."""
    images = list(structure) if several and isinstance(structure, Sequence) else [
        structure]
    if not images or not all(isinstance(atoms, Atoms) for atoms in images):
        raise InputError(f'{structure!r} is no structure. Give an Atoms object, '
                         'a file, a name or smiles:TEXT.')
    frames = []
    for atoms in cast(list[Atoms], images):
        check_structure(atoms)
        charge, multiplicity, *_ = from_atoms(atoms)
        if as_given and 'charge' not in atoms.info:
            charge = None
        is_implied = multiplicity == implied_multiplicity(atoms, charge or 0.0)
        frames.append(Frame(atoms.copy(), Stated(
            charge, None if is_implied and not atoms.info.get(_IS_STATED)
            else multiplicity)))
    return frames


def settled(frames: list[Frame], name: str, charge: float | None, magmom: float | None,
            say: Callable[[str], None],
            keep_moments: bool = False) -> tuple[float, float | None]:
    """The charge, and the moment if one is to be held.  The atoms get that moment."""
    first, stated = frames[0]
    charge = _charge([frame.stated for frame in frames], name, charge, say)
    is_own_charge = charge == (stated.charge or 0)
    electrons, unpaired = first.numbers.sum() - charge, magmom
    if magmom is not None and not fits(first, charge, abs(magmom) + 1):
        least = round(min(electrons % 2, 2 - electrons % 2), 6)
        raise InputError(Argument('magmom', magmom),
                         f' is impossible with {electrons:g} '
                         f'electrons. Give {least:g} or {least + 2:g}, say, or '
                         'another ', Option('charge'), '.')
    if magmom is None and stated.multiplicity is not None and is_own_charge:
        if not fits(first, charge, stated.multiplicity):
            raise InputError(f'The multiplicity {stated.multiplicity} in {name} is '
                             f'impossible with {electrons:g} electrons. Give ',
                             Option('charge'), ' or ', Option('magmom'), '.')
        say(f'Taking the multiplicity {stated.multiplicity} from {name}.')
        unpaired = stated.multiplicity - 1
    for atoms, _ in frames:
        own = atoms.get_initial_magnetic_moments().sum()
        if (magmom is not None or not (is_own_charge or keep_moments)
                or (unpaired is not None and abs(own - unpaired) > 1e-6)):
            atoms.set_initial_magnetic_moments(
                [(unpaired or 0.0) / len(atoms)] * len(atoms))
    return charge, None if unpaired is None else float(unpaired)


def _charge(stated_i: list[Stated], name: str, given: float | None,
            say: Callable[[str], None]) -> float:
    charges = {stated.charge for stated in stated_i} - {None}
    if given is not None:
        if not isinstance(given, Real) or not math.isfinite(given):
            raise InputError(Argument('charge', given), ' is no charge. Give a number.')
        if charges - {given}:
            say(f'The charge {given:g} overrides that in {name}.')
        return float(given)
    for unclear in filter(None, (stated.unclear for stated in stated_i)):
        raise InputError(f'{name} has {unclear[:60]!r}, which may speak of a charge. '
                         'Give it by ', Option('charge'), ', also if it is 0.')
    if len(charges) > 1:
        raise InputError(f'The frames of {name} have different charges. Give one by ',
                         Option('charge'), '.')
    charge = float(next(iter(charges), None) or 0.0)
    if any(stated.is_silent for stated in stated_i):
        warnings.warn(InputWarning(
            f'{name} states no charge that can be read, and is taken as '
            f'{f"{charge:+g}" if charge else "neutral"}. Give it by ', Option('charge'),
            '.'), stacklevel=2)
    elif charge:
        say(f'Taking the charge {charge:+g} from {name}.')
    return charge
