import pytest
from support import attach, boxed, dense_hessian

EXCITATIONS = [None, 'homo->lumo', 'homo->lumo+1', 'homo_a->lumo_a, homo_b->lumo_b']


def order_and_dense_hessian(calc, step):
    order, solution = calc.saddle_order(), calc.solution
    dense = 27.211 * dense_hessian(solution.system.kohn_sham,
                                   solution.point.unpaired(), step)
    assert order == (dense < 0).sum() and order.zero_modes == 0
    return order, dense


@pytest.mark.parametrize('excitation', EXCITATIONS)
def test_saddle_order_matches_a_dense_hessian(excitation):
    calc = attach(atoms := boxed('H2O', 2.5), excitation, h=0.25, basis='sz(dzp)')
    atoms.get_potential_energy()
    order, dense = order_and_dense_hessian(calc, 1e-4)
    assert order.eigenvalues == pytest.approx(dense[:len(order.eigenvalues)], rel=0.03)


@pytest.mark.parametrize('excitation', EXCITATIONS[1:])
def test_saddle_order_with_nodes_in_the_density(excitation):
    # PBE is not smooth at a node, so the higher curvatures depend on the step.
    calc = attach(atoms := boxed('H2', 2.5), excitation, h=0.3)
    atoms.get_potential_energy()
    order, dense = order_and_dense_hessian(calc, 0.02)
    assert order.eigenvalues[0] == pytest.approx(dense[0], rel=0.03)


def test_a_free_rotation_is_a_zero_mode():
    atoms = boxed('CO')
    order = attach(atoms, 'homo->lumo', h=0.16).saddle_order(zero=0.1)
    assert (order, order.zero_modes) == (1, 1)
