"""A molecule's point group, in any orientation, with Mulliken's names.

The libmsym library names the group and gives its characters.  It needs exact
symmetry, so the structure is first averaged over the operations that nearly keep it.
The axes are those of Mulliken, J. Chem. Phys. 23, 1997 (1955).
"""
import re
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from gpaw_domom.arrays import Array

TOLERANCE = 0.02  # Å; a relaxation on the grid breaks symmetry by less
_LAMBDAS = ('Sigma', 'Pi', 'Delta', 'Phi')
_TURNS = 12  # that stand for all about a linear molecule; they tell those four apart
_PURE = 0.9  # share of one representation that earns its name


class PointGroup(NamedTuple):
    """A molecule's symmetry operations, and their characters by name."""

    name: str
    R_gvv: Array  # the operations
    image_ga: Array  # where each takes each atom
    characters: dict[str, Array]  # real, so a complex pair counts as one E

    def symbol(self, expectation_g: Array) -> str | None:
        """Of a function with these expectation values, if it has one."""
        for name, chi_g in self.characters.items():
            share = chi_g[self._identity] * (chi_g @ expectation_g) / (chi_g @ chi_g)
            if share > _PURE:
                return name
        return None

    @property
    def _identity(self) -> int:
        return int(np.argmax(np.trace(self.R_gvv, axis1=1, axis2=2)))


def _fit(from_av: Array, to_av: Array, sign: float) -> Array:
    """The orthogonal matrix of this determinant that maps them best."""
    U, _, Vh = np.linalg.svd(to_av.T @ from_av)
    U[:, 2] *= sign * np.sign(np.linalg.det(U @ Vh))
    return U @ Vh


def _operations(r_av: Array, species_a: Array,
                tolerance: float) -> list[tuple[float, Array]]:
    """The determinant and the permutation of each.  Two atoms' images fix one."""
    size_a, tree = np.linalg.norm(r_av, axis=1), KDTree(r_av)
    first = int(np.argmax(size_a))
    second = int(np.argmax(np.linalg.norm(np.cross(r_av, r_av[first]), axis=1)))
    pair = [first, second]
    length = np.linalg.norm(r_av[first] - r_av[second])
    found = []
    for a, b in product(*(np.flatnonzero(
            (species_a == species_a[i]) & (abs(size_a - size_a[i]) < tolerance))
                          for i in pair)):
        if a == b or abs(np.linalg.norm(r_av[a] - r_av[b]) - length) > 2 * tolerance:
            continue
        for sign in (1.0, -1.0):
            image_a = tree.query(r_av @ _fit(r_av[pair], r_av[[a, b]], sign).T)[1]
            error_av = r_av @ _fit(r_av, r_av[image_a], sign).T - r_av[image_a]
            if ((species_a[image_a] == species_a).all()
                and list(image_a[pair]) == [a, b]
                    and np.linalg.norm(error_av, axis=1).max() < tolerance):
                found.append((sign, image_a))
    keys = {(sign, image_a.tobytes()) for sign, image_a in found}
    if all((s * t, p[q].tobytes()) in keys for (s, p), (t, q) in product(found, found)):
        return found
    return _operations(r_av, species_a, tolerance / 2)  # some only just passed


def _symmetrized(r_av: Array, operations: list[tuple[float, Array]]) -> Array:
    for _ in range(8):
        r_av = np.mean([r_av[image_a] @ _fit(r_av, r_av[image_a], sign)
                        for sign, image_a in operations], axis=0)
    return r_av


def nearest_symmetric(position_av: Array, species_a: Array, tolerance: float) -> Array:
    """The positions about their centre, averaged over all operations that keep them to
    within the tolerance.  A molecule that is straight to within it becomes so."""
    r_av = position_av - position_av.mean(0)
    axis_v = np.linalg.svd(r_av, full_matrices=False)[2][0]
    if np.linalg.norm(np.cross(r_av, axis_v), axis=1).max() < tolerance:
        r_av = np.outer(r_av @ axis_v, axis_v)
        distance_a, image_a = KDTree(r_av).query(-r_av)
        is_centred = (distance_a.max() < tolerance
                      and (species_a[image_a] == species_a).all())
        return (r_av - r_av[image_a]) / 2 if is_centred else r_av
    return _symmetrized(r_av, _operations(r_av, species_a, tolerance))


