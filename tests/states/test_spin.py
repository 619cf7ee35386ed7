from dataclasses import replace

import pytest

from gpaw_domom.states.excited import DeterminantSearch
from gpaw_domom.states.request import Request
from gpaw_domom.states.spin import SpinScheme


def test_a_paired_scheme_shares_the_orbitals_of_both_spins(water):
    """It is the solution that two equal channels of half occupations have."""
    solution = water.solution
    request = replace(Request.checked('homo->lumo'),
                      spin=SpinScheme('restricted', paired=True))
    ground = solution.ground.get()
    f_sn, = request.determinants(ground.f_sn)
    assert f_sn[:, :5].tolist() == 2 * [[1, 1, 1, 0.5, 0.5]]
    found = DeterminantSearch(solution.system, request, water.tracker.rules,
                              'half').from_ground(ground, f_sn)
    assert [block.spins for block in found.point.orbitals] == [(0, 1)]
    assert found.point.energy == pytest.approx(
        water.excite(occupations=f_sn.tolist()).solution.energy, abs=1e-7)
