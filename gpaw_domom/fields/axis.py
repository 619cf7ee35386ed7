"""One axis of a rectangular grid, and the operators along it."""
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpaw_domom.arrays import Array

_MIDPOINT = np.array([150, -25, 3]) / 256  # quintic interpolation
_LAPLACE = np.array([3 / 2, -3 / 20, 1 / 90])  # sixth-order stencil


@dataclass(frozen=True)
class Axis:
    """An axis cut into steps.  An open one has no point on either wall.

    Potentials are computed on its *fine* points, which are twice as dense
    if it is refined and else the same points.
    """

    length: float
    steps: int
    periodic: bool
    refined: bool = True

    @property
    def fine_steps(self) -> int:
        return 2 * self.steps if self.refined else self.steps

    @property
    def fine_spacing(self) -> float:
        return self.length / self.fine_steps

    @property
    def fine_points(self) -> Array:
        return np.arange(0 if self.periodic else 1, self.fine_steps)

    @cached_property
    def interpolation(self) -> Array:
        """The matrix that takes values on the points to the fine points."""
        unit = np.eye(self.steps)
        first = 0 if self.periodic else 1
        if not self.refined:
            return unit[first:, first:]
        matrix = np.zeros((self.fine_steps, self.steps))
        matrix[::2] = unit
        for distance, weight in enumerate(_MIDPOINT):
            for shift in (-distance, distance + 1):
                matrix[1::2] += weight * (np.roll(unit, shift, axis=1)
                                          if self.periodic
                                          else np.eye(self.steps, k=shift))
        return matrix[first:, first:].copy()

    def padded_interpolation(self, halo: int) -> Array:
        """The same with rows for points beyond both ends."""
        return np.pad(self.interpolation, [(halo, halo), (0, 0)],
                      mode='wrap' if self.periodic else 'constant')

    @property
    def odd_k(self) -> Array:
        """Which modes change their sign in the axis's mirror."""
        j = self.fine_points
        return 2 * j > self.fine_steps if self.periodic else j % 2 == 0

    @cached_property
    def modes(self) -> tuple[Array, Array]:
        """Eigenvalues, and eigenvectors as rows, of minus the Laplacian."""
        j = self.fine_points
        angle_k = (2 if self.periodic else 1) * np.pi * j / self.fine_steps
        phase_kr = np.outer(angle_k, j)
        mode_kr = np.where(self.periodic & ~self.odd_k[:, None], np.cos(phase_kr),
                           np.sin(phase_kr))
        mode_kr /= np.linalg.norm(mode_kr, axis=1, keepdims=True)
        value_k = (1 - np.cos(np.outer(angle_k, [1, 2, 3]))) @ _LAPLACE
        return 2 * value_k / self.fine_spacing**2, mode_kr


Axes = tuple[Axis, ...]


def along_x(matrix: Array, a_R: Array) -> Array:
    """The matrix applied to the first axis."""
    return (matrix @ a_R.reshape(len(a_R), -1)).reshape(len(matrix), *a_R.shape[1:])


def along_yz(y: Array, z: Array, a_R: Array) -> Array:
    """These matrices applied to the other two."""
    return ((y @ a_R).reshape(-1, a_R.shape[2]) @ z.T).reshape(len(a_R), len(y), len(z))


def transform(matrices: list[Array], a_R: Array) -> Array:
    """Apply one matrix along each of the three axes."""
    x, y, z = matrices
    return along_yz(y, z, along_x(x, a_R))


def interpolated_sum(axes: Axes, a_R: Array) -> float:
    """The sum of the interpolated values, over the number that each makes."""
    x, y, z = (axis.interpolation.sum(0) * axis.steps / axis.fine_steps
               for axis in axes)
    return float(x @ (a_R @ z) @ y)
