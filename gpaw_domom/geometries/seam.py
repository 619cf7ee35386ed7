"""The lowest point at which two surfaces meet.

Each step closes the gap to first order, along the difference g of the two gradients,
and goes downhill at right angles to that.  States that keep their character pass
through each other, so their seam lacks only that one direction.

States that mix form a cone, whose seam also lacks the direction of their coupling.  It
shows in that g turns by more than any curvature can explain, and the plane in which g
turns holds both directions (Maeda, Ohno and Morokuma, JCTC 6, 1538, 2010).
"""
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from ase import Atoms
from scipy.linalg import null_space

from gpaw_domom.arrays import Array
from gpaw_domom.geometries.surface import Sample
from gpaw_domom.geometries.walk import Walk, longest

_STIFFEST = 100.0  # eV/Å²: more than the curvatures of two states differ by
_TURNED = 0.3  # the sine of an angle by which g has clearly turned
_SETBACK = 0.01  # eV; a step that costs more, with its gap counted, was too long
_LEAST_RADIUS = 1e-4  # Å
_MOST_RETREATS = 3
_ROUNDED = 0.5  # eV; the penalty on a smaller gap is quadratic
_CLOSED = 0.02  # eV, of a gap
_PROBE = 0.01  # Å, a step so short that only a cone turns g in it


class Meeting(NamedTuple):
    """Two states at the same positions."""

    first: Sample
    second: Sample

    @property
    def position_av(self) -> Array:
        return np.array(self.first['positions'])

    @property
    def energy(self) -> float:
        return (self.first['energy'] + self.second['energy']) / 2

    @property
    def gap(self) -> float:
        """The first state above the second."""
        return self.first['energy'] - self.second['energy']

    @property
    def upper(self) -> float:
        return self.energy + abs(self.gap) / 2

    def penalized(self, price: float) -> tuple[float, Array]:
        """The mean energy with a penalty on the gap, and its gradient (Levine, Coe and
        Martínez, J. Phys. Chem. B 112, 405, 2008)."""
        first_x, second_x = (-np.ravel(sample['forces']) for sample in self)
        gap, rounded = self.gap, abs(self.gap) + _ROUNDED
        slope = price * gap * (rounded + _ROUNDED) / rounded**2
        return (self.energy + price * gap**2 / rounded,
                (first_x + second_x) / 2 + slope * (first_x - second_x))


class SeamWalk(Walk):
    """Its Hessian is learned within the seam, and its energy is the mean of the two."""

    def __init__(self, atoms: Atoms, H_xx: Array, widest: float):
        super().__init__(atoms, H_xx, widest)
        self.is_conical = False
        self._last: Meeting | None = None
        self._across_xj = np.empty((len(H_xx), 0))  # the directions that open the gap

    def meet(self, meeting: Meeting, U_xm: Array) -> float:
        """Go there, where these moves are free.  Gives the largest force within the
        seam."""
        self._free_xm = U_xm
        first_x, second_x = (-U_xm @ (np.ravel(one['forces']) @ U_xm)
                             for one in meeting)
        slope_x, mean_x = first_x - second_x, (first_x + second_x) / 2
        if (last := self._last) is not None:
            # What the gap is worth: twice the energy that closing it would take.
            price = max(2 * abs(mean_x @ slope_x) / (slope_x @ slope_x + 1e-12), 1.0)
            cost = meeting.energy - last.energy + price * (abs(meeting.gap)
                                                           - abs(last.gap))
            length = longest(meeting.position_av - last.position_av)
            self.radius = (max(length / 2, _LEAST_RADIUS) if cost > _SETBACK
                           else min(max(self.radius, 2 * length), self.widest))
        self._find_plane(slope_x, meeting)
        self._last, self._slope_x = meeting, slope_x
        self.learn(meeting.position_av, 0.0, within_x := self._within(mean_x))
        return longest(within_x)

    def _within(self, vector_x: Array) -> Array:
        return vector_x - self._across_xj @ (vector_x @ self._across_xj)

    def _find_plane(self, slope_x: Array, meeting: Meeting) -> None:
        """Far from its tip a cone can only be suspected.  A second direction that
        nothing has confirmed when the gap is closed is set free again."""
        unit_x, before_xj = slope_x / (np.linalg.norm(slope_x) or 1.0), self._across_xj
        self._across_xj = unit_x[:, None]
        if self._last is None:
            return
        turn_x = self._within(self._slope_x)
        has_turned = np.linalg.norm(turn_x) > _TURNED * np.linalg.norm(self._slope_x)
        way = np.linalg.norm(meeting.position_av - self._last.position_av)
        if has_turned and np.linalg.norm(turn_x) > _STIFFEST * way:
            self.is_conical = True
        if before_xj.shape[1] == 2:
            if not self.is_conical and abs(meeting.gap) < _CLOSED:
                self.radius = min(self.radius, _PROBE)
                return
            along, across = unit_x @ before_xj
            other_x = before_xj @ [across, -along]  # in the last plane, across g
        elif has_turned and (self.is_conical or meeting.gap * self._last.gap > 0):
            other_x = turn_x
        else:
            return
        other_x = self._free_xm @ (other_x @ self._free_xm)
        self._across_xj = np.linalg.qr(np.transpose([unit_x, other_x]))[0]

    def _judge(self, step_x: Array, change: float) -> None:
        """That needs the gap too, and is done already."""

    def _update(self, step_x: Array, change_x: Array) -> None:
        """A step across the seam says little of the curvature within it."""
        within_x = self._within(step_x)
        if np.linalg.norm(within_x) > np.linalg.norm(step_x) / 2:
            super()._update(within_x, self._within(change_x))

    def next_positions(self, gap: float) -> Array:
        """The gap is closed by the move that costs the least energy."""
        U_xm = self._free_xm
        A_mj = U_xm.T @ self._across_xj
        soft_mj = np.linalg.solve(U_xm.T @ self.H_xx @ U_xm, A_mj)
        wanted_j = np.zeros(A_mj.shape[1])
        wanted_j[0] = -gap / (self._slope_x @ self._across_xj[:, 0] or np.inf)
        closing_x = U_xm @ soft_mj @ np.linalg.lstsq(A_mj.T @ soft_mj, wanted_j)[0]
        closing_x *= min(1.0, self.radius / (longest(closing_x) or np.inf))
        return self.arrival(closing_x + self.step(U_xm @ null_space(A_mj.T)), U_xm)


def shorter_and_shorter(walk: Walk, proposal: Callable[[], Array]) -> Iterator[Array]:
    """The next positions, and then those of ever shorter steps in their place."""
    for _ in range(1 + _MOST_RETREATS):
        yield (position_av := proposal())
        walk.radius = longest(position_av - walk.position_av) / 3