def nearest_mirrored(position_av: Array, species_a: Array) -> Array:
    """The nearest positions that have a mirror plane, however far away that is.  The
    planes tried are the flattest one, and that between each two like atoms."""
    r_av = position_av - position_av.mean(0)
    is_like_aa = species_a[:, None] == species_a
    first_x, second_x = np.nonzero(np.triu(is_like_aa, 1))
    found = []
    for n_v in [np.linalg.svd(r_av)[2][-1], *(r_av[first_x] - r_av[second_x])]:
        mirrored_av = r_av - 2 * np.outer(r_av @ n_v, n_v) / (n_v @ n_v)
        image_a = linear_sum_assignment(np.where(
            is_like_aa, cdist(mirrored_av, r_av, 'sqeuclidean'), np.inf))[1]
        if (image_a[image_a] == np.arange(len(r_av))).all():
            found.append(_symmetrized(r_av, [(1.0, image_a[image_a]), (-1.0, image_a)]))
    return position_av.mean(0) + min(found or [r_av],
                                     key=lambda own_av: np.linalg.norm(own_av - r_av))


def _linear(axis_v: Array, centred: bool) -> tuple[str, Array, dict[str, Array]]:
    normal_v = np.linalg.svd(axis_v[None])[2][1]
    mirror_vv = np.eye(3) - 2 * np.outer(normal_v, normal_v)
    angle_g, mirrored_g, parity_g = np.array(list(product(
        2 * np.pi * np.arange(_TURNS) / _TURNS, (0, 1), (1, -1)[:1 + centred]))).T
    R_gvv = parity_g[:, None, None] * Rotation.from_rotvec(
        np.outer(angle_g, axis_v)).as_matrix()
    R_gvv[mirrored_g == 1] @= mirror_vv
    characters = {}
    for letter, factor_g in ({'g': 1, 'u': parity_g} if centred else {'': 1}).items():
        characters[f'Sigma{letter}+'] = factor_g * np.ones(len(R_gvv))
        characters[f'Sigma{letter}-'] = factor_g * (1 - 2 * mirrored_g)
        for m, name in list(enumerate(_LAMBDAS))[1:]:
            chi_g = 2 * np.cos(m * angle_g) * (1 - mirrored_g)
            characters[name + letter] = factor_g * chi_g
    return 'Dinfh' if centred else 'Cinfv', R_gvv, characters


def _from_library(r_av: Array, species_a: Array) -> tuple[str, Array, dict[str, Array]]:
    import pymsym
    elements = [
        pymsym.Element(name='H', mass=1.0 + species, charge=1 + int(species),
                       coordinates=r_v)
        for species, r_v in zip(species_a, r_av, strict=True)]
    functions = [pymsym.RealSphericalHarmonic(element, 1, name='1s')
                 for element in elements]
    with pymsym.Context(elements, functions) as context:
        name, table = context.find_symmetry(), context.character_table
        R_gvv, class_g = [], []
        for op in context.symmetry_operations:
            n_v = np.array(op.vector) / (np.linalg.norm(op.vector) or 1.0)
            turn_vv = Rotation.from_rotvec(
                2 * np.pi * op.power / max(op.order, 1) * n_v).as_matrix()
            mirror_vv = np.eye(3) - 2 * np.outer(n_v, n_v)
            R_gvv.append([np.eye(3), turn_vv, turn_vv @ mirror_vv, mirror_vv,
                          -np.eye(3)][op.type])
            class_g.append(op.conjugacy_class)
        symbols = [species.name.lstrip('*') for species in table.symmetry_species]
        if not any(symbol.startswith('E2') for symbol in symbols):
            symbols = [symbol.replace('E1', 'E') for symbol in symbols]
        if not any(symbol.startswith('A2') for symbol in symbols):
            symbols = [symbol.replace('A1', 'A') for symbol in symbols]
        return name, np.array(R_gvv), {symbol: np.array(row)[class_g] for symbol, row
                                       in zip(symbols, table.table, strict=True)}


