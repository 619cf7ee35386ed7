"""The lowest minimum of GFN2-xTB that some rough shapes of a molecule lead to."""
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from ase import Atoms
from ase.constraints import FixInternals

from gpaw_domom.arrays import Array
from gpaw_domom.errors import InputError
from gpaw_domom.geometries.bonds import contacts
from gpaw_domom.geometries.changes import bonds_of, changes, dihedral_chains
from gpaw_domom.geometries.internals import model_hessian
from gpaw_domom.geometries.minimum import STRIDE, Minimizer
from gpaw_domom.geometries.pointgroup import TOLERANCE, nearest_symmetric
from gpaw_domom.geometries.surface import Sample
from gpaw_domom.geometries.tightbinding import (
    NAME,
    Conditions,
    TightBinding,
    TightBindingError,
)
from gpaw_domom.geometries.walk import Walk

_TO_RANK, _TO_FINISH = 0.03, 0.004  # eV/Å, of the largest force
# Shapes that are tried: so many up to so many atoms, and then fewer.
_MOST_STARTS, _SMALL = 8, 40
_CLOSEST = 0.5  # Å; ligands that were placed nearer than this have collided
# eV, kT at room temperature.  A twist of a conjugated bond that gains less is averaged
# out, and is within the method's error: it turns azobenzene's rings by 25° for 0.01 eV.
_THERMAL = 0.025
_FLAT, _TWISTED = 3.0, 40.0  # degrees, between which a bond is tried flat
# A soft mode is left this far from its minimum, in Å, for no more than this in eV.
_NEARLY, _NO_COST = 0.25, 0.002


class Polished(NamedTuple):
    """A minimum, with its energy in eV."""

    energy: float
    position_av: Array


def _minimizer(start: Atoms, conditions: Conditions, fmax: float) -> Minimizer:
    return Minimizer(TightBinding(start, conditions),
                     Walk(start, model_hessian(start), STRIDE), fmax)


def polished(atoms: Atoms, start_xav: Sequence[Array], drawn_a: list[set[int]],
             conditions: Conditions, say: Callable[[str], None]) -> Polished:
    """From the first of these shapes.  The minimum must have the drawn bonds, which are
    given as each atom's neighbours.  Raises TightBindingError if none has."""
    count = max(int(_MOST_STARTS * min(_SMALL / len(atoms), 1)**2), 1)
    count = 1 if len(atoms) < 3 else count  # which have one shape
    starts = [start for start in (Atoms(atoms.numbers, own_av) for own_av in start_xav)
              if not len(contacts(start, _CLOSEST).a_x)][:count]
    ranked: list[tuple[float, Minimizer]] = []
    problems: list[TightBindingError] = []
    for number, start in enumerate(starts, 1):
        say(f'Polishing shape {number} of {len(starts)} with {NAME}')
        try:
            minimizer = _minimizer(start, conditions, _TO_RANK)
            ranked.append((minimizer.descend(start.positions)['energy'], minimizer))
        except TightBindingError as error:
            problems.append(error)
    for _, minimizer in sorted(ranked, key=lambda pair: pair[0]):
        try:
            lowest = _finished(minimizer, drawn_a)
            flat = _flattened(atoms, lowest, drawn_a, conditions)
            return Polished(lowest['energy'], _symmetrized(atoms, flat, conditions))
        except TightBindingError as error:
            problems.append(error)
    raise problems[0] if problems else TightBindingError(f'{NAME} has no start')


def _finished(minimizer: Minimizer, drawn_a: list[set[int]]) -> Sample:
    minimizer.fmax, surface = _TO_FINISH, minimizer.surface
    sample = minimizer.minimize(minimizer.walk.position_av)
    if found := changes(surface.atoms, surface.placed(sample['positions']), drawn_a):
        raise TightBindingError(f'{NAME} turns it into another molecule '
                                f'({"; ".join(found)})')
    return sample


def _is_in_ring(near_a: list[set[int]], a: int, b: int) -> bool:
    reached, front = {a}, near_a[a] - {b}
    while front:
        reached |= front
        front = set().union(*(near_a[c] for c in front)) - reached
    return b in reached


def _flattened(atoms: Atoms, lowest: Sample, drawn_a: list[set[int]],
               conditions: Conditions) -> Sample:
    """With as many of its slightly twisted bonds flat as costs less than kT."""
    start, twisted = Atoms(atoms.numbers, lowest['positions']), []
    for bond in sorted(bonds_of(drawn_a)):
        if (chains := dihedral_chains(start, drawn_a, bond)) and not _is_in_ring(
                drawn_a, *bond):
            angle_x = start.get_dihedrals(chains)
            flat_x = 180 * np.round(angle_x / 180)
            twist = round(abs(np.mean(angle_x - flat_x)))
            if twist > _FLAT and abs(angle_x - flat_x).max() < _TWISTED:
                twisted.append((twist, list(zip(flat_x % 360, chains, strict=True))))
    for most in sorted({twist for twist, _ in twisted}, reverse=True):
        start.constraints = [FixInternals(dihedrals_deg=[
            held for twist, own in twisted if twist <= most for held in own])]
        try:
            flat = _minimizer(start, conditions, _TO_FINISH).descend(start.positions)
        except (TightBindingError, InputError):  # the bonds cannot all be flat
            continue
        if flat['energy'] < lowest['energy'] + _THERMAL:
            return flat
    return lowest


def _symmetrized(atoms: Atoms, found: Sample, conditions: Conditions) -> Array:
    """With all symmetry that it nearly has, if that costs nothing."""
    position_av = np.array(found['positions'])
    exact_av, loose_av = (nearest_symmetric(position_av, atoms.numbers, tolerance)
                          for tolerance in (TOLERANCE, _NEARLY))
    if np.allclose(exact_av, loose_av):
        return exact_av
    trial = _minimizer(Atoms(atoms.numbers, loose_av), conditions,
                       _TO_FINISH).descend(loose_av)
    if trial['energy'] > found['energy'] + _NO_COST:
        return exact_av
    return nearest_symmetric(np.array(trial['positions']), atoms.numbers, TOLERANCE)
