"""Is a minimum one?  A search for a rotation of negative curvature.

With Λ the curvatures of Eq. (22), the Hessian H has a negative eigenvalue if

    S = Λ^(-1/2) H Λ^(-1/2)

has one.  The eigenvalues of S cluster at 1, so Lanczos's method finds the lowest
in a few products, which are differences of the gradient.  For a closed shell,
opposite rotations of the two spins give the triplet instability (Bauernschmitt
and Ahlrichs, J. Chem. Phys. 104, 9047, 1996).
"""
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpaw_domom.arrays import Array
from gpaw_domom.optimize.rotation import Chart
from gpaw_domom.orbitals import EV, Functional, Orbitals, Point


@dataclass(frozen=True)
class LanczosSettings:
    """The thresholds of the search for a negative curvature."""

    # Least Λ: the scaling must not make a free rotation an outlier.
    softest: float = 1 * EV
    step: float = 0.01  # rad; long, for single precision and for a lone orbital's nodes
    # Products.  The Hartree term, which opposite rotations do not feel, adds high
    # eigenvalues, and those take as many again.
    fewest_products: int = 3
    most_products: int = 14
    # Of an eigenvector of S, which then has its eigenvalue to 1%.
    accuracy: float = 0.05


SETTINGS = LanczosSettings()


class SoftRotation(NamedTuple):
    """The rotation of the lowest curvature that was found."""

    curvature: float
    chart: Chart
    x: Array  # of length 1

    def moved(self, orbitals: Orbitals, angle: float) -> Orbitals:
        return self.chart.rotate(orbitals, angle * self.x)


def lowest_mode(functional: Functional, point: Point, eps_un: Sequence[Array],
                opposite: bool) -> SoftRotation | None:
    """The orbitals are canonical, of these energies, and each block has one spin.

    With opposite, both spins have the same orbitals and turn against each other.
    A mode that is clearly positive is not converged.
    """
    chart = Chart.plain(point, eps_un)
    root = np.sqrt(np.maximum(chart.curvature, SETTINGS.softest))
    gradient = chart.gradient(point)

    def allowed(v: Array) -> Array:
        v = v * chart.moves_density
        if not opposite:
            return v
        parts = np.split(v, chart.splits)
        return np.concatenate(
            [(parts[u] - parts[u ^ 1]) / 2 for u in range(len(parts))])

    # Every symmetry is in the start, and the small gaps most.
    rng = np.random.default_rng(0)
    v = rng.choice([-1, 1], len(root)) * rng.uniform(0.3, 1, len(root)) / root**6
    if opposite:
        parts = np.split(v, chart.splits)
        v = np.concatenate([parts[u - u % 2] * (-1)**u for u in range(len(parts))])
    v = allowed(v)
    v_j: list[Array] = []
    Sv_j: list[Array] = []
    mode = None
    while len(v_j) < SETTINGS.most_products and np.linalg.norm(v) > 1e-9:
        v_j.append(v / np.linalg.norm(v))
        scale = SETTINGS.step / np.linalg.norm(v_j[-1] / root)
        trial = functional(chart.rotate(point.orbitals, scale * v_j[-1] / root))
        Sv_j.append(allowed(chart.gradient(trial) - gradient) / (scale * root))
        v_jx, Sv_jx = np.array(v_j), np.array(Sv_j)
        S_jj = v_jx @ Sv_jx.T
        value_j, U_jj = np.linalg.eigh((S_jj + S_jj.T) / 2)
        v = U_jj[:, 0] @ Sv_jx
        v -= (v_jx @ v) @ v_jx
        x = U_jj[:, 0] @ v_jx / root
        mode = SoftRotation(float(value_j[0] / (x @ x)), chart, x / np.linalg.norm(x))
        if len(v_j) >= SETTINGS.fewest_products * (2 - opposite) and (
                np.linalg.norm(v) < max(SETTINGS.accuracy, value_j[0] / 4)):
            break
    return mode
