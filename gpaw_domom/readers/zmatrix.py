"""Rows of Cartesian or Z-matrix coordinates, as Gaussian and Q-Chem take them."""
from collections.abc import Sequence

import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.errors import InputError
from gpaw_domom.readers.listing import Site, number


def variables(lines: Sequence[str], place: str) -> dict[str, float]:
    """From lines such as 'B1 1.2' or 'B1=1.2'."""
    values = {}
    for line in lines:
        words = line.replace('=', ' ').replace(',', ' ').split()
        if len(words) == 1:
            raise InputError(f'{place}: the variable {words[0][:30]!r} has no value.')
        if words:
            values[words[0].lower()] = number(words[1], f'{place}, {words[0][:30]}')
    return values


class Coordinates:
    """Places each site from its row and from the sites before it."""

    def __init__(self, values: dict[str, float], length: float, radians: bool = False):
        """The length is the unit in Å."""
        self.values, self.length = values, length
        self.angle = 1.0 if radians else np.pi / 180
        self.sites: list[Site] = []
        self.labels: list[str] = []

    def value(self, word: str, place: str) -> float:
        name = word.lstrip('+-').lower()
        if name in self.values:
            return self.values[name] * (-1 if word[0] == '-' else 1)
        if name[:1].isalpha():
            raise InputError(f'{place}: the variable {word[:30]!r} has no value. Give '
                             'it one after the atoms.')
        return number(word, place)

    def _earlier(self, word: str, place: str) -> Array:
        if word.isdecimal() and 0 < int(word[:9]) <= len(self.sites):
            return np.array(self.sites[int(word[:9]) - 1].position_v)
        if self.labels.count(word.lower()) == 1:
            return np.array(self.sites[self.labels.index(word.lower())].position_v)
        raise InputError(f'{place}: {word[:30]!r} names none of the atoms before it. '
                         'Give the number of one, from 1.')

    def add(self, site: Site, label: str, words: Sequence[str], place: str) -> None:
        """The words follow the element.  Before x, y and z, -1 freezes the atom."""
        if len(words) == 4 and words[0] in ('0', '-1'):
            site.frozen_v, words = [words[0] == '-1'] * 3, words[1:]
        if len(words) == 7 and words[6] == '0':  # says that the last is a dihedral
            words = words[:6]
        if len(words) == 3:
            site.position_v = [self.length * self.value(word, place) for word in words]
        elif len(words) == 2 * min(len(self.sites), 3):
            site.position_v = self._from_internal(words, place).tolist()
        else:
            raise InputError(
                f'{place}: {" ".join(words)[:60]!r} is neither x, y and z nor a row of '
                'a Z-matrix, with a bond, an angle and a dihedral to earlier atoms.')
        self.sites.append(site)
        self.labels.append(label.lower())

    def _from_internal(self, words: Sequence[str], place: str) -> Array:
        """The first bond lies along x, and the first angle in the xy plane."""
        if not words:
            return np.zeros(3)
        bonded_v, *others_iv = (self._earlier(word, place) for word in words[::2])
        bond, *angles = (self.value(word, place) for word in words[1::2])
        if not np.isfinite([bond, *angles]).all():
            raise InputError(f'{place}: a value is not finite. Correct it.')
        if not angles:
            return bonded_v + (self.length * bond, 0, 0)
        bend, twist = self.angle * np.array([*angles, 0.0][:2])
        axis_v = _unit(others_iv[0] - bonded_v, place)
        side_v = np.zeros(3)  # a straight angle needs no plane
        if abs(np.sin(bend)) > 1e-9:
            towards_v = (others_iv[1] - others_iv[0] if len(others_iv) == 2
                         else np.eye(3)[int(abs(axis_v[1]) < 0.9)])
            plane_v = _unit(towards_v - (towards_v @ axis_v) * axis_v, place)
            side_v = np.cos(twist) * plane_v + np.sin(twist) * np.cross(plane_v, axis_v)
        return bonded_v + self.length * bond * (np.cos(bend) * axis_v
                                                + np.sin(bend) * side_v)


def _unit(vector_v: Array, place: str) -> Array:
    length = np.linalg.norm(vector_v)
    if not 1e-6 < length < np.inf:
        raise InputError(f'{place}: the atoms that it names lie on one line or point, '
                         'so they fix no direction. Name others, or add a dummy atom.')
    return vector_v / length
