"""Which atoms of a structure belong to different chromophores.

Two chromophores are different molecules, or unsaturated parts of one molecule that only
saturated atoms or a twisted bond join.  Stretching and twisting part them smoothly.
"""
import numpy as np
from ase import Atoms
from scipy.cluster.hierarchy import cophenet, linkage
from scipy.spatial.distance import squareform

from gpaw_domom.arrays import Array
from gpaw_domom.geometries.bonds import BONDED, neighbours, stretches_of

_BROKEN = 1.75  # times the sum of the covalent radii; a hydrogen bond has about 2
_TWISTS = np.cos(np.radians([55, 75]))  # a bond's conjugation fades between these
_SATURABLE = ('B', 'C', 'N', 'Si', 'P', 'S')  # by four neighbours


def _ramp(x: Array, start: float, end: float) -> Array:
    """Smoothly from 0 to 1."""
    share = np.clip((x - start) / (end - start), 0, 1)
    return share**2 * (3 - 2 * share)


def _along_best_path(cut_aa: Array) -> Array:
    """For each two atoms, the worst cut on the path that is cut least."""
    return squareform(cophenet(linkage(squareform(cut_aa, checks=False), 'single')))


def _twists(atoms: Atoms, near_a: list[set[int]]) -> Array:
    """How far the planes of each two atoms with three neighbours stand crosswise."""
    normal_av = np.zeros((len(atoms), 3))
    for a, near in enumerate(near_a):
        if len(near) == 3:
            first_v, *others = atoms.positions[list(near)]
            normal_av[a] = np.cross(*(others - first_v))
    length_a = np.linalg.norm(normal_av, axis=1)
    both_aa = np.outer(length_a, length_a)
    cosine_aa = abs(normal_av @ normal_av.T) / np.maximum(both_aa, 1e-9)
    return (both_aa > 0) * _ramp(cosine_aa, *_TWISTS)


def separation(atoms: Atoms) -> Array:
    """For each two atoms of a finite structure: 1 if they belong to different
    chromophores, and 0 if to the same.  An atom that links two is apart from neither.
    """
    if len(atoms) < 2:
        return np.zeros((1, 1))
    near_a = neighbours(atoms)
    broken_aa = _ramp(stretches_of(atoms), BONDED, _BROKEN)
    is_saturated_a = np.array([
        symbol == 'H' or (symbol in _SATURABLE and len(near) > 3)
        for symbol, near in zip(atoms.symbols, near_a, strict=True)])
    unconjugated_aa = np.maximum.reduce([broken_aa, _twists(atoms, near_a),
                                         is_saturated_a | is_saturated_a[:, None]])
    np.fill_diagonal(unconjugated_aa, 1)
    # With any other atom.  Two fluorines on one carbon all but touch, and do not count.
    conjugated_a = _ramp(unconjugated_aa.min(1), 0.5, 0.0)
    return np.maximum(_along_best_path(broken_aa), _along_best_path(unconjugated_aa)
                      * np.outer(conjugated_a, conjugated_a))
