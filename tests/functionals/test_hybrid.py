import numpy as np
import pytest
from ase.build import bulk, molecule
from ase.units import Ha
from support import attach, boxed, check_gradient, force_error

from gpaw_domom import GPAW, InputError, gaussian_basis
from gpaw_domom.fields.axis import Axis
from gpaw_domom.fields.interaction import Interaction, OpenPairs
from gpaw_domom.functionals import exchange, hybrid

HYBRIDS = ['PBE0', 'b3lyp', 'HSE06', 'Cam-B3LYP']
pytestmark = pytest.mark.filterwarnings('ignore::gpaw_domom.BoxWarning')


@pytest.mark.parametrize('w', [Interaction(1.0), Interaction(0.0, 1.0, 0.11),
                               Interaction(0.65, -0.46, 0.33)])
def test_a_gaussian_has_its_energy_in_open_space(w):
    axes = tuple(Axis(length, steps, False, False)
                 for length, steps in [(16.0, 40), (18.0, 44), (14.0, 36)])
    x, y, z = np.ix_(*(axis.fine_points * axis.fine_spacing - 7.6 for axis in axes))
    rho_R = np.exp(-(x**2 + y**2 + z**2)) / np.pi**1.5
    dv = np.prod([axis.fine_spacing for axis in axes])
    whole, far = (2 / np.sqrt(np.pi * (2 + square))
                  for square in (0, w.omega**-2 if w.short else 0))
    assert dv * np.vdot(rho_R, OpenPairs(axes, w, 0.12, float)(rho_R)) == pytest.approx(
        w.whole * whole + w.short * (whole - far), abs=2e-5)


@pytest.mark.parametrize('xc, dtype, fractional', [
    ('PBE0', float, False), ('B3LYP', complex, False), ('HSE06', float, True),
    ('CAM-B3LYP', complex, True)])
