"""The full functionals: against GPAW's own routines, and finite differences."""
import gpaw
import numpy as np
import pytest
from ase.build import bulk
from ase.units import Ha
from support import SETTINGS, attach, boxed, check_gradient, with_sic

from gpaw_domom.functionals import geometry, kohnsham
from gpaw_domom.orbitals import unpair
from gpaw_domom.states.ground import as_complex


def confirmed_by_gpaw(calc):
    """Energy and residual, from GPAW's own density, potential and matrices."""
    dft = calc.dft
    density = dft.density
    before = density.nt_sR.data.copy()
    density.update(dft.ibzwfs)
    assert abs(density.nt_sR.data - before).max() < 1e-10
    potential, energies, _ = dft.pot_calc.calculate(density)
    matrices = dft.scf_loop.hamiltonian.create_hamiltonian_matrix_calculator(potential)
    residual = 0.0
    for wfs in dft.ibzwfs:
        C_nM, f_n = wfs.C_nM.data, wfs.occ_n
        H_nn = C_nM.conj() @ matrices.calculate_matrix(wfs).data @ C_nM.T
        residual += 0.5 * wfs.weight * (abs(H_nn * (f_n - f_n[:, None]))**2).sum()
        assert H_nn.diagonal().real == pytest.approx(wfs.eig_n, abs=1e-4)
    energies.set(kinetic=dft.energies.kinetic)
    return energies.total_free * Ha, residual * Ha**2 / calc.get_number_of_electrons()


def skew_silicon():
    atoms = bulk('Si')
    atoms.positions[1] += [0.1, 0.0, 0.05]
    return atoms


CASES = {
    'water': (lambda: boxed('H2O'), {'excitation': 'homo->lumo'}),
    'ion, LDA': (lambda: boxed('OH'), {'charge': -1, 'xc': 'LDA'}),
    'RPBE': (lambda: boxed('H2'), {'excitation': 'homo->lumo', 'xc': 'RPBE'}),
    'Hubbard': (lambda: boxed('H2O'), {'setups': {'O': ':p,3.0'}}),
    'k-points': (skew_silicon, {'excitation': 'homo->lumo', 'kpts': (3, 1, 1),
                                'basis': 'szp', 'h': 0.25}),
}


@pytest.mark.parametrize('case', CASES)
def test_gpaw_confirms_energy_and_residual(case):
    make, arguments = CASES[case]
    atoms = make()
    state = attach(atoms, **arguments).state
    energy, residual = confirmed_by_gpaw(atoms.calc)
    assert state.energy == pytest.approx(energy, abs=1e-6)
    assert state.residual == pytest.approx(residual, rel=0.01, abs=1e-13)
    assert residual < 4e-8


@pytest.mark.parametrize('case', ['water', 'k-points'])
def test_a_table_with_no_room_is_computed_block_by_block(case, monkeypatch):
    monkeypatch.setattr(kohnsham, 'TABLE_SHARE', 0)
    make, arguments = CASES[case]
    atoms = make()
    state = attach(atoms, **{**arguments, 'excitation': None}).state
    energy, residual = confirmed_by_gpaw(atoms.calc)
    assert state.energy == pytest.approx(energy, abs=1e-6)
    assert residual < 4e-8


@pytest.mark.parametrize('name, charge', [('H2O', 0), ('O2', 0), ('OH', -1)])
def test_ground_state_matches_stock_gpaw(name, charge):
    """Stock GPAW's SCF loop takes the kinetic energy from the band energy,
    and its direct minimizer takes it directly, as this package does."""
    atoms = boxed(name)
    calc = attach(atoms, charge=charge)
    direct = calc.state.energy
    band = sum(wfs.occ_n @ wfs.eig_n for wfs in calc.dft.ibzwfs)
    from_band = direct + Ha * (band + calc.dft.energies._energies['kinetic_correction']
                               - calc.dft.energies.kinetic)
    atoms.calc = gpaw.GPAW(charge=charge, convergence={'density': 1e-5}, **SETTINGS)
    assert from_band == pytest.approx(atoms.get_potential_energy(), abs=1e-4)
    if charge:
        atoms.set_initial_magnetic_moments([0, 0])
    atoms.calc = gpaw.GPAW(charge=charge, eigensolver='etdm-lcao', nbands='nao',
                           mixer={'backend': 'no-mixing'}, symmetry='off',
                           occupations={'name': 'fixed-uniform'}, **SETTINGS)
    assert direct == pytest.approx(atoms.get_potential_energy(), abs=1e-4)


@pytest.mark.parametrize('sic', [0.0, 1.0])
@pytest.mark.parametrize('make_complex', [False, True])
@pytest.mark.parametrize('f_n', [[1, 1, 1, 0, 1], [1, 1, 0.75, 0.75, 0.5]])
def test_gradient(water, sic, make_complex, f_n):
    solution = water.solution
    a, b = unpair(solution.ground.get().orbitals)
    orbitals = [a.new(f_n=np.pad(np.array(f_n, float), (0, len(a.f_n) - 5))), b]
    # GPAW's rescaling of the density is not in its Hamiltonian.
    check_gradient(with_sic(solution.system, sic).functional,
                   as_complex(orbitals) if make_complex else orbitals, 1e-3)


def test_gradient_of_the_model(water):
    solution = water.solution
    orbitals = solution.point.orbitals
    # The step is long, for the single precision.
    check_gradient(solution.system.model.about(orbitals), orbitals, 1e-4, length=2e-3)


@pytest.mark.parametrize('case', ['water', 'k-points'])
def test_the_models_products_are_those_of_its_matrices(case):
    make, arguments = CASES[case]
    solution = attach(_atoms := make(), **arguments).solution
    start = solution.determinants[0].guess
    point = solution.system.model.about(start)(
        [block.new(watched=(len(block.f_n) - 1,)) for block in solution.point.orbitals])
    for block, H_KK, HC_Kn in zip(point.orbitals, point.H_uKK, point.HC_uKn,
                                  strict=True):
        assert abs(HC_Kn).max() > 1e-4
        assert H_KK @ block.C_Kn[:, block.needed] == pytest.approx(HC_Kn, abs=1e-6)


@pytest.mark.filterwarnings('ignore::gpaw_domom.BoxWarning')
def test_forces_where_the_box_cuts_an_orbital():
    atoms = boxed('LiH', 3.5)
    attach(atoms, xc='LDA', h=0.25, convergence={'eigenstates': 1e-11})
    force, energies = atoms.get_forces()[0, 2], []
    for step in (0.002, -0.004):
        atoms.positions[0, 2] += step
        energies.append(atoms.get_potential_energy())
    assert force == pytest.approx((energies[1] - energies[0]) / 0.004, abs=1.5e-3)


def test_single_precision_gives_what_double_does(monkeypatch):
    """A large system takes that path for its model, its forces and its response."""
    found = []
    for large in (np.inf, 0):
        monkeypatch.setattr(geometry, '_LARGE', large)
        atoms = boxed('H2CO')
        atoms.rattle(0.03, seed=2)
        calc = attach(atoms, 'homo->lumo', 'singlet', h=0.28,
                      convergence={'eigenstates': 1e-10})
        found.append((atoms.get_potential_energy(), atoms.get_forces(),
                      calc.response()))
        assert calc.solution.system.geometry.large == (not large)
    double, single = found
    assert single[0] == pytest.approx(double[0], abs=1e-6)
    assert single[1] == pytest.approx(double[1], abs=1e-3)
    assert single[2] == pytest.approx(double[2], abs=5e-3)
