"""The lowest modes of the electronic Hessian, by Davidson's method.

    H v ≈ (g(x + h v) - g(x)) / h

as in Schmerwitz, Levi and Jónsson, JCTC 19, 3634 (2023), with the diagonal of
Eq. (22) as the preconditioner.  A product costs one evaluation; two if a channel
has one electron.
"""
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.optimize.rotation import Chart
from gpaw_domom.orbitals import EV, Functional, Point

# A smaller curvature counts as neither sign: the grid gives as much to a rotation
# that symmetry leaves free.
ZERO = 0.02 * EV

@dataclass(frozen=True)
class DavidsonSettings:
    """The thresholds of the search for the Hessian's lowest modes."""

    step: float = 1e-4  # far above rounding, and so short that the cubic term is 0.01%
    # A lone orbital's density vanishes on its nodes.  Where those hold grid points, the
    # curvature has a spike some 1e-4 wide, which a long step passes over.
    long_step: float = 0.02
    spare: int = 2  # positive modes to converge, as proof that no other is left


SETTINGS = DavidsonSettings()


class Eigenpairs(NamedTuple):
    """The lowest eigenvalues of the Hessian, and their vectors."""

    values_j: Array
    vectors_jx: Array

    def order(self, zero: float = ZERO) -> int:
        return int((self.values_j < -zero).sum())


class Davidson:
    """The Hessian on a subspace that grows towards its lowest modes."""

    def __init__(self, functional: Functional, point: Point, chart: Chart):
        self.functional, self.point, self.chart = functional, point, chart
        self.gradient = chart.gradient(point)
        self.size = len(self.gradient)
        self.v_jx = np.empty((0, self.size))
        self.hv_jx = np.empty((0, self.size))

    def _product(self, v: Array) -> Array:
        def gradient(step: float) -> Array:
            return self.chart.gradient(self.functional(
                self.chart.rotate(self.point.orbitals, step * v)))

        if any(len(block.occupied) == 1 for block in self.point.orbitals):
            return (gradient(SETTINGS.long_step) - gradient(-SETTINGS.long_step)) / (
                2 * SETTINGS.long_step)
        return (gradient(SETTINGS.step) - self.gradient) / SETTINGS.step

    def extend(self, vectors: Array) -> bool:
        """Add what is new in these vectors; tell whether anything was."""
        before = len(self.v_jx)
        for v in vectors:
            v = v / (np.linalg.norm(v) or 1.0)
            for _ in range(2):
                v = v - (self.v_jx @ v) @ self.v_jx
            if np.linalg.norm(v) > 1e-3:
                v /= np.linalg.norm(v)
                self.v_jx = np.vstack([self.v_jx, v])
                self.hv_jx = np.vstack([self.hv_jx, self._product(v)])
        return len(self.v_jx) > before

    def seed(self, count: int) -> None:
        """Add the rotations with the lowest estimates of the curvature.

        A little noise lets the search reach modes of every symmetry.
        """
        h = self.chart.curvature
        lowest = np.argsort(h, kind='stable')[:count]
        noise = np.random.default_rng(0).normal(size=(len(lowest), self.size))
        noise /= abs(h - h.min(initial=0.0)) + 10 * EV
        vectors = 0.05 * noise / np.linalg.norm(noise, axis=1, keepdims=True)
        vectors[np.arange(len(lowest)), lowest] += 1.0
        self.extend(vectors)

    def lowest(self, count: int, accuracy: float = 0.05) -> Eigenpairs:
        """Converge that many modes, to a share of each one's curvature."""
        count = min(count, self.size)
        if len(self.v_jx) < count:
            self.seed(count + SETTINGS.spare)
        while True:
            H_jj = self.v_jx @ self.hv_jx.T
            values, U_jj = np.linalg.eigh(0.5 * (H_jj + H_jj.T))
            values, U_jj = values[:count], U_jj[:, :count]
            vectors = U_jj.T @ self.v_jx
            r_jx = U_jj.T @ self.hv_jx
            r_jx -= (r_jx @ self.v_jx.T) @ self.v_jx
            open_j = (np.linalg.norm(r_jx, axis=1)
                      > accuracy * np.maximum(abs(values), EV))
            gap_jx = self.chart.curvature - values[open_j, None]
            if not (self.extend(r_jx[open_j] / np.maximum(abs(gap_jx), 2 * EV))
                    or self.extend(r_jx[open_j])):
                return Eigenpairs(values, vectors)

    def up_to_positive(self, zero: float = ZERO,
                       spare: int = SETTINGS.spare) -> Eigenpairs:
        """All negative and near-zero modes, and the first positive ones."""
        count = min(spare, self.size)
        while True:
            modes = self.lowest(count)
            needed = min(int((modes.values_j < zero).sum()) + spare, self.size)
            if needed <= count:
                return modes
            count = needed


def soft_modes(functional: Functional, point: Point, chart: Chart,
               surrogate: Functional | None = None,
               zero: float = ZERO) -> Eigenpairs:
    """All modes up to the first positive ones; a surrogate gives a start."""
    solver = Davidson(surrogate or functional, point, chart)
    solver.seed(int((chart.curvature < 2 * EV).sum()) + 3 * SETTINGS.spare)
    if surrogate is not None:
        start = solver.up_to_positive(zero, 2 * SETTINGS.spare)
        solver = Davidson(functional, point, chart)
        solver.extend(start.vectors_jx)
    return solver.up_to_positive(zero)
