"""A hole and an electron in large, nearly degenerate shells: C₆₀'s π electrons."""
import numpy as np
import pytest
from ase.build import molecule
from support import ToyObjective

from gpaw_domom.optimize.descent import Descent, relax
from gpaw_domom.optimize.frontier import FrontierSearch
from gpaw_domom.optimize.overlap import character
from gpaw_domom.optimize.strategy import KEPT
from gpaw_domom.orbitals import EV, Block, Point

DISTANCE = molecule('C60').get_all_distances()
HOPPING = -np.select([DISTANCE == 0, DISTANCE < 1.42, DISTANCE < 1.6], [0, 2.5, 2.25])
COULOMB = 14.4 * EV / np.hypot(DISTANCE, 1.44)  # Ohno's
EXCHANGE = 2.2 * EV


@pytest.mark.parametrize('seed', range(12))
def test_the_search_stays_near_its_guess(seed):
    noise = np.random.default_rng(seed).normal(size=DISTANCE.shape)
    h = HOPPING * EV * (1 + 0.003 * (noise + noise.T))  # splits a shell by some meV
    eps_n, C = np.linalg.eigh(h)
    ground_n = 1.0 * (np.arange(60) < 30)

    def functional(orbitals):
        P = np.array([block.density_matrix() for block in orbitals])
        n = P.diagonal(0, 1, 2) - C**2 @ ground_n
        v = COULOMB @ n.sum(0) - 2 * EXCHANGE * n
        return Point(orbitals, (P * h).sum() + 0.5 * (n * v).sum(),
                     [h + np.diag(one) for one in v])

    f_n = ground_n.copy()
    f_n[29:31] = 0, 1
    guess = [Block(C, f_n, (0,)), Block(C, ground_n, (1,))]
    functional.sic = 0.0
    objective = ToyObjective(functional)
    objective.tolerance = 1e-7 * EV**2
    frozen = Descent(frozen_un=[block.f_n != ground_n for block in guess],
                     eps_un=[eps_n] * 2)
    start = relax(frozen, objective, objective(guess), 0.5 * EV)
    search = FrontierSearch(guess)
    search.settle()
    point = search.converge(objective, objective(start.orbitals))
    assert point.residual < objective.tolerance
    assert character(guess, point.orbitals) > KEPT
    assert objective.count < 40