def test_the_gradient(xc, dtype, fractional):
    solution = attach(_atoms := boxed('NH2', 2.5), xc=xc, smooth=True, h=0.4).solution
    orbitals = [b.new(C_Kn=b.C_Kn.astype(dtype))
                for b in solution.ground.get().orbitals]
    if fractional:
        orbitals[0] = orbitals[0].new(
            f_n=np.pad([1, 1, 0.9, 0.6, 0.5], (0, len(orbitals[0].f_n) - 5)))
    check_gradient(solution.system.functional, orbitals, 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize('xc', HYBRIDS)
def test_singlet_forces(xc):
    calc = attach(atoms := boxed('H2O', 3.0), 'homo->lumo', 'singlet', xc=xc, h=0.25)
    atoms.get_potential_energy()
    assert calc.state.evaluations <= 12 and calc.get_xc_functional() == xc.upper()
    assert abs(force_error(calc)) < 0.005


@pytest.mark.parametrize('name, arguments', [
    ('H2O', {'xc': 'PBE0', 'smooth': True}), ('OH', {'xc': 'HSE06', 'h': 0.18})])
def test_a_coarse_grid_for_exchange_changes_no_result(name, arguments, monkeypatch):
    def results():
        atoms = boxed(name, 3.8)
        ground = attach(atoms, **{'h': 0.25, 'basis': 'sz', **arguments})
        ground.get_potential_energy(atoms)
        term, = ground.solution.system.terms
        return ground.state.energy, ground.get_forces(), term

    energy, F_av, term = results()
    assert term.coarse is None
    monkeypatch.setattr(hybrid, '_DEAR', 0)
    quick_energy, quick_av, term = results()
    assert term.coarse is not None and len(term._anchors) > 0
    assert quick_energy == pytest.approx(energy, abs=1e-4)
    assert quick_av == pytest.approx(F_av, abs=1e-3)


def diamond():
    atoms = bulk('C')
    atoms.rattle(0.05, seed=1)
    return atoms


@pytest.mark.filterwarnings('ignore:The ground state is unstable')  # two atoms at Γ are
@pytest.mark.parametrize('make, arguments', [
    (diamond, {'xc': 'PBE0', 'basis': 'sz'}), (diamond, {'xc': 'HSE06', 'basis': 'sz'}),
    (lambda: boxed('OH', 2.5), {'xc': 'PBE0', 'charge': -1, 'smooth': True,
                                'mode': {'name': 'lcao',
                                         'force_complex_dtype': True}})])
def test_forces_in_a_skew_crystal_and_a_smooth_ion(make, arguments):
    calc = attach(atoms := make(), h=0.28, convergence={'eigenstates': 1e-10},
                  **arguments)
    atoms.get_potential_energy()
    assert abs(force_error(calc)) < 0.003


@pytest.mark.parametrize('xc', ['PBE0', 'HSE06'])
def test_a_molecule_in_a_periodic_cell_is_that_in_open_space(xc):
    def beyond_pbe(pbc):
        atoms = molecule('H2', vacuum=5.0, pbc=pbc)
        return np.subtract(
            *(attach(atoms, xc=name, h=0.3).state.energy for name in (xc, 'PBE')))

    assert beyond_pbe(True) == pytest.approx(beyond_pbe(False), abs=0.02)


def test_skipped_pairs_and_single_precision_change_nothing(monkeypatch):
    atoms = molecule('H2O', vacuum=2.5)
    atoms = atoms.repeat((3, 1, 1))
    energies = []
    for many, single in [(100, np.inf), (2, 0)]:
        monkeypatch.setattr(exchange, '_MANY', many)
        monkeypatch.setattr(exchange, '_SINGLE', single)
        energies.append(attach(atoms, xc='PBE0', basis='sz', h=0.3).state.energy)
    assert energies[1] == pytest.approx(energies[0], abs=1e-4)


def test_levels_restart_and_ranks():
    calc = attach(atoms := boxed('H2O'), xc='PBE0', h=0.25)
    homo, lumo = calc.get_homo_lumo()
    assert 9.5 < lumo - homo < 11.5  # PBE has under 8 eV
    calc.write('x.gpw')
    back = GPAW('x.gpw')
    assert back.get_homo_lumo() == pytest.approx([homo, lumo])
    first, = back.lowest_states(1, 'triplet')
    assert first.state.energy == pytest.approx(
        calc.excite('homo->lumo', 'triplet').state.energy, abs=1e-4)
    atoms.positions[0, 2] += 0.02
    assert back.get_potential_energy(atoms) == pytest.approx(
        atoms.get_potential_energy(), abs=1e-5)


@pytest.mark.parametrize('atoms, arguments, message', [
    (bulk('Si'), {'kpts': (2, 2, 2)}, 'k-points'),
    (boxed('H2'), {'sic': 1.0}, 'sic.*hybrid'),
    (molecule('H2', vacuum=3.0, pbc=(1, 0, 0)), {}, 'pbc=')])
def test_what_is_refused(atoms, arguments, message):
    with pytest.raises(InputError, match=message):
        attach(atoms, xc='PBE0', **arguments).get_potential_energy()


@pytest.mark.slow
@pytest.mark.parametrize('xc', ['PBE0', 'B3LYP'])
def test_an_excitation_energy_and_a_level_against_pyscf(xc):
    """Water's lowest triplet, with all electrons in the same Gaussian set."""
    from pyscf import gto
    atoms = molecule('H2O', vacuum=6.0)
    singlet, triplet = (
        gto.M(atom=list(zip(atoms.symbols, atoms.positions, strict=True)), spin=spin,
              basis='aug-cc-pVDZ', verbose=0).UKS(xc=xc).run() for spin in (0, 2))
    ground = attach(atoms, xc=xc, basis=gaussian_basis('aug-cc-pVDZ'))
    assert ground.excite('homo->lumo', 'triplet').state.excitation_energy == (
        pytest.approx((triplet.e_tot - singlet.e_tot) * Ha, abs=0.05))
    assert ground.get_homo_lumo() == pytest.approx(singlet.mo_energy[0][4:6] * Ha,
                                                   abs=0.1)