def _renumbered(group: PointGroup, number_a: Array, r_av: Array) -> dict[str, Array]:
    """B1, B2 and B3 depend on the choice of axes."""
    det_g, trace_g = np.linalg.det(group.R_gvv), np.trace(group.R_gvv, axis1=1, axis2=2)
    twofold = np.flatnonzero((det_g > 0) & np.isclose(trace_g, -1, atol=1e-3)).tolist()
    mirrors = np.flatnonzero((det_g < 0) & np.isclose(trace_g, 1, atol=1e-3)).tolist()
    distance_aa = np.linalg.norm(r_av[:, None] - r_av, axis=2)

    def priority(g: int) -> tuple[int, int, int, float]:
        """The most atoms on the element, the heaviest, then the most bonds cut."""
        image_a = group.image_ga[g]
        on_a = image_a == np.arange(len(r_av))
        cut_a = ~on_a & (distance_aa[np.arange(len(r_av)), image_a] < 1.7)
        return (on_a.sum(), number_a[on_a].sum(), cut_a.sum(),
                round(float(np.linalg.norm(r_av + r_av @ group.R_gvv[g].T)), 2))

    split = {name: chi_g for name, chi_g in group.characters.items()
             if re.match(r'B\d', name)}
    if not split:
        return group.characters
    if group.name == 'C2v':  # x is normal to the plane of most atoms
        deciding = sorted(mirrors, key=priority)
    elif group.name in ('D2', 'D2h'):  # z passes through most atoms; x as above
        deciding = sorted(twofold, key=priority, reverse=True)
        if mirrors and priority(plane := max(mirrors, key=priority))[0] == len(r_av):
            turn_vv = -group.R_gvv[plane]
            deciding.sort(key=lambda g: np.allclose(group.R_gvv[g], turn_vv, atol=1e-3))
    else:  # B1 is even about the twofold axes, or else the mirrors, of most atoms
        sign_bg = np.array([chi_g for name, chi_g in split.items() if name[-1] != 'u'])
        telling = [[g for g in elements if np.ptp(sign_bg[:, g]) > 1]
                   for elements in (twofold, mirrors)]
        deciding = [max(telling[0] or telling[1], key=priority)]
    result = {name: chi_g for name, chi_g in group.characters.items()
              if name not in split}
    for name, chi_g in split.items():
        number = next((i for i, g in enumerate(deciding) if chi_g[g] > 0), 1) + 1
        result[f'B{number}{name[2:]}'] = chi_g
    return result


def point_group(position_av: Array, number_a: Array,
                species_a: Array) -> PointGroup | None:
    """Positions are in Å.  None for an atom, or where the library finds none."""
    if len(position_av) == 1:
        return None
    r_av = position_av - position_av.mean(0)
    axis_v = np.linalg.svd(r_av, full_matrices=False)[2][0]
    if np.linalg.norm(np.cross(r_av, axis_v), axis=1).max() < TOLERANCE:
        distance_a, image_a = KDTree(r_av).query(-r_av)
        name, R_gvv, characters = _linear(axis_v, bool(
            distance_a.max() < 2 * TOLERANCE
            and (species_a[image_a] == species_a).all()))
    elif len(operations := _operations(r_av, species_a, TOLERANCE)) == 1:
        name, R_gvv, characters = 'C1', np.eye(3)[None], {'A': np.ones(1)}
    else:
        import pymsym
        r_av = _symmetrized(r_av, operations)
        try:
            name, R_gvv, characters = _from_library(r_av, species_a)
        except pymsym.Error:
            return None
        if len(R_gvv) != len(operations):
            return None
    group = PointGroup(name, R_gvv, KDTree(r_av).query(r_av @ R_gvv.swapaxes(1, 2))[1],
                       characters)
    return group._replace(characters=_renumbered(group, number_a, r_av))
